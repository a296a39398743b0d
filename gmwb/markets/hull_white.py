"""A random short rate that is fitted to today's curve.

The rate is a Vasicek rate that starts at 0 and reverts to 0, plus a known function of time. That
function only adds interest to each period: as much as reprices the curve's bonds.
"""

import copy
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gmwb import checks
from gmwb.markets import curves
from gmwb.markets.base import Factor, Law, Move
from gmwb.markets.black_scholes import Diffusion
from gmwb.markets.vasicek import ShortRate, Vasicek, duration
from gmwb.numerics.compute import Floats


@dataclass(frozen=True, kw_only=True)
class HullWhite(Diffusion):
    """dr = (θ(t) - mean_reversion r) dt + rate_volatility dB, under the pricing measure.

    θ is such that the bonds of `rate`, usually a `YieldCurve`, are repriced exactly at the
    valuation time. The other arguments are as for `Vasicek`.
    """

    mean_reversion: float
    rate_volatility: float
    correlation: float
    _valued_at: float | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        checked = vars(self._random)
        checks.store(
            self, **{x: checked[x] for x in ("mean_reversion", "rate_volatility", "correlation")}
        )

    @property
    def _random(self) -> Vasicek:
        """The rate's random part. A period's pieces bring the fund's volatility."""
        return Vasicek(
            rate=0.0,
            volatility=0.0,
            mean_reversion=self.mean_reversion,
            long_rate=0.0,
            rate_volatility=self.rate_volatility,
            correlation=self.correlation,
        )

    def valued_at(self, time: float) -> Self:
        if self._valued_at is not None:
            return self
        market = copy.copy(super().valued_at(time))
        checks.store(market, _valued_at=time)
        return market

    @property
    def valuation_tenors(self) -> Sequence[float]:
        return super().valuation_tenors or ()

    def law(self, start: float, length: float) -> Law:
        pieces = curves.pieces(self.volatility, start, length)
        known = self._interests(np.array([start]), np.array([length]))
        return self._random.law_from(0.0, pieces, float(known[0]))

    @property
    def second_factor(self) -> Factor:
        return _FittedRate(self._random, self)

    def move(
        self, law: Law, generator: np.random.Generator, pairs: int, state: Floats | None
    ) -> Move:
        return self._random.move(law, generator, pairs, state)

    def known_rate(self, time: float) -> float:
        """The short rate's mean, just before a time."""
        spread = self.rate_volatility * duration(self.mean_reversion, time - (self._valued_at or 0))
        return curves.before(self._forwards, time) + float(spread) ** 2 / 2

    def _shapes(self, starts: Floats, lengths: Floats) -> Iterable[Hashable]:
        return [
            curves.pieces(self.volatility, *period) for period in zip(starts, lengths, strict=True)
        ]

    def _interests(self, starts: Floats, lengths: Floats) -> Floats:
        since = starts - (self._valued_at or 0)
        convexity = self._random.convexity
        return super()._interests(starts, lengths) + convexity(since + lengths) - convexity(since)


@dataclass(frozen=True)
class _FittedRate(ShortRate):
    """The state is the random part, and users see the whole rate."""

    fitted: HullWhite

    def shown(self, time: float, state: Floats) -> Floats:
        return state + self.fitted.known_rate(time)

    def state(self, time: float, shown: Floats) -> Floats:
        return shown - self.fitted.known_rate(time)
