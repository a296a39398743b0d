"""COS and quasi-Monte Carlo, beyond what the standard suite asks of them."""

import ast
import inspect
from dataclasses import replace

import numpy as np
import pytest
from support import CONTRACT, CURVE, HOLDER, MARKET, ROOT, SOLD, YEARLY

import gmwb
from gmwb import workbench

SUITE = workbench.suite()


@pytest.mark.parametrize("withdrawal_rate", [0.04, 0.07, 0.10, 0.15])
def test_sobol_points_have_a_fiftieth_of_the_antithetic_error(withdrawal_rate):
    contract = gmwb.Contract(withdrawal_rate=withdrawal_rate)
    sobol, antithetic = (
        gmwb.price(contract, MARKET, fee=0.006, strategy="static", method=kind(paths=2**17))
        for kind in (gmwb.QuasiMonteCarlo, gmwb.MonteCarlo)
    )
    assert sobol.standard_error < antithetic.standard_error / 50


@pytest.mark.parametrize(
    ("paths", "seeds"), [(2**10, 100), pytest.param(2**14, 400, marks=pytest.mark.long)]
)
def test_the_standard_error_covers_the_true_error_as_often_as_it_should(paths, seeds):
    case = SUITE["static"]
    methods = (gmwb.QuasiMonteCarlo(paths=paths, seed=seed) for seed in range(seeds))
    found = (x.value(case.contract, case.market, fee=case.fee) for x in methods)
    scores = np.array([(value - case.value) / error for value, error in found])
    # Student's t with 31 degrees lies within 1 in 67.5% of draws, and within 2 in 94.6%.
    for limit, share in (1, 0.675), (2, 0.946):
        allowed = 3 * np.sqrt(share * (1 - share) / seeds)
        assert (np.abs(scores) < limit).mean() == pytest.approx(share, abs=allowed)
    assert abs(scores.mean()) < 3.5 / np.sqrt(seeds)


@pytest.mark.parametrize(
    ("contract", "more"),
    [
        (replace(CONTRACT, life=HOLDER, death_benefit="premium", fee_base="guarantee"), {}),
        (replace(CONTRACT, life=HOLDER, death_benefit="immediate", management_fee=0.01), {}),
        (
            replace(CONTRACT, premium=1e5),
            {"state": gmwb.State(time=3.1, wealth=6e4, guarantee=7e4)},
        ),
        (SOLD, {"strategy": gmwb.Behaviour(lapse_rate=0.05, start_rate=0.3)}),
    ],
)
def test_both_follow_every_term_on_a_yield_curve(contract, more):
    market = gmwb.BlackScholes(
        rate=CURVE, volatility=gmwb.Piecewise({0: 0.25, 3: 0.15}, since="today")
    )
    given = {"fee": 0.01, "strategy": "static"} | more
    right = gmwb.price(contract, market, **given)
    for method in gmwb.QuasiMonteCarlo(paths=2**14), gmwb.COS():
        found = gmwb.price(contract, market, method=method, **given)
        assert found.value == pytest.approx(right.value, abs=2 * found.error + right.error)


def test_sobol_points_give_a_fee_to_a_tolerance_and_greeks_with_errors():
    given = {"strategy": "static", "method": gmwb.QuasiMonteCarlo(paths=1000)}
    fee = gmwb.fair_fee(YEARLY, MARKET, tolerance_bp=0.02, **given)
    assert fee.fee_bp == pytest.approx(
        gmwb.fair_fee(YEARLY, MARKET, strategy="static").fee_bp, abs=0.04
    )
    given["method"] = gmwb.QuasiMonteCarlo(paths=2**13)
    case = SUITE["static"]
    found = gmwb.greeks(case.contract, case.market, fee=case.fee, **given)
    assert found.delta == pytest.approx(case.delta, abs=4 * found.standard_errors["delta"] + 1e-4)


def test_cos_is_stable_over_daily_dates():
    contract = gmwb.Contract(withdrawal_rate=0.25, withdrawals_per_year=365)
    found = gmwb.price(contract, MARKET, fee=0.01, strategy="static", method=gmwb.COS())
    right = gmwb.price(contract, MARKET, fee=0.01, strategy="static").value
    assert found.value == pytest.approx(right, abs=min(2 * found.error, 1e-3))


@pytest.mark.parametrize("method", [gmwb.COS, gmwb.QuasiMonteCarlo])
def test_each_uses_only_the_public_seam(method):
    tree = ast.parse(inspect.getsource(inspect.getmodule(method)))
    imports = [x for x in ast.walk(tree) if isinstance(x, ast.ImportFrom) and "gmwb" in x.module]
    only_types_and_checks = {"checks", "Floats", "Operator", "BaseContract"}
    assert {x.name for y in imports for x in y.names} <= {*gmwb.__all__, *only_types_and_checks}
    used = {
        x.attr
        for x in ast.walk(tree)
        if isinstance(x, ast.Attribute) and getattr(x.value, "id", "") == "problem"
    }
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in used if f"`{name}`" not in reference] == []
