"""Base classes for the markets whose rate or volatility may be a curve in time.

A curve's *clock* is the origin of its years. A `YieldCurve` counts from today, a `Piecewise` says
whether it counts from today or from the policy's issue, and a plain mapping counts from issue. The
methods ask for laws in years since issue, so `WithCurves` moves every curve to that clock once the
valuation time is known.

`OnCurve` adds the field `rate`, for every market that is given its interest rates in advance.
"""

import copy
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gmwb import checks
from gmwb.display import Printable
from gmwb.errors import warn
from gmwb.markets import curves
from gmwb.markets.base import HIGHEST_RATE, Market, Periods
from gmwb.markets.yield_curve import YieldCurve
from gmwb.numerics.compute import Floats


class WithCurves(Market):
    """A market whose `rate` and `volatility` may be curves, each on its own clock."""

    def valued_at(self, time: float) -> Self:
        """The market with every curve counted from issue, for a valuation `time` years after issue.

        For a policy in force, a curve that does not state its clock gets a warning.
        """
        changes = {}
        for name, given in self._parameters().items():
            if _from_today(given):
                changes[name] = given.from_issue(time)
            elif time > 0 and _in_doubt(given):
                _warn_of_clock(name, given)
                changes[name] = curves.Piecewise(given, since="issue")  # to warn only once
        if not changes:
            return self
        market = copy.copy(self)
        checks.store(market, **changes)
        return market

    @property
    def valuation_tenors(self) -> Sequence[float] | None:
        sliding = list(filter(_from_today, self._parameters().values()))
        return sorted({tenor for curve in sliding for tenor in curve.tenors}) if sliding else None

    def _on_clock_of(self, name: str, times: Floats) -> Floats:
        """Valuation times on the clock of the parameter `name`: all 0 if it counts from today."""
        given = getattr(self, name)
        if times.any() and _in_doubt(given):
            _warn_of_clock(name, given)
        return 0 * times if _from_today(given) else times

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name, None) for name in curves.OF_MARKETS}


def _from_today(given: Any) -> bool:
    return isinstance(given, YieldCurve) or curves.since(given) == "today"


def _in_doubt(given: Any) -> bool:
    """Whether a curve's clock matters, because its value varies, and yet was not stated."""
    unstated = isinstance(given, curves.Curve) and not curves.since(given)
    return unstated and len(set(given.values())) > 1


def _warn_of_clock(name: str, curve: curves.Curve) -> None:
    # The message quotes no values, because `greeks` comes here with curves that it has shifted.
    starts = ", ".join(f"{start:g}" for start in list(curve)[1:4])
    if len(curve) > 4:
        starts += ", ..."
    warn(
        f"{name} is a curve whose start years ({starts}) were counted from the policy's issue, "
        "not from today: give Piecewise({...}, since='today'), or since='issue' to confirm that. "
        "In a case file or an option, write 'today 0: ...' or 'issue 0: ...'."
    )


@dataclass(frozen=True, kw_only=True)
class OnCurve(Printable, WithCurves):
    """The base of markets that are given today's interest rates for all the time to come.

    Attributes:
        rate: A number, a mapping from start years to forward rates, or a `YieldCurve`.
    """

    rate: curves.Stepwise | YieldCurve

    def __post_init__(self) -> None:
        if not isinstance(self.rate, YieldCurve):
            checks.store(self, rate=curves.checked("rate", self.rate, -HIGHEST_RATE, HIGHEST_RATE))

    def period_laws(self, starts: Floats, lengths: Floats) -> Periods:
        """The laws of consecutive periods. Any that differ only in their interest share one law."""
        if not type(self).law.__module__.startswith("gmwb."):  # a user's law may vary at will
            return super().period_laws(starts, lengths)
        shapes = list(zip(lengths.tolist(), self._shapes(starts, lengths), strict=True))
        kinds = {shape: kind for kind, shape in enumerate(dict.fromkeys(shapes))}
        firsts = list(map(shapes.index, kinds))
        laws = [self.law(starts.item(date), lengths.item(date)) for date in firsts]
        which = np.fromiter(map(kinds.get, shapes), np.int64, len(shapes))
        interests = self._interests(starts, lengths)
        return Periods(laws, which, interests - interests[firsts][which], list(kinds))

    def _shapes(self, starts: Floats, lengths: Floats) -> Iterable[Hashable]:
        """For each period, whatever its law depends on apart from its length and its interest."""
        return [None] * len(starts)

    def _interests(self, starts: Floats, lengths: Floats) -> Floats:
        """The interest of each period, which is the integral of the forward rate over it."""
        return curves.integrals(self._forwards, starts, lengths)

    def _interest(self, start: float, length: float) -> float:
        if isinstance(self.rate, float):
            return self.rate * length
        return float(self._interests(np.array([start]), np.array([length]))[0])

    @property
    def _forwards(self) -> curves.Stepwise:
        """The forward rates. A `YieldCurve` that `valued_at` has not moved starts at issue."""
        return self.rate.from_issue(0.0) if isinstance(self.rate, YieldCurve) else self.rate
