"""Keeps the valuations that run at once, on any threads, within one limit of memory."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from gmwb import checks

_freed = threading.Condition()
_held: dict[object, float] = {}


@contextmanager
def reserved(size: float) -> Iterator[None]:
    """Wait until `size` bytes fit beside what other threads hold, or until they hold nothing."""
    mine = object()
    try:
        with _freed:
            _freed.wait_for(lambda: not _held or sum(_held.values()) + size <= checks.MEMORY_LIMIT)
            _held[mine] = size
        yield
    finally:
        with _freed:
            _held.pop(mine, None)
            _freed.notify_all()
