"""Proved bounds, and the estimate of a price's error."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    CONTINUOUS,
    CONTRACT,
    CURVE,
    FOR_LIFE,
    HOLDER,
    JUMPS,
    MARKET,
    ONE_PERIOD,
    RANDOM_CLOCK,
    RANDOM_RATE,
    RANDOM_VARIANCE,
    SOLD,
    YEARLY,
    charged_contracts,
    class_name,
    contracts,
    converged,
    fees,
    floor_option,
    jumping_markets,
    lifetime_contracts,
    markets,
    mortal_contracts,
    paper_case,
    value,
)

import gmwb
from gmwb.bounds import lines
from gmwb.bounds.enclosure import bound
from gmwb.cli import main
from gmwb.induction.problem import dated_problem

IN_FORCE = gmwb.State(time=3.1, wealth=0.62, guarantee=0.713)
RATCHETED = replace(SOLD, fee_base="wealth")


def both(contract, market=MARKET, steps=100, fee=0.01, strategy="optimal", state=None):
    problem = dated_problem(contract, market, strategy, state, "")
    return [problem.schedule.unit * bound(problem, fee, steps, upper) for upper in (False, True)]


def encloses_an_option(steps):
    lower, upper = both(ONE_PERIOD, steps=steps)
    return lower < floor_option(1, 1, 0.1, 0.08, 0.02) < upper


def encloses_mertons_series(steps):
    exact, growth = 0.0, math.exp(-0.4 + 0.045)
    for n in range(30):
        charge = 0.02 + 0.2 * (growth - 1) - n * math.log(growth)
        chance = math.exp(-0.2) * 0.2**n / math.factorial(n)
        exact += chance * floor_option(1, 1, 0.1, 0.045 + 0.09 * n, charge)
    lower, upper = both(ONE_PERIOD, JUMPS, steps)
    return lower < exact < upper


def encloses_a_life_annuity(steps):
    times, state = np.arange(10, 67), gmwb.State(time=9.3, wealth=0, guarantee=2)
    exact = 0.1 * np.exp(-0.05 * (times - 9.3)) @ HOLDER.survival(times) / HOLDER.survival(9.3)
    lower, upper = both(FOR_LIFE, steps=steps, state=state)
    return lower < exact < upper


def encloses_the_converged_fees(steps):
    for row in converged()[::3]:
        contract, market = paper_case(row)
        if contract.maturity * contract.withdrawals_per_year <= 100:
            options = {"steps": steps, "strategy": row["strategy"]}
            below, above = (1e-4 * (float(row["fee_bp"]) + x) for x in (-0.01, 0.01))
            if (
                not both(contract, market, fee=above, **options)[0]
                < 1
                < both(contract, market, fee=below, **options)[1]
            ):
                return False
    return True


def encloses_a_fine_grid_for_life(steps):
    lower, upper = both(RATCHETED, steps=steps)
    return lower < value(RATCHETED, method=gmwb.Convolution(resolution=3)) < upper


ENCLOSURES = [
    encloses_an_option,
    encloses_mertons_series,
    encloses_a_life_annuity,
    encloses_the_converged_fees,
    encloses_a_fine_grid_for_life,
]


@pytest.mark.parametrize("steps", [3, 20, 80, pytest.param(300, marks=pytest.mark.long)])
@pytest.mark.parametrize("encloses", ENCLOSURES)
def test_known_values_lie_inside_on_coarse_grids_as_on_fine(encloses, steps):
    assert encloses(steps)


@pytest.mark.parametrize("side", [False, True], ids=["lower", "upper"])
@pytest.mark.parametrize("encloses", ENCLOSURES)
def test_each_of_those_fails_if_a_bound_is_spoilt(encloses, side, monkeypatch):
    sound = lines.BoundExpectation.of

    def spoilt(self, *arguments):
        values, slopes = sound(self, *arguments)
        return values + (self._upper == side) * (-1e-5 if side else 1e-5), slopes

    monkeypatch.setattr(lines.BoundExpectation, "of", spoilt)
    assert not encloses(300)


@pytest.mark.parametrize("fee", [0.0, 1e-10])
def test_the_proof_needs_no_slack_at_a_fee_of_zero(fee, monkeypatch):
    """With no guarantee and no penalty, all of the wealth goes to the holder or the heirs."""
    monkeypatch.setattr("gmwb.bounds.enclosure.SAME_AMOUNT", 0.0)
    contract = replace(YEARLY, life=replace(HOLDER, age=90), death_benefit="immediate")
    state = gmwb.State(time=0, wealth=1, guarantee=0)
    years = np.linspace(0, 10, 100_001)
    exact = 1 - fee * 10 * contract.life.survival(years).mean()
    assert both(contract, fee=fee, state=state) == pytest.approx([exact, exact], abs=1e-11)


def test_cut_tails_are_on_the_safe_side(monkeypatch):
    truth, whole = value(method=gmwb.Convolution(resolution=3)), both(CONTRACT, steps=300)
    monkeypatch.setattr(lines, "BAND", 1.0)
    lower, upper = both(CONTRACT, steps=300)
    assert lower < whole[0] - 1e-5 < truth < whole[1] + 1e-5 < upper


@pytest.mark.parametrize(
    ("contract", "state"),
    [
        (CONTRACT, None),
        (replace(YEARLY, withdrawal_rate=0.15), IN_FORCE),
        (replace(FOR_LIFE, ratchet_years=1), None),
    ],
)
def test_the_width_falls_as_the_square_of_the_step(contract, state):
    widths = [np.ptp(both(contract, steps=steps, state=state)) for steps in (104, 208, 416)]
    assert -np.diff(np.log2(widths)) == pytest.approx([2, 2], abs=0.25)


@given(
    contracts | mortal_contracts | charged_contracts | lifetime_contracts,
    markets | jumping_markets,
    fees,
    st.sampled_from(["optimal", "static", "bang-bang"]),
    st.booleans(),
)
def test_bounds_from_any_two_grids_overlap_and_hold_the_default(
    contract, market, fee, strategy, new
):
    if getattr(contract, "ratchet_years", None):
        contract = replace(contract, fee_base="wealth")
    options = {"strategy": strategy, "state": None if new else replace(IN_FORCE, time=1.1)}
    lowers, uppers = np.transpose([both(contract, market, n, fee, **options) for n in (4, 17, 120)])
    assert lowers.max() < uppers.min()
    assert lowers.max() - 2e-5 < value(contract, market, fee, **options) < uppers.min() + 2e-5


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (CONTRACT, MARKET),
        (YEARLY, JUMPS),
        (RATCHETED, MARKET),
        (YEARLY, replace(MARKET, rate=CURVE)),
    ],
)
def test_a_fees_bounds_are_as_narrow_as_was_asked(contract, market):
    found = gmwb.fair_fee_bounds(contract, market, width_bp=0.2)
    assert found.upper_bp - found.lower_bp <= 0.2
    assert (
        found.lower_bp < gmwb.fair_fee(contract, market, tolerance_bp=0.01).fee_bp < found.upper_bp
    )


def test_a_wrong_estimate_cannot_mislead_the_bounds(monkeypatch):
    wrong = replace(gmwb.fair_fee(YEARLY, MARKET), fee=0.01295)
    monkeypatch.setattr("gmwb.valuation.proved.fair_fee", lambda *_, **__: wrong)
    found = gmwb.fair_fee_bounds(YEARLY, MARKET)
    assert found.lower_bp - 0.01 < 129.18 < found.upper_bp + 0.01


def test_a_prices_bounds_are_in_currency():
    contract, state = (
        replace(CONTRACT, premium=100),
        gmwb.State(time=3.1, wealth=62, guarantee=71.3),
    )
    found = gmwb.price_bounds(contract, MARKET, fee=0.01, state=state, width=1e-5)
    assert (
        found.upper - 1e-3
        <= found.lower
        < value(contract, state=state, tolerance=1e-6)
        < found.upper
    )
    with pytest.raises(gmwb.ConvergenceError, match="out of reach"):
        gmwb.price_bounds(CONTRACT, MARKET, fee=0.01, width=1e-10)


@pytest.mark.parametrize(
    ("contract", "market", "reason"),
    [
        (replace(CONTRACT, surrender=True), MARKET, "not convex"),
        (SOLD, MARKET, "a step-up can then lower the value"),
        (CONTINUOUS, MARKET, "has no dates"),
        (CONTRACT, replace(MARKET, volatility=0), "volatility=0"),
        *(
            (CONTRACT, x, "use BlackScholes or Merton")
            for x in (RANDOM_RATE, RANDOM_VARIANCE, RANDOM_CLOCK)
        ),
    ],
)
def test_what_the_proof_does_not_cover_is_refused(contract, market, reason):
    with pytest.raises(gmwb.InputError, match=reason):
        gmwb.fair_fee_bounds(contract, market)
    with pytest.raises(gmwb.InputError, match=reason):
        gmwb.price_bounds(contract, market, fee=0.01)


def test_the_command_line(capsys):
    assert (
        main(
            ["fee", "--withdrawal-rate=10%", "--rate=5%", "--volatility=20%", "--bounds", "--json"]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert found["upper_bp"] - 0.1 < found["lower_bp"] < 135.936 < found["upper_bp"]


@pytest.fixture(scope="module")
def proved():
    return gmwb.price_bounds(YEARLY, MARKET, fee=0.01, width=3e-7)


@pytest.mark.parametrize(
    ("method", "largest"),
    [
        (gmwb.Convolution(resolution=0.5), 1e-5),
        (gmwb.GHQC(), 3e-3),  # nine points are too few for yearly dates
        (gmwb.GHQC(quadrature_points=64), 2e-4),
        (gmwb.FD(), 3e-5),
    ],
    ids=class_name,
)
def test_a_prices_error_covers_its_proved_bounds(method, largest, proved):
    found = gmwb.price(YEARLY, MARKET, fee=0.01, method=method)
    assert found.value - found.error < proved.lower < proved.upper < found.value + found.error
    assert found.error < largest


def test_a_tolerance_refines_a_price(proved):
    found = gmwb.price(YEARLY, MARKET, fee=0.01, method=gmwb.FD(wealth_steps=100), tolerance=5e-6)
    assert abs(found.value - proved.lower) < found.error < 5e-6
    assert found.method.wealth_steps > 100
    drawn = gmwb.price(
        YEARLY,
        MARKET,
        fee=0.01,
        strategy="static",
        method=gmwb.MonteCarlo(paths=1000),
        tolerance=1e-3,
    )
    assert drawn.error == 2 * drawn.standard_error < 1e-3
    many = gmwb.price(
        YEARLY, MARKET, fee=0.01, state=replace(IN_FORCE, wealth=[0.5, 1]), tolerance=1e-6
    )
    assert many.error.max() < 1e-6
    with pytest.raises(gmwb.ConvergenceError, match="out of reach"):
        gmwb.price(YEARLY, MARKET, fee=0.01, tolerance=1e-9)


def test_a_continuous_price_at_a_high_fee_warns():
    with pytest.warns(gmwb.AccuracyWarning, match="converges slowly at fee=0.04"):
        found = gmwb.price(CONTINUOUS, MARKET, fee=0.04)
    fine = value(CONTINUOUS, fee=0.04, method=gmwb.Convolution(resolution=3))
    assert 3e-5 < abs(found.value - fine) < found.error
