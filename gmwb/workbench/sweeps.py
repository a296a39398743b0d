"""Many cases at once."""

import itertools
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from gmwb.cases import arguments
from gmwb.cases.arguments import ARGUMENTS
from gmwb.cases.case import FEE_RESULTS, PRICE_RESULTS, REFUSALS, Case, life_table
from gmwb.contract import Contract
from gmwb.errors import InputError
from gmwb.files.sheet import heading
from gmwb.files.text import PathLike
from gmwb.workbench import journal
from gmwb.workbench.execution import Task, outcomes

FIGURES = (*FEE_RESULTS, *PRICE_RESULTS)
RESULTS = (*FIGURES, "warning", "error")

TERMS = ("withdrawals_per_year", "penalty")
"""Arguments whose default is a choice, and no mere absence."""


def sweep(
    cases: pd.DataFrame | Mapping[str, Any],
    *,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Value every case: its fair fee, or its price if it gives a `fee`.

    Args:
        cases: A DataFrame whose columns are the library's argument names; other columns pass
            through. Or a grid: a mapping from those names to a value or a list of values.
        executor: Any `concurrent.futures` executor. By default, a process on every core.
        checkpoint: A file that keeps each row as it finishes. A later sweep reuses the rows whose
            inputs are the same.
        progress: Whether to show a bar.

    Returns:
        The cases, with the columns `fee_bp`, `error_bp`, `standard_error_bp`, `value`,
        `standard_error`, `warning` and `error`. A row that failed has its message in `error`.
    """
    frame = _checked(cases if isinstance(cases, pd.DataFrame) else grid(cases))
    figures = np.full((len(frame), len(FIGURES)), np.nan)
    warnings, errors = _defaults(frame), [""] * len(frame)

    with ExitStack() as stack:
        book = stack.enter_context(journal.opened(checkpoint)) if checkpoint else None
        bar = stack.enter_context(tqdm(total=len(frame), unit="case", disable=not progress))

        def record(row: int, result: Mapping[str, Any]) -> None:
            figures[row] = [result.get(name) for name in FIGURES]
            warnings[row] = f"{warnings[row]} {result.get('warning', '')}".strip()
            if "error" in result:
                place = f"row {frame.index[row]}: " if frame.index.name == "row" else ""
                errors[row] = place + result["error"]
            bar.update()

        def tasks() -> Iterator[Task]:
            for row, case in enumerate(_built(frame)):
                if isinstance(case, str):
                    record(row, {"error": case})
                elif book and (key := journal.key(case)) in book.finished:
                    record(row, book.finished[key])
                else:
                    yield (row, key if book else ""), case

        for (row, key), result in stack.enter_context(closing(outcomes(tasks(), executor))):
            if book and "error" not in result:
                book.add(key, result)
            record(row, result)

    return frame.assign(
        **dict(zip(FIGURES, figures.T, strict=True)), warning=warnings, error=errors
    )


def grid(values: Mapping[str, Any]) -> pd.DataFrame:
    """Every combination. The last name varies fastest, and a mapping is one curve."""
    if not isinstance(values, Mapping):
        raise InputError(
            f"cases={values!r} is neither a DataFrame nor a grid: for a file, use read_cases()."
        )
    listed = list | tuple | range | np.ndarray | pd.Series | pd.Index
    axes = {name: list(x) if isinstance(x, listed) else [x] for name, x in values.items()}
    arguments.check_names(map(str, axes), others=False)
    if empty := [name for name, axis in axes.items() if not axis]:
        raise InputError(f"{empty[0]}=[] leaves no cases: give it at least one value.")
    return pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))


def _checked(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its arguments under their own names, and without an earlier run's results."""
    if set(RESULTS) <= set(frame.columns):
        frame = frame.drop(columns=list(RESULTS))
    names = []
    for column in frame.columns:
        name, unit = heading(str(column))
        if column in RESULTS:
            raise InputError(
                f"The column {column!r} would be overwritten by a result: rename it. A fee to "
                "price at goes in the column 'fee'."
            )
        if unit and name in ARGUMENTS:
            raise InputError(f"The column {column!r} has a unit: make it {name!r}, in decimals.")
        names.append(name)
    arguments.check_names(names, others=True)
    pairs = zip(names, frame.columns, strict=True)
    return frame.set_axis([name if name in ARGUMENTS else own for name, own in pairs], axis=1)


def _defaults(frame: pd.DataFrame) -> list[str]:
    """For each row, a warning about the defaults that its author may not expect."""
    unread = ""
    for column in frame.columns:
        if name := arguments.overlooked(heading(str(column)).name, frame.columns):
            unread += f" The column {column!r} is not read: name it {name!r} if it means that."
    warnings = [unread] * len(frame)
    for name in TERMS:
        if name in frame.columns:
            for row in np.flatnonzero(frame[name].isna() | frame[name].eq("")):
                warnings[row] += f" {name} is blank, so {getattr(Contract, name)} was used."
    return warnings


def _built(frame: pd.DataFrame) -> Iterator[Case | str]:
    """Each row's case, or why it has none."""
    tables, names = cache(life_table), [name for name in frame.columns if name in ARGUMENTS]
    if "age" not in names and "table" in names:
        numbered = frame["table"].dropna().astype(str).str.fullmatch(r"\d{0,2}").all()
        if numbered:  # these are tables of results, and the column is the user's own
            names.remove("table")
    for cells in frame[names].itertuples(index=False, name=None):
        given = (None if pd.api.types.is_scalar(x) and pd.isna(x) else x for x in cells)
        try:
            yield Case.of(dict(zip(names, given, strict=True)), tables)
        except REFUSALS as error:
            yield str(error)
