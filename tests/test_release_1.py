"""What was written or stored for release 1 still works: see data/README.md."""

import json
import shutil

import pandas as pd
import pytest
from support import ROOT, python

from gmwb.cli import main
from gmwb.pipeline.experiment import read_experiment
from gmwb.pipeline.studies.fee_tables import fee_table
from gmwb.pipeline.studies.study import fee_study

STORED = ROOT / "tests/data/release_1"
OWN = pd.read_csv(STORED / "book.csv", dtype=str).loc[:, :"management_fee"]


def test_a_program_gives_the_same_results():
    expected = json.loads((STORED / "program.json").read_text())
    found = json.loads(python((STORED / "program.py").read_text()))
    greeks = ("gamma", "vega", "rho", "fee_sensitivity")  # these are differences of prices
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, abs=2e-3 if name in greeks else 3e-5), name


@pytest.mark.parametrize("name", ["book.csv", "results.csv"])
def test_a_case_file_and_a_result_file_open_whole_beside_a_journal(name, tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", name, "-o", "out.csv", "-q"]) == 0
    then, now = pd.read_csv("results.csv"), pd.read_csv("out.csv")
    assert list(now.drop(columns="liability (gmwb)")) == list(then)  # the file has its own
    pd.testing.assert_frame_equal(pd.read_csv("out.csv", dtype=str)[list(OWN)], OWN)
    assert list(now["fee_bp"]) == pytest.approx(list(then["fee_bp"]), abs=0.1, nan_ok=True)
    assert list(now["value"]) == pytest.approx(list(then["value"]), rel=3e-5, nan_ok=True)


def test_an_experiment_gives_the_same_fees(tmp_path):
    parameters = read_experiment(STORED / "study.yaml", ROOT / "notebooks").parameters
    (tmp_path / "now.csv").write_text(fee_table(fee_study(**parameters)).csv())
    then = pd.read_csv(STORED / "study.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "now.csv")[list(then)], then, atol=0.1)
