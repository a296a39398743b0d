"""Parameters that are constant, or piecewise constant in time.

Such a parameter is `Stepwise`: a number, or a *curve*, which maps start years to values. The
functions here take either. Each value holds from just after its start year up to and including the
next one, so a date that falls on a step takes the value from before the step.

A curve's years count from the policy's issue, unless it is a `Piecewise` that counts from today.
"""

import bisect
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.errors import InputError
from gmwb.numerics.compute import Floats

SAME_TIME = 1e-9
"""Two times count as equal if they differ by less than this many years."""

Stepwise = float | Mapping[float, float]
"""A number, or a mapping from start year to value: {0: a, 5: b} is a on (0, 5] and b after."""

OF_MARKETS = ("rate", "volatility")
"""The parameters whose curves may count from today. A contract's terms count from its issue."""


class Curve(Mapping[float, float]):
    """A sorted, hashable mapping from start year to value."""

    def __init__(self, pieces: Mapping[float, float]) -> None:
        self._pieces = dict(sorted(pieces.items()))
        self.arrays = np.fromiter(self._pieces, float), np.fromiter(self._pieces.values(), float)
        self._hash = hash(tuple(self._pieces.items()))

    def __getitem__(self, start: float) -> float:
        return self._pieces[start]

    def __iter__(self) -> Iterator[float]:
        return iter(self._pieces)

    def __len__(self) -> int:
        return len(self._pieces)

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{start:.12g}: {x!r}" for start, x in self.items()) + "}"


class Piecewise(Curve):
    """A mapping from start year to value that says where its years are counted from.

    It serves as a market's `rate` or `volatility`.

    Args:
        pieces: A mapping or a Series from start year to value. It must include the year 0. Each
            value is a forward rate or volatility, which holds until the next start year.
        since: "today" counts the years from the valuation time, whatever the policy's age. "issue"
            counts them from the policy's issue, as a plain mapping does.

    Here the volatility is 25% for the two years after the valuation time, and 18% from then on:

    >>> import gmwb
    >>> volatility = gmwb.Piecewise({0: 0.25, 2: 0.18}, since="today")
    >>> gmwb.BlackScholes(rate=0.05, volatility=volatility).volatility
    Piecewise({0: 0.25, 2: 0.18}, since='today')
    """

    def __init__(self, pieces: Mapping[float, float], *, since: str) -> None:
        self.since = checks.choice("since", since, ["today", "issue"])
        pieces = without_series("Piecewise", pieces)
        if not isinstance(pieces, Mapping):
            raise InputError(
                f"pieces={pieces!r} is no mapping from start year to value: give one such as "
                "{0: 0.25, 2: 0.18}."
            )
        super().__init__(
            {
                checks.number("a start year", start, 0): checks.number(f"pieces[{start}]", x)
                for start, x in pieces.items()
            }
        )

    def __eq__(self, other: object) -> bool:
        return since(other) == self.since and super().__eq__(other)

    def __hash__(self) -> int:
        return hash((self.since, super().__hash__()))

    def __repr__(self) -> str:
        return f"Piecewise({super().__repr__()}, since={self.since!r})"

    @property
    def tenors(self) -> list[float]:
        """The years at which the value steps: every start year but the first."""
        return list(self)[1:]

    def from_issue(self, time: float) -> "Piecewise":
        """This curve with its years counted from issue, if today is `time` years after issue."""
        if self.since == "issue":
            return self
        return Piecewise({start and time + start: x for start, x in self.items()}, since="issue")


def since(curve: object) -> str | None:
    """Where a `Piecewise` counts its years from, "today" or "issue". None for any other curve."""
    return curve.since if isinstance(curve, Piecewise) else None


def from_issue(curve: Stepwise, time: float) -> Stepwise:
    """Any curve with its years counted from issue, for a valuation `time` years after issue."""
    return curve.from_issue(time) if isinstance(curve, Piecewise) else curve


def _like(curve: object, pieces: Mapping[float, float]) -> Curve:
    """A curve of new `pieces`, whose years count from the same origin as those of `curve`."""
    return Piecewise(pieces, since=curve.since) if isinstance(curve, Piecewise) else Curve(pieces)


def without_series(name: str, value: Any) -> Any:
    """Turn a pandas Series into a dict, and return anything else as it is."""
    if not (hasattr(value, "to_dict") and value.ndim == 1):
        return value
    if not value.index.is_unique:
        raise InputError(f"{name} has a start year twice in its index: give each once.")
    return value.to_dict()


def checked(name: str, value: Any, low: float, high: float) -> Stepwise:
    """Check a decimal in [low, high], or a mapping of such decimals, which becomes a `Curve`."""
    if isinstance(value, list | tuple):
        raise InputError(
            f"{name}={value!r} is a list: give a number, or a mapping from start year to value, "
            "such as {0: 0.05, 3: 0.02}."
        )
    value = without_series(name, value)
    if since(value) == "today" and name not in OF_MARKETS:
        raise InputError(
            f"{name}={value!r} runs from today, which only a market's rate and volatility can: "
            "give it by the policy's own years."
        )
    if name == "rate" and isinstance(value, Mapping) and 0 not in value:
        raise InputError(
            f"rate={dict(value)} looks like zero rates by tenor: give YieldCurve(tenors=..., "
            "zero_rates=..., compounding=...), or in a case file a curve's file. A mapping holds "
            "forward rates, each from a start year that counts from the policy's issue."
        )
    if not isinstance(value, Mapping):
        return checks.number(name, value, low, high, units=[checks.PERCENT])
    steps = {
        checks.number(f"a start year of {name}", start, 0): checks.number(
            f"{name}[{start}]", x, low, high, units=[checks.PERCENT]
        )
        for start, x in value.items()
    }
    if 0 not in steps:
        raise InputError(
            f"{name}={dict(value)} does not say what holds at the start: add the key 0."
        )
    return _like(value, steps)


def before(curve: Stepwise, time: float) -> float:
    """The value that holds just before `time`."""
    if isinstance(curve, float | int):
        return curve
    starts = list(curve)
    return curve[starts[max(bisect.bisect_left(starts, time - SAME_TIME) - 1, 0)]]


def breaks(curve: Stepwise, start: float, end: float) -> list[float]:
    """The start years that lie strictly between two times."""
    starts = curve if isinstance(curve, Mapping) else ()
    return [time for time in starts if start + SAME_TIME < time < end - SAME_TIME]


def pieces(curve: Stepwise, start: float, length: float) -> tuple[tuple[float, float], ...]:
    """The length and the value of each constant part of a period.

    A period with one part keeps its length exactly, so that like periods compare equal.
    """
    if isinstance(curve, float | int):
        return ((length, curve),)
    end = start + length
    inner = breaks(curve, start, end)
    if not inner:
        return ((length, before(curve, end)),)
    return tuple((b - a, before(curve, b)) for a, b in pairwise([start, *inner, end]))


def integral(curve: Stepwise, start: float, length: float, power: int = 1) -> float:
    """The integral of `curve ** power` over a period."""
    return sum(span * value**power for span, value in pieces(curve, start, length))


def shifted(curve: Stepwise, amount: float) -> Stepwise:
    """The curve with `amount` added to every value."""
    if isinstance(curve, Mapping):
        return _like(curve, {start: x + amount for start, x in curve.items()})
    return curve + amount


def each_before(curve: Stepwise, times: Floats) -> Floats:
    """The value that holds just before each time."""
    if isinstance(curve, float | int):
        return np.full(len(times), float(curve))
    starts, values = _arrays(curve)
    return np.asarray(values[starts[1:].searchsorted(times - SAME_TIME)])


def integrals(curve: Stepwise, starts: Floats, lengths: Floats, power: int = 1) -> Floats:
    """The `integral` over each of many periods.

    Periods of one length within one constant part of the curve get exactly equal results, so that
    they can share a law.
    """
    if isinstance(curve, float | int):
        return lengths * curve**power
    knots, values = _arrays(curve)
    ends = starts + lengths
    values = values**power
    first, last = (knots[1:].searchsorted(x) for x in (starts + SAME_TIME, ends - SAME_TIME))
    totals = np.append(0.0, np.cumsum(values[:-1] * np.diff(knots)))
    across = totals[last] - totals[first] + values[last] * (ends - knots[last])
    across -= values[first] * (starts - knots[first])
    return np.where(first >= last, lengths * values[last], across)


def _arrays(curve: Mapping[float, float]) -> tuple[Floats, Floats]:
    """A curve's start years and its values, as two arrays in time order."""
    return (curve if isinstance(curve, Curve) else Curve(curve)).arrays


def values(curve: Any) -> list[float]:
    """A curve's values in time order. A number gives a list of one."""
    return [curve] if isinstance(curve, float | int) else list(curve.values())
