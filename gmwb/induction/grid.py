"""Where the value is held: wealth nodes, and those of any second factor."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmwb.contracts.schedule import SAME_AMOUNT
from gmwb.induction.problem import Problem
from gmwb.markets.factor import NO_AXIS, Axis
from gmwb.numerics.compute import Floats
from gmwb.numerics.lagrange import quintics
from gmwb.numerics.pieces import Pieces
from gmwb.numerics.spline import Splines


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
    """

    KNEE = 0.25
    WIDENING = 4.5

    def __init__(self, problem: Problem) -> None:
        schedule, whole = problem.schedule, problem.whole
        # The value is linear in the wealth if nothing bends, and then any scale will do.
        highest = schedule.highest_bend(problem.may_surrender)
        highest = highest if highest > SAME_AMOUNT else 1.0
        self.knee = self.KNEE * max(schedule.guarantee, 0.3 * highest)
        shrinkage = max(math.log(whole.discount), 0)
        reach = min(0.3 + 5 * whole.deviation + shrinkage, 10)
        self.top = max(highest * math.exp(reach), min(1.5 * schedule.wealth, 20 * highest))
        if problem.may_surrender:  # that choice can turn at any wealth, however large
            self.top = max(self.top, schedule.wealth * math.exp(reach))
        self._turn = math.asinh(highest / self.knee) + min(0.2 + 1.5 * whole.deviation, 1.5)
        self._bend = min(0.05 + 0.3 * whole.deviation, 0.25)
        end = math.asinh(self.top / self.knee)
        self._start, self.length = self._ramp(0.0), end
        for _ in range(6):  # Newton's method, from above a convex function's root
            rise = 1 / (1 + math.exp((self._turn - self.length) / self._bend))
            miss = self.length + (self.WIDENING - 1) * (self._ramp(self.length) - self._start) - end
            self.length -= miss / (1 + (self.WIDENING - 1) * rise)

    def _ramp(self, even: float) -> float:
        above = even - self._turn
        return max(above, 0) + self._bend * math.log1p(math.exp(-abs(above) / self._bend))

    def nodes(self, steps: int) -> Floats:
        """`steps + 1` nodes from 0 to the top."""
        even = np.arange(steps + 1) * (self.length / steps / self._bend)
        ramp = np.logaddexp(0, even - self._turn / self._bend)
        return np.asarray(
            self.knee * np.sinh(self._bend * (even + (self.WIDENING - 1) * (ramp - ramp[0])))
        )
