"""Where the value is held: wealth nodes and, if the short rate is random, rate nodes."""

import math
from dataclasses import dataclass, field

import numpy as np

from gmwb.contracts.schedule import SAME_AMOUNT
from gmwb.induction.problem import Problem
from gmwb.markets.vasicek import Vasicek, duration
from gmwb.numerics.compute import Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """Increasing wealth nodes, in units of the premium, from 0 or nearly 0.

    Below the first node the value is constant, and beyond the last it is linear in the wealth.
    `rates` are evenly spaced and include today's; there is one, unused, unless rates are random.
    """

    wealth: Floats
    rates: Floats = field(default_factory=lambda: np.zeros(1))

    def rate_position(self, rate: Floats | float) -> Floats:
        """A short rate as a fractional index into `rates`, held within the grid."""
        return np.asarray(np.interp(rate, self.rates, np.arange(len(self.rates))))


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
        even = np.linspace(0, end, 200)
        self.length = float(np.interp(end, self._widened(even), even))

    def _widened(self, even: Floats) -> Floats:
        ramp = self._bend * np.logaddexp(0, (even - self._turn) / self._bend)
        return np.asarray(even + (self.WIDENING - 1) * (ramp - ramp[0]))

    def nodes(self, steps: int) -> Floats:
        """`steps + 1` nodes from 0 to the top."""
        return self.knee * np.sinh(self._widened(np.linspace(0, self.length, steps + 1)))


def rate_range(
    problem: Problem, rate: float, years: float, deviations: float = 4.0
) -> tuple[float, float]:
    """The short rates that matter from `rate` on: the mean path, and a margin of deviations."""
    market = problem.market
    assert isinstance(market, Vasicek)
    times = np.linspace(0, years, 41)
    reversion, size = market.mean_reversion, market.rate_volatility
    mean = market.mean_rate(rate, times)
    margin = deviations * size * np.sqrt(duration(2 * reversion, times)) + 0.002
    # Discounting gives more weight to low rates, and the fund to those it moves with.
    fund = problem.whole.deviation / math.sqrt(problem.schedule.wandering)
    by_fund = market.correlation * size * fund * duration(reversion, times)
    by_discount = size**2 * duration(reversion, times) ** 2 / 2
    low = mean - margin - np.maximum(by_discount, -by_fund)
    high = mean + margin + np.maximum(by_fund, 0)
    return float(low.min()), float(high.max())


def rate_nodes(problem: Problem, steps: int) -> Floats:
    """`steps + 1` even rate nodes that include today's rate; one node if rates are not random."""
    if not isinstance(problem.market, Vasicek):
        return np.zeros(1)
    low, high = rate_range(problem, problem.short_rate, problem.horizon)
    spacing = (high - low) / steps
    below = min(max(round((problem.market.rate - low) / spacing), 1), steps - 1)
    return problem.market.rate + spacing * np.arange(-below, steps + 1 - below)
