"""What a book adds up to."""

from collections.abc import Mapping

import pandas as pd


def of(results: pd.DataFrame) -> dict[str, float]:
    """Sums over the rows that have a liability, and how many do and do not."""
    valued = results["liability"].notna()
    wealth = results["value"] - results["liability"]
    sums = {
        "total value": results["value"],
        "total liability": results["liability"],
        "its change if every fund rises 1%, by delta": results["liability_delta"] * wealth / 100,
        "what gamma adds to that": results["liability_gamma"] * (wealth / 100) ** 2 / 2,
    }
    if "liability_vega" in results:
        sums["its change if the volatility rises one point"] = results["liability_vega"] / 100
        sums["its change if interest rises one point"] = results["liability_rho"] / 100
    counts = {"rows in these totals": int(valued.sum()), "rows left out": int((~valued).sum())}
    return {name: float(column.sum()) for name, column in sums.items()} | counts


def lines(totals: Mapping[str, float]) -> list[str]:
    """For a terminal."""
    return [
        f"{name}: {x:,.{2 if abs(x) >= 10 else 6}f}" if isinstance(x, float) else f"{name}: {x:,}"
        for name, x in totals.items()
    ]
