"""A `Contract` whose term is not 1 / withdrawal_rate."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import HOLDER, MARKET, without_accelerators

import gmwb

BASE = gmwb.Contract(withdrawal_rate=0.15, withdrawals_per_year=2, penalty=0.08)
TERMS = [3.2, 5, 9.75]  # against 6.67 years


def test_the_usual_term_changes_nothing():
    stated = replace(BASE, term=1 / 0.15)
    assert gmwb.price(stated, MARKET, fee=0.01).value == gmwb.price(BASE, MARKET, fee=0.01).value


@pytest.mark.parametrize("term", TERMS)
def test_an_empty_account_is_an_annuity_and_then_the_rest_less_the_penalty(term):
    left, expected, before = 0.925, 0.0, 0.5
    for time in [*np.arange(1, term, 0.5), term]:
        free = min(0.15 * (time - before), left)
        paid = free + 0.92 * (left - free) * (time == term)
        expected += paid * math.exp(-0.05 * (time - 0.5))
        left, before = left - free, time
    state = gmwb.State(time=0.5, wealth=0, guarantee=0.925)
    found = gmwb.price(replace(BASE, term=term), MARKET, fee=0.01, state=state, strategy="static")
    assert found.value == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("strategy", ["static", "bang-bang", "optimal"])
@pytest.mark.parametrize("more", [{}, {"life": HOLDER, "death_benefit": "guarantee"}])
def test_the_grid_methods_lie_within_the_proved_bounds(term, strategy, more):
    contract = replace(BASE, term=term, **more)
    given = {"fee": 0.015, "strategy": strategy}
    bounds = gmwb.price_bounds(contract, MARKET, **given)
    for method in (gmwb.Convolution(), gmwb.FD(), gmwb.GHQC(quadrature_points=64), gmwb.GHQCM()):
        found = gmwb.price(contract, MARKET, method=method, **given)
        assert bounds.lower - found.error <= found.value <= bounds.upper + found.error
    with without_accelerators():
        found = gmwb.price(contract, MARKET, **given)
    assert bounds.lower - found.error <= found.value <= bounds.upper + found.error


@pytest.mark.parametrize("term", TERMS)
def test_no_amount_between_the_levels_is_better(term):
    contract = replace(BASE, term=term)
    finer = gmwb.price(contract, MARKET, fee=0.015, method=gmwb.Convolution(guarantee_refinement=6))
    assert gmwb.price(contract, MARKET, fee=0.015).value == pytest.approx(finer.value, abs=2e-5)


@pytest.mark.parametrize("term", TERMS)
def test_paths_agree_with_the_grid(term):
    contract = replace(BASE, term=term)
    static, optimal = (
        gmwb.price(contract, MARKET, fee=0.015, strategy=x).value for x in ("static", "optimal")
    )
    paths = gmwb.MonteCarlo(paths=200_000)
    found = gmwb.price(contract, MARKET, fee=0.015, strategy="static", method=paths)
    assert found.value == pytest.approx(static, abs=4 * found.standard_error)
    books = gmwb.simulate(contract, MARKET, fee=0.015, paths=100_000)
    assert books.value == pytest.approx(optimal, abs=4 * books.standard_error)
    found = gmwb.price(contract, MARKET, fee=0.015, method=gmwb.LeastSquares(paths=20_000))
    assert found.value == pytest.approx(optimal, abs=2e-3 + 4 * found.standard_error)
    hedged = gmwb.hedge(contract, MARKET, fee=0.015, paths=2000, progress=False)
    assert hedged.times[-1] == pytest.approx(term)
    assert hedged.profit.mean() == pytest.approx(1 - optimal, abs=4 * hedged.mean_error())


@pytest.mark.parametrize("term", TERMS)
def test_policies_that_share_their_work_get_their_own_values(term):
    contract = replace(BASE, term=term)
    draw = np.random.default_rng(0).uniform
    policies = {"time": draw(0, term - 0.1, 30), "wealth": draw(0.3, 1.3, 30)}
    policies["guarantee"] = draw(0.55, 1, 30)
    together = gmwb.price(contract, MARKET, fee=0.015, state=gmwb.State(**policies)).value
    for row in range(0, 30, 3):
        state = gmwb.State(**{name: x[row] for name, x in policies.items()})
        alone = gmwb.price(contract, MARKET, fee=0.015, state=state).value
        assert together[row] == pytest.approx(alone, abs=2e-5)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("strategy", ["static", "optimal"])
def test_continuous_withdrawals_are_the_limit_of_frequent_ones(term, strategy):
    def value(frequency):
        contract = replace(BASE, term=term, withdrawals_per_year=frequency)
        return gmwb.price(contract, MARKET, fee=0.015, strategy=strategy)

    found = value("continuous")
    limit = 2 * value(80).value - value(40).value
    assert found.value == pytest.approx(limit, abs=found.error + 2e-5)


@pytest.mark.parametrize("term", [0, -1, math.nan, "long", 240])
def test_a_bad_term_is_refused_by_name(term):
    with pytest.raises(gmwb.InputError, match=r"^term="):
        replace(BASE, term=term)
