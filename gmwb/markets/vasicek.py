"""The Vasicek market: a lognormal fund, and a random short rate that reverts to a fixed level.

Under the pricing measure, the fund S and the short rate r follow

    dS = r S dt + σ(t) S dB_S
    dr = κ (θ - r) dt + σ_r dB

where the Brownian motions B_S and B have the correlation ρ.

Over a period, three things are jointly normal: the next rate R, the rate's integral I = ∫ r dt, and
the fund's own shock Z = ∫ σ dB_S. The discount factor is exp(-I), and the log return is

    X = I + Z - Var(Z) / 2

A simulation draws (R, I, Z) exactly. For a grid, the period's zero-coupon bond is taken as the
numeraire, so that the random discount factor leaves the expectation:

    E[exp(-I) f(X, R)] = P × E'[f(X, R)],          P = exp(-E[I] + Var(I) / 2)

Under E' the covariances are the same, and each mean is lower by its covariance with I.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from gmwb import checks
from gmwb.display import Printable
from gmwb.errors import InputError
from gmwb.markets import curves
from gmwb.markets.base import (
    HIGHEST_RATE,
    HIGHEST_VOLATILITY,
    Axis,
    Equation,
    Factor,
    GaussianFactorLaw,
    Law,
    Move,
    Outlook,
)
from gmwb.markets.black_scholes import Normal
from gmwb.markets.on_curves import WithCurves
from gmwb.markets.yield_curve import YieldCurve
from gmwb.numerics.compute import Floats
from gmwb.numerics.sampling import antithetic_normals

Pieces = tuple[tuple[float, float], ...]
"""The length and the fund's volatility of each part of a period, in order."""


def duration(reversion: float, time: Floats | float) -> Floats:
    """How far a bond's log price falls for each unit by which the short rate rises.

    It is (1 - exp(-reversion × time)) / reversion for a bond with `time` years to run, and `time`
    itself if there is no reversion.
    """
    time = np.asarray(time)
    return time if reversion < 1e-14 else -np.expm1(-reversion * time) / reversion


@dataclass(frozen=True)
class Shocks:
    """The covariances of (R, I, Z) over a period, which do not depend on the starting rate.

    Each field is named for its two variables: `ri` is Cov(R, I), and `zz` is Var(Z).
    """

    rr: float
    ri: float
    ii: float
    rz: float
    iz: float
    zz: float

    def factor(self) -> Floats:
        """A matrix that turns three independent normals into the shocks to (R, I, Z)."""
        covariance = np.array(
            [[self.rr, self.ri, self.rz], [self.ri, self.ii, self.iz], [self.rz, self.iz, self.zz]]
        )
        # Cholesky by hand: the matrix is singular when a volatility is 0 or the correlation is 1.
        lower = np.zeros((3, 3))
        for k in range(3):
            column = covariance[k:, k] - lower[k:, :k] @ lower[k, :k]
            if column[0] > 1e-13 * covariance[k, k]:
                lower[k:, k] = column / math.sqrt(column[0])
        return lower


@dataclass(frozen=True)
class RateLaw(Normal, GaussianFactorLaw):
    """The law of the log return from a given short rate, with the period's bond as numeraire.

    The inherited `interest` is minus the log of that bond's price, and `variance` is Var(I + Z).
    """

    market: "Vasicek"
    pieces: Pieces
    rate: float
    """The short rate at the start of the period."""
    shocks: Shocks
    extra: float
    """Known interest that the period earns on top of the rate's integral, as in `HullWhite`."""

    @property
    def length(self) -> float:
        return sum(length for length, _ in self.pieces)

    def given(self, state: float) -> "RateLaw":
        return self.market.law_from(state, self.pieces, self.extra)

    def parts(self, steps_in: Callable[[float], int]) -> list[tuple[GaussianFactorLaw, float, int]]:
        found: list[tuple[GaussianFactorLaw, float, int]] = []
        for length, volatility in self.pieces:
            years = length / (count := steps_in(length))
            extra = self.extra * years / self.length
            found.append(
                (self.market.law_from(self.rate, ((years, volatility),), extra), years, count)
            )
        return found

    def equations(self, nodes: Floats) -> list[Equation]:
        market = self.market
        ones = np.ones(len(nodes))
        interest = nodes + self.extra / self.length
        size = market.rate_volatility * ones
        drift = market.mean_reversion * (market.long_rate - nodes)
        return [
            Equation(
                length,
                interest,
                volatility**2 * ones,
                drift,
                size**2,
                market.correlation * volatility * size,
            )
            for length, volatility in self.pieces
        ]

    @property
    def loadings(self) -> tuple[float, float]:
        on_rate = math.sqrt(self.shocks.rr)
        return (self.shocks.ri + self.shocks.rz) / on_rate if on_rate else 0.0, on_rate

    @property
    def own(self) -> Normal:
        return Normal(interest=0.0, variance=max(self.variance - self.loadings[0] ** 2, 0.0))

    def outcomes(self, shocks: Floats) -> tuple[Floats, Floats]:
        on_return, on_rate = self.loadings
        rate = self.market.mean_rate(self.rate, self.length) - self.shocks.ri
        return self.mean - self.own.mean + on_return * shocks, rate + on_rate * shocks

    def undiscounted(self) -> "RateLaw":
        return _PlainRateLaw(**vars(self))


class _PlainRateLaw(RateLaw):
    """A `RateLaw` under the pricing measure itself, where no mean is lowered by a covariance."""

    @property
    def discount(self) -> float:
        return 1.0

    @property
    def mean(self) -> float:
        return super().mean + self.shocks.ii + self.shocks.iz

    def given(self, state: float) -> RateLaw:
        return super().given(state).undiscounted()

    def outcomes(self, shocks: Floats) -> tuple[Floats, Floats]:
        returns, rates = super().outcomes(shocks)
        return returns, rates + self.shocks.ri


@dataclass(frozen=True, kw_only=True)
class Vasicek(Printable, WithCurves):
    """A lognormal fund, and a random short rate r that reverts to a fixed level.

    Under the pricing measure the fund drifts at r, and

        dr = mean_reversion (long_rate - r) dt + rate_volatility dB

    To fit today's yield curve, use `HullWhite` instead.

    Attributes:
        rate: The short rate at the valuation time, a decimal a year. It cannot be a curve.
        volatility: The fund's yearly volatility, as a decimal, or a curve as for `BlackScholes`.
        mean_reversion: The speed at which the short rate reverts, per year.
        long_rate: The level to which the short rate reverts, a decimal a year.
        rate_volatility: The yearly volatility of the short rate: 0.01 is one percentage point.
        correlation: The correlation of dB with the fund's shock, from -1 to 1.

    >>> import gmwb
    >>> market = gmwb.Vasicek(
    ...     rate=0.05,
    ...     volatility=0.20,
    ...     mean_reversion=0.1,
    ...     long_rate=0.05,
    ...     rate_volatility=0.01,
    ...     correlation=0.0,
    ... )
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> print(f"{gmwb.price(contract, market, fee=0.02, strategy='static').value:.2f}")
    0.96
    """

    rate: float
    volatility: curves.Stepwise
    mean_reversion: float
    long_rate: float
    rate_volatility: float
    correlation: float

    def __post_init__(self) -> None:
        if isinstance(self.rate, Mapping | YieldCurve):
            raise InputError(
                f"rate={self.rate!r} is a curve, and Vasicek takes today's short rate: give a "
                "number, or use HullWhite, which fits a curve."
            )
        for name, low, high in (
            ("rate", -HIGHEST_RATE, HIGHEST_RATE),
            ("long_rate", -HIGHEST_RATE, HIGHEST_RATE),
            ("rate_volatility", 0, 0.2),
            ("correlation", -1, 1),
        ):
            value = checks.number(name, getattr(self, name), low, high, units=[checks.PERCENT])
            checks.store(self, **{name: value})
        checks.store(
            self,
            volatility=curves.checked("volatility", self.volatility, 0, HIGHEST_VOLATILITY),
            mean_reversion=checks.number("mean_reversion", self.mean_reversion, 0, 10),
        )

    def law(self, start: float, length: float) -> RateLaw:
        return self.law_from(self.rate, curves.pieces(self.volatility, start, length))

    @property
    def second_factor(self) -> Factor:
        return ShortRate(self)

    def law_from(self, rate: float, pieces: Pieces, extra: float = 0.0) -> RateLaw:
        """The law of a period of these `pieces`, from any short `rate`, with `extra` interest."""
        shocks = _shocks(self, pieces)
        length = sum(length for length, _ in pieces)
        interest = float(self._mean_integral(rate, length)) - shocks.ii / 2
        variance = max(shocks.ii + 2 * shocks.iz + shocks.zz, 0.0)
        return RateLaw(interest + extra, variance, self, pieces, rate, shocks, extra)

    def mean_rate(self, rate: Floats | float, time: Floats | float) -> Floats:
        """The expected short rate, `time` years after it was `rate`."""
        decay = np.exp(-self.mean_reversion * time)
        return np.asarray(self.long_rate + (rate - self.long_rate) * decay)

    def convexity(self, time: Floats) -> Floats:
        """Half the variance of the rate's integral over `time` years. It raises a bond's price.

        The closed form loses its digits where mean_reversion × time is near 0, so a series is used
        there.
        """
        x = self.mean_reversion * time
        near_zero = 1 / 3 - x / 4 + 7 * x**2 / 60 - x**3 / 24 + 31 * x**4 / 2520
        y = np.maximum(x, 0.01)
        share = np.where(x < 0.01, near_zero, (y + 2 * np.expm1(-y) - np.expm1(-2 * y) / 2) / y**3)
        return np.asarray(self.rate_volatility**2 * time**3 * share / 2)

    def _mean_integral(self, rate: Floats | float, time: float) -> Floats:
        """E[I], the expected integral of the short rate over `time` years from `rate`."""
        gap = rate - self.long_rate
        return self.long_rate * time + gap * duration(self.mean_reversion, time)

    def move(
        self, law: Law, generator: np.random.Generator, pairs: int, state: Floats | None
    ) -> Move:
        assert isinstance(law, RateLaw)
        assert state is not None
        draws = antithetic_normals(generator, 0.0, 1.0, 3 * pairs).reshape(2, 3, pairs)
        shocks = np.einsum("ij,hjp->ihp", law.shocks.factor(), draws)
        to_rate, to_integral, to_fund = shocks.reshape(3, -1)
        integral = self._mean_integral(state, law.length) + to_integral + law.extra
        rate = self.mean_rate(state, law.length) + to_rate
        return Move(np.exp(integral + to_fund - law.shocks.zz / 2), np.exp(-integral), rate)


@dataclass(frozen=True)
class ShortRate(Factor):
    """The short rate as a second factor. Its nodes are evenly spaced, and include today's rate."""

    market: Vasicek

    argument: ClassVar[str] = "rate"

    @property
    def today(self) -> float:
        return self.market.rate

    def span(self, state: float, outlook: Outlook, deviations: float) -> tuple[float, float]:
        market = self.market
        times = np.linspace(0, outlook.years, 41)
        reversion = market.mean_reversion
        size = market.rate_volatility
        mean = market.mean_rate(state, times)
        margin = deviations * size * np.sqrt(duration(2 * reversion, times)) + 0.002
        # Discounting gives more weight to low rates. A payoff that grows with the fund gives more
        # to the rates that go with a rising fund. The range is widened for both.
        by_fund = market.correlation * size * outlook.volatility * duration(reversion, times)
        by_discount = size**2 * duration(reversion, times) ** 2 / 2
        low = mean - margin - np.maximum(by_discount, -by_fund)
        high = mean + margin + np.maximum(by_fund, 0)
        return float(low.min()), float(high.max())

    def axis(self, outlook: Outlook, steps: int) -> Axis:
        low, high = self.span(self.today, outlook, 4)
        spacing = (high - low) / steps
        below = min(max(round((self.today - low) / spacing), 1), steps - 1)
        return Axis(self.today + spacing * np.arange(-below, steps + 1 - below))

    def steps(self, outlook: Outlook) -> float:
        """Enough steps to follow the value's kinks, and the price of the longest bond.

        `swing` is how far that bond's log price moves from one end of the axis to the other.
        """
        low, high = self.span(self.today, outlook, 4)
        swing = (high - low) * float(duration(self.market.mean_reversion, outlook.years))
        return max(10 + 14 * math.sqrt(swing), 4 * swing)


@lru_cache(maxsize=256)
def _shocks(market: Vasicek, pieces: Pieces) -> Shocks:
    """The covariances of (R, I, Z) over a period, by Itô's isometry.

    The integrals are taken by Gauss-Legendre quadrature, because their closed forms lose their
    digits by cancellation as the mean reversion nears 0.
    """
    nodes, node_weights = np.polynomial.legendre.leggauss(12)
    lags = []
    weights = []
    volatilities = []
    left = 0.0  # years from the panel to the end of the period
    for length, volatility in reversed(pieces):
        panels = math.ceil(length * max(market.mean_reversion, 1e-9))
        width = length / panels
        for _ in range(panels):
            lags.append(left + width * (nodes + 1) / 2)
            weights.append(width * node_weights / 2)
            volatilities.append(np.full(len(nodes), volatility))
            left += width
    lag = np.concatenate(lags)
    weight = np.concatenate(weights)
    fund = np.concatenate(volatilities)
    rate = market.rate_volatility * np.exp(-market.mean_reversion * lag)
    integral = market.rate_volatility * duration(market.mean_reversion, lag)
    shared = market.correlation * fund
    return Shocks(
        rr=float(weight @ rate**2),
        ri=float(weight @ (rate * integral)),
        ii=float(weight @ integral**2),
        rz=float(weight @ (rate * shared)),
        iz=float(weight @ (integral * shared)),
        zz=float(weight @ fund**2),
    )
