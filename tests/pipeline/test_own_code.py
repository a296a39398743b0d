"""Experiments that name a user's class by its import path."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from own_contracts import Put
from support import MARKET, ROOT, run_here

import gmwb
from gmwb import workbench
from gmwb.pipeline import runner
from gmwb.pipeline.experiment import read_experiment
from gmwb.pipeline.studies.fee_tables import fee_rows, fee_table
from gmwb.pipeline.studies.study import fee_study

MODULE = """
import gmwb
from my_helper import SLOPE

class Line(gmwb.Method):
    def __init__(self, root_bp=100):
        self.root_bp = root_bp

    def value(self, contract, market, *, fee, **_):
        return 1 - SLOPE * (fee - self.root_bp / 1e4)
"""
TABLE = """\
notebook: fee_table
cases: {withdrawal_rate: 0.25, withdrawals_per_year: 1, rate: 0.05, volatility: 0.20}
columns:
  Ours: {}
  Mine: {%s}
"""


@pytest.fixture
def read(tmp_path):
    folder = tmp_path / "my work"
    folder.mkdir()
    (folder / "my_methods.py").write_text(MODULE)
    (folder / "my_helper.py").write_text("SLOPE = 2")
    (folder / "my_broken.py").write_text("import no_such_package")

    def read(column):
        (folder / "mine.yaml").write_text(TABLE % column)
        return read_experiment(folder / "mine.yaml", ROOT / "notebooks")

    yield read
    for name in "my_methods", "my_helper":
        sys.modules.pop(name, None)


def test_a_table_takes_a_users_method_with_its_settings(read):
    study = fee_study(**read("method: my_methods:Line, root_bp: 77").parameters)
    assert study.columns["Mine"]["fee_bp"][0] == pytest.approx(77, abs=0.01)
    assert study.columns["Ours"]["fee_bp"][0] > 200
    assert "Line" in fee_rows(study)


def test_a_table_takes_a_users_contract():
    cases = {"contract": "own_contracts:Put", "maturity": 2, "floor": [0.9, 1.0]}
    study = fee_study(cases | {"rate": 0.05, "volatility": 0.2}, {"Grid": {}})
    fee = gmwb.fair_fee(Put(maturity=2, floor=0.9), MARKET).fee_bp
    assert f"| 0.9 | {fee:.2f} |" in fee_table(study).markdown()
    assert "Convolution" in fee_rows(study)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("method: my_method:Line", "my_method is not found"),
        ("method: my_methods.py:Line", "without .py"),
        ("method: my_methods:Lime", "has no Lime.*Line"),
        ("method: my_methods:SLOPE", "is no method"),
        ("contract: my_methods:Line", "is no contract"),
        ("method: my_broken:Line", "fails on import.*no_such_package"),
        ("method: my_methods:Line, rot_bp: 3", "rot_bp.*root_bp"),
        ("method: my_methods:Line, paths: 3", "paths=3 is no setting"),
        ("contract: own_contracts:Put", "cannot be made.*maturity"),
        ("contract: own_contracts:Put, maturity: 2", "withdrawal_rate=0.25 is no setting"),
    ],
)
def test_a_slip_is_named_before_the_notebook_starts(read, column, message):
    with pytest.raises(gmwb.InputError, match=message):
        read(column)


def test_the_kernel_finds_the_module_and_make_watches_it(read, tmp_path, monkeypatch):
    def execute(notebook, executed, parameters):
        assert Path(os.environ["PYTHONPATH"].split(os.pathsep)[0], "my_methods.py").exists()
        executed.touch()

    monkeypatch.setattr(runner, "execute", execute)
    runner.run(read("method: my_methods:Line"), tmp_path)
    needs = (tmp_path / "build/mine.d").read_text()
    assert r"my\ work/my_methods.py" in needs
    assert r"my\ work/my_helper.py" in needs


@pytest.mark.skipif(not shutil.which("make"), reason="it asks make")
@pytest.mark.parametrize("name", ["50% mine", "a;b", "a=b|c", "x(1)[2]", "$a#b:c"])
def test_make_watches_a_file_whatever_its_name(tmp_path, name):
    (module := tmp_path / name / "mine.py").parent.mkdir()
    needs = runner._for_make(module)
    (tmp_path / "Makefile").write_text(f"made: {needs}\n\ttouch made\n{needs}:\n")
    (tmp_path / "made").touch()
    for seconds, is_stale in (1, False), (2**31, True):
        module.touch()
        os.utime(module, (seconds, seconds))
        assert subprocess.run(["make", "-q"], cwd=tmp_path).returncode == is_stale
    module.unlink()
    assert subprocess.run(["make", "-q"], cwd=tmp_path).returncode == 1


@pytest.mark.parametrize("column", ["method", "contract"])
def test_a_case_file_never_imports_code(read, column, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path / "my work")
    file = tmp_path / "my work/cases.csv"
    file.write_text(f"withdrawal_rate,rate,volatility,{column}\n10%,5%,20%,my_methods:Line\n")
    results = workbench.sweep(workbench.read_cases(file, columns={column: column}), progress=False)
    assert results["error"].str.contains(f"{column}=.* is unknown").all()
    assert "my_methods" not in sys.modules


def test_a_table_of_prices_and_greeks(read, tmp_path):
    cases = {"withdrawal_rate": [0.2, 0.25], "rate": 0.05, "volatility": 0.2, "fee": "1%"}
    columns = {"Grid": {}, "Paths": {"method": "QMC", "paths": 4096, "strategy": "static"}}
    given = {"cases": cases, "columns": columns, "greeks": ["delta", "vega"]}
    run_here(ROOT / "notebooks/templates/fee_table.ipynb", **given, name="x", output=str(tmp_path))
    table = pd.read_csv(tmp_path / "tables/x.csv")
    contract, market = (
        gmwb.Contract(withdrawal_rate=0.25),
        gmwb.BlackScholes(rate=0.05, volatility=0.2),
    )
    for name, strategy in ("Grid", "optimal"), ("Paths", "static"):
        right = gmwb.greeks(contract, market, fee=0.01, strategy=strategy)
        found = [table[f"{name} {x}"][1] for x in ("value", "delta", "vega")]
        assert found == pytest.approx([right.value, right.delta, right.vega], rel=5e-3)
    assert "a fee of 1%" in (tmp_path / "tables/x.md").read_text()


def test_a_curve_and_a_life_table_reach_a_users_notebook_as_objects(tmp_path, monkeypatch):
    parameters = 'rate = 0.05\ntable = "x"\nmarket = {}\npenalty = ""\ntimetable = ""\ncurve = {}'
    cells = [nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]})]
    (tmp_path / "notebooks").mkdir()
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "notebooks/mine.ipynb")
    (tmp_path / "life.csv").write_text("age,qx\n60,0.01\n61,0.02\n")
    (tmp_path / "curve.csv").write_text("tenor,zero rate\n1,3%\n")
    (tmp_path / "mine.yaml").write_text(
        "notebook: mine\nrate: {0: 0.02, 5: 4%}\ntable: life.csv\npenalty: 'age 60: 4%; 65: 2%'\n"
        "market: {rate: [curve.csv; compounding=annual]}\ntimetable: Mondays\ncurve: {0: 1, 2.5: 3}"
    )
    found = {}

    def execute(notebook, executed, parameters):
        found.update(parameters)
        exec(nbformat.read(notebook, 4).cells[1].source, found)
        executed.touch()

    monkeypatch.setattr(runner, "execute", execute)
    assert (
        runner.run(read_experiment(tmp_path / "mine.yaml", tmp_path / "notebooks"), tmp_path) == []
    )
    assert (found["rate"], found["curve"]) == ({0: 0.02, 5: 0.04}, {0: 1, 2.5: 3})
    assert found["table"].qx == (0.01, 0.02)
    assert Path(found["table"]) == tmp_path / "life.csv"
    assert found["penalty"] == gmwb.ByAge({60: 0.04, 65: 0.02})
    assert found["market"]["rate"][0].discount(1) == pytest.approx(1 / 1.03)
    assert found["timetable"] == "Mondays"
