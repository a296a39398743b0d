"""The default method: a high-order interpolant, integrated against the period's whole law.

With X the fund's log return over a period, equation (1) of `induction.backward` is

    P(W) = discount × ∫ V(W exp(x - fee × length)) density(x) dx

which is a convolution in log wealth. V is read from piecewise quintics in the wealth, on a
stretched grid that has W = 0 as a node. The integral is a sum over points that lie closer together
than the nodes, so that no kink can fall between them unseen. `quadrature` turns the sum into a
sparse matrix. With a second factor the sum runs over that factor too, by `quadrature` if it is
normal and by `spectral` if it is not.

The method picks its own grid for each problem. The functions at the end of this file each give the
widest spacing that one source of error allows.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gmwb import checks
from gmwb.induction.accelerators import scales_of
from gmwb.induction.grid import Grid, Scales, Stretch
from gmwb.induction.method import GridMethod, Operator
from gmwb.induction.problem import CALM, Period, Problem
from gmwb.induction.step import ValueFunction
from gmwb.markets.base import FactorLaw, GaussianFactorLaw, Law
from gmwb.markets.black_scholes import TAIL
from gmwb.methods import quadrature, spectral
from gmwb.methods.quadrature import (
    NEGLIGIBLE,
    Interpolant,
    QuadratureRule,
    over_both,
    over_rates,
    over_returns,
)
from gmwb.numerics.compute import Floats
from gmwb.numerics.polynomials import quintics
from gmwb.numerics.sparse import SparseOperator

RATCHET_ERROR = 6e-5
"""The value of  spacing³ / (volatility × years between ratchets)  at which a ratchet's error is
about 5e-6 of the premium."""

BLUR = 1e-5
"""The error, as a share of the premium, that the blur of many short periods may cause."""


@dataclass(frozen=True, kw_only=True)
class Convolution(GridMethod):
    """The fastest and most accurate method, and what `method=None` means.

    It interpolates the value by piecewise quintics in the wealth, and integrates them against the
    whole law of each period's return. It serves every built-in market and every strategy, and picks
    its own grid, which aims at an error of 1e-5 of the premium.

    Attributes:
        resolution: Multiplies the number of nodes that the method picks, in the wealth and in any
            second factor. It may be from 0.01 to 64.
        guarantee_refinement: Multiplies the number of guarantee levels.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> finer = gmwb.Convolution(resolution=2)
    >>> print(f"{gmwb.price(contract, market, fee=0.01, method=finer).value:.3f}")
    1.015
    """

    resolution: float = 1.0

    serves_factor: ClassVar[bool] = True
    erratic: ClassVar[bool] = False
    shifts: ClassVar[bool] = True
    _least_settings: ClassVar = {"resolution": 0.01}

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, resolution=checks.number("resolution", self.resolution, 0.01, 64))

    def refined(self, factor: float) -> "Convolution":
        """A copy with `factor` times the resolution."""
        return self._scaled(factor)

    def grid_for(self, problem: Problem) -> Grid:
        """A stretched grid, as fine as the problem's dates, volatility and penalty need."""
        scales = scales_of(problem)
        spacing = _wealth_spacing(problem, scales)
        stretch = Stretch(problem, scales, max(spacing / _ratchet_spacing(problem, scales), 1))
        # The spacing does not follow the top, so that a richer policy only adds nodes up there.
        steps = max(round(self.resolution * stretch.usual_length / spacing), 12)
        spacing = stretch.usual_length / steps
        wealth = stretch.nodes(math.ceil(stretch.length / spacing - 1e-9), spacing)
        rows = self.resolution * problem.factor.steps(problem.outlook) if problem.factor else 0
        rows *= 1 + 0.5 / len(problem.schedule)  # with few dates, kinks are sharp and rows cheap
        return Grid(wealth, problem.axis(max(round(rows), 6)))

    def operator(self, grid: Grid, period: Period, fineness: float = 1.0) -> Operator:
        """The expectation over one period, as sparse matrices.

        `fineness` multiplies the number of the quadrature rule's points.
        """
        spacing = 0.7 / fineness * math.log((grid.wealth[2:] / grid.wealth[1:-1]).min())
        in_wealth = Interpolant(grid.quintics)
        law = period.law
        if isinstance(law, FactorLaw) and not isinstance(law, GaussianFactorLaw):
            returns, mix = spectral.joint_weights(law, grid.axis, np.eye(grid.rows), spacing)
            returns = np.broadcast_to(returns - period.charge, (grid.rows, len(returns)))
            matrix = over_both(grid, returns, mix, in_wealth, spectral.NEGLIGIBLE)
            return SparseOperator(matrix)
        if not isinstance(law, GaussianFactorLaw):
            returns, weights = law.quadrature(spacing)
            matrix = over_returns(
                grid.wealth, returns - period.charge, law.discount * weights, in_wealth
            )
            return SparseOperator(matrix)
        states = grid.axis.nodes
        step = states[1] - states[0]
        in_rate = Interpolant(
            quintics(states), lambda x: x.clip(states[0] - step, states[-1] + step)
        )
        own_rule = law.own.quadrature(spacing)
        rate_rule = _rate_rule(law, spacing, 0.8 * step)
        if quadrature.can_shear(law, states, self.resolution):
            return quadrature.sheared_operator(
                grid, law, period.charge, own_rule, rate_rule, in_wealth, in_rate
            )
        own = over_returns(grid.wealth, *own_rule, in_wealth)
        rest = over_rates(grid, law, period.charge, rate_rule, in_wealth, in_rate)
        return SparseOperator(own, rest)

    def opening_value(self, solved: ValueFunction, period: Period, wealth: Floats) -> Floats:
        """The value today at each wealth, by integrating V on the first date.

        V is worked out afresh at each of the rule's points, and is not interpolated between the
        nodes. So the result stays right however near the first date is.
        """
        # For differences in wealth, every value must meet the kinks at the same points.
        bump = math.log(wealth[1] / wealth[0]) if len(wealth) > 1 and wealth[0] > 0 else None
        rule = self.opening_rule(solved, period.law, bump=bump)
        ends = wealth[:, None] * np.exp(rule.returns - period.charge)
        return np.asarray(solved.first_value(ends, rule.positions) @ rule.weights)

    def opening_rule(
        self, solved: ValueFunction, law: Law, finer: float = 1.0, bump: float | None = None
    ) -> "OpeningRule":
        """The quadrature rule for the period up to the first date, which has this `law`.

        It takes `finer` times the usual points. Their spacing divides any `bump` in log wealth.
        """
        dates, axis = len(solved.problem.schedule), solved.step.grid.axis
        # The fewer the dates, the sharper the kinks, and the cheaper each point.
        # With one axis they cost so little that we take four times as many, for smooth greeks.
        per_width = max(self.resolution * max(300 / dates, 20), 4)
        per_width *= 1 if solved.problem.has_two_axes else 4
        per_width *= max(finer, 32 * solved.step.jumps)  # a sum misses a jump by half of its step
        spacing = max(law.width, law.deviation / 8) / per_width
        if bump is not None:
            spacing = bump / math.ceil(bump / spacing) if spacing else 0.0
        if isinstance(law, GaussianFactorLaw):
            in_rate = law.loadings[1] / max(2.5 * self.resolution, 2) / finer
            shocks, chances = _rate_rule(law, spacing, in_rate)
            (rest, rates), (returns, weights) = law.outcomes(shocks), law.own.quadrature(spacing)
            return OpeningRule(
                np.add.outer(returns, rest).ravel(),
                np.tile(axis.position(rates), len(returns)),
                law.discount * np.outer(weights, chances).ravel(),
            )
        if not isinstance(law, FactorLaw):
            returns, weights = law.quadrature(spacing)
            return OpeningRule(returns, 0.0, law.discount * weights)
        # No fee changes a rule from `spectral`, which is slow to make, so a search shares it.
        purpose, known = (law, axis.nodes.tolist(), spacing, self.resolution), solved.problem.cache
        if known.get("opening", [None])[0] != purpose:
            today = solved.problem.today_among(axis)
            parts = max(int(spectral.fine_enough(law, axis, today) / self.resolution / spacing), 1)
            returns, (mix,) = spectral.joint_weights(law, axis, today[None], spacing * parts, parts)
            rows, points = np.nonzero(np.abs(mix) * np.maximum(np.exp(returns), 1) > NEGLIGIBLE)
            rule = OpeningRule(returns[points], rows.astype(float), mix[rows, points])
            known["opening"] = purpose, rule
        return known["opening"][1]  # type: ignore[no-any-return]


class OpeningRule(NamedTuple):
    """Log returns, the second factor's position beside each, and their discounted weights."""

    returns: Floats
    positions: Floats | float
    weights: Floats


def _wealth_spacing(problem: Problem, scales: Scales) -> float:
    """The step in the stretched coordinate that keeps the price within 1e-5 of the premium.

    The constants come from the errors against much finer grids, on random contracts.
    """
    # A calm fund, or a short life, leaves the bends narrow. So does a variance that clings to 0.
    yearly, roughness = problem.volatilities, problem.roughness
    volatility = math.sqrt(yearly.least * yearly.mean * min(problem.horizon / roughness**3, 1))
    by_calm = max(0.2 / max(volatility, CALM), 1) ** 0.6
    # So does a low penalty, which lets the holder act on small differences.
    spacing = 0.05 / (scales.sharpness * min(by_calm * (1 + 0.7 * scales.cheapness), 3.5))
    spacing *= 1.9 if problem.has_two_axes else 1  # a continuous factor smooths the value
    return float(min(spacing, _blur_spacing(problem, max(yearly.mean / roughness, CALM))))


def _blur_spacing(problem: Problem, volatility: float) -> float:
    """The widest step in the stretched coordinate at which many short periods do not blur P.

    Where a period moves the wealth by less than a step h, the expectation feels the small kinks
    that the quintics have at the nodes. Over n dates, with a standard deviation s of the log return
    over them all, the error is about s √n (h / s)⁵ / 20 of the premium.
    """
    dates = len(problem.schedule)
    whole = min(volatility * math.sqrt(problem.horizon), 0.6)  # a wider value meets wider steps
    by_sum = whole * (20 * BLUR / (whole * math.sqrt(dates))) ** 0.2
    return max(by_sum, 1.4 * volatility * math.sqrt(problem.schedule.periods[0]), 0.004)


def _ratchet_spacing(problem: Problem, scales: Scales) -> float:
    """The step that a ratchet needs where the wealth meets the guarantee, or infinity if none.

    A ratchet keeps bringing the account back to that point, so the errors of its dates add up. On
    each such date the curvature jumps by about 1 / volatility, which causes an error in proportion
    to the cube of the step. The step must also resolve one period's move.
    """
    if math.isnan(scales.ratchet):
        return math.inf
    volatility = max(problem.volatilities.least, CALM) / problem.roughness**1.5
    by_curvature = (RATCHET_ERROR * min(volatility, 0.3) * min(scales.ratchet_years, 2)) ** (1 / 3)
    return float(min(by_curvature, 0.7 * volatility * math.sqrt(problem.schedule.periods[0])))


def _rate_rule(law: GaussianFactorLaw, in_return: float, in_rate: float) -> QuadratureRule:
    """An evenly spaced quadrature rule for the rate's standard normal shock.

    The shock moves both the log return and the rate. Neighbouring points differ by at most
    `in_rate` in the rate. In the log return they differ by at most `in_return`, or by half a
    standard deviation of the fund's own shock if that is more.
    """
    on_return, on_rate = law.loadings
    if on_rate == 0:
        return np.zeros(1), np.ones(1)
    # The fund's own shock has already smoothed the kinks in the wealth.
    crowding = abs(on_return) / max(in_return, law.own.deviation / 2)
    step = 1 / max(crowding, on_rate / in_rate, 1.2)
    shocks = step * np.arange(-int(TAIL / step), int(TAIL / step) + 1, dtype=float)
    chances = np.exp(-shocks * shocks / 2)
    return shocks, chances / chances.sum()
