"""What a book adds up to: in all, and by group and stress.

The totals are found from the results alone, so that they follow a user's own choice of rows. A sum
over no rows is NaN, and is not shown: it must never pass for a liability of 0.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmwb.books.basis import code_of
from gmwb.books.cases.arguments import SECOND_LIABILITY, SKIPPED, TOTAL
from gmwb.books.cases.headings import OWN
from gmwb.books.cases.parts import is_part
from gmwb.books.rows import each_value
from gmwb.books.stresses import BASE
from gmwb.valuation.projection import PARTS

ADDED = "gmwb results"
"""The key in `attrs` of the columns that a sweep added. A user's own may have the others' names."""

BASIS = "gmwb basis"
"""The key of what a basis or a count adds: "counted", "groups", "stresses" and "record"."""

BY_GROUP = "totals by group"

BY_YEAR = "flows by year"
"""The key of the book's expected flows: a record for each stress and year from today."""

ALL = "(all)"
"""The group of every row. A user's group of that name gets " (own)"."""

SUMS = (
    TOTAL,
    "change from base",
    "rows",
    "policies",
    "rows left out",
    "policies left out",
    "rows with no count",
    "rows skipped",
    "policies skipped",
)
"""The figures of a group under a stress. The last two are there only if the basis has `skip`."""

_OF_THE_BOOK = {
    "rows": "rows in these totals",
    "rows left out": "rows left out",
    "policies": "policies in these totals",
    "policies left out": "policies left out",
    "rows with no count": "rows left out with no count",
    "rows skipped": "rows skipped",
    "policies skipped": "policies skipped",
}
"""What the whole book's totals call them. Without a basis or a count there are the first two."""


def stressed(name: str, column: str = "liability") -> str:
    """The name of a column under a stress."""
    return column if name == BASE else f"{column} ({name})"


def is_sum(name: str) -> bool:
    """Whether a key of a group's record is a figure, and not a label."""
    return name in SUMS or (name.startswith("total_") and is_part(name.removeprefix("total_")))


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


def _parts(results: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The base and each stress, with what every row adds to each of `SUMS` under it."""
    figures, counts = ours(results).reset_index(drop=True), _counts(results).to_numpy()
    figures.attrs = {}  # pandas would copy them with every column that is taken
    skipped = figures.get(SKIPPED, "") != ""
    for stress in (BASE, *results.attrs.get(BASIS, {}).get("stresses", ())):
        liability = figures.get(stressed(stress))
        if liability is not None and "liability" in figures:
            valued = liability.notna()
            failed = ~(valued | skipped)
            parts = [counts * liability, counts * (liability - figures["liability"])]
            parts += [valued, counts * valued, failed, counts * failed, np.isnan(counts) & failed]
            parts += [skipped, counts * skipped] * (SKIPPED in figures)
            sums = dict(zip(SUMS, parts, strict=False))
            for name in filter(is_part, figures):
                sums[f"total_{name}"] = counts * figures.get(stressed(stress, name), np.nan)
            yield stress, pd.DataFrame(sums)


def of(results: pd.DataFrame) -> dict[str, float]:
    """Sums over the rows that have a liability, and how many do and do not; or else nothing."""
    figures = ours(results)
    if "value" not in figures or "liability" not in figures:
        return {}
    sums = {"total value": figures["value"], "total liability": figures["liability"]}
    if "liability_delta" in figures and "liability_gamma" in figures:
        rise = (figures["value"] - figures["liability"]) / 100
        sums["its change if every fund rises 1%, by delta"] = figures["liability_delta"] * rise
        sums["what gamma adds to that"] = figures["liability_gamma"] * rise**2 / 2
    if "liability_vega" in figures and "liability_rho" in figures:
        sums["its change if the volatility rises one point"] = figures["liability_vega"] / 100
        sums["its change if interest rises one point"] = figures["liability_rho"] / 100
    counts = _counts(results)
    found = {name: float((counts * column).sum(min_count=1)) for name, column in sums.items()}
    for stress, parts in _parts(results):
        names = {TOTAL: f"total liability ({stress})", SUMS[4]: f"{SUMS[4]} ({stress})"}
        if stress == BASE:
            names = _OF_THE_BOOK if BASIS in results.attrs else dict([*_OF_THE_BOOK.items()][:2])
        names = names | {
            name: stressed(stress, name.replace("_", " ", 1)) for name in parts if name not in SUMS
        }
        for name in filter(parts.__contains__, names):
            found[names[name]] = parts[name].sum(min_count=int(name.startswith("total"))).item()
    return found


def by_group(results: pd.DataFrame) -> list[dict[str, Any]]:
    """With a basis, a record for each group and stress, and last those of all the rows."""
    headings = results.attrs.get(BASIS, {}).get("groups")
    labels = {
        name + OWN * (name == "stress" or is_sum(name)): each_value(
            results[name].to_numpy(object), _group
        )
        for name in headings or ()
        if name in results
    }
    records = []
    for stress, parts in () if headings is None else _parts(results):
        table = pd.DataFrame(labels | {"stress": stress} | dict(parts.items()))
        groups = table.groupby([*labels, "stress"], as_index=False)
        sums, further = groups.sum(), [name for name in parts if name not in SUMS]
        sums[further] = groups.sum(min_count=1)[further]
        sums.loc[sums["rows"] == 0, list(SUMS[:2])] = math.nan
        own = sums.to_dict("records")
        records += own + [x | dict.fromkeys(labels, ALL) for x in own if labels]
    return merged(records)


def _group(cell: Any) -> str:
    code = code_of(cell)
    return code + OWN * bool(re.fullmatch(r"\(all\)( \(own\))*", code))


def merged(records: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Such records, as of several parts of a book, with those of one group and stress added up."""
    found: dict[tuple[str, ...], dict[str, Any]] = {}
    for record in records:
        key = tuple(x for name, x in record.items() if not is_sum(name))
        sums = {name: x for name, x in record.items() if is_sum(name)}
        found[key] = {**record, **added(found.get(key, {}), sums)}
    return [found[key] for key in sorted(found, key=lambda key: (ALL in key[:-1], key[:-1]))]


def yearly_records(tables: Mapping[str, Any]) -> list[dict[str, Any]]:
    """From each stress's flows [one of `PARTS`, year], a record for each year that has any.

    A flow below a billionth of the largest is rounding, or is paid to holders of 120, and is 0.
    """
    records = []
    for stress, table in tables.items():
        shown = np.where(abs(table) > 1e-9 * abs(table).max(), table, 0.0)
        for year in np.flatnonzero(shown.any(axis=0)).tolist():
            flows = zip(PARTS, shown[:, year].tolist(), strict=True)
            records.append({"stress": stress, "year": year, **dict(flows)})
    return records


def merged_years(records: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Such records, as of several parts of a book, with those of one stress and year added up."""
    by_stress: dict[str, dict[int, dict[str, Any]]] = {}
    for record in records:
        years = by_stress.setdefault(record["stress"], {})
        sums = added(years.get(record["year"], {}), {name: record[name] for name in PARTS})
        years[record["year"]] = {**record, **sums}
    return [years[year] for years in by_stress.values() for year in sorted(years)]


def added(earlier: Mapping[str, Any], later: Mapping[str, float]) -> dict[str, float]:
    """The totals of two parts together. One that is NaN in only one part is the other's."""
    pairs = {name: (earlier.get(name, math.nan), x) for name, x in later.items()}
    return {k: b if math.isnan(a) else a if math.isnan(b) else a + b for k, (a, b) in pairs.items()}


def lines(
    totals: Mapping[str, float], records: list[dict[str, Any]], short_rates: bool
) -> list[str]:
    """For a terminal: the totals, and a line for each group and stress.

    `short_rates` is whether some rows are under Vasicek.
    """
    found = [f"{name}: {_figure(x)}" for name, x in totals.items() if not math.isnan(x)]
    if short_rates and "its change if interest rises one point" in totals:
        found.append(
            "In the rows with a long_rate, which are under Vasicek, rho and the change with "
            "interest move today's short rate alone. For a parallel rise, stress the rate."
        )
    for record in records:
        *group, stress = (f"{name} {x}" for name, x in record.items() if not is_sum(name))
        if group and next(iter(record.values())) != ALL:
            total = (
                f"total liability {_figure(record[TOTAL])}"
                if record["rows"]
                else "no row was valued"
            )
            counts = (x for x in ("policies", *SUMS[4:6], "rows skipped") if x in record)
            figures = "; ".join(f"{name} {_figure(record[name])}" for name in counts)
            found.append(
                f"{', '.join(group)}, {stress.removeprefix('stress ')}: {total}; {figures}"
            )
    return found


def _figure(x: float) -> str:
    return f"{x:,.0f}" if x == 0 or x % 1 == 0 else f"{x:,.{2 if abs(x) >= 10 else 6}f}"
