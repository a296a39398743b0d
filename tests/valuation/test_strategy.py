"""The solution's surfaces and plots, and simulation under a strategy."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import CONTRACT, FLAT_LIFE, MARKET, RANDOM_RATE, YEARLY, value

import gmwb
from gmwb import workbench
from gmwb.numerics.threads import limited_to

FEE = 0.0136


@pytest.fixture(scope="module")
def solution():
    return gmwb.solve(CONTRACT, MARKET, fee=FEE)


def test_forward_simulation_confirms_the_optimal_value(solution):
    found = gmwb.simulate(CONTRACT, MARKET, fee=FEE, strategy=solution.withdrawal, paths=500_000)
    assert found.standard_error <= 1e-4
    assert abs(found.value - solution.value) < 4 * found.standard_error
    assert solution.value == value(fee=FEE)


def test_a_spoilt_strategy_falls_short(solution):
    def spoilt(time, wealth, guarantee):
        return solution.withdrawal(time, 1.3 * wealth, guarantee)

    found = gmwb.simulate(CONTRACT, MARKET, fee=FEE, strategy=spoilt, paths=100_000)
    assert found.value < solution.value - 4 * found.standard_error


def test_a_users_rule_is_in_the_premiums_currency():
    contract = replace(YEARLY, premium=1000)
    found = gmwb.simulate(contract, MARKET, fee=0.01, strategy=lambda t, w, a: np.minimum(a, 100))
    assert abs(found.value - value(contract, strategy="static")) < 4 * found.standard_error


@pytest.mark.parametrize("amount", [2.0, -0.1, np.nan, gmwb.SURRENDER, [0.1, 0.1]])
def test_an_impossible_withdrawal_is_refused(amount):
    with pytest.raises(gmwb.InputError, match=r"^strategy "):
        gmwb.simulate(YEARLY, MARKET, fee=0.01, strategy=lambda t, w, a: amount, paths=100)


@pytest.mark.parametrize(
    "terms",
    [{}, {"surrender": True, "penalty": 0.04, "life": FLAT_LIFE, "death_benefit": "premium"}],
)
def test_the_insurers_side_reconciles_with_the_holders_value(terms):
    contract, state = replace(YEARLY, **terms), gmwb.State(time=1.5, wealth=0.8, guarantee=0.9)
    books = gmwb.simulate(contract, MARKET, fee=0.02, state=state)
    implied = 0.8 - books.fees - books.penalties + books.guarantee_payments
    noise = sum(books.standard_errors[name] for name in ("fees", "penalties", "guarantee_payments"))
    assert min(books.fees, books.penalties, books.guarantee_payments) > 1e-3
    assert abs(implied - value(contract, fee=0.02, state=state)) < 4 * noise < 2e-3
    discounted = books.cash_flows["holder"] @ np.exp(-0.05 * (books.times - 1.5))
    assert discounted == pytest.approx(books.value, abs=3e-3)


def test_a_certain_account_runs_dry_on_the_right_date():
    market = gmwb.BlackScholes(rate=0.05, volatility=0)
    books = gmwb.simulate(YEARLY, market, fee=0.15, strategy="static", paths=100, sample_paths=1)
    wealth = [np.exp(-0.1)]
    for _ in range(9):
        wealth.append(max(wealth[-1] - 0.1, 0) * np.exp(-0.1))
    assert books.sample_paths["wealth"][0] == pytest.approx(wealth)
    assert books.depleted.tolist() == [w < 0.1 for w in wealth]
    assert books.cash_flows["guarantee_payments"] == pytest.approx((0.1 - np.array(wealth)).clip(0))


def test_simulation_does_not_depend_on_the_threads():
    with limited_to(1):
        alone = gmwb.simulate(YEARLY, MARKET, fee=0.01, paths=100_000)
    with limited_to(3):
        assert gmwb.simulate(YEARLY, MARKET, fee=0.01, paths=100_000).value == alone.value


def test_a_surface_is_the_value_in_force_after_its_withdrawal(solution):
    point = workbench.surface(solution, 2).sel(wealth=0.3, guarantee=0.9)
    amount = float(point["withdrawal"])
    state = gmwb.State(time=2, wealth=max(0.3 - amount, 0), guarantee=0.9 - amount)
    cash = amount - 0.1 * (amount - 0.025)
    assert point["region"].attrs["names"][int(point["region"])] == "more"
    assert float(point["value"]) == pytest.approx(cash + value(fee=FEE, state=state), abs=2e-5)


def test_ties_go_to_the_contractual_amount():
    """With no fee, a very large account gains and loses nothing by a free withdrawal."""
    solution = gmwb.solve(YEARLY, MARKET, fee=0)
    assert (solution.withdrawal(7, np.linspace(8, 12, 50), 0.3) == pytest.approx(0.1)) is True


def test_the_map_shows_structure_and_not_noise(solution):
    for time in solution.times[:-1:4]:
        region = workbench.surface(solution, time)["region"]
        assert (region.diff("wealth") != 0).sum("wealth").max() <= 4


def test_only_solve_keeps_the_surfaces():
    # Everything that a result holds goes into its pickle.
    assert len(pickle.dumps(gmwb.price(YEARLY, MARKET, fee=0))) < 2000


def test_a_point_off_the_solution_is_refused(solution):
    with pytest.raises(gmwb.InputError, match=r"time=2\.1 .* nearest is 2"):
        solution.withdrawal(2.1, 1, 1)
    with pytest.raises(gmwb.InputError, match=r"guarantee=0\.51 .* nearest is 0\.5"):
        solution.withdrawal(2, 1, 0.51)


def test_the_map_names_each_region_that_it_shows():
    contract = replace(YEARLY, surrender=True, penalty=0.05)
    solution = gmwb.solve(contract, RANDOM_RATE, fee=0.02)
    (ax,) = workbench.plot_strategy(solution, 2, rate=0.06).axes
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["nothing", "up to the contractual amount", "more", "surrender"]
    low, high = (workbench.surface(solution, 2, rate=rate)["value"] for rate in (0.02, 0.08))
    assert (low >= high - 1e-5).all()


def test_the_map_leaves_blank_the_guarantees_that_are_no_levels():
    (ax,) = workbench.plot_strategy(gmwb.solve(YEARLY, MARKET, fee=0.01), 1).axes
    (mesh,) = ax.collections
    assert mesh.get_coordinates()[0, 0, 1] > 0.05
    assert mesh.get_array().mask[1::2].all()


def test_a_comparison_gives_the_reason_for_a_gap():
    table = workbench.compare(YEARLY, MARKET, [gmwb.GHQC(), gmwb.MonteCarlo(seed=3)])
    assert table.loc["GHQC", "fee_bp"] - table.loc["GHQC", "difference_bp"] == pytest.approx(
        129.18, abs=0.02
    )
    assert "use method=Convolution()" in table.loc["MonteCarlo(seed=3)", "error"]
