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

import numpy as np

from gmwb.contracts.lifetime import LifetimeSchedule
from gmwb.contracts.schedule import SURRENDER, Account, Amounts
from gmwb.errors import InputError
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.induction.step import TIE, Baton, Step
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, kernel
from gmwb.numerics.kinks import add_kink, kink_shares
from gmwb.numerics.spline import evaluate, fit, value_at

NEAR = 1e-6
"""The slopes on either side of a kink are taken over this distance."""

ROUNDING = 1e-13
"""Far from the guarantee, choices can be tied to within this."""


class LifetimeStep(Step):
    """`rates[column]` is the locked rate. One column serves where there is only one to lock."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        assert isinstance(problem.schedule, LifetimeSchedule)
        self.schedule = schedule = problem.schedule
        offered = np.full(len(schedule), schedule.locked) if schedule.locked else schedule.offered
        self.rates = offered[:1] if offered[0] == offered[-1] > 0 else np.union1d(0.0, offered)
        self.columns = len(self.rates)
        self.amounts = np.where(self.rates > 0, self.rates, offered[:, None]) * schedule.periods[0]
        """[date, column]: G."""
        self.locks = self.rates.searchsorted(offered)
        """[date]: the column that a withdrawal from column 0 leads to."""

    def block(self, columns: slice, fee: float) -> "LifetimeBlock":
        return LifetimeBlock(self, fee)

    def guarantees(self, date: int) -> Floats:
        return np.ones(1)

    def decide(
        self, date: int, spline: Floats, account: Account, position: Amounts
    ) -> tuple[Floats, Floats]:
        schedule, static = self.schedule, self.problem.strategy == "static"
        self._column(account.locked)
        choices = [schedule.free_amount(date, account), 0.0, SURRENDER]
        best = chosen = np.array(-np.inf)
        for amount in choices[: 1 if static else 2 + self.problem.may_surrender]:
            _, value, (wealth, base, locked) = schedule.withdraw(date, account, amount)
            if amount is not SURRENDER:
                ratio = wealth / np.maximum(base, 1e-30)
                value = value + base * evaluate(
                    self.grid.wealth, spline, position, self._column(locked), ratio
                )
            chosen = np.where(value > best + TIE * account.guarantee, amount, chosen)
            best = np.maximum(best, value)
        return best, chosen

    def _column(self, locked: Amounts) -> Integers:
        column = ((self.rates[1:] + self.rates[:-1]) / 2).searchsorted(locked)
        unknown = (np.abs(self.rates[column] - locked) > 1e-9) & (locked > 0)
        if unknown.any():
            raise InputError(
                f"withdrawal_rate={np.extract(unknown, locked)[0]:g} is not among the rates that "
                f"this solution can lock, {self.rates[self.rates > 0].tolist()}: for any other, "
                "use solve(state=...)."
            )
        return np.asarray(column)


class LifetimeBlock:
    """`values[factor, node, column]`, starting from the date on which the last lives have ended."""

    def __init__(self, step: LifetimeStep, fee: float) -> None:
        self._step, schedule, grid = step, step.schedule, step.grid
        shape = grid.rows, len(grid.wealth), step.width
        self._terms = terms = np.empty((len(schedule), 7))
        terms[:, 0], terms[:, 1] = schedule.charges(fee), schedule.death
        terms[:, 2], terms[:, 3] = schedule.death * schedule.pays_on_dates, schedule.ratchets
        terms[:, 4] = 1 + schedule.contract.bonus * schedule.periods
        terms[:, 5] = 1 - schedule.penalty if step.problem.may_surrender else -1
        terms[:, 6] = step.problem.strategy != "static"
        self._room = np.empty((5, len(grid.wealth) + 12)), np.empty((2, 3, len(grid.wealth)))
        self.values = lanes.empty(*shape)
        self.values[:] = 0.0
        self.step(len(schedule) - 1, self.values.copy(), step.baton())

    def step(self, date: int, expected: Floats, baton: Baton) -> None:
        step = self._step
        fit(step.splines.sweeps, expected, baton.spline, 0)
        terms = self._terms[date], step.amounts[date], step.locks[date], step.corrects_kinks
        _step(step.grid.wealth, baton.spline, *terms, *self._room, self.values)


@kernel
def _step(
    nodes: Floats,
    spline: Floats,
    terms: Floats,
    amounts: Floats,
    locks: int,
    correct: bool,
    points: Floats,
    rows: Floats,
    values: Floats,
) -> None:
    """`points[(x, wait, draw, surrender, value), p]` and `rows[r % 2, choice, m]` are scratch."""
    for k in range(len(amounts)):
        for r in range(len(values)):
            count = _place(nodes, terms, amounts[k], correct, points[0])
            _worths(nodes, spline, r, k, k or locks, terms, amounts[k], count, points)
            m = 0
            for p in range(count):
                if m < len(nodes) and points[0, p] == nodes[m]:
                    values[r, m, k] = points[4, p]
                    for choice in range(3):
                        rows[r % 2, choice, m] = points[1 + choice, p]
                    m += 1
            if correct:
                _correct_in_wealth(nodes, points, count, 1 - terms[1], k, values[r])
                if r:
                    _correct_in_factor(rows, r, 1 - terms[1], k, values)


@kernel
def _place(nodes: Floats, terms: Floats, amount: float, correct: bool, x: Floats) -> int:
    """Put the nodes in `x`, and three close points in order around each kink that is known."""
    charge, ratchet, grown = terms[0], terms[3], terms[4]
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


@kernel
def _worths(
    nodes: Floats,
    spline: Floats,
    r: int,
    k: int,
    locked: int,
    terms: Floats,
    amount: float,
    count: int,
    points: Floats,
) -> None:
    """Each choice's worth at the points, or -inf, and the value with death."""
    charge, death, paid, ratchet = terms[0], terms[1], terms[2], terms[3]
    grown, kept, chooses = terms[4], terms[5], terms[6]
    top = 1.0 if ratchet else np.inf
    i = j = 0
    for p in range(count):
        x = max(points[0, p] - charge, 0.0) if p else points[0, p]
        left, wait, draw = max(x - amount, 0.0), -np.inf, -np.inf
        if chooses or not amount:
            worth, i = value_at(nodes, spline, r, k, min(x / grown, top), i)
            wait = worth * (max(x, grown) if ratchet else grown)
        if amount:
            worth, j = value_at(nodes, spline, r, locked, min(left, top), j)
            draw = amount + worth * (max(left, 1.0) if ratchet else 1.0)
        leave = amount + kept * left if kept >= 0 else -np.inf
        points[1, p], points[2, p], points[3, p] = wait, draw, leave
        points[4, p] = (1 - death) * max(wait, max(draw, leave)) + paid * x


@kernel
def _best(wait: float, draw: float, leave: float) -> int:
    return 2 if leave > max(wait, draw) else 0 if wait > draw else 1


@kernel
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


@kernel
def _correct_in_factor(rows: Floats, r: int, alive: float, k: int, values: Floats) -> None:
    """For a choice that changes between the factor's nodes r - 1 and r."""
    below, above = rows[(r - 1) % 2], rows[r % 2]
    for m in range(values.shape[1]):
        low = _best(below[0, m], below[1, m], below[2, m])
        high = _best(above[0, m], above[1, m], above[2, m])
        if low != high:
            lead = below[low, m] - below[high, m]
            gap = lead + above[high, m] - above[low, m]
            lower, upper = kink_shares(lead / max(gap, lead, ROUNDING))
            values[r - 1, m, k] += alive * gap * lower
            values[r, m, k] += alive * gap * upper
