"""A sweep's run: each chunk of an extract is valued, under the base and under each stress."""

import itertools
import os
import re
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from gmwb.books import defaults, journal, totals
from gmwb.books.basis import Basis
from gmwb.books.cases import worker
from gmwb.books.cases.arguments import GREEKS, RESULTS, SECOND_LIABILITY, SKIPPED, SOURCES, TOTAL
from gmwb.books.cases.case import FEE_RESULTS, NO_PARTS, PRICE_RESULTS, Batch, Case, on_surrender
from gmwb.books.cases.headings import OWN
from gmwb.books.cases.parts import PRESENT_VALUES, YEARLY, Asked
from gmwb.books.execution import Task, Workers, outcomes
from gmwb.books.extract import Chunk, Extract
from gmwb.books.guesses.unread import UnreadColumns
from gmwb.books.result_files import record
from gmwb.books.source import of_file, of_frame
from gmwb.books.stresses import BASE, MORTALITY, Stress, stresses_of, takes_default
from gmwb.errors import InputError, progress_stream
from gmwb.files import selection
from gmwb.files.text import PathLike
from gmwb.numerics.compute import Floats, Integers
from gmwb.valuation.projection import PARTS

MOVED: dict[Any, tuple[str, ...] | None] = {False: None, "delta": (), True: ("volatility", "rate")}
"""For each value of `greeks`, the parameters that are moved."""

MOST_YEARS = 1001
"""Room for the flows of today, and of each year of the longest contract."""

TRIED = 20
"""If so many rows with a value of the basis all fail, that value may be at fault."""


class Book:
    """An extract that has been read and checked against its basis, and is ready to be valued.

    Attributes:
        extract: The rows.
        rows: Their number.
        report: How the columns are used.
        inputs: Whatever the run names that may be a file: the extract, the basis, tables, curves.
        has_short_rates: Whether any row is under Vasicek, whose rho is no parallel rise.
    """

    def __init__(self, source: pd.DataFrame | PathLike, basis: Basis, in_chunks: bool) -> None:
        self._stresses = stresses_of(basis)
        self.extract = extract = Extract(
            of_frame(source, basis)
            if isinstance(source, pd.DataFrame)
            else of_file(source, basis, in_chunks)
        )
        layout = extract.layout
        if clash := [layout.labels[at] for at in layout.own if layout.labels[at] in RESULTS]:
            raise InputError(
                f"The column {clash[0]!r} would be overwritten by a result: rename it, or keep it "
                f"as your own with --column {clash[0]}= or columns={{{clash[0]!r}: None}}. A fee "
                "to price at goes in the column 'fee'."
            )
        self._unread = None if basis.name else UnreadColumns(extract)
        self.report = defaults.report(extract)
        sources = [x.value for name, x in basis.terms.all_settings() if name in SOURCES]
        changes = [change for stress in self._stresses for change in stress.changes.values()]
        sources += [change.amount for change in changes if change.name in SOURCES]
        self.rows = 0
        self._has_fees = self.has_short_rates = False
        self._marks_couples = any(
            len(choice.terms) == 1 or not all(given)
            for choice in basis.terms.all_choices()
            if any(given := ["second_table" in x.settings for x in choice.terms.values()])
        )
        for _, rows, skipped, *_ in extract.chunks:
            self.rows += len(rows)
            self._has_fees |= not rows.blank("fee").all()
            self.has_short_rates |= not rows.blank("long_rate").all()
            self._marks_couples |= bool(rows.blank("second_table")[skipped == ""].any())
            for name in layout.sources.keys() & SOURCES:
                sources += {
                    x if type(x) is str else id(x): x
                    for x in rows.column(name)
                    if type(x) is not float
                }.values()
        paths = [os.fspath(x) for x in sources if isinstance(x, str | os.PathLike)]
        self.inputs = [] if isinstance(source, pd.DataFrame) else [os.fspath(source)]
        self.inputs += [basis.name] * bool(basis.reader.folder)
        self.inputs += [name for path in paths for name in selection.files_named(path)]
        self._totalling: dict[str, Any] = {"counted": True} if "count" in extract.headings else {}
        self._dropped = layout.earlier
        if basis.name:
            self._check_values()
            groups = (layout.labels[layout.place(x)] for x in basis.parts["totals"].headings())
            self._totalling |= {
                "groups": list(dict.fromkeys(groups)),
                "stresses": [stress.name for stress in self._stresses],
                "record": record(basis, source, self.inputs, sources),
            }
        else:  # an index is read, but stays the index. The totals need a count as a column
            self._dropped += [at for at in extract.levels if layout.labels[at] != "count"]

    def _check_values(self) -> None:
        """Find the mistakes of a basis that only the rows can show, before any pricing."""
        refused: dict[tuple[str, str], InputError | None] = {}
        idle = {(x.name, key): change for x in self._stresses for key, change in x.changes.items()}
        for _, rows, skipped, _, settings in self.extract.chunks:
            for some, name, (_, entry) in settings:
                if refused.get(key := (name, entry.place), True) and len(some):
                    reasons = list(itertools.takewhile(bool, map(rows.refusal, some[:TRIED])))
                    blame = [why for why in reasons if re.match(rf"{name}(=|\[| at )", why)]
                    is_at_fault = blame and len(reasons) == len(some[:TRIED]) and "date" not in name
                    refused[key] = entry.error(blame[0]) if is_at_fault else None
            for key, (name, *_) in list(idle.items()):
                name = "age" if name == MORTALITY else name
                lacks = rows.absent(name) if name in ("age", "strategy") else rows.blank(name)
                if (~lacks | takes_default(rows, name))[skipped == ""].any():
                    del idle[key]
        if error := next(filter(None, refused.values()), None):
            raise error
        for (stress, _), (name, _, _, entry) in idle.items():
            raise entry.error(
                f"the stress {stress!r} changes {name}, which no row has: give "
                f"{'table' if name == MORTALITY else name} under `common`, `by` or `columns`, or "
                "leave the change out."
            )

    def report_lines(self) -> list[str]:
        return [f"{title}: {', '.join(names) or 'none'}" for title, names in self.report.items()]

    def valued(
        self,
        executor: Executor | None,
        kept: journal.Journal | None,
        progress: bool,
        greeks: bool | str = False,
        asked: Asked = NO_PARTS,
    ) -> Generator[pd.DataFrame, None, None]:
        """Each chunk in turn, with its results and its own totals."""
        moved = MOVED[bool(asked.tenors) or greeks]
        added = [*FEE_RESULTS, *PRICE_RESULTS]
        added += ["liability"] * self._has_fees if moved is None else list(GREEKS)[: 3 + len(moved)]
        added += ["liability"] * (bool(asked) and "liability" not in added) + asked.columns
        cases = (1 + len(self._stresses)) * self.rows
        bar = tqdm(total=cases, unit="case", disable=not progress, file=progress_stream())
        with bar, Workers() as workers:
            run = partial(outcomes, executor=executor, workers=workers)
            for chunk in self.extract.chunks:
                ledger = _Ledger(chunk, self._stresses, added, asked, bar)
                self._value(chunk, ledger, partial(ledger.settle, run=run, kept=kept), moved)
                yield self._results(chunk, ledger, moved)
                del chunk, ledger  # before the next is loaded
                worker.release()

    def _value(self, chunk: Chunk, ledger: "_Ledger", settle: Any, moved: Any) -> None:
        """Fill the ledger. Only the base has greeks, unless they cost nothing in a shared batch."""
        base, size = chunk.rows, len(chunk.rows)
        warnings = [
            *defaults.warnings(base, ledger.surrenders, self._marks_couples),
            *(self._unread.warnings(chunk) if self._unread else ()),
            *chunk.warnings,
        ]
        copies = [(base, warnings), *(stress.applied(base) for stress in ledger.stresses)]
        for copy, (_, own) in enumerate(copies):
            for some, message in own:
                ledger.warn(copy * size + np.flatnonzero(some), [message])
        stacked = 1 + sum(stress.keeps_products for stress in ledger.stresses)
        tables = {0: base.stacked([rows for rows, _ in copies[1:stacked]])}
        tables |= {copy * size: copies[copy][0] for copy in range(stacked, len(copies))}

        def cases(chosen: Any) -> Iterator[tuple[int, Case | str, list[str]]]:
            for first, rows in tables.items():
                for row in np.flatnonzero(chosen[first : first + len(rows)]).tolist():
                    yield first + row, *rows.case(row, moved if first + row < size else None)

        batches: list[Any] = [
            (first + some, batch, warnings)
            for first, rows in tables.items()
            for some, batch, warnings in rows.batches(None if first else moved)
            if not ledger.asked or batch.case.sharing.worth_lanes(batch.policies)
        ]
        worker.release()  # before the workers need it
        alone = ~ledger.done
        for some, *_ in batches:
            alone[some] = False
        settle(itertools.chain(batches, cases(alone)))
        settle(cases(~ledger.done))  # what a batch could not value

    def _results(self, chunk: Chunk, ledger: "_Ledger", moved: Any) -> pd.DataFrame:
        figures, messages = ledger.folded([stress.name for stress in self._stresses])
        kept = [at for at in range(chunk.shown.shape[1]) if at not in self._dropped]
        shown = chunk.shown.iloc[:, kept]
        if "liability" in figures and self._totalling:
            counts = chunk.rows.figures("count") if "count" in chunk.rows else 1
            figures[TOTAL] = counts * figures["liability"]
        if self.extract.layout.basis.skip:
            figures[SKIPPED] = chunk.skipped
        if moved is None and "liability" in figures and "liability" in shown.columns:
            figures[SECOND_LIABILITY] = figures.pop("liability")
        taken = {name: name + OWN for name in figures if name in shown.columns}
        results = shown.rename(columns=taken)
        for count, (name, column) in enumerate((figures | messages).items()):
            # A copy joins the columns into a few blocks. pandas warns when there are a hundred.
            results = results.copy() if count % 50 == 49 else results
            results[name] = column
        for key in ("totals", totals.BY_GROUP, totals.BASIS, totals.BY_YEAR):
            results.attrs.pop(key, None)  # an earlier sweep's
        results.attrs |= {"columns": self.report, totals.ADDED: list(figures)}
        if self._totalling:
            results.attrs[totals.BASIS] = self._totalling
        if sums := totals.of(results):
            results.attrs["totals"] = sums
        if groups := totals.by_group(results):
            results.attrs[totals.BY_GROUP] = groups
        if ledger.asked.flows:
            results.attrs[totals.BY_YEAR] = ledger.yearly(
                [stress.name for stress in self._stresses]
            )
        return results


class _Ledger:
    """The results so far for the copies of a chunk, one below the other: the base, and each stress.

    The stresses that can share the base's inductions come first.
    """

    def __init__(
        self, chunk: Chunk, stresses: list[Stress], names: list[str], asked: Asked, bar: Any
    ) -> None:
        self.asked = asked
        self.stresses = sorted(stresses, key=lambda stress: not stress.keeps_products)
        self.surrenders = any(stress.mass_lapse for stress in stresses)
        self._index = chunk.shown.index
        self._skipped = chunk.skipped != ""
        self._bar = bar
        self.done = np.tile(self._skipped, 1 + len(stresses))
        bar.update(self.done.sum())
        self._figures = {name: np.full(len(self.done), np.nan) for name in names}
        self._counts = np.nan_to_num(chunk.rows.figures("count", 1))
        self._yearly = np.zeros((1 + len(stresses), len(PARTS), MOST_YEARS))
        self._on_surrender = np.full(len(self.done) * self.surrenders, np.nan)
        self.warnings, self.errors = np.full((2, len(self.done)), "", object)

    def warn(self, rows: Any, messages: Iterable[str]) -> None:
        if text := " ".join(filter(None, messages)):
            join = cache(lambda old: f"{old} {text}".strip())  # so that many rows share one text
            self.warnings[rows] = np.frompyfunc(join, 1, 1)(self.warnings[rows])

    def settle(
        self,
        work: Iterable[tuple[Any, Case | Batch | str, list[str]]],
        run: Any,
        kept: journal.Journal | None,
    ) -> None:
        """`run` each case or batch, unless the journal has kept it or it is only an error."""

        def tasks() -> Iterator[Task]:
            for rows, case, warnings in work:
                if isinstance(case, str):
                    self._record(rows, warnings, {"error": case})
                    continue
                case = self._with_parts(rows, case) if self.asked else case
                if self.surrenders:
                    self._on_surrender[np.atleast_1d(rows)] = on_surrender(case)
                if kept and (earlier := kept.finished(key := journal.key(case))):
                    self._record(rows, warnings, earlier)
                else:
                    yield (rows, warnings, key if kept else ""), case

        with closing(run(tasks())) as finished:
            for (rows, warnings, key), result in finished:
                if kept and "error" not in result:
                    kept.add(key, result)
                self._record(rows, warnings, result)

    def _with_parts(self, rows: Any, task: Case | Batch) -> Case | Batch:
        """The task, asked for the parts too. A batch adds up the flows of each stress apart."""
        if isinstance(task, Case):
            return replace(task, asked=self.asked)
        case = replace(task.case, asked=self.asked)
        return replace(task, case=case, weights=self._weights(rows))

    def _weights(self, rows: Integers) -> Floats:
        """[copy, row]: each row's count, in its own copy."""
        copy, row = np.divmod(rows, len(self._index))
        return np.asarray((np.arange(len(self._yearly))[:, None] == copy) * self._counts[row])

    def _record(self, rows: Integers | int, warnings: list[str], result: Mapping[str, Any]) -> None:
        if isinstance(rows, int) and "error" in result:
            self.errors[rows] = result["error"]
        for name in self._figures.keys() & result.keys():
            self._figures[name][rows] = result[name]
        if YEARLY in result:
            yearly = np.array(result[YEARLY])
            if isinstance(rows, int):
                yearly = self._weights(np.array([rows]))[..., None] * yearly
            self._yearly[..., : yearly.shape[-1]] += yearly
        if not isinstance(rows, int):
            rows = rows[np.isfinite(self._figures["value"][rows])]
        self.warn(rows, [*warnings, result.get("warning", "")])
        self.done[rows] = True
        self._bar.update(np.size(rows))

    def _paid_today(self, copy: int) -> Floats:
        """[part, row]: the penalty and the guarantee payment, if a copy's rows surrender today."""
        size = len(self._index)
        cost = self._on_surrender[copy * size : (copy + 1) * size]
        cost = np.where(self.errors[copy * size : (copy + 1) * size] == "", cost, np.nan)
        return np.array([0 * cost, np.maximum(-cost, 0), np.maximum(cost, 0)])

    def yearly(self, order: list[str]) -> list[dict[str, Any]]:
        """The records of the flows by year, under the base and under each stress in `order`."""
        tables = {BASE: self._yearly[0]} | dict.fromkeys(order, self._yearly[0])
        for copy, stress in enumerate(self.stresses, 1):
            tables[stress.name] = table = (1 - stress.mass_lapse) * self._yearly[copy]
            if stress.mass_lapse:
                table[:, 0] = stress.mass_lapse * np.nansum(
                    self._paid_today(copy) * self._counts, axis=1
                )
        return totals.yearly_records(tables)

    def folded(self, order: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The base's figures, with a column for each stress in `order`, and the rows' messages."""
        size = len(self._index)
        figures = {name: x[:size] for name, x in self._figures.items()}
        warnings, errors = self.warnings[:size], self.errors[:size]
        failed = errors != ""
        copies = {x.name: (n, x.mass_lapse) for n, x in enumerate(self.stresses, 1)}
        for name in order:
            copy, share = copies[name]
            own = slice(copy * size, (copy + 1) * size)
            liability = self._figures["liability"][own] if "liability" in figures else np.nan
            if share:
                liability = (1 - share) * liability + share * self._on_surrender[own]
            figures[totals.stressed(name)] = np.where(failed, np.nan, liability)
            for part in self.asked.columns:
                amounts = (1 - share) * self._figures[part][own]
                if share and part in PRESENT_VALUES:
                    amounts += share * self._paid_today(copy)[PRESENT_VALUES.index(part)]
                figures[totals.stressed(name, part)] = np.where(failed, np.nan, amounts)
            add = np.frompyfunc(cache(partial(_with_news, name)), 2, 1)
            warnings = add(warnings, self.warnings[own])
            errors = np.where(failed, errors, add(errors, self.errors[own]))
        if self._index.name == "row":
            for row in np.flatnonzero(errors != ""):
                errors[row] = f"row {self._index[row]}: {errors[row]}"
        return figures, {"warning": np.where(self._skipped, "", warnings), "error": errors}


def _with_news(stress: str, old: str, new: str) -> str:
    """A row's message, with what only a stress has said of it."""
    return old if new in old else f"{old} Under the stress {stress!r}: {new}".strip()
