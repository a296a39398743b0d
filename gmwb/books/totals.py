"""What a book adds up to."""

from collections.abc import Mapping

import pandas as pd

from gmwb.books.cases.arguments import SECOND_LIABILITY

ADDED = "gmwb results"
"""The key in `attrs` of the columns that a sweep added. A user's own may have the others' names."""


def ours(results: pd.DataFrame) -> pd.DataFrame:
    """The figures that a sweep added, under their usual names."""
    added = [name for name in results.attrs.get(ADDED, ()) if name in results.columns]
    return results[added].rename(columns={SECOND_LIABILITY: "liability"})


def of(results: pd.DataFrame) -> dict[str, float]:
    """Sums over the rows that have a liability, and how many do and do not; or else nothing."""
    results = ours(results)
    if "value" not in results or "liability" not in results:
        return {}
    valued = results["liability"].notna()
    wealth = results["value"] - results["liability"]
    sums = {"total value": results["value"], "total liability": results["liability"]}
    if "liability_delta" in results and "liability_gamma" in results:
        rise = wealth / 100
        sums["its change if every fund rises 1%, by delta"] = results["liability_delta"] * rise
        sums["what gamma adds to that"] = results["liability_gamma"] * rise**2 / 2
    if "liability_vega" in results and "liability_rho" in results:
        sums["its change if the volatility rises one point"] = results["liability_vega"] / 100
        sums["its change if interest rises one point"] = results["liability_rho"] / 100
    counts = {"rows in these totals": int(valued.sum()), "rows left out": int((~valued).sum())}
    return {name: float(column.sum()) for name, column in sums.items()} | counts


def added(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    """The totals of two chunks together."""
    return {name: first.get(name, 0) + second.get(name, 0) for name in {**first, **second}}


def lines(totals: Mapping[str, float]) -> list[str]:
    """For a terminal."""
    return [
        f"{name}: {x:,.{2 if abs(x) >= 10 else 6}f}" if isinstance(x, float) else f"{name}: {x:,}"
        for name, x in totals.items()
    ]
