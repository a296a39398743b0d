"""The guarantee balances that the induction tracks.

They line up with the contractual amount G. On an even grid that does not, taking exactly G is
impossible, and the fee comes out several basis points too low.
"""

import math

import numpy as np

from gmwb.contracts.schedule import SAME_AMOUNT
from gmwb.induction.problem import CALM, Problem
from gmwb.numerics.compute import Floats


def lands_anywhere(problem: Problem) -> bool:
    """Whether the best balance to withdraw down to can lie between the multiples of G."""
    return problem.may_surrender and problem.strategy == "optimal"


def least_refinement(problem: Problem) -> int:
    """The levels in one G that keep the price within 1e-5 of the premium.

    On random contracts, a step h between levels cost up to 1e-3 h² √period / volatility.
    """
    if not lands_anywhere(problem):
        return 1
    amount = float(problem.schedule.contractual[0])
    period = amount / problem.schedule.contract.withdrawal_rate
    return math.ceil(amount * math.sqrt(200 * period**0.5 / max(problem.volatilities.min(), CALM)))


def level_count(problem: Problem, refinement: int) -> int:
    """At least the number of levels, found without making them."""
    if problem.strategy == "static":
        return 1
    step, offsets = _lattices(problem, refinement)
    return len(offsets) * (int(problem.schedule.guarantee / step) + 2)


def guarantee_levels(problem: Problem, refinement: int) -> Floats:
    """Increasing balances from 0 to the present one, for a holder who chooses."""
    guarantee = problem.schedule.guarantee
    step, offsets = _lattices(problem, refinement)
    levels = (step * np.arange(int(guarantee / step) + 2)[:, None] + offsets).ravel()
    inner = levels[(levels > SAME_AMOUNT) & (levels < guarantee - SAME_AMOUNT)]
    return np.array([0.0, *inner, guarantee]) if guarantee > SAME_AMOUNT else np.zeros(1)


def _lattices(problem: Problem, refinement: int) -> tuple[float, Floats]:
    """A step, and the offsets of the lattices with that step whose union is the levels."""
    schedule = problem.schedule
    if len(schedule) == 1:
        return 2.0, np.zeros(1)  # there is no choice left to make
    step, through = float(schedule.contractual[0]), [schedule.guarantee]
    if problem.strategy == "optimal":
        # A large withdrawal aims at a balance that contractual ones use up exactly, either on
        # some date or at maturity, where a short last period allows less.
        step, through = step / refinement, [*through, 0.0, float(schedule.contractual[-1])]
    offsets = np.sort((np.array(through) + SAME_AMOUNT) % step - SAME_AMOUNT)
    return step, offsets[np.diff(offsets, prepend=-1) > SAME_AMOUNT]
