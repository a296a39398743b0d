"""Each contract's tuned step."""

from gmwb.contracts.lifetime import LifetimeSchedule
from gmwb.induction.problem import Problem
from gmwb.induction.step import Step
from gmwb.induction.tuned.lifetime import LifetimeStep
from gmwb.induction.tuned.term.static import StaticStep
from gmwb.induction.tuned.term.step import TermStep


def step_for(problem: Problem) -> type[Step]:
    if isinstance(problem.schedule, LifetimeSchedule):
        return LifetimeStep
    return StaticStep if problem.strategy == "static" and not problem.shared else TermStep
