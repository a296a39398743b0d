"""Regression Monte Carlo, against the grids and against closed forms."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from own_contracts import Accumulation, Put, StepUp
from support import (
    FITTED_RATE,
    HOLDER,
    JUMPS,
    MARKET,
    RANDOM_VARIANCE,
    YEARLY,
    class_name,
    value,
)

import gmwb
from gmwb.numerics.regression import Fit, SplineBasis

QUICK = gmwb.LeastSquares(paths=12_000)
SHORT = replace(YEARLY, withdrawal_rate=0.2)
OLD = gmwb.Life(age=95, table="gompertz-makeham")


def assert_a_close_lower_bound(contract, market=MARKET, loss=5e-4, method=QUICK, **options):
    exact = value(contract, market, **options)
    found = gmwb.price(contract, market, fee=0.01, method=method, **options)
    noise = 4 * found.standard_error + 3e-5
    assert found.standard_error < 6e-4
    assert exact - loss - noise < found.value < exact + noise


@pytest.mark.parametrize("strategy", ["static", "bang-bang", "optimal"])
@pytest.mark.parametrize(
    "contract",
    [
        SHORT,
        replace(SHORT, surrender=True, life=OLD, death_benefit="immediate", management_fee=0.01),
        gmwb.LifetimeContract(
            withdrawal_rate={0: 0.1, 2: 0.15}, withdrawals_per_year=1, life=OLD, ratchet_years=1
        ),
        Accumulation(maturity=5, withdrawals_per_year=1, life=HOLDER),
        StepUp(maturity=5, withdrawals_per_year=1, withdrawal_rate=0.2),
    ],
    ids=class_name,
)
def test_it_is_a_close_lower_bound(contract, strategy):
    assert_a_close_lower_bound(contract, strategy=strategy)


@pytest.mark.parametrize("market", [JUMPS, RANDOM_VARIANCE, FITTED_RATE], ids=class_name)
def test_it_serves_any_market_that_can_be_sampled(market):
    assert_a_close_lower_bound(SHORT, market, loss=1e-3, method=QUICK.refined(1.5))


def test_it_serves_a_policy_in_force():
    assert_a_close_lower_bound(YEARLY, state=gmwb.State(time=5.4, wealth=0.3, guarantee=0.43))


@dataclass(frozen=True, kw_only=True)
class Padded(Accumulation):
    """With two more balances, which move and never pay."""

    def opening(self):
        return {"guarantee": self.premium, "lowest": self.premium, "last": self.premium}

    def choices(self, date, account):
        lowest = np.minimum(account.lowest, account.wealth)
        return super().choices(date, account.replace(lowest=lowest, last=account.wealth))


def test_it_serves_more_balances_than_a_grid():
    terms = {"maturity": 5, "withdrawals_per_year": 1, "penalty": 0.01}
    found = gmwb.price(Padded(**terms), MARKET, fee=0.1, method=QUICK)
    exact = value(Accumulation(**terms), fee=0.1)
    assert found.value == pytest.approx(exact, abs=4 * found.standard_error + 5e-4)
    assert exact > value(Accumulation(**terms), fee=0.1, strategy="static") + 0.005


def test_the_fee_and_the_greeks_are_within_their_errors():
    fee = gmwb.fair_fee(SHORT, MARKET, method=QUICK)
    exact = gmwb.fair_fee(SHORT, MARKET).fee_bp
    assert fee.fee_bp == pytest.approx(exact, abs=4 * fee.standard_error_bp + 0.5)
    assert "lower bound" in str(fee)

    found = gmwb.greeks(SHORT, MARKET, fee=0.01, method=QUICK)
    grid = gmwb.greeks(SHORT, MARKET, fee=0.01)
    for name in ("delta", "gamma", "vega", "rho", "fee_sensitivity"):
        error = found.standard_errors[name]
        assert getattr(found, name) == pytest.approx(getattr(grid, name), abs=4 * error), name
        assert error < 0.2 * abs(getattr(grid, name))


def test_the_standard_error_is_the_spread_over_seeds():
    contract = Put(maturity=3, withdrawals_per_year=1)
    methods = [gmwb.LeastSquares(paths=2000, seed=seed) for seed in range(30)]
    found = [gmwb.price(contract, MARKET, fee=0.01, strategy="static", method=x) for x in methods]
    scores = [(x.value - value(contract)) / x.standard_error for x in found]
    assert abs(np.mean(scores)) < 0.6
    assert 0.6 < np.std(scores) < 1.5


def test_a_seed_gives_one_result_on_any_number_of_threads(monkeypatch):
    method = gmwb.LeastSquares(paths=30_000, knots=12, seed=3)
    found = []
    for threads in "1", "3":
        monkeypatch.setenv("GMWB_THREADS", threads)
        found.append(value(SHORT, method=method))
    assert found[0] == found[1] != value(SHORT, method=replace(method, seed=4))


def test_too_few_paths_are_refused_or_warned_of():
    with pytest.raises(gmwb.InputError, match=r"paths is too low.* basis functions"):
        value(SHORT, strategy="static", method=gmwb.LeastSquares(paths=100, knots=40))
    with pytest.warns(gmwb.AccuracyWarning) as caught:
        value(SHORT, method=gmwb.LeastSquares(paths=400, knots=30))
    assert any("ill-conditioned" in str(warning.message) for warning in caught)
    assert any("too few states" in str(warning.message) for warning in caught)


def test_a_fit_is_exact_for_cubics_and_knows_where_it_has_seen_nothing():
    points = np.random.default_rng(0).random((2, 20_000))
    points = points[:, points.sum(axis=0) < 1]
    x, y = points
    fit = Fit.of(SplineBasis.on(points, [8, 8]), points, x**3 - x * y**2)
    assert fit(np.array([[0.3], [0.4]])) == pytest.approx(0.3**3 - 0.3 * 0.16, abs=1e-5)
    assert fit.has_seen(np.array([[0.3, 0.95, 0.3], [0.4, 0.95, -1]])).tolist() == [1, 0, 0]


def test_choices_in_states_that_the_fit_has_not_seen_are_warned_of(monkeypatch):
    monkeypatch.setattr(Fit, "has_seen", lambda _, points: points[0] > 0.5)
    with pytest.warns(gmwb.AccuracyWarning, match="had not seen"):
        value(SHORT, method=gmwb.LeastSquares(paths=4000))
