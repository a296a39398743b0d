"""`gmwb sweep`, which values every row of a file."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gmwb.cli.messages import tell
from gmwb.cli.options import given_arguments
from gmwb.errors import InputError
from gmwb.files.sheet import WATCHER

MOST_SHOWN = 10


def sweep_file(options: argparse.Namespace) -> int:
    """Write the results, and return the exit status."""
    progress = not options.quiet and sys.stderr.isatty()
    output = options.output
    if output:
        output = output.expanduser()
        _check_output(output, options.cases.expanduser())
    with _row_bar("reading", progress):
        # Only this command needs pandas, which is slow to load.
        from gmwb.books import journal, result_files, totals
        from gmwb.books.book import Book
        from gmwb.books.case_files import read_cases

        book = Book(
            read_cases(
                options.cases,
                columns=_columns(options.column),
                common=given_arguments(options),
                dates=options.dates,
                sheet=options.sheet,
                encoding=options.encoding,
            )
        )
    greeks = options.greeks or (options.delta and "delta")
    with ExitStack() as stack:
        kept = None
        if output:
            result_files.is_workbook(output, book.frame)
            checkpoint = output.with_name(f"{output.name}.journal")
            kept = stack.enter_context(journal.opened(checkpoint))
        for line in book.report_lines():
            tell(line)
        results = book.valued(None, kept, progress, greeks)
        if output:
            with _row_bar("writing", progress, len(results)):
                result_files.write_results(results, output)
        else:
            for part in result_files.csv_parts(results):
                _print(part.encode())
    if output:
        checkpoint.unlink(missing_ok=True)
    _report(results, options.cases)
    for line in totals.lines(results.attrs.get("totals", {})):
        tell(line)
    return int((results["error"] != "").any())


@contextmanager
def _row_bar(doing: str, shown: bool, total: int | None = None) -> Iterator[None]:
    """Counts the rows of a file as they are read or written."""
    from tqdm import tqdm

    with tqdm(desc=doing, total=total, unit=" rows", leave=False, disable=not shown) as bar:
        watching = WATCHER.set(bar.update)
        try:
            yield
        finally:
            WATCHER.reset(watching)


def _report(results: Any, cases: Path) -> None:
    """The first few different warnings and errors."""
    for column in ("warning", "error"):
        rows: dict[str, list[int]] = {}
        for row, message in results[column][results[column] != ""].items():
            rows.setdefault(message.removeprefix(f"row {row}: "), []).append(row)
        for message, (first, *others) in list(rows.items())[:MOST_SHOWN]:
            more = f" and {len(others):,} more" if others else ""
            tell(f"{column}: {cases}, row {first}{more}: {message}")
        if len(rows) > MOST_SHOWN:
            count = sum(map(len, rows.values()))
            tell(f"{count:,} of {len(results):,} rows have something in the {column} column")


def _print(data: bytes) -> None:
    written = 0
    while written < len(data):  # a pipe that closes takes only a part, and raises the next time
        written += sys.stdout.buffer.write(data[written:])
    sys.stdout.buffer.flush()


def _columns(pairs: Sequence[str]) -> dict[str, str | None]:
    columns: dict[str, str | None] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        name = name.strip().lower().replace("-", "_")
        if not equals or name in columns:
            raise InputError(f"--column {pair}: give each argument once, as in --column wealth=AV.")
        columns[name] = text.strip() or None
    return columns


def _check_output(output: Path, cases: Path) -> None:
    """Refuse before the work, not after it."""
    if not output.parent.is_dir() or (output.exists() and not output.is_file()):
        raise InputError(f"--output {output} is not a file in a folder that exists: choose one.")
    if output.exists() and cases.exists() and output.samefile(cases):
        raise InputError(f"--output {output} would overwrite the cases: choose another name.")
