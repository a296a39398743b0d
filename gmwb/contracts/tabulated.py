"""The terms of the built-in contracts, as arrays by date that compiled code can read.

Amounts are in the schedule's unit. The accelerators (`induction/accelerators/`) and the proved
bounds (`bounds/`) read these tables instead of calling the rule. Each of the two lists the terms
that it covers, and compares a contract with its list by `WithdrawalContract.terms_beyond`.
"""

import copy

from gmwb import checks
from gmwb.contracts.account import Account, Amounts
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.term import Contract
from gmwb.contracts.withdrawals import Coverage

TERM: Coverage = {
    **dict.fromkeys(["withdrawal_rate", "withdrawals_per_year", "penalty", "premium"]),
    **dict.fromkeys(["life", "management_fee", "term"]),
    "surrender": (False, True, "account"),
    "death_benefit": ("account", "immediate", "guarantee", "premium"),
    "fee_base": ("wealth", "guarantee"),
}
"""The terms of a `Contract` that the accelerators know, each with the values that they know, or
None for any value. A contract that uses any other term takes the general step."""
LIFETIME: Coverage = {
    **TERM,
    **dict.fromkeys(["bonus", "bonus_years", "ratchet_years"]),
    "death_benefit": ("account", "immediate"),
}
"""The terms of a `LifetimeContract` that the accelerators know, in the same form."""


class TermArrays:
    """The terms of a `Contract`, in units of its premium.

    Maturity, death and surrender each pay the larger of the wealth and a floor that depends only on
    the guarantee. A surrender then loses the penalty. The methods find each floor by calling the
    contract's rule on an empty account.

    Attributes:
        guarantee: The guarantee that is left today.
        contractual: The amount that may be taken free of penalty, on each date to come.
        penalty: The share that is lost of any excess over that amount, on each date to come.
    """

    def __init__(self, schedule: Schedule) -> None:
        assert isinstance(schedule.contract, Contract)
        self._contract = schedule.contract
        if schedule.unit != 1:
            self._contract = copy.copy(schedule.contract)
            checks.store(self._contract, premium=1.0)
        self._schedule = schedule
        self.guarantee = float(schedule.account.guarantee / schedule.unit)
        self.contractual = self._contract.withdrawal_rate * schedule.periods
        self.penalty = schedule.calendar.values_of(self._contract.penalty)

    def maturity_floor(self, guarantee: Amounts) -> Amounts:
        """The least that maturity pays, after the penalty."""
        return self._contract.at_maturity(self._schedule.date(-1), _empty(guarantee))

    def death_floor(self, guarantee: Amounts) -> Amounts:
        """The least that a death pays."""
        return self._contract.on_death(self._schedule.date(0), _empty(guarantee))

    def surrender_floor(self, guarantee: Amounts) -> Amounts:
        """The least that a surrender takes out, before the penalty."""
        empty = _empty(guarantee)
        paid = self._contract.surrender_value(self._schedule.date(0), empty)
        return self._contract.before_penalty(empty, paid, self._contract.closed(empty))


def _empty(guarantee: Amounts) -> Account:
    """An account with this guarantee and no wealth."""
    return Account(wealth=0.0 * guarantee, guarantee=guarantee)


class LifetimeArrays:
    """The terms of a `LifetimeContract`. The unit of amounts is today's benefit base.

    Attributes:
        period: The years between dates.
        locked: The withdrawal rate that the holder has locked in, or 0 if she has not started.
        offered: The rate that a first withdrawal would lock in, on each date to come.
        penalty: The penalty on a surrender, on each date to come.
        ratchets: Whether each date to come has a ratchet.
    """

    def __init__(self, schedule: Schedule) -> None:
        contract, calendar = schedule.contract, schedule.calendar
        assert isinstance(contract, LifetimeContract)
        self.period = float(schedule.periods[0])
        self.locked = float(schedule.account.withdrawal_rate)
        self.offered = calendar.values_of(contract.withdrawal_rate)
        self.penalty = calendar.values_of(contract.penalty)
        self.ratchets = calendar.multiples_of(contract.ratchet_years)
        self.growth = 1 + calendar.values_of(contract.bonuses) * self.period
        """The factor by which the base grows on each date, if there is no withdrawal."""
