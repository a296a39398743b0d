"""The commands that work on a file of policies.

`gmwb sweep` values every row of the file. `gmwb basis` drafts a basis for it, which is the YAML
file that says what its columns mean.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from gmwb.cli.options import given_arguments, tell
from gmwb.errors import InputError
from gmwb.files.sheet import WATCHER
from gmwb.files.writing import write_atomically

MOST_SHOWN = 10
"""The most different warnings, and the most different errors, that a sweep prints."""


def sweep_file(options: argparse.Namespace) -> int:
    """Run `gmwb sweep`, and return the exit status, which is 1 if any row failed.

    The file is valued chunk by chunk. With `--output`, finished rows are kept in a journal beside
    the output, so that a run that is killed can resume. The journal is removed once the output is
    written.
    """
    progress = not options.quiet and sys.stderr.isatty()
    output = options.output
    if output:
        output = output.expanduser()
        check_output(output, options.cases.expanduser())
        if options.basis:
            check_output(output, options.basis.expanduser(), "the basis")
    with _row_bar("reading", progress):
        # Only this command needs pandas, which is slow to load.
        from gmwb.books import journal, result_files, totals
        from gmwb.books.basis.basis import Basis
        from gmwb.books.basis_book import BasisBook
        from gmwb.books.book import Book
        from gmwb.books.case_files import read_chunks
        from gmwb.books.result_files import GatheredResults

        given = {
            "columns": _columns(options.column),
            "common": given_arguments(options),
            "dates": options.dates,
            "sheet": options.sheet,
            "encoding": options.encoding,
        }
        book = (
            BasisBook(options.cases, Basis.of(options.basis, **given), whole=False)
            if options.basis
            else Book(read_chunks(options.cases, **given))
        )
    greeks = options.greeks or (options.delta and "delta")
    with ExitStack() as stack:
        kept = None
        workbook = False
        if output:
            workbook = result_files.is_workbook(output, book.rows, book.frames())
            checkpoint = output.with_name(f"{output.name}.journal")
            kept = stack.enter_context(journal.opened(checkpoint))
        for line in book.report_lines():
            tell(line)
        results = GatheredResults(workbook)
        warnings = _Messages("warning")
        errors = _Messages("error")
        short_rates = False
        with closing(book.valued(None, kept, progress, greeks)) as chunks:
            for chunk in chunks:
                results.add(chunk)
                warnings.add(chunk)
                errors.add(chunk)
                short_rates |= "long_rate" in chunk and chunk["long_rate"].replace("", None).any()
                del chunk  # free its memory before the next chunk is valued
        if output:
            with _row_bar("writing", progress, book.rows):
                results.write(output)
        else:
            for part in results.csv:
                _print(part)
    if output:
        checkpoint.unlink(missing_ok=True)
    warnings.report(options.cases, book.rows)
    errors.report(options.cases, book.rows)
    for line in [*totals.lines(results.totals), *totals.group_lines(results.groups)]:
        tell(line)
    if greeks is True and short_rates:
        tell(
            "In the rows with a long_rate, which are under Vasicek, rho and the change with "
            "interest move today's short rate alone. For a parallel rise, stress long_rate too."
        )
    return int(errors.rows > 0)


@contextmanager
def _row_bar(doing: str, shown: bool, total: int | None = None) -> Iterator[None]:
    """Show a progress bar that counts the rows read or written within the `with` block."""
    from tqdm import tqdm

    with tqdm(desc=doing, total=total, unit=" rows", leave=False, disable=not shown) as bar:
        watching = WATCHER.set(bar.update)
        try:
            yield
        finally:
            WATCHER.reset(watching)


class _Messages:
    """Collects the first few different messages in the results' `warning` or `error` column."""

    def __init__(self, column: str) -> None:
        self._column = column
        self._first_rows: dict[str, int] = {}
        self._counts = Counter[str]()
        self.rows = 0

    def add(self, results: Any) -> None:
        """Count the messages in one chunk of the results."""
        column = results[self._column]
        for row, text in column[column != ""].items():
            self.rows += 1
            message = text.removeprefix(f"row {row}: ")
            if message in self._counts or len(self._counts) < MOST_SHOWN:
                self._first_rows.setdefault(message, row)
                self._counts[message] += 1

    def report(self, cases: Path, total: int) -> None:
        """Print each collected message once, with its first row and how many more rows have it."""
        for message, count in self._counts.items():
            more = f" and {count - 1:,} more" if count > 1 else ""
            tell(f"{self._column}: {cases}, row {self._first_rows[message]}{more}: {message}")
        if self.rows > self._counts.total():
            tell(f"{self.rows:,} of {total:,} rows have something in the {self._column} column")


def _print(data: bytes) -> None:
    """Write all of some bytes to standard output, or raise `OSError`."""
    written = 0
    while written < len(data):  # a pipe that closes takes only a part, and raises the next time
        written += sys.stdout.buffer.write(data[written:])
    sys.stdout.buffer.flush()


def _columns(pairs: Sequence[str]) -> dict[str, str | None]:
    """Turn the `--column ARGUMENT=HEADING` options into the `columns` mapping of `read_cases`."""
    columns: dict[str, str | None] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        name = name.strip().lower().replace("-", "_")
        if not equals or name in columns:
            raise InputError(f"--column {pair}: give each argument once, as in --column wealth=AV.")
        columns[name] = text.strip() or None
    return columns


def check_output(output: Path, cases: Path, what: str = "the cases") -> None:
    """Before any work is done, refuse an output that is no file's path or would replace an input.

    `cases` is the input's path, and `what` names that input in the message.
    """
    if not output.parent.is_dir() or (output.exists() and not output.is_file()):
        raise InputError(f"--output {output} is not a file in a folder that exists: choose one.")
    if output.exists() and cases.exists() and output.samefile(cases):
        raise InputError(f"--output {output} would overwrite {what}: choose another name.")


def draft_basis(options: argparse.Namespace) -> int:
    """Run `gmwb basis`, which writes a draft basis for an extract, and return the exit status."""
    from gmwb.books.basis.draft import draft  # it needs pandas, which is slow to load

    if options.output and options.output.expanduser().exists():
        raise InputError(f"--output {options.output} exists, and may be edited: choose a new name.")
    text = draft(options.cases, options.sheet, options.encoding)
    if options.output:
        write_atomically(options.output, text)
    else:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
    return 0
