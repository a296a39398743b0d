"""Writing that never leaves half a file, and never turns users' text into a formula."""

import csv
import io
import os
import re
from collections.abc import Iterable
from pathlib import Path

from gmwb.errors import InputError
from gmwb.files.text import PathLike

_SIGNED_NUMBER = re.compile(r"[-+](\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)? ?%?")


def write_atomically(path: PathLike, text: str) -> None:
    """Replace the file with `text` in UTF-8, or else leave it as it was."""
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)} cannot be written ({error.strerror}): close it if it is open, or "
            "choose another path."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def csv_text(rows: Iterable[Iterable[str]]) -> str:
    """CSV in which a cell that a spreadsheet would run gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: str) -> str:
    runs = cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if runs and not _SIGNED_NUMBER.fullmatch(cell.strip()) else cell
