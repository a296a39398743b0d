"""The variance gamma market, in which the fund moves only by jumps.

The log of the fund is a Brownian motion B, with the drift θ and the volatility σ, that runs on a
random clock. Over a period of length t, the clock advances by a gamma variable T with the mean t
and the variance ν t. With R for the integral of the interest rate over the period, the log return
under the pricing measure is

    X = R + ω t + θ T + σ B(T)
    ω = ln(1 - ν (θ + σ² / 2)) / ν

The term ω t keeps E[exp(X)] at exp(R). It exists only if ν (θ + σ² / 2) < 1. The law is given to
the methods by its moments, its draws and its characteristic function:

    E[exp(iuX)] = exp(iu (R + ω t)) (1 - iuθν + σ² ν u² / 2) ** (-t / ν)
"""

import math
from dataclasses import dataclass

import numpy as np

from gmwb import checks
from gmwb.errors import InputError
from gmwb.markets.base import HIGHEST_VOLATILITY, Law, standard_moments
from gmwb.markets.black_scholes import Normal
from gmwb.markets.on_curves import OnCurve
from gmwb.numerics.compute import Floats
from gmwb.numerics.fourier import Complexes
from gmwb.numerics.sampling import antithetic_normals


@dataclass(frozen=True)
class GammaClockLaw(Law):
    """The law of X = R + ω t + θ T + σ B(T), where R is `interest` and t is `length`."""

    interest: float
    length: float
    sigma: float
    nu: float
    theta: float

    @property
    def discount(self) -> float:
        return math.exp(-self.interest)

    @property
    def mean(self) -> float:
        return self._drift + self.theta * self.length

    @property
    def deviation(self) -> float:
        return math.sqrt((self.sigma**2 + self.theta**2 * self.nu) * self.length)

    @property
    def width(self) -> float:
        """The width of the density's peak, which is narrower than the deviation.

        Over a period shorter than ν the clock mostly stands still, and the peak is a spike.
        """
        return self.deviation * math.sqrt(max(self.length / (self.length + self.nu), 0.1))

    @property
    def _drift(self) -> float:
        """The part of the log return that is not random, R + ω t."""
        growth = self.nu * (self.theta + self.sigma**2 / 2)
        return self.interest + self.length / self.nu * math.log1p(-growth)

    def characteristic(self, u: Floats) -> Complexes:
        from scipy.special import log1p  # numpy's loses digits on small complex numbers

        clock = log1p(self.nu * (self.sigma**2 * u**2 / 2 - 1j * u * self.theta))
        return np.asarray(np.exp(1j * u * self._drift - self.length / self.nu * clock))

    def moments(self, count: int) -> Floats:
        """The standardised moments, from the cumulants.

        Apart from its drift, X is the difference of two gamma variables. In standard deviations,
        their scales are `up` and `-down`.
        """
        half = self.theta * self.nu / 2
        root = math.sqrt(half**2 + self.sigma**2 * self.nu / 2)
        up = (half + root) / self.deviation
        down = (half - root) / self.deviation
        shape = self.length / self.nu
        higher = (shape * math.factorial(k - 1) * (up**k + down**k) for k in range(2, count))
        return standard_moments([0.0, 0.0, *higher][:count])

    def sample(self, generator: np.random.Generator, pairs: int) -> Floats:
        clock = generator.gamma(self.length / self.nu, self.nu, pairs)
        shocks = np.sqrt(clock) * antithetic_normals(generator, 0.0, self.sigma, pairs)
        return np.asarray(self._drift + self.theta * clock + shocks)


@dataclass(frozen=True, kw_only=True)
class VarianceGamma(OnCurve):
    """A fund that moves only by jumps, as in Madan, Carr and Chang's variance gamma model.

    The log of the fund is a Brownian motion that runs on a random, gamma-distributed clock. The
    drift is compensated, so the fund earns `rate` on average. That needs ν (θ + σ² / 2) < 1.

    Attributes:
        rate: The interest rate, a decimal a year, continuously compounded. It may also be a curve,
            as for `BlackScholes`, or a `YieldCurve`.
        volatility: σ, the Brownian motion's volatility, as a decimal. It cannot be a curve. The log
            return's variance is σ² + θ² ν a year.
        variance_rate: ν, the variance of the clock over a year. It fattens the tails, and with 0
            the fund is lognormal.
        skew: θ, the Brownian motion's yearly drift. Below 0, falls are larger than rises.

    >>> import gmwb
    >>> market = gmwb.VarianceGamma(rate=0.05, volatility=0.18, variance_rate=0.2, skew=-0.15)
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> print(f"{gmwb.price(contract, market, fee=0.01, strategy='static').value:.3f}")
    0.994
    """

    volatility: float
    variance_rate: float
    skew: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self,
            volatility=checks.number(
                "volatility",
                self.volatility,
                0,
                HIGHEST_VOLATILITY,
                above=True,
                units=[checks.PERCENT],
            ),
            variance_rate=checks.number("variance_rate", self.variance_rate, 0, 10),
            skew=checks.number("skew", self.skew, -2, 2, units=[checks.PERCENT]),
        )
        if (growth := self.variance_rate * (self.skew + self.volatility**2 / 2)) >= 1:
            raise InputError(
                f"variance_rate={self.variance_rate:g} with skew={self.skew:g} leaves the fund no "
                f"mean: bring variance_rate × (skew + volatility² / 2) below 1, from {growth:.3g}."
            )

    def law(self, start: float, length: float) -> Law:
        interest = self._interest(start, length)
        if self.variance_rate < 1e-12:
            return Normal(interest, self.volatility**2 * length)
        return GammaClockLaw(interest, length, self.volatility, self.variance_rate, self.skew)
