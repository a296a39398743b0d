"""Crank-Nicolson finite differences, the method with which the paper compares GHQC.

Between two dates the expectation (9) solves the Black-Scholes equation. In X = ln W it is

    ∂Q/∂t + L Q = 0,   where   L Q = (r - α - σ²/2) ∂Q/∂X + (σ²/2) ∂²Q/∂X² - r Q

The paper takes GHQC's own grid and jump condition, and central differences for L. A time step of
length k then solves a tridiagonal system, whose matrix is factorised once:

    (I - k L / 2) Q(t - k) = (I + k L / 2) Q(t)

GHQC crosses a period in one step, where this takes 25 for a quarter.
"""

import math
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gmwb.textbook.model import Array, Model, backward_induction, require


def expectation(model: Model, steps_per_year: int, W: Array, Q: Array, dt: float) -> Array:
    """Take Q back over one period, for every level of the guarantee at once."""
    h = math.log(W[1] / W[0])
    drift = (model.r - model.alpha - model.sigma**2 / 2) / (2 * h)
    diffusion = model.sigma**2 / (2 * h**2)
    below, above = np.full(len(W), diffusion - drift), np.full(len(W), diffusion + drift)
    # The paper gives no boundary conditions. An empty account stays empty, so there Q is only
    # discounted. At the top Q is a straight line in W, so there it only drifts.
    below[0] = above[0] = above[-1] = 0.0
    below[-1] = -(model.r - model.alpha) * W[-1] / (W[-1] - W[-2])
    L = sparse.diags([below[1:], -below - above - model.r, above[:-1]], [-1, 0, 1], format="csc")

    steps = max(math.ceil(dt * steps_per_year - 1e-9), 1)
    half_step, identity = dt / steps / 2 * L, sparse.identity(len(W), format="csc")
    implicit, explicit = splu(identity - half_step), identity + half_step
    for _ in range(steps):
        Q = implicit.solve(explicit @ Q)
    return Q


def crank_nicolson(
    *,
    fee: float,
    withdrawal_rate: float,
    withdrawals_per_year: float = 4,
    penalty: float = 0.10,
    rate: float,
    volatility: float,
    optimal: bool = True,
    wealth_steps: int = 400,
    time_steps_per_year: int = 100,
    guarantee_refinement: int = 1,
) -> float:
    """The price by finite differences.

    The arguments and the result are those of `ghqc`, with `time_steps_per_year` in place of the
    quadrature's points.

    >>> terms = dict(withdrawal_rate=0.10, rate=0.05, volatility=0.20)
    >>> round(crank_nicolson(fee=0.01, optimal=False, **terms), 3)
    0.998
    """
    model = Model(fee, withdrawal_rate, withdrawals_per_year, penalty, rate, volatility)
    require("time_steps_per_year", time_steps_per_year, 1, 100_000, whole=True)
    by_steps = partial(expectation, model, time_steps_per_year)
    return backward_induction(model, by_steps, wealth_steps, guarantee_refinement, optimal)
