"""Hedges, against closed forms, invariants and a separate slow hedger."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from own_contracts import Accumulation, Put, StepUp
from support import (
    CONTRACT,
    CURVE,
    FITTED_RATE,
    FOR_LIFE,
    JUMPS,
    MARKET,
    NORMAL,
    RANDOM_RATE,
    RANDOM_VARIANCE,
    YEARLY,
    class_name,
)

import gmwb
from gmwb import Behaviour

OLD = gmwb.Life(age=92, table="gompertz-makeham")
SHORT = replace(YEARLY, withdrawal_rate=0.25, withdrawals_per_year=2, penalty=0.03)
REAL = Behaviour(lapse_rate=0.08, utilisation=0.8)


def hedge(contract=SHORT, market=MARKET, paths=4000, **options):
    return gmwb.hedge(contract, market, **{"fee": 0.01, **options}, paths=paths, progress=False)


def assert_the_mean_is_minus_the_liability(contract, market=MARKET, **options):
    result = hedge(contract, market, **options)
    priced = {name: x for name, x in options.items() if name in ("strategy", "state")}
    liability = gmwb.price(contract, market, fee=0.01, **priced).liability
    assert result.liability == pytest.approx(liability, abs=1e-9)
    assert result.profit.mean() == pytest.approx(-liability, abs=4 * result.mean_error() + 2e-5)
    return result


@pytest.mark.parametrize("horizon", [None, 1.3])
@pytest.mark.parametrize(
    ("contract", "options"),
    [
        (SHORT, {}),
        (SHORT, {"strategy": "static", "state": gmwb.State(time=0.7, wealth=0.6, guarantee=0.83)}),
        (replace(SHORT, surrender=True, life=OLD, death_benefit="guarantee"), {}),
        (replace(SHORT, life=OLD, death_benefit="immediate", management_fee=0.01), {}),
        (replace(SHORT, fee_base="guarantee"), {"strategy": Behaviour(lapse_rate=0.1)}),
        (replace(FOR_LIFE, life=OLD, withdrawal_rate={0: 0.15, 2: 0.2}, ratchet_years=1), {}),
        (Accumulation(maturity=4, withdrawals_per_year=1, life=OLD), {}),
        (StepUp(maturity=4, withdrawals_per_year=1, withdrawal_rate=0.25), {}),
    ],
    ids=class_name,
)
def test_in_its_own_market_a_hedge_leaves_the_liability(contract, options, horizon):
    result = assert_the_mean_is_minus_the_liability(contract, horizon=horizon, **options)
    assert result.profit.std() < 0.4 * result.unhedged.std()
    assert result.liability_left.any() == bool(horizon)


@pytest.mark.parametrize(
    "market",
    [replace(MARKET, rate=CURVE), JUMPS, RANDOM_VARIANCE, RANDOM_RATE, FITTED_RATE],
    ids=class_name,
)
def test_so_it_does_in_every_market(market):
    result = assert_the_mean_is_minus_the_liability(SHORT, market, horizon=2.25)
    assert result.profit.std() < 0.8 * result.unhedged.std()
    assert ("only the fund is hedged" in str(result)) == (market in (RANDOM_RATE, FITTED_RATE))


def test_the_spread_falls_as_the_root_of_the_step():
    spreads = [
        hedge(rebalances_per_year=x, equity_premium=0.04).profit.std() for x in (12, 48, 192)
    ]
    assert np.divide(spreads[:-1], spreads[1:]) == pytest.approx(2, abs=0.15)


def test_a_puts_holding_and_liability_are_black_and_scholess():
    result = hedge(Put(maturity=2, floor=1.0, withdrawals_per_year=1), fee=0, paths=20)
    paths, years = result.sample_paths, 2 - result.times[:-1]
    wealth, spread = paths["wealth"][:, :-1], 0.2 * np.sqrt(years)
    upper = (np.log(wealth) + 0.05 * years) / spread + spread / 2
    cdf = np.vectorize(NORMAL.cdf)
    assert paths["holding"][:, :-1] == pytest.approx(-wealth * cdf(-upper), abs=3e-4)
    put = np.exp(-0.05 * years) * cdf(spread - upper) - wealth * cdf(-upper)
    assert paths["liability"][:, :-1] == pytest.approx(put, abs=1e-5)


def waves(steps, *shapes):
    return np.array(
        [drift + size * np.sin(speed * np.arange(steps)) for drift, size, speed in shapes]
    )


RETURNS = waves(120, (0.008, 0.06, 1.0), (-0.004, 0.09, 2.3), (0.001, 0.04, 0.2))
GIVEN = gmwb.Scenarios(returns=RETURNS, steps_per_year=12)


def test_given_paths_agree_with_a_separate_hedger():
    """Its figures come from a slow prototype that shares no code with gmwb."""
    result = hedge(CONTRACT, fee=0.009581, strategy="static", world=GIVEN, paths=None)
    assert result.unhedged == pytest.approx([0.07212045, -0.1403211, 0.05794812], abs=1e-6)
    assert result.profit == pytest.approx([0.01460697, -0.01316601, 0.03086759], abs=2e-4)
    own_rates = replace(GIVEN, rates=0.05)
    same = hedge(CONTRACT, fee=0.009581, strategy="static", world=own_rates, paths=None)
    assert same.profit == pytest.approx(result.profit, abs=1e-12)


def test_costs_are_a_share_of_each_trade():
    result = hedge(world=GIVEN, paths=None, cost=0.002, rebalances_per_year=3, horizon=4)
    holding, discount = result.sample_paths["holding"], result.sample_paths["discount"]
    before = np.hstack([np.zeros((3, 1)), holding[:, :-1] * (1 + RETURNS[:, :48])])
    traded = np.abs(holding - before)
    assert (traded > 1e-9).any(axis=0).tolist() == [at % 4 == 0 for at in range(49)]
    assert "lags their withdrawals" in str(result)
    assert result.costs == pytest.approx(0.002 * (traded * discount).sum(axis=1))


@pytest.mark.parametrize(
    ("assumed", "met"), [(REAL, "optimal"), ("static", REAL), ("optimal", REAL)]
)
def test_the_insurer_pays_for_the_holder_whom_it_meets(assumed, met):
    result = hedge(strategy=assumed, world_strategy=met)
    liabilities = [
        gmwb.price(SHORT, MARKET, fee=0.01, strategy=x).liability for x in (assumed, met)
    ]
    assert result.liability == pytest.approx(liabilities[0], abs=2e-5)
    assert result.profit.mean() == pytest.approx(-liabilities[1], abs=4 * result.mean_error())
    assert result.profit.std() < 0.5 * result.unhedged.std()


def test_the_liability_at_a_horizon_is_the_price_of_that_state():
    result = hedge(strategy="static", world_strategy="optimal", horizon=1.2, paths=6)
    solved = gmwb.solve(SHORT, MARKET, fee=0.01)
    assert result.times[-1] == pytest.approx(1.2)
    for path, wealth in enumerate(result.sample_paths["wealth"][:, -1]):
        prices = [
            gmwb.price(
                SHORT,
                MARKET,
                fee=0.01,
                strategy="static",
                state=gmwb.State(time=1.2, wealth=wealth, guarantee=x),
            ).liability
            for x in solved.guarantees(1.5)
        ]
        left = result.liability_left[path] / result.discount[path]
        assert np.abs(np.subtract(prices, left)).min() < 2e-5


def test_the_deltas_follow_the_worlds_variance_if_it_has_one():
    options = {"world": RANDOM_VARIANCE, "horizon": 1, "strategy": "static"}
    flat = replace(MARKET, rate=RANDOM_VARIANCE.rate, volatility=RANDOM_VARIANCE.volatility)
    own = hedge(market=RANDOM_VARIANCE, **options)
    assert own.profit.std() > 1.3 * hedge(market=flat, **options).profit.std()  # it sees vega move
    assert not own.notes
    assert "no random volatility" in str(hedge(market=RANDOM_VARIANCE, world=flat, horizon=0.5))


def test_the_tails_standard_errors_are_their_spread_over_seeds():
    put = Put(maturity=1, floor=1.0, withdrawals_per_year=1)
    runs = [hedge(put, rebalances_per_year=3, paths=2000, seed=seed) for seed in range(40)]
    for name in ("var", "cte"):
        spread = np.std([getattr(run, name)(0.9) for run in runs])
        error = np.mean([getattr(run, f"{name}_error")(0.9) for run in runs])
        assert 0.7 < error / spread < 1.4
    assert runs[0].cte(0.9) == pytest.approx(np.sort(-runs[0].profit)[-200:].mean())


def test_overlapping_windows_get_no_standard_errors():
    returns = np.random.default_rng(0).normal(0.005, 0.04, (300, 48))
    for overlapping in True, False:
        world = gmwb.Scenarios(returns=returns, steps_per_year=12, overlapping=overlapping)
        result = hedge(world=world, paths=None)
        errors = result.mean_error(), result.var_error(0.9), result.cte_error(0.9)
        assert [x is None for x in errors] == [overlapping] * 3


def test_a_seed_gives_one_result_on_any_number_of_threads(monkeypatch):
    found = []
    for threads in "1", "3":
        monkeypatch.setenv("GMWB_THREADS", threads)
        found.append(hedge(paths=40_001, horizon=0.6).profit)
    assert len(found[0]) == 40_001
    assert np.array_equal(*found)


def test_memory_does_not_grow_with_the_steps():
    peaks = []
    for horizon in 1, 1, 3:
        tracemalloc.start()
        hedge(paths=16_000, rebalances_per_year=60, horizon=horizon)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 0.3 * 8 * 16_000 * 120


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": 10}, "10 bp"),
        ({"equity_premium": 4}, "write 0.04"),
        ({"rebalances_per_year": 1000}, "at most 366"),
        ({"horizon": 0}, "horizon=0"),
        ({"world": RETURNS}, "give a market, or Scenarios"),
        ({"world_strategy": "lazy"}, "lazy"),
        ({"world": GIVEN, "equity_premium": 0.04}, "their own drift"),
        ({"world": GIVEN, "rebalances_per_year": 52}, "falls between the steps"),
        ({"world": GIVEN, "paths": 10}, "the scenarios have 3"),
        ({"world": replace(GIVEN, returns=RETURNS[:, :30])}, r"too few steps.*horizon=2.5"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(gmwb.InputError, match=message):
        hedge(**{"paths": None, **options})


def test_doubtful_ones_are_warned_of():
    state = gmwb.State(time=0.3, wealth=1, guarantee=1)
    with pytest.warns(gmwb.AccuracyWarning, match="within a step"):
        result = hedge(world=GIVEN, paths=None, state=state)
    with pytest.warns(gmwb.AccuracyWarning, match="beyond the worst of 3 paths"):
        result.var(0.99)
    with pytest.raises(gmwb.InputError, match=r"write 0\.95"):
        result.cte(95)
