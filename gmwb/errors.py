"""The exceptions and the warning that gmwb raises, and where its warnings and progress go."""

import inspect
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TextIO

Listener = Callable[[str], None]

_listener: ContextVar[Listener | None] = ContextVar("warnings", default=None)


class InputError(ValueError):
    """An argument or a file is not acceptable. This is a kind of `ValueError`.

    The message names the parameter, quotes its value and says how to mend it.

    >>> import gmwb
    >>> try:
    ...     gmwb.Life(age=-1, table="gompertz-makeham")
    ... except gmwb.InputError as error:
    ...     print(error)
    age=-1 is out of range: give a number at least 0 and at most 150.
    """


class NoFairFeeError(ArithmeticError):
    """No fee makes the policy worth its premium.

    Either the policy is worth at least its premium however high the fee is, or it is worth less
    even with no fee. The message begins "No fee", and says why.
    """


class ConvergenceError(ArithmeticError):
    """A calculation could not reach the accuracy that was asked of it, or gave no finite result."""


class AccuracyWarning(UserWarning):
    """The result may be off: an input is in doubt, or the method is less accurate than usual.

    The result is still returned. To raise an exception instead, call
    `warnings.simplefilter("error", gmwb.AccuracyWarning)`.
    """


def warn(message: str) -> None:
    """Give an `AccuracyWarning` that points at the user's own line, the first outside gmwb.

    Within `collected_warnings`, the message is collected instead.
    """
    if listener := _listener.get():
        listener(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("gmwb."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


@contextmanager
def collected_warnings(tell: Listener | None = None) -> Iterator[list[str]]:
    """Collect the messages that this thread passes to `warn`, instead of issuing them.

    This stands in for `warnings.catch_warnings`, which is not thread-safe.

    Args:
        tell: A function to call with each distinct message, as soon as it arrives.

    Yields:
        The list of distinct messages, which grows as the block runs.
    """
    collected: list[str] = []

    def listen(message: str) -> None:
        if message not in collected:
            collected.append(message)
            if tell:
                tell(message)

    token = _listener.set(listen)
    try:
        yield collected
    finally:
        _listener.reset(token)


PROGRESS_ON_STDERR = "GMWB_PROGRESS_ON_STDERR"
"""The environment variable that marks a Jupyter kernel whose output is passed on to a terminal."""


def progress_stream() -> TextIO:
    """The stream for progress bars, and for other messages that are not warnings.

    This is standard error, so that piped output stays clean. In a notebook it is standard output,
    because Jupyter shows standard error in red, as if something had gone wrong.
    """
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel.")
    return sys.stdout if in_notebook and PROGRESS_ON_STDERR not in os.environ else sys.stderr
