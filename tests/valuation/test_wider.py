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
    if type(life) is list:
        terms["life"] = gmwb.JointLife(*(gmwb.Life(**one) for one in life))
    elif life:
        terms["life"] = gmwb.Life(**life)
    return (getattr(own_contracts, kind, None) or getattr(gmwb, kind))(**terms)


@pytest.mark.parametrize("case", [*cases("wider"), *cases("rules"), *cases("further", "amounts")])
def test_the_default_agrees(case):
    both, strategy = (made(**case["contract"]), made(**case["market"])), case["strategy"]
    if type(strategy) is dict:
        strategy = made("Behaviour", **strategy)
    if "fee_bp" in case:
        found = gmwb.fair_fee(*both, strategy=strategy).fee_bp
        assert found == pytest.approx(case["fee_bp"], abs=0.1)
    else:
        state = gmwb.State(**case["state"]) if "state" in case else None
        found = gmwb.price(*both, fee=case["fee"], strategy=strategy, state=state).value
        assert found == pytest.approx(case["value"], abs=3e-5)
