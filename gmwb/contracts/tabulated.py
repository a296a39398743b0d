"""The built-in rules' terms as arrays by date, in the schedule's unit, for compiled code.

The tuned steps and the proved bounds read these. Each says which contracts it covers.
"""

import copy

from gmwb import checks
from gmwb.contracts.account import Account, Amounts
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.term import Contract


class TermTable:
    """Each payment that ends the contract is that of the larger of the wealth and a floor."""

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
        return self._contract.at_maturity(self._schedule.date(-1), _empty(guarantee))

    def death_floor(self, guarantee: Amounts) -> Amounts:
        return self._contract.on_death(self._schedule.date(0), _empty(guarantee))

    def surrender_floor(self, guarantee: Amounts) -> Amounts:
        """Before the penalty."""
        empty = _empty(guarantee)
        paid = self._contract.surrender_value(self._schedule.date(0), empty)
        return self._contract.before_penalty(empty, paid, self._contract.closed(empty))


def _empty(guarantee: Amounts) -> Account:
    return Account(wealth=0.0 * guarantee, guarantee=guarantee)


class LifetimeTable:
    """The unit is the present benefit base."""

    def __init__(self, schedule: Schedule) -> None:
        contract, calendar = schedule.contract, schedule.calendar
        assert isinstance(contract, LifetimeContract)
        self.period = float(schedule.periods[0])
        self.locked = float(schedule.account.withdrawal_rate)
        self.offered = calendar.values_of(contract.withdrawal_rate)
        self.penalty = calendar.values_of(contract.penalty)
        self.ratchets = calendar.multiples_of(contract.ratchet_years)
        self.growth = 1 + calendar.values_of(contract.bonuses) * self.period
        """Of the base, on a date with no withdrawal."""
