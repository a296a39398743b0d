"""Monte Carlo forward under any withdrawal rule, with the books of both sides.

Deaths are not drawn. Each path is that of a holder who lives, and each payment is weighted by its
probability, which gives the same means with less noise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmwb.contracts.schedule import SURRENDER, Account, Amounts
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats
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
    discount, in_force, dry = np.ones(count), np.ones(count), np.zeros(count, bool)
    present, gains, exposure = np.zeros((5, count)), np.zeros(count), schedule.exposure(fee)
    by_date, samples = np.zeros((7, len(schedule))), np.empty((3, keep, len(schedule)))
    waiting = np.full(count, not schedule.locked)
    open_, outflows = np.ones(count, bool), schedule.outflows(fee)

    for date, move in enumerate(problem.market.paths(problem.laws, generator, pairs)):
        gains += exposure[date] * discount * account.wealth * (move.growth * move.discount - 1)
        discount, grown = discount * move.discount, account.wealth * move.growth
        invested = grown * np.exp(-problem.period(date, fee).charge)
        account = schedule.charged(date, account._replace(wealth=invested), fee)
        wealth = account.wealth

        last = date == len(schedule) - 1
        amount = schedule.most(date, account) if last else rule(date, account, move.state)
        amount = np.where(open_, amount, 0.0)
        gross, cash, left = schedule.withdraw(date, account, amount)
        benefit = schedule.death_benefit(account)
        dying = in_force * schedule.death[date]
        living = in_force - dying
        settled = dying * schedule.pays_on_dates
        insurer, manager, heirs = (shares[date] * in_force * grown for shares in outflows)
        flows = np.stack(
            [
                living * cash + dying * benefit + heirs,
                insurer + (living + settled) * (invested - wealth),
                living * (gross - cash),
                living * np.maximum(gross - wealth, 0) + settled * (benefit - wealth),
                manager,
            ]
        )
        present += discount * flows
        dry |= open_ & ((gross > wealth + 1e-12) | (wealth == 0)) & (amount != SURRENDER)
        waiting &= amount == 0
        by_date[:, date] = *flows.sum(axis=1), dry.sum(), waiting.sum()
        samples[:, :, date] = [np.asarray(x)[:keep] for x in (wealth, account.guarantee, amount)]

        open_ &= amount != SURRENDER
        account, in_force = left, living * open_
    present[0] += present[-1]
    return Books(Tally.of(present, gains), by_date, samples)
