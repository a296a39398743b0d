"""What a grid for the term contract must resolve."""

import math

from gmwb.contracts.tabulated import TermTable
from gmwb.induction.problem import Problem
from gmwb.induction.scales import Scales, sharpness_of
from gmwb.induction.tuned.base import may_surrender, with_penalties


def term_scales(problem: Problem) -> Scales:
    """The bends lie below the guarantee, a floor on death, or a surrender's free amount."""
    schedule = problem.schedule
    table = TermTable(problem.schedule)
    amount = float(table.contractual[0])
    leaves = may_surrender(problem)
    least_on_death = float(table.death_floor(0.0)) if schedule.contract.life else 0.0
    sharpness = sharpness_of(len(schedule) * min(2 * table.guarantee, 1))
    if problem.strategy == "static":  # it has few kinks
        sharpness *= 0.7
    if problem.shared:  # it serves policies on their last dates too
        sharpness = max(sharpness, 2.2)
    paid_from_wealth = schedule.contract.life or schedule.contract.management_fee
    return Scales(
        guarantee=table.guarantee,
        highest_bend=max(table.guarantee, least_on_death, amount if leaves else 0.0),
        wandering=problem.horizon,
        usual_amount=amount if paid_from_wealth else math.inf,
        may_leave=leaves,
        **with_penalties(problem, sharpness, table.penalty),
    )
