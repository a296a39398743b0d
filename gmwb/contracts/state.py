"""The state of a policy in force."""

from dataclasses import dataclass

from gmwb import checks
from gmwb.display import Printable


@dataclass(frozen=True, kw_only=True)
class State(Printable):
    """A policy in force whose holder is alive.

    `time` is in years since the start; on a date, it is just after the withdrawal. `wealth` and
    `guarantee` are in the premium's currency.
    """

    time: float
    wealth: float
    guarantee: float

    def __post_init__(self) -> None:
        for name in ("time", "wealth", "guarantee"):
            checks.store(self, **{name: checks.number(name, getattr(self, name), 0)})
