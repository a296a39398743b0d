"""What the fund really does: it follows a market, or a user's scenarios."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gmwb.errors import InputError, warn
from gmwb.markets.base import Factor, Market, Move
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats
from gmwb.risk.scenarios import Scenarios

PATHS_TO_A_BLOCK = 2**14


class Seen(NamedTuple):
    """A second factor on each path, as users know it."""

    name: str
    values: Floats | float


class World(ABC):
    """Its paths come in `blocks`, which step through time together."""

    blocks: list[slice]
    """Of its paths."""
    origin: float
    """Rebalancing times are counted from this."""
    random_rates: bool

    def step_times(self, end: float) -> Floats:
        """Any times before `end` at which a step must stop."""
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
        """One step of a block's paths. `state` is that of its last move, or None."""

    @abstractmethod
    def seen(self, block: slice, time: float, state: Floats | None) -> Seen | None:
        """Its second factor at a time, if it has one."""

    def state_of(self, factor: Factor, block: slice, time: float, state: Floats | None) -> Floats:
        """Of an insurer's factor: the world's if it has the same one, and else today's."""
        seen = self.seen(block, time, state)
        if seen and seen.name == factor.argument:
            return np.asarray(factor.state(time, np.asarray(seen.values)))
        return np.asarray(factor.today)


class MarketWorld(World):
    """Each block's second half is antithetic to its first."""

    origin = 0.0

    def __init__(self, market: Market, start: float, equity_premium: float, paths: int) -> None:
        self._market = market.valued_at(start)
        self._factor = self._market.second_factor
        self._equity_premium = equity_premium
        self.blocks = _blocks(paths + paths % 2)
        self.random_rates = bool(self._factor and self._factor.argument == "rate")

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
    """Without rates of their own, scenarios are discounted on today's curve in `market`."""

    def __init__(self, scenarios: Scenarios, market: Market, start: float) -> None:
        self._scenarios = scenarios
        self._market = market
        self.origin = start
        self.blocks = _blocks(len(scenarios.returns))
        self.random_rates = scenarios.rates is not None and bool(np.ptp(scenarios.rates) > 0)

    def check(self, rebalances_per_year: float, dates: Floats) -> None:
        """Refuse scenarios that are too coarse, or end before the last of some times."""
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
        step = int((time - self.origin) * self._scenarios.steps_per_year)
        return int(min(step, self._scenarios.returns.shape[1] - 1))

    def _bond(self, time: float) -> float:
        years = time - self.origin
        return self._market.law(self.origin, years).discount if years > SAME_TIME else 1.0


def _blocks(paths: int) -> list[slice]:
    starts = range(0, paths, PATHS_TO_A_BLOCK)
    return [slice(start, min(start + PATHS_TO_A_BLOCK, paths)) for start in starts]
