"""The state of a policy in force."""

from dataclasses import dataclass

from gmwb import checks
from gmwb.display import Printable


@dataclass(frozen=True, kw_only=True)
class State(Printable):
    """A policy in force whose holder is alive.

    `time` is in years since the start; on a date, it is just after the withdrawal. `wealth` and
    `guarantee` are in the premium's currency. `withdrawal_rate` is the rate that the holder of a
    lifetime contract has locked in, or None before the first withdrawal.
    """

    time: float
    wealth: float
    guarantee: float
    withdrawal_rate: float | None = None

    def __post_init__(self) -> None:
        for name in ("time", "wealth", "guarantee"):
            checks.store(self, **{name: checks.number(name, getattr(self, name), 0)})
        if self.withdrawal_rate is not None:
            rate = checks.number(
                "withdrawal_rate", self.withdrawal_rate, 0, 1, units=[checks.PERCENT]
            )
            checks.store(self, withdrawal_rate=rate or None)

    def _rows(self) -> dict[str, str]:
        return {name: text for name, text in super()._rows().items() if text != "None"}
