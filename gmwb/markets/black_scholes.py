"""The Black-Scholes market, in which the fund is lognormal.

Under the pricing measure, with the interest rate r, the volatility σ and a Brownian motion B,

    dS = r(t) S dt + σ(t) S dB

Both r and σ are known, and may step in time. A period has the *interest* R = ∫ r dt and the
*variance* V = ∫ σ² dt. Its discount factor is exp(-R), and the fund's log return over it is

    X = R - V / 2 + √V Z          where Z is standard normal

`Normal` is this law. Other markets build on it, and on `Diffusion`.
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from gmwb import checks
from gmwb.markets import curves
from gmwb.markets.base import HIGHEST_VOLATILITY, Law
from gmwb.markets.on_curves import OnCurve
from gmwb.numerics.compute import Floats, kernel
from gmwb.numerics.fourier import Complexes
from gmwb.numerics.sampling import antithetic_normals, fill_with_normals

TAIL = 6.0
"""A normal law is cut off this many standard deviations out. 1e-9 of it lies beyond each cut."""


def normal_rule(mean: float, deviation: float, spacing: float) -> tuple[Floats, Floats]:
    """The points, at most `spacing` apart, and the weights of the trapezoid rule for a normal law.

    For a smooth integrand, the rule's error falls exponentially as the spacing shrinks.
    """
    if deviation == 0:
        return np.array([mean]), np.ones(1)
    step = min(spacing / deviation, 0.75)
    # The value grows like exp(X), which moves the integrand's peak up by one variance.
    z = np.arange(-math.ceil(TAIL / step), math.ceil((TAIL + deviation) / step) + 1.0)
    weights = np.exp(-step * step / 2 * (z * z))
    return mean + deviation * step * z, weights / weights.sum()


_TAYLOR = np.array([1 / math.factorial(n) for n in range(16)])


@kernel
def _exponentiate(factor: float, deviation: float, up: Floats, down: Floats) -> None:
    """Turn the normal draws z in `up` into antithetic pairs of growth factors, in place.

    `up` becomes factor × exp(deviation × z), and `down` factor × exp(-deviation × z). Each is the
    16th power of a Taylor series, which is right to 1e-14 for an exponent below 8. Unlike a call of
    `math.exp`, the series compiles to vector instructions.
    """
    for p in range(len(up)):
        x = up[p] * deviation / 16
        square = x * x
        cosh = 0.0
        sinh = 0.0
        for n in range(14, -1, -2):
            cosh = cosh * square + _TAYLOR[n]
            sinh = sinh * square + _TAYLOR[n + 1]
        up[p] = factor * (cosh + x * sinh) ** 16
        down[p] = factor * (cosh - x * sinh) ** 16


@dataclass(frozen=True)
class Normal(Law):
    """A normal log return. `interest` and `variance` are totals over the period, not yearly."""

    interest: float
    variance: float

    @property
    def discount(self) -> float:
        return math.exp(-self.interest)

    @property
    def mean(self) -> float:
        return self.interest - self.variance / 2

    @property
    def deviation(self) -> float:
        return math.sqrt(self.variance)

    def density(self, x: Floats) -> Floats:
        exponent = -((x - self.mean) ** 2) / (2 * self.variance)
        return np.asarray(np.exp(exponent) / math.sqrt(2 * math.pi * self.variance))

    def characteristic(self, u: Floats) -> Complexes:
        return np.asarray(np.exp(1j * self.mean * u - self.variance / 2 * np.square(u)))

    def moments(self, count: int) -> Floats:
        return np.array([0 if k % 2 else math.prod(range(1, k, 2)) for k in range(count)], float)

    def sample(self, generator: np.random.Generator, pairs: int) -> Floats:
        return antithetic_normals(generator, self.mean, self.deviation, pairs)

    def growths(self, generator: np.random.Generator, pairs: int) -> Floats:
        if self.deviation > 1:
            return super().growths(generator, pairs)
        draws = np.empty((2, pairs))
        fill_with_normals(generator, draws[0])
        _exponentiate(math.exp(self.mean), self.deviation, draws[0], draws[1])
        return draws

    def quadrature(self, spacing: float) -> tuple[Floats, Floats]:
        return self._made_exact(*normal_rule(self.mean, self.deviation, spacing))


@dataclass(frozen=True, kw_only=True)
class Diffusion(OnCurve):
    """The base of markets whose fund has a known volatility: a number, or a curve in time."""

    volatility: curves.Stepwise

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self, volatility=curves.checked("volatility", self.volatility, 0, HIGHEST_VOLATILITY)
        )

    def _shapes(self, starts: Floats, lengths: Floats) -> Iterable[Hashable]:
        return list(curves.integrals(self.volatility, starts, lengths, power=2).tolist())

    def _diffusion(self, start: float, length: float) -> Normal:
        """The law of a period's log return, before a subclass adds anything such as jumps."""
        return Normal(
            interest=self._interest(start, length),
            variance=curves.integral(self.volatility, start, length, power=2),
        )


@dataclass(frozen=True, kw_only=True)
class BlackScholes(Diffusion):
    """A lognormal fund: dS = rate S dt + volatility S dB, under the pricing measure.

    Each argument is a number, or a mapping from start year to value: {0: 0.02, 5: 0.04} is 2% on
    (0, 5] and 4% after. A mapping holds forward rates or volatilities, and its years count from the
    policy's issue. For years that count from today, give a `Piecewise`.

    Attributes:
        rate: The interest rate, a decimal a year, continuously compounded. For zero rates, give a
            `YieldCurve`.
        volatility: The fund's yearly volatility, as a decimal.

    >>> import gmwb
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> print(f"{gmwb.price(contract, market, fee=0.01, strategy='static').value:.3f}")
    0.998
    """

    def law(self, start: float, length: float) -> Law:
        return self._diffusion(start, length)

    def normal_periods(self, times: Floats, lengths: Floats) -> tuple[Floats, Floats] | None:
        if type(self).law is not BlackScholes.law:
            return None
        interests = self._interests(self._on_clock_of("rate", times), lengths)
        starts = self._on_clock_of("volatility", times)
        return interests, curves.integrals(self.volatility, starts, lengths, power=2)
