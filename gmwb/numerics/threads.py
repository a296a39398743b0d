"""How work is shared among threads, and the limits on threads and memory.

There are two ways to share work:

    `in_order` runs independent tasks, such as blocks of paths, and yields their results in order.
    `in_turns` runs a pipeline, in which threads follow one another backwards through the dates.

In the pipeline, a thread works on a date only when the thread before it has finished that date. The
first thread may lead the last by at most `SLOTS` dates, and so `SLOTS` buffers can be used in
rotation. Kernels keep this order through `ready` and `finish`, with no trip to Python between
dates.

`thread_count` and `limited_to` set how many threads a valuation may use, and `serial_blas` stops
BLAS from adding its own. `reserved` keeps all the valuations that run at once, on any threads,
within one limit of memory. `abandoned_on` lets another thread stop a valuation that is under way.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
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
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def thread_count() -> int:
    """The number of threads that one valuation may use.

    This is the limit that `limited_to` has set, or else `GMWB_THREADS`, or else every core.
    """
    if limit := _limit.get():
        return limit
    if text := os.environ.get("GMWB_THREADS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"GMWB_THREADS={text!r} is not allowed: give a whole number from 1.")
        return int(text)
    return _cores()


@cache
def _cores() -> int:
    """The number of cores that this process may run on, within any container's quota."""
    from loky import cpu_count

    return int(cpu_count())


@contextmanager
def limited_to(count: int) -> Iterator[None]:
    """Within the `with` block, limit this thread's valuations to `count` threads each."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@contextmanager
def abandoned_on(event: threading.Event) -> Iterator[None]:
    """Within the `with` block, this thread's inductions raise `CancelledError` once `event` is set.

    This does for a background thread what Ctrl-C does for the main one.
    """
    token = _abandoned.set(event)
    try:
        yield
    finally:
        _abandoned.reset(token)


def stop_if_abandoned() -> None:
    """Raise `CancelledError` if the event of `abandoned_on` is set. Long loops call this often."""
    if (event := _abandoned.get()) and event.is_set():
        raise CancelledError


class _SerialBlas:
    """A context manager that holds BLAS to one thread for as long as any thread is inside it.

    On small matrices the threads of BLAS gain nothing, and on a busy machine they cost tenfold.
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
    """Yield task(0), ..., task(count - 1), computed on a pool of threads.

    Tasks are submitted in batches, so that few results are held at a time. A task in the pool is
    itself limited to one thread, so that pools do not multiply.
    """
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
            # Each task runs in a copy of the caller's context, which holds its warning listener.
            contexts = [copy_context() for _ in indices]
            yield from pool.map(Context.run, contexts, repeat(alone), indices)


_freed = threading.Condition()
_held: dict[object, float] = {}
"""The bytes that each open `reserved` block holds."""


@contextmanager
def reserved(size: float) -> Iterator[None]:
    """Hold `size` bytes of the process's memory limit for the length of a `with` block.

    This waits until the bytes fit beside what other threads hold, or until no thread holds any.
    """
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
"""The number of buffers that a pipeline rotates, and so the most dates that it works on at once."""

PATIENCE = 300_000
"""How many times `ready` polls another thread's progress, which takes about a third of a
millisecond. After that it gives up, so that its caller can sleep."""

_ROW = 16
"""The integers in each row of `Turn.progress`: enough that no two counters share a cache line."""


class Turn(NamedTuple):
    """One thread's place in the pipeline, and the progress counters that all its threads share."""

    progress: Integers
    """progress[thread, 0] is the date that the thread finished most recently. Dates count down."""
    thread: int


def in_turns(task: Callable[[Turn, threading.Event], None], count: int, last_date: int) -> None:
    """Run `task(turn, stopped)` on `count` threads, of which the caller's is the first.

    Every thread starts as if it had finished `last_date`. If a task fails or Ctrl-C is pressed, the
    event `stopped` is set, and the failure is raised here. A task must look at `stopped` while it
    waits for its turn, or it could wait for ever.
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
    """Emit a pointer to progress[thread, 0], for a call that begins (progress, thread)."""
    progress, thread = args[:2]
    data = context.make_array(signature.args[0])(context, builder, progress).data
    return builder.gep(data, [builder.mul(thread, thread.type(_ROW))])


@intrinsic
def _finished(typing: Any, progress: Any, thread: Any) -> Any:
    """Read a thread's counter atomically. What that thread wrote before setting it is then seen."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, args), "acquire", 8)

    return types.int64(progress, types.int64), emit


@intrinsic
def _announce(typing: Any, progress: Any, thread: Any, date: Any) -> Any:
    """Set a thread's counter atomically, after everything else that the thread has written."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(args[2], _counter(context, builder, signature, args), "release", 8)

    return types.void(progress, types.int64, types.int64), emit


@inner
def finish(turn: Turn, date: int) -> None:
    """Tell the other threads that a date is done. They will see all that this one has written."""
    _announce(turn.progress, turn.thread, date)


@inner
def ready(turn: Turn, date: int) -> bool:
    """Wait briefly until this thread may work on a date, and return whether it may."""
    if turn.thread:
        other = turn.thread - 1
        needed = date
    else:  # the first thread waits for the last one to free a buffer
        other = len(turn.progress) - 1
        needed = date + SLOTS
    for _ in range(PATIENCE):  # noqa: SIM110 (numba has no `any`)
        if _finished(turn.progress, other) <= needed:
            return True
    return False
