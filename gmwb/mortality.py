"""The holder's life: a table of death probabilities, and an age."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gmwb import checks
from gmwb.compute import Floats
from gmwb.curve import SAME_TIME
from gmwb.errors import InputError
from gmwb.files.life_table import read_life_table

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
            (age, checks.number(f"qx at age {age}", q, 0, 1))
            for age, q in zip(ages, qx, strict=True)
        )
        for (age, _), (following, _) in pairwise(rows):
            if following == age:
                raise InputError(f"ages has {age} twice: give each age once, for one sex and year.")
            if following > age + 1:
                raise InputError(f"ages has a gap from {age} to {following}: give every whole age.")
        checks.store(self, ages=tuple(age for age, _ in rows), qx=tuple(q for _, q in rows))

    def __repr__(self) -> str:
        return f"<LifeTable, ages {self.ages[0]} to {self.ages[-1]}>"

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "LifeTable":
        """The table in a CSV or .xlsx file with the columns `age` and `qx` (or `lx`)."""
        ages, qx = read_life_table(path)
        try:
            return cls(ages=ages, qx=qx)
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None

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
    def soa(cls, table_id: int) -> "LifeTable":
        """A Society of Actuaries table by its number, such as 2581. Needs the `soa` extra."""
        table_id = checks.integer("table_id", table_id, 1, 10**6)
        try:
            from pymort import MortXML
        except ImportError:
            raise ImportError("LifeTable.soa needs pymort: pip install pymort") from None
        try:
            tables = MortXML.from_id(table_id).Tables
        except FileNotFoundError:
            raise InputError(
                f"table_id={table_id} is unknown to pymort: look the number up at mort.soa.org."
            ) from None
        if len(tables) != 1 or list(tables[0].Values.index.names) != ["Age"]:
            raise InputError(
                f"table_id={table_id} is not by age alone: choose an ultimate or aggregate table."
            )
        column = tables[0].Values["vals"]
        return cls(ages=column.index.tolist(), qx=column.tolist())


@dataclass(frozen=True, kw_only=True)
class Life:
    """The holder's age when the contract starts, and a `LifeTable` or the path of one.

    Death is independent of the fund. The number alive is linear between whole ages.
    """

    age: float
    table: LifeTable | str | os.PathLike[str]

    def __post_init__(self) -> None:
        table = self.table
        if isinstance(table, str | os.PathLike):
            table = LifeTable.read(table)
        table = checks.instance(
            "table", table, LifeTable, "LifeTable.gompertz_makeham(), or a path"
        )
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
        wanted = self.age + np.asarray(years, dtype=float)
        if wanted.max() > ages[-1] + SAME_TIME and alive[-1] > 0:
            raise InputError(
                f"table stops at age {self.table.ages[-1]} with lives left, but the holder reaches "
                f"{wanted.max():g}: extend the table, or end it with qx = 1."
            )
        return np.asarray(np.interp(wanted, ages, alive) / np.interp(self.age, ages, alive))
