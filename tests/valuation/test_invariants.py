"""What must hold for any contract, on seeded random ones."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import any_contracts, any_markets, contracts, fees, markets, value

import gmwb

SLACK = 1e-5
"""The default method's promise for a price."""


@given(any_contracts, any_markets, fees, st.floats(1e-3, 1e9))
def test_value_scales_with_the_premium(contract, market, fee, premium):
    scaled = value(replace(contract, premium=premium), market, fee)
    assert scaled == pytest.approx(premium * value(contract, market, fee), rel=1e-12)


@given(any_contracts, any_markets, fees)
def test_more_choice_is_worth_more(contract, market, fee):
    static, bang, optimal = (
        value(contract, market, fee, strategy=name) for name in ("static", "bang-bang", "optimal")
    )
    assert static - SLACK <= bang <= optimal + SLACK
    free = replace(contract, surrender=True)
    assert value(free, market, fee) >= optimal - SLACK
    assert value(free, market, fee, strategy="bang-bang") >= bang - SLACK
    assert value(free, market, fee, strategy="static") == static


@given(any_contracts, any_markets, fees, st.floats(0, 0.5))
def test_value_falls_in_the_fee_and_in_the_penalty(contract, market, fee, penalty):
    contract = replace(contract, penalty=penalty)
    base = value(contract, market, fee)
    assert value(contract, market, fee + 0.005) < base
    assert value(replace(contract, penalty=penalty + 0.05), market, fee) <= base + SLACK


@given(
    any_contracts, markets, fees, st.sampled_from(["static", "bang-bang", "optimal"]), st.booleans()
)
def test_the_grid_methods_agree(contract, market, fee, strategy, surrender):
    def by(method):
        terms = replace(contract, surrender=surrender)
        return value(terms, market, fee, strategy=strategy, method=method)

    default = by(None)
    assert by(gmwb.Convolution(resolution=3)) == pytest.approx(default, abs=SLACK)
    assert by(gmwb.FD(wealth_steps=800)) == pytest.approx(default, abs=2e-5)
    assert by(gmwb.GHQC(wealth_steps=2000, quadrature_points=200)) == pytest.approx(
        default, abs=3e-4
    )
    assert by(gmwb.GHQCM(quadrature_points=16)) == pytest.approx(default, abs=5e-3)


@given(any_contracts, any_markets, fees)
def test_monte_carlo_agrees(contract, market, fee):
    method = gmwb.MonteCarlo(paths=50_000, seed=2, control_variate=True)
    found = gmwb.price(contract, market, fee=fee, strategy="static", method=method)
    grid = value(contract, market, fee, strategy="static")
    assert abs(found.value - grid) < 4 * found.standard_error + SLACK


@given(contracts, markets, fees)
def test_finer_guarantee_levels_change_nothing(contract, market, fee):
    finer = value(contract, market, fee, method=gmwb.Convolution(guarantee_refinement=4))
    assert finer == pytest.approx(value(contract, market, fee), abs=SLACK)


@given(any_contracts, any_markets, fees, st.floats(0, 0.99), st.floats(0, 3), st.floats(0, 1))
def test_a_policy_in_force_is_within_its_promise(contract, market, fee, age, wealth, guarantee):
    state = gmwb.State(time=age * contract.maturity, wealth=wealth, guarantee=guarantee)
    fine = gmwb.Convolution(resolution=3, guarantee_refinement=3)
    found = value(contract, market, fee, state=state)
    assert found == pytest.approx(value(contract, market, fee, state=state, method=fine), abs=2e-5)
