"""The step for a `LifetimeContract`, whose holder may wait, draw or surrender on each date.

The value is the benefit base A times a function of x = W / A, so the wealth nodes are values of x,
and A needs no axis. A column is a withdrawal rate that the holder has locked in, and the column 0
is "not yet started".

Write P(y, k) for the value just after a date in the column k, with a base of 1. An account with the
wealth y and the base b is then worth R(y, b, k) = b P(y / b, k), where a ratchet date first raises
b to y if y is higher. With G the contractual amount, V in equation (2) of `backward` is the best of

    wait         R(x, 1 + bonus Δt, the same column)
    draw         G + R(max(x - G, 0), 1, the column that it locks)
    surrender    G + (1 - penalty) max(x - G, 0)

V has kinks where the choice changes, where the account runs dry and where the ratchet starts to
bite. They come back on every date, so each is corrected, as `numerics.spline` explains.

Indices in the kernels: r is the factor's node, m the wealth node, k the column, and p a point.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import SURRENDER, Account, Amounts
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.tabulated import LifetimeArrays
from gmwb.errors import InputError
from gmwb.induction.accelerators.base import (
    AcceleratedStep,
    is_plain_lifetime,
    may_surrender,
    with_penalties,
)
from gmwb.induction.grid import Grid, Scales, sharpness_of
from gmwb.induction.problem import Problem
from gmwb.induction.step import TIE, AfterDate, ColumnBlock, ValueFunction, points
from gmwb.markets import curves
from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel, larger
from gmwb.numerics.polynomials import even_weights
from gmwb.numerics.spline import Splines, add_kink, kink_shares, value_at

NEAR = 1e-6
"""The slopes on either side of a kink are taken over this distance."""

ROUNDING = 1e-13
"""Far from the guarantee, choices can be tied to within this."""

SAME_RATE = 1e-9
"""Withdrawal rates that are closer than this are one rate."""

MOST_KINK_POINTS = 12
"""The most points that `_place` adds to the nodes: three around each of four kinks."""

WAIT, DRAW, LEAVE = range(3)

DATE = np.dtype(
    (
        np.record,
        [
            ("death", float),  # the chance of dying in the period up to the date
            ("death_paid", float),  # the chance of a death that the date pays for
            ("ratchet", float),  # 1 on a ratchet date, and otherwise 0
            ("grown", float),  # the base after waiting
            ("kept", float),  # the share that is kept on surrender, or -1 if there is no surrender
            ("locks", np.int64),  # the column to which a withdrawal from the column 0 leads
        ],
    ),
    align=True,
)

POINT = np.dtype(
    (
        np.record,
        [
            ("wealth", float),  # before any fee on the guarantee
            ("wait", float),  # what each choice is worth to a living holder
            ("draw", float),
            ("leave", float),
            ("value", float),  # with the best choice, and with death
        ],
    ),
    align=True,
)

HOLDER = np.dtype(
    (
        np.record,
        [
            ("date", np.int64),  # the holder's next date
            ("column", np.int64),  # that of the rate which she has locked in
            ("death", float),  # as in `DATE`, but counted from her own valuation time
            ("death_paid", float),
        ],
    )
)

Records = NDArray[Any]


class Dates(NamedTuple):
    """The contract's terms on every date."""

    terms: Records
    """A `DATE` record for each date."""
    amounts: Floats
    """[date, column]: the contractual amount G, for a base of 1."""
    rates: Floats
    """[column]: the locked rate."""
    may_wait: bool
    """Whether the holder may wait where she could draw."""


@inline
def _worths(
    splines: Splines, spline: Floats, dates: Dates, date: int, r: int, k: int, x: float
) -> tuple[float, float, float]:
    """What waiting, drawing and surrender are worth at x. A choice that is not open gets -inf."""
    today = dates.terms[date]
    amount = dates.amounts[date, k]
    left = larger(x - amount, 0.0)
    wait = draw = leave = -np.inf
    if dates.may_wait or not amount:
        base = larger(today.ratchet * x, today.grown)
        wait = base * value_at(splines, spline, r, k, x / base)
    if amount:
        base = larger(today.ratchet * left, 1.0)
        column = k if k else today.locks
        draw = amount + base * value_at(splines, spline, r, column, left / base)
    if today.kept >= 0:
        leave = amount + today.kept * left
    return wait, draw, leave


@kernel
def decide(
    splines: Splines,
    spline: Floats,
    dates: Dates,
    date: int,
    wealth: Floats,
    guarantee: Floats,
    locked: Floats,
    position: Floats,
    factor_weights: Floats,
    values: Floats,
    amounts: Floats,
) -> float:
    """Fill `values` and `amounts` with the best choice at each point, from the `spline` of P.

    `locked` is the rate that each holder has locked in, or 0. An input of length 1 serves every
    point, and `factor_weights` is scratch.

    Returns:
        0 if all went well, and otherwise a locked rate that has no column.
    """
    row = rows = k = 0
    for p in range(len(values)):
        if p < len(position):
            row, rows = even_weights(position[p], len(spline), factor_weights)
        if p < len(locked):
            k = len(dates.rates) - 1
            while k and dates.rates[k] > locked[p] + SAME_RATE:
                k -= 1
            if locked[p] and abs(dates.rates[k] - locked[p]) > SAME_RATE:
                return locked[p]  # type: ignore[no-any-return]
        base = larger(guarantee[min(p, len(guarantee) - 1)], 1e-30)
        x = wealth[min(p, len(wealth) - 1)] / base
        wait = draw = leave = 0.0
        for s in range(rows):
            row_wait, row_draw, leave = _worths(splines, spline, dates, date, row + s, k, x)
            wait = wait + factor_weights[s] * row_wait if row_wait > -np.inf else row_wait
            draw = draw + factor_weights[s] * row_draw if row_draw > -np.inf else row_draw
        stay = larger(wait, draw)
        values[p] = base * larger(stay, leave)
        if leave > stay + TIE:
            amounts[p] = SURRENDER
        elif wait > draw + TIE:
            amounts[p] = 0.0
        else:
            amounts[p] = base * dates.amounts[date, k]
    return 0.0


class _Work(NamedTuple):
    """What `_choose` needs."""

    splines: Splines
    dates: Dates
    charges: Floats
    """[date]: the fee on the guarantee, for a base of 1."""
    correct: bool
    """Whether to correct the nodes for the kinks between them."""
    samples: Records
    """Scratch `POINT` records, for one row's nodes and the points around its kinks."""
    at_nodes: Records
    """Scratch too: `at_nodes[r % 2]` keeps the worths at the nodes, for the next row."""


@inner
def _choose(work: _Work, date: int, spline: Floats, values: Floats) -> None:
    """Fill `values` with V on a date, from the `spline` of P."""
    if date == 0:  # `search` takes the first date, at just the points that are needed
        return
    splines, dates, charges, correct, samples, at_nodes = work
    nodes = splines.nodes
    alive = 1 - dates.terms[date].death
    death_paid = dates.terms[date].death_paid
    charge = charges[date]
    for k in range(values.shape[2]):
        count = _place(nodes, dates, date, k, charge, correct, samples)
        for r in range(len(values)):
            this_row = at_nodes[r % 2]
            m = 0
            for p in range(count):
                point = samples[p]
                x = larger(point.wealth - charge, 0.0) if p else point.wealth
                wait, draw, leave = _worths(splines, spline, dates, date, r, k, x)
                _set_worths(point, wait, draw, leave)
                point.value = alive * larger(wait, larger(draw, leave)) + death_paid * x
                if point.wealth == nodes[m]:
                    _set_worths(this_row[m], wait, draw, leave)
                    values[r, m, k] = point.value
                    m += 1
            if correct:
                _correct_in_wealth(nodes, samples, count, alive, k, values[r])
            if correct and r and splines.are_joined:
                _correct_in_factor(at_nodes[(r - 1) % 2], this_row, r, alive, k, values)


@kernel
def on_lattices(
    splines: Splines,
    kept: Floats,
    dates: Dates,
    charges: Floats,
    holders: Records,
    wealth: Floats,
    samples: Records,
    values: Floats,
) -> None:
    """Fill values[h, m, 0] with V for many holders, each on her own date and at her own wealths.

    `holders[h]` is a `HOLDER` record, `wealth[h]` has her increasing wealths, and `kept[date]` is
    the spline of P. The values are corrected for the kinks between those wealths. `samples` is
    scratch.
    """
    for h in range(len(holders)):
        date = holders[h].date
        k = holders[h].column
        alive = 1 - holders[h].death
        nodes = wealth[h]
        correct = nodes[1] - nodes[0] > 4 * NEAR
        count = _place(nodes, dates, date, k, charges[date], correct, samples)
        m = 0
        for p in range(count):
            point = samples[p]
            x = larger(point.wealth - charges[date], 0.0)
            wait, draw, leave = _worths(splines, kept[date], dates, date, 0, k, x)
            _set_worths(point, wait, draw, leave)
            point.value = alive * larger(wait, larger(draw, leave)) + holders[h].death_paid * x
            if point.wealth == nodes[m]:
                values[h, m, 0] = point.value
                m += 1
        if correct:
            _correct_in_wealth(nodes, samples, count, alive, 0, values[h])


@inner
def _place(
    nodes: Floats, dates: Dates, date: int, k: int, charge: float, correct: bool, samples: Records
) -> int:
    """Set the wealths of `samples` in increasing order, and return how many there are.

    They are the nodes and, with `correct`, three close points around each kink whose place is
    known. Those kinks are where the fee empties the account, where a withdrawal does, and where the
    ratchet starts to bite after waiting and after drawing.
    """
    amount = dates.amounts[date, k]
    ratchet = dates.terms[date].ratchet
    grown = dates.terms[date].grown
    kinks = (0.0, amount, ratchet * min(grown, 1 + amount), ratchet * max(grown, 1 + amount))
    samples[0].wealth = nodes[0]
    count = 1
    m = 1
    for kink in kinks:
        place = charge + kink
        if correct and max(samples[count - 1].wealth, nodes[1]) + 2 * NEAR < place < nodes[-2]:
            while nodes[m] < place - 2 * NEAR:
                samples[count].wealth = nodes[m]
                count += 1
                m += 1
            if nodes[m] < place + 2 * NEAR:  # the node serves as the middle point
                place = nodes[m]
                m += 1
            samples[count].wealth = place - NEAR
            samples[count + 1].wealth = place
            samples[count + 2].wealth = place + NEAR
            count += 3
    for rest in range(m, len(nodes)):
        samples[count].wealth = nodes[rest]
        count += 1
    return count


@inline
def _set_worths(point: Any, wait: float, draw: float, leave: float) -> None:
    point.wait = wait
    point.draw = draw
    point.leave = leave


@inline
def _best(point: Any) -> int:
    """The best choice at a `POINT`: `WAIT`, `DRAW` or `LEAVE`."""
    if point.leave > max(point.wait, point.draw):
        return LEAVE
    return WAIT if point.wait > point.draw else DRAW


@inline
def _lead(point: Any, choice: int, rival: int) -> float:
    """How much more one choice is worth than another."""
    worths: tuple[float, ...] = (point.wait, point.draw, point.leave)
    return worths[choice] - worths[rival]


@inner
def _correct_in_wealth(
    nodes: Floats, samples: Records, count: int, alive: float, k: int, values: Floats
) -> None:
    """Correct the column k of `values` for the kinks in the wealth.

    At a known kink, the three points that `_place` put there give the jump in the slope. Where the
    choice changes from one point to the next, the kink is where the two choices' worths cross.
    """
    m = 0
    choice = _best(samples[0])
    for p in range(count - 1):
        here = samples[p]
        above = samples[p + 1]
        m += here.wealth >= nodes[m + 1]
        width = nodes[m + 1] - nodes[m]
        step = above.wealth - here.wealth
        next_choice = _best(above)
        if step < 1.001 * NEAR:
            below = samples[p - 1]
            if here.wealth - below.wealth < 1.001 * NEAR:  # the middle of three points
                jump = (above.value - 2 * here.value + below.value) / NEAR
                add_kink(nodes, m, k, jump * width, (here.wealth - nodes[m]) / width, values)
        elif choice != next_choice:
            lead = _lead(here, choice, next_choice)
            gap = lead + _lead(above, next_choice, choice)
            place = here.wealth + step * lead / max(gap, lead, ROUNDING)
            add_kink(nodes, m, k, alive * gap * width / step, (place - nodes[m]) / width, values)
        choice = next_choice


@inner
def _correct_in_factor(
    below: Records, above: Records, r: int, alive: float, k: int, values: Floats
) -> None:
    """Correct `values` wherever the choice changes between the factor's nodes r - 1 and r."""
    for m in range(values.shape[1]):
        choice = _best(below[m])
        next_choice = _best(above[m])
        if choice != next_choice:
            lead = _lead(below[m], choice, next_choice)
            gap = lead + _lead(above[m], next_choice, choice)
            lower, upper = kink_shares(lead / max(gap, lead, ROUNDING))
            values[r - 1, m, k] += alive * gap * lower
            values[r, m, k] += alive * gap * upper


class LifetimeStep(AcceleratedStep):
    """The step for a `LifetimeContract`. `rates[column]` is the column's locked withdrawal rate.

    If there is only one rate to lock, it does not matter whether the holder has started, and one
    column serves.
    """

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.schedule = schedule = problem.schedule
        assert isinstance(schedule.contract, LifetimeContract)
        table = LifetimeArrays(schedule)
        offered = np.full(len(schedule), table.locked) if table.locked else table.offered
        rates = set(offered.tolist())
        if problem.shared and not table.locked:  # for policies that locked one long ago
            rates |= set(curves.values(schedule.contract.withdrawal_rate))
        self.rates = np.array(sorted(rates if len(rates) == 1 else rates | {0.0}))
        self.columns = len(self.rates)
        terms = np.empty(len(schedule), DATE)
        terms["death"] = schedule.death
        terms["death_paid"] = schedule.death_paid
        terms["ratchet"] = table.ratchets
        terms["grown"] = table.growth
        terms["kept"] = 1 - table.penalty if may_surrender(problem) else -1
        terms["locks"] = self.rates.searchsorted(offered)
        amounts = np.where(self.rates > 0, self.rates, offered[:, None]) * table.period
        self.dates = Dates(terms, amounts, self.rates, may_wait=problem.strategy != "static")

    choose = staticmethod(_choose)
    covers = staticmethod(is_plain_lifetime)

    @staticmethod
    def scales(problem: Problem) -> Scales:
        schedule = problem.schedule
        table = LifetimeArrays(problem.schedule)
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

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[ColumnBlock]:
        nodes, charges = self.grid.wealth, self.schedule.charges(fee)
        values = np.zeros((self.grid.rows, len(nodes), self.columns))
        if self.schedule.contract.pays_on_dates:  # the last date pays for the last deaths
            values[:] = np.maximum(nodes - max(charges[-1], 0), 0)[:, None]
        samples = np.empty(len(nodes) + MOST_KINK_POINTS, POINT)
        at_nodes = np.empty((2, len(nodes)), POINT)
        work = _Work(self.grid.splines, self.dates, charges, self.corrects_kinks, samples, at_nodes)
        return [ColumnBlock(values, work)]

    def guarantees(self, date: int) -> Floats:
        return np.ones(1)

    def search(
        self, later: AfterDate, account: Account, position: Amounts
    ) -> tuple[Floats, Floats]:
        shape, (wealth, guarantee, locked, position) = points(
            *self.in_units(account), account.withdrawal_rate, position
        )
        value = np.empty(shape)
        amount = np.empty(shape)
        unknown = decide(
            self.grid.splines,
            later.spline,
            self.dates,
            later.date,
            wealth,
            guarantee,
            locked,
            position,
            np.empty(6),
            value.reshape(-1),
            amount.reshape(-1),
        )
        if unknown:
            raise InputError(
                f"withdrawal_rate={unknown:g} is not among the rates that this solution can lock, "
                f"{self.rates[self.rates > 0].tolist()}: for any other, use solve(state=...)."
            )
        return value, amount

    def on_lattices(
        self, solved: ValueFunction, dates: Integers, locked: Floats, death: Floats, wealth: Floats
    ) -> Floats:
        """`ValueFunction.first_value` for many policies, each at its own row of increasing wealths.

        The values are corrected for the kinks between those wealths, so that a quadrature sum needs
        few of them.

        Args:
            solved: An induction that has kept every date.
            dates: Each policy's next date.
            locked: The withdrawal rate that each has locked in, or 0.
            death: Each holder's chance of dying before her next date.
            wealth: The wealths [policy, point], for a base of 1.
        """
        holders = np.empty(len(wealth), HOLDER)
        holders["date"] = dates
        holders["column"] = self.rates[1:].searchsorted(locked + SAME_RATE)
        holders["death"] = death
        holders["death_paid"] = death * self.schedule.contract.pays_on_dates
        values = np.empty((*wealth.shape, 1))
        on_lattices(
            self.grid.splines,
            solved.splines,
            self.dates,
            self.schedule.charges(solved.fee),
            holders,
            wealth,
            np.empty(wealth.shape[1] + MOST_KINK_POINTS, POINT),
            values,
        )
        return values[..., 0]
