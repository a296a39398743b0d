"""The fair fee on ever finer grids, whose differences say how far it can be trusted."""

import math
from contextlib import nullcontext, suppress

import numpy as np

from gmwb.contracts.base import BaseContract
from gmwb.errors import ConvergenceError, InputError, NoFairFeeError, collected_warnings, warn
from gmwb.holders.strategies import Strategy
from gmwb.induction.method import GridMethod, changed, refine
from gmwb.markets.base import Market
from gmwb.valuation import estimate, setup
from gmwb.valuation.estimate import FINEST, NOISE
from gmwb.valuation.existence import HIGHEST_FEE, UNKNOWN_ERROR, FeeCase
from gmwb.valuation.fee_scan import lowest_root
from gmwb.valuation.results import FairFee
from gmwb.valuation.search import Root, first_guess, search

MANY_ROWS = 12
"""With so many nodes in a second factor, the search starts on a grid half as fine in both axes."""


class FeeRefinement:
    """The roots found so far, from coarse to fine. Each is the start of the search for the next."""

    def __init__(
        self, contract: BaseContract, market: Market, strategy: Strategy, method: GridMethod
    ) -> None:
        self._case = FeeCase(contract, market, strategy)
        self._blender = setup.Blender(contract, market, strategy)
        self._base = self._method = method
        self._floor = math.nan
        self._roots: list[Root] = []
        self._rung = 0
        self._sizes: dict[int, int] = {}
        self._coarse: setup.Blend = []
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
        self._coarse, self._level_gap = estimate.with_more_levels(self._coarse, 2), None
        self.climb(self._rung)
        # More levels move every rung's root alike.
        move = self._roots.pop().fee - self._roots[-1].fee
        self._roots = [root._replace(fee=root.fee + move) for root in self._roots]

    def _from_nodes(self) -> float:
        fees, sizes = [root.fee for root in self._roots], list(self._sizes.values())
        least = estimate.least_from_nodes(self._method, self._case.market) / -self._roots[-1].slope
        return max(estimate.from_nodes(fees, sizes, self._base, self._case.market), least)

    def _from_levels(self) -> float:
        fee, slope = self._roots[-1]
        if self._level_gap is None:
            self._level_gap = estimate.from_levels(self._coarse, fee)
        return self._level_gap / -slope

    def _floor_and_value(self, blend: setup.Blend, fee: float) -> tuple[float, float]:
        """The least that any fee leaves, and the value at this one. Raises if there is no room."""
        if not self._case.is_plain:  # later premiums, for one, fill an empty account again
            floor = _value(blend, HIGHEST_FEE)
            self._case.require_room(floor)
            return floor, _value(blend, fee)
        wealth = np.array([0.0, 1.0])  # one induction gives both
        both = sum(weight * part.opening(part.policy(fee), fee, wealth) for weight, part in blend)
        floor, value = np.asarray(both).tolist()
        self._case.require_room(floor, empty=True)
        return floor, value

    def _noise(self, coarse: setup.Blend, fee: float) -> float:
        """How far a value on the coarsest grid may be off, by the method as it was given."""
        if coarse[0][1].method is self._base:
            return UNKNOWN_ERROR
        with collected_warnings():
            return 2 * abs(_value(coarse, fee) - _value(self._blender(self._base), fee))


def _value(blend: setup.Blend, fee: float) -> float:
    return sum(weight * part.value(fee) for weight, part in blend)
