"""A market and a method that are defined outside the package."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from support import CONTRACT, MARKET, RANDOM_RATE, YEARLY, Trapezoid, value

import gmwb


@dataclass(frozen=True)
class GammaLaw(gmwb.Law):
    """A drift, less a gamma variable: a fund that only ever falls suddenly."""

    length: float
    scale: float = 0.03

    @property
    def shape(self):
        return 40 * self.length

    @property
    def drift(self):
        return 0.05 * self.length + self.shape * math.log1p(self.scale)

    @property
    def discount(self):
        return math.exp(-0.05 * self.length)

    @property
    def mean(self):
        return self.drift - self.shape * self.scale

    @property
    def deviation(self):
        return self.scale * math.sqrt(self.shape)

    def moments(self, count):
        moments = [1.0, 0.0]
        for k in range(1, count - 1):
            moments.append(k * (moments[k - 1] - moments[k] / math.sqrt(self.shape)))
        return np.array(moments)


@dataclass(frozen=True)
class FullGammaLaw(GammaLaw):
    def density(self, x):
        z = np.maximum(self.drift - x, 1e-300) / self.scale
        return np.exp((self.shape - 1) * np.log(z) - z - math.lgamma(self.shape)) / self.scale

    def sample(self, generator, pairs):
        return self.drift - generator.gamma(self.shape, self.scale, (2, pairs))


@dataclass(frozen=True)
class Falls(gmwb.Market):
    kind: type = FullGammaLaw

    def law(self, start, length):
        return self.kind(length)


def test_a_users_market_works_in_every_method_that_it_supplies():
    static = value(YEARLY, Falls(), strategy="static")
    method = gmwb.MonteCarlo(control_variate=True)
    simulated = gmwb.price(YEARLY, Falls(), fee=0.01, strategy="static", method=method)
    assert abs(simulated.value - static) < 4 * simulated.standard_error
    forward = gmwb.simulate(YEARLY, Falls(), fee=0.01)
    assert abs(forward.value - value(YEARLY, Falls())) < 4 * forward.standard_error


def test_moment_matching_needs_moments_alone():
    matched = value(YEARLY, Falls(GammaLaw), method=gmwb.GHQCM(quadrature_points=16))
    assert matched == pytest.approx(value(YEARLY, Falls()), abs=5e-4)
    with pytest.raises(gmwb.InputError, match=r"needs density\(\).* use GHQCM\(\)\.$"):
        value(YEARLY, Falls(GammaLaw))


def test_a_market_that_is_no_martingale_is_refused():
    class Uncompensated(FullGammaLaw):
        drift = 1.0

    with pytest.raises(gmwb.ConvergenceError, match="compensation"):
        value(YEARLY, Falls(Uncompensated))


def test_a_users_method_finds_a_fee():
    found = gmwb.fair_fee(YEARLY, MARKET, method=Trapezoid())
    assert found.fee_bp == pytest.approx(129.18, abs=0.5)
    assert found.error_bp is None
    with pytest.raises(gmwb.InputError, match="define refined"):
        gmwb.fair_fee(YEARLY, MARKET, method=Trapezoid(), tolerance_bp=0.1)
    with pytest.raises(gmwb.InputError, match="use Convolution"):
        value(YEARLY, RANDOM_RATE, method=Trapezoid())


def test_the_error_of_a_users_method_counts_the_grid_that_it_inherits():
    class Refinable(Trapezoid):
        def refined(self, factor):
            return self

    found = gmwb.fair_fee(CONTRACT, MARKET, method=Refinable())
    assert 0.1 < abs(found.fee_bp - gmwb.fair_fee(CONTRACT, MARKET).fee_bp) < found.error_bp


@pytest.mark.parametrize(
    ("operator", "error"),
    [(lambda v: v[1:], gmwb.InputError), (lambda v: v * np.nan, gmwb.ConvergenceError)],
)
def test_a_broken_operator_gives_no_number(operator, error):
    class Broken(gmwb.GridMethod):
        def operator(self, grid, period):
            return operator

    with pytest.raises(error, match="Broken"):
        value(CONTRACT, method=Broken())


@dataclass(frozen=True, kw_only=True)
class Leaking(gmwb.BlackScholes):
    """Its paths lose 1% a period, which its law does not."""

    def move(self, law, generator, pairs, state):
        move = super().move(law, generator, pairs, state)
        return move._replace(growth=0.99 * move.growth)


def test_a_market_that_moves_otherwise_than_its_law_is_not_ignored_in_silence():
    market, given = Leaking(rate=0.05, volatility=0.2), {"fee": 0.01, "strategy": "static"}
    short = gmwb.Contract(withdrawal_rate=0.25, withdrawals_per_year=1)
    many = gmwb.State(time=1.5, wealth=np.linspace(0.5, 1, 30), guarantee=0.75)
    for options in {}, {"state": many}, {"method": gmwb.LeastSquares(paths=1000)}:
        with pytest.warns(gmwb.AccuracyWarning, match=r"Leaking defines move\(\).*MonteCarlo"):
            gmwb.price(short, market, **given, **options)
    with pytest.raises(gmwb.InputError, match=r"whose move\(\) the proof cannot follow"):
        gmwb.price_bounds(short, market, **given)
    paths = gmwb.MonteCarlo(paths=100_000)
    drawn = gmwb.price(short, market, **given, method=paths)
    plain = gmwb.BlackScholes(rate=0.05, volatility=0.2)
    right = gmwb.price(short, plain, fee=0.01 - math.log(0.99), strategy="static").value
    assert drawn.value == pytest.approx(right, abs=4 * drawn.standard_error)
