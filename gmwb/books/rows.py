"""A chunk's arguments, as cases one by one or as batches of policies that share their work."""

import copy
import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gmwb.books.cases import cells, lives
from gmwb.books.cases.arguments import ARGUMENTS, BEHAVIOUR, SECOND_AGES
from gmwb.books.cases.case import REFUSALS, Batch, Case, loaded
from gmwb.errors import InputError, collected_warnings, warn
from gmwb.numerics.compute import Floats, Integers
from gmwb.valuation.sharing.groups import Policies

Mask = NDArray[np.bool_]

OWN = {
    *("time", "wealth", "guarantee", "locked_rate", "premium", "count", "age", "attained_age"),
    *("issue_date", "valuation_date", "birth_date", *SECOND_AGES),
}
"""The arguments that may differ between the policies of one product."""

FEWEST = 4
"""Policies of one product for which it is worth asking whether they can share."""

EVERY_VALUE = "*"
"""Among warnings by value, the key of one that holds for every value but 0."""

_STAND_INS = {
    "time": ("issue_date",),
    "age": ("birth_date", "attained_age", "life"),
    "strategy": BEHAVIOUR,
    "second_age": SECOND_AGES,
}


class Rows:
    """The arguments of some rows.

    Args:
        columns: An array for each argument that any row may have. None or NaN is a blank.
        terms: For each argument that is a sum, the arrays that were summed, by their headings.
        count: The number of rows.
    """

    def __init__(self, columns: dict[str, Any], terms: dict[str, Any], count: int) -> None:
        self._columns = columns
        self.terms = terms
        self._count = count
        self._load = _Sources({})

    def __len__(self) -> int:
        return self._count

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def column(self, name: str) -> Any:
        return self._columns[name] if name in self else np.full(self._count, None)

    def blank(self, name: str) -> Mask:
        """The rows that do not give an argument."""
        return np.asarray(
            pd.isna(self._columns[name]) if name in self else np.ones(len(self), bool)
        )

    def absent(self, name: str) -> Mask:
        """The rows that give neither an argument nor what may stand in for it."""
        return np.asarray(
            np.all([self.blank(x) for x in (name, *_STAND_INS.get(name, ()))], axis=0)
        )

    def where(self, name: str, test: Callable[[Any], Any]) -> Mask:
        """The rows whose value of an argument passes a test. A blank passes none."""
        if name not in self:
            return np.zeros(self._count, bool)
        return np.array(each_value(self._columns[name], lambda x: x is not None and test(x)), bool)

    def figures(self, name: str, blank: float = np.nan) -> Floats:
        """An argument's numbers or days, with NaN or NaT for whatever is neither."""
        column = self.column(name)
        if ARGUMENTS[name].kind == "date":
            days = each_value(column, lambda x: isinstance(x, datetime.date) and f"{x:%Y-%m-%d}")
            return np.where(days, days, "NaT").astype("datetime64[D]")
        if column.dtype == object:
            column = np.array([x if type(x) in (float, int) else np.nan for x in column], float)
        return np.where(self.blank(name), blank, column)

    def times(self) -> Floats:
        """The years since each policy's issue, or NaN if its row does not say."""
        dates = {
            name: self.figures(name) for name in ("issue_date", "valuation_date") if name in self
        }
        with np.errstate(invalid="ignore"):
            by_dates = lives.time_and_age(dates).get("time", np.nan)
        return np.where(self.blank("time"), by_dates, self.figures("time"))

    def changed(
        self, columns: Mapping[str, Any], sources: Mapping[str, Callable[[Any], Any]]
    ) -> "Rows":
        """With other columns, and with a change to each "table" and "rate" that is loaded."""
        other = copy.copy(self)
        other._columns = self._columns | {
            name: x for name, x in columns.items() if name in self or pd.notna(x).any()
        }
        other._load = _Sources(sources)
        return other

    def stacked(self, others: Sequence["Rows"]) -> "Rows":
        """With the rows of `others` below."""
        tables = [self, *others]
        names = dict.fromkeys(name for table in tables for name in table._columns)
        columns = {name: np.concatenate([x.column(name) for x in tables]) for name in names}
        return Rows(columns, {}, sum(map(len, tables))) if others else self

    def refusal(self, row: int) -> str:
        """What is wrong with a row, as far as that shows without valuing it."""
        case, _ = self.case(row)
        if isinstance(case, str):
            return case
        try:
            with collected_warnings():
                case.sharing  # noqa: B018 (it checks the fee and the strategy)
        except InputError as error:
            return str(error)
        return ""

    def case(self, row: int, moved: tuple[str, ...] | None = None) -> tuple[Case | str, list[str]]:
        """A row's case, or why it has none, and its warnings. `moved` is that of `Case`."""
        with collected_warnings() as warnings:
            try:
                case = Case.of({name: self._cell(name, row) for name in self._columns}, self._load)
            except REFUSALS as error:
                return str(error), warnings
        return replace(case, moved=moved), warnings

    def batches(self, moved: tuple[str, ...] | None) -> Iterator[tuple[Integers, Batch, list[str]]]:
        """Rows that are quicker valued together, their batch, and the warnings that they share."""
        if self._count < FEWEST or not {"fee", "wealth"} <= self._columns.keys():
            return
        figures = {name: self.figures(name) for name in self._columns if name in OWN}
        figures["locked_rate"] = self.figures("locked_rate", blank=0.0)
        blank = {name: self.blank(name) & (name != "locked_rate") for name in figures}
        keys = [blank[name] if name in OWN else _codes(x) for name, x in self._columns.items()]
        for rows in _groups(keys):
            first = int(rows[0])
            if len(rows) < FEWEST or self._cell("life", first) is not None:
                continue
            given = {name: x[rows] for name, x in figures.items() if not blank[name][first]}
            labels = [
                np.broadcast_to(lives.cohort_labels(self._cell(name, first), own), len(rows))
                for name, own in (("table", given), ("second_table", lives.as_first(given)))
            ]
            for cohort in _groups(labels):
                some = {name: x[cohort] for name, x in given.items()}
                yield from self._of_one_product(rows[cohort], some, moved)

    def _of_one_product(
        self, rows: Integers, given: dict[str, Any], moved: tuple[str, ...] | None
    ) -> Iterator[tuple[Integers, Batch, list[str]]]:
        with np.errstate(invalid="ignore"):
            own = {"age": 0.0, "premium": 1.0} | given | lives.time_and_age(given)
            second = lives.as_first(given)
            second |= lives.time_and_age(second)
        if not {"time", "wealth", "guarantee"} <= own.keys():
            return
        couple = (own["age"], second["age"]) if "age" in second else (0.0, 0.0)
        own["age"] = np.minimum(own["age"], second.get("age", np.inf))
        names = "time", "wealth", "guarantee", "locked_rate", "age", "premium"
        columns = (*(own[name] for name in names), *couple)
        policies = Policies(*(np.broadcast_to(x, len(rows)) for x in columns))
        counts = own.get("count", np.nan if "count" in self else 1)
        counted = np.isfinite(counts) & (counts >= 0)
        sound = np.flatnonzero((np.array(policies) >= 0).all(axis=0) & counted)
        by_age = sound[policies.age[sound].argsort(kind="stable")]
        for skipped in (0, 1, 4, 16, 64, 256):  # the youngest may be bad rows
            if skipped >= len(by_age):
                return
            case, warnings = self.case(int(rows[by_age[skipped]]), moved)
            if isinstance(case, Case):
                break
        else:
            return
        rows = rows[by_age[skipped:]]
        policies = policies.at(by_age[skipped:])
        try:
            with collected_warnings():
                parts = case.sharing.parts(policies)
        except Exception:  # each row will say what is wrong, as a user's market may raise anything
            return
        for part, inductions in parts:
            yield rows[part], Batch(case, policies.at(part), inductions), warnings

    def _cell(self, name: str, row: int) -> Any:
        """A value, which is the same whether or not its column could be held as floats."""
        value = self._columns[name].item(row) if name in self else None
        if isinstance(value, float) and ARGUMENTS[name].kind in ("amount", "number"):
            value = int(value) if value.is_integer() and abs(value) < 1e15 else value
        return None if value is pd.NA or (isinstance(value, float) and value != value) else value


def as_column(values: Any, name: str = "") -> Any:
    """An array of objects, or of floats if they are all numbers of an argument in `OWN`."""
    if name in OWN and set(map(type, values)) <= {float, int, type(None)} and "date" not in name:
        return np.array(values, float)
    return np.fromiter(values, object, len(values))


def each_value(column: Any, function: Callable[[Any], Any]) -> Any:
    """A function of each cell, which is called once for each different value. A blank is None."""
    codes, firsts, places = np.unique(_codes(column), return_index=True, return_inverse=True)
    values = zip(codes, column[firsts].tolist(), strict=True)
    return as_column([function(None if code < 0 else x) for code, x in values])[places]


def doubted(column: Any, doubts: Mapping[Any, str]) -> Iterator[tuple[Mask, str]]:
    """Some rows, and a warning about a value that they have. `doubts` may be by a value's repr."""

    def doubt(value: Any) -> str:
        return doubts.get(repr(value)) or (doubts.get(value, "") if value.__hash__ else "")

    if EVERY_VALUE in doubts:
        yield pd.notna(column) & (column != 0), doubts[EVERY_VALUE]
    if doubts.keys() - {EVERY_VALUE}:
        found = each_value(column, doubt)
        yield from ((found == why, why) for why in pd.unique(found) if why)


def summed(name: str, terms: Mapping[str, Any]) -> tuple[Any, Mask]:
    """The sum of some columns, and the rows in which some cells are blank and others not."""
    figures = []
    faults = {}
    for column in terms.values():
        if column.dtype == object:
            for row, value in enumerate(column):
                if isinstance(value, cells.Unreadable):
                    faults[row] = value
                elif not isinstance(value, float | int | np.number | None):
                    reason = f"{name}={value!r} is to be summed, and is no number: write one."
                    faults[row] = cells.Unreadable.of(str(value), reason)
            column = column.copy()
            column[list(faults)] = 0
        figures.append(column.astype(float))
    empty = np.isnan(figures)
    sums: Any = np.where(empty.all(axis=0), np.nan, np.nansum(figures, axis=0))
    if faults:
        sums = sums.astype(object)
        sums[list(faults)] = as_column(list(faults.values()))
    return sums, np.asarray(empty.any(axis=0) & ~empty.all(axis=0))


def _codes(column: Any) -> Integers:
    """One number for each different value, and -1 for a blank."""
    try:
        return np.asarray(pd.factorize(column)[0])
    except TypeError:  # a curve as a dict, or a table as a DataFrame
        keys = (
            repr(x) if isinstance(x, dict) else x if pd.api.types.is_hashable(x) else (id(x),)
            for x in column
        )
        return np.asarray(pd.factorize(np.fromiter(keys, object, len(column)))[0])


def _groups(keys: list[Any]) -> list[Integers]:
    """The rows that agree in every key."""
    keys = [key for key in keys if len(key) and key.min() < key.max()] or keys[:1]
    order = np.lexsort(keys)
    ends = np.flatnonzero(np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0))
    return np.split(order, ends + 1) if len(order) else []


class _Sources:
    """Reads each life table and curve once, and repeats its warnings or its error for every row."""

    def __init__(self, changes: Mapping[str, Callable[[Any], Any]]) -> None:
        self._changes = changes
        self._found: dict[Any, tuple[Any, list[str]]] = {}

    def __call__(self, name: str, source: Any) -> Any:
        key = name, source if isinstance(source, str) else id(source)
        if key not in self._found:
            with collected_warnings() as warnings:
                try:
                    change = self._changes.get(name, lambda same: same)
                    self._found[key] = change(loaded(name, source)), warnings
                except InputError as error:
                    self._found[key] = error, warnings
        found, warnings = self._found[key]
        for warning in warnings:
            warn(warning)
        if isinstance(found, InputError):
            raise InputError(str(found))
        return found
