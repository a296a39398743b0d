"""Checks of arguments. Each returns the clean value or raises `InputError`."""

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
"""Bytes that one valuation may ask for."""

PERCENT = (100.0, "%")
BASIS_POINTS = (10_000.0, " bp")


def number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: bool = False,
    units: Sequence[tuple[float, str]] = (),
) -> float:
    """A finite number in [low, high], or in (low, high] if `above`.

    `units` are those in which a user may have typed it by mistake.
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
    """Finite numbers from `low` up, in an array of any shape."""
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
    """A whole number in [low, high]. A float such as 2e7 will do."""
    result = number(name, value)
    if not result.is_integer() or not low <= int(value) <= high:
        raise InputError(
            f"{name}={value} is not allowed: give a whole number from {low:,} to {high:,}."
        )
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False, or 1 or 0, and nothing else that merely converts to one."""
    if not (isinstance(value, int | float | np.bool_ | np.number) and value in (0, 1)):
        raise InputError(f"{name}={value!r} is not allowed: give True or False.")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """One of `options`."""
    if not (isinstance(value, str) and value in options):
        listed = ", ".join(map(repr, options))
        raise InputError(
            f"{name}={value!r} is unknown: choose one of {listed}.{suggestion(value, options)}"
        )
    return value


def instance(name: str, value: Any, kind: type[T], example: str) -> T:
    """An object of the class `kind`, such as `example`."""
    if not isinstance(value, kind):
        raise InputError(f"{name}={value!r} is not a {kind.__name__}: give one such as {example}.")
    return value


def suggestion(word: Any, options: Iterable[str]) -> str:
    """A sentence that offers the option nearest to a misspelt word, if one is near."""
    close = difflib.get_close_matches(str(word).lower(), list(options), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def memory(size: float, what: str, mend: str) -> None:
    """Refuse an allocation of `size` bytes that is above the limit."""
    if size > MEMORY_LIMIT:
        raise InputError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, above the limit of "
            f"{MEMORY_LIMIT / 1e9:g} GB: {mend}."
        )


def store(frozen: object, **values: Any) -> None:
    """Put checked values into a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
