"""`AnyAmount` on a grid: the rungs that go into the tables, and the search between them.

`contracts.amounts` explains the search. Here its first stage is left to the kernel, for which each
rung is one more option in the tables. Where it can, the ladder has a rung for each column that the
amount leads to. The value has its kinks on the columns, so the best amount is then often a rung.

The second stage needs the rule itself, and so runs in Python on each date. It first nudges a few
hundred of the samples, and goes on to the rest only if those have something to gain.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts
from gmwb.contracts.amounts import AnyAmount, Worth, nudged, polished
from gmwb.induction.general.columns import Columns, Landing
from gmwb.numerics.compute import Floats, Integers

STEPS = 24
"""The steps of a ladder whose rungs do not land on the columns, before any refinement."""

TOLERANCE = 1e-6
"""What the search may leave over all the dates, in the schedule's unit, before any refinement."""

SCOUTS = 400
"""The number of samples that are nudged first, before any refinement."""

STRAYS = 6
"""The largest gains of so many scouts are not counted. Near an empty account the value bends
between two columns, and the cubic through them promises gains that are not there. A true gain in so
small a region shows in the error estimate, whose finer ladder has three times the scouts."""


class Ladder(NamedTuple):
    """The rungs of the choice `name`, which are the options from `first` on in the tables.

    They are `gap` apart, up to the most that each account may take. If `gap` is 0, they divide each
    account's range evenly.
    """

    name: str
    first: int
    steps: int
    gap: float

    def gaps(self, choice: AnyAmount) -> Amounts:
        """The distance between the rungs, for each account."""
        return self.gap or (choice.most - choice.least) / self.steps

    def amount(self, choice: AnyAmount, rung: Amounts) -> Amounts:
        """The amount on a rung, for each account."""
        return np.minimum(choice.least + rung * self.gaps(choice), choice.most)

    def amounts(self, choice: AnyAmount) -> Iterator[Amounts]:
        """The amounts on each rung in turn."""
        yield from (self.amount(choice, rung) for rung in range(self.steps))
        yield choice.most


def steps_and_gap(
    choice: AnyAmount, columns: Columns, landing: Callable[[Amounts], Landing], refinement: int
) -> tuple[int, float]:
    """Lay out a ladder. `landing` says where an amount leads from every column and sample.

    The rungs can land on the columns if an amount moves the interpolated balance in proportion. If
    it also does the same to the wealth in every column, each rung is one run in the tables, and
    many rungs cost little. Otherwise the rungs are few, because each needs a run for every column.
    """
    few = STEPS + round(8 * math.log2(refinement)), 0.0
    ranges = np.atleast_2d(choice.most - choice.least)
    if not columns.interpolated or ranges.shape[1] > 1 or not ranges.any():
        return few
    widest = int(ranges.argmax())
    start, end = (np.atleast_2d(landing(x).column) for x in (choice.least, choice.most))
    moves = np.abs(end - start)
    moved = moves[min(widest, len(moves) - 1)]
    if np.ptp(moved) or not 4 <= moved[0] <= 4 * len(columns.stencils.nodes):
        return few
    gap = float(ranges.max() / moved[0])
    steps = math.ceil(moved[0] - 1e-6)
    middle = landing(np.minimum(choice.least + steps // 2 * gap, choice.most))
    reach_it = np.broadcast_to(ranges[:, 0] >= steps // 2 * gap, len(start))
    shape = np.broadcast_shapes((len(start), 1), *map(np.shape, middle))
    wealth, column = (np.broadcast_to(x, shape)[reach_it] for x in (middle.wealth, middle.column))
    is_run = np.allclose(wealth, wealth[0], rtol=1e-12) and (column == column[:, :1].round()).all()
    return (steps, gap) if is_run else few


class Offer(NamedTuple):
    """A ladder's choice as the rule offers it to some accounts, and an outcome's worth there."""

    account: Account
    choice: AnyAmount
    worth: Worth


class Improvement(NamedTuple):
    """Better `amounts` than the best `rungs`, at some flat indices [sample, column]."""

    points: Integers
    offer: Offer
    rungs: Floats
    amounts: Floats
    gains: Floats


def improved(
    ladder: Ladder,
    best: Floats,
    offer_at: Callable[[Integers], Offer | None],
    date: int,
    tolerance: float,
    refinement: int,
) -> Improvement | None:
    """Search between the rungs, wherever one of them is the `best` option [sample, column].

    Returns None if a date's gain would average less than the `tolerance`.
    """
    rung = best.ravel() - ladder.first

    def on_rungs(points: Integers) -> Integers:
        return points[(rung[points] >= 0) & (rung[points] <= ladder.steps)]

    def start(offer: Offer, points: Integers) -> tuple[AnyAmount, Worth, Floats, Floats]:
        amount = ladder.amount(offer.choice, rung[points])
        return offer.choice, offer.worth, amount, offer.worth(offer.choice.outcome(amount))

    def nudges(points: Integers) -> tuple[Floats, Floats]:
        if not (len(points) and (offer := offer_at(points))):
            return np.zeros(len(points)), np.zeros(len(points))
        return nudged(*start(offer, points), ladder.gaps(offer.choice))

    # Multiples of the golden ratio spread the scouts evenly, and differently on each date.
    count = SCOUTS * refinement
    scouts = (np.arange(date * count, (date + 1) * count) * (5**0.5 - 1) / 2 % 1) * len(rung)
    if len(rung) > 4 * count:
        rises, _ = nudges(on_rungs(scouts.astype(int)))
        if np.sort(rises)[:-STRAYS].clip(0).sum() < tolerance * count:
            return None
    points = on_rungs(np.arange(len(rung)))
    rises, sides = nudges(points)
    points, sides = points[rises > tolerance], sides[rises > tolerance]
    if not (len(points) and (offer := offer_at(points))):
        return None
    *_, rungs, worths = begun = start(offer, points)
    amounts, values = polished(*begun, sides * ladder.gaps(offer.choice), tolerance)
    return Improvement(points, offer, rungs, amounts, values - worths)
