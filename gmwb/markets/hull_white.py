"""The Hull-White market: a lognormal fund, and a random short rate fitted to today's curve.

Under the pricing measure, the fund S and the short rate r follow

    dS = r S dt + σ(t) S dZ
    dr = (θ(t) - κ r) dt + σ_r dB

where the Brownian motions Z and B have the correlation ρ. The function θ is whatever makes the
model reprice the bonds of today's curve. It is never computed. Instead the rate is split in two:

    r(t) = x(t) + φ(t)
    dx   = -κ x dt + σ_r dB,      x(0) = 0
    φ(t) = f(t) + σ_r² D(t)² / 2

Here t counts from the valuation time, f is today's forward rate, and D(t) = (1 - exp(-κ t)) / κ.
The random part x is a Vasicek rate that starts at 0 and reverts to 0, so `vasicek.py` does the
work. The known part φ only adds interest to each period.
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
    """A lognormal fund, and a random short rate r that is fitted to today's curve.

    Under the pricing measure the fund drifts at r, and

        dr = (θ(t) - mean_reversion r) dt + rate_volatility dB

    where θ is such that the bonds of `rate` are repriced exactly at the valuation time.

    Attributes:
        rate: Today's interest rates: usually a `YieldCurve`, but a number or a curve of forward
            rates will do, as for `BlackScholes`.
        volatility: The fund's yearly volatility, as a decimal, or a curve as for `BlackScholes`.
        mean_reversion: The speed at which the short rate reverts, per year.
        rate_volatility: The yearly volatility of the short rate: 0.01 is one percentage point.
        correlation: The correlation of dB with the fund's shock, from -1 to 1.

    >>> import gmwb
    >>> curve = gmwb.YieldCurve(tenors=[1, 10], zero_rates=[0.03, 0.04], compounding="annual")
    >>> market = gmwb.HullWhite(
    ...     rate=curve, volatility=0.20, mean_reversion=0.1, rate_volatility=0.01, correlation=0.0
    ... )
    >>> print(f"{market.law(0, 10).discount:.4f} {curve.discount(10):.4f}")
    0.6756 0.6756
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
        """The market of the rate's random part, x.

        Its fund's volatility is a placeholder: `law` passes the true one for each period.
        """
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
        """φ, the short rate's mean, just before `time` years after issue."""
        spread = self.rate_volatility * duration(self.mean_reversion, time - (self._valued_at or 0))
        return curves.before(self._forwards, time) + float(spread) ** 2 / 2

    def _shapes(self, starts: Floats, lengths: Floats) -> Iterable[Hashable]:
        return [
            curves.pieces(self.volatility, *period) for period in zip(starts, lengths, strict=True)
        ]

    def _interests(self, starts: Floats, lengths: Floats) -> Floats:
        """The integral of φ over each period: the curve's interest, plus the rise in convexity."""
        since = starts - (self._valued_at or 0)
        convexity = self._random.convexity
        return super()._interests(starts, lengths) + convexity(since + lengths) - convexity(since)


@dataclass(frozen=True)
class _FittedRate(ShortRate):
    """The short rate as a second factor. The state is its random part x, and users see x + φ."""

    fitted: HullWhite

    def shown(self, time: float, state: Floats) -> Floats:
        return state + self.fitted.known_rate(time)

    def state(self, time: float, shown: Floats) -> Floats:
        return shown - self.fitted.known_rate(time)
