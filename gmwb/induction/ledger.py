"""The books of both sides, along each path.

Deaths and lapses are not drawn. Each path is that of a holder who stays, and each payment is
weighted by its probability, which gives the same means with less noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import Account, Amounts, Payment
from gmwb.markets.base import Move
from gmwb.numerics.compute import Floats, kernel, larger

FLOWS = ("holder", "fees", "penalties", "guarantee_payments", "management_fees")
SHARES = ("depleted", "waiting", "in_force", "lapsed", "dead", "started")

SUMS = np.dtype([(name, float) for name in (*FLOWS, *SHARES)])


class Passage(NamedTuple):
    """A period and its date, on each path."""

    move: Move
    grown: Floats
    """The wealth with the fund's return, before fees."""
    account: Account
    """Just before the holder chooses."""
    on_death: Amounts
    payment: Payment


def each_path(account: Account, count: int) -> Account:
    """With an array for every balance, which no rule can change."""
    return Account(**{name: _each_path(x, count) for name, x in vars(account).items()})


def _each_path(values: Amounts, count: int) -> Floats:
    """An array that cannot be changed."""
    whole = (
        np.asarray(values, float) if np.shape(values) == (count,) else np.full(count, values, float)
    )
    view = np.ascontiguousarray(whole).view()
    view.flags.writeable = False
    return view


class _Paths(NamedTuple):
    """What is carried along each path."""

    discount: Floats
    gains: Floats
    """The account's discounted gains, whose mean is 0."""
    in_force: Floats
    """The chance that the holder is alive and has stayed."""
    stayed: Floats
    depleted: Floats
    waiting: Floats
    """1 until her first withdrawal."""
    present: Floats
    """[each of `FLOWS`, path]."""


class Terms(NamedTuple):
    """Of one period. The last three are its `Outflows`."""

    kept: float
    death: float
    death_paid: float
    exposure: float
    insurer: float
    manager: float
    heirs: float


class _Moved(NamedTuple):
    """A `Passage`, for the kernel. The wealth is `start`, `grown`, `before` and then `after`."""

    discount: Floats
    start: Floats
    grown: Floats
    before: Floats
    after: Floats
    on_death: Floats
    cash: Floats
    gross: Floats
    ends: Floats
    lapsing: Floats
    lapse_cash: Floats
    withdraws: Floats


class Ledger:
    """For `count` paths from one account."""

    def __init__(self, account: Account, count: int) -> None:
        # Rows a power of two apart would all compete for the same places in the cache.
        carried = np.zeros((6, count + 24))
        present = np.zeros((len(FLOWS), count + 24))
        self.paths = paths = _Paths(*(row[:count] for row in carried), present)  # type: ignore[call-arg]
        paths.discount[:] = paths.in_force[:] = paths.stayed[:] = 1.0
        paths.waiting[:] = not vars(account).get("withdrawal_rate")
        self.present = dict(zip(FLOWS, present[:, :count], strict=True))
        self._wealth = _each_path(account.wealth, count)

    def enter(self, passage: Passage, terms: Terms) -> NDArray[np.void]:
        """Returns the `SUMS` over the paths. `lapsed` and `dead` are of this date alone."""
        payment = passage.payment
        arrays = [passage.move.discount, self._wealth, passage.grown, passage.account.wealth]
        arrays += [payment.account.wealth, passage.on_death, payment.cash, payment.gross]
        arrays += [payment.ends, payment.lapsing, payment.lapse_cash, payment.withdraws]
        moved = _Moved(*(_each_path(x, len(self._wealth)) for x in arrays))
        sums = np.zeros(1, SUMS)
        _enter(moved, terms, self.paths, sums)
        self._wealth = moved.after
        return sums


@kernel
def _enter(moved: _Moved, terms: Terms, paths: _Paths, sums: NDArray[np.void]) -> None:
    """Enter one period and its date in the books."""
    holder = fees = penalties = guaranteed = manager = depleted = waiting = 0.0
    in_force = lapsed = dead = started = 0.0
    for p in range(len(moved.start)):
        grown, before, cash, gross = moved.grown[p], moved.before[p], moved.cash[p], moved.gross[p]
        gain = grown * moved.discount[p] - moved.start[p]
        paths.gains[p] += terms.exposure * paths.stayed[p] * paths.discount[p] * gain
        paths.discount[p] *= moved.discount[p]
        living = paths.in_force[p] * (1 - terms.death)
        lapsing = living * moved.lapsing[p]
        staying = living - lapsing
        dying = paths.in_force[p] * terms.death_paid
        invested = paths.in_force[p] * grown
        shortfall = gross - (before - moved.after[p])

        on_death = moved.on_death[p]
        on_lapse = moved.lapse_cash[p]

        to_holder = staying * cash + lapsing * on_lapse + dying * on_death + terms.heirs * invested
        to_insurer = terms.insurer * invested + (living + dying) * (terms.kept * grown - before)
        withheld = staying * (gross - cash) + dying * larger(before - on_death, 0.0)
        withheld += lapsing * larger(before - on_lapse, 0.0)
        by_insurer = staying * shortfall + dying * larger(on_death - before, 0.0)
        by_insurer += lapsing * larger(on_lapse - before, 0.0)
        to_manager = terms.manager * invested
        paths.present[0, p] += paths.discount[p] * to_holder
        paths.present[1, p] += paths.discount[p] * to_insurer
        paths.present[2, p] += paths.discount[p] * withheld
        paths.present[3, p] += paths.discount[p] * by_insurer
        paths.present[4, p] += paths.discount[p] * to_manager
        holder += to_holder
        fees += to_insurer
        penalties += withheld
        guaranteed += by_insurer
        manager += to_manager

        dead += paths.in_force[p] - living
        paths.stayed[p] *= (1 - moved.ends[p]) * (1 - moved.lapsing[p])
        paths.in_force[p] = staying * (1 - moved.ends[p])
        overdrawn = (moved.withdraws[p] > 0) & (gross > before * (1 + 1e-12))
        dry = (overdrawn & (moved.after[p] == 0)) | (before == 0)
        paths.depleted[p] = larger(paths.depleted[p], paths.stayed[p] * dry)
        paths.waiting[p] *= gross == 0
        depleted += paths.depleted[p]
        waiting += paths.waiting[p] * paths.stayed[p]
        in_force += paths.in_force[p]
        lapsed += living - paths.in_force[p]
        started += paths.in_force[p] * (1 - paths.waiting[p])
    total = sums[0]
    total.holder = holder
    total.fees = fees
    total.penalties = penalties
    total.guarantee_payments = guaranteed
    total.management_fees = manager
    total.depleted = depleted
    total.waiting = waiting
    total.in_force = in_force
    total.lapsed = lapsed
    total.dead = dead
    total.started = started
