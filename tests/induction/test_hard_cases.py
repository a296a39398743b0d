"""Where a grid, or a policy's neighbours, can give a wrong number in silence."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from support import CONTRACT, FOR_LIFE, HOLDER, MARKET, RANDOM_VARIANCE, value

import gmwb
from gmwb import checks
from gmwb.numerics import threads
from gmwb.numerics.threads import limited_to
from gmwb.workbench import sweep

CALM = gmwb.BlackScholes(rate=0.04, volatility=0.15)


def state(time, wealth):
    return gmwb.State(time=time, wealth=wealth, guarantee=1)


@pytest.mark.parametrize("dates", [4, 12])
def test_a_frequent_ratchet_is_within_its_proved_bounds_beside_a_richer_policy(dates):
    life = replace(HOLDER, age=85)
    contract = replace(FOR_LIFE, life=life, withdrawals_per_year=dates, ratchet_years=1 / dates)
    proved = gmwb.price_bounds(contract, CALM, fee=0.01, state=state(2.3, 1), width=2e-5)
    alone = value(contract, CALM, state=state(2.3, 1))
    beside, beside_richer = (value(contract, CALM, state=state(2.3, [1, x]))[0] for x in (1, 3))
    for found in alone, beside:
        assert proved.lower - 5e-6 < found < proved.upper + 5e-6
    assert beside_richer == pytest.approx(beside, abs=1e-7)


def test_a_ratchet_where_the_variance_clings_to_zero():
    contract = replace(
        FOR_LIFE,
        life=replace(HOLDER, age=80),
        withdrawal_rate={0: 0.04, 4: 0.05},
        ratchet_years=1,
        fee_base="guarantee",
    )
    market = replace(RANDOM_VARIANCE, mean_reversion=1, variance_volatility=0.6)
    fine = value(contract, market, method=gmwb.Convolution(resolution=1.7))
    assert value(contract, market) == pytest.approx(fine, abs=2e-5)


@pytest.mark.parametrize("wealth", [0.02, 0.04])
@pytest.mark.parametrize("beside", [[], [1.0]], ids=["alone", "in a book"])
def test_the_greeks_of_a_nearly_empty_account(wealth, beside):
    contract = replace(FOR_LIFE, withdrawals_per_year=4, fee_base="guarantee", management_fee=0.01)
    given = {"fee": 0.01, "strategy": "static"}
    found = gmwb.greeks(contract, MARKET, state=state(13.49, [wealth, wealth, *beside]), **given)
    # Monte Carlo has no grid. On the same paths its differences have little noise.
    paths = gmwb.MonteCarlo(paths=20_000)
    down, here, up = (
        value(contract, state=state(13.49, wealth + step), method=paths, **given)
        for step in (-5e-4, 0, 5e-4)
    )
    assert found.delta[0] == pytest.approx((up - down) / 1e-3, abs=1e-4)
    assert found.gamma[0] == pytest.approx((up - 2 * here + down) / 5e-4**2, abs=0.05)
    assert found.liability[0] == pytest.approx(here - wealth, abs=1e-5)


def test_a_book_does_not_interpolate_across_a_change_of_strategy():
    terms = {"ratchet_years": 1, "surrender": True, "bonus": 0.07, "penalty": 0}
    terms |= {"withdrawal_rate": 0.05, "withdrawals_per_year": 1, "management_fee": 0.01}
    market, ages = {"rate": 0.04, "volatility": 0.25}, 68 + np.arange(32) / 16
    common = {"contract": "lifetime", "table": "gompertz-makeham", "fee": 0.015}
    rows = pd.DataFrame({"age": ages, "time": 6.5, "wealth": 1.0, "guarantee": 1.0})
    book = sweep(rows, common=common | terms | market, greeks=True)
    for age, row in zip(ages, book.itertuples(), strict=True):
        contract = gmwb.LifetimeContract(life=replace(HOLDER, age=age), **terms)
        alone = gmwb.greeks(contract, gmwb.BlackScholes(**market), fee=0.015, state=state(6.5, 1))
        assert row.value == pytest.approx(alone.value, abs=2e-5)
        assert row.liability_delta == pytest.approx(alone.liability_delta, abs=5e-4)
        assert row.liability_vega == pytest.approx(alone.vega, abs=3e-3)
        assert row.liability_rho == pytest.approx(alone.rho, abs=5e-3)


def test_a_holder_near_the_end_of_the_table_is_refused_in_any_company():
    contract = replace(FOR_LIFE, life=gmwb.Life(age=80, table="soa:2581"))
    for times in 27.5, [1, 2, 3, 4, 27.5]:
        with pytest.raises(gmwb.InputError, match="table ends at age 121"):
            value(contract, state=state(times, 1))


def test_rates_that_look_like_ages_get_a_warning():
    with pytest.warns(gmwb.AccuracyWarning, match="65 years after issue.*If those are ages"):
        replace(FOR_LIFE, withdrawal_rate={0: 0.04, 65: 0.05, 75: 0.06})


@pytest.mark.parametrize("time", [3, [1, 2, 3, 4]])
def test_a_locked_rate_that_was_never_offered_gets_a_warning(time):
    with pytest.warns(gmwb.AccuracyWarning, match="withdrawal_rate=0.5 is above 0.05"):
        value(FOR_LIFE, state=replace(state(time, 1), withdrawal_rate=0.5))


def test_a_subclass_may_add_to_a_contract_but_not_change_its_rule():
    @dataclass(frozen=True, kw_only=True)
    class Named(gmwb.Contract):
        name: str = "gold"

    class Generous(gmwb.Contract):
        def withdraw(self, *arguments):
            raise AssertionError

    assert value(Named(withdrawal_rate=0.1)) == value(CONTRACT)
    with pytest.raises(gmwb.InputError, match=r"Generous defines withdraw.*CustomContract"):
        Generous(withdrawal_rate=0.1)


def test_ctrl_c_while_threads_start_leaves_none_waiting(monkeypatch):
    started, start = [], threading.Thread.start

    def interrupted(thread):
        thread.daemon = True
        started.append(thread)
        start(thread)
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with limited_to(2), pytest.raises(KeyboardInterrupt):
        value(replace(CONTRACT, withdrawals_per_year=12))
    started[0].join(60)
    assert not started[0].is_alive()


def test_threads_share_the_limit_of_memory(monkeypatch):
    running, most, in_turns = [], [], threads.in_turns

    def counted(task, count, last_date):
        running.append(count)
        most.append(sum(running))
        in_turns(task, count, last_date)
        running.pop()

    def price(_):
        with limited_to(4):
            return value(replace(CONTRACT, withdrawals_per_year=12))

    monkeypatch.setattr(threads, "in_turns", counted)
    freely = price(0)
    assert most.pop() > 1
    monkeypatch.setattr(checks, "MEMORY_LIMIT", 3e6)  # room for one induction, on one thread
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(price, range(4))) == pytest.approx([freely] * 4, abs=1e-13)
    assert most == [1] * 4
