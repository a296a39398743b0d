"""Vega, rho and the fee's sensitivity from the forward pass, as a part for each period.

`gmwb.induction.forward` explains why a derivative is a sum over the periods. Each parameter takes
the cheapest of three ways that is exact for it:

- A rise in interest, or in a fee on the wealth, only shifts the log return. Its effect follows from
  the means of P and of W dP/dW.
- Where the parameter is today's state of a second factor, it changes the first period alone.
- Otherwise each operator is built again with the parameter a little higher.

The first period has no operator, so there the last two ways take the difference of two integrals.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.induction.accelerators import are_on
from gmwb.induction.backward import BYTES_PER_KEPT_DATE, Induction
from gmwb.induction.forward import ForwardPass
from gmwb.induction.operators import Operators
from gmwb.induction.problem import CALM
from gmwb.induction.step import ValueFunction
from gmwb.methods.convolution import Convolution
from gmwb.numerics.compute import Floats
from gmwb.numerics.threads import in_order
from gmwb.valuation import bumps
from gmwb.valuation.tenors import moves_today

TIED = 1e-3
"""With a fee or a rate nearer to 0 than this, a holder who weighs hardly cares when she withdraws.
The value then has kinks close by, which only bumps can show."""

SLIGHT = 0.02
"""An operator is built again with this share of the usual bump. The difference is taken to one
side, which leaves an error of 1e-5 times the second derivative."""

FINER = 4
"""The first period takes so many times the points of a price."""


def serves(induction: Induction, fee: float, by_tenor: bool) -> bool:
    """Whether the forward pass can give an induction's derivatives, and every date fits in memory.

    A holder with `Preferences` does not choose what is best for the value, so to first order her
    choices do matter, and she must be let choose again. Two of the accelerators have no transpose,
    and their bumps are quicker than another step's pass, unless the greeks are wanted `by_tenor`.
    """
    problem = induction.problem
    if type(induction.method) is not Convolution or problem.holder.has_own_value or not are_on():
        return False
    if not (by_tenor or induction.step.can_carry):
        return False
    rates = np.abs(np.diff(np.log(np.append(1.0, problem.discounts)))) / problem.schedule.lengths
    is_tied = problem.holder.weighs and min(fee, rates.min()) <= TIED
    states = induction.grid.rows * len(induction.grid.wealth) * induction.step.width
    fits = (BYTES_PER_KEPT_DATE + 8) * states * len(problem.schedule) < checks.MEMORY_LIMIT / 4
    return fits and not is_tied and problem.volatilities.least > 2 * CALM


def derivatives(
    priced: Induction, fee: float, moved: Sequence[str]
) -> tuple[list[float], dict[str, Floats]]:
    """The value, delta and gamma, and the derivative by each of `moved` as an array [period].

    Amounts are in the schedule's unit. A fee that is taken on the dates is left out of the result.
    """
    problem, method = priced.problem, priced.method
    assert isinstance(method, Convolution)
    schedule, induction = problem.schedule, priced
    if not priced.step.can_carry:
        induction = Induction(replace(problem, carried=True), method)
    cases = {x: bumps.both_ways(x, problem.market, fee) for x in moved if x != "fee"}
    shifted = [x for x in cases if x == "rate" and problem.periods.shapes]
    rebuilt = [
        x for x in cases if x not in shifted and not moves_today(problem.market, cases[x][0].market)
    ]
    solved = induction.solve(fee, keep=True, keep_before=bool(rebuilt))
    law = problem.law(0)
    rule = method.opening_rule(solved, law, 1 if problem.has_two_axes else FINER)
    wealth = schedule.wealth * np.exp(rule.returns - problem.period(0, fee).charge)
    forward = ForwardPass(induction, solved, wealth, rule.positions)
    operators = induction.operators.at(induction.problem, fee)
    slight = [bumps.both_ways(name, problem.market, fee, SLIGHT)[0] for name in rebuilt]
    others = [
        Operators(method, induction.grid).at(replace(problem, market=x.market), fee) for x in slight
    ]

    def first_period() -> tuple[list[float], dict[str, float]]:
        opening = partial(priced.value_today, solved if induction is priced else priced.solve(fee))
        width = min(law.width, law.deviation) / method.resolution
        slopes = {}
        for name, (up, down) in cases.items():
            if name not in shifted:
                higher, lower = (_value_in(induction, solved, x) for x in (up, down))
                slopes[name] = (higher - lower) / (up.amount - down.amount)
        return bumps.by_wealth(opening, schedule.wealth, width), slopes

    carry = partial(forward.means, rule.weights, operators)
    tasks: list[Any] = [*([partial(carry, x) for x in others] or [carry]), first_period]
    *passes, (figures, first) = in_order(lambda at: tasks[at](), len(tasks))

    alive, means = schedule.alive[:-1], passes[0]
    means[0] = figures[0], schedule.wealth * figures[1], schedule.wealth, 0.0
    found = {name: np.zeros(len(schedule)) for name in cases}
    for bump, own in zip(slight, passes, strict=False):
        found[bump.name] = alive * own["change"] / bump.amount
    for name, slope in first.items():
        found[name][0] = slope
    for name in shifted:
        found[name] = alive * schedule.lengths * (means["slope"] - means["value"])
    if "fee" in moved and not schedule.contract.charges_on_dates:
        step = bumps.BUMPS["fee"]
        more, paid, less = (schedule.paid_between_dates(fee + x) for x in (step, 0, -step))
        by_growth = schedule.lengths * (means["slope"] - paid * means["wealth"])
        found["fee"] = alive * ((more - less) / (2 * step) * means["wealth"] - by_growth)
    return figures, found


def _value_in(induction: Induction, solved: ValueFunction, bump: bumps.Bump) -> float:
    """Today's value if the first period alone has a bumped market."""
    other = induction.in_market(bump.market)
    wealth = np.array([other.problem.schedule.wealth])
    return float(other.value_today(solved._replace(problem=other.problem), wealth)[0])
