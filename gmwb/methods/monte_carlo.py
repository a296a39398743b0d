"""Antithetic Monte Carlo for the static strategy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.induction.control_problem import ControlProblem
from gmwb.induction.method import Method, Nearby
from gmwb.markets.base import Market
from gmwb.numerics.sampling import Estimate

MOST_PATHS = 10**11


@dataclass(frozen=True, kw_only=True)
class MonteCarlo(Method):
    """Exact steps from date to date. A seed gives one result, on any number of threads.

    Attributes:
        paths: Counts both halves of each antithetic pair.
        seed: Any whole number from 0.
        control_variate: Regress on the account's discounted gains, whose mean is 0.
    """

    paths: int = 1_000_000
    seed: int = 0
    control_variate: bool = False

    def __post_init__(self) -> None:
        checks.store(
            self,
            paths=checks.integer("paths", self.paths, 100, MOST_PATHS),
            seed=checks.integer("seed", self.seed, 0, 2**128),
            control_variate=checks.flag("control_variate", self.control_variate),
        )

    def value(
        self,
        contract: BaseContract,
        market: Market,
        *,
        fee: float,
        strategy: Any = "static",
        state: State | None = None,
    ) -> Estimate:
        return self.nearby_values(contract, [Nearby(market, fee, state)], strategy=strategy)[0]

    def nearby_values(
        self, contract: BaseContract, cases: Sequence[Nearby], *, strategy: Any
    ) -> list[Estimate]:
        """Cases that differ only in their fee take one pass over the paths."""
        found = []
        for (market, state), alike in groupby(cases, lambda case: (case.market, case.state)):
            fees = [case.fee for case in alike]
            problem = ControlProblem(contract, market, fee=fees[0], strategy=strategy, state=state)
            found += problem.simulated(
                fees, paths=self.paths, seed=self.seed, control_variate=self.control_variate
            )
        return found

    def refined(self, factor: float) -> "MonteCarlo":
        """With the paths that divide its standard error by `factor`."""
        factor = checks.number("factor", factor, 0, 1e6, above=True)
        return replace(self, paths=max(math.ceil(self.paths * factor**2), 100))

    def rough(self) -> "MonteCarlo":
        return replace(self, paths=min(self.paths, 2**15), control_variate=True)
