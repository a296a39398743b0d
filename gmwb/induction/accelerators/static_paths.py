"""Monte Carlo's accelerator, for a static holder of a built-in contract.

Whatever her wealth, such a holder is paid what the rule pays on an empty account, times any growth
of the benefit base by ratchets. So the rule is called just once for each date, on an empty account,
and its payments are stored as a plan. A kernel then applies the plan to every path and every fee.
`induction.paths` gives the same values by calling the rule on the paths themselves.

Indices in the kernels: f is a fee, and p a path. Amounts are in currency.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import SAME_AMOUNT
from gmwb.contracts.tabulated import LifetimeArrays
from gmwb.induction.accelerators.base import is_plain_lifetime, is_plain_term
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats, kernel, larger
from gmwb.numerics.sampling import Tally, blocks

_PLAN = np.dtype(
    [
        ("kept", float),  # the share of the wealth that the period's fees leave
        ("amount", float),  # what is withdrawn on the date
        ("cash", float),  # that amount, times the chance of being alive
        ("between", float),  # the share of the wealth that is paid between dates
        ("charge", float),  # the fee on the guarantee
        ("dying", float),  # the chance, seen from today, of a death that the date pays for
        ("floor", float),  # the least that a death pays
        ("step_up", float),  # 1 over the base on a ratchet's date, and else 0
        ("plain", bool),  # whether only the first three fields matter, on every date
    ],
    align=True,
)


def covers(problem: Problem) -> bool:
    """Whether the problem has a static holder, and a contract that the accelerators know."""
    return problem.strategy == "static" and (is_plain_term(problem) or is_plain_lifetime(problem))


def values(
    problem: Problem, fees: Sequence[float], paths: int, seed: int, controlled: bool
) -> Tally:
    """The value at each fee, in currency, all from one set of paths.

    If `controlled`, the tally also has the account's discounted gains, as a control variate.
    """
    schedule, laws = problem.schedule, problem.laws
    plan = _plan(problem, fees)
    exposure = np.transpose([schedule.exposure(fee) for fee in fees]).copy()

    def run(generator: np.random.Generator, pairs: int) -> Tally:
        wealth = np.full((len(fees), 2 * pairs), schedule.account.wealth)
        paid = np.zeros_like(wealth)
        gains = np.zeros_like(wealth)
        scale = np.ones_like(wealth)
        discount = np.ones(2 * pairs)
        certain = np.zeros(2 * pairs)
        for date, move in enumerate(problem.market.paths(laws, generator, pairs)):
            if controlled:
                _gain(move.growth, move.discount, discount, exposure[date], wealth, gains)
            _advance(move.growth, move.discount, plan[date], discount, wealth, scale, certain, paid)
        return Tally.of(paid + certain + schedule.alive[-1] * discount * wealth, gains)

    return reduce(add, blocks(run, paths, seed))


def _plan(problem: Problem, fees: Sequence[float]) -> NDArray[np.void]:
    """A `_PLAN` record for each [date, fee], from following the rule on an empty account."""
    schedule, contract = problem.schedule, problem.schedule.contract
    plan = np.zeros((len(schedule), len(fees)), _PLAN)
    bases = np.empty(len(schedule) + 1)
    account = schedule.account.replace(wealth=0.0)
    for index, own in enumerate(plan):
        date, last = schedule.date(index), index == len(schedule) - 1
        ((cash, left),) = problem.decision(date, account, last).outcomes
        own["amount"] = cash
        own["floor"] = problem.on_death(date, account)
        bases[index] = account.guarantee
        account = left or account
    bases[-1] = account.guarantee
    plan["cash"] = schedule.alive[1:, None] * plan["amount"]
    plan["dying"] = (schedule.alive[:-1] * schedule.death_paid)[:, None]
    if is_plain_lifetime(problem):
        ratchets = LifetimeArrays(schedule).ratchets
        plan["step_up"] = (ratchets / np.maximum(bases[1:], SAME_AMOUNT))[:, None]
    for own, fee in zip(plan.T, fees, strict=True):
        own["kept"] = np.exp(-contract.running_fee(fee) * schedule.lengths)
        own["between"] = schedule.alive[:-1] * schedule.paid_between_dates(fee)
        own["charge"] = schedule.charges(fee) * bases[:-1]
        own["plain"] = not any(own[x].any() for x in ("between", "charge", "dying", "step_up"))
    return plan


@kernel
def _advance(
    growth: Floats,
    period_discount: Floats,
    plan: NDArray[np.void],
    discount: Floats,
    wealth: Floats,
    scale: Floats,
    certain: Floats,
    paid: Floats,
) -> None:
    """Take the paths through one period and its date, and add up what is paid.

    Arrays are [fee, path], or [path] where the fee does not matter. `scale` is how far ratchets
    have raised the base, and multiplies every later amount. The discounted receipts that no fee or
    ratchet changes are added to `certain`, and the others to `paid`.
    """
    cash = plan[0].cash
    for p in range(len(growth)):
        discount[p] *= period_discount[p]
        certain[p] += cash * discount[p]
    for f in range(len(plan)):
        terms = plan[f]
        kept = terms.kept
        amount = terms.amount
        account = wealth[f]
        if terms.plain:
            for p in range(len(growth)):
                account[p] = larger(account[p] * growth[p] * kept - amount, 0.0)
            continue
        for p in range(len(growth)):
            grown = account[p] * growth[p]
            times = scale[f, p]
            left = larger(grown * kept - terms.charge * times, 0.0)
            dead = terms.dying * larger(left, terms.floor * times)
            paid[f, p] += discount[p] * (terms.between * grown + dead + cash * (times - 1))
            account[p] = larger(left - amount * times, 0.0)
            scale[f, p] = larger(times, account[p] * terms.step_up)


@kernel
def _gain(
    growth: Floats,
    period_discount: Floats,
    discount: Floats,
    exposure: Floats,
    wealth: Floats,
    gains: Floats,
) -> None:
    """Add to `gains` the period's discounted return on the account, above the riskless one."""
    for f in range(len(exposure)):
        account, total, share = wealth[f], gains[f], exposure[f]
        for p in range(len(growth)):
            total[p] += share * discount[p] * account[p] * (growth[p] * period_discount[p] - 1)
