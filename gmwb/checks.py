"""Checks of the arguments that users give.

A check takes the argument's name and its value. It returns the value in a clean form, or raises an
`InputError` that names the argument, quotes the value and says how to mend it.
"""

import datetime
import difflib
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gmwb.errors import InputError

T = TypeVar("T")

MEMORY_LIMIT = 4e9
"""The most memory that one valuation may ask for, in bytes."""

PERCENT = (100.0, "%")
BASIS_POINTS = (10_000.0, " bp")
"""`PERCENT` and `BASIS_POINTS` are `units` for `number`: how many make 1, and the symbol."""


def number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: bool = False,
    units: Sequence[tuple[float, str]] = (),
) -> float:
    """Check that a value is a finite number within a range, and return it as a float.

    Args:
        name: The argument's name, for the error message.
        value: What the user gave.
        low: The lowest value allowed.
        high: The highest value allowed.
        above: If True, `low` itself is refused.
        units: Units in which a user may have typed a decimal by mistake, such as `PERCENT`. They
            only add a hint to the error message: the value is never converted.
    """
    if type(value) is float:
        result = value
    elif isinstance(value, np.timedelta64 | datetime.timedelta):
        raise InputError(f"{name}={value!r} is a duration: give years, such as days / 365.25.")
    elif isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise InputError(f"{name}={value!r} is not a number: give an int or a float.")
    else:
        result = math.inf if isinstance(value, int) and abs(value) > 1e300 else float(value)
    if not math.isfinite(result):
        raise InputError(f"{name}={result} is not finite: give a finite number.")

    def fits(x: float) -> bool:
        return (low < x if above else low <= x) and x <= high

    if fits(result):
        return result
    bounds = f"above {low:g}" if above else f"at least {low:g}"
    if high < math.inf:
        bounds += f" and at most {high:g}"
    readings = [
        f"{result / size:g} for {result:g}{unit}" for size, unit in units if fits(result / size)
    ]
    hint = f" It is a decimal: write {', or '.join(readings)}." if readings else ""
    raise InputError(f"{name}={result:.12g} is out of range: give a number {bounds}.{hint}")


def array(name: str, values: Any, low: float = -math.inf) -> NDArray[np.float64]:
    """Return the values as a float array of any shape, if all are finite and at least `low`."""
    try:
        given = np.asarray(values)
        if given.dtype.kind in "mMc":  # durations and dates would pass as counts of their unit
            raise TypeError
        result = given.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}={values!r} is not numeric: give a number or an array.") from None
    if result.size:
        number(name, float(result.min()), low)
        number(name, float(result.max()), low)
    return result


def integer(name: str, value: Any, low: int, high: int) -> int:
    """Return a whole number in [low, high] as an int. A float such as 2e7 will do."""
    result = number(name, value)
    if not result.is_integer() or not low <= int(value) <= high:
        raise InputError(
            f"{name}={value} is not allowed: give a whole number from {low:,} to {high:,}."
        )
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return True, False, 1 or 0 as a bool. Other values, such as the text "no", are refused."""
    if not (isinstance(value, int | float | np.bool_ | np.number) and value in (0, 1)):
        raise InputError(f"{name}={value!r} is not allowed: give True or False.")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """Return the value if it is one of `options`. Otherwise the error suggests the nearest."""
    if not (isinstance(value, str) and value in options):
        listed = ", ".join(map(repr, options))
        raise InputError(
            f"{name}={value!r} is unknown: choose one of {listed}.{suggestion(value, options)}"
        )
    return value


def instance(name: str, value: Any, kind: type[T], example: str) -> T:
    """Return the value if it is of the class `kind`. Otherwise the error quotes `example`."""
    if not isinstance(value, kind):
        raise InputError(f"{name}={value!r} is not a {kind.__name__}: give one such as {example}.")
    return value


def suggestion(word: Any, options: Iterable[str]) -> str:
    """A sentence that offers the option nearest to a misspelt word, or "" if none is near."""
    close = difflib.get_close_matches(str(word).lower(), list(options), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def memory(size: float, what: str, mend: str) -> None:
    """Refuse an allocation of `size` bytes if it is above `MEMORY_LIMIT`.

    The error message says `what` would need the memory, and ends with the advice `mend`.
    """
    if size > MEMORY_LIMIT:
        raise InputError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, above the limit of "
            f"{MEMORY_LIMIT / 1e9:g} GB: {mend}."
        )


def store(frozen: object, **values: Any) -> None:
    """Put checked values into a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
