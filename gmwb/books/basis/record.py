"""What a reviewer needs to repeat a run: the basis, the versions and the inputs' checksums."""

import hashlib
import os
import platform
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from gmwb import __version__
from gmwb.books import journal
from gmwb.books.basis.basis import Basis
from gmwb.books.cases.arguments import SOURCES
from gmwb.files import selection
from gmwb.files.text import PathLike

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "openpyxl", "pymort")


def record(
    basis: Basis, extract: PathLike | pd.DataFrame, sources: Iterable[Any]
) -> list[list[str]]:
    """The rows of a sheet. `sources` are the life tables and curves that the rows name."""
    rows = [["version", "gmwb", __version__], ["version", "Python", platform.python_version()]]
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            rows.append(["version", library, metadata.version(library)])
    rows.append(["SHA-256", "gmwb's code", journal.code_digest()])
    if isinstance(extract, pd.DataFrame):
        text = extract.to_csv(lineterminator="\n").encode(errors="backslashreplace")
        rows.append(["SHA-256", "the DataFrame, as CSV", hashlib.sha256(text).hexdigest()])
    stressed = (
        change.amount
        for stress in basis.stresses
        for name, change in stress.changes.items()
        if name in SOURCES
    )
    paths = [os.fspath(x) for x in (extract, basis.path) if isinstance(x, str | os.PathLike)]
    sources = [*sources, *stressed]
    for path in dict.fromkeys([*paths, *_names(sources)]):
        if os.path.isfile(os.path.expanduser(path)):  # noqa: PTH111, PTH113 (they never raise)
            with Path(path).expanduser().open("rb") as file:
                rows.append(["SHA-256", path, hashlib.file_digest(file, "sha256").hexdigest()])
        elif path.lower().startswith("soa"):
            rows.append(["published table", path, "as in that version of pymort"])
    objects = {id(x): x for x in sources if not isinstance(x, str | float | int | None)}
    rows += [["SHA-256", type(x).__name__, journal.digest(x)] for x in objects.values()]
    rows += [["beside the basis", key, str(value)] for key, value in basis.beside.items()]
    lines = enumerate(basis.text.splitlines(), 1)
    return rows + [["basis", f"line {number}", line] for number, line in lines]


def sources_of(cases: pd.DataFrame) -> list[Any]:
    """The different life tables and curves of some cases."""
    columns = (cases[name] for name in SOURCES if name in cases.columns)
    cells = (x for column in columns if column.dtype.kind == "O" for x in column.tolist())
    return list({x if isinstance(x, str) else id(x): x for x in cells}.values())


def _names(sources: Iterable[Any]) -> Iterator[str]:
    """Whatever in them may be a file's name."""
    for source in sources:
        if isinstance(source, str | os.PathLike):
            name, options = selection.source_options(os.fspath(source))
            yield from (name, *options.values())
            if not name.lower().startswith("soa"):
                yield os.fspath(source)
