"""A table of cases on its way through a sweep."""

import itertools
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from gmwb.books import journal, totals, unread_columns
from gmwb.books.basis.runs import Runs
from gmwb.books.basis.stresses import Stress
from gmwb.books.case_files import with_common
from gmwb.books.cases import headings, worker
from gmwb.books.cases.arguments import ARGUMENTS, GREEKS, RESULTS, SECOND_LIABILITY, TOTAL
from gmwb.books.cases.case import FEE_RESULTS, PRICE_RESULTS, Batch, Case
from gmwb.books.execution import Task, Workers, outcomes
from gmwb.books.provenance import Provenance
from gmwb.books.rows import Rows
from gmwb.books.survey import BookFacts
from gmwb.books.unvalued_terms import Mask
from gmwb.errors import InputError
from gmwb.files.dates import checked_order
from gmwb.numerics.compute import Integers

MOVED: dict[Any, tuple[str, ...] | None] = {False: None, "delta": (), True: ("volatility", "rate")}
"""For each value of `greeks`, the parameters that are moved."""


class Book:
    """Cases with their arguments under our names, and with what is doubtful about each row.

    They come as one DataFrame, or as the chunks of a file, of which one is in memory at a time.
    """

    _stresses: Sequence[Stress] = ()

    def __init__(
        self,
        cases: pd.DataFrame | Sequence[pd.DataFrame],
        columns: headings.Columns | None = None,
        common: Mapping[str, Any] | None = None,
        dates: str | None = None,
    ) -> None:
        self._order = checked_order(dates)
        self._chunks = [cases] if isinstance(cases, pd.DataFrame) else cases
        if len(self._chunks) == 1:
            self._chunks = list(self._chunks)
        known = Provenance.of(self._chunks[0])
        cases = without_results(self._chunks[0])
        own = headings.checked_columns(columns)
        # `read_cases` has already given the settled arguments our names.
        columns = {name: name if name in cases.columns else None for name in known.settled}
        for name, heading in own.items():
            if name not in known.settled or heading in cases:
                columns[name] = heading
        frame, levels = with_index(cases)
        given = list(frame.columns)
        common = headings.checked_common(common, self._order)
        found = _columns(given, self._chunks, columns, common)
        found += [headings.Column(x, ours=True) for x in common]
        last = frame.shape[1] - levels  # the index's levels are read, but not shown as columns
        self._common = common
        given = [*given, *common]
        self._shown = [*range(last), *range(last + levels, len(given))]
        names = [
            old if new.name == str(old) else new.name for old, new in zip(given, found, strict=True)
        ]
        sources = {new: str(old) for new, old in zip(names, given, strict=True) if new != old}
        self._provenance = Provenance(
            frozenset([*columns, *common]),
            known.headings | sources | dict.fromkeys(common, ""),
            known.doubts | {name: {} for name in common},
        )
        self._names = names
        self._labels = [
            unread_columns.Own(x.name) if x.name in ARGUMENTS and not x.ours else name
            for name, x in zip(names, found, strict=True)
        ]
        if "age" not in self._labels and "table" in self._labels:
            tables = (frame["table"].dropna().astype(str) for frame in self.frames())
            if all(column.str.fullmatch(r"\d{0,2}").all() for column in tables):
                # These are tables of results, and the column is the user's own.
                self._labels[self._labels.index("table")] = "table number"
        self.report = unread_columns.report(self.frames(), self._provenance)
        self._totalling: dict[str, Any] = {"counted": True} if "count" in self._labels else {}
        self.rows = sum(map(len, self._chunks))

    def frames(self) -> Iterator[pd.DataFrame]:
        """Each chunk, with the arguments under our names."""
        return (self._arranged(chunk)[0] for chunk in self._chunks)

    def _arranged(self, chunk: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """As it is read, and as it is shown beside its results."""
        frame, _ = with_index(without_results(chunk))
        frame = with_common(frame, self._common)
        shown = frame.set_axis(self._names, axis=1).iloc[:, self._shown]
        frame = frame.set_axis(self._labels, axis=1)
        frame.attrs = {}  # pandas would copy them with every column that is taken
        return frame, shown

    def report_lines(self) -> list[str]:
        """How the columns are used."""
        return [f"{title}: {', '.join(names) or 'none'}" for title, names in self.report.items()]

    def _survey(self) -> BookFacts:
        if len(self._chunks) == 1:
            return BookFacts()
        return unread_columns.surveyed(self.frames, self._provenance)

    def _warnings(self, frame: pd.DataFrame, survey: BookFacts) -> Iterable[tuple[Mask, str]]:
        return unread_columns.warnings(frame, self._provenance, survey)

    def valued(
        self,
        executor: Executor | None,
        kept: journal.Journal | None,
        progress: bool,
        greeks: bool | str = False,
    ) -> Generator[pd.DataFrame, None, None]:
        """Each chunk in turn, with its results and its own totals."""
        moved = MOVED[greeks]
        added = [*FEE_RESULTS, *PRICE_RESULTS]
        if moved is not None:
            added += list(GREEKS)[: 3 + len(moved)]
        elif not all(unread_columns.blank(frame, "fee").all() for frame in self.frames()):
            added.append("liability")
        survey = self._survey()
        copies = 1 + len(self._stresses)
        cases = copies * self.rows
        with tqdm(total=cases, unit="case", disable=not progress) as bar, Workers() as workers:
            for frame, shown in map(self._arranged, self._chunks):
                ledger = _Ledger(frame.index, copies, added, bar, executor, workers, kept)
                self._value(frame, ledger, survey, moved)
                yield self._results(shown, ledger, moved)
                del frame, shown, ledger  # before the next chunk is loaded
                worker.release()

    def _value(
        self,
        frame: pd.DataFrame,
        ledger: "_Ledger",
        survey: BookFacts,
        moved: tuple[str, ...] | None,
    ) -> None:
        rows = Rows(frame, self._provenance.doubts, moved, self._order)
        runs = Runs.of(rows, self._stresses)
        for some, message in [*self._warnings(frame, survey), *rows.doubts(), *runs.warnings]:
            ledger.warn(np.arange(len(frame))[np.asarray(some)], [message])
        batches = [
            (first + some, batch, warnings)
            for first, table in runs.tables
            for some, batch, warnings in table.batches()
        ]
        worker.release()  # before the workers need it
        alone = np.ones(len(ledger.done), bool)
        for some, _, _ in batches:
            alone[some] = False
        ledger.settle(itertools.chain(batches, runs.cases(alone)))
        ledger.settle(runs.cases(~ledger.done))  # what a batch could not value
        ledger.fold(runs.copies)
        if "liability" in ledger.figures and self._totalling:
            ledger.figures[TOTAL] = rows.counts() * ledger.figures["liability"]

    def _results(
        self, shown: pd.DataFrame, ledger: "_Ledger", moved: tuple[str, ...] | None
    ) -> pd.DataFrame:
        figures = ledger.figures
        if moved is None and "liability" in figures and "liability" in shown.columns:
            figures[SECOND_LIABILITY] = figures.pop("liability")
        taken = {name: name + headings.OWN for name in figures if name in shown.columns}
        results = shown.rename(columns=taken).assign(
            **figures, warning=ledger.warnings, error=ledger.errors
        )
        results.attrs["columns"] = self.report
        results.attrs[totals.ADDED] = list(figures)
        for key in ("totals", totals.BY_GROUP, totals.BASIS):
            results.attrs.pop(key, None)  # an earlier sweep's
        if self._totalling:
            results.attrs[totals.BASIS] = self._totalling
        if sums := totals.of(results):
            results.attrs["totals"] = sums
        if groups := totals.by_group(results):
            results.attrs[totals.BY_GROUP] = groups
        return results


class _Ledger:
    """The results so far, for some copies of a table: the base, and one for each stress."""

    def __init__(
        self,
        index: pd.Index,
        copies: int,
        names: list[str],
        bar: Any,
        executor: Executor | None,
        workers: Workers,
        kept: journal.Journal | None,
    ) -> None:
        self._executor = executor
        self._workers = workers
        self._kept = kept
        self._index = index
        self._bar = bar
        size = copies * len(index)
        self.done = np.zeros(size, bool)
        self.figures = {name: np.full(size, np.nan) for name in names}
        self.warnings, self.errors = np.full((2, size), "", object)

    def warn(self, rows: Any, messages: Iterable[str]) -> None:
        if text := " ".join(filter(None, messages)):
            join = cache(lambda old: f"{old} {text}".strip())  # so that many rows share one text
            self.warnings[rows] = np.frompyfunc(join, 1, 1)(self.warnings[rows])

    def settle(self, work: Iterable[tuple[Any, Case | Batch | str, list[str]]]) -> None:
        """Value each case or batch, unless the journal has it or it is only an error."""
        kept = self._kept

        def tasks() -> Iterator[Task]:
            for rows, case, warnings in work:
                if isinstance(case, str):
                    self._record(rows, warnings, {"error": case})
                elif kept and (earlier := kept.finished(key := journal.key(case))):
                    self._record(rows, warnings, earlier)
                else:
                    yield (rows, warnings, key if kept else ""), case

        with closing(outcomes(tasks(), self._executor, self._workers)) as finished:
            for (rows, warnings, key), result in finished:
                if kept and "error" not in result:
                    kept.add(key, result)
                self._record(rows, warnings, result)

    def fold(self, copies: Mapping[str, int]) -> None:
        """Keep the base's rows, with a column for each stress and what only it has said."""
        shape = 1 + len(copies), len(self._index)
        figures = {name: x.reshape(shape) for name, x in self.figures.items()}
        warnings = self.warnings.reshape(shape)
        errors = self.errors.reshape(shape)
        self.figures = {name: x[0] for name, x in figures.items()}
        self.warnings = warnings[0]
        self.errors = errors[0]
        failed = self.errors != ""
        for name, copy in copies.items():
            liability = figures["liability"][copy] if "liability" in figures else np.nan
            self.figures[totals.stressed(name)] = np.where(failed, np.nan, liability)
            add = np.frompyfunc(cache(partial(_with_news, name)), 2, 1)
            self.warnings = add(self.warnings, warnings[copy])
            self.errors = np.where(failed, self.errors, add(self.errors, errors[copy]))
        if self._index.name == "row":
            for row in np.flatnonzero(self.errors != ""):
                self.errors[row] = f"row {self._index[row]}: {self.errors[row]}"

    def _record(self, rows: Integers | int, warnings: list[str], result: Mapping[str, Any]) -> None:
        if isinstance(rows, int) and "error" in result:
            self.errors[rows] = result["error"]
        for name in self.figures.keys() & result.keys():
            self.figures[name][rows] = result[name]
        if not isinstance(rows, int):
            rows = rows[np.isfinite(self.figures["value"][rows])]
        self.warn(rows, [*warnings, result.get("warning", "")])
        self.done[rows] = True
        self._bar.update(np.size(rows))


def _with_news(stress: str, old: str, new: str) -> str:
    return old if new in old else f"{old} Under the stress {stress!r}: {new}".strip()


def without_results(cases: pd.DataFrame) -> pd.DataFrame:
    """Less those of an earlier sweep. A `liability` before or after them is the user's own."""
    names = list(cases.columns)
    if not set(RESULTS) <= set(names):
        return cases
    among = np.zeros(len(names), bool)
    among[names.index(RESULTS[0]) : names.index(RESULTS[-1])] = True
    added = cases.columns.astype(str).str.fullmatch(rf"liability \(.*\)|{TOTAL}")
    ours = (cases.columns.isin(GREEKS) | added) & among
    return cases.loc[:, ~(cases.columns.isin([*RESULTS, SECOND_LIABILITY]) | ours)]


def with_index(frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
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


class _Cells:
    """Those of one column in every chunk, each time that they are asked for."""

    def __init__(self, chunks: Sequence[pd.DataFrame], at: int) -> None:
        self._chunks = chunks
        self._at = at

    def __iter__(self) -> Iterator[Any]:
        for chunk in self._chunks:
            frame, _ = with_index(without_results(chunk))
            yield from frame.iloc[:, self._at]


def _columns(
    labels: list[Any],
    chunks: Sequence[pd.DataFrame],
    columns: headings.Columns,
    common: Mapping[str, Any],
) -> list[headings.Column]:
    """What each of a DataFrame's columns is."""
    found = headings.resolved(
        list(map(str, labels)), columns, lambda at: _Cells(chunks, at), common
    )
    for label, (name, unit, _) in zip(labels, found, strict=True):
        if name in RESULTS:
            raise InputError(
                f"The column {name!r} would be overwritten by a result: rename it, or keep it as "
                f"your own with --column {name}= or columns={{{name!r}: None}}. A fee to price at "
                "goes in the column 'fee'."
            )
        if unit:
            raise InputError(f"The column {label!r} has a unit: make it {name!r}, in decimals.")
    return found
