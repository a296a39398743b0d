"""Where the value is held: wealth nodes, and those of any second factor.

What a grid must resolve. Each step says that of its own problems.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gmwb.contracts.account import SAME_AMOUNT
from gmwb.induction.problem import Problem
from gmwb.markets.base import NO_AXIS, Axis
from gmwb.numerics.compute import Floats
from gmwb.numerics.polynomials import Pieces, quintics
from gmwb.numerics.spline import Splines


class Scales(NamedTuple):
    """Amounts are in the schedule's unit."""

    guarantee: float
    """About the size of what is promised."""
    highest_bend: float
    """About the highest wealth at which a date's payments bend."""
    wandering: float
    """The years for which the wealth can move away from that."""
    usual_amount: float
    """About what a withdrawal takes; infinite if a nearly empty account has no kinks."""
    may_leave: bool
    """Whether a choice can turn at any wealth, however large."""
    sharpness: float
    """From 1: how much finer than usual the nodes must be, for kinks that do not cancel."""
    cheapness: float = 0.0
    """From 0 to 1: how little it costs the holder to act on small differences."""
    ratchet: float = math.nan
    """The wealth to which a ratchet keeps bringing the account back, if there is one."""
    ratchet_years: float = math.inf
    lapses: bool = False
    """Whether holders forfeit the guarantee, so that the value is steep near an empty account."""


def sharpness_of(dates: float) -> float:
    """With few dates each kink is sharper, and there are fewer for the errors to cancel over.

    The constants come from the errors against much finer grids, on random contracts.
    """
    return float(min(max(1.1 * (300 / max(dates, 1)) ** 0.45, 1.1), 3.2))


@dataclass(frozen=True, eq=False)
class Grid:
    """Increasing wealth nodes, in units of the premium, from 0 or nearly 0.

    Below the first node the value is constant, and beyond the last it is linear in the wealth.
    `axis` has the nodes of the market's second factor; or one, unused, if there is none.
    """

    wealth: Floats
    axis: Axis = NO_AXIS

    @property
    def rows(self) -> int:
        """The number of the factor's nodes."""
        return len(self.axis.nodes)

    @cached_property
    def splines(self) -> Splines:
        return Splines.on(self.wealth)

    @cached_property
    def quintics(self) -> Pieces:
        """Interpolation in the wealth."""
        return quintics(self.wealth, linear_top=True)


class Stretch:
    """A map from an even coordinate to wealth, which crowds nodes where the value bends.

    The bends lie between 0 and a little above the guarantee. Up to there the map is
    W = knee * sinh(x), even near 0 and geometric later. Beyond, the steps in x grow longer.
    Around the wealth at which a ratchet bites they are `crowding` times shorter.
    """

    KNEE = 0.25
    WIDENING = 4.5

    def __init__(self, problem: Problem, scales: Scales, crowding: float = 1.0) -> None:
        schedule = problem.schedule
        whole = problem.market.law(schedule.start, scales.wandering)
        # The value is linear in the wealth if nothing bends, and then any scale will do.
        highest = scales.highest_bend if scales.highest_bend > SAME_AMOUNT else 1.0
        self._knee = self.KNEE * max(scales.guarantee, 0.3 * highest)
        if min(schedule.wealth, problem.least_wealth) < min(8 * scales.usual_amount, 0.2):
            # In a nearly empty account, each withdrawal to come has a kink of its own.
            self._knee = min(self._knee, 2 * scales.usual_amount)
        if scales.lapses:
            self._knee = min(self._knee, 8 * scales.usual_amount)
        self._turn = math.asinh(highest / self._knee) + min(0.2 + 1.5 * whole.deviation, 1.5)
        self._bend = min(0.05 + 0.3 * whole.deviation, 0.25)
        self._crowding = crowding
        self._centre = math.asinh(scales.ratchet / self._knee) if crowding > 1 else 0.0
        self._crowd_width = 0.04 + 1.5 * problem.volatilities.mean * math.sqrt(schedule.periods[0])

        shrinkage = max(math.log(whole.discount), 0)
        rise = problem.factor.farthest_rise(scales.wandering) if problem.factor else 0.0
        reach = math.exp(min(0.3 + max(5 * whole.deviation, rise) + shrinkage, 10))
        top = max(highest * reach, min(1.5 * schedule.wealth, 20 * highest))
        if scales.may_leave:
            top = max(top, schedule.wealth * reach)
        self._end = self._x_at(top)
        self.length = float(self._crowded(self._end))
        """Of the even coordinate."""
        self.usual_length = self.length
        """The same for a policy that is not so rich as to raise the top."""
        if top > highest * reach:
            self.usual_length = float(self._crowded(self._x_at(highest * reach)))

    def _x_at(self, wealth: float) -> float:
        """By Newton's method, from above a convex function's root."""
        x = wanted = math.asinh(wealth / self._knee)
        for _ in range(6):
            rise = 1 / (1 + math.exp((self._turn - x) / self._bend))
            step = (float(self._widened(x)) - wanted) / (1 + (self.WIDENING - 1) * rise)
            x -= step
            if step < 1e-8:  # the next would be its square
                break
        return x

    def _widened(self, x: Any) -> Any:
        ramp = np.logaddexp(0, (x - self._turn) / self._bend)
        ramp_at_0 = math.log1p(math.exp(-self._turn / self._bend))
        return x + (self.WIDENING - 1) * self._bend * (ramp - ramp_at_0)

    def _crowded(self, x: Any) -> Any:
        """The even coordinate at x."""
        if self._crowding == 1:
            return x
        width = self._crowd_width
        turned = np.arctan((x - self._centre) / width) + math.atan(self._centre / width)
        return x + (self._crowding - 1) * width * turned

    def nodes(self, steps: int, spacing: float | None = None) -> Floats:
        """`steps + 1` nodes from 0 to the top, or else `spacing` apart in the even coordinate."""
        x = np.arange(steps + 1) * (spacing or self.length / steps)
        if self._crowding > 1:
            table = np.linspace(0, self._end + x[1], 32 * steps)
            x = np.interp(x, self._crowded(table), table)
        return np.asarray(self._knee * np.sinh(self._widened(x)))
