"""The exceptions and the warning that gmwb raises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class InputError(ValueError):
    """Bad input. The message names the parameter, the value and the mend."""


class NoFairFeeError(ArithmeticError):
    """No fee makes the contract worth its premium. The message begins "No fee", and says why."""


class ConvergenceError(ArithmeticError):
    """A solver did not reach the accuracy that was asked of it."""


class AccuracyWarning(UserWarning):
    """The result may be less accurate than the method usually is."""


def warn(message: str) -> None:
    """Give an `AccuracyWarning` that points at the user's own line."""
    if (collected := _collector.get()) is not None:
        collected += [message] * (message not in collected)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("gmwb."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather what this thread passes to `warn`. `warnings.catch_warnings` is not thread-safe."""
    collected: list[str] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)
