"""The two markets that add a matrix to the spectral rule. Closed forms are in `valuation`."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from closed_forms import floor_value
from own_contracts import Floor
from support import (
    FOR_LIFE,
    JUMPS,
    MARKET,
    RANDOM_CLOCK,
    RANDOM_VARIANCE,
    SOLD,
    YEARLY,
    assert_monte_carlo_agrees,
    assert_simulation_agrees,
    value,
    without_accelerators,
)

import gmwb
from gmwb import workbench
from gmwb.cli import main

CALM = gmwb.BlackScholes(rate=0.05, volatility=0.12)
WILD = gmwb.BlackScholes(rate=0.02, volatility=0.3)
RATES = [[0, 0.4], [1.5, 0]]
REGIMES = gmwb.RegimeSwitching(regimes=[CALM, WILD], switch_rates=RATES)
THREE = gmwb.RegimeSwitching(
    regimes=[CALM, replace(JUMPS, rate=0.03), RANDOM_CLOCK],
    switch_rates=[[0, 0.3, 0.1], [0, 0, 2], [0.7, 0.2, 0]],
    regime=1,
)
OF_JUMPS = {"jump_intensity": 0.2, "jump_mean": -0.15, "jump_volatility": 0.12}
BATES = gmwb.Bates(**vars(RANDOM_VARIANCE), **OF_JUMPS)
BOTH = pytest.mark.parametrize("market", [THREE, BATES], ids=["regimes", "Bates"])


@dataclass(frozen=True)
class Bell(gmwb.Law):
    """A user's law, whose characteristic function takes real numbers only."""

    interest: float
    variance: float
    discount = property(lambda self: math.exp(-self.interest))
    mean = property(lambda self: self.interest - self.variance / 2)
    deviation = property(lambda self: math.sqrt(self.variance))

    def characteristic(self, u):
        assert np.isrealobj(u)
        return np.exp(1j * u * self.mean - self.variance * u**2 / 2)


@dataclass
class Own(gmwb.Market):
    rate: float
    volatility: float
    power: float = 1.0

    def law(self, start, length):
        return Bell(self.rate * length, self.volatility**2 * length**self.power)


@pytest.mark.parametrize("contract", [YEARLY, SOLD], ids=["term", "lifetime"])
@pytest.mark.parametrize("count", [1, 3])
def test_equal_regimes_are_black_scholes(contract, count):
    market = gmwb.RegimeSwitching(
        regimes=[MARKET] * count, switch_rates=np.ones((count, count)), regime=count - 1
    )
    found, right = (gmwb.greeks(contract, x, fee=0.012, tenors=[2, 10]) for x in (market, MARKET))
    assert found.value == pytest.approx(right.value, abs=3e-6)
    for name in "delta", "vega", "rho", "fee_sensitivity", "rho_by_tenor", "vega_by_tenor":
        assert getattr(found, name) == pytest.approx(getattr(right, name), abs=3e-3), name


@pytest.mark.parametrize("contract", [YEARLY, SOLD], ids=["term", "lifetime"])
@pytest.mark.parametrize("regime", [0, 1])
def test_regimes_that_never_switch_do_not_touch_each_other(contract, regime):
    market = replace(REGIMES, switch_rates=np.zeros((2, 2)), regime=regime)
    found, right = (gmwb.project(contract, x, fee=0.012) for x in (market, market.regimes[regime]))
    assert found.value == pytest.approx(right.value, abs=2e-5)
    assert found.fees == pytest.approx(right.fees, abs=1e-4)
    assert found.cash_flows["holder"] == pytest.approx(right.cash_flows["holder"], abs=1e-3)


def test_very_quick_switches_average_the_regimes():
    market = replace(REGIMES, switch_rates=[[0, 1000], [1000, 0]])
    mean = gmwb.BlackScholes(rate=0.035, volatility=math.sqrt((0.12**2 + 0.3**2) / 2))
    assert value(YEARLY, market) == pytest.approx(value(YEARLY, mean), abs=5e-5)


def test_the_general_step_agrees_with_the_accelerator():
    fast = value(YEARLY, REGIMES)
    with without_accelerators():
        assert value(YEARLY, REGIMES) == pytest.approx(fast, abs=2e-5)


def test_a_regime_may_be_a_users_own_market():
    own = replace(REGIMES, regimes=[Own(0.05, 0.12), Own(0.02, 0.3)])
    found, right = (gmwb.greeks(YEARLY, x, fee=0.01) for x in (own, REGIMES))
    assert (found.value, found.vega) == pytest.approx((right.value, right.vega), abs=1e-6)


def test_the_diagonal_of_the_switch_rates_is_ignored():
    assert replace(REGIMES, switch_rates=REGIMES.generator) == REGIMES


@pytest.mark.parametrize("without", [{"jump_intensity": 0}, {"jump_mean": 0, "jump_volatility": 0}])
def test_bates_without_jumps_is_heston(without):
    assert value(YEARLY, replace(BATES, **without)) == value(YEARLY, RANDOM_VARIANCE)


def test_bates_with_a_fixed_variance_is_merton():
    market = gmwb.Bates(
        **vars(JUMPS), mean_reversion=1, long_volatility=0.15, variance_volatility=0, correlation=0
    )
    assert value(YEARLY, market) == pytest.approx(value(YEARLY, JUMPS), abs=3e-5)


def test_a_rare_crash_does_not_wrap_round_the_lattice():
    crash = {"jump_intensity": 0.005, "jump_mean": -3, "jump_volatility": 0.01}
    contract, market = Floor(maturity=1, withdrawals_per_year=12), replace(BATES, **crash)
    assert value(contract, market) == pytest.approx(floor_value(market, 1, 0.01, 1), abs=2e-5)
    merton = replace(JUMPS, **crash)
    market = replace(REGIMES, regimes=[merton, merton])
    assert value(contract, market) == pytest.approx(floor_value(merton, 1, 0.01, 1), abs=2e-5)


@BOTH
def test_paths_agree_with_the_grid(market):
    assert_monte_carlo_agrees(YEARLY, market)
    assert_simulation_agrees(YEARLY, market)


@BOTH
def test_a_projection_agrees_with_a_simulation(market):
    found = gmwb.project(FOR_LIFE, market, fee=0.01, strategy="static")
    paths = gmwb.simulate(FOR_LIFE, market, fee=0.01, strategy="static", paths=20_000)
    for name in "fees", "guarantee_payments":
        noise = 4 * paths.standard_errors[name]
        assert getattr(found, name) == pytest.approx(getattr(paths, name), abs=noise)
    assert found.depleted == pytest.approx(paths.depleted, abs=0.015)


def test_least_squares_sees_the_regime():
    found = gmwb.price(YEARLY, REGIMES, fee=0.01, method=gmwb.LeastSquares(paths=20_000))
    right = value(YEARLY, REGIMES)
    assert right - 3e-3 < found.value < right + 4 * found.standard_error


def test_a_solution_and_a_rule_take_the_regime():
    solution = gmwb.solve(YEARLY, REGIMES, fee=0.01)
    values = solution.value_before(9, wealth=0.1, guarantee=0.1, regime=[0, 1])
    assert values[0] == solution.value_before(9, wealth=0.1, guarantee=0.1) < values[1]
    table = workbench.surface(solution, 9, wealth=[0.1], regime=1)
    assert table["value"].sel(guarantee=0.1).item() == pytest.approx(values[1])
    with pytest.raises(gmwb.InputError, match=r"regime=0\.5 is none .* from 0 to 1"):
        solution.choice(9, wealth=1, regime=0.5)

    def rule(time, wealth, guarantee, regime):
        assert regime.dtype.kind == "i"
        return solution.withdrawal(time, wealth, guarantee, regime=regime)

    own, optimal = (
        gmwb.simulate(YEARLY, REGIMES, fee=0.01, strategy=x, paths=2000) for x in (rule, "optimal")
    )
    assert own.value == pytest.approx(optimal.value, abs=1e-4)


@BOTH
def test_a_hedge_costs_what_the_price_says(market):
    given = {"fee": 0.01, "strategy": "static", "rebalances_per_year": 4, "paths": 4000}
    found = gmwb.hedge(YEARLY, market, **given)
    assert abs(found.profit.mean() + found.liability) < 4 * found.profit.std() / math.sqrt(2000)
    assert found.profit.std() < 0.8 * found.unhedged.std()
    assert any("Rates are random" in note for note in found.notes) == (market is THREE)


@BOTH
@pytest.mark.parametrize(
    "method", [gmwb.GHQC(), gmwb.GHQCM(), gmwb.FD(), gmwb.COS(), gmwb.QuasiMonteCarlo()], ids=repr
)
def test_a_method_that_cannot_take_one_refuses_it_by_name(market, method):
    with pytest.raises(gmwb.InputError) as caught:
        value(YEARLY, market, strategy="static", method=method)
    assert type(method).__name__ in str(caught.value)
    assert type(market).__name__ in str(caught.value)
    assert "or FD()" not in str(caught.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"switch_rates": [[0, -1], [1, 0]]}, r"switch_rates\[0\]\[1\]=-1 is out of range"),
        ({"switch_rates": [[0, 1], [math.nan, 0]]}, r"switch_rates\[1\]\[0\]=nan is not finite"),
        ({"switch_rates": [[math.nan, 1], [1, 0]]}, r"switch_rates\[0\]\[0\]=nan is not finite"),
        ({"switch_rates": [0.4, 1.5]}, r"wrong shape.*\[\[0, 1\], \[1, 0\]\]"),
        ({"switch_rates": [[0, 1], [1]]}, "wrong shape"),
        ({"switch_rates": np.ones((3, 3))}, "wrong shape"),
        ({"regime": 2}, "regime=2 is not allowed"),
        ({"regimes": CALM}, "no list of markets"),
        ({"regimes": [CALM, 0.3]}, r"regimes\[1\]"),
        ({"regimes": [CALM, RANDOM_VARIANCE]}, r"regimes\[1\], a Heston, has a second factor"),
        ({"regimes": [replace(CALM, rate={0: 0.01, 5: 0.03}), WILD]}, "a curve as its rate"),
        ({"regimes": [CALM, Own(0.05, 0.2, power=1.1)]}, "is not flat"),
    ],
)
def test_bad_regimes_say_why(change, message):
    with pytest.raises(gmwb.InputError, match=message):
        replace(REGIMES, **change)


def test_a_chance_for_each_step_is_not_taken_for_a_rate_in_silence():
    with pytest.warns(gmwb.AccuracyWarning, match="adds up to 1"):
        replace(REGIMES, switch_rates=[[0.963, 0.037], [0.21, 0.79]])


ROW = {"withdrawal_rate": 0.1, "withdrawals_per_year": 1, "fee": 0.01}
SWITCHING = vars(CALM) | {"market": "regime-switching", "other_regimes": "rate=2%; volatility=30%"}


@pytest.mark.parametrize("rates", ["0 0.4 | 1.5 0", "[[0,0.4],[1.5,0]]", "0, 40%; 1.5, 0"])
def test_a_case_can_name_the_regimes(rates):
    found = workbench.sweep(
        pd.DataFrame([ROW]), common=SWITCHING | {"switch_rates": rates, "regime": 1}
    )
    assert found["value"].item() == pytest.approx(value(YEARLY, replace(REGIMES, regime=1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("30%", "must say how each regime differs"),
        ("sigma=30%", "must say how each regime differs"),
        ("volatility=30", "with no unit: write 30%"),
        ("jump_mean=-10%", "in the regime 1, jump_intensity is not given"),
        ("volatility=30% | volatility=40%", "each of the 3 regimes"),
    ],
)
def test_other_regimes_that_cannot_be_read_say_why(text, message):
    row = ROW | SWITCHING | {"other_regimes": text, "switch_rates": "0 1 | 1 0"}
    columns = {name: name for name in ("other_regimes", "switch_rates")}
    assert message in workbench.sweep(pd.DataFrame([row]), columns=columns)["error"].item()


def test_a_stress_moves_every_regime():
    basis = {
        "columns": {name: name for name in ROW},
        "common": SWITCHING | {"switch_rates": "0 0.4 | 1.5 0"},
        "stresses": {"wilder": {"volatility": "plus 5%"}},
    }
    found = workbench.sweep(pd.DataFrame([ROW]), basis=basis)
    wilder = [replace(x, volatility=x.volatility + 0.05) for x in REGIMES.regimes]
    right = value(YEARLY, replace(REGIMES, regimes=wilder))
    assert found["liability (wilder)"].item() == pytest.approx(right - 1)


def test_a_table_can_name_bates():
    found = workbench.sweep(pd.DataFrame([ROW | vars(BATES) | {"market": "Bates"}]))
    assert found["value"].item() == pytest.approx(value(YEARLY, BATES))


@pytest.mark.parametrize("label", ["bates", "regime-switching"])
def test_a_stored_files_own_labels_pass_through(label):
    cases = pd.DataFrame([ROW | vars(CALM) | {"market": x, "regime": 7} for x in ("heston", label)])
    found = workbench.sweep(cases)
    assert found["value"].tolist() == pytest.approx([value(YEARLY, CALM)] * 2)
    assert found["regime"].tolist() == [7, 7]
    assert "not valued in that market" in found["warning"][1]


def test_a_column_for_todays_regime_is_not_passed_over_in_silence():
    cases, common = pd.DataFrame([ROW | {"regime": 1}]), SWITCHING | {"switch_rates": "0 1 | 1 0"}
    assert "If it is regime, say so" in workbench.sweep(cases, common=common)["warning"].item()


def test_regimes_that_were_not_named_are_not_ignored_in_silence():
    policy = {"withdrawal_rate": 0.2, "rate": 0.05, "volatility": 0.12, "fee": 0.01}
    state = {"time": 1.0, "wealth": 0.8, "guarantee": 0.8}
    rows = pd.DataFrame([policy | state | {"other_regimes": "volatility=27%"}])
    (warning,) = workbench.sweep(rows, progress=False)["warning"]
    assert "'other_regimes' is not read" in warning


def test_a_row_of_totals_does_not_hide_the_column_of_markets(save, capsys):
    header = "market,withdrawal_rate,rate,volatility,fee,other_regimes,switch_rates\n"
    rows = header + 2 * "regime-switching,0.25,0.05,0.2,0.01,volatility=30%,0 1 | 2 0\n"
    named = ["--column", "other_regimes=other_regimes", "--column", "switch_rates=switch_rates"]
    printed = []
    for text in rows, rows + "Total,0.5,,,,,\n":
        assert main(["sweep", str(save(text)), *named]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
