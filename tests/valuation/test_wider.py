"""The default method against a separate solver, beyond the paper: see data/README.md."""

import json

import own_contracts
import pytest
from support import ROOT

import gmwb


def cases(name, group=None):
    every = json.loads((ROOT / f"tests/data/{name}.json").read_text())
    return [case for case in every if group in (None, case.get("group"))]


def argument(given):
    """A curve, a dynamic lapse or a number."""
    if type(given) is not dict:
        return given
    if "slope" in given:
        return gmwb.DynamicLapse(**given)
    if "by_age" in given:
        return gmwb.ByAge(argument(given["by_age"]))
    return {float(start): x for start, x in given.items()}


def made(kind, life=None, **terms):
    terms = {name: argument(x) for name, x in terms.items()}
    if "regimes" in terms:
        terms["regimes"] = [made(**regime) for regime in terms["regimes"]]
    if type(life) is list:
        terms["life"] = gmwb.JointLife(*(gmwb.Life(**one) for one in life))
    elif life:
        terms["life"] = gmwb.Life(**life)
    return (getattr(own_contracts, kind, None) or getattr(gmwb, kind))(**terms)


def inputs(case):
    """The contract and the market as a pair, and the strategy."""
    strategy = case["strategy"]
    if "preferences" in strategy:
        own = strategy["preferences"]
        keeps = {"keeps": getattr(own_contracts, own["keeps"])} if "keeps" in own else {}
        strategy = gmwb.Preferences(**own | keeps)
    elif type(strategy) is dict:
        strategy = made("Behaviour", **strategy)
    return (made(**case["contract"]), made(**case["market"])), strategy


@pytest.mark.parametrize(
    "case",
    [*cases("wider"), *cases("rules"), *cases("further", "amounts"), *cases("further", "chains")],
)
def test_the_default_agrees(case):
    both, strategy = inputs(case)
    if "fee_bp" in case:
        found = gmwb.fair_fee(*both, strategy=strategy).fee_bp
        assert found == pytest.approx(case["fee_bp"], abs=0.1)
    else:
        state = gmwb.State(**case["state"]) if "state" in case else None
        found = gmwb.price(*both, fee=case["fee"], strategy=strategy, state=state).value
        assert found == pytest.approx(case["value"], abs=3e-5)


@pytest.mark.parametrize("case", cases("further", "flows"))
def test_the_fees_and_the_greeks_by_tenor_agree(case):
    both, strategy = inputs(case)
    given = {"fee": case["fee"], "strategy": strategy}
    assert gmwb.project(*both, **given).fees == pytest.approx(case["fees"], abs=1e-4)
    found = gmwb.greeks(*both, tenors=case["tenors"], **given)
    for name in "rho_by_tenor", "vega_by_tenor":
        assert list(getattr(found, name).values()) == pytest.approx(case[name], abs=3e-3, rel=2e-3)


@pytest.mark.parametrize("case", cases("further", "preferences"))
def test_both_values_of_a_holder_with_preferences_agree(case):
    both, strategy = inputs(case)
    found = gmwb.price(*both, fee=case["fee"], strategy=strategy)
    assert found.own_value == pytest.approx(case["own_value"], abs=3e-5)
    assert found.value == pytest.approx(case["value"], abs=1e-4)
