"""A table's arguments, as cases one by one or as batches of policies that share their work."""

import copy
import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmwb.books.cases import cells, lives
from gmwb.books.cases.arguments import ARGUMENTS, SECOND_AGES
from gmwb.books.cases.case import REFUSALS, Batch, Case, loaded
from gmwb.books.cases.lives import time_and_age
from gmwb.books.provenance import doubt_about
from gmwb.errors import InputError, collected_warnings, warn
from gmwb.numerics.compute import Floats, Integers
from gmwb.valuation.sharing.groups import Policies

_OF_POLICIES = ("time", "wealth", "guarantee", "locked_rate", "age", "premium")
"""The arguments that fill the fields of `Policies`, in order."""

OWN = (*_OF_POLICIES, "attained_age", "count")
"""With the dates, what may differ between the policies of one product."""

FEWEST = 4
"""Policies of one product for which it is worth asking whether they can share."""


class Rows:
    """The rows of a table of cases.

    `doubts` are the warnings by value for the columns that have been read already.
    `order` is that of dates, if the user has given it.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        doubts: Mapping[str, Mapping[Any, str]],
        moved: tuple[str, ...] | None,
        order: str,
    ) -> None:
        self._count = len(frame)
        self._moved = moved
        self._with_greeks = len(frame)
        self._load = _Sources({})
        self._columns: dict[str, Any] = {}
        self._doubts = dict(doubts)
        for name in filter(ARGUMENTS.__contains__, frame.columns):
            column = frame[name]
            kind = ARGUMENTS[name].kind
            if column.dtype.kind == "f" and (name in doubts or kind in ("amount", "number")):
                self._columns[name] = column.to_numpy(float, na_value=np.nan)
                continue
            given = column.astype(object).where(column.notna(), None).tolist()
            if kind == "date":
                given, found = cells.read_dates(name, given, order)
                self._doubts[name] = {**doubts.get(name, {}), **found}
            elif name not in doubts:
                given, self._doubts[name] = cells.read_column(name, given)
            self._columns[name] = np.fromiter(given, object, len(given))

    def __len__(self) -> int:
        return self._count

    def column(self, name: str) -> Any:
        """An argument's values. None or NaN is a blank."""
        return self._columns[name] if name in self._columns else np.full(self._count, None)

    def counts(self) -> Floats:
        """The policies that each row stands for; NaN if its cell does not say."""
        if "count" not in self._columns:
            return np.ones(self._count)
        counts = _figures("count", self._columns["count"])
        return np.where((counts >= 0) & (counts < np.inf), counts, np.nan)

    def changed(
        self, columns: Mapping[str, Any], sources: Mapping[str, Callable[[Any], Any]]
    ) -> "Rows":
        """With other columns, changes to each "table" and "rate" that is loaded, and no greeks."""
        other = copy.copy(self)
        other._columns = self._columns | {k: x for k, x in columns.items() if pd.notna(x).any()}
        other._columns |= {k: x for k, x in columns.items() if k in self._columns}
        other._load = _Sources(sources)
        other._moved = None
        return other

    def stacked(self, others: Sequence["Rows"]) -> "Rows":
        """With the rows of `others` below, which have greeks only where those cost nothing."""
        if not others:
            return self
        tables = [self, *others]
        names = dict.fromkeys(name for table in tables for name in table._columns)
        whole = copy.copy(self)
        whole._count = sum(map(len, tables))
        whole._columns = {name: np.concatenate([x.column(name) for x in tables]) for name in names}
        return whole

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

    def doubts(self) -> Iterator[tuple[Integers, str]]:
        """Some rows, and a warning about the unit of a value that they have."""
        for name, column in self._columns.items():
            if found := self._doubts.get(name):
                for rows in _groups([_codes(column)]):
                    if why := doubt_about(self._cell(name, int(rows[0])), found):
                        yield rows, why

    def case(self, row: int) -> tuple[Case | str, list[str]]:
        """A row's case, or why it has none, and its warnings."""
        with collected_warnings() as warnings:
            try:
                case = Case.of({name: self._cell(name, row) for name in self._columns}, self._load)
            except REFUSALS as error:
                return str(error), warnings
        return replace(case, moved=self._moved), warnings

    def cases(self, chosen: Any) -> Iterator[tuple[int, Case | str, list[str]]]:
        """Each row that a mask chooses, with its `case`."""
        for row in np.flatnonzero(chosen).tolist():
            case, warnings = self.case(row)
            if row >= self._with_greeks and isinstance(case, Case):
                case = replace(case, moved=None)
            yield row, case, warnings

    def batches(self) -> Iterator[tuple[Integers, Batch, list[str]]]:
        """Rows that are quicker valued together, their batch, and the warnings that they share."""
        if self._count < FEWEST or not {"fee", "wealth"} <= self._columns.keys():
            return
        own = [name for name in self._columns if name in OWN or ARGUMENTS[name].kind == "date"]
        blank = {name: pd.isna(self._columns[name]) for name in own}
        keys = [
            blank[name] if name in own else _codes(x)
            for name, x in self._columns.items()
            if name != "locked_rate"
        ]
        figures = {name: _figures(name, self._columns[name]) for name in own}
        for rows in _groups(keys):
            if len(rows) >= FEWEST and not self._has_other_ages(int(rows[0])):
                given = {
                    name: x[rows] for name, x in figures.items() if not blank[name][rows].all()
                }
                if "locked_rate" in given:
                    given["locked_rate"][blank["locked_rate"][rows]] = 0.0
                table = self._cell("table", int(rows[0])) if "table" in self._columns else None
                for cohort in _groups(
                    [np.broadcast_to(lives.cohort_labels(table, given), len(rows))]
                ):
                    some = {name: x[cohort] for name, x in given.items()}
                    yield from self._of_one_product(rows[cohort], some)

    def _has_other_ages(self, row: int) -> bool:
        """Whether it has an age that `Policies` cannot hold, so that a batch would lose it."""
        names = self._columns.keys() & {"life", *SECOND_AGES}
        return any(self._cell(name, row) is not None for name in names)

    def _of_one_product(
        self, rows: Integers, given: dict[str, Any]
    ) -> Iterator[tuple[Integers, Batch, list[str]]]:
        with np.errstate(invalid="ignore"):
            given = {"locked_rate": 0.0, "age": 0.0, "premium": 1.0} | given | time_and_age(given)
        if not {"time", "wealth", "guarantee"} <= given.keys():
            return
        policies = Policies(*(np.broadcast_to(given[name], len(rows)) for name in _OF_POLICIES))
        counts = given.get("count", np.nan if "count" in self._columns else 1)
        counted = np.isfinite(counts) & (counts >= 0)
        sound = np.flatnonzero((np.array(policies) >= 0).all(axis=0) & counted)
        by_age = sound[policies.age[sound].argsort(kind="stable")]
        for skipped in (0, 1, 4, 16, 64, 256):  # the youngest may be bad rows
            if skipped >= len(by_age):
                return
            case, warnings = self.case(int(rows[by_age[skipped]]))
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
        value = self._columns[name].item(row)
        return None if isinstance(value, float) and value != value else value


def _codes(column: Any) -> Integers:
    """One number for each different value."""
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


def _figures(name: str, column: Any) -> Floats:
    """Numbers or days, with NaN or NaT for whatever is neither."""
    if column.dtype != object:
        return column  # type: ignore[no-any-return]
    if ARGUMENTS[name].kind != "date":
        return np.array([x if type(x) in (float, int) else np.nan for x in column], float)
    codes = _codes(column)
    _, firsts, inverse = np.unique(codes, return_index=True, return_inverse=True)
    days = [f"{x:%Y-%m-%d}" if isinstance(x, datetime.date) else "NaT" for x in column[firsts]]
    return np.array(days, "datetime64[D]")[inverse]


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
