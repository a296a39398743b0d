"""Writing that never leaves half a file, and never turns users' text into a formula."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from gmwb.errors import InputError
from gmwb.files.text import PathLike, checked_path

_SIGNED_NUMBER = re.compile(r"[-+](\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)? ?%?")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def write_atomically(path: PathLike, text: str) -> None:
    """Replace the file with `text` in UTF-8, or else leave it as it was."""
    with replacing(path) as file:
        file.write(text.encode())


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole."""
    target = Path(checked_path("path", path)).expanduser().resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)} cannot be written ({error.strerror}): close it if it is open, make "
            "room, or choose another path."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def csv_text(rows: Iterable[Iterable[str]]) -> str:
    """CSV in which a cell that a spreadsheet would run gets a leading apostrophe."""
    return "".join((",".join(map(csv_field, row)) or '""') + "\n" for row in rows)


def csv_field(cell: str) -> str:
    # Before Python 3.13, `csv` leaves a lone carriage return unquoted, which splits the row.
    cell = _inert(cell)
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def _inert(cell: str) -> str:
    runs = cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if runs and not _SIGNED_NUMBER.fullmatch(cell.strip()) else cell
