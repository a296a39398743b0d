"""A table of cases on its way through a sweep."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from gmwb.books import journal, totals, unread_columns
from gmwb.books.case_files import with_common
from gmwb.books.cases import headings
from gmwb.books.cases.arguments import ARGUMENTS, GREEKS, RESULTS, SECOND_LIABILITY
from gmwb.books.cases.batch import Batch
from gmwb.books.cases.case import FEE_RESULTS, PRICE_RESULTS, Case
from gmwb.books.execution import Task, outcomes
from gmwb.books.provenance import Provenance
from gmwb.books.rows import Rows
from gmwb.errors import InputError
from gmwb.files.dates import checked_order
from gmwb.numerics.compute import Integers

MOVED: dict[Any, tuple[str, ...] | None] = {False: None, "delta": (), True: ("volatility", "rate")}
"""For each value of `greeks`, the parameters that are moved."""


class Book:
    """Cases with their arguments under our names, and with what is doubtful about each row."""

    def __init__(
        self,
        cases: pd.DataFrame,
        columns: headings.Columns | None = None,
        common: Mapping[str, Any] | None = None,
        dates: str | None = None,
    ) -> None:
        self._order = checked_order(dates)
        known = Provenance.of(cases)
        cases = _without_results(cases)
        own = headings.checked_columns(columns)
        # `read_cases` has already given the settled arguments our names.
        columns = {name: name if name in cases.columns else None for name in known.settled}
        for name, heading in own.items():
            if name not in known.settled or heading in cases:
                columns[name] = heading
        frame, levels = _with_index(cases)
        given = list(frame.columns)
        common = headings.checked_common(common, self._order)
        found = _columns(frame, columns, common) + [headings.Column(x, ours=True) for x in common]
        last = frame.shape[1] - levels  # the index's levels are read, but not shown as columns
        frame = with_common(frame, common)
        given = [*given, *common]
        shown = [*range(last), *range(last + levels, len(given))]
        names = [
            old if new.name == str(old) else new.name for old, new in zip(given, found, strict=True)
        ]
        sources = {new: str(old) for new, old in zip(names, given, strict=True) if new != old}
        self._provenance = Provenance(
            frozenset([*columns, *common]),
            known.headings | sources | dict.fromkeys(common, ""),
            known.doubts | {name: {} for name in common},
        )
        self._shown = frame.set_axis(names, axis=1).iloc[:, shown]
        own_names = (
            unread_columns.Own(x.name) if x.name in ARGUMENTS and not x.ours else name
            for name, x in zip(names, found, strict=True)
        )
        frame = frame.set_axis(list(own_names), axis=1)
        if "age" not in frame.columns and "table" in frame.columns:
            numbered = frame["table"].dropna().astype(str).str.fullmatch(r"\d{0,2}").all()
            if numbered:  # these are tables of results, and the column is the user's own
                frame = frame.rename(columns={"table": "table number"})
        frame.attrs = {}  # pandas would copy them with every column that is taken
        self.frame = frame
        self.report = unread_columns.report(frame, self._provenance)

    def report_lines(self) -> list[str]:
        """How the columns are used."""
        return [f"{title}: {', '.join(names) or 'none'}" for title, names in self.report.items()]

    def valued(
        self,
        executor: Executor | None,
        kept: journal.Journal | None,
        progress: bool,
        greeks: bool | str = False,
    ) -> pd.DataFrame:
        """The cases with their results."""
        frame = self.frame
        moved = MOVED[greeks]
        added = [*FEE_RESULTS, *PRICE_RESULTS]
        if moved is not None:
            added += list(GREEKS)[: 3 + len(moved)]
        elif not unread_columns.blank(frame, "fee").all():
            added.append("liability")
        with tqdm(total=len(frame), unit="case", disable=not progress) as bar:
            rows = Rows(frame, self._provenance.doubts, moved, self._order)
            ledger = _Ledger(frame.index, added, bar)
            unread = unread_columns.warnings(frame, self._provenance)
            for some, message in [*unread, *rows.doubts()]:
                ledger.warn(some, [message])
            batches = list(rows.batches())
            alone = np.ones(len(frame), bool)
            for some, _, _ in batches:
                alone[some] = False
            ledger.settle(itertools.chain(batches, rows.cases(alone)), executor, kept)
            ledger.settle(rows.cases(~ledger.done), executor, kept)  # what a batch could not value
        figures = ledger.figures
        if moved is None and "liability" in figures and "liability" in self._shown.columns:
            figures[SECOND_LIABILITY] = figures.pop("liability")
        taken = {name: name + headings.OWN for name in figures if name in self._shown.columns}
        results = self._shown.rename(columns=taken).assign(
            **figures, warning=ledger.warnings, error=ledger.errors
        )
        results.attrs["columns"] = self.report
        results.attrs[totals.ADDED] = list(figures)
        results.attrs.pop("totals", None)  # an earlier sweep's
        if sums := totals.of(results):
            results.attrs["totals"] = sums
        return results


class _Ledger:
    """The results so far."""

    def __init__(self, index: pd.Index, names: list[str], bar: Any) -> None:
        self._index = index
        self._bar = bar
        self.done = np.zeros(len(index), bool)
        self.figures = {name: np.full(len(index), np.nan) for name in names}
        self.warnings, self.errors = np.full((2, len(index)), "", object)

    def warn(self, rows: Any, messages: Iterable[str]) -> None:
        if text := " ".join(filter(None, messages)):
            join = cache(lambda old: f"{old} {text}".strip())  # so that many rows share one text
            self.warnings[rows] = np.frompyfunc(join, 1, 1)(self.warnings[rows])

    def settle(
        self,
        work: Iterable[tuple[Any, Case | Batch | str, list[str]]],
        executor: Executor | None,
        kept: journal.Journal | None,
    ) -> None:
        """Value each case or batch, unless the journal has it or it is only an error."""

        def tasks() -> Iterator[Task]:
            for rows, case, warnings in work:
                if isinstance(case, str):
                    self._record(rows, warnings, {"error": case})
                elif kept and (key := journal.key(case)) in kept.finished:
                    self._record(rows, warnings, kept.finished[key])
                else:
                    yield (rows, warnings, key if kept else ""), case

        with closing(outcomes(tasks(), executor)) as finished:
            for (rows, warnings, key), result in finished:
                if kept and "error" not in result:
                    kept.add(key, result)
                self._record(rows, warnings, result)

    def _record(self, rows: Integers | int, warnings: list[str], result: Mapping[str, Any]) -> None:
        if isinstance(rows, int) and "error" in result:
            place = f"row {self._index[rows]}: " if self._index.name == "row" else ""
            self.errors[rows] = place + result["error"]
        for name in self.figures.keys() & result.keys():
            self.figures[name][rows] = result[name]
        if not isinstance(rows, int):
            rows = rows[np.isfinite(self.figures["value"][rows])]
        self.warn(rows, [*warnings, result.get("warning", "")])
        self.done[rows] = True
        self._bar.update(np.size(rows))


def _without_results(cases: pd.DataFrame) -> pd.DataFrame:
    """Less those of an earlier sweep. A `liability` before or after them is the user's own."""
    names = list(cases.columns)
    if not set(RESULTS) <= set(names):
        return cases
    among = np.zeros(len(names), bool)
    among[names.index(RESULTS[0]) : names.index(RESULTS[-1])] = True
    ours = cases.columns.isin(GREEKS) & among
    return cases.loc[:, ~(cases.columns.isin([*RESULTS, SECOND_LIABILITY]) | ours)]


def _with_index(frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The frame with the named levels of its index as last columns, and how many those are."""
    wide = frame.copy(deep=False)
    for at, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(at)
        if name in (None, "row") or (
            name in frame.columns and values.equals(pd.Index(frame[name]))
        ):
            continue
        wide.insert(wide.shape[1], name, values.to_numpy(), allow_duplicates=True)
    return wide, wide.shape[1] - frame.shape[1]


def _columns(
    frame: pd.DataFrame, columns: headings.Columns, common: Mapping[str, Any]
) -> list[headings.Column]:
    """What each of a DataFrame's columns is."""
    found = headings.resolved(
        list(map(str, frame.columns)), columns, lambda at: frame.iloc[:, at], common
    )
    for label, (name, unit, _) in zip(frame.columns, found, strict=True):
        if name in RESULTS:
            raise InputError(
                f"The column {name!r} would be overwritten by a result: rename it, or keep it as "
                f"your own with --column {name}= or columns={{{name!r}: None}}. A fee to price at "
                "goes in the column 'fee'."
            )
        if unit:
            raise InputError(f"The column {label!r} has a unit: make it {name!r}, in decimals.")
    return found
