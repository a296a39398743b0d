"""Monte Carlo with antithetic paths, for a holder who has no choices to weigh.

If what the holder does never depends on the value of what is to come, no backward induction is
needed. The value today is the mean, over simulated paths of the market, of

    Σ over the dates n of  (discount to n) × (chance of being in force) × (cash on the date n)

together with what is paid on a death, on a lapse and between dates. This file holds the method's
settings. The paths are followed by `ControlProblem.simulated`, through `induction.paths` or its
accelerator `induction.accelerators.static_paths`.
"""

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
    """Monte Carlo with antithetic paths, for a static holder or a `Behaviour` with no rationality.

    It uses no grid, so it is an independent check on the grid methods. Each period is drawn exactly
    from the market's law, except under Heston, which takes short time steps. A seed gives the same
    result on any number of threads. For a holder who weighs her choices, use `LeastSquares`.

    Attributes:
        paths: The number of paths, from 100. It counts both halves of each antithetic pair.
        seed: The seed of the random numbers: any whole number from 0.
        control_variate: Whether to reduce the noise by regression on the account's discounted
            gains, whose true mean is 0. The result's `variance_removed` says how much that helped.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> method = gmwb.MonteCarlo(paths=100_000, control_variate=True)
    >>> result = gmwb.price(contract, market, fee=0.01, strategy="static", method=method)
    >>> print(f"{result.value:.2f}", result.standard_error < 0.001)
    1.00 True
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
        """The value in currency and its standard error. The arguments are those of `Method.value`.

        Raises:
            InputError: If the holder has choices to weigh, as an optimal one does.
        """
        return self.nearby_values(contract, [Nearby(market, fee, state)], strategy=strategy)[0]

    def nearby_values(
        self, contract: BaseContract, cases: Sequence[Nearby], *, strategy: Any
    ) -> list[Estimate]:
        """The `value` of each case. Adjacent cases that differ only in the fee take one pass."""
        found = []
        for (market, state), alike in groupby(cases, lambda case: (case.market, case.state)):
            fees = [case.fee for case in alike]
            problem = ControlProblem(contract, market, fee=fees[0], strategy=strategy, state=state)
            found += problem.simulated(
                fees, paths=self.paths, seed=self.seed, control_variate=self.control_variate
            )
        return found

    def refined(self, factor: float) -> "MonteCarlo":
        """A copy with `factor`² times the paths, which divides the standard error by `factor`."""
        factor = checks.number("factor", factor, 0, 1e6, above=True)
        return replace(self, paths=max(math.ceil(self.paths * factor**2), 100))

    def rough(self) -> "MonteCarlo":
        """A copy with at most 32,768 paths and the control variate, to start a fee search."""
        return replace(self, paths=min(self.paths, 2**15), control_variate=True)
