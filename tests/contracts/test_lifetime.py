"""The lifetime contract."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from support import (
    FOR_LIFE,
    GRID_METHODS,
    HOLDER,
    JUMPS,
    MARKET,
    RANDOM_RATE,
    SOLD,
    YEARLY,
    Trapezoid,
    assert_monte_carlo_agrees,
    assert_simulation_agrees,
    class_name,
    fees,
    lifetime_contracts,
    markets,
    value,
)

import gmwb
from gmwb import workbench
from gmwb.cli import main
from gmwb.errors import collected_warnings

IN_FORCE = gmwb.State(time=9.3, wealth=1.1, guarantee=1.4, withdrawal_rate=0.04)
SHORT_LIFE = gmwb.Life(age=100, table=gmwb.LifeTable(ages=range(100, 106), qx=[0.2] * 5 + [1]))


def by_hand(choices, rate, fee):
    """Six years with no volatility, a bonus of 8%, a ratchet every other year and a 1% manager."""
    wealth = base = alive = 1.0
    total = locked = 0.0
    for year, choice in enumerate([*choices, "wait"], 1):
        total += alive * math.exp(-rate * (year - 1)) * wealth * -math.expm1(-0.01)
        wealth = max(wealth * math.exp(rate - 0.01) - fee * base, 0)
        dying, discount = alive * (0.2 if year < 6 else 1), math.exp(-rate * year)
        total, alive = total + discount * dying * wealth, alive - dying
        free = (locked or (0.3 if year > 2 else 0.2)) * base
        if choice == "surrender":
            return total + discount * alive * (free + 0.9 * max(wealth - free, 0))
        if choice == "draw":
            total, wealth, locked = (
                total + discount * alive * free,
                max(wealth - free, 0),
                free / base,
            )
        else:
            base *= 1.08
        base = max(base, wealth) if year % 2 == 0 else base
    return total


@pytest.mark.parametrize(("rate", "fee"), [(0.02, 0.01), (0.25, 0.01), (0.25, 0.12)])
def test_a_fund_with_no_volatility_against_every_plan_by_hand(rate, fee):
    contract = replace(
        SOLD,
        life=SHORT_LIFE,
        withdrawal_rate={0: 0.2, 2: 0.3},
        bonus=0.08,
        ratchet_years=2,
        penalty=0.1,
        death_benefit="account",
    )
    market, fine = gmwb.BlackScholes(rate=rate, volatility=0), gmwb.Convolution(resolution=4)
    plans = itertools.product(["wait", "draw", "surrender"], repeat=5)
    with collected_warnings():  # of the volatility
        found = value(contract, market, fee, method=fine)
    assert found == pytest.approx(max(by_hand(plan, rate, fee) for plan in plans), abs=1e-6)
    static = value(contract, market, fee, strategy="static", method=gmwb.MonteCarlo(paths=100))
    assert static == pytest.approx(by_hand(["draw"] * 5, rate, fee), abs=1e-12)


@pytest.mark.parametrize("method", GRID_METHODS, ids=class_name)
def test_an_empty_account_is_a_life_annuity(method):
    state, times = replace(IN_FORCE, wealth=0), np.arange(10, 67)
    annuity = np.exp(-0.05 * (times - 9.3)) @ HOLDER.survival(times) / HOLDER.survival(9.3)
    found = value(SOLD, strategy="static", state=state, method=method)
    assert found == pytest.approx(0.04 * 1.4 * annuity, abs=1e-7)


@given(lifetime_contracts, markets, fees)
def test_orderings_and_scaling(contract, market, fee):
    best = value(contract, market, fee)
    assert value(contract, market, fee, strategy="static") <= best + 2e-5
    assert value(contract, market, fee, strategy="bang-bang") == best
    assert value(replace(contract, premium=250), market, fee) == pytest.approx(250 * best)
    plain = replace(contract, fee_base="wealth", ratchet_years=None)
    assert value(plain, market, fee) <= value(replace(plain, ratchet_years=1), market, fee) + 2e-5
    tripled = replace(IN_FORCE, wealth=3.3, guarantee=4.2)
    with collected_warnings():  # some contracts never offered that rate
        once, thrice = (value(contract, market, fee, state=x) for x in (IN_FORCE, tripled))
    assert thrice == pytest.approx(3 * once)


@given(lifetime_contracts, markets, fees)
def test_the_default_is_near_a_much_finer_grid(contract, market, fee):
    fine = value(contract, market, fee, method=gmwb.Convolution(resolution=4))
    assert value(contract, market, fee) == pytest.approx(fine, abs=2e-5, rel=1e-5)


@pytest.mark.parametrize(
    "method",
    [
        gmwb.GHQC(wealth_steps=3200, quadrature_points=200),
        gmwb.GHQCM(wealth_steps=3200, quadrature_points=20),
        gmwb.FD().refined(2),
    ],
    ids=class_name,
)
def test_the_other_grid_methods_agree_when_refined(method):
    contract = replace(SOLD, withdrawals_per_year=4)
    found = gmwb.fair_fee(contract, MARKET, method=method).fee_bp
    assert found == pytest.approx(gmwb.fair_fee(contract, MARKET).fee_bp, abs=0.3)


def test_a_users_own_method_serves_it():
    assert value(SOLD, method=Trapezoid()) == pytest.approx(value(SOLD), abs=1e-3)


def test_adi_agrees_with_a_random_rate():
    contract = replace(SOLD, life=replace(HOLDER, age=80))
    adi = gmwb.FD(wealth_steps=200, time_steps_per_year=25)
    assert value(contract, RANDOM_RATE, method=adi) == pytest.approx(
        value(contract, RANDOM_RATE), abs=1e-4
    )


@pytest.mark.parametrize("market", [MARKET, JUMPS, RANDOM_RATE], ids=class_name)
@pytest.mark.parametrize("state", [{}, {"state": IN_FORCE}], ids=["new", "in force"])
def test_simulation_agrees(market, state):
    assert_monte_carlo_agrees(SOLD, market, **state)
    assert_simulation_agrees(SOLD, market, paths=20_000, **state)


def test_a_users_rule_locks_the_rate_with_any_amount():
    seen = {}

    def rule(time, wealth, guarantee, withdrawal_rate):
        seen[time] = withdrawal_rate[0], guarantee[0]
        return 1e-3 if time == 5 else 0.0

    books = gmwb.simulate(
        replace(SOLD, ratchet_years=None), MARKET, fee=0.01, strategy=rule, paths=100
    )
    assert seen[5] == pytest.approx((0, 1.05**4))
    assert seen[6] == pytest.approx((0.04, 1.05**4))
    assert seen[20][0] == 0.04
    assert list(books.waiting[3:6]) == [1, 0, 0]
    with pytest.raises(gmwb.InputError, match=r"at time 1, where the contract allows from 0 to 0:"):
        gmwb.simulate(SOLD, MARKET, fee=0.01, strategy=lambda *_: 0.01, paths=100)


def test_a_solution_is_a_rule_and_knows_each_locked_rate():
    solution, options = gmwb.solve(SOLD, MARKET, fee=0.01), {"fee": 0.01, "paths": 2000}
    own = gmwb.simulate(SOLD, MARKET, strategy=solution.withdrawal, **options)
    assert own.value == pytest.approx(gmwb.simulate(SOLD, MARKET, **options).value)
    after = value(SOLD, state=gmwb.State(time=20, wealth=0.44, guarantee=1.5, withdrawal_rate=0.04))
    assert solution.withdrawal(20, 0.5, 1.5, withdrawal_rate=0.04) == pytest.approx(0.06)
    assert solution.value_before(20, 0.5, 1.5, withdrawal_rate=0.04) == pytest.approx(
        after + 0.06, abs=1e-5
    )
    with pytest.raises(gmwb.InputError, match=r"not among the rates .*\[0.04, 0.05\]"):
        solution.withdrawal(20, 0.5, 1.5, withdrawal_rate=0.045)


def test_greeks_are_differences_of_prices():
    found = gmwb.greeks(SOLD, MARKET, fee=0.01, state=IN_FORCE)
    up, down = (value(SOLD, state=replace(IN_FORCE, wealth=w)) for w in (1.11, 1.09))
    assert found.delta == pytest.approx((up - down) / 0.02, abs=2e-4)
    up, down = (value(SOLD, replace(MARKET, volatility=x), state=IN_FORCE) for x in (0.205, 0.195))
    assert found.vega == pytest.approx((up - down) / 0.01, abs=2e-3)
    up, down = (value(SOLD, fee=x, state=IN_FORCE) for x in (0.0105, 0.0095))
    assert found.fee_sensitivity == pytest.approx((up - down) / 0.001, abs=2e-3)


@pytest.mark.parametrize("fee", [0.001, 0.01, 0.05])
def test_the_fair_withdrawal_rate_makes_its_fee_fair(fee):
    rate = gmwb.fair_withdrawal_rate(SOLD, MARKET, fee=fee)
    assert gmwb.fair_fee(replace(SOLD, withdrawal_rate=rate), MARKET).fee == pytest.approx(
        fee, abs=1e-5
    )


def test_a_table_with_lives_left_is_closed_only_if_they_are_few():
    def ending(age):
        table = gmwb.LifeTable(ages=range(age + 1), qx=HOLDER.table.qx[: age + 1])
        return replace(HOLDER, table=table)

    assert value(replace(FOR_LIFE, life=ending(112))) == pytest.approx(value(FOR_LIFE), abs=2e-6)
    with pytest.raises(
        gmwb.InputError, match=r"ends at age 101, which 4\.\d+% .* table.closed\(120\)"
    ):
        replace(FOR_LIFE, life=ending(100))
    closed = replace(HOLDER, table=ending(100).table.closed())  # its law is nearly Gompertz's
    assert value(replace(FOR_LIFE, life=closed)) == pytest.approx(value(FOR_LIFE), abs=2e-6)


def test_scaled_and_improved_tables():
    table = gmwb.LifeTable.soa(2581)
    assert table.scaled(0.8).qx[70] == pytest.approx(0.8 * table.qx[70])
    assert HOLDER.table.scaled(0.8).qx[-1] == 1 == max(table.scaled(5).qx)
    cohort = table.improved("soa:2583", base_year=2012, birth_year=1960)
    assert cohort.qx[70] == pytest.approx(table.qx[70] * (1 - 0.015) ** 18)  # G2 is 1.5% at 70
    source = "soa:2581; improved=soa:2583; base_year=2012; birth_year=1960; scaled=90%; closed=125"
    assert gmwb.Life(age=65, table=source).table == cohort.scaled(0.9).closed(125)
    with pytest.raises(gmwb.InputError, match="choose one of improvement"):
        table.improved("soa:2581", base_year=2012, birth_year=1960)
    with pytest.raises(gmwb.InputError, match=r"write 0\.015 for 1\.5%"):
        table.improved({65: 1.5}, base_year=2012, birth_year=1960)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(SOLD, withdrawal_rate={0: 0.05, 5: 0.04}), "falls"),
        (lambda: replace(SOLD, withdrawal_rate=0), "guarantees nothing"),
        (lambda: replace(SOLD, withdrawals_per_year="continuous"), "fall on dates"),
        (lambda: replace(SOLD, ratchet_years=1.5), "falls between dates"),
        (lambda: replace(SOLD, death_benefit="premium"), "is not offered"),
        (lambda: replace(SOLD, bonus=5), "write 0.05 for 5%"),
        (lambda: replace(SOLD, life=None), "is not a Life"),
        (lambda: value(SOLD, state=replace(IN_FORCE, guarantee=0)), "give the benefit base"),
        (lambda: value(SOLD, state=replace(IN_FORCE, time=70)), "give an earlier time"),
        (
            lambda: value(YEARLY, state=replace(IN_FORCE, guarantee=0.1)),
            "is for a LifetimeContract",
        ),
        (lambda: gmwb.fair_withdrawal_rate(YEARLY, MARKET, fee=0.01), "not a LifetimeContract"),
        (lambda: gmwb.fair_withdrawal_rate(SOLD, MARKET, fee=0), "pays for no withdrawal rate"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(gmwb.InputError, match=message):
        call()


def test_no_fee_is_fair_for_an_annuity_worth_more_than_the_premium():
    with pytest.raises(gmwb.NoFairFeeError, match="withdrawals for life"):
        gmwb.fair_fee(replace(FOR_LIFE, withdrawal_rate=0.1), MARKET)


def test_the_map_by_age_shows_each_choice():
    (ax,) = workbench.plot_strategy(gmwb.solve(SOLD, MARKET, fee=0.01)).axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "wait",
        "draw",
        "surrender",
    ]
    assert ax.get_xlim()[0] == 65.5


def test_a_sweep_reads_the_new_columns_only_beside_the_word_lifetime(save):
    head = "withdrawal_rate,withdrawals_per_year,age,table,rate,volatility,fee,bonus,management_fee"
    row = "5%,1,65,gompertz-makeham,5%,20%,1%,4%,1%"
    new, stored = (
        workbench.sweep(workbench.read_cases(save(f"contract,{head}\n{word},{row}\n"))).iloc[0]
        for word in ("Lifetime", "A-17")
    )
    assert new["value"] == value(replace(FOR_LIFE, bonus=0.04, management_fee=0.01))
    assert stored["value"] == value(replace(YEARLY, withdrawal_rate=0.05, life=HOLDER))
    assert (new["warning"], stored["bonus"]) == ("", "4%")
    assert "--column management_fee=management_fee" in stored["warning"]


def test_a_lifetime_policy_that_is_not_marked_as_one_gets_a_warning():
    terms = {"withdrawal_rate": 0.05, "rate": 0.05, "volatility": 0.2, "product": ["GLWB 5", "x"]}
    first, second = workbench.sweep(pd.DataFrame(terms))["warning"]
    assert "valued as a term contract" in first
    assert not second


def test_the_command_line(capsys):
    words = """price --contract lifetime --withdrawal-rate 0:0;3:4%;8:5% --withdrawals-per-year 1
    --age 65 --table gompertz-makeham --bonus 5% --ratchet-years 3 --surrender --penalty 0:5%;3:2%
    --fee 1% --management-fee 1% --fee-base guarantee --death-benefit immediate --rate 5%
    --volatility 20% --time 9.3 --wealth 1.1 --guarantee 1.4 --locked-rate 4%"""
    assert main(words.split()) == 0
    assert f"{value(SOLD, state=IN_FORCE):.7g}" in capsys.readouterr().out
