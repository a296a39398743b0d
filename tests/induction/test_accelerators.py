"""With `GMWB_ACCELERATORS=off`, results stay. The contracts here are as long as real ones."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support import (
    CONTRACT,
    CURVE,
    FOR_LIFE,
    HOLDER,
    MARKET,
    SOLD,
    assert_greeks_agree,
    value,
    without_accelerators,
)

import gmwb
from gmwb.induction import backward
from gmwb.induction.accelerators import STEPS, side_by_side, static_paths
from gmwb.valuation import bumps, by_period
from gmwb.valuation.sharing import interpolated

TWENTY_YEARS = replace(CONTRACT, withdrawal_rate=0.05)
MONTHLY = replace(CONTRACT, withdrawals_per_year=12)
WITH_RIDERS = replace(
    CONTRACT,
    withdrawal_rate=0.07,
    life=HOLDER,
    death_benefit="guarantee",
    surrender=True,
    penalty={0: 0.08, 5: 0.04},
    management_fee=0.01,
    fee_base="guarantee",
)
RATCHETING = replace(FOR_LIFE, withdrawals_per_year=4, ratchet_years=1, bonus=0.05)
IN_FORCE = gmwb.State(time=3.1, wealth=0.62, guarantee=0.713)
ON_CURVE = replace(MARKET, rate=CURVE)
long = pytest.mark.long


@pytest.fixture
def used(monkeypatch):
    """Counts the calls that each accelerator gets."""
    calls = Counter()

    def watch(owner, attribute, name):
        real = getattr(owner, attribute)
        monkeypatch.setattr(owner, attribute, lambda *x: calls.update([name]) or real(*x))

    for step in STEPS:
        watch(step, "blocks", step.__name__)
    watch(by_period, "derivatives", "forward pass")
    watch(static_paths, "values", "static_paths")
    watch(side_by_side, "run", "side_by_side")
    watch(interpolated, "_interpolated", "interpolation")
    watch(backward, "_compiled_loop", "compiled loop")
    return calls


def both_ways(used, accelerators, result):
    """The result with the accelerators, of which those named must serve, and then with none."""
    fast = result()
    assert accelerators <= set(used)
    used.clear()
    with without_accelerators():
        plain = result()
    assert not used
    return fast, plain


@pytest.mark.parametrize(
    ("contract", "strategy", "state", "accelerators"),
    [
        (CONTRACT, "optimal", None, {"TermStep", "forward pass", "compiled loop"}),
        (CONTRACT, "optimal", replace(IN_FORCE, guarantee=0.7), {"TermStep", "forward pass"}),
        (WITH_RIDERS, "bang-bang", IN_FORCE, {"TermStep"}),
        (replace(MONTHLY, withdrawal_rate=0.04), "static", None, {"StaticStep"}),
        (WITH_RIDERS, "static", IN_FORCE, {"StaticStep"}),
        (RATCHETING, "optimal", None, {"LifetimeStep"}),
        (replace(SOLD, withdrawals_per_year=4), "optimal", IN_FORCE, {"LifetimeStep"}),
        (replace(RATCHETING, withdrawals_per_year=12), "static", IN_FORCE, {"LifetimeStep"}),
        pytest.param(TWENTY_YEARS, "optimal", None, {"TermStep", "forward pass"}, marks=long),
        pytest.param(MONTHLY, "optimal", None, {"TermStep", "forward pass"}, marks=long),
        pytest.param(
            replace(WITH_RIDERS, withdrawal_rate=0.1), "optimal", None, {"TermStep"}, marks=long
        ),
    ],
)
def test_a_policys_greeks_stay(contract, strategy, state, accelerators, used):
    def greeks():
        return gmwb.greeks(contract, MARKET, fee=0.012, strategy=strategy, state=state)

    fast, plain = both_ways(used, accelerators, greeks)
    assert_greeks_agree(fast, plain)
    assert fast.value == pytest.approx(plain.value, abs=1e-5)
    # Bumps give this to within the ripple that a grid leaves in their slope.
    assert fast.fee_sensitivity == pytest.approx(plain.fee_sensitivity, abs=bumps.RIPPLE)


@pytest.mark.parametrize("method", [gmwb.GHQC(), gmwb.FD()], ids=["GHQC", "FD"])
def test_the_papers_methods_give_the_same_price(method, used):
    fast, plain = both_ways(used, {"TermStep"}, lambda: value(CONTRACT, method=method))
    assert fast == pytest.approx(plain, abs=1e-5)


@pytest.mark.parametrize("contract", [WITH_RIDERS, replace(SOLD, withdrawals_per_year=4)])
def test_monte_carlo_gives_the_same_on_the_same_paths(contract, used):
    paths = gmwb.MonteCarlo(paths=1000, control_variate=True)
    found = both_ways(
        used, {"static_paths"}, lambda: value(contract, strategy="static", method=paths)
    )
    assert found[0] == pytest.approx(found[1], abs=1e-12)


@pytest.mark.parametrize(
    ("contract", "market", "strategy", "accelerator"),
    [
        (CONTRACT, MARKET, "bang-bang", "interpolation"),
        (RATCHETING, MARKET, "optimal", "interpolation"),
        (RATCHETING, ON_CURVE, gmwb.Behaviour(lapse_rate=0.04, start_rate=0.3), "side_by_side"),
    ],
)
def test_a_books_greeks_stay(contract, market, strategy, accelerator, used):
    draw = np.random.default_rng(0).uniform
    time, guarantee = draw(1, 4, 13), draw(0.6, 0.9, 13)
    state = gmwb.State(time=time, wealth=guarantee * draw(0.3, 1.5, 13), guarantee=guarantee)

    def greeks():
        return gmwb.greeks(contract, market, fee=0.012, strategy=strategy, state=state)

    unit = guarantee if contract is RATCHETING else 1.0
    assert_greeks_agree(*both_ways(used, {accelerator}, greeks), unit)


def test_a_setting_that_is_neither_on_nor_off_is_refused(monkeypatch):
    monkeypatch.setenv("GMWB_ACCELERATORS", "0")
    with pytest.raises(gmwb.InputError, match=r"GMWB_ACCELERATORS='0' is unknown: .* 'off'"):
        value()
