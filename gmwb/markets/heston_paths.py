"""Andersen's quadratic-exponential scheme for Heston's model, with his martingale correction.

The next variance matches the true one's mean m and variance ψ m². Where ψ is small it is
a (b + Z)²; elsewhere it is 0 with the chance p, and otherwise exponential with the rate β.
"""

import math

import numpy as np

from gmwb.numerics.compute import Floats, kernel


@kernel
def advance(
    generator: np.random.Generator,
    kappa: float,
    theta: float,
    eta: float,
    rho: float,
    dt: float,
    lag: float,
    steps: int,
    variance: Floats,
    returns: Floats,
) -> None:
    """Take arrays [half, pair] through some steps of `dt`.

    `lag` is (1 - exp(-kappa dt)) / kappa.
    """
    rho = rho if eta > 1e-7 else 0.0
    decay = 1 - kappa * lag
    own = dt * (1 - rho * rho) / 2
    on_next = (1 + dt * kappa / 2) * rho / max(eta, 1e-7) - dt / 4
    tilt = on_next + own / 2
    for _ in range(steps):
        for pair in range(variance.shape[1]):
            to_variance = generator.standard_normal()
            to_fund = generator.standard_normal()
            for half in range(2):
                v = variance[half, pair]
                sign = 1 - 2 * half
                m = theta + (v - theta) * decay
                psi = eta * eta * lag * (v * decay + theta * kappa * lag / 2) / (m * m + 1e-300)
                if psi < 1e-14:
                    following = m
                    drift = tilt * m
                elif psi < 1.5:
                    square = 2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1))
                    a = m / (1 + square)
                    following = a * (math.sqrt(square) + sign * to_variance) ** 2
                    drift = tilt * square * a / (1 - 2 * tilt * a) - math.log(1 - 2 * tilt * a) / 2
                else:
                    p = (psi - 1) / (psi + 1)
                    above = math.erfc(sign * to_variance / math.sqrt(2)) / 2  # a uniform draw
                    beta = (1 - p) / m
                    following = math.log((1 - p) / above) / beta if above < 1 - p else 0.0
                    drift = math.log(p + beta * (1 - p) / (beta - tilt))
                shock = sign * to_fund * math.sqrt(own * (v + following))
                returns[half, pair] += on_next * following - drift - own * v / 2 + shock
                variance[half, pair] = following
