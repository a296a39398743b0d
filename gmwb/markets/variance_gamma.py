"""A fund that moves only by jumps: a Brownian motion, run on a random clock."""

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
    """X = drift + θ T + σ B(T), where the clock T is gamma with mean `length` and variance ν ×
    that."""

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
        """Over periods shorter than ν the clock mostly stands still, and the peak is a spike."""
        return self.deviation * math.sqrt(max(self.length / (self.length + self.nu), 0.1))

    @property
    def _drift(self) -> float:
        growth = self.nu * (self.theta + self.sigma**2 / 2)
        return self.interest + self.length / self.nu * math.log1p(-growth)

    def characteristic(self, u: Floats) -> Complexes:
        from scipy.special import log1p  # numpy's loses digits on small complex numbers

        clock = log1p(self.nu * (self.sigma**2 * u**2 / 2 - 1j * u * self.theta))
        return np.asarray(np.exp(1j * u * self._drift - self.length / self.nu * clock))

    def moments(self, count: int) -> Floats:
        """It is the difference of two gamma variables, whose scales are `up` and `down`."""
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
    """Madan, Carr and Chang's model. The drift is compensated, so the fund earns `rate` on average.

    Attributes:
        volatility: σ, of the Brownian motion. The variance a year is σ² + θ² ν.
        variance_rate: ν, the variance of the clock over a year. It fattens the tails.
        skew: θ, the Brownian motion's drift. Below 0, falls are larger than rises.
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
