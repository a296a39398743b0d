"""What the markets that take a curve of interest rates share."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from gmwb import checks
from gmwb.display import Printable
from gmwb.markets import curves
from gmwb.markets.base import HIGHEST_RATE, Periods
from gmwb.markets.clocks import WithCurves
from gmwb.markets.yield_curve import YieldCurve
from gmwb.numerics.compute import Floats


@dataclass(frozen=True, kw_only=True)
class OnCurve(Printable, WithCurves):
    """`rate` is a number, a mapping from start years to forward rates, or a `YieldCurve`."""

    rate: curves.Stepwise | YieldCurve

    def __post_init__(self) -> None:
        if not isinstance(self.rate, YieldCurve):
            checks.store(self, rate=curves.checked("rate", self.rate, -HIGHEST_RATE, HIGHEST_RATE))

    def period_laws(self, starts: Floats, lengths: Floats) -> Periods:
        """Periods that differ only in their interest share a law."""
        if not type(self).law.__module__.startswith("gmwb."):  # a user's may change in any way
            return super().period_laws(starts, lengths)
        shapes = list(zip(lengths.tolist(), self._shapes(starts, lengths), strict=True))
        kinds = {shape: kind for kind, shape in enumerate(dict.fromkeys(shapes))}
        firsts = list(map(shapes.index, kinds))
        laws = [self.law(starts.item(date), lengths.item(date)) for date in firsts]
        which = np.fromiter(map(kinds.get, shapes), np.int64, len(shapes))
        interests = self._interests(starts, lengths)
        return Periods(laws, which, interests - interests[firsts][which], list(kinds))

    def _shapes(self, starts: Floats, lengths: Floats) -> Iterable[Hashable]:
        """For each period, what its law depends on beside its length and its interest."""
        return [None] * len(starts)

    def _interests(self, starts: Floats, lengths: Floats) -> Floats:
        return curves.integrals(self._forwards, starts, lengths)

    def _interest(self, start: float, length: float) -> float:
        if isinstance(self.rate, float):
            return self.rate * length
        return float(self._interests(np.array([start]), np.array([length]))[0])

    @property
    def _forwards(self) -> curves.Stepwise:
        return self.rate.from_issue(0.0) if isinstance(self.rate, YieldCurve) else self.rate
