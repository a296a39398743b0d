"""A policy followed forward along random paths, with a ledger of who pays what.

`passages` moves the accounts through each period and applies the holder's rule on its date. A
`Ledger` records what the holder, the insurer and the fund's manager receive on each path.
`run_forward` does both for blocks of paths, and adds up the results. Simulation, Monte Carlo and
hedging all use these parts. Amounts are in currency, and in the mean the present values balance:

    value = wealth today - fees - penalties + guarantee payments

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
from gmwb.holders.strategies import paid_out
from gmwb.induction.problem import Problem
from gmwb.markets.base import Move
from gmwb.numerics.compute import Floats, kernel, larger
from gmwb.numerics.sampling import Tally, blocks

FLOWS = ("holder", "fees", "penalties", "guarantee_payments", "management_fees")
"""The cash flows that the ledger records. "holder" is all that she and her heirs receive."""
SHARES = ("depleted", "waiting", "in_force", "lapsed", "dead", "started")
"""The chances that it records on each date. `Simulation` says what each one means."""

SUMS = np.dtype([(name, float) for name in (*FLOWS, *SHARES)])
"""A record of one date's sums over the paths."""


class Passage(NamedTuple):
    """What happened on each path over one period, and on the date that ends it."""

    move: Move
    grown: Floats
    """The wealth with the fund's return, before fees."""
    account: Account
    """The balances just before the holder chooses."""
    on_death: Amounts
    payment: Payment


def each_path(account: Account, count: int) -> Account:
    """The account with each balance as a read-only array of `count` entries, one for each path."""
    return Account(**{name: _each_path(x, count) for name, x in vars(account).items()})


def _each_path(values: Amounts, count: int) -> Floats:
    """A number or an array, as a contiguous and read-only array of `count` entries."""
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
    """The account's discounted gains. Their mean is 0, so they serve as a control variate."""
    in_force: Floats
    """The chance that the holder is alive and has stayed."""
    stayed: Floats
    """The chance that she has neither lapsed nor ended the contract, with deaths left out."""
    depleted: Floats
    """The chance, with deaths left out, that her account has run dry."""
    waiting: Floats
    """1 until her first withdrawal."""
    present: Floats
    """The present values so far, as [each of `FLOWS`, path]."""


class PeriodTerms(NamedTuple):
    """The numbers of one period that are the same on every path.

    Attributes:
        kept: The share of the wealth that the continuous fees leave.
        death: The chance of dying in the period, for a holder who is alive at its start.
        death_paid: The chance of a death that the date pays for.
        exposure: The weight of the period's gain in the control variate.
        insurer: The share of the wealth that goes to the insurer during the period.
        manager: The share that goes to the fund's manager.
        heirs: The share that goes to heirs who are paid at once. These three are its `Outflows`.
    """

    kept: float
    death: float
    death_paid: float
    exposure: float
    insurer: float
    manager: float
    heirs: float


class _Moved(NamedTuple):
    """A `Passage` as flat arrays, for the kernel.

    The wealth is `start` when the period begins, `grown` with the fund's return, `before` once the
    fees are taken, and `after` once the holder has chosen. The last six fields are those of her
    `Payment`.
    """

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
    """The running record of what has been paid on `count` paths, which start from one account.

    Attributes:
        paths: The discount factor and the chances that each path has reached.
        present: For each of `FLOWS`, its present value so far on each path.
    """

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
        """Record one period and its date, and return that date's `SUMS` over the paths.

        The cash flows in the sums are not discounted. `lapsed` and `dead` count this date alone.
        """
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
    """Update `paths` for one period and its date, and write the date's totals into `sums[0]`."""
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
"""What the holders do, given a date's index, the accounts, any second factor and a generator."""


@dataclass(frozen=True)
class PathTotals:
    """What some paths paid, in currency."""

    present_values: Tally
    """The tally of the value, and then of each of `FLOWS` but the holder's."""
    by_date: dict[str, Floats]
    """For each of `FLOWS` and `SHARES`, its sum over the paths."""
    samples: dict[str, Floats]
    """The first few paths' balances just before each date, and their withdrawals: [path, date]."""

    def __add__(self, other: "PathTotals") -> "PathTotals":
        by_date = {name: sums + other.by_date[name] for name, sums in self.by_date.items()}
        return PathTotals(self.present_values + other.present_values, by_date, self.samples)


def static_rule(problem: Problem) -> PathStrategy:
    """The `PathStrategy` of a holder who has no choices to weigh, and needs no value function."""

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
    """Simulate `paths` paths under a rule, and keep the whole history of the first `keep`."""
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
    """Carry out the date number `index` on accounts that have just made a `move`.

    Returns:
        The accounts after any fee on the guarantee, what a death pays, and what living holders do.
    """
    schedule = problem.schedule
    account = schedule.charged(index, each_path(account, len(move.growth)), fee)
    date = schedule.date(index)
    if index < len(schedule) - 1:
        payment = rule(index, account, move.state, generator)
    else:
        ((cash, _),) = problem.decision(date, account, last=True).outcomes
        withdraws = isinstance(schedule.contract, WithdrawalContract)
        payment = paid_out(account, cash)._replace(ends=False, withdraws=withdraws)
    return account, problem.on_death(date, account), payment


def passages(
    problem: Problem, fee: float, rule: PathStrategy, generator: np.random.Generator, pairs: int
) -> Iterator[Passage]:
    """Yield a `Passage` for each date in turn, on so many antithetic pairs of paths.

    A path on which the contract has ended goes on, and the ledger gives it no weight.
    """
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
    """Simulate one block of antithetic pairs to the last date, and total its ledger."""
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
    """The balances to leave out of the sample paths.

    For a built-in contract that is the locked withdrawal rate, so that only amounts are shown. For
    a user's contract it is any balance that the holder's behaviour has added.
    """
    built_in = isinstance(problem.schedule.contract, WithdrawalContract)
    holders = vars(problem.account).keys() - vars(problem.schedule.account).keys()
    return ("withdrawal_rate",) if built_in else tuple(holders)
