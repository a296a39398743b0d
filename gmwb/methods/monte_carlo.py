"""Antithetic Monte Carlo for the static strategy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from gmwb import checks
from gmwb.contracts.schedule import SAME_AMOUNT, Schedule
from gmwb.errors import ConvergenceError, InputError
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats, kernel, larger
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

    def for_tolerance(self, asked: str, excess: float) -> "MonteCarlo":
        """With the paths that a tolerance needs, where the error is `excess` times too large."""
        paths = math.ceil(1.1 * self.paths * excess**2)
        if paths > 10**9:
            raise ConvergenceError(
                f"{asked} would take {paths:.1e} paths: ask for less, set control_variate=True, or "
                "use Convolution()."
            )
        return replace(self, paths=paths)


def static_values(problem: Problem, method: MonteCarlo, fees: Sequence[float]) -> Tally:
    """The value at each fee, all from one set of paths."""
    if problem.strategy != "static":
        raise InputError(
            f"strategy={problem.strategy!r} needs the value of waiting, which MonteCarlo cannot "
            "see: use method=Convolution() or GHQC(), then check the result with simulate()."
        )
    schedule, laws = problem.schedule, problem.laws
    plan, exposure = (
        _plan(schedule, fees),
        np.transpose([schedule.exposure(x) for x in fees]).copy(),
    )

    def run(generator: np.random.Generator, pairs: int) -> Tally:
        wealth = np.full((len(fees), 2 * pairs), schedule.wealth)
        paid, gains, scale = np.zeros_like(wealth), np.zeros_like(wealth), np.ones_like(wealth)
        discount, certain = np.ones(2 * pairs), np.zeros(2 * pairs)
        for date, move in enumerate(problem.market.paths(laws, generator, pairs)):
            if method.control_variate:
                _gain(move.growth, move.discount, discount, exposure[date], wealth, gains)
            _advance(move.growth, move.discount, plan[date], discount, wealth, scale, certain, paid)
        return Tally.of(paid + certain + schedule.alive[-1] * discount * wealth, gains)

    return reduce(add, blocks(run, method.paths, method.seed))


def _plan(schedule: Schedule, fees: Sequence[float]) -> Floats:
    """[date, fee, term]: what `_advance` needs, from the contract's rule on an empty account.

    A static holder with any other account is paid the same, and keeps what is left at the end.
    """
    account, dates = schedule.account._replace(wealth=0.0), []
    for date in range(len(schedule)):
        gross, cash, left = schedule.withdraw(date, account, schedule.free_amount(date, account))
        dates.append(
            (
                account.guarantee,
                schedule.death_floor(account.guarantee),
                gross,
                cash,
                left.guarantee,
            )
        )
        account = left
    guarantee, floor, amount, cash, left_over = np.array(dates).T
    alive, plans = schedule.alive, []
    dying = schedule.pays_on_dates * -np.diff(alive)
    step_up = schedule.ratchets / np.maximum(left_over, SAME_AMOUNT)
    for fee in fees:
        kept = np.exp(-schedule.contract.running_fee(fee) * schedule.lengths)
        between, charge = (
            alive[:-1] * schedule.paid_between_dates(fee),
            schedule.charges(fee) * guarantee,
        )
        plain = not (between.any() or charge.any() or dying.any() or step_up.any())
        plans.append(
            [
                kept,
                amount,
                alive[1:] * cash,
                between,
                charge,
                dying,
                floor,
                step_up,
                0 * kept + plain,
            ]
        )
    return np.transpose(plans, (2, 0, 1)).copy()


@kernel
def _advance(
    growth: Floats,
    period_discount: Floats,
    plan: Floats,
    discount: Floats,
    wealth: Floats,
    scale: Floats,
    certain: Floats,
    paid: Floats,
) -> None:
    """One period and its date. Arrays are [fee, path], or [path] where the fee does not matter.

    A ratchet multiplies every later amount by `scale`. The receipts that no fee or ratchet
    changes go to `certain`, and the others to `paid`.
    """
    for p in range(len(growth)):
        discount[p] *= period_discount[p]
        certain[p] += plan[0, 2] * discount[p]
    for f in range(len(plan)):
        kept, amount, cash, between = plan[f, 0], plan[f, 1], plan[f, 2], plan[f, 3]
        charge, dying, floor, step_up = plan[f, 4], plan[f, 5], plan[f, 6], plan[f, 7]
        account, benefits, size = wealth[f], paid[f], scale[f]
        if plan[f, 8]:
            for p in range(len(growth)):
                account[p] = larger(account[p] * growth[p] * kept - amount, 0.0)
            continue
        for p in range(len(growth)):
            grown, times = account[p] * growth[p], size[p]
            left = larger(grown * kept - charge * times, 0.0)
            dead = dying * larger(left, floor * times)
            benefits[p] += discount[p] * (between * grown + dead + cash * (times - 1))
            account[p] = larger(left - amount * times, 0.0)
            size[p] = larger(times, account[p] * step_up)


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
