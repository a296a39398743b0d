"""Rules that break what the general step guesses about them. Each is priced rightly, or warns.

The right values are closed forms, or come from plain Monte Carlo, which guesses nothing.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from own_contracts import Accumulation, FixedAmount, Floor, StepUp, contract
from support import (
    HOLDER,
    NORMAL,
    RANDOM_RATE,
    YEARLY,
    charged_contracts,
    floor_option,
    lifetime_contracts,
    value,
)

import gmwb
from gmwb.induction.general import checked_survey, trials
from gmwb.induction.problem import dated_problem

MARKET = gmwb.BlackScholes(rate=0.03, volatility=0.2)
LOYALTY = pd.Series({3: 0.02, 5: 0.03})


def floor_at(strike, years):
    return floor_option(1, strike, 0.03 * years, 0.04 * years, 0.01 * years)


def chance_within(low, high, years):
    """That an untouched account is between two wealths. Its log has no drift but the fee's."""
    return np.diff([NORMAL.cdf(math.log(x) / (0.2 * years**0.5)) for x in (low, high)])[0]


def with_rule(outcome, balances=None, paid=None, **terms):
    """A contract with one choice, `outcome(date, account)`."""

    @contract
    class Mine(Floor):
        def opening(self):
            return super().opening() if balances is None else balances

        def choices(self, date, account):
            return {"wait": outcome(date, account)}

        def at_maturity(self, date, account):
            return paid(account) if paid else super().at_maturity(date, account)

    return Mine(**terms)


def assert_paths_agree(terms, market=MARKET, paths=100_000):
    method = gmwb.MonteCarlo(paths=paths, control_variate=True)
    drawn = gmwb.price(terms, market, fee=0.01, strategy="static", method=method)
    assert value(terms, market) == pytest.approx(drawn.value, abs=4 * drawn.standard_error)


def paying_in(amount, ratchets=False):
    def outcome(date, account):
        stepped_up = account.wealth * (ratchets and date.is_multiple_of(1))
        base = np.maximum(account.guarantee, stepped_up) + amount
        return -amount, account.replace(wealth=account.wealth + amount, guarantee=base)

    return outcome


@pytest.mark.parametrize(("years", "ratchets"), [(5, False), (20, False), (3, True)])
def test_monthly_premiums_take_an_account_far_above_its_first(years, ratchets):
    savings = with_rule(paying_in(100, ratchets), maturity=years, withdrawals_per_year=12)
    assert_paths_agree(replace(savings, premium=100), replace(MARKET, volatility=0.15), 40_000)


@pytest.mark.parametrize("premium", [1e-6, 1, 2e6, 1e12])
def test_a_rate_keeps_its_small_steps_beside_any_premium(premium):
    rising = with_rule(
        lambda _, account: (0.0, account.replace(share=account.share + 0.001)),
        {"share": 1.0},
        lambda account: np.maximum(account.wealth, account.share * premium),
        maturity=10,
        withdrawals_per_year=12,
        premium=premium,
    )
    assert value(rising, MARKET) / premium == pytest.approx(floor_at(1.119, 10), abs=1e-5)


def rolled_up(base):
    return base * np.where((base >= 110_000) & (base < 150_000), 1.06, 1.03)


def test_a_band_in_currency_does_not_scale():
    tiered = with_rule(
        lambda _, account: (0.0, account.replace(guarantee=rolled_up(account.guarantee))),
        maturity=15,
        withdrawals_per_year=1,
        premium=1e5,
    )
    base = 1e5
    for _ in range(14):
        base = rolled_up(base)
    assert value(tiered, MARKET) / 1e5 == pytest.approx(floor_at(base / 1e5, 15), abs=1e-5)


def test_three_balances_that_nearly_scale_are_priced_without_scaling_or_warn():
    def counted(_, account):
        above = account.wealth > account.guarantee
        base = np.where(account.other < 4, rolled_up(account.guarantee), account.guarantee)
        return 0.0, account.replace(guarantee=base, other=account.other + above)

    def ratcheted(_, account):
        base = np.maximum(account.guarantee, 0.9 * account.wealth)
        base = base * np.where((account.other > 110_000) & (account.other < 150_000), 1.06, 1)
        return 0.0, account.replace(guarantee=base, other=np.maximum(account.other, account.wealth))

    terms = {"maturity": 8, "withdrawals_per_year": 1, "premium": 1e5}
    assert_paths_agree(with_rule(counted, {"guarantee": 1e5, "other": 0.0}, **terms))
    with pytest.warns(gmwb.AccuracyWarning, match="does not scale with the account on the date"):
        value(with_rule(ratcheted, {"guarantee": 1e5, "other": 1e5}, **terms), MARKET)


def test_a_counter_may_be_compared_for_equality():
    def three_step_ups(_, account):
        up = np.where(account.used == 3, False, account.wealth > account.guarantee)
        base = np.where(up, account.wealth, account.guarantee)
        return 0.0, account.replace(guarantee=base, used=account.used + up)

    balances = {"guarantee": 1.0, "used": 0.0}
    assert_paths_agree(with_rule(three_step_ups, balances, maturity=10, withdrawals_per_year=1))


@pytest.mark.parametrize(("low", "high"), [(-1, 1), (1, 1.04), (0.96, 1)])
def test_a_counter_of_the_dates_within_a_band_is_exact(low, high):
    def counted(_, account):
        inside = (account.wealth > low) & (account.wealth < high)
        return 0.0, account.replace(count=account.count + inside)

    def paid(account):
        return account.wealth + 0.1 * np.isin(account.count, [1, 4])

    assert_paths_agree(with_rule(counted, {"count": 0.0}, paid, maturity=3))


def test_a_ratchet_with_a_cap_just_above_is_no_counter():
    def capped(_, account):
        return 0.0, account.replace(guarantee=np.clip(account.wealth, account.guarantee, 1.02))

    assert_paths_agree(with_rule(capped, maturity=8, withdrawals_per_year=1))


def within(low, high, times):
    """It pays 5% on each of those dates on which the wealth is within a band."""

    def outcome(date, account):
        inside = (account.wealth > low * account.guarantee) & (account.wealth < high)
        return 0.05 * inside * (date.time in times), account

    return with_rule(outcome, maturity=10)


@pytest.mark.parametrize(
    "times", [range(1, 10), [0.25], [2.5], np.arange(1, 40) / 4], ids=["9", "1st", "one", "all"]
)
def test_a_band_that_is_narrower_than_the_probes_is_found(times):
    coupons = sum(0.05 * math.exp(-0.03 * t) * chance_within(0.96, 1.02, t) for t in times)
    found = value(within(0.96, 1.02, times), MARKET)
    assert found == pytest.approx(floor_at(1, 10) + coupons, abs=3e-5)


def test_a_band_that_is_narrower_than_the_grid_gets_a_warning():
    with pytest.warns(gmwb.AccuracyWarning, match=r"narrow band of wealth around wealth=0\.98"):
        value(within(0.98, 0.985, np.arange(1, 40) / 4), MARKET)


@pytest.mark.parametrize(
    "share",
    [
        lambda time: LOYALTY.get(time, 0.0),
        lambda time: LOYALTY[time] if time in LOYALTY.index else 0.0,
        lambda time: dict(LOYALTY).get(time, 0.0) if isinstance(time, float) else 0.0,
    ],
)
def test_a_look_up_may_use_the_time_as_the_float_that_it_is(share):
    loyal = with_rule(lambda date, account: (share(date.time), account), maturity=10)
    right = floor_at(1, 10) + sum(x * math.exp(-0.03 * time) for time, x in LOYALTY.items())
    assert value(loyal, MARKET) == pytest.approx(right, abs=1e-5)


def test_equality_with_a_balance_that_is_interpolated_gets_a_warning():
    def until_a_step_up(_, account):
        base = np.maximum(account.guarantee, account.wealth)
        return 0.02 * (account.guarantee == 1), account.replace(guarantee=base)

    with pytest.warns(gmwb.AccuracyWarning, match="jumps at some value of guarantee"):
        value(with_rule(until_a_step_up, maturity=8, withdrawals_per_year=1), MARKET)


@pytest.mark.parametrize(
    "cash",
    [
        lambda wealth: 100 / (1 + np.exp(np.minimum(wealth / 300 - 33, 50))),
        lambda wealth: np.round(0.01 * wealth, 2),
        lambda wealth: np.maximum(200 - np.abs(wealth - 9900), 0),
    ],
    ids=["a steep curve", "whole cents", "a tent"],
)
def test_a_rule_that_a_grid_can_follow_gets_no_warning(cash):
    rule = with_rule(lambda _, account: (cash(account.wealth), account), maturity=5, premium=1e4)
    assert_paths_agree(rule)


def test_a_rule_may_leave_out_a_choice_that_none_of_its_accounts_has():
    @contract
    class Brief(FixedAmount):
        def choices(self, date, account):
            choices = super().choices(date, account)
            return choices if np.any(account.guarantee > 0) else {"wait": choices["wait"]}

    terms = {"maturity": 4, "rate": 0.5, "withdrawals_per_year": 2}
    assert value(Brief(**terms), MARKET) == pytest.approx(value(FixedAmount(**terms), MARKET))


@given(charged_contracts | lifetime_contracts)
def test_the_built_in_rules_pass_the_check_that_they_are_spared(terms):
    lapses = gmwb.DynamicLapse(slope=1.25, trigger=1.1, floor=0.5, cap=1)
    holder = gmwb.Behaviour(lapse_rate=0.05, dynamic_lapse=lapses, start_rate=0.3, rationality=0.2)
    problem = dated_problem(terms, MARKET, holder, None, "a test")
    survey = checked_survey.survey_of(problem)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trials, "is_tested", lambda _: False)
        walked = trials.walk(problem)
    assert len(walked.outputs) == len(problem.schedule)
    assert checked_survey._first_fault(problem, survey, walked) is None


def test_a_search_for_a_fee_walks_once(monkeypatch):
    walks = []
    monkeypatch.setattr(checked_survey, "walk", lambda x: walks.append(x) or trials.walk(x))
    gmwb.fair_fee(Accumulation(maturity=5), MARKET)
    assert len(walks) == 1


def test_an_account_from_which_nothing_is_taken_never_runs_dry():
    coupons = with_rule(lambda _, account: (2.0, account), maturity=3)
    for terms in Floor(maturity=10, withdrawals_per_year=1), coupons:
        assert not gmwb.simulate(terms, MARKET, fee=0.01, paths=1000).depleted.any()
    own, built_in = (
        gmwb.simulate(terms, MARKET, fee=0.01, strategy="static", paths=1000).depleted
        for terms in (FixedAmount(maturity=10, withdrawals_per_year=1), YEARLY)
    )
    assert own[:-1] == pytest.approx(built_in[:-1])
    assert 0.1 < own[-1] == own[-2] < built_in[-1]


@pytest.mark.parametrize(
    ("terms", "holder"),
    [
        (replace(YEARLY, surrender=True), gmwb.Behaviour(rationality=0.1)),
        (Accumulation(maturity=6, roll_up=0.02, cap=1, penalty=0.01, life=HOLDER), "optimal"),
    ],
)
def test_a_path_goes_on_after_a_surrender(terms, holder):
    given = {"fee": 0.03, "strategy": holder}
    books = gmwb.simulate(terms, MARKET, **given, paths=20_000)
    assert books.lapsed[-1] > 0.05
    assert books.value == pytest.approx(value(terms, MARKET, **given), abs=4 * books.standard_error)
    hedged = gmwb.hedge(terms, MARKET, **given, paths=2000, progress=False)
    assert hedged.profit.mean() == pytest.approx(-hedged.liability, abs=4 * hedged.mean_error())


@pytest.mark.parametrize("method", [None, gmwb.LeastSquares()], ids=["grid", "regression"])
@pytest.mark.parametrize("function", [gmwb.solve, gmwb.simulate, gmwb.hedge])
def test_with_too_many_balances_every_function_gives_the_same_advice(function, method):
    with pytest.raises(gmwb.InputError, match=r"simulate\(\) with strategy='static'.*need a grid"):
        function(CAPPED, MARKET, fee=0.01, method=method)


def test_that_advice_works():
    static = gmwb.simulate(CAPPED, MARKET, fee=0.01, strategy="static", paths=10_000)
    own = gmwb.simulate(CAPPED, MARKET, fee=0.01, strategy=lambda *_: "draw", paths=10_000)
    assert own.value == static.value
    best = gmwb.price(CAPPED, MARKET, fee=0.01, method=gmwb.LeastSquares(paths=10_000))
    assert best.value > static.value - 4 * (static.standard_error + best.standard_error)


@contract
class Capped(StepUp):
    def at_maturity(self, date, account):
        return np.maximum(account.wealth, np.minimum(account.guarantee, 1.2 * self.premium))


CAPPED = Capped(maturity=4, withdrawals_per_year=1)


def stepping_up(cap=np.inf, share=1.0):
    """A holder draws 5% a year, and each date adds to the base a share of the gain, up to a cap."""

    def outcome(date, account):
        amount, base = 0.05 * date.length * account.guarantee, account.guarantee
        wealth = np.maximum(account.wealth - amount, 0)
        gain = np.clip(wealth - base, 0, min(cap - 1, 1e9) * base)
        return amount, account.replace(wealth=wealth, guarantee=base + share * gain)

    return with_rule(outcome, maturity=30, withdrawals_per_year=12)


@pytest.mark.parametrize("market", [MARKET, RANDOM_RATE], ids=["one factor", "two"])
@pytest.mark.parametrize("cap", [1.5, 11, 101])
def test_a_cap_that_no_month_reaches_leaves_a_ratchet_as_it_was(market, cap):
    capped = gmwb.price(stepping_up(cap), market, fee=0.01)
    assert capped.value == pytest.approx(value(stepping_up(), market), abs=3e-5)
    assert capped.error < 2e-4


@pytest.mark.parametrize("terms", [{"cap": 1.02}, {"share": 0.15}], ids=str)
def test_a_ratchet_that_is_held_back_still_gets_its_nodes(terms):
    finer = value(stepping_up(**terms), MARKET, method=gmwb.Convolution(resolution=4))
    assert value(stepping_up(**terms), MARKET) == pytest.approx(finer, abs=2e-5)
    assert_paths_agree(stepping_up(**terms), paths=20_000)
