"""Quasi-Monte Carlo: paths from scrambled Sobol points, for a holder who has no choices to weigh.

Sobol's points fill a cube far more evenly than random ones, above all in its first few coordinates.
Three things let a price profit from that.

1. **Principal components.** The first coordinates are given the shapes that explain most of the
   fund's path, such as its overall rise, in place of its first few periods.
2. **A bounded integrand.** The account grows without bound, so a few extreme points would decide
   the mean, and skew it. We subtract the account's discounted gains, whose true mean is 0. What is
   left varies only with what the guarantee pays.
3. **Scrambles.** The points are not independent, so their spread says nothing of the error. Each of
   `SCRAMBLES` random scrambles gives an unbiased estimate, and the spread of those does.

This file uses only what a user's own `Method` may.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.errors import InputError
from gmwb.induction.control_problem import ControlProblem
from gmwb.induction.method import Method
from gmwb.markets.base import Market
from gmwb.numerics.compute import Floats
from gmwb.numerics.sampling import Estimate

SCRAMBLES = 32
"""With so many, two standard errors cover the true error about 95 times in 100."""

AT_ONCE = 2**13
"""The paths that are followed together."""

MOST_DATES = 2000
"""The principal components take a time in proportion to the cube of the number of dates."""


@dataclass(frozen=True, kw_only=True)
class QuasiMonteCarlo(Method):
    """Scrambled Sobol points, for a static holder or a `Behaviour` with no rationality.

    The fund's log returns must be normal, as under `BlackScholes`, with or without curves.

    Attributes:
        paths: The number of paths, over all the scrambles. It is rounded up to a power of 2.
        seed: The seed of the scrambles: any whole number from 0.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> method = gmwb.QuasiMonteCarlo(paths=2**15)
    >>> result = gmwb.price(contract, market, fee=0.01, strategy="static", method=method)
    >>> print(f"{result.value:.3f}", result.standard_error < 1e-4)
    0.998 True
    """

    paths: int = 2**16
    seed: int = 0

    def __post_init__(self) -> None:
        paths = checks.integer("paths", self.paths, 100, 2**34)
        seed = checks.integer("seed", self.seed, 0, 2**128)
        checks.store(self, paths=2 ** math.ceil(math.log2(paths)), seed=seed)

    def refined(self, factor: float) -> "QuasiMonteCarlo":
        """A copy with `factor` times the paths, whose error falls nearly as fast as they grow."""
        factor = checks.number("factor", factor, 0, 1e6, above=True)
        return replace(self, paths=max(round(self.paths * factor), 100))

    def rough(self) -> "QuasiMonteCarlo":
        """A copy with at most 4,096 paths, to start the search for a fee."""
        return replace(self, paths=min(self.paths, 2**12))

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
            InputError: If the holder has choices to weigh, or the returns are not normal.
        """
        from scipy.special import ndtri
        from scipy.stats import qmc

        problem = ControlProblem(contract, market, fee=fee, strategy=strategy, state=state)
        _check(problem, market, strategy)
        laws = [problem.period(date).law for date in range(len(problem.times))]
        means, deviations = np.array([(law.mean, law.deviation) for law in laws]).T
        variances = np.cumsum(deviations**2)
        sizes, shapes = np.linalg.eigh(np.minimum.outer(variances, variances))
        shapes *= np.sign(shapes[-1]) * np.sqrt(sizes.clip(0))  # as [date, component]
        steps = np.diff(shapes[:, ::-1], axis=0, prepend=0)

        generator = np.random.default_rng(self.seed)
        streams = [qmc.Sobol(len(laws), seed=generator) for _ in range(SCRAMBLES)]
        each = min(self.paths, AT_ONCE) // SCRAMBLES
        batches = np.zeros(SCRAMBLES)
        for _ in range(max(self.paths // AT_ONCE, 1)):
            points = np.vstack([x.random(each) for x in streams]) + 2**-31  # none is 0
            growths = np.exp(means[:, None] + steps @ ndtri(points).T)
            values = _present_values(problem, growths, generator)
            batches += values.reshape(SCRAMBLES, each).sum(axis=1) * SCRAMBLES / self.paths
        return Estimate(batches.mean(), batches.std(ddof=1) / math.sqrt(SCRAMBLES), batches)


def _check(problem: ControlProblem, market: Market, strategy: Any) -> None:
    reason = ""
    if problem.weighs:
        reason = f"strategy={strategy!r}, which needs the value of waiting: use Convolution()"
    elif not problem.is_normal:
        reason = (
            f"market={type(market).__name__}(...), as it needs normal returns: use MonteCarlo()"
        )
    elif len(problem.times) > MOST_DATES:
        reason = f"{len(problem.times):,} dates, as its limit is {MOST_DATES:,}: use MonteCarlo()"
    if reason:
        raise InputError(f"method=QuasiMonteCarlo() cannot serve {reason}.")


def _present_values(
    problem: ControlProblem, growths: Floats, generator: np.random.Generator
) -> Floats:
    """What each path pays, less the account's gains. `growths` are the fund's, as [date, path]."""
    account = problem.account
    total = np.zeros(growths.shape[1])
    alive = 1.0
    weight: Any = 1.0  # the discount factor, times the share that has neither lapsed nor left
    for date, growth in enumerate(growths):
        discount = problem.period(date).law.discount
        gain = problem.exposure[date] * (discount * growth - 1)
        total += weight * account.wealth * (alive * problem.paid_between[date] - gain)
        weight = weight * discount
        account = problem.grown(date, account, growth)
        payment = problem.choose(date, account, None, generator)
        dying = alive * problem.death[date]
        alive -= dying
        total += weight * (dying * problem.on_death(date, account) + alive * payment.mean_cash)
        weight = weight * payment.staying
        account = payment.account
    return total
