"""`project` against simulation, a closed form, and its own books."""

import math
from dataclasses import replace

import numpy as np
import own_contracts
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    CONTINUOUS,
    CONTRACT,
    FITTED_RATE,
    FOR_LIFE,
    HOLDER,
    JUMPS,
    MARKET,
    NORMAL,
    RANDOM_RATE,
    RANDOM_VARIANCE,
    SOLD,
    YEARLY,
    any_contracts,
    any_markets,
    charged_contracts,
    fees,
    lifetime_contracts,
    value,
    without_accelerators,
)

import gmwb
from gmwb import workbench
from gmwb.induction.paths import SHARES

IN_FORCE = gmwb.State(time=3.1, wealth=0.62, guarantee=0.713)
WITH_RIDERS = replace(
    YEARLY,
    life=HOLDER,
    death_benefit="guarantee",
    surrender=True,
    penalty=0.04,
    management_fee=0.01,
    fee_base="guarantee",
)
BEHAVING = gmwb.Behaviour(
    lapse_rate=0.05,
    dynamic_lapse=gmwb.DynamicLapse(slope=1.25, trigger=1.1, floor=0.5, cap=1),
    start_rate=0.3,
    utilisation=0.9,
    rationality=0.1,
)
PATHS = 40_000


@pytest.mark.parametrize(
    ("contract", "market", "strategy", "state"),
    [
        (CONTRACT, MARKET, "optimal", None),
        (CONTRACT, JUMPS, "static", IN_FORCE),
        (CONTRACT, MARKET, "bang-bang", replace(IN_FORCE, wealth=0)),
        (CONTRACT, MARKET, "optimal", gmwb.State(time=9.9, wealth=0.05, guarantee=0.06)),
        (WITH_RIDERS, FITTED_RATE, "optimal", IN_FORCE),
        (YEARLY, RANDOM_VARIANCE, "optimal", IN_FORCE),
        (YEARLY, RANDOM_RATE, "static", None),
        (SOLD, MARKET, "optimal", IN_FORCE),
        (replace(FOR_LIFE, ratchet_years=1, bonus=0.05), MARKET, BEHAVING, None),
        (own_contracts.StepUp(maturity=5), MARKET, "optimal", None),
        (own_contracts.Paper(maturity=5, withdrawals_per_year=1), MARKET, "optimal", None),
        (own_contracts.BarrierFee(maturity=5, barrier=1.1), MARKET, "optimal", None),
        (
            replace(FOR_LIFE, surrender=True),
            MARKET,
            gmwb.Preferences(keeps=own_contracts.after_tax, impatience=0.01),
            None,
        ),
    ],
)
def test_it_agrees_with_a_simulation(contract, market, strategy, state):
    options = {"fee": 0.015, "strategy": strategy, "state": state}
    found = gmwb.project(contract, market, **options)
    drawn = gmwb.simulate(contract, market, paths=PATHS, **options)
    for name, error in drawn.standard_errors.items():
        assert getattr(found, name) == pytest.approx(getattr(drawn, name), abs=4 * error + 2e-5)
    assert found.times == pytest.approx(drawn.times)
    assert list(found.cash_flows) == list(drawn.cash_flows)
    for name, flows in drawn.cash_flows.items():
        assert found.cash_flows[name][:-1] == pytest.approx(flows[:-1], abs=3e-3)
    for name in SHARES:  # the standard error of a share is at most 1 / (2 √paths)
        assert getattr(found, name) == pytest.approx(getattr(drawn, name), abs=2 / PATHS**0.5)


@given(any_contracts | charged_contracts | lifetime_contracts, any_markets, fees, st.booleans())
def test_the_present_values_add_up_to_the_liability(contract, market, fee, optimal):
    strategy = "optimal" if optimal else "static"
    found = gmwb.project(contract, market, fee=fee, strategy=strategy)
    liability = value(contract, market, fee, strategy=strategy) - 1
    assert found.guarantee_payments - found.fees - found.penalties == pytest.approx(
        liability, abs=5e-5
    )
    assert found.in_force + found.lapsed + found.dead == pytest.approx(1, abs=1e-9)


def test_a_puts_fees_and_claim_are_black_and_scholess():
    years, fee = 5, 0.02
    found = gmwb.project(own_contracts.Put(maturity=years), MARKET, fee=fee)
    spread = 0.2 * math.sqrt(years)
    d = (0.05 - fee) * years / spread - spread / 2
    claim = NORMAL.cdf(-d) - math.exp((0.05 - fee) * years) * NORMAL.cdf(-d - spread)
    assert found.fees == pytest.approx(1 - math.exp(-fee * years), abs=1e-7)
    assert found.cash_flows["guarantee_payments"][-1] == pytest.approx(claim, abs=5e-6)


def test_a_fee_on_the_guarantee_stops_with_the_account():
    contract = replace(FOR_LIFE, withdrawals_per_year=4, fee_base="guarantee")
    usual, fine = (
        gmwb.project(contract, MARKET, fee=0.01, method=gmwb.Convolution(resolution=x)).fees
        for x in (1, 3)
    )
    assert usual == pytest.approx(fine, abs=3e-5)


def test_the_term_contracts_own_moves_are_those_of_the_general_step():
    fast = gmwb.project(WITH_RIDERS, MARKET, fee=0.015)
    with without_accelerators():
        plain = gmwb.project(WITH_RIDERS, MARKET, fee=0.015)
    for name, flows in plain.cash_flows.items():
        assert fast.cash_flows[name] == pytest.approx(flows, abs=2e-4)


def test_amounts_are_in_the_premiums_currency():
    one, large = (gmwb.project(replace(YEARLY, premium=x), MARKET, fee=0.01) for x in (1, 1e5))
    assert large.cash_flows["fees"] == pytest.approx(1e5 * one.cash_flows["fees"], rel=1e-6)
    assert large.depleted == pytest.approx(one.depleted, abs=1e-6)


def test_the_plots_take_a_projection():
    found = gmwb.project(SOLD, MARKET, fee=0.01)
    assert workbench.history(found)["dead"].to_numpy() == pytest.approx(found.dead)
    flows, shares = workbench.plot_simulation(found).axes
    assert flows.lines[1].get_ydata() == pytest.approx(found.cash_flows["fees"][:-1])
    assert shares.lines[0].get_ydata() == pytest.approx(found.depleted)


@pytest.mark.parametrize(
    ("contract", "options", "message"),
    [
        (CONTINUOUS, {}, "no dates for project"),
        (YEARLY, {"method": gmwb.FD()}, r"has no forward pass: .* simulate\(\)"),
        (YEARLY, {"state": replace(IN_FORCE, time=np.array([1.5, 2.5]))}, "give one policy"),
    ],
)
def test_what_it_cannot_take_is_refused(contract, options, message):
    with pytest.raises(gmwb.InputError, match=message):
        gmwb.project(contract, MARKET, fee=0.01, **options)
