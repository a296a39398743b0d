"""Vega, rho and the fee's sensitivity of a `Contract`, from one pass forward through the dates.

Bumping each of the three both ways takes six more inductions. But the holder's choices are the best
ones, so to first order a small change of the market changes the value as if her choices stayed as
they are. A derivative is then a sum over the periods, of the change in P averaged over where she is
at the period's start. For a normal law, the change in P from equation (1) of `backward` is

    (W dP/dW - P) × (change in the interest)  +  W² d²P/dW² × (change in the variance) / 2

and the fee acts through W dP/dW in a like way. This file finds the averages of those terms, and
`valuation.sensitivities` combines them.

The weights of the averages are a `mass` [node, level], which holds the discounted chance of being
at each node with the policy in force. It is carried forward by the transpose of each thing that the
induction did backwards, which is why this pass is called the induction's adjoint.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from gmwb.contracts.account import SAME_AMOUNT
from gmwb.induction.accelerators.term_step import TermStep
from gmwb.induction.accelerators.term_withdrawal import (
    SURRENDERED,
    Choices,
    Node,
    crossing,
    worth_of,
)
from gmwb.induction.backward import Induction
from gmwb.induction.step import ValueFunction
from gmwb.markets.black_scholes import Normal
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel, larger
from gmwb.numerics.lanes import LANES, lane, load, some, spread, store
from gmwb.numerics.polynomials import ORDER, Pieces, weights_at
from gmwb.numerics.sparse import Sparse, SparseOperator
from gmwb.numerics.spline import CURVATURE, VALUE, Splines, locate

NEGLIGIBLE = 1e-9
"""A node with less mass is dropped."""

POINTS = 128
"""The number of points to a standard deviation of the first period's log return. The holder's
choice on the first date is found at each."""


class Means(NamedTuple):
    """Sums over the nodes, weighted by the mass at each period's start. Each array is [period]."""

    value: Floats
    """The weighted sum of P."""
    slope: Floats
    """The weighted sum of W dP/dW."""
    bend: Floats
    """The weighted sum of W² d²P/dW²."""
    wealth: Floats
    """The weighted sum of W."""


class _Dates(NamedTuple):
    """The grid, the contract's terms, and what the induction has found.

    The fields from `kept` on have the date as their first axis. `kept` holds the splines of P, and
    `chosen` the level that the holder chose at each node.
    """

    splines: Splines
    quintics: Pieces
    levels: Floats
    gross: Floats
    """[m, j]: what a surrender takes."""
    kept: Floats
    chosen: Floats
    contractual: Floats
    penalty: Floats
    death: Floats
    shifts: NDArray[Any]


def later_means(induction: Induction, solved: ValueFunction) -> Means:
    """The `Means` of every period but the first, whose entries are left at 0 for the caller.

    `solved` must be this induction's result, with every date kept.
    """
    step = induction.step
    assert isinstance(step, TermStep)
    grid = induction.grid
    schedule = induction.problem.schedule
    spans, shifts = induction.operators.at(induction.problem, solved.fee)
    levels = lanes.widened(step.levels.all, step.width)
    dates = _Dates(
        splines=grid.splines,
        quintics=grid.quintics,
        levels=levels,
        gross=np.maximum(grid.wealth[:, None], step.surrender_floor(levels)),
        kept=solved.splines,
        chosen=solved.notes,
        contractual=step.table.contractual,
        penalty=step.table.penalty,
        death=schedule.death,
        shifts=shifts,
    )
    masses = lanes.empty(2, len(grid.wealth), step.width)
    masses[:] = 0.0
    _deposit_each(dates, *_after_first_date(solved, levels), masses[0])
    means = Means(*np.zeros((len(Means._fields), len(schedule))))
    for run in reversed(spans):
        assert isinstance(run.operator, SparseOperator)
        _forward(dates, run.operator.first, run.stop, run.start, masses[0], masses[1], means)
    return means


def _after_first_date(solved: ValueFunction, levels: Floats) -> tuple[Floats, Integers, Floats]:
    """Where the holder is just after the first date: the wealth, level and mass of many points.

    The grid's own nodes would be too few if that date is near, as the wealth then hardly spreads.
    """
    schedule = solved.problem.schedule
    period = solved.problem.period(0, solved.fee)
    account = solved.start.account
    law = period.law
    assert isinstance(law, Normal)
    spacing = law.deviation / POINTS
    returns, _ = law.quadrature(spacing)
    # The points end at the same wealths from any start, so that the greeks are smooth in it.
    returns -= (returns[0] + math.log(account.wealth or 1)) % spacing
    chances = law.density(returns) * spacing
    grown = account.replace(wealth=account.wealth * np.exp(returns - period.charge))
    payment = solved.payment(0, grown, 0.0)
    level = levels.searchsorted(payment.account.guarantee / schedule.unit - SAME_AMOUNT)
    mass = law.discount * (1 - schedule.death[0]) * chances * (1 - payment.ends)
    return payment.account.wealth / schedule.unit, level, mass


@kernel
def _deposit_each(dates: _Dates, wealth: Floats, level: Integers, mass: Floats, to: Floats) -> None:
    """Add the mass of each point to the nodes around it, in the array `to`."""
    for p in range(len(mass)):
        _deposit(dates, wealth[p], level[p], mass[p], to)


@inline
def _deposit(dates: _Dates, wealth: float, level: int, mass: float, to: Floats) -> None:
    """Share a mass among the nodes that interpolate to its wealth."""
    k = uint64(level)
    if wealth <= 0:
        to[0, k] += mass
        return
    cell, _ = locate(dates.splines, wealth)
    weights = mass * weights_at(dates.quintics.terms, cell, wealth - dates.splines.nodes[cell])
    for s in range(ORDER):
        to[uint64(dates.quintics.first[cell] + s), k] += lane(weights, s)


@kernel
def _forward(
    dates: _Dates, matrix: Sparse, first: int, last: int, mass: Floats, room: Floats, means: Means
) -> None:
    """Carry the `mass` forward over a run of dates that share an operator, and add to the `means`.

    It starts just after the date `first`, and crosses the period after each date up to `last`.
    `matrix` is the operator, and `room` is scratch, which must hold zeros.
    """
    for date in range(first, last + 1):
        _average(dates.splines, dates.kept[date, 0], mass, date + 1, means)
        if date + 1 == len(dates.kept):
            return
        shift = dates.shifts[date + 1]
        if shift.growth != 1 or shift.discount != 1:
            _shift(dates, shift.growth, shift.discount, mass, room)
            _move(room, mass)
        _diffuse(matrix, mass, room)
        _choose(dates, date + 1, room, mass)


@inline
def _counts(mass: Any) -> bool:
    """Whether any of a set of lanes holds a mass that is not negligible."""
    return some(mass * mass > NEGLIGIBLE**2)  # type: ignore[no-any-return]


@inner
def _average(splines: Splines, spline: Floats, mass: Floats, period: int, means: Means) -> None:
    """Add one period's weighted sums to `means`, from the `spline` of P at the period's start."""
    W = splines.nodes
    value = slope = bend = wealth = spread(0.0)
    for m in range(len(W)):
        below = max(m - 1, 0)
        above = min(m + 1, len(W) - 1)
        cell = splines.table[below]
        for j in range(0, mass.shape[1], LANES):
            weight = load(mass, (m, j))
            if _counts(weight):
                here = load(spline, (VALUE, m, j))
                curvature = load(spline, (CURVATURE, m, j))
                lower = load(spline, (CURVATURE, below, j))
                rise = here - load(spline, (VALUE, below, j))
                rise += cell.curvature_scale * (2 * curvature + lower)
                # This mean of three has an error of the fourth order, and not of the second.
                curvature = 10 * curvature + lower + load(spline, (CURVATURE, above, j))
                value += weight * here
                slope += weight * rise * (W[m] * cell.inverse_width)
                bend += weight * curvature * (W[m] * W[m] / 12)
                wealth += weight * W[m]
    for s in range(LANES):
        means.value[period] += lane(value, s)
        means.slope[period] += lane(slope, s)
        means.bend[period] += lane(bend, s)
        means.wealth[period] += lane(wealth, s)


@inner
def _shift(dates: _Dates, growth: float, discount: float, mass: Floats, to: Floats) -> None:
    """The transpose of a period's `SHIFT`: add the grown and discounted `mass` to `to`.

    The `mass` is left at 0.
    """
    for m in range(len(mass)):
        for j in range(mass.shape[1]):
            if abs(mass[m, j]) > NEGLIGIBLE:
                _deposit(dates, growth * dates.splines.nodes[m], j, discount * mass[m, j], to)
            mass[m, j] = 0.0


@inner
def _move(mass: Floats, to: Floats) -> None:
    """Copy the `mass` into `to`, and leave the `mass` at 0."""
    for m in range(len(mass)):
        for j in range(0, mass.shape[1], LANES):
            store(to, (m, j), load(mass, (m, j)))
            store(mass, (m, j), 0.0)


@inner
def _diffuse(matrix: Sparse, mass: Floats, to: Floats) -> None:
    """The transpose of equation (1): add the transposed matrix times the `mass` to `to`.

    The `mass` is left at 0.
    """
    rows, starts, columns, weights = matrix
    for g in range(len(rows)):
        for j in range(0, mass.shape[1], LANES):
            a0 = _take(mass, rows[g, 0], j)
            a1 = _take(mass, rows[g, 1], j)
            a2 = _take(mass, rows[g, 2], j)
            a3 = _take(mass, rows[g, 3], j)
            if _counts(a0) or _counts(a1) or _counts(a2) or _counts(a3):
                for e in range(uint64(starts[g]), uint64(starts[g + 1])):
                    total = load(to, (columns[e], j)) + weights[e, 0] * a0 + weights[e, 1] * a1
                    store(to, (columns[e], j), total + weights[e, 2] * a2 + weights[e, 3] * a3)


@inline
def _take(mass: Floats, m: int, j: int) -> Any:
    """The mass at the node m in the lanes from j on, which is then set to 0."""
    taken = load(mass, (m, j))
    store(mass, (m, j), 0.0)
    return taken


@inner
def _choose(dates: _Dates, date: int, mass: Floats, to: Floats) -> None:
    """The transpose of equation (2): add the living holders' `mass` where their choices take it.

    The result goes into `to`, and the `mass` is left at 0.
    """
    W = dates.splines.nodes
    A = dates.levels
    chosen = dates.chosen[date, 0]
    alive = 1 - dates.death[date]
    choices = Choices(
        dates.splines,
        dates.kept[date],
        A,
        dates.gross,
        dates.contractual[date],
        dates.penalty[date],
        0,
    )
    for m in range(len(W)):
        for tile in range(0, len(A), LANES):
            if _counts(load(mass, (m, tile))):
                for j in range(tile, tile + LANES):
                    _follow(dates, choices, chosen, m, j, alive * mass[uint64(m), uint64(j)], to)
            store(mass, (m, tile), 0.0)


@inline
def _follow(
    dates: _Dates, choices: Choices, chosen: Floats, m: int, j: int, mass: float, to: Floats
) -> None:
    """Add the mass of the node m and the level j to `to`, where the holder's choice takes it.

    A node stands for the half cells on either side of it. If the choice changes within one of
    those, the part of the mass beyond the crossing takes the neighbouring node's choice. Mass that
    surrenders is dropped.
    """
    if abs(mass) <= NEGLIGIBLE:
        return
    W = dates.splines.nodes
    A = dates.levels
    left = mass
    landing = int(chosen[uint64(m), uint64(j)])
    for n in (m - 1, m + 1):
        rival = int(chosen[uint64(n), uint64(j)]) if 1 < m < len(W) - 1 else landing
        if rival != landing:
            here = Node(0, m, landing, worth_of(choices, 0, m, j, landing))
            there = Node(0, n, rival, worth_of(choices, 0, n, j, rival))
            _, place = crossing(choices, j, here, there)
            part = mass * larger(0.5 - place, 0.0)
            left -= part
            if rival != SURRENDERED:
                _deposit(dates, W[m] - A[j] + A[rival], rival, part, to)
    if landing != SURRENDERED:
        _deposit(dates, W[m] - A[j] + A[landing], landing, left, to)
