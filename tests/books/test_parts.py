"""A book's cash flows and greeks by tenor, against `project` and `greeks` for each policy."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import without_accelerators

import gmwb
from gmwb.books import source
from gmwb.cli import main
from gmwb.induction.accelerators import lanes_forward
from gmwb.workbench import sweep

PARTS = ["fees", "penalties", "guarantee_payments"]
PRESENT = [f"pv_{name}" for name in PARTS]
BY_TENOR = [f"liability_{greek}_{tenor}y" for greek in ("vega", "rho") for tenor in (1.5, 10)]
FOR_LIFE = {"contract": "lifetime", "withdrawal_rate": 0.05, "withdrawals_per_year": 1}
FOR_LIFE |= {"penalty": 0.04, "ratchet_years": 1, "bonus": 0.05, "table": "gompertz-makeham"}
FOR_LIFE |= {"rate": 0.04, "volatility": 0.18, "fee": 0.01}
LAPSING = FOR_LIFE | {"lapse_rate": 0.04, "start_rate": 0.3}
BASIS = f"""\
columns: {{count: count}}
common: {LAPSING}
totals: [Plan]
stresses:
  equity: {{wealth: times 0.6}}
  rates: {{rate: plus 100bp}}
  run: {{mass_lapse: 40%}}
"""


def policies(count):
    draw = np.random.default_rng(0).uniform
    rows = {"time": draw(0, 9, count), "age": draw(61, 66, count)}
    return pd.DataFrame(rows | {"wealth": draw(0.3, 1.3, count), "guarantee": draw(1, 1.2, count)})


def by_year(results):
    return pd.DataFrame(results.attrs["flows by year"]).set_index(["stress", "year"])


@pytest.mark.parametrize(
    "common",
    [
        FOR_LIFE | {"surrender": True},
        LAPSING | {"rationality": 0.3, "rate": gmwb.Piecewise({0: 0.03, 4: 0.04}, since="today")},
        LAPSING | {"second_age": 63, "second_table": "gompertz-makeham"},
        FOR_LIFE | {"strategy": "static", "fee_base": "guarantee", "death_benefit": "immediate"},
    ],
)
def test_lanes_give_each_policy_its_own_parts(common, monkeypatch):
    runs, real = [], lanes_forward.run
    monkeypatch.setattr(lanes_forward, "run", lambda *x: runs.append(1) or real(*x))
    given = {"common": common, "flows": True, "tenors": [1.5, 10], "progress": False}
    given["columns"] = {"count": "count"}
    rows = policies(40).assign(count=[2, 3, 5] + [0] * 37)
    together = sweep(rows, **given)
    assert runs
    runs.clear()
    with without_accelerators():
        plain = sweep(rows[:1], **given)
    alone = sweep(rows[:3], **given)
    assert not runs
    assert together[PRESENT][:3].to_numpy() == pytest.approx(alone[PRESENT].to_numpy(), abs=5e-5)
    assert together[BY_TENOR][:3].to_numpy() == pytest.approx(alone[BY_TENOR].to_numpy(), abs=2e-3)
    assert together[BY_TENOR][:1].to_numpy() == pytest.approx(plain[BY_TENOR].to_numpy(), abs=5e-3)
    gap = by_year(together).sub(by_year(alone), fill_value=0)
    assert gap.abs().max().max() < 5e-4
    summed = together[PRESENT].to_numpy() @ [-1, -1, 1]
    assert summed == pytest.approx(together["liability"], abs=3e-5)


def test_a_row_has_what_project_and_greeks_give():
    row = {"withdrawal_rate": 0.1, "rate": 0.05, "volatility": 0.2, "fee": 0.01, "premium": 100}
    state = {"time": 2.1, "wealth": 70, "guarantee": 80}
    found = sweep(pd.DataFrame([row | state]), flows=True, tenors=[1.5, 10], progress=False)
    both = (
        gmwb.Contract(withdrawal_rate=0.1, premium=100),
        gmwb.BlackScholes(rate=0.05, volatility=0.2),
    )
    given = {"fee": 0.01, "state": gmwb.State(**state)}
    projected, greeks = gmwb.project(*both, **given), gmwb.greeks(*both, tenors=[1.5, 10], **given)
    assert found.loc[0, PRESENT].tolist() == pytest.approx([getattr(projected, x) for x in PARTS])
    expected = [*greeks.vega_by_tenor.values(), *greeks.rho_by_tenor.values()]
    assert found.loc[0, BY_TENOR].tolist() == pytest.approx(expected)
    first_year = projected.cash_flows["fees"][projected.times <= 3.1].sum()
    assert by_year(found).loc[("base", 1), "fees"] == pytest.approx(first_year)


@pytest.fixture
def extract(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    policies(30).assign(Plan=["a", "b", "b"] * 10, count=2).to_csv("book.csv", index=False)
    (tmp_path / "basis.yaml").write_text(BASIS)
    return ["sweep", "book.csv", "--basis", "basis.yaml", "-q", "--flows", "--tenors", "1.5,10"]


def test_totals_by_group_and_stress_add_up(extract):
    found = sweep("book.csv", basis="basis.yaml", flows=True, tenors=[1.5, 10], progress=False)
    groups = pd.DataFrame(found.attrs["totals by group"]).set_index(["Plan", "stress"])
    summed = groups[[f"total_{name}" for name in PRESENT]].to_numpy() @ [-1, -1, 1]
    assert summed == pytest.approx(groups["total_liability"], abs=1e-4)
    own = found[found["Plan"] == "a"]
    assert groups.loc[("a", "rates"), "total_liability_rho_10y"] == pytest.approx(
        2 * own["liability_rho_10y (rates)"].sum()
    )
    # Those who leave today pay their penalty today, and the rest go on as before.
    years = by_year(found)
    assert years.loc["run"].loc[1:].to_numpy() == pytest.approx(
        0.6 * years.loc["base"].to_numpy(), abs=1e-7
    )
    assert years.loc[("run", 0), "penalties"] > 0


def test_the_workbooks_flows_are_those_of_every_chunk(extract, monkeypatch):
    whole = by_year(sweep("book.csv", basis="basis.yaml", flows=True, progress=False))
    monkeypatch.setattr(source, "CHUNK_ROWS", 16)
    monkeypatch.setattr(source, "CHUNK_CELLS", 10)
    assert main([*extract, "-o", "out.xlsx"]) == 0
    header, *lines = openpyxl.load_workbook("out.xlsx")["flows"].values
    sheet = pd.DataFrame(lines, columns=header).set_index(["stress", "year"])
    assert list(sheet) == PARTS
    assert sheet.sub(whole, fill_value=0).abs().max().max() < 1e-4


def test_results_that_are_swept_again_replace_their_parts(extract):
    policies(3).assign(**LAPSING).to_csv("rows.csv", index=False)
    assert main(["sweep", "rows.csv", *extract[4:], "-o", "once.csv"]) == 0
    assert main(["sweep", "once.csv", *extract[4:], "-o", "twice.csv"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv("once.csv"), pd.read_csv("twice.csv"))


def test_a_users_own_column_of_that_name_is_kept():
    rows = policies(2).assign(pv_fees=["mine", "too"])
    found = sweep(rows, common=LAPSING, flows=True, progress=False)
    assert found["pv_fees (own)"].tolist() == ["mine", "too"]
    assert (found["pv_fees"] > 0).all()


def test_a_journal_keeps_the_parts_and_serves_no_other_question(tmp_path, monkeypatch):
    given = {"common": LAPSING, "checkpoint": tmp_path / "kept", "progress": False}
    sweep(policies(30), **given)
    first = sweep(policies(30), flows=True, **given)
    monkeypatch.setattr(lanes_forward, "run", None)
    again = sweep(policies(30), flows=True, **given)
    assert (first["pv_fees"] > 0).all()
    pd.testing.assert_frame_equal(first, again)
    pd.testing.assert_frame_equal(by_year(first), by_year(again))


@pytest.mark.parametrize(
    ("tenors", "message"), [("5,1", "not sorted"), ("1;5", "with commas between")]
)
def test_bad_tenors_are_refused(extract, capsys, tenors, message):
    assert main([*extract[:-1], tenors]) == 2
    assert message in capsys.readouterr().err
