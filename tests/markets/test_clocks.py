"""A market's curves, counted from today or from the policy's issue."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import (
    CONTINUOUS,
    CURVE,
    FITTED_RATE,
    JUMPS,
    MARKET,
    ONE_PERIOD,
    RANDOM_RATE,
    YEARLY,
    class_name,
    floor_option,
    value,
)

import gmwb
from gmwb.books.cases import cells
from gmwb.workbench import read_cases, sweep, write_results

STEPS = {0: 0.3, 1.25: 0.15}
TODAY = gmwb.Piecewise(STEPS, since="today")
ISSUE = gmwb.Piecewise(STEPS, since="issue")
POLICY = gmwb.State(time=6.5, wealth=0.45, guarantee=0.4)
BY_HAND = gmwb.Piecewise({0: 0.3, 7.75: 0.15}, since="issue")
RATES = gmwb.Piecewise({0: 0.02, 0.5: 0.06}, since="today")


def test_each_clock_against_black_and_scholes():
    state = gmwb.State(time=0.5, wealth=0.9, guarantee=1)
    for curve, early in (TODAY, 1.25), (ISSUE, 0.75):
        variance = early * 0.3**2 + (1.5 - early) * 0.15**2
        market = gmwb.BlackScholes(rate=RATES, volatility=curve)
        expected = floor_option(0.9, 1, 0.5 * 0.02 + 0.06, variance, 0.015)
        assert math.isclose(value(ONE_PERIOD, market, state=state), expected, abs_tol=2e-6)


@pytest.mark.parametrize("market", [MARKET, JUMPS, RANDOM_RATE, FITTED_RATE], ids=class_name)
def test_a_curve_from_today_is_one_from_issue_moved_by_the_policys_age(market):
    today, by_hand = (
        gmwb.greeks(YEARLY, replace(market, volatility=x), fee=0.01, state=POLICY)
        for x in (TODAY, BY_HAND)
    )
    assert (today.value, today.vega) == (by_hand.value, by_hand.vega)


def test_continuous_withdrawals_have_a_date_where_a_curve_from_today_steps():
    today, by_hand = (
        value(CONTINUOUS, replace(MARKET, volatility=x), state=POLICY) for x in (TODAY, BY_HAND)
    )
    assert today == by_hand


@pytest.mark.parametrize(
    "market",
    [
        replace(MARKET, volatility=TODAY),
        replace(MARKET, volatility=TODAY, rate=gmwb.Piecewise({0: 0.02, 6.8: 0.06}, since="issue")),
        replace(MARKET, volatility=BY_HAND, rate=RATES),
        replace(MARKET, volatility=TODAY, rate=CURVE),
    ],
)
def test_policies_that_share_inductions_agree_with_each_alone(market):
    times = np.linspace(6.02, 6.95, 120)
    book = gmwb.greeks(YEARLY, market, fee=0.01, state=replace(POLICY, time=times))
    for row in range(0, 120, 17):
        alone = gmwb.greeks(YEARLY, market, fee=0.01, state=replace(POLICY, time=times[row]))
        assert book.value[row] == pytest.approx(alone.value, abs=2e-5)
        assert book.vega[row] == pytest.approx(alone.vega, abs=2e-4)


@pytest.mark.parametrize(
    ("market", "name"), [(MARKET, "rate"), (MARKET, "volatility"), (RANDOM_RATE, "volatility")]
)
def test_a_plain_mapping_runs_from_issue_and_says_so_for_a_policy_in_force(market, name):
    plain = replace(market, **{name: STEPS})
    with pytest.warns(gmwb.AccuracyWarning, match=f"{name} is a curve .* policy's issue") as said:
        found = gmwb.greeks(YEARLY, plain, fee=0.01, state=POLICY).value
    assert len(said) == 1
    assert found == pytest.approx(value(YEARLY, replace(market, **{name: ISSUE}), state=POLICY))


def test_a_book_warns_in_the_rows_in_force_whose_curve_has_no_clock(tmp_path):
    rows = [
        {"volatility": curve, "time": time, "wealth": wealth, "guarantee": 1}
        for curve in (STEPS, ISSUE, TODAY)
        for time in (0, 0.5)
        for wealth in np.linspace(0.5, 1.5, 30)
    ]
    common = {"withdrawal_rate": 0.25, "withdrawals_per_year": 1, "rate": 0.05, "fee": 0.01}
    results = sweep(pd.DataFrame(rows), common=common)
    warned = results["warning"].fillna("").str.contains("from today")
    assert list(warned) == [False] * 30 + [True] * 30 + [False] * 120
    plain, issue, today = results["value"].to_numpy().reshape(3, 2, 30)[:, 1]
    assert plain == pytest.approx(issue)
    assert (today > issue).all()
    write_results(results, tmp_path / "results.csv")
    assert list(read_cases(tmp_path / "results.csv")["volatility"][::60]) == [STEPS, ISSUE, TODAY]


@pytest.mark.parametrize(
    "text", ["today 0: 30%; 1.25: 15%", "From today: 0: 30%, 1.25: 15%", "today {0: .3, 1.25: .15}"]
)
def test_its_spellings(text):
    assert cells.parse("volatility", text) == TODAY


def test_what_is_refused():
    with pytest.raises(gmwb.InputError, match=r"penalty=.* runs from today"):
        replace(YEARLY, penalty=TODAY)
    with pytest.raises(gmwb.InputError, match="since='now'"):
        gmwb.Piecewise(STEPS, since="now")
    with pytest.raises(gmwb.InputError, match="no mapping"):
        gmwb.Piecewise(0.2, since="today")
