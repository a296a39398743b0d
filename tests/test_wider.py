"""The default method against a separate solver, beyond the paper: see data/README.md."""

import json

import pytest
from support import ROOT

import gmwb


def made(kind, life=None, **terms):
    curves = {k: {float(t): x for t, x in v.items()} for k, v in terms.items() if type(v) is dict}
    return getattr(gmwb, kind)(**terms | curves | ({"life": gmwb.Life(**life)} if life else {}))


@pytest.mark.parametrize("case", json.loads((ROOT / "tests/data/wider.json").read_text()))
def test_the_default_agrees(case):
    both, strategy = (made(**case["contract"]), made(**case["market"])), case["strategy"]
    if "fee_bp" in case:
        found = gmwb.fair_fee(*both, strategy=strategy).fee_bp
        assert found == pytest.approx(case["fee_bp"], abs=0.1)
    else:
        state = gmwb.State(**case["state"])
        found = gmwb.price(*both, fee=case["fee"], strategy=strategy, state=state).value
        assert found == pytest.approx(case["value"], abs=3e-5)
