"""How far a result can be trusted, from the same result on coarser grids.

A method is refined by √2 at a time. Each such step is a "rung", and 0 is the method as given.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

from gmwb.contracts.account import State
from gmwb.errors import ConvergenceError, InputError, collected_warnings
from gmwb.induction.backward import Induction
from gmwb.induction.method import GridMethod, changed, refine
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.valuation import setup
from gmwb.valuation.sharing import Product

FINEST = 8
"""A tolerance is sought up to this rung."""

NOISE = 3e-8
"""Of the premium: what cut tails and rounding leave in a price, however fine the grid."""


def first_rung(method: GridMethod) -> int:
    """The coarsest that an estimate for the rung 0 needs."""
    return -3 if method.erratic else -2


def from_nodes(
    results: Sequence[float], sizes: Sequence[int], method: GridMethod, market: Market
) -> float:
    """The last result's error. Either of the last two changes alone can be small by chance."""
    sizes = sizes[first_rung(method) - 1 :]
    if len(set(sizes)) < len(sizes):
        return math.inf  # at a method's smallest size its rungs agree, however wrong they are
    coarse, middle, fine = results[-3:]
    # With a second factor each rung refines two axes, and the default's error falls faster.
    fall = 3 if market.second_factor and method.shifts else 1.5
    change = max(2 * abs(fine - middle), abs(fine - coarse) / fall)
    if method.erratic:
        change = max(change, abs(middle - coarse), abs(fine - results[-4]) / 2)
    return change


def least_from_nodes(method: GridMethod, market: Market) -> float:
    """Of the premium. Below this the default's errors change sign, so rungs can agree by chance."""
    if not isinstance(method, Convolution):
        return 0.0
    return (6e-6 if market.second_factor else 4e-7) / method.resolution**2


def from_levels(blend: setup.Blend, fee: float) -> float:
    """A value's error, from what three times the guarantee levels add to it."""
    if not blend[0][1].step.refinable:
        return 0.0
    pairs = zip(blend, with_more_levels(blend, 3), strict=True)
    return 1.5 * abs(sum(w * (b.value(fee) - a.value(fee)) for (w, a), (_, b) in pairs))


def with_more_levels(blend: setup.Blend, factor: int) -> setup.Blend:
    return [
        (w, Induction(i.problem, i.method, i.grid, factor * i.step.refinement)) for w, i in blend
    ]


def refined_price(
    product: Product, state: State | None, tolerance: float
) -> tuple[float, float, GridMethod]:
    """The value, its error, which is below `tolerance`, and the method that gave it. In
    currency."""
    base = setup.grid_method(product.method, "an estimate from grids")
    contract, market, fee = product.contract, product.market, product.fee
    values, sizes, rung, levels = list[float](), list[int](), first_rung(base), math.nan
    blender = setup.Blender(contract, market, product.strategy, state)
    while True:
        method = refine(base, 2 ** (rung / 2)) if rung else base
        with collected_warnings() if rung < 0 else nullcontext():
            try:
                blend = blender(method)
            except InputError as limit:
                if rung <= 0:
                    raise
                raise ConvergenceError(f"The tolerance is out of reach: {limit}") from None
            levels = from_levels(blend, fee) if math.isnan(levels) else levels
        unit = blend[0][1].problem.schedule.unit
        values.append(sum(weight * part.value(fee) for weight, part in blend))
        sizes.append(len(blend[0][1].grid.wealth))
        if rung >= 0:
            nodes = max(from_nodes(values, sizes, base, market), least_from_nodes(method, market))
            error = unit * (nodes + levels + NOISE * max(values[-1], 1))
            if error <= tolerance:
                return unit * values[-1], error, method
            if rung == FINEST or unit * NOISE >= tolerance or base.guarantee_refinement > 64:
                raise ConvergenceError(
                    f"tolerance={tolerance / contract.premium:g} is out of reach: {method!r} gives "
                    f"{unit * values[-1]:.9g}, good to {error:.2g}. Ask for less."
                )
            if levels > nodes:
                more = changed(base, guarantee_refinement=2 * base.guarantee_refinement)
                return refined_price(replace(product, method=more), state, tolerance)
        rung += 1
