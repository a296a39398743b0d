"""The paper's methods in plain NumPy, against the library's at the same settings and the paper."""

import math

import numpy as np
import pytest
from scipy.optimize import newton
from support import converged, floor_option, paper_case, python

import gmwb
from gmwb import textbook
from gmwb.textbook import quadrature

QUARTERLY = {
    "withdrawal_rate": 0.10,
    "withdrawals_per_year": 4,
    "penalty": 0.10,
    "rate": 0.05,
    "volatility": 0.20,
}
SHORT_LAST_PERIOD = QUARTERLY | {"withdrawal_rate": 0.15, "withdrawals_per_year": 2, "rate": 0.03}
GRID_METHODS = [textbook.ghqc, textbook.ghqc_m, textbook.crank_nicolson]


def library(terms, method, optimal):
    contract, market = paper_case(terms)
    strategy = "optimal" if optimal else "static"
    return gmwb.price(contract, market, fee=0.01, strategy=strategy, method=method)


@pytest.mark.parametrize("optimal", [True, False])
@pytest.mark.parametrize(
    ("plain", "kind"), [(textbook.ghqc, gmwb.GHQC), (textbook.ghqc_m, gmwb.GHQCM)]
)
def test_a_quadrature_is_the_librarys_but_for_the_spline_of_the_jump(plain, kind, optimal):
    """The paper reads a withdrawal from a spline in ln W, and the library from one in W.

    Both splines tend to the same function, so the gap must vanish as the nodes close up, while the
    error of the nine points, which the two share, stays.
    """

    def gap(terms, **settings):
        ours = plain(fee=0.01, optimal=optimal, **terms, **settings)
        return abs(ours - library(terms, kind(**settings), optimal).value)

    assert gap(QUARTERLY) < 1e-5
    assert gap(SHORT_LAST_PERIOD) < 2e-5
    assert gap(SHORT_LAST_PERIOD, wealth_steps=3200, quadrature_points=5) < 5e-7


@pytest.mark.parametrize("optimal", [True, False])
def test_finite_differences_tend_to_the_librarys_at_the_second_order(optimal):
    """The paper's grid is even in ln W, and spends most of its nodes on accounts all but empty.

    The library stretches its own, and corrects the kinks. So at equal settings the two differ by
    the paper's error, which must fall to a sixteenth on four times the nodes.
    """
    limit = library(SHORT_LAST_PERIOD, gmwb.FD(wealth_steps=3200), optimal).value
    coarse, fine = (
        textbook.crank_nicolson(fee=0.01, optimal=optimal, wealth_steps=steps, **SHORT_LAST_PERIOD)
        for steps in (400, 1600)
    )
    assert coarse == pytest.approx(library(SHORT_LAST_PERIOD, gmwb.FD(), optimal).value, abs=3e-4)
    assert abs(fine - limit) < 3e-4 / 16


def test_monte_carlo_is_the_librarys_but_for_its_random_numbers():
    ours, error = textbook.monte_carlo(fee=0.01, paths=200_000, **SHORT_LAST_PERIOD)
    theirs = library(SHORT_LAST_PERIOD, gmwb.MonteCarlo(paths=200_000), optimal=False)
    assert error == pytest.approx(theirs.standard_error, rel=0.03)
    assert abs(ours - theirs.value) < 4 * math.hypot(error, theirs.standard_error)


def test_monte_carlos_standard_error_is_the_scatter_between_seeds():
    runs = [textbook.monte_carlo(fee=0.01, paths=1000, seed=n, **QUARTERLY) for n in range(200)]
    values, errors = np.transpose(runs)
    assert values.std() == pytest.approx(errors.mean(), rel=0.15)
    exact = library(QUARTERLY, gmwb.Convolution(), optimal=False).value
    assert abs(values.mean() - exact) < 4 * values.std() / math.sqrt(len(values))


@pytest.mark.parametrize("method", [textbook.ghqc, textbook.ghqc_m])
@pytest.mark.parametrize(("rate", "printed_bp"), [(0.10, 95.81), (0.15, 171.9)])
def test_static_fees_are_the_papers(method, rate, printed_bp):
    terms = QUARTERLY | {"withdrawal_rate": rate, "optimal": False}
    fee = newton(lambda fee: method(fee=fee, **terms) - 1, 0.01, tol=1e-8)
    assert 1e4 * fee == pytest.approx(printed_bp, abs=0.06)


def test_the_optimal_price_is_the_premium_at_a_separate_solvers_fee():
    wanted = paper_case(QUARTERLY)
    (row,) = (x for x in converged() if x["strategy"] == "optimal" and paper_case(x) == wanted)
    assert textbook.ghqc(fee=float(row["fee_bp"]) / 1e4, **QUARTERLY) == pytest.approx(1, abs=2e-5)


def test_one_date_is_a_bond_and_a_call():
    terms = QUARTERLY | {"withdrawal_rate": 0.5, "withdrawals_per_year": 0.5, "fee": 0.01}
    exact = floor_option(1, 1, 0.1, 0.08, 0.02)
    assert textbook.ghqc(quadrature_points=300, **terms) == pytest.approx(exact, abs=3e-4)
    assert textbook.crank_nicolson(wealth_steps=6400, **terms) == pytest.approx(exact, abs=1e-5)
    value, error = textbook.monte_carlo(paths=400_000, **terms)
    assert abs(value - exact) < 4 * error


def test_the_two_rules_match_as_many_normal_moments_as_they_should():
    def matched(points, weights):
        normal = [0 if k % 2 else math.prod(range(1, k, 2)) for k in range(12)]
        return [np.isclose(weights @ points**k, x) for k, x in enumerate(normal)].index(False)

    assert matched(*quadrature.gauss_hermite(5)) == 10
    assert matched(*quadrature.matched_moments(5)) == 6  # five, and the next by symmetry


@pytest.mark.parametrize("method", [*GRID_METHODS, textbook.monte_carlo])
@pytest.mark.parametrize(
    "slip", [{"volatility": 20}, {"fee": 136}, {"rate": math.nan}, {"penalty": "10%"}], ids=str
)
def test_bad_input_is_named(method, slip):
    ((name, value),) = slip.items()
    with pytest.raises(ValueError, match=f"{name}={value!r} is not allowed: .* a decimal"):
        method(**{"fee": 0.01} | QUARTERLY | slip)


def test_it_is_there_after_importing_gmwb():
    assert python("import gmwb; print(gmwb.textbook.ghqc.__name__)") == "ghqc"
