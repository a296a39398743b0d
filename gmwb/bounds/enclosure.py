"""An upper or a lower bound on a policy's value, by a backward induction of its own.

Write V(W) for the value just before a date, and P(W) for the value just after the date before, as
functions of the wealth W. Over the period between them,

    P(W) = D E[V(W Y)] + ℓ W

where D is the discount factor, Y is the fund's growth after fees, and ℓ W is what the manager and
any heirs receive meanwhile. In the cases that `check_covered` accepts, V is convex in W and does
not fall as W rises. So straight lines can bound it from above and from below, and their expectation
has a closed form: see `lines`. The holder's choice on a date then turns a bound on P into a bound
on V: see `dates`. No step approximates, so the result is a true bound once rounding is allowed for.

An upper bound also needs the `steepest` slope that the value can have, for wealths beyond the last
node. `docs/bounds.md` has the whole proof.
"""

import math

import numpy as np

from gmwb.bounds.dates import LifetimeDates, TermDates
from gmwb.bounds.lines import BoundExpectation, NormalPart, joined, nodes_for
from gmwb.contracts.account import SAME_AMOUNT
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.term import Contract
from gmwb.contracts.withdrawals import Coverage
from gmwb.errors import InputError
from gmwb.induction.problem import Problem
from gmwb.markets.base import Law, own_simulation
from gmwb.markets.black_scholes import Normal
from gmwb.markets.merton import JumpLaw

ROUNDING = 1e-15
"""The allowance for rounding at each node and date, as a share of the value."""

TERM: Coverage = {
    **dict.fromkeys(["withdrawal_rate", "withdrawals_per_year", "penalty", "premium", "life"]),
    **dict.fromkeys(["management_fee", "term"]),
    "surrender": (False, True),
    "death_benefit": ("account", "immediate", "guarantee", "premium"),
    "fee_base": ("wealth", "guarantee"),
}
LIFETIME: Coverage = {**TERM, **dict.fromkeys(["bonus", "bonus_years", "ratchet_years"])}
"""The terms of each contract that the proof covers, with their allowed values, or None for any."""


def check_covered(problem: Problem) -> None:
    """Raise `InputError`, with the reason, if the proof does not cover a problem."""
    contract = problem.schedule.contract
    reason = ""
    for_life = isinstance(contract, LifetimeContract)
    if not isinstance(contract, Contract | LifetimeContract):
        reason = (
            f"contract={type(contract).__name__}(...), as the proof needs a rule that is known to "
            "be convex: use a Contract or a LifetimeContract"
        )
    elif not isinstance(problem.strategy, str):
        reason = (
            f"strategy={type(problem.strategy).__name__}(...), whose value need not be convex: "
            "use a strategy that has a name"
        )
    elif beyond := contract.terms_beyond(LIFETIME if for_life else TERM):
        reason = f"{beyond[0]}={getattr(contract, beyond[0])!r}, which the proof does not cover"
        reason += ": leave it out"
    elif any(type(law) not in (Normal, JumpLaw) for law in problem.periods.laws):
        reason = (
            f"market={type(problem.market).__name__}(...), as the proof needs returns that are "
            "independent and mixtures of normal ones: use BlackScholes or Merton"
        )
    elif name := own_simulation(problem.market):
        reason = (
            f"market={type(problem.market).__name__}(...), whose {name}() the proof cannot follow: "
            "use BlackScholes or Merton"
        )
    elif problem.volatilities.least < 1e-4:
        reason = "volatility=0, as the closed forms divide by it: give a small one"
    elif not for_life and contract.surrender and problem.strategy != "static":
        reason = (
            "surrender=True in a Contract, whose value is then not convex where the guarantee is "
            "below one withdrawal: leave it out"
        )
    elif getattr(contract, "ratchet_years", None) and contract.fee_base == "guarantee":
        reason = (
            "ratchet_years with fee_base='guarantee', as a step-up can then lower the value, which "
            "is no longer convex: leave one out"
        )
    if reason:
        raise InputError(
            f"There are no proved bounds for {reason}, or take an estimate from "
            "price(tolerance=...) or fair_fee()."
        )


def bound(problem: Problem, fee: float, steps: float, upper: bool) -> float:
    """An upper or a lower bound on the policy's value today, in the schedule's unit.

    Args:
        problem: The policy, the market and the holder. It must have passed `check_covered`.
        fee: The guarantee's fee, as a decimal a year.
        steps: About how many wealth nodes lie in the range where the value bends.
        upper: True for an upper bound, and False for a lower one.
    """
    schedule = problem.schedule
    kind = TermDates if isinstance(schedule.contract, Contract) else LifetimeDates
    dates = kind(schedule, problem.strategy, upper)
    bend = 1.3 * max(dates.highest_bend, 1e-3)
    step = bend / steps
    amount = dates.first_amount
    if amount > 2 * step:
        step = amount / round(amount / step)  # a contractual withdrawal then lands on a node
    nodes = nodes_for(bend, step)
    between = schedule.paid_between_dates(fee)
    charges = schedule.charges(fee)
    after = None
    steepest = 0.0
    previous = None
    for date in reversed(range(len(schedule))):
        guarantees = dates.guarantees(date)[:, None]
        death = schedule.death[date]
        charged = nodes - charges[date] * guarantees
        wealth = np.maximum(charged, 0)
        values, slopes, steepest = dates.alive(date, after, nodes, wealth, steepest)
        if death:
            paid = death if schedule.contract.pays_on_dates else 0.0
            floors = dates.death_floor(guarantees)
            values = (1 - death) * values + paid * np.maximum(wealth, floors)
            slopes = (1 - death) * slopes + paid * (wealth >= floors)
            steepest = (1 - death) * steepest + paid
        if charges[date]:
            slopes = slopes * (charged >= 0)

        period = problem.period(date, fee)
        starts = nodes if date else np.array([schedule.wealth])
        if period != previous or not date:
            expectation = BoundExpectation(nodes, starts, _parts(period.law, period.charge), upper)
            previous = period
        discount = period.law.discount
        kept = math.exp(-period.charge)
        values, slopes = expectation.of(values, slopes, steepest, kept / discount)
        values = discount * values + between[date] * starts
        slopes = discount * slopes + between[date]
        steepest = steepest * kept + between[date]
        after = joined(nodes, values, slopes, steepest, upper) if date else None
    value = float(values[-1, 0])  # the last column has the policy's present balances
    per_date = ROUNDING * len(nodes) + SAME_AMOUNT / 10
    margin = per_date * len(schedule) * max(value, 1) + 10 * SAME_AMOUNT
    return value + margin if upper else value - margin


def _parts(law: Law, charge: float) -> list[NormalPart]:
    """A period's log return, less the fees' `charge`, as a mixture of normal distributions."""
    parts = law.mixture() if isinstance(law, JumpLaw) else [(1.0, law.mean, law.deviation)]
    return [NormalPart(chance, mean - charge, deviation) for chance, mean, deviation in parts]
