"""Whether a market's curves count their years from today or from the policy's issue."""

import copy
from collections.abc import Sequence
from typing import Any, Self

from gmwb import checks
from gmwb.errors import warn
from gmwb.markets import curves
from gmwb.markets.base import Market
from gmwb.markets.yield_curve import YieldCurve
from gmwb.numerics.compute import Floats


class WithCurves(Market):
    """A market whose `rate` and `volatility` may be curves, each on its own clock."""

    def valued_at(self, time: float) -> Self:
        changes = {}
        for name, given in self._parameters().items():
            if _from_today(given):
                changes[name] = given.from_issue(time)
            elif time > 0 and _in_doubt(given):
                _warn_of_clock(name, given)
                changes[name] = curves.Piecewise(given, since="issue")  # so it is said once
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
        """Valuation times, in the years that a parameter counts."""
        given = getattr(self, name)
        if times.any() and _in_doubt(given):
            _warn_of_clock(name, given)
        return 0 * times if _from_today(given) else times

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name, None) for name in curves.OF_MARKETS}


def _from_today(given: Any) -> bool:
    return isinstance(given, YieldCurve) or curves.since(given) == "today"


def _in_doubt(given: Any) -> bool:
    unstated = isinstance(given, curves.Curve) and not curves.since(given)
    return unstated and len(set(given.values())) > 1


def _warn_of_clock(name: str, curve: curves.Curve) -> None:
    # It quotes no value, as the greeks come here with curves that they have moved.
    starts = ", ".join(f"{start:g}" for start in list(curve)[1:4])
    if len(curve) > 4:
        starts += ", ..."
    warn(
        f"{name} is a curve whose start years ({starts}) were counted from the policy's issue, "
        "not from today: give Piecewise({...}, since='today'), or since='issue' to confirm that. "
        "In a case file or an option, write 'today 0: ...' or 'issue 0: ...'."
    )
