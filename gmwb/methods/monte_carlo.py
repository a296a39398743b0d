"""Antithetic Monte Carlo for the static strategy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from gmwb import checks
from gmwb.contracts.schedule import Schedule
from gmwb.errors import InputError
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats, kernel
from gmwb.numerics.sampling import Tally, blocks

MOST_PATHS = 10**11


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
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


def static_values(problem: Problem, method: MonteCarlo, fees: Sequence[float]) -> Tally:
    """The value at each fee, all from one set of paths."""
    if problem.strategy != "static":
        raise InputError(
            f"strategy={problem.strategy!r} needs the value of waiting, which MonteCarlo cannot "
            "see: use method=Convolution() or GHQC(), then check the result with simulate()."
        )
    schedule, laws, rates = problem.schedule, problem.laws, np.array(fees)[:, None]
    plan, alive = _static_plan(schedule), schedule.alive
    kept = np.exp(-rates * schedule.lengths).T.copy()
    exposure = np.transpose([schedule.exposure(fee) for fee in fees]).copy()

    def run(generator: np.random.Generator, pairs: int) -> Tally:
        wealth = np.full((len(fees), 2 * pairs), schedule.wealth)
        paid, gains = np.zeros((2, *wealth.shape))
        discount, certain = np.ones(2 * pairs), np.zeros(2 * pairs)
        for date, move in enumerate(problem.market.paths(laws, generator, pairs)):
            if method.control_variate:
                _gain(move.growth, move.discount, discount, exposure[date], wealth, gains)
            amount, cash, death_floor = plan[date]
            terms = amount, alive[date + 1] * cash, alive[date] - alive[date + 1], death_floor
            _advance(
                move.growth, move.discount, kept[date], *terms, discount, wealth, certain, paid
            )
        return Tally.of(paid + certain + alive[-1] * discount * wealth, gains)

    return reduce(add, blocks(run, method.paths, method.seed))


def _static_plan(schedule: Schedule) -> Floats:
    """[date, (amount, cash, death floor)]: what the contract's own rule pays an empty account.

    A static holder with any other account is paid the same, and keeps what is left at the end.
    """
    account, plan = schedule.account._replace(wealth=0.0), []
    for date in range(len(schedule)):
        gross, cash, left = schedule.withdraw(date, account, schedule.free_amount(date, account))
        plan.append((gross, cash, schedule.death_floor(account.guarantee)))
        account = left
    return np.array(plan)


@kernel
def _advance(
    growth: Floats,
    period_discount: Floats,
    kept: Floats,
    amount: float,
    cash: float,
    dying: float,
    death_floor: float,
    discount: Floats,
    wealth: Floats,
    certain: Floats,
    paid: Floats,
) -> None:
    """One period and its date. `wealth` and `paid` are [fee, path]; `certain` suits every fee."""
    for p in range(len(growth)):
        discount[p] *= period_discount[p]
        certain[p] += cash * discount[p]
    for f in range(len(kept)):
        account, benefits, share = wealth[f], paid[f], kept[f]
        for p in range(len(growth) if dying > 0 else 0):
            grown = account[p] * growth[p] * share
            benefits[p] += dying * discount[p] * (grown if grown > death_floor else death_floor)
        for p in range(len(growth)):
            left = account[p] * growth[p] * share - amount
            account[p] = left if left > 0 else 0.0


@kernel
def _gain(
    growth: Floats,
    period_discount: Floats,
    discount: Floats,
    exposure: Floats,
    wealth: Floats,
    gains: Floats,
) -> None:
    """Add the period's discounted return on the account, above the riskless one."""
    for f in range(len(exposure)):
        account, total, share = wealth[f], gains[f], exposure[f]
        for p in range(len(growth)):
            total[p] += share * discount[p] * account[p] * (growth[p] * period_discount[p] - 1)
