"""Threads that follow one another down a list of dates, with no trip to Python between dates.

Each works on a date only when the thread before it has finished that date. The first may lead the
last by at most `SLOTS` dates, so that so many buffers can serve in turn. Threads work in arrays of
their own and `post` copies, since cores that write to neighbouring cache lines slow each other
down.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from gmwb.numerics.compute import Floats, Integers, inner
from gmwb.numerics.lanes import LANES, load, store

SLOTS = 3

PATIENCE = 300_000
"""Looks at another thread's progress, about a third of a millisecond, before going off to sleep."""


def board(threads: int, date: int) -> Integers:
    """[thread, 0] is the last date that each has finished. A row fills a cache line."""
    progress = np.empty((threads, 16), np.int64)
    progress[:] = date
    return progress


def _counter(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [builder.mul(args[1], args[1].type(16))])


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
    other, needed = (thread - 1, date) if thread else (len(progress) - 1, date + SLOTS)
    for _ in range(PATIENCE):  # noqa: SIM110 (numba has no `any`)
        if _finished(progress, other) <= needed:
            return True
    return False


@inner
def post(rows: Floats, start: int, stop: int, mail: Floats, at: int, sending: bool) -> int:
    """Copy some whole lanes of columns to or from the mail, from `at`. Returns where they end."""
    for row in range(len(rows)):
        for column in range(start, stop, LANES):
            if sending:
                store(mail, (at,), load(rows, (row, column)))
            else:
                store(rows, (row, column), load(mail, (at,)))
            at += LANES
    return at
