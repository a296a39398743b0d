"""Luo and Shevchenko's GHQC (their section 3.2), and GHQC-M (section 3.4).

Both take equation (1) of `induction.backward` by quadrature. Over a period the log wealth X moves
by the fund's log return, less the fee. They replace that return by a few points x_i with weights
w_i. So at each node X_m,

    P(X_m) = discount × Σ_i w_i V(X_m + x_i - fee × length)

where V between the nodes is a natural cubic spline in X. GHQC takes the Gauss-Hermite rule for a
normal return, which is the paper's equation (17). GHQC-M takes weights that match the moments of
any return, which is its (26).

The sum is linear in the spline's coefficients, and the same on every date. So `operator` builds it
once, as a sparse matrix. `gmwb.textbook.quadrature` has the same two methods in plain NumPy.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.polynomial import hermite_e

from gmwb.errors import ConvergenceError, warn
from gmwb.induction.accelerators import scales_of
from gmwb.induction.grid import Grid
from gmwb.induction.method import MOST_STEPS, GridMethod, Operator
from gmwb.induction.problem import Period, Problem
from gmwb.markets.base import FactorLaw, GaussianFactorLaw, Law, divided_moments
from gmwb.markets.black_scholes import Normal
from gmwb.methods.quadrature import Interpolant, gauss_hermite, normal, over_rates, over_returns
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats
from gmwb.numerics.polynomials import even_spline_coefficients, even_spline_pieces

LOWEST_WEALTH = 1e-10
"""The lowest node, which stands for the empty account, as a grid in log wealth cannot hold 0. A
floor of 1e-4 would add up to 2 bp to the fee."""


@dataclass(frozen=True, kw_only=True)
class GHQC(GridMethod):
    """Gauss-Hermite quadrature on a natural cubic spline in log wealth, at the paper's settings.

    It needs a normal log return, so it serves Black-Scholes, Vasicek and Hull-White.

    Attributes:
        wealth_steps: The number of even steps in log wealth.
        quadrature_points: The number of points in the log return. Nine are too few for yearly
            dates, unless `steps_per_year` puts steps between them.
        steps_per_year: If given, each period is crossed in equal quadrature steps, at least so many
            to a year. Otherwise a period takes one step, as in the paper.
        rate_steps: The number of even steps in the short rate, if that is random.
        rate_points: The number of quadrature points in the short rate's shock.
        guarantee_refinement: Multiplies the number of guarantee levels.

    >>> import gmwb
    >>> yearly = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> for method in gmwb.GHQC(), gmwb.GHQC(steps_per_year=8):
    ...     print(f"{gmwb.fair_fee(yearly, market, method=method).fee_bp:.0f} bp")
    127 bp
    129 bp
    """

    wealth_steps: int = 400
    quadrature_points: int = 9
    steps_per_year: int | None = None
    rate_steps: int = 30
    rate_points: int = 5

    serves_factor: ClassVar[bool] = True
    corrects_kinks: ClassVar[bool] = False
    _least_settings: ClassVar = {
        "wealth_steps": 10,
        "quadrature_points": 2,
        "rate_steps": 4,
        "rate_points": 2,
    }
    _most_points: ClassVar[int] = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_integers(
            wealth_steps=(10, MOST_STEPS),
            quadrature_points=(2, self._most_points),
            rate_steps=(4, MOST_STEPS),
            rate_points=(2, 1000),
        )
        if self.steps_per_year is not None:
            self._check_integers(steps_per_year=(1, 10_000))

    def refined(self, factor: float) -> Self:
        """A copy with `factor` times the steps and the points, in the wealth and in the rate."""
        return self._scaled(factor)

    def grid_for(self, problem: Problem) -> Grid:
        """Nodes that are evenly spaced in log wealth, as in the paper."""
        schedule, scales = problem.schedule, scales_of(problem)
        whole = problem.market.law(schedule.start, scales.wandering)
        # The paper's top is 5 deviations up. A calm fund needs room for its drift as well.
        reach = max(5 * whole.deviation, 0.5 + abs(whole.mean) + 3 * whole.deviation)
        top = math.log(max(schedule.wealth, scales.highest_bend, 1.0)) + reach
        wealth = np.exp(np.linspace(math.log(LOWEST_WEALTH), top, self.wealth_steps + 1))
        return Grid(wealth, problem.axis(self.rate_steps))

    def operator(self, grid: Grid, period: Period) -> Operator:
        """The quadrature sum over one period, repeated for each of the period's steps."""
        law = period.law
        if isinstance(law, GaussianFactorLaw):
            # Where the volatility changes within the period, each part takes its own steps.
            parts = law.parts(self._steps_in) if self.steps_per_year else [(law, period.length, 1)]
            steps = [
                step
                for own, length, count in reversed(parts)
                for step in [self._with_random_rate(grid, own, period.fee * length)] * count
            ]
        elif isinstance(law, FactorLaw):
            raise law.refusal(type(self).__name__, "a normal factor")
        else:
            count = self._steps_in(period.length)
            returns, weights = self._rule(law, count)
            returns, weights = (
                returns - period.charge / count,
                law.discount ** (1 / count) * weights,
            )
            matrix = over_returns(grid.wealth, returns, weights, _in_wealth(grid.wealth))
            steps = [lambda values: matrix.times(_coefficients(grid, values))] * count

        def apply(values: Floats) -> Floats:
            for step in steps:
                values = step(values)
            return values

        return lanes.for_any_width(apply)

    def _steps_in(self, years: float) -> int:
        """The number of quadrature steps in which so many years are crossed."""
        return max(math.ceil(years * (self.steps_per_year or 0) - 1e-9), 1)

    def _rule(self, law: Law, steps: int = 1) -> tuple[Floats, Floats]:
        """The log returns x_i and their weights w_i, for one of so many equal steps of a period."""
        law = normal(law, self)
        points, weights = gauss_hermite(self.quadrature_points)
        return law.mean / steps + law.deviation / math.sqrt(steps) * points, weights

    def _with_random_rate(self, grid: Grid, law: GaussianFactorLaw, charge: float) -> Operator:
        """One step: a sum over the fund's own shock, and then one over the rate's."""
        in_wealth, states = _in_wealth(grid.wealth), grid.axis.nodes
        in_rate = Interpolant(even_spline_pieces(states), lambda x: x.clip(min=states[0]))
        own = over_returns(grid.wealth, *self._rule(law.own), in_wealth)
        rest = over_rates(grid, law, charge, gauss_hermite(self.rate_points), in_wealth, in_rate)

        def step(values: Floats) -> Floats:
            after_own_shock = own.times(_coefficients(grid, values))
            return rest.times(_coefficients(grid, after_own_shock, across_rates=True))

        return step


def _coefficients(grid: Grid, values: Floats, across_rates: bool = False) -> Floats:
    """The B-spline coefficients of the natural cubic spline through values[node, column].

    The spline is in the wealth and, with `across_rates`, in the short rate too.
    """
    spline = lanes.empty(grid.rows, len(grid.wealth), values.shape[1])
    even_spline_coefficients(values.reshape(spline.shape), spline)
    if across_rates:
        by_rate = spline.reshape(1, grid.rows, -1)
        even_spline_coefficients(by_rate, by_rate)
    return spline.reshape(values.shape)


def _in_wealth(nodes: Floats) -> Interpolant:
    """The spline in log wealth. Past its top the value is linear in the wealth, not in its log."""
    pieces = even_spline_pieces(np.log(nodes))
    top = nodes[-1]
    pieces.terms[-1, 1, :4] = np.array([0, -1, -4, 5]) / 6 * top / (top - nodes[-2])
    return Interpolant(pieces, lambda x: np.log(x.clip(nodes[0], top)) + (x / top - 1).clip(min=0))


FAT_TAILS = 0.25
"""The excess kurtosis of one period's log return above which GHQC-M warns."""


@dataclass(frozen=True, kw_only=True)
class GHQCM(GHQC):
    """The paper's GHQC-M: `GHQC` with weights that match the moments of the log return.

    It never asks for a density, so it also serves Merton and variance gamma. The points are the
    paper's: the Hermite roots, without the factor √2. Where those need negative weights, as with
    fat tails, it takes the Gauss rule of the moments instead. It loses accuracy as the tails grow
    fat, and gives an `AccuracyWarning` if a step's excess kurtosis is above 0.25.

    Attributes:
        wealth_steps: The number of even steps in log wealth.
        quadrature_points: The number of points in the log return. It is at most 20, as moments in
            double precision determine no larger rule.
        steps_per_year: If given, each period is crossed in equal quadrature steps, at least so many
            to a year. With fat tails this does harm, as a short step's tails are fatter.
        rate_steps: The number of even steps in the short rate, if that is random.
        rate_points: The number of quadrature points in the short rate's shock.
        guarantee_refinement: Multiplies the number of guarantee levels.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> print(f"{gmwb.price(contract, market, fee=0.01, method=gmwb.GHQCM()).value:.3f}")
    1.015
    """

    _most_points: ClassVar[int] = 20  # beyond this, moments in double precision fix no rule

    def _rule(self, law: Law, steps: int = 1) -> tuple[Floats, Floats]:
        """The points and weights that match the moments of one of so many equal steps."""
        if law.deviation == 0:
            return np.array([law.mean / steps]), np.ones(1)
        count = self.quadrature_points
        moments = np.asarray(law.moments(2 * count + 1), dtype=float)
        if steps > 1 and not isinstance(law, Normal):
            moments = divided_moments(moments, steps)
        points, weights = _matched(moments, count)
        if weights.min() < 0:
            points, weights = _gauss(moments, count)
        excess_kurtosis = moments[4] - 3
        if excess_kurtosis > FAT_TAILS:
            warn(
                f"One {'step' if steps > 1 else 'period'}'s log return has an excess kurtosis of "
                f"{excess_kurtosis:.2g}. Above {FAT_TAILS:g} its moments say less and less, and "
                "GHQCM's fee can be off by one basis point or by tens: use Convolution()."
            )
        return law.mean / steps + law.deviation / math.sqrt(steps) * points, weights


def _matched(moments: Floats, count: int) -> tuple[Floats, Floats]:
    """The paper's points, with the weights that match the first `count` standardised moments.

    The equations are written in the Hermite polynomials that are orthonormal on those points, where
    the matrix's inverse is its transpose. Written in plain powers, as in the paper, the matrix has
    a condition number of 2e11 at 16 points.
    """
    roots, gauss_weights = gauss_hermite(count)
    scaled = moments[:count] * math.sqrt(2) ** np.arange(count)
    series = [
        hermite_e.herme2poly([0] * k + [1]) @ scaled[: k + 1] / math.factorial(k)
        for k in range(count)
    ]
    return roots / math.sqrt(2), gauss_weights * hermite_e.hermeval(roots, series)


def _gauss(moments: Floats, count: int) -> tuple[Floats, Floats]:
    """The rule that matches 2 * count moments, whose weights are positive (Golub-Welsch)."""
    hankel = moments[np.add.outer(np.arange(count + 1), np.arange(count + 1))]
    try:
        factor = np.linalg.cholesky(hankel).T
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            f"quadrature_points={count} is more than the moments can fix in double precision: "
            "ask for fewer, or use Convolution()."
        ) from None
    diagonal = np.diag(factor)[:-1]
    centres = np.diff(np.diag(factor, 1) / diagonal, prepend=0)
    jacobi = np.diag(centres) + np.diag(diagonal[1:] / diagonal[:-1], -1)
    points, vectors = np.linalg.eigh(jacobi)
    return points, vectors[0] ** 2
