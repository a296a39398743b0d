"""Sparse matrices that take an expectation by summing an interpolant over a quadrature rule.

A rule replaces the log return by points x_p with weights w_p. Equation (1) of `induction.backward`
then becomes, at each wealth node W_m,

    P(W_m) = Σ_p w_p V(W_m exp(x_p))

where the weights include the discount and the points include the fee. V between the nodes comes
from an interpolant, which is linear in a few nearby coefficients. So the whole sum is a sparse
matrix, which is built once and applied on every date. GHQC, GHQC-M and Convolution differ only in
the rule and in the interpolant.

**With a random short rate** the values have a row for each of the rate's nodes, and the expectation
is a double sum. We take it as two single ones, so that their costs add and do not multiply. The
first is over the fund's own shock, which is the same at every rate (`over_returns`). The second is
over the rate's shock, which moves the fund too (`over_rates`). `sheared_operator` is a cheaper way
to the same result, where the correlation is moderate.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from gmwb import checks
from gmwb.induction.grid import Grid
from gmwb.markets.base import GaussianFactorLaw, Law
from gmwb.markets.black_scholes import Normal
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, kernel, larger
from gmwb.numerics.lanes import LANES, load, store
from gmwb.numerics.polynomials import ORDER, Pieces, cell_of, weights_at
from gmwb.numerics.sparse import GROUP, Sparse, SparseOperator, stacked

QuadratureRule = tuple[Floats, Floats]
"""A rule's points, and their weights, which sum to 1."""


class Interpolant(NamedTuple):
    """How values between the nodes are read.

    Attributes:
        pieces: The weights of the interpolant's coefficients, as a polynomial in each cell.
        place: Maps a wealth, or a state of the factor, to the coordinate that `pieces` uses.
    """

    pieces: Pieces
    place: Callable[[Floats], Floats] = np.asarray


NEGLIGIBLE = 1e-11
"""Weights below this are left out of a matrix."""


@cache
def gauss_hermite(count: int) -> tuple[Floats, Floats]:
    """Points and weights for a standard normal law."""
    from scipy.special import roots_hermitenorm

    points, weights = roots_hermitenorm(count)
    return points, weights / weights.sum()


def normal(law: Law, method: object) -> Normal:
    """Return the law if it is normal, and else raise an error that names a method to use."""
    if not isinstance(law, Normal):
        raise law.refusal(type(method).__name__, "a normal log return")
    return law


def over_returns(nodes: Floats, returns: Floats, weights: Floats, in_wealth: Interpolant) -> Sparse:
    """From an interpolant's coefficients to its weighted sum over log returns, at each node."""
    _check_memory(nodes, returns, 1)
    return _row(nodes, in_wealth, returns, weights[None], 0, 0, NEGLIGIBLE)


def on_each_row(grid: Grid, returns: Floats, weights: Floats, in_wealth: Interpolant) -> Sparse:
    """Like `over_returns`, but the factor's node i has log returns of its own, `returns[i]`."""
    _check_memory(grid.wealth, returns[0], grid.rows)
    parts = [
        _row(grid.wealth, in_wealth, own, weights[None], row, row, NEGLIGIBLE)
        for row, own in enumerate(returns)
    ]
    return stacked(parts)


def over_rates(
    grid: Grid,
    law: GaussianFactorLaw,
    charge: float,
    rule: QuadratureRule,
    in_wealth: Interpolant,
    in_rate: Interpolant,
) -> Sparse:
    """The matrix that sums over the factor's shock, from each of the factor's nodes.

    It includes the discount, and the fee's `charge` on the log return. `rule` is for a standard
    normal shock.
    """
    returns, mix = rate_moves(grid, law, rule, in_rate)
    return over_both(grid, returns - charge, mix, in_wealth, NEGLIGIBLE)


def rate_moves(
    grid: Grid, law: GaussianFactorLaw, rule: QuadratureRule, in_rate: Interpolant
) -> tuple[Floats, Floats]:
    """Where the factor's shock leads from each of its nodes, in the form that `over_both` takes.

    Returns:
        The log returns [node from, point], and the discounted weights [node from, node to, point].
    """
    shocks, chances = rule
    matter = chances > NEGLIGIBLE
    shocks = shocks[matter]
    chances = chances[matter]
    starts = list(map(law.given, grid.axis.nodes.tolist()))
    returns, states = np.transpose([start.outcomes(shocks) for start in starts], (1, 0, 2))
    first, stencil = in_rate.pieces.weights(in_rate.place(states))
    stencil *= np.outer([start.discount for start in starts], chances)[..., None]
    mix = np.zeros((grid.rows, len(shocks), grid.rows + ORDER))
    np.put_along_axis(mix, first[..., None] + np.arange(ORDER), stencil, axis=2)
    return returns, mix[..., : grid.rows].transpose(0, 2, 1)


def over_both(
    grid: Grid, returns: Floats, mix: Floats, in_wealth: Interpolant, negligible: float
) -> Sparse:
    """The matrix that sums over the log return and the factor's next node together.

    From the factor's node i, the pair of the log return `returns[i, p]` and the node j has the
    weight `mix[i, j, p]`. Entries that matter less than `negligible` are left out.
    """
    parts = []
    for row, (own, weights) in enumerate(zip(returns, mix, strict=True)):
        used = np.abs(weights) * np.maximum(np.exp(own), 1) > 1e-3 * negligible
        rows = np.flatnonzero(used.any(axis=1))
        points = used.any(axis=0)
        weights = (weights * used)[rows[0] : rows[-1] + 1, points]
        _check_memory(grid.wealth, own[points] * min(6 / len(weights), 1), grid.rows * len(weights))
        parts.append(_row(grid.wealth, in_wealth, own[points], weights, rows[0], row, negligible))
    return stacked(parts)


def _row(
    nodes: Floats,
    in_wealth: Interpolant,
    returns: Floats,
    mix: Floats,
    lowest: int,
    row: int,
    negligible: float,
) -> Sparse:
    """The part of the matrix that gives the values on the factor's node `row`.

    `mix[j, p]` is the weight of the log return `returns[p]` and the factor's node `lowest + j`.
    """
    count = len(nodes)
    points = len(returns)
    groups = np.minimum(np.arange(-(-count // GROUP) * GROUP), count - 1).reshape(-1, GROUP)
    # An upper bound on the entries. Little of that memory is ever touched.
    room = len(groups) * len(mix) * min(count, GROUP * points * ORDER) + 1
    matrix = Sparse(
        groups + row * count,
        np.zeros(len(groups) + 1, np.int64),
        np.empty(room, np.uint32),
        np.empty((room, GROUP)),
    )
    places = in_wealth.place(nodes[groups][..., None] * np.exp(returns))
    scratch = (
        np.empty((points, GROUP), np.int64),
        lanes.empty(points, GROUP, LANES),
        np.zeros((GROUP, count + LANES)),
    )
    filled = _assemble(
        nodes,
        *in_wealth.pieces,
        np.ascontiguousarray(places),
        np.ascontiguousarray(mix),
        int(lowest),
        negligible,
        *scratch,
        matrix.starts,
        matrix.columns,
        matrix.weights,
    )
    return matrix._replace(columns=matrix.columns[:filled], weights=matrix.weights[:filled])


def _check_memory(nodes: Floats, returns: Floats, blocks: int) -> None:
    """Raise `InputError` if the rule's points and `blocks` banded matrices would not fit."""
    size = len(nodes) * (80 * len(returns) + 20 * blocks * min(len(nodes), 4 * len(returns)))
    if size > checks.MEMORY_LIMIT:
        band = 10 + np.ptp(returns) / np.diff(np.log(nodes[1:])).min()
        checks.memory(
            min(size, len(nodes) * (80 * len(returns) + 20 * blocks * band)),
            f"An operator with {len(nodes):,} wealth nodes and {len(returns):,} points",
            "lower the method's settings",
        )


@kernel
def _assemble(
    nodes: Floats,
    edges: Floats,
    first: Integers,
    terms: Floats,
    places: Floats,
    mix: Floats,
    lowest: int,
    negligible: float,
    offsets: Integers,
    stencils: Floats,
    dense: Floats,
    starts: Integers,
    columns: Integers,
    weights: Floats,
) -> int:
    """Fill `starts`, `columns` and `weights` of a `Sparse`, and return the number of entries.

    Row s of group g is the sum over points p of mix[:, p] times the weights at places[g, s, p].
    `offsets`, `stencils` and `dense` are working arrays.
    """
    count = len(nodes)
    filled = 0
    cell = 0
    for g in range(len(places)):
        low = count
        high = 0
        for s in range(GROUP):
            c = cell = cell_of(edges, places[g, s, 0], cell)
            for p in range(places.shape[2]):
                c = cell_of(edges, places[g, s, p], c)
                store(stencils, (p, s, 0), weights_at(terms, c, places[g, s, p] - edges[c]))
                offsets[p, s] = first[c]
                low = min(low, first[c])
                high = max(high, first[c])
        # The value grows with the wealth, so a small weight counts for more up there.
        floor = negligible * (1 + nodes[GROUP * g])
        for row in range(len(mix)):
            for p in range(places.shape[2]):
                share = mix[row, p]
                for s in range(GROUP if share else 0):
                    at = s, offsets[p, s]
                    store(dense, at, load(dense, at) + share * load(stencils, (p, s, 0)))
            for i in range(low, min(high + ORDER, count)):
                size = 0.0
                for s in range(GROUP):
                    weights[filled, s] = dense[s, i]
                    size = larger(size, abs(dense[s, i]))
                    dense[s, i] = 0.0
                columns[filled] = (lowest + row) * count + i
                filled += size * (1 + nodes[i]) > floor
        starts[g + 1] = filled
    return filled


WIDEST_SHEAR = 0.7
"""The most that a line of `sheared_operator` may move in log wealth, from the middle rate to the
last. More would carry the value's bends to where the nodes are few."""

STEEPEST = 0.5
"""The most that such a line may move from one rate to the next. It is in standard deviations of the
fund's own shock, which is what smooths the kinks."""


def can_shear(law: GaussianFactorLaw, states: Floats, resolution: float) -> bool:
    """Whether the lines of `sheared_operator` are flat enough for it to be accurate.

    They are judged as they would be at resolution 1, so that every refinement level takes the same
    scheme and their results can be compared.
    """
    on_return, on_rate = law.loadings
    if not on_rate:
        return False
    shear = abs(on_return) / on_rate * float(np.ptp(states))
    per_step = shear * resolution / (len(states) - 1)
    return shear / 2 <= WIDEST_SHEAR and per_step <= STEEPEST * law.own.deviation


def sheared_operator(
    grid: Grid,
    law: GaussianFactorLaw,
    charge: float,
    own_rule: QuadratureRule,
    rate_rule: QuadratureRule,
    in_wealth: Interpolant,
    in_rate: Interpolant,
) -> SparseOperator:
    """The discounted expectation with a random rate, as three sums along one axis each.

    The rate's shock moves the log wealth some multiple c of how far it moves the rate. So on lines
    of constant  log W - c × rate  it moves the rate alone. We sum over the fund's own shock onto
    those lines, then over the rate along them, and read the result back at the wealth nodes. That
    takes a third of the terms of `over_rates`, which serves where the lines are too steep.

    `charge` is what the fee takes from the log return. `own_rule` is for the fund's own shock, and
    `rate_rule` for the rate's.
    """
    on_return, on_rate = law.loadings
    states = grid.axis.nodes
    shear = on_return / on_rate * (states - states.mean())
    own_returns, own_weights = own_rule
    onto_lines = on_each_row(grid, shear[:, None] + own_returns, own_weights, in_wealth)

    returns, mix = rate_moves(grid, law, rate_rule, in_rate)
    between_rates = mix.sum(axis=2)
    # Each rate reads the line that prices the fund exactly, even where the axis cuts a move short.
    fund = (mix.sum(axis=1) * np.exp(returns - charge)).sum(axis=1)
    back = np.log(fund / (between_rates @ np.exp(shear)))
    onto_nodes = on_each_row(grid, back[:, None], np.ones(1), in_wealth)
    return SparseOperator(onto_lines, _at_each_node(between_rates, len(grid.wealth)), onto_nodes)


def _at_each_node(matrix: Floats, count: int) -> Sparse:
    """A matrix between the factor's nodes, applied at each of `count` wealth nodes."""
    size = len(matrix)
    groups = np.minimum(np.arange(-(-size // GROUP) * GROUP), size - 1).reshape(-1, GROUP)
    blocks = matrix[groups].transpose(0, 2, 1)  # [group, column, row in the group]
    used = np.abs(blocks).max(axis=2) > NEGLIGIBLE
    nodes = np.arange(count)
    return Sparse(
        rows=np.add.outer(nodes, count * groups).reshape(-1, GROUP),
        starts=np.cumsum(np.append(0, np.tile(used.sum(axis=1), count))),
        columns=np.add.outer(nodes, count * used.nonzero()[1]).astype(np.uint32).ravel(),
        weights=np.tile(blocks[used], (count, 1)),
    )
