"""Which step prices a problem: an accelerator that covers it, or else the general one."""

from gmwb.induction.accelerators.lifetime_step import LifetimeStep
from gmwb.induction.accelerators.static_step import StaticStep
from gmwb.induction.accelerators.term_step import TermStep
from gmwb.induction.general.any_rule import GeneralStep
from gmwb.induction.grid import Scales
from gmwb.induction.problem import Problem
from gmwb.induction.step import Step

ACCELERATORS: list[type[Step]] = [StaticStep, TermStep, LifetimeStep]
"""Take one out, and the results stay."""


def step_for(problem: Problem) -> type[Step]:
    if "step" not in problem.cache:
        covering = (step for step in ACCELERATORS if step.covers(problem))
        problem.cache["step"] = next(covering, GeneralStep)
    return problem.cache["step"]  # type: ignore[no-any-return]


def scales_of(problem: Problem) -> Scales:
    """What a grid for the problem must resolve."""
    return step_for(problem).scales(problem)
