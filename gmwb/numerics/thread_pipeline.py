"""Threads that follow one another down a list of dates, with no trip to Python between dates.

Each works on a date only when the thread before it has finished that date. The first may lead the
last by at most `SLOTS` dates, so that so many buffers can serve in turn.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from gmwb.numerics.compute import Integers, inner

SLOTS = 3

PATIENCE = 300_000
"""Looks at another thread's progress, about a third of a millisecond, before going off to sleep."""

_ROW = 16
"""Integers in a thread's row of the board, so that no two counters share a cache line."""


def board(threads: int, date: int) -> Integers:
    """[thread, 0] is the last date that each has finished."""
    progress = np.empty((threads, _ROW), np.int64)
    progress[:] = date
    return progress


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
def finish(typing: Any, progress: Any, thread: Any, date: Any) -> Any:
    """Tell the others, who will then see all that this thread has written."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(args[2], _counter(context, builder, signature, args), "release", 8)

    return types.void(progress, types.int64, types.int64), emit


@inner
def ready(progress: Integers, thread: int, date: int) -> bool:
    """Wait a little for a thread's turn at a date, and say whether it has come."""
    if thread:
        other = thread - 1
        needed = date
    else:  # the first waits for the last to free a buffer
        other = len(progress) - 1
        needed = date + SLOTS
    for _ in range(PATIENCE):  # noqa: SIM110 (numba has no `any`)
        if _finished(progress, other) <= needed:
            return True
    return False
