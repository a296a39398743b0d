"""No column is ignored unseen, and none is read in the wrong unit."""

import pandas as pd
import pytest

import gmwb
from gmwb.cli import main
from gmwb.workbench import read_cases, sweep

BASE = {"withdrawal_rate": 0.1, "rate": 0.05, "volatility": 0.2}
EXPORT = """\
policy,withdrawal_rate,rate,volatility,fee,premium,duration,account_value,benefit_base
A,10%,5%,20%,136bp,100000,6,30000,40000
"""
OWN = {"time": "duration", "wealth": "account_value", "guarantee": "Benefit Base"}


def one(**columns):
    return sweep(pd.DataFrame([BASE | columns])).iloc[0]


def test_an_export_gets_a_warning_and_then_its_own_headings(save, capsys):
    path = save(EXPORT)
    assert "new policy, and the columns ['duration', " in sweep(read_cases(path))["warning"][2]
    for found in sweep(read_cases(path, columns=OWN)), sweep(read_cases(path), columns=OWN):
        assert (found["value"][2], found["warning"][2]) == (pytest.approx(37_046.25, abs=0.05), "")
    capsys.readouterr()
    assert main(["sweep", str(path), *(f"--column={k}={x}" for k, x in OWN.items())]) == 0
    out, err = capsys.readouterr()
    assert ",37046.2" in out
    assert "wealth (from 'account_value')" in err
    assert "passed through: policy\n" in err
    assert "defaults: withdrawals_per_year = 4, penalty = 10%" in err


def test_unused_figures_beside_a_fee_get_a_warning_whatever_their_names():
    assert "['Laufzeit', 'Guthaben']" in one(fee=0.01, Laufzeit=6, Guthaben=0.3)["warning"]
    assert one(fee=0.01, policy_id=7, note="new")["warning"] == ""
    assert one(fee=0.01, time=1, wealth=1, guarantee=1, Laufzeit=6)["warning"] == ""


@pytest.mark.parametrize("own", ["issue_age", "Date of Birth", "Initial Deposit", "cdsc_schedule"])
def test_a_column_that_hints_at_a_missing_argument_gets_a_warning(own):
    assert f"{own!r} is not read" in one(**{own: 1})["warning"]


def test_a_column_with_one_of_our_names_can_stay_the_users_own(save):
    path = save("rate,rf,volatility,method,value,frequency\n10%,5%,20%,post,7,often\n")
    columns = {"withdrawal_rate": "rate", "rate": "rf"}
    columns |= dict.fromkeys(["method", "value", "withdrawals_per_year"])
    found = sweep(read_cases(path, columns=columns)).iloc[0]
    assert found["fee_bp"] == pytest.approx(135.94, abs=0.01)
    assert found[["method (own)", "value (own)", "frequency"]].tolist() == ["post", "7", "often"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"wealth": "AV"}, "no column is headed 'AV'"), ({"AV": "wealth"}, "argument first")],
)
def test_a_wrong_heading_is_refused(save, columns, message):
    with pytest.raises(gmwb.InputError, match=message):
        read_cases(save(EXPORT), columns=columns)


def test_an_argument_in_the_index_is_used():
    frame = pd.DataFrame([BASE | {"penalty": 0.05, "policy": "A"}])
    for names in "penalty", ["policy", "penalty", "rate"]:
        found = sweep(indexed := frame.set_index(names))
        assert found["fee_bp"].iloc[0] == pytest.approx(216.81, abs=0.01)
        assert found[indexed.columns].equals(indexed)
    with pytest.raises(gmwb.InputError, match="penalty is given twice"):
        sweep(frame.set_index("penalty").assign(penalty=0.1))


def test_a_unit_is_judged_by_its_column(save):
    def swept(*penalties):
        rows = "".join(f"0.1,0.05,0.2,{penalty}\n" for penalty in penalties)
        return sweep(read_cases(save(f"withdrawal_rate,rate,volatility,penalty\n{rows}")))

    found = swept(3, 2, 1, 0.5, 0.1, 0, "1%")
    assert found["fee_bp"].isna().tolist() == [True] * 5 + [False] * 2
    assert "column also holds 3" in found["error"][4]
    found = swept(1, 0.5, "90%", 0.1)
    assert found["fee_bp"][2] == gmwb.fair_fee(*_with_penalty(1)).fee_bp
    assert [text[:11] for text in found["warning"]] == ["penalty=1 h", "penalty=0.5", "", ""]
    found = swept(10, 0.1, 0.1)  # one slip fails no other row
    assert found["warning"].str.contains("read as 10%").tolist() == [False, True, True]
    frame = pd.DataFrame(BASE | {"penalty": [3, 2, 1, 0.5]})
    assert sweep(frame)["fee_bp"].isna().all()


def _with_penalty(penalty):
    market = gmwb.BlackScholes(rate=0.05, volatility=0.2)
    return gmwb.Contract(withdrawal_rate=0.1, penalty=penalty), market
