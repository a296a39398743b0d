"""A holder who does what is best for herself, which need not be what costs the insurer most."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from gmwb import checks
from gmwb.contracts.account import Account, Amounts
from gmwb.contracts.amounts import AnyAmount, Choice
from gmwb.contracts.base import BaseContract, checked_choices
from gmwb.contracts.dates import Date
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.term import Contract
from gmwb.errors import InputError
from gmwb.holders.strategies import Decision, Holder


@dataclass(frozen=True, kw_only=True)
class Preferences(Holder):
    """A holder who maximises what she keeps, such as her cash after tax. Give it as a `strategy`.

    She takes the choices that give her the highest expected value, under the pricing measure, of
    all that she and her heirs keep. The fund manager's fee counts for nothing with her. That
    maximum is a price's `own_value`. Its `value` stays what the premium must fund, given her
    choices. With the defaults and no management fee, she is the "optimal" holder.

    Attributes:
        keeps: A function `keeps(date, account, cash)`, which returns what she keeps of a payment.
            It applies to choices, to deaths and at maturity, and `account` is as it stood just
            before. It must take arrays, as a contract's rule does. If None, she keeps all.
        impatience: A decimal a year, which she adds to the market's rate when she discounts.

    This holder pays a quarter of her gains in tax, and gains come out first:

    >>> import numpy as np
    >>> import gmwb
    >>> def after_tax(date, account, cash):
    ...     return cash - 0.25 * np.clip(account.wealth - account.guarantee, 0, cash)
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> found = gmwb.price(contract, market, fee=0.013, strategy=gmwb.Preferences(keeps=after_tax))
    >>> print(f"{found.value:.2f} {found.own_value:.2f}")
    0.99 0.93
    """

    keeps: Callable[[Date, Account, Amounts], Amounts] | None = None
    impatience: float = 0.0

    has_own_value = True

    def __post_init__(self) -> None:
        if not (self.keeps is None or callable(self.keeps)):
            raise InputError(
                f"keeps={self.keeps!r} is no function: give one such as lambda date, account, "
                "cash: 0.75 * cash."
            )
        impatience = checks.number("impatience", self.impatience, -0.2, 0.5, units=[checks.PERCENT])
        checks.store(self, impatience=impatience)

    @property
    def is_continuous(self) -> bool:
        return self.keeps is None

    def opening(self, schedule: Schedule) -> Account:
        if self.keeps and not schedule.contract.pays_on_dates:
            raise InputError(
                "keeps is asked on the dates, and death_benefit='immediate' pays between them: "
                "choose death_benefit='account', which pays on the next date."
            )
        return schedule.account

    def offered(self, contract: BaseContract, date: Date, account: Account) -> Mapping[str, Choice]:
        choices = dict(checked_choices(contract, date, account))
        if isinstance(contract, Contract):  # a tax can make any amount the best
            take = partial(contract.withdraw, date, account)
            choices["another amount"] = AnyAmount(0 * account.guarantee, account.guarantee, take)
            choices |= {"surrender": choices.pop("surrender")} if contract.surrender else {}
        return choices

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        return Decision.among(self.offered(contract, date, account), None)
