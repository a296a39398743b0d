"""Heston's market, in which the fund's variance is random.

Under the pricing measure, the fund S and its variance v follow

    dS = r(t) S dt + √v S dZ
    dv = κ (θ - v) dt + η √v dB

where the Brownian motions Z and B have the correlation ρ. The variance reverts to θ at the speed κ,
and η is its own volatility. The interest rate r is known.

The variance is the market's second factor. `Variance` places a grid's nodes along it, and
`HestonLaw` gives a period's pricing equation and characteristic function. `advance` simulates the
model by Andersen's quadratic-exponential scheme, with his martingale correction.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gmwb import checks
from gmwb.markets.base import (
    HIGHEST_VOLATILITY,
    Axis,
    Equation,
    Factor,
    FactorLaw,
    Law,
    Move,
    Outlook,
)
from gmwb.markets.on_curves import OnCurve
from gmwb.markets.vasicek import duration
from gmwb.numerics.compute import Floats, kernel
from gmwb.numerics.fourier import Complexes

FEWEST_STEPS, MOST_STEPS = 16, 96
"""Bounds on a simulation's time steps in a year. Only a very quick mean reversion takes more."""

SELDOM = 1e-5
"""The chance with which the fund may rise past the top of a grid."""


@dataclass(frozen=True)
class Variance(Factor):
    """The variance as a second factor: dv = κ (θ - v) dt + η √v dB, from v = `start` today.

    ρ is the correlation of dB with the fund. Users give and see the volatility, √v.
    """

    start: float
    kappa: float
    theta: float
    eta: float
    rho: float

    argument: ClassVar[str] = "volatility"

    @property
    def today(self) -> float:
        return self.start

    def average(self, years: float) -> float:
        """The expected variance, averaged over the next `years`."""
        return self.theta + (self.start - self.theta) * float(duration(self.kappa, years)) / years

    def span(self, state: float, outlook: Outlook, deviations: float) -> tuple[float, float]:
        """The range of variances that matter. It is found for √v, which is nearly normal."""
        times = np.linspace(0, outlook.years, 41)
        root = np.sqrt(self.theta + (state - self.theta) * np.exp(-self.kappa * times))
        # A payoff that grows with the fund gives more weight to the paths on which the fund rises.
        # With a positive correlation, the variance reverts more slowly on those paths.
        reversion = max(self.kappa - max(self.rho, 0) * self.eta, self.kappa / 6)
        spread = self.eta / 2 * np.sqrt(duration(reversion, times))
        margin = deviations * spread + 0.1 * root + 0.005
        return max(float((root - margin).min()), 0) ** 2, float((root + margin).max()) ** 2

    def axis(self, outlook: Outlook, steps: int) -> Axis:
        """Nodes that are evenly spaced near a variance of 0, and geometric above the mean."""
        low, high = self.span(self.start, outlook, 3.6)
        knee = 0.5 * max(self.average(outlook.years), 1e-3 * high)
        even = np.linspace(math.asinh(low / knee), math.asinh(high / knee), steps + 1)
        return Axis(knee * np.sinh(even), knee)

    def steps(self, outlook: Outlook) -> float:
        nodes, knee, _ = self.axis(outlook, 1)
        plain = 4 + 1.7 * float(np.diff(np.arcsinh(nodes / knee))[0])
        return max(plain, min(plain * math.sqrt(self.roughness(outlook)), 19))

    def roughness(self, outlook: Outlook) -> float:
        """From 1 to 2.5: the variance clings to 0 if its spread is large beside its mean."""
        spread = self.eta**2 * float(duration(self.kappa, outlook.years))
        return min(max(math.sqrt(spread / (4 * self.average(outlook.years))), 1), 2.5)

    def farthest_rise(self, years: float) -> float:
        """A log return, before interest, that the fund exceeds with a chance of at most `SELDOM`.

        It comes from Chernoff's bound, P(X > x) ≤ E[exp(pX)] exp(-px), with the best of a range of
        powers p whose moments are finite.
        """
        powers = 1 + np.geomspace(0.01, 3000, 40)
        powers = powers[self._explosion_times(powers) > 1.05 * years]
        imaginary = np.asarray(-1j * powers, complex)
        with np.errstate(all="ignore"):  # the highest moments may overflow, and are never the best
            moments = np.log(HestonLaw(0.0, years, self).characteristic(imaginary).real)
        bounds = (moments - math.log(SELDOM)) / powers
        return float(bounds[bounds > 0].min(initial=-math.log(SELDOM)))

    def _explosion_times(self, powers: Floats) -> Floats:
        """The time at which E[exp(pX)] becomes infinite, for each of the `powers` p above 1.

        That moment is exp(a + b v), where b solves b' = η² b² / 2 + growth × b + p (p - 1) / 2 from
        b = 0. The result is the time at which b blows up, or infinity if it never does.
        """
        growth = self.rho * self.eta * powers - self.kappa
        square = growth**2 - self.eta**2 * powers * (powers - 1)
        root = np.sqrt(np.abs(square)) + 1e-300
        with np.errstate(all="ignore"):  # each form is used only where it is defined
            with_real_roots = np.where(growth > 0, 2 * np.arctanh(root / growth) / root, np.inf)
        return np.where(square < 0, 2 * np.arctan2(root, growth) / root, with_real_roots)

    def steps_per_year(self, years: float) -> float:
        """How many time steps a year are needed to simulate a period of `years`.

        There are enough that one step changes the variance only a little.
        """
        pace = max(self.eta**2, 4 * self.kappa * abs(self.theta - self.start)) / self.average(years)
        return max(min(pace, MOST_STEPS), FEWEST_STEPS, 4 * self.kappa)

    def shown(self, time: float, state: Floats) -> Floats:
        return np.sqrt(state)

    def state(self, time: float, shown: Floats) -> Floats:
        return checks.array("volatility", shown, 0) ** 2


@dataclass(frozen=True)
class HestonLaw(FactorLaw):
    """The law of one period's log return, starting from today's variance.

    Attributes:
        interest: The integral of the interest rate over the period.
        length: The length of the period, in years.
        variance: The process that the variance follows.
    """

    interest: float
    length: float
    variance: Variance

    @property
    def discount(self) -> float:
        return math.exp(-self.interest)

    @property
    def mean(self) -> float:
        return self.interest - self.deviation**2 / 2

    @property
    def deviation(self) -> float:
        """The root of the period's expected variance: not exact, but near enough to size a grid."""
        return math.sqrt(self.variance.average(self.length) * self.length)

    @property
    def width(self) -> float:
        """The deviation of a typical period in the next five years, as today's may be unusual."""
        return math.sqrt(self.variance.average(5.0) * self.length)

    def characteristic(self, u: Floats | Complexes) -> Complexes:
        """Heston's characteristic function, which also takes a complex `u`.

        It is arranged so that its logarithm stays on one branch, and so that nothing is divided by
        η, which may be 0.
        """
        from scipy.special import log1p  # numpy's loses the digits of a small complex number

        v = self.variance
        u = np.asarray(u, complex)
        forcing = u * (u + 1j)
        reversion = v.kappa - 1j * v.rho * v.eta * u
        root = np.sqrt(reversion**2 + v.eta**2 * forcing)
        span = _ratio(-np.expm1(-root * self.length), root, self.length)
        bend = (reversion - root) * span / 2
        by_today = -forcing * span / (2 * (1 + bend))
        limit = _ratio(-forcing, reversion + root, 0.0)
        by_mean = v.kappa * limit * (self.length - span * _ratio(log1p(bend), bend, 1.0))
        return np.asarray(np.exp(1j * u * self.interest + v.start * by_today + v.theta * by_mean))

    def equations(self, nodes: Floats) -> list[Equation]:
        v = self.variance
        inner = nodes.copy()
        inner[[0, -1]] = 0.0  # at its ends the variance only drifts
        interest = np.full(len(nodes), self.interest / self.length)
        return [
            Equation(
                self.length,
                interest,
                nodes,
                v.kappa * (v.theta - nodes),
                v.eta**2 * inner,
                v.rho * v.eta * inner,
            )
        ]


def _ratio(top: Complexes, bottom: Complexes, at_zero: float) -> Complexes:
    """The ratio top / bottom, or its limit `at_zero` where the bottom is 0."""
    ratio = np.full(np.shape(top), at_zero, complex)
    np.divide(top, bottom, out=ratio, where=bottom != 0)
    return ratio


@dataclass(frozen=True, kw_only=True)
class Heston(OnCurve):
    """A fund whose variance v is random, as in Heston's model. Under the pricing measure,

        dS = rate S dt + √v S dZ
        dv = κ (θ - v) dt + η √v dB

    Feller's condition, 2 κ θ ≥ η², need not hold.

    Attributes:
        rate: The interest rate, a decimal a year, continuously compounded. It may also be a curve,
            as for `BlackScholes`, or a `YieldCurve`.
        volatility: √v at the valuation time, as a decimal. It cannot be a curve.
        mean_reversion: κ, the speed at which the variance reverts, per year.
        long_volatility: √θ, the root of the level to which the variance reverts.
        variance_volatility: η, the volatility of the variance.
        correlation: The correlation of dZ and dB, from -1 to 1.

    >>> import gmwb
    >>> market = gmwb.Heston(
    ...     rate=0.05,
    ...     volatility=0.20,
    ...     mean_reversion=2.0,
    ...     long_volatility=0.20,
    ...     variance_volatility=0.30,
    ...     correlation=-0.7,
    ... )
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> print(f"{gmwb.price(contract, market, fee=0.02, strategy='static').value:.2f}")
    0.96
    """

    volatility: float
    mean_reversion: float
    long_volatility: float
    variance_volatility: float
    correlation: float

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, low, high in (
            ("volatility", 0, HIGHEST_VOLATILITY),
            ("long_volatility", 0.001, HIGHEST_VOLATILITY),
            ("variance_volatility", 0, 10),
            ("correlation", -1, 1),
        ):
            value = checks.number(name, getattr(self, name), low, high, units=[checks.PERCENT])
            checks.store(self, **{name: value})
        reversion = checks.number(
            "mean_reversion", self.mean_reversion, 0, 100, above=self.volatility == 0
        )
        checks.store(self, mean_reversion=reversion)

    @property
    def second_factor(self) -> Variance:
        return Variance(
            self.volatility**2,
            self.mean_reversion,
            self.long_volatility**2,
            self.variance_volatility,
            self.correlation,
        )

    def law(self, start: float, length: float) -> Law:
        return HestonLaw(self._interest(start, length), length, self.second_factor)

    def move(
        self, law: Law, generator: np.random.Generator, pairs: int, state: Floats | None
    ) -> Move:
        assert isinstance(law, HestonLaw)
        v = self.second_factor
        variance = np.array(state, float).reshape(2, pairs)
        steps = math.ceil(law.length * v.steps_per_year(law.length) - 1e-9)
        dt = law.length / steps
        returns = np.full((2, pairs), law.interest)
        terms = v.kappa, v.theta, v.eta, v.rho, dt, float(duration(v.kappa, dt))
        advance(generator, *terms, steps, variance, returns)
        return Move(np.exp(returns).ravel(), np.full(2 * pairs, law.discount), variance.ravel())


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
    """Simulate `steps` time steps of `dt` years, by Andersen's quadratic-exponential scheme.

    The next variance is drawn so as to match the true one's mean m and variance ψ m². Where ψ is
    small it is a (b + Z)², for a standard normal Z. Elsewhere it is 0 with the chance p, and
    otherwise exponential with the rate β. In the code, `square` is b².

    Given the variance at both ends of a step, the log return is normal. `drift` is the martingale
    correction, ln E[exp(tilt × next variance)], which makes the mean of the fund's growth 1.

    `variance` and `returns` are arrays [half of the antithetic pair, pair], and are changed in
    place. The log return, before interest, is added to `returns`. `lag` is (1 - exp(-kappa
    dt)) / kappa.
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
