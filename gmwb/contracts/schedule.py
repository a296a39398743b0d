"""The dates that a policy has left, and the one rule for what each of them pays.

Amounts here, and in every layer up to `valuation`, are in units of the premium. On each date, in
this order: a death since the last date pays `death_benefit`; a living holder may surrender for
`surrender_value`, or withdraws an amount and receives `cash`. The last date pays `final_value`.
"""

import math
from dataclasses import dataclass

import numpy as np

from gmwb import checks
from gmwb.contracts.state import State
from gmwb.contracts.term import Contract
from gmwb.errors import InputError, warn
from gmwb.markets import curves
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats, Integers

SAME_AMOUNT = 1e-10
"""Amounts closer than this are one amount."""

Amounts = Floats | float


@dataclass(frozen=True)
class Schedule:
    """What is left of a contract. Arrays have an entry for each remaining date."""

    contract: Contract
    start: float
    wealth: float
    guarantee: float
    times: Floats
    lengths: Floats
    """Of the period that ends on the date. Whole periods are exactly equal."""
    contractual: Floats
    penalty: Floats
    death: Floats
    """The probability of dying in the period, for a holder alive at its start."""

    def __len__(self) -> int:
        return len(self.times)

    def cash(self, date: int, amount: Amounts) -> Floats:
        """What the holder receives for withdrawing `amount`."""
        excess = np.maximum(amount - self.contractual[date], 0.0)
        return np.asarray(amount - self.penalty[date] * excess)

    def surrender_value(self, date: int, wealth: Amounts, guarantee: Amounts) -> Floats:
        """What the holder receives for ending the contract."""
        return self.cash(date, np.maximum(wealth, guarantee))

    def final_floor(self, guarantee: Amounts) -> Floats:
        """A holder alive at maturity receives the larger of this and the wealth."""
        return self.cash(-1, guarantee)

    def death_floor(self, guarantee: Amounts) -> Floats:
        """A death pays the larger of this and the wealth."""
        floors = {"account": 0.0, "guarantee": guarantee, "premium": 1.0}
        return np.asarray(np.zeros_like(guarantee) + floors[self.contract.death_benefit])

    def exposure(self, fee: Amounts) -> Floats:
        """The share of a gain in each period that is paid out, if it stays in the account."""
        alive = np.cumprod(np.append(1.0, 1 - self.death))
        ends = np.append(alive[:-2] - alive[1:-1], alive[-2])
        paid = np.cumsum((ends * np.exp(-fee * self.times))[..., ::-1], axis=-1)[..., ::-1]
        return np.asarray(paid * np.exp(fee * (self.times - self.lengths)))

    def static_balances(self) -> Floats:
        """The guarantee before each date, if the contractual amount is taken while it lasts."""
        balances = self.guarantee - self.contractual[0] * np.arange(len(self))
        return np.where(balances > SAME_AMOUNT, balances, 0.0)


def remaining(contract: Contract, state: State | None) -> Schedule:
    """The schedule of a contract with discrete dates, from its start or from a state."""
    state = checked_state(contract, state)
    assert not isinstance(contract.withdrawals_per_year, str)
    frequency, maturity = contract.withdrawals_per_year, contract.maturity
    count = max(math.ceil((maturity - SAME_TIME) * frequency), 1)
    times = np.arange(1, count + 1) / frequency
    lengths = np.full(count, 1 / frequency)
    if abs(times[-1] - maturity) > SAME_TIME:
        lengths[-1] = maturity - (count - 1) / frequency
    times[-1] = maturity
    contractual = contract.withdrawal_rate * lengths

    past = int(np.searchsorted(times, state.time + SAME_TIME, side="right"))
    times, lengths, contractual = times[past:], lengths[past:], contractual[past:]
    if abs(times[0] - state.time - lengths[0]) > SAME_TIME:
        lengths[0] = times[0] - state.time
    if any(state.time == round(times[0], digits) for digits in range(3, 9)):
        warn(
            f"time={state.time} is just before the date at {times[0]:.12g}, so that withdrawal "
            "is still to come: if it has been made, give the date in full."
        )
    return _schedule(contract, state, times, lengths, contractual)


def evenly_spaced(contract: Contract, state: State, ends: Floats, counts: Integers) -> Schedule:
    """Dates that stand in for continuous withdrawals: `counts` equal periods up to each of `ends`.

    Every date has the same contractual amount, so the periods should be of nearly one length.
    """
    spans = np.diff(ends, prepend=state.time)
    lengths = np.repeat(spans / counts, counts)
    times = state.time + np.cumsum(lengths)
    times[np.cumsum(counts) - 1] = ends
    contractual = np.full(len(times), contract.withdrawal_rate * lengths.mean())
    return _schedule(contract, state, times, lengths, contractual)


def _schedule(
    contract: Contract, state: State, times: Floats, lengths: Floats, contractual: Floats
) -> Schedule:
    death = np.zeros(len(times))
    if contract.life:
        alive = contract.life.survival(np.append(state.time, times))
        if alive[0] == 0:
            raise InputError(
                f"time={state.time:g} is impossible, as the table has nobody alive at age "
                f"{contract.life.age + state.time:g}: give an earlier time, or another table."
            )
        death = 1 - np.divide(alive[1:], alive[:-1], out=death, where=alive[:-1] > 0)
    return Schedule(
        contract=contract,
        start=state.time,
        wealth=state.wealth / contract.premium,
        guarantee=min(state.guarantee / contract.premium, 1.0),
        times=times,
        lengths=lengths,
        contractual=contractual,
        penalty=np.array([curves.before(contract.penalty, time) for time in times.tolist()]),
        death=death,
    )


def checked_state(contract: Contract, state: State | None) -> State:
    """`state` if the contract can be in it; the opening state if there is none."""
    if state is None:
        return State(time=0.0, wealth=contract.premium, guarantee=contract.premium)
    checks.instance("state", state, State, "State(time=3, wealth=0.8, guarantee=0.7)")
    if state.time >= contract.maturity - 2 * SAME_TIME:
        raise InputError(
            f"time={state.time:g} is not before the maturity, {contract.maturity:g}, when all is "
            "paid: give an earlier time, in years since the start."
        )
    if state.guarantee > contract.premium * (1 + SAME_AMOUNT):
        raise InputError(
            f"guarantee={state.guarantee:g} is above premium={contract.premium:g}, where it "
            "starts: give wealth and guarantee in the premium's currency."
        )
    if state.wealth > 1e4 * contract.premium:
        raise InputError(
            f"wealth={state.wealth:g} is over 10,000 times premium={contract.premium:g}: give "
            "wealth and guarantee in the premium's currency."
        )
    return state
