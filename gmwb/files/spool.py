"""A list that moves to a temporary file when it outgrows memory."""

import math
import os
import pickle
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from typing import IO, Any, TypeVar

from gmwb.errors import InputError

Part = TypeVar("Part")


class Spool(Sequence[Part]):
    """Parts of something long. They stay in memory until their sizes add up to more than `room`.

    The file has no name, so that not even a killed process leaves it behind.
    """

    def __init__(self, room: float = math.inf) -> None:
        self._room = room
        self._held: list[Part] = []
        self._file: IO[bytes] | None = None
        self._offsets: list[int] = []

    def append(self, part: Part, size: int = 1) -> None:
        self._held.append(part)
        self._room -= size
        if self._room < 0:
            try:
                self._spill()
            except OSError as error:
                raise InputError(
                    f"A temporary file cannot be written ({error.strerror}): make room, or set "
                    "TMPDIR to a folder that has some."
                ) from None

    def _spill(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lasts as we do)
            weakref.finalize(self, self._file.close)
        while self._held:
            self._offsets.append(self._file.seek(0, os.SEEK_END))
            data = memoryview(pickle.dumps(self._held.pop(0), pickle.HIGHEST_PROTOCOL))
            while data:  # a disk that fills takes only a part, and raises the next time
                data = data[self._file.write(data) :]

    def __len__(self) -> int:
        return len(self._held) + len(self._offsets)

    def __getitem__(self, at: Any) -> Any:
        if self._file is None:
            return self._held[at]
        self._file.seek(self._offsets[at])
        return pickle.load(self._file)

    def __iter__(self) -> Iterator[Part]:
        return map(self.__getitem__, range(len(self)))
