"""A contract of the user's own."""

import dataclasses
import difflib
from collections.abc import Mapping
from dataclasses import dataclass

from gmwb import checks
from gmwb.contracts.account import Account, State
from gmwb.contracts.base import BaseContract
from gmwb.contracts.by_age import check_ages
from gmwb.contracts.lives import BaseLife
from gmwb.errors import InputError, warn
from gmwb.numerics.compute import Floats


@dataclass(frozen=True, kw_only=True)
class CustomContract(BaseContract):
    """Subclass it as a frozen, keyword-only dataclass, and give `choices`.

    `opening`, `on_death` and `at_maturity` are optional. Write them all in NumPy, as they get many
    accounts at once.

    Attributes:
        maturity: Years from issue to the last date.
        withdrawals_per_year: Dates fall this often, and the last period may be short.
        premium: The single payment that opens the account.
        life: The holder, if death is to end the contract.
        management_fee: As for `Contract`.
        fee_base: As for `Contract`. "guarantee" needs a balance of that name.
    """

    maturity: float
    withdrawals_per_year: float = 4
    premium: float = 1.0
    life: BaseLife | None = None
    management_fee: float = 0.0
    fee_base: str = "wealth"

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if hasattr(BaseContract, field.name):
                raise InputError(
                    f"{type(self).__name__} has a field {field.name}, which every contract has as "
                    "a method: give the field another name."
                )
        for name in set(dir(type(self))) - set(dir(CustomContract)):
            meant = difflib.get_close_matches(name, HOOKS, 1, cutoff=0.85)
            unused = meant and getattr(type(self), meant[0]) is getattr(CustomContract, meant[0])
            if unused and callable(getattr(type(self), name)):
                raise InputError(
                    f"{type(self).__name__} defines {name}, which nothing calls: name it "
                    f"{meant[0]}, or something less like that."
                )
        checks.store(self, maturity=checks.number("maturity", self.maturity, 0, 200, above=True))
        self._check_fees()
        self._check_frequency(self.maturity)
        if self.life is not None:
            self._check_life().survival(self.maturity)  # raises if the table is too short
        check_ages(self, self.life)
        self._check_opening()

    def times_and_periods(self) -> tuple[Floats, Floats]:
        CustomContract.__post_init__(self)  # a subclass's own may not have called it
        return super().times_and_periods()

    def account_in(self, state: State) -> Account:
        account = Account(wealth=state.wealth, **state.balances_named(self.opening()))
        if 0 < self.unit_for(account) < 1e-4 * self.premium:
            warn(
                f"{state!r} is next to nothing beside premium={self.premium:g}: give the balances "
                "in the premium's currency."
            )
        return account

    def unit_for(self, account: Account) -> float:
        """The premium, times how far the largest balance has grown."""
        at_issue = max([self.premium, *map(abs, self.opening().values())])
        return self.premium * (max(map(abs, vars(account).values())) / at_issue or 1.0)

    def _check_opening(self) -> None:
        balances = self.opening()
        where = f"{type(self).__name__}.opening()"
        if not isinstance(balances, Mapping):
            raise InputError(f"{where} gave {balances!r}: return a dict of balances by name.")
        for name, value in balances.items():
            if not (isinstance(name, str) and name.isidentifier()) or name in RESERVED:
                raise InputError(
                    f"{where} has a balance {name!r}: give it a name that Python allows, and none "
                    f"of {', '.join(RESERVED)}."
                )
            checks.number(f"{where}[{name!r}]", value)
        if self.fee_base == "guarantee" and "guarantee" not in balances:
            raise InputError(
                f"fee_base='guarantee' needs a balance of that name, and {where} has "
                f"{list(balances)}: add one, or charge the fee on the wealth."
            )


HOOKS = ("opening", "on_death", "at_maturity")

RESERVED = ("wealth", "time", "rate", "volatility", "replace")
"""What an account, a `State` or a `Solution` takes under these names is no balance."""
