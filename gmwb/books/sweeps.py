"""`sweep` and `read_cases`: many cases at once, from a grid, a DataFrame or a file."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from typing import Any, Literal

import numpy as np
import pandas as pd

from gmwb import checks
from gmwb.books import journal, totals
from gmwb.books.basis import Basis
from gmwb.books.book import Book
from gmwb.books.cases import headings
from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.books.cases.parts import Asked
from gmwb.books.extract import Extract
from gmwb.books.source import PROVENANCE, of_file
from gmwb.errors import InputError, progress_stream
from gmwb.files.text import PathLike, checked_path
from gmwb.valuation.tenors import checked_tenors


def sweep(
    cases: pd.DataFrame | Mapping[str, Any] | PathLike,
    *,
    basis: PathLike | Mapping[str, Any] | None = None,
    columns: headings.Columns | None = None,
    common: Mapping[str, Any] | None = None,
    dates: Literal["day first", "month first"] | None = None,
    greeks: bool | Literal["delta"] = False,
    flows: bool = False,
    tenors: Sequence[float] | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Value many cases at once. Each gets its fair fee, or its price if it gives a `fee`.

    A case is a row whose columns have gmwb's argument names, such as `withdrawal_rate`, `rate` and
    `volatility`. docs/cases.md lists them. A row that fails does not stop the others.

    Args:
        cases: A DataFrame with a row for each case. Its index is read like its columns, and columns
            that are not arguments pass through to the result. Or a grid: a mapping from argument
            names to a value or a list of values, which stands for every combination. With a
            `basis`, it may also be the path of a file of policies.
        basis: The path of a YAML file, or a dict, that says what each column means. It also gives
            the assumptions, the groups to total by and the stresses. See docs/book.md.
        columns: A mapping from argument names to your own headings, as for `read_cases`.
        common: Arguments that every row has, such as `{"rate": curve}`.
        dates: How to read a date such as "01/03/2019": "day first" or "month first".
        greeks: If True, add `liability_delta`, `liability_gamma`, `liability_vega` and
            `liability_rho`. Vega and rho are for a rise of 1.00, which is 100 points. "delta" adds
            only the first two, which cost no more time than the price.
        flows: If True, add the present values `pv_fees`, `pv_penalties` and
            `pv_guarantee_payments`, and put the book's expected flows in `attrs["flows by year"]`.
        tenors: Rising years from today, as for `greeks`. They add all that `greeks=True` does, and
            columns such as `liability_rho_5y` and `liability_vega_5y`.
        executor: Any `concurrent.futures` executor. By default a process is started on every core,
            unless the work is short.
        checkpoint: The path of a file that keeps each row as it finishes. A later sweep with that
            file reuses the rows whose inputs are the same.
        progress: Whether to show a progress bar, and to print how the columns are used and any
            totals. All of that goes to standard error, or in a notebook to standard output.

    Returns:
        A DataFrame of the cases, with these columns added:

        - `fee_bp`, `error_bp`, `standard_error_bp`: for a row without a `fee`, the fair fee and its
          errors, in basis points a year.
        - `value`, `standard_error`: for a row with a `fee`, its price in the premium's currency.
        - `liability`: the value less the wealth. It is there only if some row gives a `fee`.
        - `warning`, `error`: any warning, and the message of a row that failed.
        - With a basis, `total_liability`, and `liability (name)` for each stress. If the basis
          has `skip`, the column `skipped` says why a row was not valued.

        `attrs["columns"]` lists the columns "used" and "passed through", and the "defaults" that
        were applied. If any row gives a `fee`, `attrs["totals"]` has the sums, and a basis adds
        `attrs["totals by group"]`.

    >>> from gmwb.workbench import sweep
    >>> grid = {"withdrawal_rate": [0.05, 0.10], "rate": 0.05, "volatility": 0.20}
    >>> results = sweep(grid, common={"strategy": "static"}, progress=False)
    >>> results["fee_bp"].round().tolist()
    [28.0, 96.0]
    """
    progress = checks.flag("progress", progress)
    asked = (
        checks.choice("greeks", greeks, ["delta"])
        if isinstance(greeks, str)
        else checks.flag("greeks", greeks)
    )
    parts = Asked(checks.flag("flows", flows), () if tenors is None else checked_tenors(tenors))
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor={executor!r} is no executor: give one, or leave it out.")
    if isinstance(cases, Mapping) and basis is not None:
        source: Any = trusted(combinations(cases))
    elif isinstance(cases, pd.DataFrame):
        source = cases
    else:
        source = (
            trusted(grid(cases, common or ())) if basis is None else checked_path("cases", cases)
        )
    book = Book(source, Basis.of(basis, columns, common, dates=dates), in_chunks=False)
    if progress and not isinstance(cases, Mapping):
        print(*book.report_lines(), sep="\n", file=progress_stream())
    with ExitStack() as stack:
        kept = None if checkpoint is None else stack.enter_context(journal.opened(checkpoint))
        (results,) = book.valued(executor, kept, progress, asked, parts)
    if progress and "totals" in results.attrs:
        groups = results.attrs.get(totals.BY_GROUP, [])
        lines = totals.lines(results.attrs["totals"], groups, book.has_short_rates)
        print(*lines, sep="\n", file=progress_stream())
    return results


def read_cases(
    path: PathLike,
    *,
    columns: headings.Columns | None = None,
    common: Mapping[str, Any] | None = None,
    dates: Literal["day first", "month first"] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read the cases in a text or .xlsx file, for `sweep`.

    The file has a row for each case, and its headings are gmwb's argument names unless `columns`
    says otherwise. Cells may carry units, such as "5%" or "136bp". Rows of totals and footnotes are
    skipped, with a warning. A life table's path is looked for beside the case file first.
    docs/cases.md has the columns and the rules in full.

    Args:
        path: The file, which is CSV or other delimited text, or an .xlsx workbook.
        columns: A mapping from argument names to your own headings, such as `{"wealth": "AV"}`.
            None in place of a heading says that no column holds that argument, even one that has
            the argument's name.
        common: Arguments that every row has, such as `{"rate": curve}`. Each becomes a column.
        dates: How to read a date such as "01/03/2019": "day first" or "month first".
        sheet: The name of the sheet to read, in a workbook that has several.
        encoding: The encoding of a text file that is not in UTF-8, such as "cp1251".

    Returns:
        A DataFrame with a row for each case, indexed by its row number in the file. Columns that
        are not arguments stay as text. So does a cell that cannot be read, and `sweep` then reports
        an error for its row.

    Raises:
        InputError: If the file cannot be read, or its headings are wrong.
    """
    basis = Basis.of(None, columns, common, dates=dates, sheet=sheet, encoding=encoding)
    (chunk,) = Extract(of_file(path, basis, in_chunks=False)).chunks
    return chunk.shown


def trusted(frame: pd.DataFrame) -> pd.DataFrame:
    """Cases that a program has made, whose numbers need no judging of their units."""
    names = [name for name in frame.columns if name in ARGUMENTS]
    frame.attrs[PROVENANCE] = {"settled": names, "doubts": {name: [] for name in names}}
    return frame


def grid(values: Any, others: Iterable[str] = ()) -> pd.DataFrame:
    """Every combination. The last name varies fastest, and a mapping is one curve."""
    if not isinstance(values, Mapping):
        raise InputError(
            f"cases={values!r} is neither a DataFrame nor a grid: for a file, use read_cases()."
        )
    headings.check_names([*map(str, values), *others])
    return combinations(values)


def combinations(values: Mapping[str, Any]) -> pd.DataFrame:
    """A grid whose names are not checked."""
    listed = list | tuple | range | np.ndarray | pd.Series | pd.Index
    axes = {
        name: list(x) if isinstance(x, listed) and getattr(x, "shape", None) != () else [x]
        for name, x in values.items()
    }
    if empty := [name for name, axis in axes.items() if not axis]:
        raise InputError(f"{empty[0]}=[] leaves no cases: give it at least one value.")
    rows = (dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values()))
    return pd.DataFrame(rows)
