"""GHQC and GHQC-M: the expectation as a weighted sum of a cubic spline at a few points.

Over a period, ln W moves by ν + τY, where Y is a standard normal variable (13). A quadrature rule
replaces Y by q points y_i with weights w_i that add up to 1. At each node X_m = ln W_m,

    Q(t⁺_{n-1}, X_m, A) ≈ exp(-r dt) Σ_i w_i Q(t⁻_n, X_m + ν + τ y_i, A)          (17) and (26)

The points fall between the nodes, where the spline gives Q. The two methods differ only in their
rule. To try a rule of your own, change what `gauss_hermite` returns.
"""

import math
from functools import partial

import numpy as np
from numpy.polynomial.hermite import hermgauss

from gmwb.textbook.model import Array, Model, backward_induction, require, spline


def gauss_hermite(q: int) -> tuple[Array, Array]:
    """The points y_i and the weights w_i of GHQC, from equations (15) and (16).

    The Hermite roots ξ_i and their weights λ_i integrate against exp(-x²). The normal density has
    exp(-y² / 2) instead, which gives the factors √2 and √π.
    """
    xi, lambda_ = hermgauss(q)
    return math.sqrt(2) * xi, lambda_ / math.sqrt(math.pi)


def matched_moments(q: int) -> tuple[Array, Array]:
    """The points and the weights of GHQC-M, which need no density: equation (24).

    The points are the roots ξ_i themselves, with no factor √2. The weights ω_i solve
    Σ_i ω_i ξ_i^K = E[Y^K] for K = 0, ..., q - 1. For another law of Y, change only the moments.
    """
    xi, _ = hermgauss(q)
    moments = [0 if K % 2 else math.prod(range(K - 1, 0, -2)) for K in range(q)]  # (K - 1)!!
    powers = np.vander(xi, increasing=True).T  # [K, i]
    return xi, np.linalg.solve(powers, np.array(moments, float))


def expectation(model: Model, rule: tuple[Array, Array], W: Array, Q: Array, dt: float) -> Array:
    """The sum above, for every node and every level of the guarantee at once."""
    nu, tau = model.log_return(dt)
    Q_later = spline(W, Q)
    total = sum(w * Q_later(W * math.exp(nu + tau * y)) for y, w in zip(*rule, strict=True))
    return np.asarray(math.exp(-model.r * dt) * total)


def ghqc(
    *,
    fee: float,
    withdrawal_rate: float,
    withdrawals_per_year: float = 4,
    penalty: float = 0.10,
    rate: float,
    volatility: float,
    optimal: bool = True,
    wealth_steps: int = 400,
    quadrature_points: int = 9,
    guarantee_refinement: int = 1,
) -> float:
    """The price by Gauss-Hermite quadrature on a cubic spline.

    Args:
        fee: α, a decimal a year: 0.0136 for 136 bp.
        withdrawal_rate: g, the share of the premium that may be taken each year with no penalty.
        withdrawals_per_year: N_w.
        penalty: β, the share that is lost of whatever is taken above the contractual amount.
        rate: r, the interest rate, continuously compounded.
        volatility: σ, of the fund.
        optimal: If False, the holder is static, and always takes the contractual amount.
        wealth_steps: M, the number of steps in ln W.
        quadrature_points: q.
        guarantee_refinement: The levels of the guarantee to each contractual amount.

    Returns:
        What the policy is worth, for a premium of 1.

    >>> round(ghqc(fee=0.01, withdrawal_rate=0.10, rate=0.05, volatility=0.20), 4)
    1.0148
    """
    model = Model(fee, withdrawal_rate, withdrawals_per_year, penalty, rate, volatility)
    require("quadrature_points", quadrature_points, 2, 300, whole=True)
    by_rule = partial(expectation, model, gauss_hermite(quadrature_points))
    return backward_induction(model, by_rule, wealth_steps, guarantee_refinement, optimal)


def ghqc_m(
    *,
    fee: float,
    withdrawal_rate: float,
    withdrawals_per_year: float = 4,
    penalty: float = 0.10,
    rate: float,
    volatility: float,
    optimal: bool = True,
    wealth_steps: int = 400,
    quadrature_points: int = 9,
    guarantee_refinement: int = 1,
) -> float:
    """The price by GHQC with weights that match the moments of the log return.

    The arguments and the result are those of `ghqc`. There can be at most 20 quadrature points,
    as the equations for their weights grow ill-conditioned.

    >>> round(ghqc_m(fee=0.01, withdrawal_rate=0.10, rate=0.05, volatility=0.20, optimal=False), 4)
    0.9982
    """
    model = Model(fee, withdrawal_rate, withdrawals_per_year, penalty, rate, volatility)
    require("quadrature_points", quadrature_points, 3, 20, whole=True)
    by_rule = partial(expectation, model, matched_moments(quadrature_points))
    return backward_induction(model, by_rule, wealth_steps, guarantee_refinement, optimal)
