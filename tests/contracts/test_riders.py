"""Death benefits, surrender, bang-bang, penalty schedules and jumps."""

from dataclasses import replace

import numpy as np
import pytest
from support import CONTRACT, FLAT_LIFE, GRID_METHODS, JUMPS, MARKET, YEARLY, class_name, value

import gmwb

OLD = gmwb.Life(age=80.4, table=gmwb.LifeTable.gompertz_makeham())
FEATURES = {
    "surrender": ({"surrender": True, "penalty": 0.03}, MARKET),
    "schedule": ({"penalty": {0: 0.2, 2.5: 0.05, 6: 0}}, MARKET),
    "account": ({"life": OLD}, MARKET),
    "guarantee": ({"life": OLD, "death_benefit": "guarantee"}, MARKET),
    "premium": ({"life": OLD, "death_benefit": "premium", "surrender": True}, MARKET),
    "jumps": ({}, JUMPS),
}


@pytest.mark.parametrize(
    ("terms", "market", "strategy", "fee_bp"),
    [
        ({"surrender": True, "penalty": 0.05}, MARKET, "optimal", 398.47),
        ({"life": FLAT_LIFE}, MARKET, "optimal", 136.82),
        ({"life": FLAT_LIFE, "death_benefit": "guarantee"}, MARKET, "optimal", 146.71),
        ({"life": FLAT_LIFE, "death_benefit": "premium"}, MARKET, "static", 229.20),
        ({}, JUMPS, "optimal", 148.96),
    ],
)
def test_the_separate_solvers_fee(terms, market, strategy, fee_bp):
    found = gmwb.fair_fee(replace(CONTRACT, **terms), market, strategy=strategy)
    assert found.fee_bp == pytest.approx(fee_bp, abs=0.1)


@pytest.mark.parametrize("feature", FEATURES)
def test_static_monte_carlo_confirms(feature):
    terms, market = FEATURES[feature]
    contract, method = replace(YEARLY, **terms), gmwb.MonteCarlo(control_variate=True)
    found = gmwb.price(contract, market, fee=0.01, strategy="static", method=method)
    assert abs(found.value - value(contract, market, strategy="static")) < 4 * found.standard_error


@pytest.mark.parametrize("strategy", ["optimal", "bang-bang"])
@pytest.mark.parametrize("feature", FEATURES)
def test_forward_monte_carlo_confirms(feature, strategy):
    terms, market = FEATURES[feature]
    contract = replace(YEARLY, **terms)
    found = gmwb.simulate(contract, market, fee=0.02, strategy=strategy, paths=300_000)
    grid = value(contract, market, 0.02, strategy=strategy)
    assert abs(found.value - grid) < 4 * found.standard_error < 1e-3


@pytest.mark.parametrize("method", GRID_METHODS, ids=class_name)
def test_a_feature_that_does_nothing_gives_the_plain_contract(method):
    with pytest.warns(gmwb.AccuracyWarning, match="every qx is 0"):
        immortal = gmwb.Life(age=60, table=gmwb.LifeTable(ages=range(100), qx=[0] * 100))
    plain = pytest.approx(value(method=method), abs=1e-12)
    assert value(replace(CONTRACT, life=immortal, death_benefit="premium"), method=method) == plain
    assert value(replace(CONTRACT, penalty={0: 0.1, 4: 0.1}), method=method) == plain
    assert value(market=replace(JUMPS, volatility=0.2, jump_intensity=0), method=method) == plain


def test_a_date_takes_the_penalty_of_the_period_that_ends_on_it():
    def with_drop_at(year):
        return value(replace(YEARLY, penalty={0: 0.3, year: 0.1}))

    assert with_drop_at(2) == with_drop_at(2.9) < with_drop_at(1.9) - 1e-4


def test_with_surrender_the_best_balance_can_lie_between_multiples_of_the_contractual_amount():
    contract = replace(YEARLY, withdrawal_rate=0.25, penalty=0.05, surrender=True)
    market = gmwb.BlackScholes(rate=0.02, volatility=0.12)
    fine = gmwb.fair_fee(contract, market, method=gmwb.Convolution(guarantee_refinement=32))
    for tolerance_bp in None, 0.01:
        found = gmwb.fair_fee(contract, market, tolerance_bp=tolerance_bp)
        assert abs(found.fee_bp - fine.fee_bp) < found.error_bp < (tolerance_bp or 0.1)


def test_richer_death_benefits_are_worth_more():
    values = [
        value(replace(CONTRACT, life=OLD, death_benefit=name))
        for name in ("account", "guarantee", "premium")
    ]
    assert (np.diff(values) > 1e-3).all()


def test_survival_is_linear_between_whole_ages():
    life = gmwb.Life(age=60.5, table=gmwb.LifeTable(ages=[60, 61, 62], qx=[0.2, 0.5, 1]))
    alive = np.array([0.9, 0.8, 0.6, 0.2, 0])
    assert life.survival(np.array([0, 0.5, 1, 2, 9])) == pytest.approx(alive / 0.9)


def test_a_table_may_end_before_maturity_if_nobody_is_left():
    life = gmwb.Life(age=60, table=gmwb.LifeTable(ages=[60], qx=[1]))
    assert value(replace(YEARLY, life=life)) == pytest.approx(np.exp(-0.01), abs=1e-7)


def test_gompertz_makeham_integrates_its_force_of_mortality():
    ages = 65 + (np.arange(1000) + 0.5) / 1000
    q = 1 - np.exp(-np.mean(0.00022 + 2.7e-6 * 1.124**ages))
    assert gmwb.LifeTable.gompertz_makeham().qx[65] == pytest.approx(q)


def test_a_society_of_actuaries_table():
    from pymort import MortXML

    table = gmwb.LifeTable.soa(2581)
    assert table.qx[table.ages.index(65)] == MortXML.from_id(2581).Tables[0].Values["vals"][65]
    with pytest.raises(gmwb.InputError, match="table_id=999999"):
        gmwb.LifeTable.soa(999_999)


def test_moment_matching_serves_small_jumps_and_warns_of_large_ones():
    small = replace(JUMPS, jump_intensity=5, jump_mean=-0.02, jump_volatility=0.02)
    matched = gmwb.fair_fee(CONTRACT, small, method=gmwb.GHQCM())
    assert matched.fee_bp == pytest.approx(gmwb.fair_fee(CONTRACT, small).fee_bp, abs=0.3)
    with pytest.warns(gmwb.AccuracyWarning, match="excess kurtosis") as caught:
        value(market=JUMPS, method=gmwb.GHQCM())
    assert "support.py" in caught[0].filename
