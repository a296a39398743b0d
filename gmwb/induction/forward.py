"""Monte Carlo forward under any withdrawal rule, with the books of both sides.

Deaths are not drawn. Each path is that of a holder who lives, and each payment is weighted by its
probability, which gives the same means with less noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmwb.contracts.outflows import Outflows
from gmwb.contracts.schedule import SURRENDER, Account, Amounts
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats, kernel, larger
from gmwb.numerics.sampling import Tally, blocks

FLOWS = ("holder", "fees", "penalties", "guarantee_payments", "management_fees")

Rule = Callable[[int, Account, Floats | None], Amounts]
"""From a date, the accounts and any second factor to the withdrawals, or SURRENDER."""


@dataclass(frozen=True)
class Books:
    """What some paths paid."""

    present_values: Tally
    """Of the value, and of each of `FLOWS` but the holder's."""
    by_date: Floats
    """[(each of `FLOWS`, run dry, waiting), date]: sums over the paths."""
    samples: Floats
    """[(wealth, guarantee, withdrawal), path, date]: the first few paths, just before each date."""


def run_forward(
    problem: Problem, fee: float, rule: Rule, paths: int, seed: int, keep: int
) -> Books:
    """Simulate `paths` paths, and keep the first `keep` whole."""
    parts = blocks(lambda *block: _block(problem, fee, rule, keep, *block), paths, seed)
    total = next(parts)
    for part in parts:
        tally, by_date = total.present_values + part.present_values, total.by_date + part.by_date
        total = Books(tally, by_date, total.samples)
    return total


def _block(
    problem: Problem, fee: float, rule: Rule, keep: int, generator: np.random.Generator, pairs: int
) -> Books:
    schedule, count = problem.schedule, 2 * pairs
    account = Account(*(np.full(count, balance) for balance in schedule.account))
    # Rows a power of two apart would all compete for the same places in the cache.
    state, present = np.zeros((6, count + 24)), np.zeros((5, count + 24))
    gains, is_open = state[1, :count], state[3, :count]
    state[0], state[2:4], state[5] = 1, 1, not schedule.locked
    by_date, samples = np.zeros((len(schedule), 7)), np.empty((3, keep, len(schedule)))
    outflows = Outflows.of(schedule.contract, fee, schedule.ages, schedule.lengths)
    terms = np.transpose(
        [schedule.death, schedule.death * schedule.pays_on_dates, schedule.exposure(fee), *outflows]
    )
    kept = np.exp(-schedule.contract.running_fee(fee) * schedule.lengths)

    for date, move in enumerate(problem.market.paths(problem.laws, generator, pairs)):
        grown = account.wealth * move.growth
        before = schedule.charged(date, account._replace(wealth=grown * kept[date]), fee)
        last = date == len(schedule) - 1
        amount = np.where(
            is_open, schedule.most(date, before) if last else rule(date, before, move.state), 0.0
        )
        gross, cash, left = schedule.withdraw(date, before, amount)
        benefit = schedule.death_benefit(before) if terms[date, 1] else before.wealth
        moved = account.wealth, grown, move.discount, before.wealth
        _enter(
            moved,
            (amount, gross, cash, benefit),
            kept[date],
            terms[date].copy(),
            state,
            present,
            by_date[date],
        )
        samples[:, :, date] = [
            np.asarray(x)[:keep] for x in (before.wealth, before.guarantee, amount)
        ]
        account = left
    present[0] += present[-1]
    return Books(Tally.of(present[:, :count], gains), by_date.T, samples)


@kernel
def _enter(
    moved: tuple[Any, ...],
    taken: tuple[Any, ...],
    kept: float,
    terms: Floats,
    state: Floats,
    present: Floats,
    sums: Floats,
) -> None:
    """Enter one period and its date in the books.

    state[:, path] is the discount factor; the discounted gains; the chance that the policy is in
    force; and whether the holder has stayed, has run dry, and has taken nothing yet.
    """
    (start, grown, period_discount, wealth), (amount, gross, cash, benefit) = moved, taken
    death, paid, exposure, insurer, manager, heirs = (
        terms[0],
        terms[1],
        terms[2],
        terms[3],
        terms[4],
        terms[5],
    )
    s0 = s1 = s2 = s3 = s4 = dry = waiting = 0.0
    for p in range(len(wealth)):
        state[1, p] += exposure * state[0, p] * (grown[p] * period_discount[p] - start[p])
        state[0, p] = discount = state[0, p] * period_discount[p]
        living, settled, invested = (
            state[2, p] * (1 - death),
            state[2, p] * paid,
            state[2, p] * grown[p],
        )
        f0 = living * cash[p] + settled * benefit[p] + heirs * invested
        f1 = insurer * invested + (living + settled) * (kept * grown[p] - wealth[p])
        f2, f4 = living * (gross[p] - cash[p]), manager * invested
        f3 = living * larger(gross[p] - wealth[p], 0.0) + settled * (benefit[p] - wealth[p])
        present[0, p] += discount * f0
        present[1, p] += discount * f1
        present[2, p] += discount * f2
        present[3, p] += discount * f3
        present[4, p] += discount * f4
        s0, s1, s2, s3, s4 = s0 + f0, s1 + f1, s2 + f2, s3 + f3, s4 + f4
        state[3, p] *= amount[p] != SURRENDER
        short = (gross[p] > wealth[p] + 1e-12) | (wealth[p] == 0)
        state[2, p], state[4, p] = living * state[3, p], larger(state[4, p], state[3, p] * short)
        state[5, p] *= amount[p] == 0
        dry, waiting = dry + state[4, p], waiting + state[5, p]
    for line, total in enumerate((s0, s1, s2, s3, s4, dry, waiting)):
        sums[line] = total
