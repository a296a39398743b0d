"""The one door to all that exists only for speed, and the switch that shuts it.

Nothing behind this door is needed for a result. With `GMWB_ACCELERATORS=off` in the environment,
every contract takes the general step, the date loop runs in Python, greeks come from bumps, Monte
Carlo calls the contract's rule on every path, and each policy of a book is valued alone. Results
then agree within their errors, which `tests/induction/test_accelerators.py` checks.

    accelerator      covers                                     is entered from
    term_step        `Contract`                                 `step_for`
    static_step      `Contract` with a static holder            `step_for`
    lifetime_step    `LifetimeContract`                         `step_for`
    static_paths     a static holder of either, by simulation   `ControlProblem.simulated`
    side_by_side     books of lifetime policies                 `valuation.sharing`
    lanes_forward    their cash flows and greeks by tenor       `valuation.sharing`
"""

import os

from gmwb import checks
from gmwb.induction.accelerators.lifetime_step import LifetimeStep
from gmwb.induction.accelerators.static_step import StaticStep
from gmwb.induction.accelerators.term_step import TermStep
from gmwb.induction.general.any_rule import GeneralStep
from gmwb.induction.general.two_values import TwoValueStep
from gmwb.induction.grid import Scales
from gmwb.induction.problem import Problem
from gmwb.induction.step import Step

STEPS: tuple[type[Step], ...] = (StaticStep, TermStep, LifetimeStep)
"""The first of these that covers a problem takes it."""


def are_on() -> bool:
    """Whether accelerators may be used: they are, unless `GMWB_ACCELERATORS` is "off"."""
    setting = os.environ.get("GMWB_ACCELERATORS", "").strip().lower() or "on"
    return checks.choice("GMWB_ACCELERATORS", setting, ("on", "off")) == "on"


def step_for(problem: Problem) -> type[Step]:
    """The kind of step that prices a problem: an accelerator, or else the general step."""
    if "step" not in problem.cache:
        steps = (x for x in STEPS if are_on() and (x.can_carry or not problem.carried))
        general = TwoValueStep if problem.holder.has_own_value else GeneralStep
        problem.cache["step"] = next((x for x in steps if x.covers(problem)), general)
    return problem.cache["step"]  # type: ignore[no-any-return]


def scales_of(problem: Problem) -> Scales:
    """What a grid for the problem must resolve."""
    return step_for(problem).scales(problem)
