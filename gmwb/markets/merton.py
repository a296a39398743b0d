"""A fund that jumps."""

import math
from dataclasses import dataclass

import numpy as np

from gmwb import checks
from gmwb.markets.base import Law, standard_moments
from gmwb.markets.black_scholes import TAIL, Diffusion, Normal, normal_rule
from gmwb.numerics.compute import Floats
from gmwb.numerics.fourier import Complexes
from gmwb.numerics.sampling import antithetic_normals


@dataclass(frozen=True)
class JumpLaw(Law):
    """A normal log return, plus a Poisson number (`jumps` on average) of normal jumps."""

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
        return math.exp(self.jump_mean + self.jump_variance / 2)

    @property
    def _drift(self) -> float:
        return self.diffusion.mean - self.jumps * (self._jump_growth - 1)

    def mixture(self) -> list[tuple[float, float, float]]:
        """Probability, mean and deviation for each number of jumps that matters."""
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

    def characteristic(self, u: Floats) -> Complexes:
        of_one_jump = np.exp(1j * self.jump_mean * u - self.jump_variance / 2 * np.square(u))
        between_jumps = 1j * self._drift * u - self.diffusion.variance / 2 * np.square(u)
        return np.asarray(np.exp(between_jumps + self.jumps * (of_one_jump - 1)))

    def quadrature(self, spacing: float) -> tuple[Floats, Floats]:
        # Wide parts share one lattice. A narrow one, or an atom, needs points of its own.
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
    total = np.zeros_like(x)
    for chance, mean, deviation in parts:
        total += chance / deviation * np.exp(-(((x - mean) / deviation) ** 2) / 2)
    return total / math.sqrt(2 * math.pi)


@dataclass(frozen=True, kw_only=True)
class Merton(Diffusion):
    """Black-Scholes, plus `jump_intensity` jumps a year on average.

    A jump adds to the log of the fund a normal amount with mean `jump_mean` and standard
    deviation `jump_volatility`. The drift is compensated, so the fund earns `rate` on average.
    """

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

    def law(self, start: float, length: float) -> Law:
        diffusion = self._diffusion(start, length)
        if self.jump_intensity == 0 or self.jump_mean == self.jump_volatility == 0:
            return diffusion
        jumps = self.jump_intensity * length
        return JumpLaw(diffusion, jumps, self.jump_mean, self.jump_volatility**2)
