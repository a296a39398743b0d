"""The terms of a policy, and the state of one in force."""

import math
from dataclasses import dataclass
from typing import Literal

from gmwb import checks
from gmwb.contracts.mortality import Life
from gmwb.display import Printable, percent
from gmwb.errors import InputError
from gmwb.markets import curves

CONTINUOUS = "continuous"
DEATH_BENEFITS = ("account", "guarantee", "premium")
MOST_DATES = 50_000


@dataclass(frozen=True, kw_only=True)
class Contract(Printable):
    """A variable annuity that returns its premium through withdrawals.

    Attributes:
        withdrawal_rate: The share of the premium that may be taken each year free of penalty.
            The contract lasts 1 / withdrawal_rate years.
        withdrawals_per_year: Dates fall this often, and the last period may be short.
            "continuous" is the limit of ever more frequent dates.
        penalty: The share lost of whatever is taken above the contractual amount: a number, or
            a mapping from start year to value.
        premium: The single payment that opens the account and the guarantee.
        surrender: Whether the holder may end the contract on a date before maturity.
        life: The holder, if death is to end the contract.
        death_benefit: "account" pays the wealth; "guarantee" at least the guarantee balance;
            "premium" at least the premium.
    """

    withdrawal_rate: float
    withdrawals_per_year: float | Literal["continuous"] = 4
    penalty: curves.Stepwise = 0.10
    premium: float = 1.0
    surrender: bool = False
    life: Life | None = None
    death_benefit: str = "account"

    def __post_init__(self) -> None:
        checks.store(
            self,
            withdrawal_rate=checks.number(
                "withdrawal_rate", self.withdrawal_rate, 0.001, 1, units=[checks.PERCENT]
            ),
            penalty=curves.checked("penalty", self.penalty, 0, 1),
            premium=checks.number("premium", self.premium, 0, above=True),
            surrender=checks.flag("surrender", self.surrender),
        )
        self._check_dates()
        checks.choice("death_benefit", self.death_benefit, DEATH_BENEFITS)
        if self.life is not None:
            checks.instance("life", self.life, Life, "Life(age=65, table=...)")
            self.life.survival(self.maturity)  # raises if the table is too short
        elif self.death_benefit != "account":
            raise InputError(
                f"death_benefit={self.death_benefit!r} would never be paid, as there is no life: "
                "add life=Life(age=..., table=...)."
            )

    def _check_dates(self) -> None:
        name = "withdrawals_per_year"
        if isinstance(self.withdrawals_per_year, str):
            if self.withdrawals_per_year != CONTINUOUS:
                raise InputError(
                    f"{name}={self.withdrawals_per_year!r} is unknown: give a number, or "
                    f"{CONTINUOUS!r}."
                )
            return
        frequency = checks.number(name, self.withdrawals_per_year, 0, above=True)
        if frequency * self.maturity > MOST_DATES:
            raise InputError(
                f"{name}={frequency:g} with withdrawal_rate={self.withdrawal_rate:g} makes "
                f"{math.ceil(frequency * self.maturity):,} dates, above the limit of "
                f"{MOST_DATES:,} that bounds memory: ask for fewer dates, or for {CONTINUOUS!r}."
            )
        checks.store(self, **{name: int(frequency) if frequency.is_integer() else frequency})

    @property
    def maturity(self) -> float:
        """Years from the start to the last date."""
        return 1 / self.withdrawal_rate

    def _rows(self) -> dict[str, str]:
        frequency = self.withdrawals_per_year
        rows = {
            "premium": f"{self.premium:,.10g}",
            "withdrawal rate": f"{percent(self.withdrawal_rate)} a year",
            "maturity": f"{self.maturity:.4g} years",
            "dates": frequency if isinstance(frequency, str) else f"{frequency:g} a year",
            "penalty": percent(self.penalty),
            "surrender": "allowed" if self.surrender else "not allowed",
        }
        if self.life:
            rows["holder"] = f"aged {self.life.age:g}, {self.life.table}"
            rows["death benefit"] = self.death_benefit
        return rows
