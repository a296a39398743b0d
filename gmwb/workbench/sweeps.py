"""Many cases at once."""

import itertools
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from gmwb import checks
from gmwb.cases import cells, headings
from gmwb.cases.arguments import ARGUMENTS, RESULTS
from gmwb.cases.case import FEE_RESULTS, PRICE_RESULTS, REFUSALS, Case, loaded
from gmwb.errors import InputError, collected_warnings, warn
from gmwb.files.text import PathLike
from gmwb.workbench import journal, omissions
from gmwb.workbench.execution import Task, outcomes
from gmwb.workbench.provenance import Provenance, doubt_about

FIGURES = (*FEE_RESULTS, *PRICE_RESULTS)


def sweep(
    cases: pd.DataFrame | Mapping[str, Any],
    *,
    columns: headings.Columns | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Value every case: its fair fee, or its price if it gives a `fee`.

    Args:
        cases: A DataFrame whose columns, or index, have the library's argument names; other
            columns pass through. Or a grid: a mapping from those names to a value or a list.
        columns: Your own headings, as for `read_cases`.
        executor: Any `concurrent.futures` executor. By default, a process on every core.
        checkpoint: A file that keeps each row as it finishes. A later sweep reuses the rows whose
            inputs are the same.
        progress: Whether to show a bar, and to say how a DataFrame's columns are used.

    Returns:
        The cases, with the columns `fee_bp`, `error_bp`, `standard_error_bp`, `value`,
        `standard_error`, `warning` and `error`. A row that failed has its message in `error`.
        `attrs["columns"]` lists those "used" and "passed through", and the "defaults".
    """
    progress = checks.flag("progress", progress)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor={executor!r} is no executor: give one, or leave it out.")
    book = Book(cases if isinstance(cases, pd.DataFrame) else _trusted(grid(cases)), columns)
    if progress and isinstance(cases, pd.DataFrame):
        print(*book.report_lines(), sep="\n", file=sys.stderr)
    with ExitStack() as stack:
        kept = None if checkpoint is None else stack.enter_context(journal.opened(checkpoint))
        return book.valued(executor, kept, progress)


def valued(cases: pd.DataFrame) -> pd.DataFrame:
    """A sweep of cases that a program has made, whose units need no judging."""
    return Book(_trusted(cases.copy()), None).valued(None, None, True)


def _trusted(frame: pd.DataFrame) -> pd.DataFrame:
    names = frozenset(frame.columns).intersection(ARGUMENTS)
    return Provenance(names, doubts={name: {} for name in names}).attached(frame)


def grid(values: Mapping[str, Any]) -> pd.DataFrame:
    """Every combination. The last name varies fastest, and a mapping is one curve."""
    if not isinstance(values, Mapping):
        raise InputError(
            f"cases={values!r} is neither a DataFrame nor a grid: for a file, use read_cases()."
        )
    listed = list | tuple | range | np.ndarray | pd.Series | pd.Index
    axes = {
        name: list(x) if isinstance(x, listed) and getattr(x, "shape", None) != () else [x]
        for name, x in values.items()
    }
    headings.check_names(map(str, axes))
    if empty := [name for name, axis in axes.items() if not axis]:
        raise InputError(f"{empty[0]}=[] leaves no cases: give it at least one value.")
    rows = (dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values()))
    return pd.DataFrame(rows)


class Book:
    """Cases with their arguments under our names, and with what is doubtful about each row."""

    def __init__(self, cases: pd.DataFrame, columns: headings.Columns | None) -> None:
        known = Provenance.of(cases)
        if set(RESULTS) <= set(cases.columns):  # an earlier run's results
            cases = cases.drop(columns=list(RESULTS))
        own = headings.checked_columns(columns)
        unread = {k: x for k, x in own.items() if not (k in known.settled and x not in cases)}
        columns = {k: k if k in cases.columns else None for k in known.settled} | unread
        frame, levels = _with_index(cases)
        given = list(frame.columns)
        found = _columns(frame, columns)
        names = [
            old if new.name == str(old) else new.name for old, new in zip(given, found, strict=True)
        ]
        sources = {new: str(old) for new, old in zip(names, given, strict=True) if new != old}
        self._provenance = Provenance(frozenset(columns), known.headings | sources, known.doubts)
        self._shown = frame.set_axis(names, axis=1).iloc[:, : frame.shape[1] - levels]
        own_names = (
            omissions.Own(x.name) if x.name in ARGUMENTS and not x.ours else name
            for name, x in zip(names, found, strict=True)
        )
        frame = frame.set_axis(list(own_names), axis=1)
        if "age" not in frame.columns and "table" in frame.columns:
            numbered = frame["table"].dropna().astype(str).str.fullmatch(r"\d{0,2}").all()
            if numbered:  # these are tables of results, and the column is the user's own
                frame = frame.rename(columns={"table": "table number"})
        self.frame = frame
        self.report = omissions.report(frame, self._provenance)

    def report_lines(self) -> list[str]:
        """How the columns are used."""
        return [f"{title}: {', '.join(names) or 'none'}" for title, names in self.report.items()]

    def valued(
        self, executor: Executor | None, kept: journal.Journal | None, progress: bool
    ) -> pd.DataFrame:
        """The cases with their results."""
        frame = self.frame
        figures, errors = np.full((len(frame), len(FIGURES)), np.nan), [""] * len(frame)
        warnings = np.full(len(frame), "", object)
        for rows, message in omissions.warnings(frame, self._provenance):
            warnings[rows] += f" {message}"

        def record(row: int, result: Mapping[str, Any]) -> None:
            figures[row] = [result.get(name) for name in FIGURES]
            warnings[row] = f"{warnings[row]} {result.get('warning', '')}".strip()
            if "error" in result:
                place = f"row {frame.index[row]}: " if frame.index.name == "row" else ""
                errors[row] = place + result["error"]
            bar.update()

        def tasks() -> Iterator[Task]:
            for row, (case, doubts) in enumerate(self._cases()):
                warnings[row] = " ".join([warnings[row], *doubts])
                if isinstance(case, str):
                    record(row, {"error": case})
                elif kept and (key := journal.key(case)) in kept.finished:
                    record(row, kept.finished[key])
                else:
                    yield (row, key if kept else ""), case

        with (
            tqdm(total=len(frame), unit="case", disable=not progress) as bar,
            closing(outcomes(tasks(), executor)) as finished,
        ):
            for (row, key), result in finished:
                if kept and "error" not in result:
                    kept.add(key, result)
                record(row, result)
        results = self._shown.assign(
            **dict(zip(FIGURES, figures.T, strict=True)), warning=list(warnings), error=errors
        )
        results.attrs["columns"] = self.report
        return results

    def _cases(self) -> Iterator[tuple[Case | str, list[str]]]:
        """Each row's case, or why it has none, and its warnings."""
        tables, columns, doubts = _Sources(), {}, dict(self._provenance.doubts)
        for name in filter(ARGUMENTS.__contains__, self.frame.columns):
            given = zip(self.frame[name].tolist(), self.frame[name].isna(), strict=True)
            columns[name] = [None if missing else x for x, missing in given]
            if name not in doubts:
                columns[name], doubts[name] = cells.read_column(name, columns[name])
        doubts = {name: found for name, found in doubts.items() if found and name in columns}
        for values in zip(*columns.values(), strict=True):
            row = dict(zip(columns, values, strict=True))
            with collected_warnings() as warnings:
                try:
                    case: Case | str = Case.of(row, tables)
                except REFUSALS as error:
                    case = str(error)
            about = (doubt_about(row[name], found) for name, found in doubts.items())
            yield case, [*filter(None, about), *warnings]


class _Sources:
    """Reads each life table and curve once, and repeats its warnings or its error for every row."""

    def __init__(self) -> None:
        self._found: dict[Any, tuple[Any, list[str]]] = {}

    def __call__(self, name: str, source: Any) -> Any:
        key = name, source if isinstance(source, str) else id(source)
        if key not in self._found:
            with collected_warnings() as warnings:
                try:
                    self._found[key] = loaded(name, source), warnings
                except InputError as error:
                    self._found[key] = error, warnings
        found, warnings = self._found[key]
        for warning in warnings:
            warn(warning)
        if isinstance(found, InputError):
            raise InputError(str(found))
        return found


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


def _columns(frame: pd.DataFrame, columns: headings.Columns) -> list[headings.Column]:
    """What each of a DataFrame's columns is."""
    found = headings.resolved(list(map(str, frame.columns)), columns, lambda at: frame.iloc[:, at])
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
