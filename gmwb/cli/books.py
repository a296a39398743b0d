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

from tqdm import tqdm

from gmwb.books import journal, result_files, totals
from gmwb.books.basis import Basis
from gmwb.books.book import Book
from gmwb.books.cases.parts import Asked
from gmwb.books.guesses.draft import draft
from gmwb.cli.options import check_output, given_arguments, tell
from gmwb.errors import InputError
from gmwb.files.sheet import WATCHER
from gmwb.files.writing import write_atomically
from gmwb.valuation.tenors import checked_tenors

MOST_SHOWN = 10
"""The most different warnings, and the most different errors, that a sweep prints."""


def sweep_file(options: argparse.Namespace) -> int:
    """Run `gmwb sweep`, and return the exit status, which is 1 if any row failed.

    The file is valued chunk by chunk. With `--output`, finished rows are kept in a journal beside
    the output, so that a run that is killed can resume. The journal is removed once the output is
    written. If no row could be valued, an existing output stays as it is.
    """
    asked = Asked(options.flows, _tenors(options.tenors))
    progress = not options.quiet and sys.stderr.isatty()
    output = options.output and options.output.expanduser()
    if output:
        check_output(output, [options.cases, options.basis])
    with _row_bar("reading", progress):
        reading = {name: getattr(options, name) for name in ("dates", "sheet", "encoding")}
        basis = Basis.of(
            options.basis, _columns(options.column), given_arguments(options), **reading
        )
        book = Book(options.cases, basis, in_chunks=True)
    with ExitStack() as stack:
        kept = None
        workbook = False
        if output:
            check_output(output, book.inputs)
            shown = (chunk.shown for chunk in book.extract.chunks)
            workbook = result_files.is_workbook(output, book.rows, shown)
            checkpoint = output.with_name(f"{output.name}.journal")
            kept = stack.enter_context(journal.opened(checkpoint))
        for line in book.report_lines():
            tell(line)
        results = result_files.GatheredResults(workbook)
        warnings = _Messages("warning")
        errors = _Messages("error")
        greeks = options.greeks or (options.delta and "delta")
        with closing(book.valued(None, kept, progress, greeks, asked)) as chunks:
            for chunk in chunks:
                results.add(chunk)
                warnings.add(chunk)
                errors.add(chunk)
                del chunk  # free its memory before the next chunk is valued
        stays = output and output.exists() and not results.any_valued
        if not output:
            for part in results.csv:
                _print(part)
        elif not stays:
            with _row_bar("writing", progress, book.rows):
                results.write(output)
    if output and not stays:
        checkpoint.unlink(missing_ok=True)
    warnings.report(options.cases, book.rows)
    errors.report(options.cases, book.rows)
    if results.any_valued:
        for line in totals.lines(results.totals, results.groups, book.has_short_rates):
            tell(line)
    else:
        tell(f"no row was valued{f', so {output} was left as it was' * bool(stays)}")
    return int(errors.rows > 0 or not results.any_valued)


@contextmanager
def _row_bar(doing: str, shown: bool, total: int | None = None) -> Iterator[None]:
    """Show a progress bar that counts the rows read or written within the `with` block."""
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


def _tenors(text: str | None) -> tuple[float, ...]:
    """The years in the option `--tenors 1,5,10`."""
    if text is None:
        return ()
    try:
        years = [float(x.strip().lower().removesuffix("y")) for x in text.split(",")]
    except ValueError:
        raise InputError(
            f"--tenors {text}: give years from today with commas between, as in --tenors 0.5,5,10."
        ) from None
    return checked_tenors(years)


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


def draft_basis(options: argparse.Namespace) -> int:
    """Run `gmwb basis`, which writes a draft basis for an extract, and return the exit status."""
    if options.output and options.output.expanduser().exists():
        raise InputError(f"--output {options.output} exists, and may be edited: choose a new name.")
    text = draft(options.cases, options.sheet, options.encoding)
    if options.output:
        write_atomically(options.output, text)
    else:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
    return 0
