"""What a book adds up to."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from gmwb.books.basis.settings import code_of
from gmwb.books.basis.stresses import BASE
from gmwb.books.cases.arguments import SECOND_LIABILITY, TOTAL

ADDED = "gmwb results"
"""The key in `attrs` of the columns that a sweep added. A user's own may have the others' names."""

BASIS = "gmwb basis"
"""The key of what a basis or a count adds: "counted", "groups", "stresses" and "record"."""

BY_GROUP = "totals by group"

ALL = "(all)"
"""The group of every row."""

SUMS = (
    TOTAL,
    "change from base",
    "rows",
    "policies",
    "rows left out",
    "policies left out",
    "rows with no count",
)
"""The figures of a group under a stress."""


def stressed(name: str) -> str:
    """The column of a stress."""
    return f"liability ({name})"


def _counts(results: pd.DataFrame) -> pd.Series:
    """NaN where a row's own is unknown."""
    if not results.attrs.get(BASIS, {}).get("counted") or "count" not in results:
        return pd.Series(1.0, results.index)
    counts = pd.to_numeric(results["count"], errors="coerce").astype(float)
    return counts.where((counts >= 0) & (counts < float("inf")))


def ours(results: pd.DataFrame) -> pd.DataFrame:
    """The figures that a sweep added, under their usual names."""
    added = [name for name in results.attrs.get(ADDED, ()) if name in results.columns]
    return results[added].rename(columns={SECOND_LIABILITY: "liability"})


def of(results: pd.DataFrame) -> dict[str, float]:
    """Sums over the rows that have a liability, and how many do and do not; or else nothing."""
    counts = _counts(results)
    basis = results.attrs.get(BASIS, {})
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
    found = {name: float((counts * column).sum()) for name, column in sums.items()}
    found["rows in these totals"] = int(valued.sum())
    found["rows left out"] = int((~valued).sum())
    if basis:
        found["policies in these totals"] = float(counts[valued].sum())
        found["policies left out"] = float(counts[~valued].sum())
        found["rows left out with no count"] = int(counts.isna().sum())
    for name in basis.get("stresses", ()):
        if (column := results.get(stressed(name))) is not None:
            found[f"total liability ({name})"] = float((counts * column).sum())
            found[f"rows left out ({name})"] = int(column.isna().sum())
    return found


def by_group(results: pd.DataFrame) -> list[dict[str, Any]]:
    """With a basis, a record for each group and stress, and last those of all the rows."""
    basis = results.attrs.get(BASIS, {})
    figures = ours(results).reset_index(drop=True)
    if "groups" not in basis or "liability" not in figures:
        return []
    figures.attrs = {}
    counts = pd.Series(_counts(results).to_numpy())
    labels = {
        f"{name} (own)" if name in ("stress", *SUMS) else name: results[name]
        .map(code_of)
        .to_numpy()
        for name in basis["groups"]
        if name in results
    }
    records = []
    columns = {BASE: "liability"} | {name: stressed(name) for name in basis["stresses"]}
    for stress, name in columns.items():
        if name not in figures:
            continue
        valued = figures[name].notna()
        parts = [
            counts * figures[name],
            counts * (figures[name] - figures["liability"]),
            valued,
            counts * valued,
            ~valued,
            counts * ~valued,
            counts.isna(),
        ]
        table = pd.DataFrame(labels | {"stress": stress} | dict(zip(SUMS, parts, strict=True)))
        sums = table.groupby([*labels, "stress"], as_index=False).sum()
        records += sums.to_dict("records")
        if labels and len(sums):
            whole = {name: sums[name].sum().item() for name in SUMS}
            records.append(dict.fromkeys(labels, ALL) | {"stress": stress} | whole)
    return merged(records)


def merged(records: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Such records, as of several parts of a book, with those of one group and stress added up."""
    found: dict[tuple[str, ...], dict[str, Any]] = {}
    for record in records:
        key = tuple(x for name, x in record.items() if name not in SUMS)
        earlier = found.get(key, {})
        found[key] = {**record, **{name: earlier.get(name, 0) + record[name] for name in SUMS}}
    return [found[key] for key in sorted(found, key=lambda key: (ALL in key[:-1], key[:-1]))]


def group_lines(records: list[dict[str, Any]]) -> list[str]:
    """For a terminal, a line for each group and stress. The plain totals have the whole book's."""
    found = []
    for record in records:
        *group, stress = (f"{name} {x}" for name, x in record.items() if name not in SUMS)
        if group and ALL not in record.values():
            figures = {name: _figure(record[name]) for name in SUMS}
            total = f"total liability {figures[TOTAL]}" if record["rows"] else "no row was valued"
            found.append(
                f"{', '.join(group)}, {stress.removeprefix('stress ')}: "
                f"{total}; policies {figures['policies']}; rows left out "
                f"{figures['rows left out']}; policies left out {figures['policies left out']}"
            )
    return found


def _figure(x: float) -> str:
    return f"{x:,.0f}" if x == 0 or x % 1 == 0 else f"{x:,.{2 if abs(x) >= 10 else 6}f}"


def added(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    """The totals of two chunks together."""
    return {name: first.get(name, 0) + second.get(name, 0) for name in {**first, **second}}


def lines(totals: Mapping[str, float]) -> list[str]:
    """For a terminal."""
    return [f"{name}: {_figure(x)}" for name, x in totals.items()]
