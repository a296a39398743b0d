"""Merton's market, in which a lognormal fund also jumps.

Jumps arrive at the times of a Poisson process, λ a year on average. Each adds to ln S an
independent normal amount J, with the mean μ and the standard deviation δ. Take a period of length
t, with the interest R and the variance V of `black_scholes.py`. Under the pricing measure, the log
return over it is

    X = R - V / 2 - λ t k + √V Z + J_1 + ... + J_N

where Z is standard normal, and N is Poisson with the mean λ t. A jump raises the fund by the share
k = exp(μ + δ² / 2) - 1 on average, so the term λ t k keeps E[exp(X)] at exp(R).

Given N, the log return is normal. So its law is a mixture of normal laws.
"""

import math
from dataclasses import dataclass

import numpy as np

from gmwb import checks
from gmwb.markets.base import Law, standard_moments
from gmwb.markets.black_scholes import TAIL, Diffusion, Normal, normal_rule
from gmwb.markets.on_curves import OnCurve
from gmwb.numerics.compute import Floats
from gmwb.numerics.fourier import Complexes
from gmwb.numerics.sampling import antithetic_normals


@dataclass(frozen=True)
class JumpLaw(Law):
    """A normal log return, plus a Poisson number of normal jumps.

    Attributes:
        diffusion: The law that the period would have with no jumps.
        jumps: The expected number of jumps in the period, λ t.
        jump_mean: The mean of one jump in the fund's log, μ.
        jump_variance: The variance of one jump, δ².
    """

    diffusion: Normal
    jumps: float
    jump_mean: float
    jump_variance: float

    @property
    def discount(self) -> float:
        return self.diffusion.discount

    @property
    def mean(self) -> float:
        return self._drift + self.jumps * self.jump_mean

    @property
    def deviation(self) -> float:
        from_jumps = self.jumps * (self.jump_mean**2 + self.jump_variance)
        return math.sqrt(self.diffusion.variance + from_jumps)

    @property
    def width(self) -> float:
        return self.diffusion.deviation

    @property
    def _jump_growth(self) -> float:
        """The mean factor by which one jump multiplies the fund, 1 + k."""
        return math.exp(self.jump_mean + self.jump_variance / 2)

    @property
    def _drift(self) -> float:
        """The mean of the log return if no jump occurs."""
        return self.diffusion.mean - self.jumps * (self._jump_growth - 1)

    def mixture(self) -> list[tuple[float, float, float]]:
        """The normal laws that X mixes, one for each number of jumps that is likely enough.

        Each is given as (probability, mean, standard deviation).
        """
        most = self.jumps * max(self._jump_growth, 1)
        parts = []
        for n in range(math.ceil(most + 10 * math.sqrt(most) + 12)):
            log_chance = n * math.log(self.jumps) - self.jumps - math.lgamma(n + 1)
            mean = self._drift + n * self.jump_mean
            variance = self.diffusion.variance + n * self.jump_variance
            if log_chance + max(mean + variance / 2, 0) > math.log(1e-11):
                parts.append((math.exp(log_chance), mean, math.sqrt(variance)))
        return parts

    def density(self, x: Floats) -> Floats:
        return _mixed_density(self.mixture(), x)

    def characteristic(self, u: Floats | Complexes) -> Complexes:
        of_one_jump = np.exp(1j * self.jump_mean * u - self.jump_variance / 2 * np.square(u))
        between_jumps = 1j * self._drift * u - self.diffusion.variance / 2 * np.square(u)
        return np.asarray(np.exp(between_jumps + self.jumps * (of_one_jump - 1)))

    def quadrature(self, spacing: float) -> tuple[Floats, Floats]:
        # The mixture's wide normal laws share one lattice. A law that is too narrow for the
        # spacing, or has no variance at all, needs points of its own.
        wide = []
        rules = []
        for chance, mean, deviation in self.mixture():
            if 0.75 * deviation >= spacing:
                wide.append((chance, mean, deviation))
            else:
                points, weights = normal_rule(mean, deviation, spacing)
                rules.append((points, chance * weights))
        if wide:
            low = min(mean - TAIL * deviation for _, mean, deviation in wide)
            high = max(mean + (TAIL + deviation) * deviation for _, mean, deviation in wide)
            points = np.arange(low, high + spacing, spacing)
            weights = spacing * _mixed_density(wide, points)
            matter = weights * np.maximum(np.exp(points), 1) > 1e-10 * spacing
            rules.append((points[matter], weights[matter]))
        points, weights = (np.concatenate(arrays) for arrays in zip(*rules, strict=True))
        return self._made_exact(points, weights)

    def moments(self, count: int) -> Floats:
        size = self.jump_mean / self.deviation
        spread = self.jump_variance / self.deviation**2
        of_jump = [1.0, size]
        for k in range(2, count):
            of_jump.append(size * of_jump[k - 1] + (k - 1) * spread * of_jump[k - 2])
        return standard_moments([0, 0, 1, *(self.jumps * moment for moment in of_jump[3:])][:count])

    def sample(self, generator: np.random.Generator, pairs: int) -> Floats:
        count = generator.poisson(self.jumps, pairs)
        variance = self.diffusion.variance + count * self.jump_variance
        shocks = np.sqrt(variance) * antithetic_normals(generator, 0.0, 1.0, pairs)
        return np.asarray(self._drift + count * self.jump_mean + shocks)


def _mixed_density(parts: list[tuple[float, float, float]], x: Floats) -> Floats:
    """The density at `x` of a mixture of normal laws, each (probability, mean, deviation)."""
    total = np.zeros_like(x)
    for chance, mean, deviation in parts:
        total += chance / deviation * np.exp(-(((x - mean) / deviation) ** 2) / 2)
    return total / math.sqrt(2 * math.pi)


@dataclass(frozen=True, kw_only=True)
class WithJumps(OnCurve):
    """The base of markets whose fund has these jumps. `Merton` explains the three parameters."""

    jump_intensity: float
    jump_mean: float
    jump_volatility: float

    def __post_init__(self) -> None:
        super().__post_init__()
        units = [checks.PERCENT]
        checks.store(
            self,
            jump_intensity=checks.number("jump_intensity", self.jump_intensity, 0, 100),
            jump_mean=checks.number("jump_mean", self.jump_mean, -3, 1, units=units),
            jump_volatility=checks.number(
                "jump_volatility", self.jump_volatility, 0, 1.5, units=units
            ),
        )

    def _with_jumps(self, diffusion: Normal, length: float) -> Law:
        """Add `length` years of jumps to a normal law, unless they would change nothing."""
        if self.jump_intensity == 0 or self.jump_mean == self.jump_volatility == 0:
            return diffusion
        jumps = self.jump_intensity * length
        return JumpLaw(diffusion, jumps, self.jump_mean, self.jump_volatility**2)


@dataclass(frozen=True, kw_only=True)
class Merton(WithJumps, Diffusion):
    """A lognormal fund that also jumps, as in Merton's model.

    Each jump adds a normal amount to the log of the fund. The drift is compensated, so the fund
    earns `rate` on average. All parameters are under the pricing measure.

    Attributes:
        rate: The interest rate, a decimal a year, continuously compounded. It may also be a curve,
            as for `BlackScholes`, or a `YieldCurve`.
        volatility: The fund's yearly volatility between jumps, as a decimal, or a curve of it.
        jump_intensity: The mean number of jumps in a year.
        jump_mean: The mean of a jump in the log of the fund. Below 0, jumps tend to be falls.
        jump_volatility: The standard deviation of a jump in the log of the fund.

    >>> import gmwb
    >>> market = gmwb.Merton(
    ...     rate=0.05, volatility=0.15, jump_intensity=0.1, jump_mean=-0.3, jump_volatility=0.2
    ... )
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> print(f"{gmwb.price(contract, market, fee=0.01, strategy='static').value:.3f}")
    0.991
    """

    def law(self, start: float, length: float) -> Law:
        return self._with_jumps(self._diffusion(start, length), length)
