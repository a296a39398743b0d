"""Derivatives by central differences.

To "bump" a parameter x is to move it by a small amount h. The derivative of the value v is then

    (v(x + h) - v(x - h)) / 2h

The choice of h is a compromise. A grid's own error ripples as the rate or the fee moves the
holder's choices across its nodes, and a wide bump evens that out. But the true value has a kink
wherever she changes her plan, and a bump that straddles a kink gives a mean of two slopes. So the
bumps are wide, and `Bumps.doubts` says where one may have straddled a kink.

`by_wealth` takes delta and gamma, which need only the first period to be valued again.
"""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gmwb import checks
from gmwb.errors import InputError
from gmwb.induction.accelerators import are_on
from gmwb.induction.accelerators.base import is_plain_term
from gmwb.induction.problem import Problem
from gmwb.markets import curves
from gmwb.markets.base import Market
from gmwb.markets.regimes import RegimeSwitching
from gmwb.markets.yield_curve import YieldCurve
from gmwb.numerics.compute import Floats
from gmwb.numerics.polynomials import delta_and_gamma

BUMPS = {"volatility": 1e-3, "rate": 5e-4, "fee": 5e-4}
"""The usual amount by which each parameter is moved to either side."""

RIPPLE = 0.012
"""About the most by which a grid's ripple moves a narrow bump's slope, in the schedule's unit."""

NARROW = 0.02
"""A narrow bump, as a multiple of the usual one. For the rate and the fee it comes to 0.1 bp."""

STENCIL = np.array([0, -1, 1, -2, 2])
"""Delta and gamma come from five wealths, whose logs lie this many steps from today's."""

WEALTH_STEP = 1 / 8
"""One step of the `STENCIL`, as a share of the width of the first period's log return. That is wide
enough to see past the kinks at the period's end."""

EMPTY = 1e-6
"""Below this wealth the value is linear, and differences in log wealth are all rounding."""


class Bump(NamedTuple):
    """A market and a fee, in which the parameter `name` has been moved by `amount`."""

    name: str
    market: Market
    fee: float
    amount: float = 0.0


class Bumps:
    """The cases in which to value a policy for its derivatives, and the differences of the values.

    The caller values the policy in each of `cases`, and hands the values to `slopes` and `doubts`.
    They are an array [case] for one policy, or [case, policy] for many, in the schedule's unit.

    Args:
        problem: The policy, the market and the holder, which decide how wide the bumps are.
        market: The market to be bumped.
        fee: The fee to be bumped.
        moved: The parameters to differentiate by, from the keys of `BUMPS`.
        smooth: Whether the method's error changes little enough for a narrow bump.

    Attributes:
        cases: First comes the case with nothing moved. Then each parameter is moved up, and down.
            Last come any narrow bumps that `doubts` needs.
        are_short: Whether the rate and the fee are moved by 1 bp, and not by the usual 5.
    """

    def __init__(
        self, problem: Problem, market: Market, fee: float, moved: Sequence[str], smooth: bool
    ) -> None:
        # The term contract's accelerator leaves so little ripple that 1 bp evens it out.
        self.are_short = short = smooth and are_on() and is_plain_term(problem)
        self.cases = [Bump("", market, fee)]
        for name in moved:
            self.cases += both_ways(name, market, fee, 0.2 if short and name != "volatility" else 1)
        self._count = len(moved)
        self._checked = [
            at
            for at, name in enumerate(moved)
            if smooth and name != "volatility" and (problem.holder.weighs or self._one_sided(at))
        ]
        self._narrow: dict[int, int] = {}
        for at in self._checked:
            if not short or self._one_sided(at):
                self._narrow[at] = len(self.cases)
                self.cases.append(both_ways(moved[at], market, fee, NARROW)[0])

    def _one_sided(self, at: int) -> bool:
        """Whether the parameter at that index is moved only upwards, as a tiny fee is."""
        return not self.cases[2 + 2 * at].amount

    def slopes(self, values: Floats) -> Floats:
        """The derivatives by the wide bumps, as [parameter] or [parameter, policy]."""
        ups, downs = (slice(first, 1 + 2 * self._count, 2) for first in (1, 2))
        amounts = np.array([case.amount for case in self.cases])
        return np.asarray(((values[ups] - values[downs]).T / (amounts[ups] - amounts[downs])).T)

    def doubts(self, values: Floats) -> Floats:
        """How far a kink may have put each of the `slopes` off, in multiples of `RIPPLE`.

        A kink within a bump makes the upward slope differ from the central one, by just the error
        that it causes. Over 5 bp a smooth value's curvature makes them differ too, so a third,
        narrow bump then decides. A parameter that is not checked, such as the volatility, has a
        doubt of 0.
        """
        doubts, slopes = np.zeros((self._count, *values.shape[1:])), self.slopes(values)
        for at in self._checked:
            up = self.cases[1 + 2 * at].amount
            doubt = (values[1 + 2 * at] - values[0]) / up - slopes[at]
            if narrow := self._narrow.get(at):
                near = self.cases[narrow].amount
                doubt = (values[narrow] - values[0]) / near - doubt * near / up - slopes[at]
            doubts[at] = np.abs(doubt) / (RIPPLE * np.maximum(np.abs(values[0]), 1))
        return doubts


def both_ways(name: str, market: Market, fee: float, times: float = 1.0) -> list[Bump]:
    """Two cases: the parameter `name` moved up, and moved down, by `times` the usual bump.

    A fee that would fall below 0 is left as it is in the second case, since a negative fee would
    make the holder behave differently.
    """
    amounts = [times * BUMPS[name], -times * BUMPS[name]]
    if name == "fee":
        amounts[1] *= fee + amounts[1] >= 0
        return [Bump(name, market, fee + amount, amount) for amount in amounts]
    return [Bump(name, _moved(market, name, amount), fee, amount) for amount in amounts]


def _moved(market: Market, name: str, amount: float) -> Market:
    """A copy of a market in which `name` has risen by an `amount`, in each of any regimes."""
    moved = copy.copy(market)  # unchecked: a volatility of 0 is moved both ways too
    if isinstance(market, RegimeSwitching):
        checks.store(moved, regimes=tuple(_moved(x, name, amount) for x in market.regimes))
    elif not hasattr(market, name):
        raise InputError(
            f"market={market!r} has no {name} for greeks() to move: give it that field, or take "
            "differences of price()."
        )
    elif isinstance(given := getattr(market, name), YieldCurve):
        checks.store(moved, **{name: given.shifted(amount)})
    else:
        checks.store(moved, **{name: curves.shifted(given, amount)})
    return moved


def by_wealth(value: Callable[[Floats], Floats], wealth: float, width: float) -> list[float]:
    """The value, delta and gamma at a `wealth`, by differences over the `STENCIL`.

    `value` gives the value today at a rising array of wealths. `width` is the width of the law of
    the first period's log return.
    """
    (here,) = value(np.array([wealth]))
    if wealth < EMPTY:
        wealths = np.array([0.0, EMPTY])
    else:
        wealths = wealth * np.exp(max(width * WEALTH_STEP, 1e-4) * STENCIL)
    order = wealths.argsort()
    values = np.empty(len(wealths))
    values[order] = value(wealths[order])
    return [here, *map(float, delta_and_gamma(list(wealths), list(values)))]
