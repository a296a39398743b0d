"""The holder's choice on a date, applied to a bound, for each of the two built-in contracts.

Write P for the value just after a date, V for the value just before it, W for the wealth, A for the
guarantee, and G for the contractual withdrawal. For a living holder,

    V(W, A) = max over her choices of  cash + P(W and A after the choice)

This only shifts, adds and takes maxima, so it turns a bound on P into a bound on V. The bound on P
comes as `Lines`, and that on V is given as values and slopes [column, node].

`TermDates` and `LifetimeDates` offer `enclosure.bound` the same members:

    highest_bend      The wealth up to which the value bends, which the even nodes must cover
    first_amount      The first contractual withdrawal, to which the nodes' spacing is fitted
    guarantees(date)  The guarantee in each column. The policy's present state is the last column
    death_floor(A)    The least that a death pays
    alive(...)        The step from P to V

Amounts are in the schedule's unit.
"""

from typing import NamedTuple

import numpy as np

from gmwb.bounds.lines import Lines
from gmwb.contracts.account import SAME_AMOUNT
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.tabulated import LifetimeArrays, TermArrays
from gmwb.holders.strategies import Strategy
from gmwb.numerics.compute import Floats, inline, kernel, larger


class _Diagonals(NamedTuple):
    """The best excess withdrawal so far along each diagonal W - A = offset: see `_withdraw`.

    `values` holds that running maximum, and `slopes` holds its slope in the wealth.
    """

    offsets: Floats
    values: Floats
    slopes: Floats


class TermDates:
    """The dates of a `Contract`, in which a column is a guarantee level.

    The value is convex between certain levels, so a best withdrawal always lands on one of them.
    They are the multiples of G, those plus the last date's G, and the present guarantee less
    multiples of G. A bang-bang holder needs only the last kind and 0, and a static holder needs one
    level on each date.
    """

    def __init__(self, schedule: Schedule, strategy: Strategy, upper: bool) -> None:
        self._table = table = TermArrays(schedule)
        self._strategy = strategy
        self._upper = upper
        top = table.guarantee
        amount = float(table.contractual[0])
        self.death_floor = table.death_floor
        self.highest_bend = max(top, float(table.death_floor(0.0)))
        self.first_amount = min(top, amount)
        through = [top, 0.0, table.contractual[-1]] if strategy == "optimal" else [top]
        steps = amount * np.arange(int(top / amount) + 1)
        levels = np.sort(np.append(np.add.outer(np.mod(through, amount), steps), [0.0, top]))
        levels = levels[levels <= top]
        self._levels = levels[np.diff(levels, append=np.inf) > SAME_AMOUNT]

    def guarantees(self, date: int) -> Floats:
        """The guarantee level of each column just before a date, rising."""
        if self._strategy != "static":
            return self._levels
        return np.array([max(self._table.guarantee - date * self._table.contractual[0], 0)])

    def alive(
        self, date: int, after: Lines | None, nodes: Floats, wealth: Floats, steepest: float
    ) -> tuple[Floats, Floats, float]:
        """Bound the value to a living holder just before she chooses on a date.

        Args:
            date: The date's index in the schedule.
            after: The bound on P, or None on the last date.
            nodes: The grid's wealth nodes.
            wealth: The wealths [column, node] at which to bound V: the nodes less any fee that the
                date charges on the guarantee.
            steepest: The steepest slope that P can have.

        Returns:
            The bound's values and slopes at `wealth`, and the steepest slope that V can have.
        """
        table = self._table
        levels = self.guarantees(date)
        if after is None:
            floor = table.maturity_floor(levels)[:, None]
            return np.maximum(wealth, floor), np.where(wealth > floor, 1.0, 0.0), 1.0
        values, slopes = np.empty((2, *wealth.shape))
        below = nodes[1] * np.arange(-np.ceil(table.guarantee / nodes[1]), 0)
        offsets = np.append(below, nodes) if self._strategy == "optimal" else np.empty(0)
        diagonals = _Diagonals(offsets, *np.full((2, len(offsets)), -np.inf))
        _withdraw(
            after,
            levels,
            self.guarantees(date + 1),
            table.contractual[date],
            table.penalty[date],
            self._upper,
            diagonals,
            wealth,
            values,
            slopes,
        )
        return values, slopes, steepest


@inline
def _line(after: Lines, k: int, wealth: float, cell: int) -> tuple[float, float, int]:
    """The bound in the column k at max(wealth, 0), with its slope and the index of its cell.

    The cell is sought from `cell` upwards, so a caller must take its wealths in rising order.
    """
    while cell < len(after.edges) and after.edges[cell] < wealth:
        cell += 1
    value = -np.inf
    slope = 0.0
    for i in range(max(cell - after.reach, 0), min(cell + after.reach, len(after.edges)) + 1):
        own = after.intercept[k, i] + after.slope[k, i] * larger(wealth, 0.0)
        if own > value:
            value = own
            slope = after.slope[k, i]
    return value, slope if wealth >= 0 else 0.0, cell


@kernel
def _withdraw(
    after: Lines,
    before: Floats,
    later: Floats,
    contractual: float,
    penalty: float,
    upper: bool,
    diagonals: _Diagonals,
    wealth: Floats,
    values: Floats,
    slopes: Floats,
) -> None:
    """Fill `values` and `slopes` [level, node] with the bound after the best withdrawal.

    A withdrawal takes the guarantee from A_j = before[j] to A_k = later[k]. Each withdrawal up to G
    is tried in turn. A larger one bears the penalty β on its excess, and is worth

        (1 - β) A_j + β G  +  P(d + A_k, A_k) - (1 - β) A_k,      where d = W - A_j

    The last two terms depend on W and j only through the diagonal d. So as j rises, their best over
    k is a running maximum along each diagonal, which `diagonals` holds. That maximum is convex in
    d. Between two diagonals, an upper bound takes the chord, and a lower bound takes the line of
    the nearer one.

    There are no diagonals unless the holder is optimal, as no other holder takes more than G.
    """
    offsets = diagonals.offsets
    far = 0  # the levels below this are more than G away
    for j in range(len(before)):
        while far < len(later) - 1 and before[j] - later[far] > contractual + 2 * SAME_AMOUNT:
            cell = 0
            for i in range(len(offsets)):
                value, slope, cell = _line(after, far, offsets[i] + later[far], cell)
                if value - (1 - penalty) * later[far] > diagonals.values[i]:
                    diagonals.values[i] = value - (1 - penalty) * later[far]
                    diagonals.slopes[i] = slope
            far += 1
        for k in range(far, j + 1):
            amount = before[j] - later[k]
            cell = 0
            for m in range(wealth.shape[1]):
                value, slope, cell = _line(after, k, wealth[j, m] - amount, cell)
                if k == far or value + amount > values[j, m]:
                    values[j, m] = value + amount
                    slopes[j, m] = slope
        if far == 0 or len(offsets) == 0:
            continue
        cash = (1 - penalty) * before[j] + penalty * contractual
        i = 0
        for m in range(wealth.shape[1]):
            d = wealth[j, m] - before[j]
            while i < len(offsets) - 2 and offsets[i + 1] < d:
                i += 1
            share = larger(d - offsets[i], 0.0) / (offsets[i + 1] - offsets[i])
            near = i + int(share > 0.5)
            value = diagonals.values[near] + diagonals.slopes[near] * (d - offsets[near])
            if upper:
                value = diagonals.values[i] + share * (
                    diagonals.values[i + 1] - diagonals.values[i]
                )
            if value + cash > values[j, m]:
                values[j, m] = value + cash
                slopes[j, m] = diagonals.slopes[near]


class LifetimeDates:
    """The dates of a `LifetimeContract`, in which a column is a locked withdrawal rate.

    The value scales with the benefit base, so the base is 1 in every column. The rate 0 stands for
    a holder who has not yet started to withdraw. The last column is the policy's present rate.
    """

    highest_bend = 1.0

    def __init__(self, schedule: Schedule, strategy: Strategy, upper: bool) -> None:
        assert isinstance(schedule.contract, LifetimeContract)
        self._table = table = LifetimeArrays(schedule)
        self._chooses = strategy != "static"
        self._may_surrender = self._chooses and schedule.contract.surrender
        self._upper = upper
        self.first_amount = float(table.locked or table.offered[0]) * table.period
        offered = sorted(set(table.offered.tolist()) - {0.0})
        if table.locked:
            self._rates = [float(table.locked)]
        elif table.offered[0] and table.offered[0] == table.offered[-1]:
            self._rates = [float(table.offered[0])]
        else:
            self._rates = [*offered, 0.0]

    def death_floor(self, guarantees: Floats) -> Floats:
        return 0 * guarantees

    def guarantees(self, date: int) -> Floats:
        return np.ones(len(self._rates))

    def alive(
        self, date: int, after: Lines | None, nodes: Floats, wealth: Floats, steepest: float
    ) -> tuple[Floats, Floats, float]:
        """Bound the value to a living holder, who may wait, withdraw or, if allowed, surrender.

        The arguments and the result are those of `TermDates.alive`.
        """
        values, slopes = np.zeros((2, *wealth.shape))
        if after is None:  # nobody is alive on the last date
            return values, slopes, 0.0
        table = self._table
        kept = 1 - table.penalty[date] if self._may_surrender else 0.0
        for column, (locked, x) in enumerate(zip(self._rates, wealth, strict=True)):
            rate = locked or float(table.offered[date])
            amount = rate * table.period
            grown = table.growth[date]
            left = np.maximum(x - amount, 0)
            funded = x >= amount
            choices = []
            if self._chooses or not rate:
                value, slope = self._ratcheted(date, after, column, x / grown)
                choices.append((grown * value, slope))
            if rate:
                value, slope = self._ratcheted(date, after, self._rates.index(rate), left)
                choices.append((amount + value, slope * funded))
            if kept:
                choices.append((amount + kept * left, kept * funded))
            choice_values, choice_slopes = np.array(choices).swapaxes(0, 1)
            best = (choice_values.argmax(axis=0), np.arange(len(x)))
            values[column] = choice_values[best]
            slopes[column] = choice_slopes[best]
            if table.ratchets[date]:
                steepest = max(steepest, float(np.sum(after.at(column, np.ones(1)))))
        return values, slopes, max(steepest, kept)

    def _ratcheted(self, date: int, after: Lines, column: int, y: Floats) -> tuple[Floats, Floats]:
        """Bound the value just before any ratchet, at wealths y for a base of 1, with its slope.

        That value is P(y), except that a ratchet raises the base to a wealth above 1, and so makes
        it y P(1). Step 4 of the proof in `docs/bounds.md` shows why the bounds below hold.
        """
        intercept, slope = after.at(column, y)
        if self._table.ratchets[date]:
            intercept_at_one, slope_at_one = after.at(column, np.ones(1))
            level = float(intercept_at_one[0] + slope_at_one[0])
            if self._upper:
                return np.maximum(intercept + slope * y, level * y), slope
            # Unless it is flattened, a line with a negative intercept passes y P(1) further up.
            flattened = np.where(intercept < 0, np.minimum(slope, level), slope)
            slope = np.where(y > 1, level, flattened)
            intercept = np.where(y > 1, np.minimum(intercept_at_one, 0), intercept)
        return intercept + slope * y, slope
