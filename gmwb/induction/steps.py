"""Each contract's tuned step."""

from gmwb.contracts.lifetime import LifetimeSchedule
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.term import TermSchedule
from gmwb.induction.lifetime import LifetimeStep
from gmwb.induction.step import Step
from gmwb.induction.term.step import TermStep

STEPS: dict[type[Schedule], type[Step]] = {TermSchedule: TermStep, LifetimeSchedule: LifetimeStep}
