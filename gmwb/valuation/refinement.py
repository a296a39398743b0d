"""How far a result can be trusted, from the same result on coarser grids.

A method is refined by √2 at a time. Each such step is a "rung", and 0 is the method as given.

The fair fee on ever finer grids, whose differences say how far it can be trusted.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.errors import ConvergenceError, InputError, NoFairFeeError, collected_warnings, warn
from gmwb.holders.strategies import Strategy
from gmwb.induction.backward import Induction
from gmwb.induction.method import GridMethod, changed, refine
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.valuation import inputs
from gmwb.valuation.fee_search import (
    HIGHEST_FEE,
    UNKNOWN_ERROR,
    FeeCase,
    Root,
    first_guess,
    lowest_root,
    search,
)
from gmwb.valuation.results import FairFee
from gmwb.valuation.sharing.groups import Product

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


def from_levels(blend: inputs.Blend, fee: float) -> float:
    """A value's error, from what three times the guarantee levels add to it."""
    if not blend[0][1].step.refinable:
        return 0.0
    pairs = zip(blend, with_more_levels(blend, 3), strict=True)
    return 1.5 * abs(sum(w * (b.value(fee) - a.value(fee)) for (w, a), (_, b) in pairs))


def with_more_levels(blend: inputs.Blend, factor: int) -> inputs.Blend:
    return [
        (w, Induction(i.problem, i.method, i.grid, factor * i.step.refinement)) for w, i in blend
    ]


def refined_price(
    product: Product, state: State | None, tolerance: float
) -> tuple[float, float, GridMethod]:
    """The value, its error, which is below `tolerance`, and the method that gave it. In
    currency."""
    base = inputs.grid_method(product.method, "an estimate from grids")
    contract, market, fee = product.contract, product.market, product.fee
    values, sizes, rung, levels = list[float](), list[int](), first_rung(base), math.nan
    blender = inputs.Blender(contract, market, product.strategy, state)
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


MANY_ROWS = 12
"""With so many nodes in a second factor, the search starts on a grid half as fine in both axes."""


class FeeRefinement:
    """The roots found so far, from coarse to fine. Each is the start of the search for the next."""

    def __init__(
        self, contract: BaseContract, market: Market, strategy: Strategy, method: GridMethod
    ) -> None:
        self._case = FeeCase(contract, market, strategy)
        self._blender = inputs.Blender(contract, market, strategy)
        self._base = self._method = method
        self._floor = math.nan
        self._roots: list[Root] = []
        self._rung = 0
        self._sizes: dict[int, int] = {}
        self._coarse: inputs.Blend = []
        self._level_gap: float | None = None

    def climb(self, rung: int) -> None:
        """Solve with the method √2 ** rung times as fine."""
        factor = 2 ** (rung / 2)
        method = refine(self._base, factor) if rung else self._base
        with collected_warnings() if rung < 0 else nullcontext():  # these only start the search
            blend = self._blender(method)
        prices: dict[float, float] = {}

        def value(fee: float) -> float:
            return prices.get(fee) or _value(blend, fee)

        known = bool(self._roots)
        if known:
            guess = self._roots[-1]
        elif not isinstance(self._case.strategy, str):
            self._coarse = blend
            self._floor = 0.0
            guess = lowest_root(self._case, value, lambda fee: self._noise(blend, fee))
        else:
            self._coarse = blend
            dear = rung < 0 and not method.erratic and blend[0][1].grid.rows >= MANY_ROWS
            rough_root = self._rough_root(factor / 2) if dear else None
            known = rough_root is not None
            guess = rough_root or first_guess(blend[0][1].problem.horizon)
            self._floor, prices[guess.fee] = self._floor_and_value(blend, guess.fee)

        root = search(self._case, value, self._floor, guess, known=known, rough=rung < 0)
        if root.fee <= 0 and rung >= 0:
            self._case.require_need(value(0.0), lambda: self._noise(self._coarse, 0.0))
        self._roots.append(root)
        self._rung, self._method = rung, method
        self._sizes[rung] = len(blend[0][1].grid.wealth)

    def _rough_root(self, factor: float) -> Root | None:
        """Where to start, from a grid too coarse to count in the estimate, or to refuse a case."""
        with collected_warnings(), suppress(ConvergenceError, InputError, NoFairFeeError):
            blend = self._blender(refine(self._base, factor))
            guess = first_guess(blend[0][1].problem.horizon)
            floor, first = self._floor_and_value(blend, guess.fee)

            def value(fee: float) -> float:
                return first if fee == guess.fee else _value(blend, fee)

            root = search(self._case, value, floor, guess, known=False, rough=True)
            return root if root.fee > 0 else None
        return None

    @property
    def error_bp(self) -> float:
        """The estimate for the last root."""
        return 1e4 * (self._from_nodes() + self._from_levels() + NOISE / -self._roots[-1].slope)

    def meet_promise(self) -> None:
        """Refine a little, towards 0.1 bp, or 1e-5 of the premium if the fee barely moves that."""
        for _ in range(4):
            if self.error_bp * min(-self._roots[-1].slope, 1) <= 0.1 or self._rung == 2:
                return
            self._refine()

    def meet(self, tolerance_bp: float) -> None:
        """Refine until the error is below the tolerance."""
        while self.error_bp >= tolerance_bp:
            shortfall = (
                f"tolerance_bp={tolerance_bp:g} is out of reach: {self._method!r} gives "
                f"{1e4 * self._roots[-1].fee:.4f} bp, good to {self.error_bp:.2g} bp."
            )
            if self._rung == FINEST or 1e4 * NOISE / -self._roots[-1].slope >= tolerance_bp:
                raise ConvergenceError(f"{shortfall} Ask for less.")
            try:
                self._refine()
            except InputError as limit:
                raise ConvergenceError(f"{shortfall} It cannot be refined: {limit}") from None

    def result(self, error_bp: float | None) -> FairFee:
        """The last root."""
        if error_bp == math.inf:
            warn(f"method={self._method!r} is too coarse for an estimate of its error: refine it.")
            error_bp = None
        fee = max(self._roots[-1].fee, 0.0)
        return FairFee(
            fee=fee, error_bp=error_bp, strategy=self._case.strategy, method=self._method
        )

    def _refine(self) -> None:
        """Take more nodes or more levels, whichever leaves the larger error."""
        if self._from_nodes() >= self._from_levels():
            self.climb(self._rung + 1)
            return
        self._base = changed(self._base, guarantee_refinement=2 * self._base.guarantee_refinement)
        self._coarse, self._level_gap = with_more_levels(self._coarse, 2), None
        self.climb(self._rung)
        # More levels move every rung's root alike.
        move = self._roots.pop().fee - self._roots[-1].fee
        self._roots = [root._replace(fee=root.fee + move) for root in self._roots]

    def _from_nodes(self) -> float:
        fees, sizes = [root.fee for root in self._roots], list(self._sizes.values())
        least = least_from_nodes(self._method, self._case.market) / -self._roots[-1].slope
        return max(from_nodes(fees, sizes, self._base, self._case.market), least)

    def _from_levels(self) -> float:
        fee, slope = self._roots[-1]
        if self._level_gap is None:
            self._level_gap = from_levels(self._coarse, fee)
        return self._level_gap / -slope

    def _floor_and_value(self, blend: inputs.Blend, fee: float) -> tuple[float, float]:
        """The least that any fee leaves, and the value at this one. Raises if there is no room."""
        if not self._case.is_plain:  # later premiums, for one, fill an empty account again
            floor = _value(blend, HIGHEST_FEE)
            self._case.require_room(floor)
            return floor, _value(blend, fee)
        wealth = np.array([0.0, 1.0])  # one induction gives both
        both = sum(weight * part.value_today(part.solve(fee), wealth) for weight, part in blend)
        floor, value = np.asarray(both).tolist()
        self._case.require_room(floor, empty=True)
        return floor, value

    def _noise(self, coarse: inputs.Blend, fee: float) -> float:
        """How far a value on the coarsest grid may be off, by the method as it was given."""
        if coarse[0][1].method is self._base:
            return UNKNOWN_ERROR
        with collected_warnings():
            return 2 * abs(_value(coarse, fee) - _value(self._blender(self._base), fee))


def _value(blend: inputs.Blend, fee: float) -> float:
    return sum(weight * part.value(fee) for weight, part in blend)
