"""The finished rows of a sweep, kept on disk so that a killed one can resume."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gmwb.cases.case import Case
from gmwb.errors import InputError
from gmwb.files.text import PathLike

HEADER = b'{"gmwb checkpoint": 1}\n'


class Journal:
    """Lines of JSON: a digest of everything that a result depends on, and the result."""

    def __init__(self, file: BinaryIO, lines: list[bytes]) -> None:
        self._file = file
        self.finished: dict[str, dict[str, Any]] = {}
        for line in lines:
            try:
                key, result = json.loads(line)
            except ValueError:
                continue  # torn by the kill
            self.finished[key] = result

    def add(self, key: str, result: Mapping[str, Any]) -> None:
        """Start on a new line, whatever was left of the last."""
        self._file.write(f"\n{json.dumps([key, result])}".encode())


@contextmanager
def opened(path: PathLike) -> Iterator[Journal]:
    """The journal at `path`, which is made if need be."""
    try:
        file = Path(path).open("a+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise InputError(
            f"checkpoint={os.fspath(path)!r} cannot be written ({error.strerror}): choose another."
        ) from None
    with file:
        file.seek(0)
        content = file.read()
        if not content:
            file.write(HEADER)
        elif not content.startswith(HEADER):
            raise InputError(f"checkpoint={os.fspath(path)!r} is another file: choose a new name.")
        yield Journal(file, content.splitlines()[1:])


def key(case: Case) -> str:
    """Changes with any input, a life table's contents included, and with gmwb's own code."""
    return hashlib.sha256(repr((_code(), _spelt_out(case))).encode()).hexdigest()[:32]


@cache
def _code() -> str:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _spelt_out(value: Any) -> Any:
    """A form whose repr leaves nothing out."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if hasattr(value, "__dict__") and not callable(value):
        return type(value), {name: _spelt_out(part) for name, part in vars(value).items()}
    return value
