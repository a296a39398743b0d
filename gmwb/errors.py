"""The exceptions and the warning that gmwb raises."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], None]

_listener: ContextVar[Listener | None] = ContextVar("warnings", default=None)


class InputError(ValueError):
    """Bad input. The message names the parameter, the value and the mend."""


class NoFairFeeError(ArithmeticError):
    """No fee makes the contract worth its premium. The message begins "No fee", and says why."""


class ConvergenceError(ArithmeticError):
    """A solver did not reach the accuracy that was asked of it."""


class AccuracyWarning(UserWarning):
    """The result may be off: an input is in doubt, or the method is less accurate than usual."""


def warn(message: str) -> None:
    """Give an `AccuracyWarning` that points at the user's own line."""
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
    """Gather what this thread passes to `warn`, and `tell` each message once.

    `warnings.catch_warnings` is not thread-safe.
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
