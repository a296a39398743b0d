"""Life tables: where one comes from, and how it is adjusted.

A `LifeTable` holds q_x, the probability of dying within a year from each whole age x. It can be
typed in, read from a file, made from a law of mortality, or taken from the Society of Actuaries.
`life_table_of` makes one from the text that names it in a case file. The readers of the files
themselves are in `gmwb/files/`.

A table describes one calendar year, its base year. An *improvement scale* s(x, t) is the share by
which q_x falls in the year t. A cohort born in the year b reaches the age x in b + x, so it has

    q_x × Π (1 - s(x, t))         over the years t from base_year + 1 to b + x

`cohort_factors` computes that product, from a scale by age alone or by age and calendar year.
"""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.errors import InputError, warn
from gmwb.files import improvement_file, life_table, named_cells, numbers, selection, soa
from gmwb.files.sheet import frame_sheet, read_sheet
from gmwb.files.text import PathLike
from gmwb.numerics.compute import Floats

OLDEST = 150
"""The highest age that is accepted, in years."""

YOUNGEST_END = 80
"""Closing a table that ends before this age gets a warning."""


@dataclass(frozen=True, kw_only=True, repr=False)
class LifeTable:
    """The probability of dying within a year, at each whole age.

    Give the two sequences, or use `read`, `gompertz_makeham` or `soa`. Figures that do not look
    like human mortality get an `AccuracyWarning`.

    Attributes:
        ages: Whole ages in years, with none missing between the youngest and the oldest.
        qx: For each age, the probability that someone of exactly that age dies within a year.

    >>> import gmwb
    >>> table = gmwb.LifeTable(ages=[65, 66, 67], qx=[0.010, 0.011, 0.012])
    >>> print(f"{gmwb.Life(age=65, table=table).survival(2):.4f}")
    0.9791
    """

    ages: Sequence[float]
    qx: Sequence[float]

    def __post_init__(self) -> None:
        try:
            ages = list(self.ages)
            qx = list(self.qx)
        except TypeError:
            raise InputError(
                f"ages={self.ages!r}, qx={self.qx!r} are not both sequences: give a q for each age."
            ) from None
        if len(ages) != len(qx) or not ages:
            raise InputError(
                f"ages has {len(ages)} entries and qx has {len(qx)}: give one q for each age."
            )
        ages = [checks.integer("age", age, 0, OLDEST) for age in ages]
        rows = sorted(
            (age, checks.number(f"qx at age {age}", q, 0, 1, units=[(1000.0, " per mille")]))
            for age, q in zip(ages, qx, strict=True)
        )
        for (age, _), (following, _) in pairwise(rows):
            if following == age:
                raise InputError(f"ages has {age} twice: give each age once, for one sex and year.")
            if following > age + 1:
                raise InputError(f"ages has a gap from {age} to {following}: give every whole age.")
        checks.store(self, ages=tuple(age for age, _ in rows), qx=tuple(q for _, q in rows))
        if doubt := _unlike_mortality(dict(rows)):
            warn(f"{self!r} does not look like mortality: {doubt}.")

    def __repr__(self) -> str:
        return f"<LifeTable, ages {self.ages[0]} to {self.ages[-1]}>"

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        sheet: str | None = None,
        column: str | None = None,
        rows: selection.Rows | None = None,
        encoding: str | None = None,
        ages: str | None = None,
        qx: str | None = None,
        lx: str | None = None,
        unit: str | None = None,
        kind: str | None = None,
    ) -> "LifeTable":
        """Read a table from a text or .xlsx file that has ages, and either qx or lx.

        If the file holds several tables, the error lists them, and `sheet`, `column` and `rows`
        choose one. If its layout is not recognised, name the cells with `ages` and `qx` or `lx`.

        Args:
            path: The file.
            sheet: The name of the sheet, in a workbook.
            column: The column's heading, after any heading above it, such as "Males qx".
            rows: The rows to use: their labels, such as `{"sex": "F", "Year": 2020}`, or a `range`
                of the file's row numbers.
            encoding: The encoding of a text file that is not in UTF-8, such as "cp1251".
            ages: The cells that hold the ages, such as "A25:A125", or else the first and the last
                age, such as "60-105".
            qx: With `ages`, the cells that hold the death probabilities, down or across.
            lx: In place of `qx`, the cells that hold the number alive at each age.
            unit: The unit of bare numbers in the cells of `qx`: "%", "‰" or "decimal".
            kind: What `column` holds, if its heading does not say: "qx", or "lx" for survivors.

        Raises:
            InputError: If no single table can be read from the file.
        """
        given = {"ages": ages, "qx": qx, "lx": lx}
        ranges = {name: cells for name, cells in given.items() if cells is not None}
        if unit is not None:
            unit = checks.choice("unit", unit, ["%", "‰", "decimal"])
            if qx is None:
                raise InputError(f"unit={unit!r} is that of the cells of qx: name them too.")
        kind = kind if kind is None else checks.choice("kind", kind, ["qx", "lx"])
        if ranges:
            named_cells.check_no_search(column, rows)
            rates = life_table.death_rates_in_cells(path, ranges, unit, sheet, encoding)
            return cls._of(rates, os.fspath(path))

        def known(text: str) -> bool:
            return bool(life_table.kind_of(text)) or text.strip() == str(column)

        with named_cells.offered(path, ages="A25:A125", qx="B25:B125"):
            found = read_sheet(path, known, "age, qx", sheet=sheet, encoding=encoding)
            rates = life_table.death_rates(found, os.fspath(path), column, rows, kind)
        return cls._of(rates, os.fspath(path))

    @classmethod
    def _of(cls, rates: life_table.Rates, where: str) -> "LifeTable":
        """The table of some (age, qx) pairs. An error names `where` they came from."""
        try:
            return cls(ages=[age for age, _ in rates], qx=[q for _, q in rates])
        except InputError as error:
            raise InputError(f"{where}: {error}") from None

    @classmethod
    def gompertz_makeham(
        cls, *, constant: float = 0.00022, scale: float = 2.7e-6, growth: float = 1.124
    ) -> "LifeTable":
        """The table for ages 0 to 130 under the force of mortality constant + scale × growth^age.

        The defaults are the Standard Ultimate Survival Model of Dickson, Hardy and Waters,
        *Actuarial Mathematics for Life Contingent Risks*. At the age of 130, qx is set to 1.

        Args:
            constant: The part of the yearly force of mortality that is the same at every age.
            scale: The other part, at the age of 0.
            growth: The factor by which that other part grows with each year of age.

        >>> import gmwb
        >>> print(f"{gmwb.LifeTable.gompertz_makeham().qx[65]:.6f}")
        0.005915
        """
        constant = checks.number("constant", constant, 0, 1)
        scale = checks.number("scale", scale, 0, 1)
        growth = checks.number("growth", growth, 1, 2, above=True)
        ages = np.arange(131)
        qx = -np.expm1(-constant - scale * growth**ages * (growth - 1) / math.log(growth))
        qx[-1] = 1.0
        return cls(ages=ages.tolist(), qx=qx.tolist())

    @classmethod
    def soa(cls, table_id: int, *, part: int | str | None = None) -> "LifeTable":
        """A table of the Society of Actuaries. It needs the `soa` extra, which installs pymort.

        Args:
            table_id: The table's number at mort.soa.org, such as 2581.
            part: For a table with several parts, the number of one, counted from 1, or some words
                from its description.
        """
        return cls._of(*soa.rates_by_age(table_id, part, soa.MORTALITY))

    def scaled(self, factor: float) -> "LifeTable":
        """A new table with every qx multiplied by `factor`, and capped at 1. A qx of 1 stays 1.

        Args:
            factor: A decimal. Below 1, such as 0.8, it makes mortality lighter.
        """
        factor = checks.number("factor", factor, 0, 10, above=True, units=[checks.PERCENT])
        return self._times([factor] * len(self.qx))

    def improved(self, scale: Any, *, base_year: int, birth_year: int) -> "LifeTable":
        """A new table for one cohort, which allows for mortality improving over the years.

        The cohort reaches the age x in the year birth_year + x. Each year t from base_year + 1 to
        that year multiplies qx by 1 - scale[x, t]. For an age that the cohort reached before
        `base_year`, the factors divide instead.

        Args:
            scale: The share by which qx falls each year, as a decimal. Give a number; a mapping or
                a Series whose keys are ages, or pairs (age, year); a DataFrame of ages by years; a
                file; or one of the Society of Actuaries' scales, such as "soa:2583" (G2, men) or
                "soa:3610" (MP-2020, men). Ages and years beyond its ends take the nearest rate.
            base_year: The calendar year that this table describes.
            birth_year: The calendar year in which the cohort was born.

        >>> import gmwb
        >>> table = gmwb.LifeTable(ages=[65, 66], qx=[0.02, 0.02])
        >>> cohort = table.improved(0.01, base_year=2024, birth_year=1960)
        >>> [round(float(q), 6) for q in cohort.qx]
        [0.0198, 0.019602]
        """
        base_year = checks.integer("base_year", base_year, 1800, 2200)
        birth_year = checks.integer("birth_year", birth_year, 1800, 2200)
        return self._times(cohort_factors(scale, self.ages, base_year, birth_year))

    def closed(self, age: int = 120) -> "LifeTable":
        """The table, extended to an age at which qx is 1, as a `LifetimeContract` needs.

        The force of mortality goes on growing as it did over the last ten ages (Gompertz's law). A
        table that already has a qx of 1 is returned as it is.

        Args:
            age: The last age of the new table. If it is this table's last age, or the one after,
                all who are left die in that year.
        """
        if 1 in self.qx:
            return self
        last = int(self.ages[-1])
        age = checks.integer("age", age, last, OLDEST)
        if last < YOUNGEST_END:
            warn(
                f"{self!r} was closed from the age {last}, so most deaths follow a trend that is "
                "drawn out from young ages: if the table goes on elsewhere, read all of it."
            )
        force = -np.log1p(-np.array(self.qx[-10:]))
        more = np.arange(1.0, age - last)
        if len(more) and (len(force) < 10 or force.min() <= 0):
            raise InputError(
                f"age={age} needs a trend, and {self!r} does not end in ten ages with deaths: "
                f"extend it yourself, or give age={last + 1}."
            )
        if len(more):
            growth, level = np.polyfit(np.arange(-9, 1), np.log(force), 1)
            more = -np.expm1(-np.exp(level + max(growth, 0) * more))
        ages = range(int(self.ages[0]), age + 1)
        return LifeTable(ages=ages, qx=[*self.qx[: len(ages) - 1], *more.tolist(), 1.0])

    def _times(self, factors: Iterable[float]) -> "LifeTable":
        """A new table with each qx times its own factor, capped at 1. A qx of 1 stays 1."""
        qx = [q if q == 1 else min(q * x, 1.0) for q, x in zip(self.qx, factors, strict=True)]
        return LifeTable(ages=self.ages, qx=qx)


def _unlike_mortality(qx: dict[float, float]) -> str:
    """Why some death probabilities by age do not look like mortality, or "" if they do."""

    def mean(youngest: int, oldest: int) -> float:
        """The mean qx over a range of ages. With too few it is NaN, which trips no test below."""
        found = [q for age, q in qx.items() if youngest <= age <= oldest and q < 1]
        return sum(found) / len(found) if len(found) >= 5 else math.nan

    if len(qx) > 1 and not any(q for q in qx.values() if q < 1):
        return "every qx is 0, so check the column"
    if mean(0, 80) > 0.7:
        return "qx is near 1 before old age, so give 1 less each if they are chances of surviving"
    if mean(5, 60) > 0.1 or mean(5, 75) > 0.25:
        return "qx is far too high, so write (‰) or (%) in its heading if that is its unit"
    if mean(65, 120) < 5e-4:
        return "qx is far too low in old age, so check that it was not divided by its unit twice"
    old = [q for age, q in qx.items() if 60 <= age <= 100 and q < 1]
    if len(old) >= 8 and sum(old[-4:]) < 0.9 * sum(old[:4]):
        return "qx falls through old age, as lapses or improvements do, so check the column"
    return ""


def life_table_of(source: Any) -> LifeTable:
    """Make a `LifeTable` from anything that a `Life` takes as its `table`.

    A name or a path may be followed by options, as in "soa:2581; scaled=90%; closed=120".
    """
    if isinstance(source, LifeTable):
        return source
    if hasattr(source, "reset_index"):  # a DataFrame or a Series
        rates = life_table.death_rates(frame_sheet(source, "age", "qx"), "table")
        return LifeTable._of(rates, "table")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"table={source!r} is not a LifeTable: give one, or a path, a DataFrame, "
            "'gompertz-makeham' or a table of the Society of Actuaries such as 'soa:2581'."
        )
    if not isinstance(source, str) or os.path.isfile(source):  # noqa: PTH113 (it never raises)
        return LifeTable.read(source)
    name, options = selection.source_options(source)
    changes = {key.lower(): options.pop(key) for key in list(options) if key.lower() in _CHANGES}
    if "improved" in changes:  # `improved_sheet=Male` is the scale's own `sheet=Male`
        for key in [key for key in options if key.lower().startswith("improved_")]:
            changes["improved"] += f"; {key.partition('_')[2]}={options.pop(key)}"
    match = re.fullmatch(r"(?i)gompertz.?makeham|soa[: ]+(\d+)", name)
    if not match:
        cells = named_cells.taken(options, ("ages", "qx", "lx", "unit"))
        if options.get("kind") in ("qx", "lx"):  # any other is a heading that chooses rows
            cells["kind"] = options.pop("kind")
        return _changed(LifeTable.read(name, **cells, **selection.file_choices(options)), changes)
    part = options.pop("part", None) if match[1] else None
    if options:
        raise InputError(
            f"table={source!r} has no option {next(iter(options))}: choose from "
            f"{', '.join(_CHANGES)}."
        )
    table = LifeTable.soa(int(match[1]), part=part) if match[1] else LifeTable.gompertz_makeham()
    return _changed(table, changes)


_COHORT = ("improved", "base_year", "birth_year")
_CHANGES = (*_COHORT, "scaled", "closed")


def _changed(table: LifeTable, options: dict[str, str]) -> LifeTable:
    """The table after options such as `scaled=80%; closed=120`, in the order of `_CHANGES`."""
    given: dict[str, Any] = {
        name: text
        if name == "improved" and not numbers.is_number(text)
        else numbers.parse(name, text).value
        for name, text in options.items()
    }
    if cohort := {name: given[name] for name in _COHORT if name in given}:
        if len(cohort) < len(_COHORT):
            raise InputError(
                f"table has the options {list(cohort)}, which go with others: give all of "
                "'improved=soa:2583; base_year=2012; birth_year=1960', or so."
            )
        table = table.improved(cohort.pop("improved"), **cohort)
    table = table.scaled(given["scaled"]) if "scaled" in given else table
    return table.closed(given["closed"]) if "closed" in given else table


LOWEST_IMPROVEMENT = -0.1
HIGHEST_IMPROVEMENT = 0.15
"""These two bound the yearly rates of improvement that a scale may have."""


def cohort_factors(scale: Any, ages: Sequence[float], base_year: int, birth_year: int) -> Floats:
    """The factor that turns the base year's qx into the cohort's, at each of `ages`.

    The other arguments are those of `LifeTable.improved`.
    """
    rates = _rates(scale)
    reached = birth_year + np.array(ages)
    if not any(isinstance(key, tuple) for key in rates):
        return np.asarray((1 - np.interp(ages, *_by_age(rates))) ** (reached - base_year))
    own_ages, years, grid = _by_age_and_year(rates)
    if years[0] > base_year + 1:
        warn(
            f"scale starts in {years[0]}, so the years since base_year={base_year} take that "
            f"year's rates: give rates from {base_year + 1}, or check base_year."
        )
    at_ages = np.array([np.interp(ages, own_ages, column) for column in grid.T]).T
    calendar = np.arange(min(reached[0], base_year), max(reached[-1], base_year) + 1)
    columns = np.clip(calendar - years[0], 0, len(years) - 1)
    logs = np.cumsum(np.log1p(-at_ages[:, columns]), axis=1)  # [age, calendar year]
    own = logs[np.arange(len(ages)), reached - calendar[0]]
    return np.asarray(np.exp(own - logs[:, base_year - calendar[0]]))


def _rates(scale: Any) -> Mapping[Any, Any]:
    """Turn any form of improvement scale into a mapping from age, or from (age, year), to rate."""
    if isinstance(scale, str | os.PathLike):
        return _named(os.fspath(scale))
    rates = dict(scale.items() if hasattr(scale, "items") else [(0, scale)])
    if not rates or not all(hasattr(inner, "items") for inner in rates.values()):
        return rates
    # A DataFrame, or a mapping of mappings. No age can be taken for a year, so either may be outer.
    return {
        (inner, outer) if improvement_file.year_of(str(outer)) else (outer, inner): rate
        for outer, column in rates.items()
        for inner, rate in column.items()
    }


def _named(source: str) -> Mapping[Any, float]:
    """The rates of an improvement scale that is named by text: "soa:2583", say, or a path."""
    whole = os.path.isfile(source)  # noqa: PTH113 (it never raises)
    name, options = (source, {}) if whole else selection.source_options(source)
    if match := re.fullmatch(r"(?i)soa[: ]+(\d+)", name):
        part = options.pop("part", None)
        if options:
            raise InputError(f"scale={source!r} has no option {next(iter(options))}: leave it out.")
        return dict(soa.rates_by_age(int(match[1]), part, soa.IMPROVEMENT)[0])
    if not os.path.isfile(os.path.expanduser(name)):  # noqa: PTH111, PTH113
        raise InputError(
            f"scale={source!r} is unknown: give a number, one such as 'soa:2583', or the path of a "
            "file that exists."
        )
    return improvement_file.read(name, options)


def _by_age_and_year(rates: Mapping[Any, Any]) -> tuple[list[float], list[int], Floats]:
    """Check a scale by age and year. Returns its ages, its years, and its rates as [age, year]."""
    found: dict[tuple[float, int], float] = {}
    for key, rate in rates.items():
        paired = isinstance(key, tuple) and len(key) == 2
        if not paired or not (year := improvement_file.year_of(str(key[1]))):
            raise InputError(
                f"scale has the key {key!r}: give an age and a calendar year, such as (65, 2030), "
                "or a DataFrame with the ages as its index and a column for each year."
            )
        age = checks.number("an age of scale", key[0], 0, 150)
        found[age, year] = checks.number(
            f"scale at age {age:g} in {year}",
            rate,
            LOWEST_IMPROVEMENT,
            HIGHEST_IMPROVEMENT,
            units=[checks.PERCENT],
        )
    ages = sorted({age for age, _ in found})
    years = sorted({year for _, year in found})
    for year, following in pairwise(years):
        if following > year + 1:
            raise InputError(
                f"scale has {year}, a calendar year, and then {following}: give every year between."
            )
    for age, year in ((age, year) for age in ages for year in years):
        if (age, year) not in found:
            raise InputError(f"scale has no rate at age {age:g} in {year}: give one.")
    return ages, years, np.array([[found[age, year] for year in years] for age in ages])


def _by_age(pairs: Mapping[Any, Any]) -> tuple[list[float], list[float]]:
    """Check a scale by age alone. Returns its ages in order, and the rate at each."""
    if years := [x for x in pairs if re.match(r"(18|19|2\d)\d\d(?!\d)", str(x))]:
        raise InputError(
            f"scale has the key {years[0]}, a calendar year, but its keys are ages. For a scale by "
            "age and year, give a DataFrame with a row for each age and a column for each year, or "
            "keys such as (65, 2030)."
        )
    rows = sorted(
        (
            checks.number("an age of scale", age),
            checks.number(
                "scale", x, LOWEST_IMPROVEMENT, HIGHEST_IMPROVEMENT, units=[checks.PERCENT]
            ),
        )
        for age, x in pairs.items()
    )
    if not rows:
        raise InputError("scale={} is empty: give a rate for each age.")
    ages = [age for age, _ in rows]
    rates = [rate for _, rate in rows]
    if len(set(rates)) > 1 and ages[-1] <= 40:
        warn(
            f"scale ends at the age {ages[-1]:g}, so every older age takes that one rate: its "
            "keys are ages, and not years from base_year. To confirm that, add the age 120."
        )
    return ages, rates
