"""The finished rows of a sweep, kept on disk so that a killed one can resume."""

import hashlib
import json
import os
import sys
import uuid
from array import array
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gmwb.books.cases.case import Batch, Case
from gmwb.errors import InputError, warn
from gmwb.files.text import PathLike, checked_path
from gmwb.holders.behaviour import Behaviour, DynamicLapse
from gmwb.holders.preferences import Preferences
from gmwb.valuation.sharing.groups import Policies

HEADER = b'{"gmwb checkpoint": 1}\n'


class Journal:
    """Lines of JSON: a digest of everything that a result depends on, and the result."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.failed = False
        # Only where each line starts is held, as the results may be too many for memory.
        hashes = array("q")
        starts = array("q")
        start = file.seek(len(HEADER))
        with _buffered(file) as reader:
            for line in reader:
                hashes.append(hash(line.partition(b",")[0]))
                starts.append(start)
                start += len(line)
        order = np.argsort(hashes, kind="stable")
        self._hashes = np.asarray(hashes)[order]
        self._starts = np.asarray(starts)[order]

    def finished(self, key: str) -> dict[str, Any] | None:
        """The result that an earlier sweep kept, if any."""
        wanted = hash(f'["{key}"'.encode())
        lines = slice(self._hashes.searchsorted(wanted), self._hashes.searchsorted(wanted, "right"))
        for start in self._starts[lines][::-1].tolist():
            self._file.seek(start)
            with suppress(ValueError, TypeError):  # torn by the kill
                found, result = json.loads(self._line())
                if found == key:
                    return dict(result)
        return None

    def _line(self) -> bytes:
        with _buffered(self._file) as reader:
            return reader.readline()

    def add(self, key: str, result: Mapping[str, Any]) -> None:
        """Start on a new line, whatever was left of the last."""
        try:
            self._file.write(f"\n{json.dumps([key, result])}".encode())
        except OSError as error:
            if not self.failed:
                warn(
                    f"The sweep goes on without its checkpoint, {self._file.name}: "
                    f"{error.strerror}."
                )
            self.failed = True


def _buffered(file: BinaryIO) -> BinaryIO:
    """Reads on from the file's position. On Windows our lock would refuse a second descriptor."""
    return open(file.fileno(), "rb", closefd=False)


@contextmanager
def opened(path: PathLike) -> Iterator[Journal]:
    """The journal at `path`, which is made if need be. Only one sweep at a time can have it.

    A journal that this sweep made is removed if it holds nothing, or if the disk filled.
    """
    name = f"checkpoint={os.fspath(checked_path('checkpoint', path))!r}"
    journal = None

    def tidy() -> None:
        if not content and (not journal or journal.failed or file.tell() <= len(HEADER)):
            file.close()
            Path(path).expanduser().unlink(missing_ok=True)

    with ExitStack() as stack:
        try:
            file = stack.enter_context(Path(path).expanduser().open("a+b", buffering=0))
            if not _locked(file):
                raise InputError(
                    f"{name} is in use by another sweep: wait for that, or choose another output."
                )
            file.seek(0)
            content = file.read(len(HEADER))
            if not HEADER.startswith(content):
                raise InputError(f"{name} is another file: choose a new name.")
            stack.callback(tidy)
            file.write(HEADER[len(content) :])
            journal = Journal(file)
        except OSError as error:
            raise InputError(
                f"{name} cannot be written ({error.strerror}): make room, or choose another."
            ) from None
        yield journal


def _locked(file: BinaryIO) -> bool:
    """Take the file for this process, until it closes the file or dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return True  # a file system without locks
    return os.fstat(file.fileno()).st_nlink > 0  # a sweep that has just ended deletes its journal


def key(case: Case | Batch) -> str:
    """Changes with any input, a life table's contents included, and with gmwb's own code."""
    return digest((code_digest(), _spelt_out(case)))[:32]


def digest(value: Any) -> str:
    """The SHA-256 of all that an object holds."""
    return hashlib.sha256(repr(_spelt_out(value)).encode()).hexdigest()


@cache
def code_digest() -> str:
    """The SHA-256 of gmwb's own source."""
    return hashlib.sha256(b"".join(_sources(resources.files("gmwb")))).hexdigest()


def _sources(folder: Traversable) -> Iterator[bytes]:
    """The package may be a folder on disk or one in a zip file."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _sources(entry)
        elif entry.name.endswith(".py"):
            yield entry.read_bytes()


def _spelt_out(value: Any) -> Any:
    """A form whose repr leaves nothing out."""
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return value.tolist()
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Policies):
        return list(map(_spelt_out, value))
    if isinstance(value, Behaviour) and type(value.dynamic_lapse) not in (DynamicLapse, type(None)):
        return uuid.uuid4()  # nothing shows all that a function depends on, so it is never reused
    if isinstance(value, Preferences) and value.keeps:
        return uuid.uuid4()
    if hasattr(value, "__dict__") and not callable(value):
        return type(value), {name: _spelt_out(part) for name, part in vars(value).items()}
    return value
