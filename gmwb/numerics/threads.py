"""Keeps the valuations that run at once, on any threads, within one limit of memory.

Threads that follow one another down a list of dates, with no trip to Python between dates.

Each works on a date only when the thread before it has finished that date. The first may lead the
last by at most `SLOTS` dates, so that so many buffers can serve in turn.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from functools import cache, cached_property
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic

from gmwb import checks
from gmwb.errors import InputError
from gmwb.numerics.compute import Integers, inner

T = TypeVar("T")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    """The threads that one valuation may use: `GMWB_THREADS`, or else every core."""
    if limit := _limit.get():
        return limit
    if text := os.environ.get("GMWB_THREADS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"GMWB_THREADS={text!r} is not allowed: give a whole number from 1.")
        return int(text)
    return _cores()


@cache
def _cores() -> int:
    """Those that this process may run on, within a container's quota."""
    from loky import cpu_count

    return int(cpu_count())


@contextmanager
def limited_to(count: int) -> Iterator[None]:
    """Hold the valuations that this thread makes to `count` threads each."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


class _SerialBlas:
    """Holds BLAS to one thread while anybody is inside.

    On small matrices its threads gain nothing, and on a busy machine they cost tenfold.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0

    @cached_property
    def _libraries(self) -> Any:
        import scipy.linalg  # noqa: F401 (it has a BLAS of its own)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()


def in_order(task: Callable[[int], T], count: int) -> Iterator[T]:
    """task(0), ..., task(count - 1), computed on threads with few results held at a time."""
    workers = min(thread_count(), count)
    if workers <= 1:
        yield from map(task, range(count))
        return
    batch = 32 * workers

    def alone(index: int) -> T:
        with limited_to(1):
            return task(index)

    with ThreadPoolExecutor(workers) as pool:
        for first in range(0, count, batch):
            indices = range(first, min(first + batch, count))
            # Each takes its caller's context along, and so its listener for warnings.
            contexts = [copy_context() for _ in indices]
            yield from pool.map(Context.run, contexts, repeat(alone), indices)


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


SLOTS = 3

PATIENCE = 300_000
"""Looks at another thread's progress, about a third of a millisecond, before going off to sleep."""

_ROW = 16
"""Integers in a thread's row of the board, so that no two counters share a cache line."""


class Turn(NamedTuple):
    """One thread's place among those that follow one another down the dates."""

    progress: Integers
    """[thread, 0] is the last date that each has finished."""
    thread: int


def in_turns(task: Callable[[Turn, threading.Event], None], count: int, last_date: int) -> None:
    """Run `task(turn, stopped)` on `count` threads, of which the caller's is the first.

    If one fails or Ctrl-C is pressed, `stopped` is set, and the failure is raised here. A task must
    look at `stopped` while it waits for its turn, or it could wait for ever.
    """
    progress = np.full((count, _ROW), last_date, np.int64)
    stopped = threading.Event()
    failures: list[BaseException] = []

    def guarded(work: Callable[..., None], *arguments: Any) -> None:
        try:
            work(*arguments)
        except BaseException as error:
            failures.append(error)
            stopped.set()

    others = [
        threading.Thread(target=guarded, args=(task, Turn(progress, thread), stopped))
        for thread in range(1, count)
    ]

    def lead() -> None:
        for other in others:
            other.start()
        task(Turn(progress, 0), stopped)
        for other in others:
            other.join()

    guarded(lead)
    if failures:
        raise failures[0]


def _counter(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """A pointer to progress[thread, 0], for a call whose arguments begin with those two."""
    progress, thread = args[:2]
    data = context.make_array(signature.args[0])(context, builder, progress).data
    return builder.gep(data, [builder.mul(thread, thread.type(_ROW))])


@intrinsic
def _finished(typing: Any, progress: Any, thread: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, args), "acquire", 8)

    return types.int64(progress, types.int64), emit


@intrinsic
def _announce(typing: Any, progress: Any, thread: Any, date: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(args[2], _counter(context, builder, signature, args), "release", 8)

    return types.void(progress, types.int64, types.int64), emit


@inner
def finish(turn: Turn, date: int) -> None:
    """Tell the other threads that a date is done. They will see all that this one has written."""
    _announce(turn.progress, turn.thread, date)


@inner
def ready(turn: Turn, date: int) -> bool:
    """Wait a little for a thread's turn at a date, and say whether it has come."""
    if turn.thread:
        other = turn.thread - 1
        needed = date
    else:  # the first waits for the last to free a buffer
        other = len(turn.progress) - 1
        needed = date + SLOTS
    for _ in range(PATIENCE):  # noqa: SIM110 (numba has no `any`)
        if _finished(turn.progress, other) <= needed:
            return True
    return False
