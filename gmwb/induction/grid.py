"""The grid: the nodes of the wealth, and of any second factor, at which V and P are held.

The value bends at wealths between 0 and a little above the guarantee, and is nearly linear beyond.
So evenly spaced nodes would mostly be wasted. Each step describes its problem by some `Scales`,
`Stretch` turns those into a map that crowds the nodes where they are needed, and the method decides
how many nodes to take.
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
    """What a grid must resolve for one problem. Amounts are in the schedule's unit.

    Attributes:
        guarantee: Roughly the size of what is promised.
        highest_bend: Roughly the highest wealth at which a date's payments bend.
        wandering: The years for which the wealth can move away from those bends. That is the whole
            horizon, unless a ratchet brings it back.
        usual_amount: Roughly what one withdrawal takes. It is infinite if the value of a nearly
            empty account has no kinks.
        may_leave: Whether the holder may end the contract, so that her choice can change at any
            wealth, however large.
        sharpness: How many times finer than usual the nodes must be, for kinks whose errors do not
            cancel.
        cheapness: From 0 to 1: how little it costs the holder to act on small differences in value.
        ratchet: The wealth to which a ratchet keeps bringing the account back, or NaN if there is
            no ratchet.
        ratchet_years: The years from one ratchet to the next.
        lapses: Whether holders forfeit the guarantee, so that the value is steep near an empty
            account.
        most_promised: Roughly the most to which the promise can grow. A bend far above that, such
            as a cap, must not thin out the nodes around the guarantee.
    """

    guarantee: float
    highest_bend: float
    wandering: float
    usual_amount: float
    may_leave: bool
    sharpness: float
    cheapness: float = 0.0
    ratchet: float = math.nan
    ratchet_years: float = math.inf
    lapses: bool = False
    most_promised: float = math.inf


def sharpness_of(dates: float) -> float:
    """The `sharpness` of a problem with so many dates.

    With few dates each kink is sharper, and there are fewer kinks for the errors to cancel over.
    The constants come from the errors against much finer grids, on random contracts.
    """
    return float(min(max(1.1 * (300 / max(dates, 1)) ** 0.45, 1.1), 3.2))


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes at which a grid method holds the value. `GridMethod.operator` is given one.

    Below the first node the value is taken to be constant, and beyond the last to be linear in the
    wealth.

    Attributes:
        wealth: The increasing wealth nodes, from 0 or nearly 0. For a new policy they are in units
            of the premium. For one in force the unit may follow its balances: that of a
            `LifetimeContract` is the present benefit base.
        axis: The nodes of the market's second factor. If there is none, it has one unused node.
    """

    wealth: Floats
    axis: Axis = NO_AXIS

    @property
    def rows(self) -> int:
        """The number of the factor's nodes."""
        return len(self.axis.nodes)

    @cached_property
    def splines(self) -> Splines:
        """What fits and reads cubic splines on the wealth nodes. P is stored as such a spline."""
        return Splines.on(self.wealth, self.axis.is_continuous)

    @cached_property
    def quintics(self) -> Pieces:
        """The weights of piecewise quintic interpolation between the wealth nodes."""
        return quintics(self.wealth, linear_top=True)


class Stretch:
    """A map from an evenly spaced coordinate to the wealth, which crowds nodes where V bends.

    The bends lie between 0 and a little above the guarantee. Up to there the map is W = knee ×
    sinh(x), which spaces the nodes evenly near 0 and geometrically above the knee. Beyond the
    bends, the steps in x grow `WIDENING` times longer. The top of the grid is as high as the wealth
    is likely to go.

    Args:
        problem: The policy and the market, which set the top.
        scales: Where the value bends.
        crowding: How many times shorter the steps are around the wealth at which a ratchet bites.
    """

    KNEE = 0.25
    """The knee, as a share of the guarantee."""
    WIDENING = 4.5

    def __init__(self, problem: Problem, scales: Scales, crowding: float = 1.0) -> None:
        schedule = problem.schedule
        whole = problem.market.law(schedule.start, scales.wandering)
        # The value is linear in the wealth if nothing bends, and then any scale will do.
        highest = scales.highest_bend if scales.highest_bend > SAME_AMOUNT else 1.0
        self._knee = self.KNEE * max(scales.guarantee, min(0.3 * highest, scales.most_promised))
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
        """The even coordinate at the top of the grid."""
        self.usual_length = self.length
        """What `length` would be for a policy that is not so rich as to raise the top."""
        if top > highest * reach:
            self.usual_length = float(self._crowded(self._x_at(highest * reach)))

    def _x_at(self, wealth: float) -> float:
        """The x that maps to a wealth, by Newton's method.

        The function is convex and the search starts above its root, so it cannot overshoot.
        """
        x = wanted = math.asinh(wealth / self._knee)
        for _ in range(6):
            rise = 1 / (1 + math.exp((self._turn - x) / self._bend))
            step = (float(self._widened(x)) - wanted) / (1 + (self.WIDENING - 1) * rise)
            x -= step
            if step < 1e-8:  # the next step would be about the square of this
                break
        return x

    def _widened(self, x: Any) -> Any:
        """The argument of the sinh at x. Its slope rises smoothly from 1 to `WIDENING`."""
        ramp = np.logaddexp(0, (x - self._turn) / self._bend)
        ramp_at_0 = math.log1p(math.exp(-self._turn / self._bend))
        return x + (self.WIDENING - 1) * self._bend * (ramp - ramp_at_0)

    def _crowded(self, x: Any) -> Any:
        """The even coordinate at x. It is x itself, unless the nodes crowd around a ratchet."""
        if self._crowding == 1:
            return x
        width = self._crowd_width
        turned = np.arctan((x - self._centre) / width) + math.atan(self._centre / width)
        return x + (self._crowding - 1) * width * turned

    def nodes(self, steps: int, spacing: float | None = None) -> Floats:
        """`steps + 1` wealth nodes from 0.

        They end at the top of the grid, unless `spacing` gives their distance in the even
        coordinate.
        """
        x = np.arange(steps + 1) * (spacing or self.length / steps)
        if self._crowding > 1:
            table = np.linspace(0, self._end + x[1], 32 * steps)
            x = np.interp(x, self._crowded(table), table)
        return np.asarray(self._knee * np.sinh(self._widened(x)))
