"""Rates by age, two lives, a bonus that ends, and surrender for the account."""

from dataclasses import replace

import numpy as np
import pytest
from support import (
    FOR_LIFE,
    HOLDER,
    MARKET,
    YEARLY,
    assert_simulation_agrees,
    value,
    without_accelerators,
)

import gmwb
from gmwb import ByAge, JointLife

OLDER = replace(HOLDER, age=70.4)
BANDS = replace(FOR_LIFE, withdrawal_rate=ByAge({67: 0.04, 70: 0.05}), bonus=0.06)


@pytest.mark.parametrize("strategy", ["static", "optimal"])
def test_a_band_holds_from_its_age_inclusive(strategy):
    by_year = replace(BANDS, withdrawal_rate={0: 0, 1.5: 0.04, 4.5: 0.05})
    assert value(BANDS, strategy=strategy) == pytest.approx(value(by_year, strategy=strategy))
    bounds = gmwb.price_bounds(BANDS, MARKET, fee=0.01, strategy=strategy)
    assert bounds.lower <= value(BANDS, strategy=strategy) <= bounds.upper


def test_a_rate_by_age_locks_at_the_first_withdrawal():
    books = gmwb.simulate(BANDS, MARKET, fee=0.01, strategy="static", paths=100)
    assert books.sample_paths["withdrawal"][0, :9] == pytest.approx([0] + [0.04 * 1.06] * 8)


def test_many_policies_by_age_are_each_their_own():
    state = gmwb.State(time=np.linspace(0.1, 6.1, 12), wealth=0.9, guarantee=1)
    alone = [value(BANDS, state=replace(state, time=time)) for time in state.time]
    assert value(BANDS, state=state) == pytest.approx(alone, abs=2e-5)


@pytest.mark.parametrize("time", [0, 12])
@pytest.mark.parametrize("dead", [None, "first", "second"])
def test_an_empty_account_on_two_lives_is_an_annuity(time, dead):
    contract = replace(FOR_LIFE, life=JointLife(HOLDER, OLDER, dead=dead))
    years = np.arange(1, 70)
    first, second = (x.survival(time + years) / x.survival(time) for x in (HOLDER, OLDER))
    alive = {None: first + second - first * second, "first": second, "second": first}[dead]
    state = gmwb.State(time=time, wealth=0, guarantee=1, withdrawal_rate=0.05)
    annuity = 0.05 * alive @ np.exp(-0.05 * years)
    assert value(contract, strategy="static", state=state) == pytest.approx(annuity, abs=1e-9)


def test_two_lives_have_the_youngers_age_in_any_order():
    contracts = [replace(BANDS, life=JointLife(*x)) for x in [(HOLDER, OLDER), (OLDER, HOLDER)]]
    assert contracts[1].life.age == 65
    assert value(contracts[0]) == pytest.approx(value(contracts[1]))
    assert value(contracts[0]) > value(BANDS)
    widowed = replace(BANDS, life=JointLife(HOLDER, OLDER, dead="second"))
    assert value(widowed) == pytest.approx(value(BANDS))
    assert "the second has died" in str(widowed)
    assert_simulation_agrees(replace(contracts[0], death_benefit="immediate"), MARKET)


def test_the_bonus_is_earned_up_to_its_last_date():
    contract = replace(FOR_LIFE, bonus=0.1, bonus_years=2)
    books = gmwb.simulate(contract, MARKET, fee=0.01, strategy=lambda t, w, a: 0, paths=100)
    assert books.sample_paths["guarantee"][0, :5] == pytest.approx([1, 1.1, 1.21, 1.21, 1.21])
    assert value(replace(contract, bonus_years=0)) == pytest.approx(value(FOR_LIFE))
    bounds = gmwb.price_bounds(contract, MARKET, fee=0.01)
    assert bounds.lower <= value(contract) <= bounds.upper


FORFEITS = replace(YEARLY, withdrawal_rate=0.2, surrender="account", penalty=0.02)


def test_a_surrender_for_the_account_forfeits_the_guarantee():
    def leave(time, wealth, guarantee):
        return gmwb.SURRENDER

    poor = gmwb.State(time=0, wealth=0.5, guarantee=1)
    books = gmwb.simulate(FORFEITS, MARKET, fee=0, strategy=leave, state=poor, paths=10_000)
    assert books.value == pytest.approx(0.5 - 0.02 * (0.5 - 0.2 * np.exp(-0.05)), abs=1e-6)
    assert books.guarantee_payments == pytest.approx(0, abs=1e-12)
    with pytest.raises(gmwb.InputError, match="no proved bounds for surrender='account'"):
        gmwb.price_bounds(FORFEITS, MARKET, fee=0.01)


@pytest.mark.parametrize("strategy", ["bang-bang", "optimal"])
@pytest.mark.parametrize(
    "contract",
    [
        FORFEITS,
        replace(FORFEITS, life=JointLife(HOLDER, OLDER), penalty=ByAge({60: 0.05, 67: 0.01})),
        replace(BANDS, bonus_years=3, surrender=True),
    ],
)
def test_the_accelerators_follow_each_term(contract, strategy):
    tuned = value(contract, fee=0.04, strategy=strategy)
    assert_simulation_agrees(contract, MARKET, fee=0.04, strategy=strategy)
    with without_accelerators():
        assert value(contract, fee=0.04, strategy=strategy) == pytest.approx(tuned, abs=2e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(FOR_LIFE, withdrawal_rate=ByAge({60: 4})), "write 0.04 for 4%"),
        (lambda: replace(FOR_LIFE, withdrawal_rate=ByAge({140: 0.05})), "beyond the life table"),
        (lambda: replace(FOR_LIFE, withdrawal_rate=ByAge({60: 0.05, 70: 0.04})), "falls"),
        (lambda: replace(YEARLY, withdrawal_rate=ByAge({60: 0.05})), "only a LifetimeContract"),
        (lambda: replace(YEARLY, penalty=ByAge({60: 0.05})), "has no life"),
        (lambda: replace(MARKET, volatility=ByAge({60: 0.2})), "volatility=ByAge"),
        (lambda: ByAge([0.04]), "no mapping"),
        (lambda: replace(FOR_LIFE, bonus_years=-1), "bonus_years=-1"),
        (lambda: replace(FOR_LIFE, surrender="account"), "surrender='account'"),
        (lambda: JointLife(HOLDER, 62), "second=62"),
        (lambda: JointLife(HOLDER, OLDER, dead="both"), "dead='both'"),
    ],
)
def test_bad_terms_are_refused(make, message):
    with pytest.raises(gmwb.InputError, match=message):
        make()
