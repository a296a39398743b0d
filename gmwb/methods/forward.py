"""Monte Carlo forward under any withdrawal rule, with the books of both sides.

Deaths are not drawn. Each path is that of a holder who lives, and each payment is weighted by its
probability, which gives the same means with less noise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmwb.induction.policy import SURRENDER
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats
from gmwb.numerics.sampling import Tally, blocks

Rule = Callable[[int, Floats, Floats, Floats | None], Floats]
"""(date, wealth, guarantee, short rate) to a withdrawal from 0 to the guarantee, or SURRENDER."""


@dataclass(frozen=True)
class Books:
    """What some paths paid."""

    present_values: Tally
    """Of the holder's receipts, the fees, the penalties and the guarantee's payments."""
    by_date: Floats
    """[(receipts, fees, penalties, guarantee payments, run dry), date]: sums over the paths."""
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
    wealth, guarantee = np.full(count, schedule.wealth), np.full(count, schedule.guarantee)
    discount, in_force, dry = np.ones(count), np.ones(count), np.zeros(count, bool)
    present, gains, exposure = np.zeros((4, count)), np.zeros(count), schedule.exposure(fee)
    by_date, samples = np.zeros((5, len(schedule))), np.empty((3, keep, len(schedule)))
    open_ = np.ones(count, bool)

    for date, move in enumerate(problem.market.paths(problem.laws, generator, pairs)):
        gains += exposure[date] * discount * wealth * (move.growth * move.discount - 1)
        discount, grown = discount * move.discount, wealth * move.growth
        wealth = grown * np.exp(-fee * schedule.lengths[date])

        # `gross` is what a survivor takes before any penalty, and `cash` what they receive.
        if date == len(schedule) - 1:
            amount = guarantee
            gross = cash = np.maximum(wealth, schedule.final_floor(guarantee))
        else:
            amount = np.where(open_, rule(date, wealth, guarantee, move.rate), 0.0)
            gross = np.where(amount == SURRENDER, np.maximum(wealth, guarantee), amount)
            cash = schedule.cash(date, gross)
        benefit = np.maximum(wealth, schedule.death_floor(guarantee))
        dying = in_force * schedule.death[date]
        living = in_force - dying
        flows = np.stack(
            [
                living * cash + dying * benefit,
                in_force * (grown - wealth),
                living * (gross - cash),
                living * np.maximum(gross - wealth, 0) + dying * (benefit - wealth),
            ]
        )
        present += discount * flows
        dry |= open_ & ((gross > wealth + 1e-12) | (wealth == 0)) & (amount != SURRENDER)
        by_date[:4, date], by_date[4, date] = flows.sum(axis=1), dry.sum()
        samples[:, :, date] = wealth[:keep], guarantee[:keep], amount[:keep]

        open_ &= amount != SURRENDER
        wealth, guarantee = np.maximum(wealth - amount, 0), np.maximum(guarantee - amount, 0)
        in_force = living * open_
    return Books(Tally.of(present, gains), by_date, samples)
