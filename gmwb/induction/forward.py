"""A policy followed forward along random paths.

The books of both sides, along each path.

Deaths and lapses are not drawn. Each path is that of a holder who stays, and each payment is
weighted by its probability, which gives the same means with less noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import Account, Amounts, Payment
from gmwb.contracts.schedule import Outflows
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.induction.problem import Problem
from gmwb.markets.base import Move
from gmwb.numerics.compute import Floats, kernel, larger
from gmwb.numerics.sampling import Tally, blocks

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


class PeriodTerms(NamedTuple):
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

    def enter(self, passage: Passage, terms: PeriodTerms) -> NDArray[np.void]:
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
def _enter(moved: _Moved, terms: PeriodTerms, paths: _Paths, sums: NDArray[np.void]) -> None:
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


PathStrategy = Callable[[int, Account, Floats | None, np.random.Generator], Payment]
"""From a date, the accounts any second factor and random numbers, to what the holders do."""


@dataclass(frozen=True)
class PathTotals:
    """What some paths paid, in currency."""

    present_values: Tally
    """Of the value, and of each of `FLOWS` but the holder's."""
    by_date: dict[str, Floats]
    """For each of `FLOWS` and `SHARES`, its sum over the paths."""
    samples: dict[str, Floats]
    """[path, date]: the balances and the withdrawal of the first few, just before each date."""

    def __add__(self, other: "PathTotals") -> "PathTotals":
        by_date = {name: sums + other.by_date[name] for name, sums in self.by_date.items()}
        return PathTotals(self.present_values + other.present_values, by_date, self.samples)


def static_rule(problem: Problem) -> PathStrategy:
    """For a holder who has no choice to weigh."""

    def rule(
        index: int, account: Account, _: Floats | None, generator: np.random.Generator
    ) -> Payment:
        date = problem.schedule.date(index)
        decision = problem.decision(date, account, last=False)
        problem.check(date, account, decision)
        return decision.carried_out(problem.schedule.contract, account, 0, generator)

    return rule


def run_forward(
    problem: Problem, fee: float, rule: PathStrategy, paths: int, seed: int, keep: int = 0
) -> PathTotals:
    """Simulate `paths` paths, and keep the first `keep` whole."""
    parts = blocks(partial(_block, problem, fee, rule, keep), paths, seed)
    return sum(parts, next(parts))


def on_date(
    problem: Problem,
    fee: float,
    rule: PathStrategy,
    index: int,
    account: Account,
    move: Move,
    generator: np.random.Generator,
) -> tuple[Account, Amounts, Payment]:
    """The accounts after any fee on the guarantee, what a death pays, and what the living get."""
    schedule = problem.schedule
    account = schedule.charged(index, each_path(account, len(move.growth)), fee)
    date = schedule.date(index)
    if index < len(schedule) - 1:
        payment = rule(index, account, move.state, generator)
    else:
        ((cash, _),) = problem.decision(date, account, last=True).outcomes
        gross = np.maximum(cash, account.wealth)
        withdraws = isinstance(schedule.contract, WithdrawalContract)
        payment = Payment(cash, gross, account.replace(wealth=0.0), False, withdraws=withdraws)
    return account, problem.on_death(date, account), payment


def passages(
    problem: Problem, fee: float, rule: PathStrategy, generator: np.random.Generator, pairs: int
) -> Iterator[Passage]:
    """Date by date. A path on which the contract has ended goes on, with no weight."""
    schedule, contract = problem.schedule, problem.schedule.contract
    kept = np.exp(-contract.running_fee(fee) * schedule.lengths)
    account = problem.account
    for index, move in enumerate(problem.market.paths(problem.laws, generator, pairs)):
        grown = account.wealth * move.growth
        account = account.replace(wealth=grown * kept[index])
        before, on_death, payment = on_date(problem, fee, rule, index, account, move, generator)
        yield Passage(move, grown, before, on_death, payment)
        account = payment.account


def _block(
    problem: Problem,
    fee: float,
    rule: PathStrategy,
    keep: int,
    generator: np.random.Generator,
    pairs: int,
) -> PathTotals:
    schedule, contract = problem.schedule, problem.schedule.contract
    ledger = Ledger(problem.account, 2 * pairs)
    terms = zip(
        np.exp(-contract.running_fee(fee) * schedule.lengths),
        schedule.death,
        schedule.death_paid,
        schedule.exposure(fee),
        *Outflows.of(contract, fee, schedule.ages, schedule.lengths),
        strict=True,
    )
    sums = np.zeros(len(schedule), SUMS)
    shown = [name for name in vars(problem.account) if name not in _hidden(problem)]
    samples = {name: np.empty((keep, len(schedule))) for name in (*shown, "withdrawal")}
    for index, passage in enumerate(passages(problem, fee, rule, generator, pairs)):
        if keep:
            taken = passage.payment.withdrawal
            if index == len(schedule) - 1 and isinstance(contract, WithdrawalContract):
                taken = contract.most(schedule.date(index), passage.account)
            whole = vars(passage.account) | {"withdrawal": np.broadcast_to(taken, 2 * pairs)}
            for name, own in samples.items():
                own[:, index] = np.where(ledger.paths.stayed[:keep], whole[name][:keep], 0.0)
        sums[index : index + 1] = ledger.enter(passage, PeriodTerms(*next(terms)))
    present = np.array(list(ledger.present.values()))
    present[0] += present[-1]  # the value counts what the manager receives
    by_date = {name: sums[name].copy() for name in (*FLOWS, *SHARES)}
    by_date["lapsed"] = sums["lapsed"].cumsum()
    by_date["dead"] = sums["dead"].cumsum()
    if len(schedule) > 1:  # what the last date pays is no withdrawal
        by_date["started"][-1] = by_date["started"][-2] * (1 - schedule.death[-1])
    return PathTotals(Tally.of(present, ledger.paths.gains), by_date, samples)


def _hidden(problem: Problem) -> tuple[str, ...]:
    """A built-in contract's paths show only its amounts."""
    built_in = isinstance(problem.schedule.contract, WithdrawalContract)
    holders = vars(problem.account).keys() - vars(problem.schedule.account).keys()
    return ("withdrawal_rate",) if built_in else tuple(holders)
