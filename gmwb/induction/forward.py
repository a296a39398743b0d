"""The forward pass: the chance of each state, carried through the choices that the induction made.

**The idea.** Once the holder's choices are known, both equations of `backward` are linear. Today's
value is then a weighted sum of P_n at the nodes, plus what is paid up to the date n:

    value = Σ over nodes of  mass_n × P_n  +  what is paid until then

The weights are called the *mass*. They are the discounted chance of being at each node just after
the date. Going from mass_n to mass_{n+1} takes the transpose of each thing that the induction did,
in the opposite order: the operator's for the period, and then the step's for the date.

**What it gives.** A mean over the mass is an expectation with no noise, so one pass gives every
expected cash flow. It also gives every first derivative, period by period. The holder's choices are
the best ones or are fixed habits, so to first order a change in one period's law changes the value
by

    Σ over nodes of  mass_n × (the change in that period's expectation of V_{n+1})

If the period's interest rises by x, that change is x (W dP/dW - P), for any law. If its fee rises
by x, it is -x W dP/dW. For any other change, the period's operator is built again and the two are
subtracted.

Deaths are left out of the mass, because their chances are the same in every state. Each step
transposes its own dates, as `Step.carrier`, and `moves` has what the steps share.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import Amounts
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.induction.backward import WORK_PER_CALL, Induction
from gmwb.induction.moves import AMOUNTS, NEGLIGIBLE, TOTALS, Tally, follow_all, gather
from gmwb.induction.operators import OperatorSpan
from gmwb.induction.step import ValueFunction
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, as_kernel, inner, kernel
from gmwb.numerics.lanes import as_rows
from gmwb.numerics.polynomials import Pieces, unsampled
from gmwb.numerics.sparse import NOTHING, Sparse, SparseOperator, multiply_transposed
from gmwb.numerics.spline import CURVATURE, VALUE, Splines

NOBODY = 1e-7
"""The means leave out the periods that a smaller share of the holders live to."""

MEANS = np.dtype(
    (
        np.record,
        [
            ("value", float),  # P
            ("slope", float),  # W dP/dW
            ("wealth", float),  # W
            ("change", float),  # what another operator would add to P
        ],
    )
)
"""Sums over the mass at the start of a period."""


class Crossing(NamedTuple):
    """What compiled code needs to take the mass forward over a period."""

    matrices: tuple[Sparse, Sparse, Sparse]
    others: tuple[Sparse, Sparse, Sparse]
    """The factors of another operator, whose effect is wanted. All are empty if there is none."""
    shifts: NDArray[Any]
    quintics: Pieces
    splines: Splines
    kept: Floats
    """The spline of P on each date."""
    before: Floats
    """V on each date but the first, if there is another operator."""
    means: NDArray[Any]
    """A `MEANS` record for each period. It is empty if they are not wanted."""
    room: Floats
    """Two scratch arrays like the mass."""


def date_loop(cross: Callable[..., None], carry: Callable[..., None], gathered: Any) -> Any:
    """The pass, made from the transposes of a period and of a date. It may be compiled."""

    def go_forward(
        start: int, stop: int, period: Crossing, work: Any, tally: Tally, mass: Floats
    ) -> None:
        """Take the `mass` from just after the date start - 1 to just after the date stop - 1."""
        for date in range(start, stop):
            cross(period, date, mass)  # the transpose of (1)
            carry(work, date, period.kept[min(date, len(period.kept) - 1)], mass, tally)  # of (2)
            gathered(period.splines, tally.landed, mass)

    return go_forward


@cache
def _compiled_loop(carry: Callable[..., None]) -> Any:
    go_forward = date_loop(_cross, carry, gather)
    step = carry.__module__.rpartition(".")[2]  # numba links functions by their names
    go_forward.__name__ = go_forward.__qualname__ = f"go_forward_{step}"
    return kernel(go_forward)


@inner
def _cross(period: Crossing, date: int, mass: Floats) -> None:
    """Take the `mass` over the period that ends on a date, and fill in that period's means."""
    if len(period.means):
        _average(period.splines, period.kept[date - 1], mass, period.means[date])
    shift = period.shifts[date]
    if shift.growth != 1 or shift.discount != 1:
        nodes = period.splines.nodes
        unsampled(period.quintics, nodes, shift.growth, shift.discount, mass, period.room[0])
        _copy(period.room[0], mass)
    has_other = len(period.others[0].rows) > 0
    if has_other:
        later = period.room[_transposed(period.others, mass, period.room)]
        period.means[date].change = _sum_of_products(later, period.before[date - 1])
    _copy(period.room[_transposed(period.matrices, mass, period.room)], mass)
    if has_other:
        period.means[date].change -= _sum_of_products(mass, period.before[date - 1])


@inner
def _transposed(matrices: tuple[Sparse, Sparse, Sparse], mass: Floats, room: Floats) -> int:
    """Apply an operator's transpose to the `mass`. Returns which array of `room` has the result."""
    turn = 0
    for matrix in matrices[2], matrices[1], matrices[0]:
        if len(matrix.rows):
            multiply_transposed(matrix, as_rows(mass), NEGLIGIBLE / 10, as_rows(room[turn]))
            mass = room[turn]
            turn = 1 - turn
    return 1 - turn


@inner
def _copy(mass: Floats, to: Floats) -> None:
    rows, into = as_rows(mass), as_rows(to)
    for row in range(len(rows)):
        for column in range(0, rows.shape[1], lanes.LANES):
            lanes.store(into, (row, column), lanes.load(rows, (row, column)))


@inner
def _sum_of_products(mass: Floats, values: Floats) -> float:
    total = 0.0
    for row in range(len(values)):
        for node in range(values.shape[1]):
            own, there = mass[row, node], values[row, node]
            for column in range(len(there)):
                total += own[column] * there[column]
    return total


@inner
def _average(splines: Splines, spline: Floats, mass: Floats, means: Any) -> None:
    """Add up P, W dP/dW and W over the `mass`, from the `spline` of P."""
    for row in range(len(spline)):
        for node in range(len(splines.nodes)):
            below = max(node - 1, 0)
            cell, wealth, own = splines.table[below], splines.nodes[node], mass[row, node]
            here, lower = spline[row, VALUE, node], spline[row, VALUE, below]
            bend, lower_bend = spline[row, CURVATURE, node], spline[row, CURVATURE, below]
            value = rise = total = 0.0
            for j in range(len(here)):
                sag = cell.curvature_scale * (2 * bend[j] + lower_bend[j])
                rise += own[j] * (here[j] - lower[j] + sag)
                value += own[j] * here[j]
                total += own[j]
            means.value += value
            means.slope += rise * wealth * cell.inverse_width
            means.wealth += total * wealth


Operators = tuple[list[OperatorSpan], NDArray[Any]]
"""A problem's operators and shifts, as `Operators.at` gives them."""


class ForwardPass:
    """An induction that has kept every date, ready to be followed forward in several ways.

    Args:
        induction: Its problem must be `carried`, and its operators sparse.
        solved: Its result.
        wealth: The wealths at which the holder may reach the first date, in the schedule's unit.
        positions: The second factor's position beside each.
    """

    def __init__(
        self, induction: Induction, solved: ValueFunction, wealth: Floats, positions: Amounts
    ) -> None:
        self._induction = induction
        self._solved = solved
        self._kept = induction.step.own(solved.splines)
        self._first_moves = solved.first_moves(wealth, positions)

    def totals(self, counts: int, weights: Floats, operators: Operators) -> NDArray[Any]:
        """The `TOTALS` of each date.

        Args:
            counts: What the mass counts, such as `AMOUNTS`.
            weights: The mass at each of the points on the first date.
            operators: Those of the periods after the first.
        """
        return self._run(counts, weights, operators, None, np.zeros(0, MEANS))

    def means(
        self, weights: Floats, operators: Operators, others: Operators | None = None
    ) -> NDArray[Any]:
        """The `MEANS` of each period, with zeros for the first. See `totals`.

        `others` are slightly different operators, whose effect is wanted. The induction must then
        have kept V too.
        """
        means = np.zeros(len(self._solved.problem.schedule), MEANS)
        self._run(AMOUNTS, weights, operators, others, means)
        return means

    def _run(
        self,
        counts: int,
        weights: Floats,
        operators: Operators,
        others: Operators | None,
        means: NDArray[Any],
    ) -> NDArray[Any]:
        """Carry a mass through every date, and return their totals."""
        solved, grid, step = self._solved, self._induction.grid, self._induction.step
        schedule = solved.problem.schedule
        kept = self._kept
        shape = grid.rows, len(grid.wealth), lanes.padded(max(kept.shape[-1], 1))
        landed, mass = lanes.empty(shape[0], 2, *shape[1:]), lanes.empty(*shape)
        landed[:] = 0.0
        withdraws = isinstance(schedule.contract, WithdrawalContract)
        tally = Tally(counts, np.zeros(len(schedule), TOTALS), withdraws, landed)
        for moves in self._first_moves:
            follow_all(grid.splines, tally, 0, weights, moves)
        if len(schedule) == 1:
            return tally.totals
        as_kernel(gather)(grid.splines, landed, mass)

        carrier, room = step.carrier(solved, itemises=not len(means)), lanes.empty(2, *shape)
        if step.is_compiled:
            go_forward = _compiled_loop(carrier.carry)
        else:
            go_forward = date_loop(as_kernel(_cross), carrier.carry, as_kernel(gather))
        spans, shifts = operators
        dates = int((schedule.alive[:-1] > NOBODY).sum()) if len(means) else len(schedule)
        for at in reversed(range(len(spans))):
            other = _factors(others[0][at]) if others else (NOTHING,) * 3
            period = Crossing(
                _factors(spans[at]),
                other,
                shifts,
                grid.quintics,
                grid.splines,
                kept,
                solved.before,
                means,
                room,
            )
            date, end = spans[at].stop + 1, min(spans[at].start + 2, dates)
            while date < end and mass.any():
                stop = min(end, carrier.prepare(date), date + 1 + WORK_PER_CALL // mass.size)
                go_forward(date, stop, period, carrier.work, tally, mass)
                date = stop
        return tally.totals


def _factors(span: OperatorSpan) -> tuple[Sparse, Sparse, Sparse]:
    assert isinstance(span.operator, SparseOperator)
    return span.operator.first, span.operator.second, span.operator.third
