"""The tuned step of the lifetime contract.

The value is the base A times a function of x = W / A, so the nodes are x. A column is a rate that
the holder has locked in, and column 0 is "not yet started". With P(y, k) the value just after a
date in the column k, and R(y, b, k) = b P(y / b, k) with b raised to y on a ratchet date:

    wait         R(x, 1 + bonus Δt, the same column)
    draw         G + R(max(x - G, 0), 1, the column that it locks)
    surrender    G + (1 - penalty) max(x - G, 0)

The best of them has kinks where the choice changes, where the account runs dry and where the
ratchet starts to bite. They come back on every date, so each is corrected (see `numerics.kinks`).
"""

import math
from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import SURRENDER, Account, Amounts
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.tabulated import LifetimeTable
from gmwb.errors import InputError
from gmwb.induction.date_loop import DateLoop, expect_narrow
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.induction.scales import Scales, sharpness_of
from gmwb.induction.step import TIE, Block, Later, points
from gmwb.induction.tuned.base import TunedStep, is_plain_lifetime, may_surrender, with_penalties
from gmwb.markets import curves
from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel, larger
from gmwb.numerics.kinks import add_kink, kink_shares
from gmwb.numerics.lagrange import even_weights
from gmwb.numerics.spline import Splines, value_at

NEAR = 1e-6
"""The slopes on either side of a kink are taken over this distance."""

ROUNDING = 1e-13
"""Far from the guarantee, choices can be tied to within this."""


class _Dates(NamedTuple):
    terms: Floats
    """[date]: the chance of death, and of one that the date pays; whether it has a ratchet; the
    base after waiting; the share kept on surrender, or -1; whether the holder chooses."""
    amounts: Floats
    """[date, column]: G."""
    locks: Integers
    """[date]: the column that a withdrawal from the column 0 leads to."""
    rates: Floats


class LifetimeStep(TunedStep):
    """`rates[column]` is the locked rate. One column serves where there is only one to lock."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.schedule = schedule = problem.schedule
        assert isinstance(schedule.contract, LifetimeContract)
        table = LifetimeTable(schedule)
        offered = np.full(len(schedule), table.locked) if table.locked else table.offered
        rates = set(offered.tolist())
        if problem.shared and not table.locked:  # for policies that locked one long ago
            rates |= set(curves.values(schedule.contract.withdrawal_rate))
        self.rates = np.array(sorted(rates if len(rates) == 1 else rates | {0.0}))
        self.columns, terms = len(self.rates), np.empty((len(schedule), 6))
        terms[:, 0], terms[:, 1] = schedule.death, schedule.death_paid
        terms[:, 2], terms[:, 3] = table.ratchets, table.growth
        terms[:, 4] = 1 - table.penalty if may_surrender(problem) else -1
        terms[:, 5] = problem.strategy != "static"
        amounts = np.where(self.rates > 0, self.rates, offered[:, None]) * table.period
        self.dates = _Dates(terms, amounts, self.rates.searchsorted(offered), self.rates)

    covers = staticmethod(is_plain_lifetime)

    @staticmethod
    def scales(problem: Problem) -> Scales:
        schedule, table = problem.schedule, LifetimeTable(problem.schedule)
        assert isinstance(schedule.contract, LifetimeContract)
        wandering = min(problem.horizon, schedule.contract.ratchet_years or math.inf)
        return Scales(
            guarantee=1.0,
            highest_bend=1.0,
            wandering=wandering,
            usual_amount=float(max(table.locked, table.offered[-1]) * table.period) or math.inf,
            may_leave=may_surrender(problem),
            ratchet=1.0 if table.ratchets.any() else math.nan,
            ratchet_years=wandering,
            **with_penalties(problem, sharpness_of(len(schedule)), table.penalty),
        )

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[Block]:
        return [_LifetimeBlock(self, fee)]

    def guarantees(self, date: int) -> Floats:
        return np.ones(1)

    def search(
        self, later: Later, account: Account, position: Amounts, valued: bool
    ) -> tuple[Floats, Floats]:
        date, spline, _ = later
        shape, (wealth, guarantee, locked, position) = points(
            *self.in_units(account), account.withdrawal_rate, position
        )
        found = np.empty((2, *shape))
        if unknown := _decide(
            self.grid.splines,
            spline,
            self.dates,
            date,
            wealth,
            guarantee,
            locked,
            position,
            np.empty(6),
            found.reshape(2, -1),
        ):
            raise InputError(
                f"withdrawal_rate={unknown:g} is not among the rates that this solution can lock, "
                f"{self.rates[self.rates > 0].tolist()}: for any other, use solve(state=...)."
            )
        return found[0], found[1]


class _LifetimeBlock:
    """`values[factor, node, column]`, starting from the date on which the last lives have ended."""

    def __init__(self, step: LifetimeStep, fee: float) -> None:
        schedule, nodes = step.schedule, step.grid.wealth
        charges, room = schedule.charges(fee), np.empty((11, len(nodes) + 12))
        self._terms = step.dates, charges, step.corrects_kinks, room
        self.values = np.empty((step.grid.rows, len(nodes), step.columns))
        self.values[:] = (
            np.maximum(nodes - max(charges[-1], 0), 0) * schedule.contract.pays_on_dates
        )[:, None]

    def run(self, loop: DateLoop) -> int:
        _run(loop, *self._terms, self.values)
        return loop.stop - 1


@inline
def _worths(
    splines: Splines, spline: Floats, dates: _Dates, date: int, r: int, k: int, x: float
) -> tuple[float, float, float]:
    """Of waiting, drawing and surrender at x, or -inf."""
    ratchet, grown, kept = dates.terms[date, 2], dates.terms[date, 3], dates.terms[date, 4]
    amount, wait, draw = dates.amounts[date, k], -np.inf, -np.inf
    left = larger(x - amount, 0.0)
    if dates.terms[date, 5] or not amount:
        base = larger(ratchet * x, grown)
        wait = base * value_at(splines, spline, r, k, x / base)
    if amount:
        base = larger(ratchet * left, 1.0)
        draw = amount + base * value_at(
            splines, spline, r, k if k else dates.locks[date], left / base
        )
    return wait, draw, amount + kept * left if kept >= 0 else -np.inf


@kernel
def _decide(
    splines: Splines,
    spline: Floats,
    dates: _Dates,
    date: int,
    wealth: Floats,
    guarantee: Floats,
    locked: Floats,
    position: Floats,
    blend: Floats,
    found: Floats,
) -> float:
    """Put each point's value and withdrawal in `found`. Returns any rate that has no column."""
    row = rows = k = 0
    for p in range(found.shape[1]):
        if p < len(position):
            row, rows = even_weights(position[p], len(spline), blend)
        if p < len(locked):
            k = len(dates.rates) - 1
            while k and dates.rates[k] > locked[p] + 1e-9:
                k -= 1
            if locked[p] and abs(dates.rates[k] - locked[p]) > 1e-9:
                return locked[p]  # type: ignore[no-any-return]
        base = larger(guarantee[min(p, len(guarantee) - 1)], 1e-30)
        wait = draw = leave = 0.0
        for s in range(rows):
            a, b, leave = _worths(
                splines, spline, dates, date, row + s, k, wealth[min(p, len(wealth) - 1)] / base
            )
            wait = wait + blend[s] * a if a > -np.inf else a
            draw = draw + blend[s] * b if b > -np.inf else b
        amount = 0.0 if wait > draw + TIE else base * dates.amounts[date, k]
        found[0, p] = base * larger(larger(wait, draw), leave)
        found[1, p] = SURRENDER if leave > larger(wait, draw) + TIE else amount
    return 0.0


@kernel
def _run(
    loop: DateLoop, dates: _Dates, charges: Floats, correct: bool, room: Floats, values: Floats
) -> None:
    """room[(x, wait, draw, surrender, value), p] holds the points, and the rest two rows'
    worths."""
    splines, nodes = loop.splines, loop.splines.nodes
    for date in range(loop.start, loop.stop - 1, -1):
        spline, alive = loop.kept[date % len(loop.kept)], 1 - dates.terms[date, 0]
        expect_narrow(loop, date, values, 0, spline)
        for k in range(values.shape[2] if date else 0):
            count = _place(nodes, dates, date, k, charges[date], correct, room[0])
            for r in range(len(values)):
                m, own = 0, 5 + 3 * (r % 2)
                for p in range(count):
                    x = larger(room[0, p] - charges[date], 0.0) if p else room[0, p]
                    wait, draw, leave = _worths(splines, spline, dates, date, r, k, x)
                    room[1, p], room[2, p], room[3, p] = wait, draw, leave
                    room[4, p] = (
                        alive * larger(wait, larger(draw, leave)) + dates.terms[date, 1] * x
                    )
                    if room[0, p] == nodes[m]:
                        room[own, m], room[own + 1, m], room[own + 2, m] = wait, draw, leave
                        values[r, m, k], m = room[4, p], m + 1
                if correct:
                    _correct_in_wealth(nodes, room, count, alive, k, values[r])
                if correct and r:
                    _correct_in_factor(room[13 - own :], room[own:], r, alive, k, values)


@inner
def _place(
    nodes: Floats, dates: _Dates, date: int, k: int, charge: float, correct: bool, x: Floats
) -> int:
    """Put the nodes in `x`, and three close points in order around each kink that is known."""
    amount, ratchet, grown = dates.amounts[date, k], dates.terms[date, 2], dates.terms[date, 3]
    kinks = (0.0, amount, ratchet * min(grown, 1 + amount), ratchet * max(grown, 1 + amount))
    x[0], count, m = nodes[0], 1, 1
    for kink in kinks:
        place = charge + kink
        if correct and max(x[count - 1], nodes[1]) + 2 * NEAR < place < nodes[-2]:
            while nodes[m] < place - 2 * NEAR:
                x[count], count, m = nodes[m], count + 1, m + 1
            if nodes[m] < place + 2 * NEAR:  # the node serves as the middle point
                place, m = nodes[m], m + 1
            x[count], x[count + 1], x[count + 2] = place - NEAR, place, place + NEAR
            count += 3
    for rest in range(m, len(nodes)):
        x[count], count = nodes[rest], count + 1
    return count


@inline
def _best(wait: float, draw: float, leave: float) -> int:
    return 2 if leave > max(wait, draw) else 0 if wait > draw else 1


@inner
def _correct_in_wealth(
    nodes: Floats, points: Floats, count: int, alive: float, k: int, values: Floats
) -> None:
    x, m, low = points[0], 0, _best(points[1, 0], points[2, 0], points[3, 0])
    for p in range(count - 1):
        m += x[p] >= nodes[m + 1]
        h, step = nodes[m + 1] - nodes[m], x[p + 1] - x[p]
        high = _best(points[1, p + 1], points[2, p + 1], points[3, p + 1])
        if step < 1.001 * NEAR:
            if x[p] - x[p - 1] < 1.001 * NEAR:
                jump = (points[4, p + 1] - 2 * points[4, p] + points[4, p - 1]) / NEAR
                add_kink(nodes, m, k, jump * h, (x[p] - nodes[m]) / h, values)
        elif low != high:
            lead = points[1 + low, p] - points[1 + high, p]
            gap = lead + points[1 + high, p + 1] - points[1 + low, p + 1]
            place = x[p] + step * lead / max(gap, lead, ROUNDING)
            add_kink(nodes, m, k, alive * gap * h / step, (place - nodes[m]) / h, values)
        low = high


@inner
def _correct_in_factor(
    below: Floats, above: Floats, r: int, alive: float, k: int, values: Floats
) -> None:
    """For a choice that changes between the factor's nodes r - 1 and r."""
    for m in range(values.shape[1]):
        low = _best(below[0, m], below[1, m], below[2, m])
        high = _best(above[0, m], above[1, m], above[2, m])
        if low != high:
            lead = below[low, m] - below[high, m]
            gap = lead + above[high, m] - above[low, m]
            lower, upper = kink_shares(lead / max(gap, lead, ROUNDING))
            values[r - 1, m, k] += alive * gap * lower
            values[r, m, k] += alive * gap * upper
