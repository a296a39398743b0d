"""The default method against a separate solver, beyond the paper: see data/README.md."""

import json

import own_contracts
import pytest
from support import ROOT

import gmwb


def cases(name):
    return json.loads((ROOT / f"tests/data/{name}.json").read_text())


def made(kind, life=None, **terms):
    curves = {k: {float(t): x for t, x in v.items()} for k, v in terms.items() if type(v) is dict}
    kind = getattr(own_contracts, kind, None) or getattr(gmwb, kind)
    return kind(**terms | curves | ({"life": gmwb.Life(**life)} if life else {}))


@pytest.mark.parametrize("case", [*cases("wider"), *cases("rules")])
def test_the_default_agrees(case):
    both, strategy = (made(**case["contract"]), made(**case["market"])), case["strategy"]
    if "fee_bp" in case:
        found = gmwb.fair_fee(*both, strategy=strategy).fee_bp
        assert found == pytest.approx(case["fee_bp"], abs=0.1)
    else:
        state = gmwb.State(**case["state"]) if "state" in case else None
        found = gmwb.price(*both, fee=case["fee"], strategy=strategy, state=state).value
        assert found == pytest.approx(case["value"], abs=3e-5)
