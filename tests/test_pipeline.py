"""Experiments, tables, every notebook at small settings, and make."""

import json
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT

import gmwb
from gmwb.pipeline.experiment import read_experiment
from gmwb.pipeline.fee_tables import fee_table
from gmwb.pipeline.runner import execute
from gmwb.pipeline.study import fee_study
from gmwb.pipeline.tables import Column, Table

NOTEBOOKS = ROOT / "notebooks"
BASE = {"withdrawal_rate": 0.1, "rate": 0.05, "volatility": 0.2}
SMALL = """\
notebook: fee_table
cases: {withdrawal_rate: [0.10, 0.15], rate: {0: 0.05, 3: 5%}, volatility: 0.20}
columns:
  GHQC: {method: GHQC}
"""


def stem(path):
    return path.stem


@pytest.mark.parametrize("notebook", sorted(NOTEBOOKS.glob("*.ipynb")), ids=stem)
def test_a_notebook_runs_and_is_committed_without_outputs(notebook, tmp_path):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") for cell in cells)
    saves = any("name, output =" in line for cell in cells for line in cell["source"])
    execute(notebook, tmp_path / "run.ipynb", {"output": str(tmp_path)} if saves else {})
    shown = json.loads((tmp_path / "run.ipynb").read_text())["cells"]
    assert any("data" in output for cell in shown for output in cell.get("outputs", []))
    assert saves == any(tmp_path.glob("*/*"))


@pytest.mark.parametrize("path", sorted((ROOT / "experiments").rglob("*.yaml")), ids=stem)
def test_an_experiment_fits_its_notebook(path):
    assert read_experiment(path, NOTEBOOKS).parameters


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL.replace("columns", "colums"), "'colums' is no parameter .* Did you mean 'columns'"),
        (SMALL.replace("fee_table", "fee_tabel"), "Did you mean 'fee_table'"),
        (SMALL + "  GHQC: {method: FD}\n", "line 5: GHQC is given twice"),
        (SMALL.replace("0.10, 0.15", "0,10, 0,15"), "0,10 may be one number or two"),
        ("notebook: timing\nseconds: long\n", "seconds='long' is not a number"),
        ("notebook: [fee_table\n", "not YAML"),
        ("", "names no notebook"),
    ],
)
def test_a_bad_experiment_says_why(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(gmwb.InputError, match=message):
        read_experiment(tmp_path / "mine.yaml", NOTEBOOKS)


def test_an_experiment_is_read_as_it_was_meant(tmp_path):
    text = "notebook: accuracy\r\ncount: 1e3\r\nseed: 010\r\n"
    (tmp_path / "mine.yaml").write_text(text, encoding="utf-16")
    assert read_experiment(tmp_path / "mine.yaml", NOTEBOOKS).parameters == {
        "count": 1000,
        "seed": 10,
    }


@pytest.mark.parametrize(
    ("cases", "column", "message"),
    [
        ({"penalti": 0.05}, {}, "slip for 'penalty'"),
        ({"colour": 1}, {}, "'colour' is unknown"),
        ({"penalty": None}, {}, "penalty is blank"),
        ({}, {"method": "GHQC", "quadrature_pts": 9}, "quadrature_pts"),
        ({}, {"compare_with": "GHCQ"}, "compare_with='GHCQ'"),
        ({}, {"method": "MC"}, "MonteCarlo cannot"),
    ],
)
def test_a_bad_study_says_why(cases, column, message):
    with pytest.raises(gmwb.InputError, match=message):
        fee_study(BASE | cases, {"ours": column})


def test_only_the_papers_own_cases_get_published_fees():
    study = fee_study(BASE | {"volatility": ["20%", 0.25], "rate": [0.05, 0]}, {"GHQC": {}})
    header, *rows = (line.split(",") for line in fee_table(study).csv().splitlines())
    assert header == ["rate", "volatility", "GHQC", "GHQC published", "GHQC difference"]
    assert rows[0][2:] == ["135.94", "136.0", "-0.06"]
    assert rows[1][3:] == ["", ""]
    assert rows[2][2:] == ["none", "", ""]


def test_a_users_label_stays_text_in_every_format():
    table = Table("5% & <b>", [Column("=a_b|\\x", ["[1]", "$"])])
    assert table.csv().startswith("'=a_b")
    assert r"| =a\_b\|\\x |" in table.markdown()
    assert r"=a\_b$|$\textbackslash{}x" in table.latex()
    assert r"\caption{5\% \& $<$b$>$}" in table.latex()
    assert "<b>" not in table._repr_html_()


def test_make_rebuilds_only_what_changed_and_a_failure_spoils_nothing(tmp_path):
    shutil.copy(ROOT / "Makefile", tmp_path)
    shutil.copytree(NOTEBOOKS, tmp_path / "notebooks")
    (tmp_path / "experiments").mkdir()
    experiment, table = tmp_path / "experiments/table2.yaml", tmp_path / "tables/table2.md"

    def make(*words):
        command = ["make", f"PYTHON={sys.executable}", "PAPER=table2", *words, "tables"]
        clean = os.environ | {"MAKEFLAGS": ""}
        return subprocess.run(command, cwd=tmp_path, env=clean, capture_output=True, text=True)

    experiment.write_text(SMALL)
    assert make().returncode == 0
    fees = pd.read_csv(tmp_path / "tables/fees.csv")
    assert list(fees) == list(gmwb.workbench.published())[:-1]
    assert fees["fee_bp"].tolist() == pytest.approx([136.0, 199.0], abs=0.2)
    assert make("--question").returncode == 0

    table.rename(tmp_path / "moved")
    assert make("--question").returncode == 1
    (tmp_path / "moved").rename(table)

    earlier = table.read_text()
    experiment.write_text(SMALL.replace("0.20", "20"))
    failed = make()
    assert failed.returncode != 0
    assert "volatility=20 is out of range" in failed.stderr
    assert table.read_text() == earlier
    assert make("--question").returncode == 1
