"""Estimating a result's error, and refining the method until that error is small enough.

A method at the refinement level n is `method.refined(√2 ** n)`. So level 0 is the method as given,
and negative levels are coarser. The error of a result is estimated in one of two ways:

- With random numbers, it is two standard errors.
- Otherwise it comes from how the result has changed over the two or three levels below. For a grid,
  more terms are added for what those levels share: what more guarantee levels would change, what
  raising any setting that is too small to be lowered would change, and a floor for rounding.

Prices and fees are both refined here. `Refinement` knows the quantity only through a `Measure`,
which is a function that computes the quantity by any method.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from gmwb.errors import ConvergenceError, InputError, collected_warnings
from gmwb.induction.method import AnyMethod, GridMethod, Method, can_refine, changed, refine
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.valuation.inputs import GridPricer

FINEST_ON_A_GRID, FINEST_OTHERWISE = 8, 12
"""A tolerance is sought up to these levels, which are 16 and 64 times as fine as level 0."""

MOST_PATHS = 10**9
"""A tolerance that would take more paths than this is out of reach."""

MOST_SAMPLES = 7
"""A tolerance is out of reach if this many runs, each with more paths than the last, miss it."""

MOST_GUARANTEE_REFINEMENT = 128

ROUNDING = 3e-8
"""The error that cut tails and rounding leave in a price on any grid, as a share of the premium."""


class Measurement(NamedTuple):
    """A quantity, such as a price or a fair fee, as one method computes it."""

    value: float
    method: AnyMethod
    fee: float
    """The fee at which the policy was priced, as a decimal."""
    scale: float
    """The error in the quantity if the price behind it is off by 1, in the schedule's unit."""
    standard_error: float | None = None
    pricer: GridPricer | None = None
    """The pricer that gave the quantity, if the method has a grid."""
    price: float = 1.0
    """The price behind the quantity, in the schedule's unit. At a fair fee it is 1."""
    variance_removed: float | None = None
    own_value: float | None = None


Measure = Callable[[AnyMethod, bool], Measurement]
"""`measure(method, is_coarse)` computes the quantity by a method. A coarse measurement serves only
to estimate a finer one's error, so it may be rough, and should not warn of its own coarseness."""


class Refinement:
    """One quantity, measured at several refinement levels. Each is measured when first needed.

    Args:
        measure: Computes the quantity by any method.
        method: The method at level 0.
        market: The market in which the policy is priced.
        known: The measurement at level 0, if it has been made already.
    """

    def __init__(
        self, measure: Measure, method: AnyMethod, market: Market, known: Measurement | None = None
    ) -> None:
        self._measure = measure
        self._base = method
        self._market = market
        self._level: float = 0
        self._found: dict[float, Measurement] = {0: known} if known else {}
        self._nodes: dict[float, int] = {}
        self._coarsest: GridPricer | None = None
        self._gain_from_columns: float | None = None
        self._gain_from_least: dict[float, float] = {}

    @property
    def result(self) -> Measurement:
        """The measurement at the present level."""
        return self._at(self._level)

    def error(self) -> float:
        """Estimate the most by which `result` is off. Without an estimate, return infinity.

        On a grid the levels are measured from coarse to fine, so that a search for a fee can start
        from the root of the level before.
        """
        if isinstance(self._base, Method) and self.result.standard_error is not None:
            return 2 * self.result.standard_error
        if not can_refine(self._base):
            return math.inf
        if isinstance(self._base, Method):
            # This suits a method of the first order. Either change alone can be 0 by chance.
            fine, middle, coarse = (self._at(self._level - n).value for n in range(3))
            return max(2.5 * abs(fine - middle), abs(fine - coarse)) or math.inf
        return self._from_nodes() + self._from_columns() + self._from_rounding()

    def until(self, tolerance: float, asked: str, unit: str = "") -> None:
        """Refine until the error is below a tolerance, or raise `ConvergenceError`.

        The other arguments are for the error's message. `asked` is what the user wrote, such as
        "tolerance_bp=0.01", and `unit` follows each figure.
        """
        finest = FINEST_OTHERWISE if isinstance(self._base, Method) else FINEST_ON_A_GRID
        while (error := self.error()) >= tolerance:
            found = self.result
            if not can_refine(self._base):
                self._base.refined(2)  # raises an InputError that asks for `refined` to be defined
            if found.standard_error is not None:
                self._take_more_paths(error / tolerance, asked)
                continue
            shortfall = (
                f"{asked} is out of reach: {found.method!r} gives {found.value:.9g}{unit}, good to "
                f"{error:.2g}{unit}."
            )
            levels = getattr(self._base, "guarantee_refinement", 1)
            at_limit = self._level >= finest or levels >= MOST_GUARANTEE_REFINEMENT
            if at_limit or self._from_rounding() >= tolerance:
                raise ConvergenceError(f"{shortfall} Ask for less.")
            try:
                self._refine()
            except InputError as limit:
                raise ConvergenceError(f"{shortfall} It cannot be refined: {limit}") from None

    def refine_a_little(self, is_enough: Callable[[float], bool]) -> None:
        """Refine a grid until `is_enough(error)`, but at most to level 2, or twice as fine.

        Nobody has asked for this. So if a finer grid is refused, for the memory that it would need,
        the last result stands with its error.
        """
        for _ in range(4):
            if is_enough(self.error()) or self._level == 2:
                return
            before = vars(self) | {"_found": dict(self._found)}
            try:
                self._refine()
                self.error()
            except InputError:
                vars(self).update(before)
                return

    def _method_at(self, level: float) -> AnyMethod:
        return refine(self._base, 2 ** (level / 2)) if level else self._base

    def _at(self, level: float) -> Measurement:
        """The measurement at a refinement level, which is made now if it is not yet known."""
        if level not in self._found:
            found = self._measure(self._method_at(level), level < 0)
            if found.pricer:
                self._nodes[level] = len(found.pricer.first.grid.wealth)
                self._coarsest = self._coarsest or found.pricer
            self._found[level] = found._replace(pricer=None)  # a fine grid's arrays are large
        return self._found[level]

    def _refine(self) -> None:
        """Go one level up, or double the guarantee levels if they leave the larger error."""
        if not self._coarsest or self._from_nodes() >= self._from_columns():
            self._at(self._level + 1)
            self._level += 1
            return
        assert isinstance(self._base, GridMethod)
        self._base = changed(self._base, guarantee_refinement=2 * self._base.guarantee_refinement)
        self._coarsest, self._gain_from_columns = self._coarsest.with_more_columns(2), None
        # More guarantee levels move the result at every level alike, so one is measured again.
        before = self._found.pop(self._level)
        move = self.result.value - before.value
        for level, found in self._found.items():
            if level != self._level:
                self._found[level] = found._replace(value=found.value + move)

    def _take_more_paths(self, excess: float, asked: str) -> None:
        """Jump to the level at which a standard error that is `excess` times too large will do.

        The standard error falls as the root of the number of paths. A tenth more paths are taken
        than that implies, as the standard error is itself only an estimate.
        """
        factor = math.sqrt(1.1) * excess
        method = self.result.method
        paths = getattr(method, "paths", 0)
        if (
            paths
        ):  # as many as `refined` would take, which is in proportion to a power of the factor
            paths *= factor ** math.log2(getattr(method.refined(2), "paths", paths) / paths)
        if len(self._found) >= MOST_SAMPLES or paths > MOST_PATHS:
            why = f"would take {paths:.1e} paths" if paths else f"is out of reach of {method!r}"
            raise ConvergenceError(
                f"{asked} {why}: ask for less, set any control_variate=True, or use Convolution()."
            )
        self._level += 2 * math.log2(factor)

    def _from_nodes(self) -> float:
        """Estimate the error that is due to the spacing of the grid's nodes.

        The result's change over one level, or over two, can be small by chance, so the larger of
        two estimates is taken. An `erratic` method is also compared with a third level below.
        """
        method, factor = self._base, self._market.second_factor
        has_two_axes = bool(factor and factor.is_continuous)
        assert isinstance(method, GridMethod)
        levels = [self._level - n for n in range(3 if method.erratic else 2, -1, -1)]
        values = [self._at(level).value for level in levels]
        if len({self._nodes[level] for level in levels}) < len(levels):
            return math.inf  # at a method's smallest size its levels agree, however wrong they are
        coarse, middle, fine = values[-3:]
        # Where each level refines two axes, the default's error falls faster.
        fall = 3 if has_two_axes and method.shifts else 1.5
        change = max(2 * abs(fine - middle), abs(fine - coarse) / fall)
        if method.erratic:
            change = max(change, abs(middle - coarse), abs(fine - values[0]) / 2)
        if isinstance(finest := self.result.method, Convolution):
            # Below this the default's errors change sign, so that levels can agree by chance.
            least = (6e-6 if has_two_axes else 4e-7) / finest.resolution**2
            change = max(change, self.result.scale * least)
        return change + self._from_least_settings()

    def _from_least_settings(self) -> float:
        """Estimate the error of any settings that are too small for the levels below to lower.

        They are raised instead, on a coarse level, where that costs little.
        """
        method, coarse = self.result.method, self._level - 2
        assert isinstance(method, GridMethod)
        assert self._coarsest
        raised = method.past_its_least(self._coarsest.inductions[-1].problem)
        if raised and self._level not in self._gain_from_least:
            finer = self._measure(changed(self._method_at(coarse), **raised), True)
            self._gain_from_least[self._level] = abs(finer.value - self._at(coarse).value)
        return 2 * self._gain_from_least.get(self._level, 0.0)

    def _from_columns(self) -> float:
        """Estimate the error of the guarantee levels, by pricing with three times as many."""
        pricer, fee = self._coarsest, self.result.fee
        if not (pricer and pricer.first.step.refinable):
            return 0.0
        if self._gain_from_columns is None:
            with collected_warnings():  # the finest grid has already given these warnings
                gain = pricer.with_more_columns(3).value(fee) - pricer.value(fee)
            self._gain_from_columns = abs(gain)
        return 1.5 * self._gain_from_columns * self.result.scale

    def _from_rounding(self) -> float:
        if isinstance(self._base, Method):
            return 0.0
        return ROUNDING * max(self.result.price, 1) * self.result.scale
