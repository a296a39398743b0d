"""A policy followed forward along random paths."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gmwb.contracts.account import Account, Amounts, Payment
from gmwb.contracts.schedule import Outflows
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.induction.ledger import FLOWS, SHARES, SUMS, Ledger, Passage, Terms, each_path
from gmwb.induction.problem import Problem
from gmwb.markets.base import Move
from gmwb.numerics.compute import Floats
from gmwb.numerics.sampling import Tally, blocks

Rule = Callable[[int, Account, Floats | None, np.random.Generator], Payment]
"""From a date, the accounts any second factor and random numbers, to what the holders do."""


@dataclass(frozen=True)
class Books:
    """What some paths paid, in currency."""

    present_values: Tally
    """Of the value, and of each of `FLOWS` but the holder's."""
    by_date: dict[str, Floats]
    """For each of `FLOWS` and `SHARES`, its sum over the paths."""
    samples: dict[str, Floats]
    """[path, date]: the balances and the withdrawal of the first few, just before each date."""

    def __add__(self, other: "Books") -> "Books":
        by_date = {name: sums + other.by_date[name] for name, sums in self.by_date.items()}
        return Books(self.present_values + other.present_values, by_date, self.samples)


def static_rule(problem: Problem) -> Rule:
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
    problem: Problem, fee: float, rule: Rule, paths: int, seed: int, keep: int = 0
) -> Books:
    """Simulate `paths` paths, and keep the first `keep` whole."""
    parts = blocks(partial(_block, problem, fee, rule, keep), paths, seed)
    return sum(parts, next(parts))


def on_date(
    problem: Problem,
    fee: float,
    rule: Rule,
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
    problem: Problem, fee: float, rule: Rule, generator: np.random.Generator, pairs: int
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
    problem: Problem, fee: float, rule: Rule, keep: int, generator: np.random.Generator, pairs: int
) -> Books:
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
        sums[index : index + 1] = ledger.enter(passage, Terms(*next(terms)))
    present = np.array(list(ledger.present.values()))
    present[0] += present[-1]  # the value counts what the manager receives
    by_date = {name: sums[name].copy() for name in (*FLOWS, *SHARES)}
    by_date["lapsed"] = sums["lapsed"].cumsum()
    by_date["dead"] = sums["dead"].cumsum()
    if len(schedule) > 1:  # what the last date pays is no withdrawal
        by_date["started"][-1] = by_date["started"][-2] * (1 - schedule.death[-1])
    return Books(Tally.of(present, ledger.paths.gains), by_date, samples)


def _hidden(problem: Problem) -> tuple[str, ...]:
    """A built-in contract's paths show only its amounts."""
    built_in = isinstance(problem.schedule.contract, WithdrawalContract)
    holders = vars(problem.account).keys() - vars(problem.schedule.account).keys()
    return ("withdrawal_rate",) if built_in else tuple(holders)
