"""Antithetic Monte Carlo, with which the paper checks its static prices.

A static holder takes G_n on every date, so her wealth can be followed forwards in time:

    W(t_n) = max(W(t_{n-1}) exp(ν + τ z_n) - G_n, 0),   with z_n standard normal         (3)

The price is the mean over many paths of all that she receives, discounted (7). Each path has a twin
with every z_n negated. The two are not independent, so the standard error counts a pair as one.

An optimal holder cannot be simulated like this. Her choice on a date depends on what the policy is
worth afterwards, which only a backward method knows.
"""

import math

import numpy as np

from gmwb.textbook.model import Array, Model, require

PAIRS_AT_ONCE = 20_000
"""Paths are drawn in batches of so many pairs, to keep the arrays small."""


def present_values(model: Model, generator: np.random.Generator, pairs: int) -> Array:
    """P_0 of equation (7) on some new pairs of paths, averaged over each pair."""
    dt = model.periods
    G, discount = model.g * dt, np.exp(-model.r * dt.cumsum())
    W = np.ones((2, pairs))
    for n in range(len(dt)):
        nu, tau = model.log_return(dt[n])
        z = generator.standard_normal(pairs)
        W = np.maximum(W * np.exp(nu + tau * np.array([z, -z])) - G[n], 0)
    # At maturity she gets max(W, G), which is G and then whatever it has left in the account.
    return np.asarray(discount @ G + discount[-1] * W.mean(axis=0))


def monte_carlo(
    *,
    fee: float,
    withdrawal_rate: float,
    withdrawals_per_year: float = 4,
    penalty: float = 0.10,
    rate: float,
    volatility: float,
    paths: int = 20_000_000,
    seed: int = 0,
) -> tuple[float, float]:
    """A static holder's price by simulation, and its standard error.

    The first six arguments are those of `ghqc`. The penalty changes nothing, as a static holder
    never pays it.

    Args:
        paths: Counts both halves of each antithetic pair.
        seed: One seed gives the same paths at every fee, so that the price is smooth in the fee.

    Returns:
        What the policy is worth for a premium of 1, and the standard error of that.

    >>> terms = dict(withdrawal_rate=0.10, rate=0.05, volatility=0.20)
    >>> price, error = monte_carlo(fee=0.01, paths=100_000, **terms)
    >>> print(f"{price:.2f} ± {error:.3f}")
    1.00 ± 0.001
    """
    model = Model(fee, withdrawal_rate, withdrawals_per_year, penalty, rate, volatility)
    require("paths", paths, 100, 10**9, whole=True)
    require("seed", seed, 0, 2**64, whole=True)
    generator, pairs = np.random.default_rng(seed), paths // 2
    sizes = np.diff([*range(0, pairs, PAIRS_AT_ONCE), pairs])
    values = np.concatenate([present_values(model, generator, size) for size in sizes])
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(pairs))
