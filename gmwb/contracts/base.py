"""What every contract has."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from gmwb import checks
from gmwb.contracts.life import Life
from gmwb.contracts.state import State
from gmwb.display import Printable, percent
from gmwb.errors import InputError
from gmwb.markets import curves
from gmwb.numerics.compute import Floats

if TYPE_CHECKING:
    from gmwb.contracts.schedule import Schedule

CONTINUOUS = "continuous"
MOST_DATES = 50_000

RULES = {
    *("opening", "choices", "on_death", "at_maturity"),
    *("remaining", "withdraw", "free_amount", "most", "cash", "death_floor", "charged"),
}


class BaseContract(Printable, ABC):
    """The terms that the contracts share, and their checks."""

    withdrawal_rate: curves.Stepwise
    withdrawals_per_year: float | Literal["continuous"]
    penalty: curves.Stepwise
    premium: float
    surrender: bool
    life: Life | None
    death_benefit: str
    management_fee: float
    fee_base: str

    @property
    @abstractmethod
    def maturity(self) -> float:
        """Years from the start to the last date."""

    @abstractmethod
    def remaining(self, state: State | None) -> "Schedule":
        """What is left of the contract in a state, or at its start."""

    @property
    def pays_on_dates(self) -> bool:
        """Whether a death is paid on the next date, and not at once."""
        return self.death_benefit != "immediate"

    def running_fee(self, fee: float) -> float:
        """All that is charged continuously on the wealth."""
        return self.management_fee + fee * (self.fee_base == "wealth")

    def lives(self, ages: Floats) -> Floats:
        """In proportion to the number of holders who reach each age, from this one's upwards."""
        return np.interp(ages, *self.life.by_age) if self.life else np.ones(np.shape(ages))

    def outlives_table(self, ages: Floats) -> NDArray[np.bool_]:
        """Whether the table says too little of a holder who has reached each age."""
        return np.asarray(self.lives(ages) == 0)

    def checked_state(self, state: State | None) -> State:
        """`state` if the contract can be in it; the opening state if there is none."""
        if state is None:
            return State(time=0.0, wealth=self.premium, guarantee=self.premium)
        checks.instance("state", state, State, "State(time=3, wealth=0.8, guarantee=0.7)")
        if state.shape:
            raise InputError(
                f"state holds arrays of the shape {state.shape}, which only price() and greeks() "
                "take: give one policy."
            )
        if state.time >= self.maturity - 2 * curves.SAME_TIME:
            raise InputError(
                f"time={state.time:g} is not before the maturity, {self.maturity:g}, when all is "
                "paid: give an earlier time, in years since the start."
            )
        return state

    def _check_not_overridden(self) -> None:
        """A subclass may add fields and methods, but it would be priced by its parent's rule."""
        for kind in type(self).__mro__:
            if kind.__module__.startswith("gmwb."):
                return
            for name in RULES.intersection(vars(kind)):
                raise InputError(
                    f"{kind.__name__} defines {name}, but a built-in contract's rule cannot be "
                    "overridden: subclass gmwb.CustomContract, and state the rule there."
                )

    def _check_shared(self, death_benefits: tuple[str, ...]) -> None:
        self._check_not_overridden()
        checks.store(
            self,
            penalty=curves.checked("penalty", self.penalty, 0, 1),
            premium=checks.number("premium", self.premium, 0, above=True),
            surrender=checks.flag("surrender", self.surrender),
            management_fee=checks.number(
                "management_fee",
                self.management_fee,
                0,
                0.2,
                units=[checks.PERCENT, checks.BASIS_POINTS],
            ),
        )
        checks.choice("fee_base", self.fee_base, ("wealth", "guarantee"))
        checks.choice("death_benefit", self.death_benefit, death_benefits)

    def _check_frequency(self, years: float) -> None:
        name = "withdrawals_per_year"
        frequency = checks.number(name, self.withdrawals_per_year, 0, above=True)
        if frequency * years > MOST_DATES:
            raise InputError(
                f"{name}={frequency:g} for {years:g} years makes {frequency * years:,.0f} dates, "
                f"above the limit of {MOST_DATES:,} that bounds memory: ask for fewer dates."
            )
        checks.store(self, **{name: int(frequency) if frequency.is_integer() else frequency})

    def _rows(self) -> dict[str, str]:
        frequency = self.withdrawals_per_year
        rows = {
            "premium": f"{self.premium:,.10g}",
            "withdrawal rate": f"{percent(self.withdrawal_rate)} a year",
            **self._own_rows(),
            "dates": frequency if isinstance(frequency, str) else f"{frequency:g} a year",
            "penalty": percent(self.penalty),
            "surrender": "allowed" if self.surrender else "not allowed",
        }
        if self.fee_base != "wealth":
            rows["fee"] = "on the guarantee, on each date"
        if self.management_fee:
            rows["management fee"] = f"{percent(self.management_fee)} a year"
        if self.life:
            rows["holder"] = f"aged {self.life.age:g} at the start, {self.life.table}"
            rows["death benefit"] = self.death_benefit
        return rows

    @abstractmethod
    def _own_rows(self) -> dict[str, str]:
        """What else to print."""
