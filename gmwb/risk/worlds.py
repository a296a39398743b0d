"""What the fund really does during a hedge: it follows a market, or a user's scenarios.

`hedge` sees either one as a `World`, which moves a block of paths over one interval at a time.
Times are in years since the policy's issue.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gmwb.errors import InputError, warn
from gmwb.markets.base import Factor, FactorLaw, Market, Move
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats
from gmwb.risk.scenarios import Scenarios

PATHS_TO_A_BLOCK = 2**14


class Seen(NamedTuple):
    """The world's second factor on each path, in a user's terms, such as a "rate"."""

    name: str
    values: Floats | float


class World(ABC):
    """The paths that the fund and interest follow.

    Attributes:
        blocks: The paths, cut into slices. Threads take a block each, and all step through time
            together.
        origin: The time from which the rebalancings are counted.
        random_rates: Whether interest varies in a way that the hedge leaves unhedged.
    """

    blocks: list[slice]
    origin: float
    random_rates: bool

    def step_times(self, end: float) -> Floats:
        """The times before `end` at which the world's own steps begin, if it has such steps."""
        return np.empty(0)

    @abstractmethod
    def move(
        self,
        block: slice,
        start: float,
        length: float,
        state: Floats | None,
        generator: np.random.Generator,
    ) -> Move:
        """The growth and the discount factor of a block's paths, over `length` years from `start`.

        `state` is the state that the block's last move ended in, or None before the first move.
        """

    @abstractmethod
    def seen(self, block: slice, time: float, state: Floats | None) -> Seen | None:
        """The world's second factor on a block's paths at a time, or None if it has none."""

    def state_of(self, factor: Factor, block: slice, time: float, state: Floats | None) -> Floats:
        """The state of the second `factor` of the insurer's market, on a block's paths.

        It follows the world's factor if that is of the same kind, and else stays at today's state.
        """
        seen = self.seen(block, time, state)
        if seen and seen.name == factor.argument:
            return np.asarray(factor.state(time, np.asarray(seen.values)))
        return np.asarray(factor.today)


class MarketWorld(World):
    """Paths that are drawn from a market, with an equity premium added to the fund's drift.

    The second half of each block is antithetic to its first half.
    """

    origin = 0.0

    def __init__(self, market: Market, start: float, equity_premium: float, paths: int) -> None:
        self._market = market.valued_at(start)
        self._factor = self._market.second_factor
        self._equity_premium = equity_premium
        self.blocks = _blocks(paths + paths % 2)
        law = self._market.law(start, 1.0)
        self.random_rates = isinstance(law, FactorLaw) and law.undiscounted() is not None

    def move(
        self,
        block: slice,
        start: float,
        length: float,
        state: Floats | None,
        generator: np.random.Generator,
    ) -> Move:
        count = block.stop - block.start
        if self._factor and state is None:
            state = np.full(count, self._factor.today)
        move = self._market.move(self._market.law(start, length), generator, count // 2, state)
        return move._replace(growth=move.growth * math.exp(self._equity_premium * length))

    def seen(self, block: slice, time: float, state: Floats | None) -> Seen | None:
        if not self._factor:
            return None
        state = np.asarray(self._factor.today) if state is None else state
        return Seen(self._factor.argument, self._factor.shown(time, state))


class ScenarioWorld(World):
    """A user's scenarios, whose first step begins at the time `start`.

    Scenarios with no rates of their own are discounted on today's curve in `market`. An interval
    that is shorter than a step takes an even share of the step's log return.
    """

    def __init__(self, scenarios: Scenarios, market: Market, start: float) -> None:
        self._scenarios = scenarios
        self._market = market
        self.origin = start
        self.blocks = _blocks(len(scenarios.returns))
        self.random_rates = scenarios.rates is not None and bool(np.ptp(scenarios.rates) > 0)

    def check(self, rebalances_per_year: float, dates: Floats) -> None:
        """Refuse scenarios that are too coarse for the rebalancings, or end before the last date.

        A date that falls within a step gets a warning.
        """
        per_year = self._scenarios.steps_per_year
        between = per_year / rebalances_per_year
        if between < 1 or abs(between - round(between)) > 1e-9:
            raise InputError(
                f"rebalances_per_year={rebalances_per_year:g} falls between the steps of scenarios "
                f"with steps_per_year={per_year:g}: give {per_year:g}, or a divisor of that."
            )
        steps = (dates - self.origin) * per_year
        have, need = self._scenarios.returns.shape[1], math.ceil(steps[-1] - 1e-6)
        if have < need:
            raise InputError(
                f"returns has too few steps: {have:,}, where {dates[-1] - self.origin:g} years "
                f"take {need:,}. Give longer scenarios, with a row for each path, or "
                f"horizon={have / per_year:g}."
            )
        if (off := np.abs(steps - steps.round()) > 1e-3).any():
            warn(
                f"The time {dates[off][0]:g} falls within a step of the scenarios, so that step's "
                "return was spread evenly over it: give finer steps to avoid that."
            )

    def step_times(self, end: float) -> Floats:
        per_year = self._scenarios.steps_per_year
        return self.origin + np.arange(math.ceil((end - self.origin) * per_year)) / per_year

    def move(
        self,
        block: slice,
        start: float,
        length: float,
        state: Floats | None,
        generator: np.random.Generator,
    ) -> Move:
        scenarios, step = self._scenarios, self._step_at(start + length / 2)
        growth = (1 + scenarios.returns[block, step]) ** (length * scenarios.steps_per_year)
        if scenarios.rates is not None:
            return Move(growth, np.exp(-length * scenarios.rates[block, step]))
        discount = self._bond(start + length) / self._bond(start)
        return Move(growth, np.full(len(growth), discount))

    def seen(self, block: slice, time: float, state: Floats | None) -> Seen | None:
        rates = self._scenarios.rates
        return (
            None if rates is None else Seen("rate", rates[block, self._step_at(time + SAME_TIME)])
        )

    def _step_at(self, time: float) -> int:
        """The index of the step in which a time falls. The last step also serves any later time."""
        step = int((time - self.origin) * self._scenarios.steps_per_year)
        return int(min(step, self._scenarios.returns.shape[1] - 1))

    def _bond(self, time: float) -> float:
        """The discount factor from today to a time, in the insurer's market."""
        years = time - self.origin
        return self._market.law(self.origin, years).discount if years > SAME_TIME else 1.0


def _blocks(paths: int) -> list[slice]:
    starts = range(0, paths, PATHS_TO_A_BLOCK)
    return [slice(start, min(start + PATHS_TO_A_BLOCK, paths)) for start in starts]
