"""The holder's life: a table of death probabilities, and an age."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.errors import InputError, warn
from gmwb.files import life_table, selection, soa
from gmwb.files.sheet import frame_sheet, read_sheet
from gmwb.files.text import PathLike
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats

OLDEST = 150


@dataclass(frozen=True, kw_only=True, repr=False)
class LifeTable:
    """`qx[i]` is the probability that someone aged exactly `ages[i]` dies within a year."""

    ages: Sequence[float]
    qx: Sequence[float]

    def __post_init__(self) -> None:
        try:
            ages, qx = list(self.ages), list(self.qx)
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
    ) -> "LifeTable":
        """The table in a text or .xlsx file, with ages and `qx` or `lx`.

        If the file holds several, the error lists them, and these arguments choose one.

        Args:
            path: The file.
            sheet: Of a workbook.
            column: Its heading, after any heading above that: "Males qx".
            rows: Such as `{"sex": "F", "Year": 2020}`, or a `range` of the file's row numbers.
            encoding: Of a text file that is not in UTF-8, such as "cp1251".
        """

        def known(text: str) -> bool:
            return bool(life_table.kind_of(text)) or text.strip() == str(column)

        found = read_sheet(path, known, "age, qx", sheet=sheet, encoding=encoding)
        where = os.fspath(path)
        return cls._of(life_table.death_rates(found, where, column, rows), where)

    @classmethod
    def _of(cls, rates: life_table.Rates, where: str) -> "LifeTable":
        try:
            return cls(ages=[age for age, _ in rates], qx=[q for _, q in rates])
        except InputError as error:
            raise InputError(f"{where}: {error}") from None

    @classmethod
    def gompertz_makeham(
        cls, *, constant: float = 0.00022, scale: float = 2.7e-6, growth: float = 1.124
    ) -> "LifeTable":
        """Ages 0 to 130 under the force of mortality `constant + scale * growth ** age`.

        The defaults are the Standard Ultimate Survival Model of Dickson, Hardy and Waters,
        *Actuarial Mathematics for Life Contingent Risks*.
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
        """A Society of Actuaries table by its number, such as 2581. Needs the `soa` extra.

        Where it has several parts, `part` is one's number from 1, or words from its description.
        """
        return cls._of(*soa.rates_by_age(table_id, part, soa.MORTALITY))


def _unlike_mortality(qx: dict[float, float]) -> str:
    """What is odd about some death probabilities by age, if anything."""

    def mean(youngest: int, oldest: int) -> float:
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
    """The table that a `Life` is given."""
    if isinstance(source, LifeTable):
        return source
    if hasattr(source, "reset_index"):  # a DataFrame or a Series
        rates = life_table.death_rates(frame_sheet(source, "age", "qx"), "table", None, None)
        return LifeTable._of(rates, "table")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"table={source!r} is not a LifeTable: give one, or a path, a DataFrame, "
            "'gompertz-makeham' or a table of the Society of Actuaries such as 'soa:2581'."
        )
    if not isinstance(source, str) or os.path.isfile(source):  # noqa: PTH113 (it never raises)
        return LifeTable.read(source)
    name, options = selection.source_options(source)
    match = re.fullmatch(r"(?i)gompertz.?makeham|soa[: ]+(\d+)", name)
    if not match:
        return LifeTable.read(name, **selection.file_choices(options))
    part = options.pop("part", None) if match[1] else None
    if options:
        raise InputError(f"table={source!r} has no option {next(iter(options))}: leave it out.")
    return LifeTable.soa(int(match[1]), part=part) if match[1] else LifeTable.gompertz_makeham()


@dataclass(frozen=True, kw_only=True)
class Life:
    """The holder's age when the contract starts, and a life table.

    `table` is a `LifeTable`, a DataFrame, a path, "gompertz-makeham" or one such as "soa:2581".
    Death is independent of the fund. The number alive is linear between whole ages.
    """

    age: float
    table: LifeTable | str | os.PathLike[str]

    def __post_init__(self) -> None:
        table = life_table_of(self.table)
        age = checks.number("age", self.age, 0, OLDEST)
        if not table.ages[0] <= age < table.ages[-1] + 1:
            raise InputError(
                f"age={age:g} is outside the table, which runs from {table.ages[0]} to "
                f"{table.ages[-1]}: give an age within it, or another table."
            )
        checks.store(self, age=age, table=table)

    def survival(self, years: Floats | float) -> Floats:
        """The probability of being alive `years` after the start."""
        assert isinstance(self.table, LifeTable)
        youngest = math.floor(self.age)
        qx = np.array(self.table.qx[youngest - int(self.table.ages[0]) :])
        alive = np.concatenate([[1.0], np.cumprod(1 - qx)])
        ages = youngest + np.arange(len(alive))
        wanted = self.age + checks.array("years", years)
        if wanted.max(initial=0) > ages[-1] + SAME_TIME and alive[-1] > 0:
            raise InputError(
                f"table stops at age {self.table.ages[-1]} with lives left, but the holder reaches "
                f"{wanted.max():g}: extend the table, or end it with qx = 1."
            )
        return np.asarray(np.interp(wanted, ages, alive) / np.interp(self.age, ages, alive))
