"""Vega, rho and the fee's sensitivity from one induction, where the adjoint can follow it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gmwb import checks
from gmwb.induction.backward import BYTES_PER_KEPT_DATE, Induction
from gmwb.induction.problem import CALM, Problem
from gmwb.induction.tuned.term import adjoint
from gmwb.induction.tuned.term.step import TermStep
from gmwb.markets.black_scholes import Normal
from gmwb.numerics.compute import Floats
from gmwb.valuation import bumps

TIED = 1e-3
"""With a fee or a rate nearer to 0, the holder hardly cares when she withdraws."""


def covers(induction: Induction, fee: float) -> bool:
    """Whether its choices are clear, its laws are normal, and every date can be kept."""
    problem = induction.problem
    schedule = problem.schedule
    if not (
        isinstance(induction.step, TermStep)
        and schedule.contract.fee_base == "wealth"
        and len(schedule) > 1
        and all(type(law) is Normal for law in problem.periods.laws)
    ):
        return False
    interest, _ = _normal_laws(problem)
    states = len(induction.grid.wealth) * induction.step.width
    return bool(
        min(fee, np.abs(interest / schedule.lengths).min()) > TIED
        and problem.volatilities.least > 2 * CALM
        and BYTES_PER_KEPT_DATE * states * len(schedule) < checks.MEMORY_LIMIT / 16
    )


def derivatives(induction: Induction, fee: float, moved: Sequence[str]) -> Floats:
    """The value, delta and gamma, and the derivative by each of `moved`."""
    problem = induction.problem
    schedule = problem.schedule
    wealth = schedule.wealth
    policy = induction.policy(fee, keep=True)
    opening = partial(induction.opening, policy, fee)
    figures = value, delta, gamma = bumps.by_wealth(opening, wealth, problem.law(0).width)
    means = adjoint.later_means(induction, policy)
    means.value[0] = value
    means.slope[0] = wealth * delta
    means.bend[0] = wealth**2 * gamma
    means.wealth[0] = wealth
    for name in moved:
        up, down = bumps.both_ways(name, problem.market, fee)
        if name == "fee":
            paid_up, paid, paid_down = map(schedule.paid_between_dates, (up.fee, fee, down.fee))
            change = (paid_up - paid_down) @ means.wealth
            change -= (up.fee - down.fee) * schedule.lengths @ (means.slope - paid * means.wealth)
        else:
            higher, lower = (_normal_laws(replace(problem, market=x.market)) for x in (up, down))
            interest, variance = higher - lower
            change = interest @ (means.slope - means.value) + variance @ means.bend / 2
        figures.append(float(change) / (2 * up.amount))
    return np.array(figures)


def _normal_laws(problem: Problem) -> Floats:
    """[(interest, variance), period]."""
    laws, which, extra, _ = problem.periods
    interest, variance = np.transpose([(-math.log(x.discount), x.deviation**2) for x in laws])
    return np.array([interest[which] + extra, variance[which]])
