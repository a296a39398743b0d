"""The paper's contract, and the backward induction that its three grid methods share.

A premium of 1 opens two balances: the wealth W, which follows the fund less a fee α, and the
guarantee A. On each date t_n before the maturity T = 1/g the holder withdraws an amount γ from
both, and receives C(γ). The policy is worth Q(W, A). From just after one date to just before the
next, only W moves, so Q is a discounted expectation:

    Q(t⁺_{n-1}, W, A) = E[exp(-r dt_n) Q(t⁻_n, W(t⁻_n), A)]                            (9)

Across a date the holder takes the amount that is worth most to her:

    Q(t⁻_n, W, A) = max over γ in [0, A] of  Q(t⁺_n, max(W - γ, 0), A - γ) + C(γ)       (11)

The three methods differ only in how they compute (9). In the code Q is an array [m, j], for the
wealth W[m] and the guarantee A[j].
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

Array = NDArray[np.float64]

Expectation = Callable[[Array, Array, float], Array]
"""Equation (9): from the nodes W, the values Q on a date and a period dt, to Q a period earlier."""


@dataclass(frozen=True)
class Model:
    """The contract and the market, by the paper's symbols. Rates are decimals a year."""

    alpha: float
    """The fee, which is charged continuously on the wealth."""
    g: float
    """The contractual rate: the share of the premium that may be taken each year for free."""
    N_w: float
    """The number of withdrawals in a year."""
    beta: float
    """The penalty on whatever is taken above the contractual amount."""
    r: float
    """The interest rate."""
    sigma: float
    """The fund's volatility."""

    def __post_init__(self) -> None:
        require("fee", self.alpha, 0, 1)
        require("withdrawal_rate", self.g, 0.001, 1)
        require("withdrawals_per_year", self.N_w, 0.001, 366)
        require("penalty", self.beta, 0, 1)
        require("rate", self.r, -0.5, 0.5)
        require("volatility", self.sigma, 0, 2)

    @property
    def periods(self) -> Array:
        """dt_n for n = 1, ..., N. If T is no whole number of periods, the last one is short."""
        T = 1 / self.g
        N = math.ceil(self.N_w * T - 1e-9)
        return np.diff(np.minimum(np.arange(N + 1) / self.N_w, T))

    def cash(self, gamma: Any, dt: float) -> Any:
        """C(γ), equation (5), on a date whose contractual amount is G = g dt."""
        return gamma - self.beta * np.maximum(gamma - self.g * dt, 0)

    def log_return(self, dt: float) -> tuple[float, float]:
        """ν and τ of equation (13): the mean and deviation of the change in ln W over a period."""
        return (self.r - self.alpha - self.sigma**2 / 2) * dt, self.sigma * math.sqrt(dt)


def backward_induction(
    model: Model, expectation: Expectation, M: int, refinement: int, optimal: bool
) -> float:
    """The price Q(0, 1, 1), by the seven steps of section 3.1, on M steps in the wealth."""
    require("volatility", model.sigma, 0.01, 2)  # the grid's top is in proportion to it
    require("wealth_steps", M, 10, 100_000, whole=True)
    require("guarantee_refinement", refinement, 1, 256, whole=True)
    if optimal not in (True, False):
        raise ValueError(f"optimal={optimal!r} is not allowed: give True or False.")
    dt = model.periods

    # Step 1. A static holder always takes G, so she needs one level: what is left at maturity.
    A = guarantee_levels(model, refinement) if optimal else model.g * dt[-1:]
    # Step 2. The nodes are evenly spaced in X = ln W, and the lowest stands for an empty account.
    W = np.exp(np.linspace(math.log(1e-10), 5 * model.sigma * math.sqrt(dt.sum()), M + 1))
    # Step 3: the final condition (12).
    Q = np.maximum(W[:, None], model.cash(A, dt[-1]))
    # Steps 4 to 6. dt[n] is the period after the date t_n, and dt[n - 1] the one before it.
    for n in range(len(dt) - 1, 0, -1):
        Q = expectation(W, Q, dt[n])
        if optimal:
            Q = jump(model, W, A, Q, dt[n - 1])
        else:
            G = model.g * dt[n - 1]
            Q = spline(W, Q)(W - G) + G
    # Step 7: the first period, in which the guarantee is still whole.
    Q = expectation(W, Q[:, -1:], dt[0])
    return float(spline(W, Q)(np.ones(1))[0, 0])


def jump(model: Model, W: Array, A: Array, Q: Array, dt: float) -> Array:
    """The jump condition (18): from Q just after a date to Q just before it.

    A withdrawal must land on a level, so γ = A[j] - A[k] for some k ≤ j. The wealth W - γ that it
    leaves lies between the nodes, and is read from the spline of the level k.
    """
    before = np.full_like(Q, -np.inf)
    for k in range(len(A)):
        gamma = A[k:] - A[k]
        worth = spline(W, Q[:, k])(W[:, None] - gamma) + model.cash(gamma, dt)
        before[:, k:] = np.maximum(before[:, k:], worth)
    return before


def spline(W: Array, Q: Array) -> Callable[[Array], Array]:
    """Q as a function of any wealth: a natural cubic spline in X = ln W, as in section 3.2.

    A wealth below the first node, even a negative one, is an empty account. Above the last node,
    of which the paper says nothing, Q goes on as a straight line in W.
    """
    inside = CubicSpline(np.log(W), Q, bc_type="natural")
    slope = (Q[-1] - Q[-2]) / (W[-1] - W[-2])

    def value(wealth: Array) -> Array:
        beyond = np.multiply.outer(np.maximum(wealth - W[-1], 0), slope)
        return np.asarray(inside(np.log(wealth.clip(W[0], W[-1]))) + beyond)

    return value


def guarantee_levels(model: Model, refinement: int) -> Array:
    """The levels A_j, from 0 to 1, in steps of G / refinement from either end.

    The paper takes 100 equal steps. But the holder mostly wants exactly G, and on steps that do not
    divide G she cannot have it: the fee then comes out up to 9 bp too low.
    """
    steps = np.arange(0, 1, model.g / model.N_w / refinement)
    return np.unique(np.round([*steps, *(1 - steps)], 12))


def require(name: str, value: Any, low: float, high: float, whole: bool = False) -> None:
    """Raise `ValueError` unless an argument is a number within a range."""
    if not (isinstance(value, Integral if whole else Real) and low <= float(value) <= high):
        kind = "an int" if whole else "a number"
        hint = "" if whole or high > 2 else " It is a decimal, such as 0.05 for 5%."
        raise ValueError(
            f"{name}={value!r} is not allowed: give {kind} from {low} to {high}.{hint}"
        )
