"""Experiments, tables, every notebook at small settings, and make."""

import csv
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import redirect_stdout

import nbformat
import numpy as np
import pandas as pd
import pytest
from support import MARKET, ROOT, converged, paper_case, python, run_here

import gmwb
from experiments.studies import illustrations, scaling
from experiments.studies.notebook_figures import first_figure
from gmwb.pipeline.__main__ import main
from gmwb.pipeline.experiment import read_experiment
from gmwb.pipeline.outputs import Outputs
from gmwb.pipeline.runner import execute
from gmwb.pipeline.studies.fee_tables import fee_table
from gmwb.pipeline.studies.labels import described
from gmwb.pipeline.studies.stopwatch import in_new_process
from gmwb.pipeline.studies.study import fee_study
from gmwb.workbench import latex
from gmwb.workbench.tables import Column, Table

NOTEBOOKS = ROOT / "notebooks"
BASE = {"withdrawal_rate": 0.1, "rate": 0.05, "volatility": 0.2}
SMALLER = {"four_methods": {"withdrawals_per_year": 2}}
SMALL = """\
notebook: fee_table
cases: {withdrawal_rate: [0.10, 0.15], rate: {0: 0.05, 3: 5%}, volatility: 0.20}
columns:
  GHQC: {method: GHQC}
"""


def stem(path):
    return path.stem


def paper_fee(strategy, withdrawal_rate):
    """From the separate solver, for quarterly dates, β = 10%, r = 5% and σ = 20%."""
    wanted = gmwb.Contract(withdrawal_rate=withdrawal_rate), MARKET
    rows = (row for row in converged() if row["strategy"] == strategy and paper_case(row) == wanted)
    return float(next(rows)["fee_bp"])


def check_numbers(name, table, shown):
    """Hold what a notebook saved, or showed, to figures that it cannot influence."""
    optimal, static = ([paper_fee(x, g) for g in (0.05, 0.1)] for x in ("optimal", "static"))
    match name:
        case "fee_table":
            assert list(table()["Converged"]) == pytest.approx(optimal, abs=0.02)
            assert list(table()["GHQC"]) == pytest.approx(optimal, abs=0.2)
        case "fee_curves":
            assert list(table()["Optimal"][:2]) == pytest.approx(optimal, abs=0.05)
            assert list(table()["Static"][:2]) == pytest.approx(static, abs=0.05)
        case "death_benefits":
            fees = table("static")
            assert (fees["Pays account"] < np.tile(static, 2)).all()
            assert (fees.filter(regex=r"^Pays \w+$").diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
            assert (table("optimal")["Pays account"] > fees["Pays account"]).all()
        case "accuracy":
            figures = table().set_index("measure")["value"]
            assert figures["cases"] == 8
            assert 0 < figures["worst error of the price in all cases"] < 1e-5
        case "accuracy_in_force":
            errors = table().set_index("figure").loc["value"]
            assert 0 < errors["worst error alone"] < 1e-5
            assert errors["worst move in a book"] < 2e-5
        case "moment_matching":
            errors = table()["error, bp"].abs()
            assert 0 < errors.max() < 0.3
        case "timing":
            assert 0 < table()["Convolution error, bp"][0] < 0.1
            assert 0 < table()["GHQC error, bp"][0] < 1
            assert (
                table().filter(like="error, bp").min(axis=1)[0] == table()["reference error, bp"][0]
            )
        case "work_precision":
            runs = table("runs").groupby("method")["error_bp"]
            assert set(runs.groups) == {"Convolution", "FD", "MC"}
            assert runs.max().between(1e-3, 10).all()
        case "convergence":
            last = table().groupby("method")["order"].last()
            assert last.to_dict() == pytest.approx({"FD": 2, "MC": 0.5}, abs=0.25)
        case "arena":
            times = table().set_index(["case", "method"])
            assert times.loc[("optimal, yearly", "MC"), "outcome"] == "cannot serve"
            assert times.loc[("static", "Convolution"), "1 bp, ms"] > 0
            assert len(table("suite")) >= 16
        case "costs":
            assert table()["result"][0] == pytest.approx(table()["its result"][0], abs=1e-5)
        case "scaling":
            assert table("growth")[["dates", "levels"]].iloc[0].tolist() == [40, 41]
        case "start_year":  # the higher rate is first offered in year 6
            assert list(table()["best fixed year"]) == [6, 6]
            assert table()["its value"].between(0.98, 1.0001).all()
        case "behaviour":
            losses = table().filter(like="Loss").iloc[0].str.rstrip("%").astype(float)
            assert 0 < losses["Loss if half as many lapse"] < losses["Loss if none lapse"]
            assert losses.idxmax() == "Loss if all are optimal"
            fees = table("published")  # the life tables differ
            assert list(fees["Ours"]) == pytest.approx(list(fees["Published"]), rel=0.15)
        case "hedging":
            rows = table().set_index("Case")
            tails = rows["Hedged CTE 95%"]
            assert tails["Black-Scholes"] < tails["Jumps"] < rows["Unhedged CTE 95%"]["Jumps"]
            assert rows["Hedged mean"]["Black-Scholes"] == pytest.approx(0, abs=0.2)
            assert 0 < rows["Hedged mean"]["None lapse"] < rows["Hedged mean"]["All are optimal"]
            assert tails["History"] < rows["Unhedged CTE 95%"]["History"]
        case "hedge":
            assert float(re.search(r"fair fee: (\d+\.\d+)", shown)[1]) == pytest.approx(
                optimal[1], abs=0.05
            )
        case "skew":
            assert list(table()["ν = 1e-06"]) == pytest.approx([optimal[1]] * 2, abs=0.05)
        case "tax":
            short = gmwb.Contract(withdrawal_rate=0.25, withdrawals_per_year=1)
            proved = gmwb.fair_fee_bounds(short, MARKET)
            untaxed, taxed = table()["fee, bp"]
            assert taxed < proved.lower_bp - 0.1 < untaxed < proved.upper_bp + 0.1
        case "book_timing":  # the run fails unless every row was valued
            assert list(table()["policies"]) == [30, 30]
        case "proved_fees":
            row = table().set_index("σ").loc["20%"]
            assert row["Proved lower"] < 129.18 < row["Proved upper"] < 129.5
        case "proved_accuracy":
            assert list(table()["value"][:2]) == [5, 5]
        case "lifetime":
            assert "withdrawal rate that 1% pays for" in shown
            assert float(re.search(r"plain contract: (\d+\.\d)", shown)[1]) == pytest.approx(
                54.04, abs=0.1
            )
        case "book":
            assert re.search(r"rows left out\W+0", shown)
            fees, penalties, claims, liability = (
                float(re.search(rf"total {x} +(-?\d+)", shown)[1])
                for x in ("pv_fees", "pv_penalties", "pv_guarantee_payments", "liability")
            )
            assert claims - fees - penalties == pytest.approx(liability, abs=1e-4 * fees)
        case "tour":
            gap = re.search(r"costs (\d+\.\d) bp", shown)[1]
            assert float(gap) == pytest.approx(optimal[1] - static[1], abs=0.1)
        case "four_methods":  # at half-yearly dates, whose converged fee is 133.60
            own, plain = re.findall(r"price by .*?(\d\.\d+)", shown)
            assert own == plain
            assert float(re.search(r"fair fee: (\d+\.\d+)", shown)[1]) == pytest.approx(
                133.6, abs=1
            )
        case "own_contract":  # tests/data/rules.json has that price
            assert float(re.search(r"value +(\d\.\d+)", shown)[1]) == pytest.approx(
                1.000807, abs=2e-5
            )
            fees = map(float, re.findall(r"(\d+\.\d+) ± \S+ bp", shown))
            own, built_in, pro_rata, staying, leaving, barrier = fees
            assert own == pytest.approx(built_in, abs=0.02)
            assert pro_rata < own
            assert barrier > leaving
            assert leaving > staying + 1  # else the notebook's map shows no surrender
        case "own_method":
            fee = float(re.search(r"Lattice: (\d+\.\d+) bp", shown)[1])
            assert fee == pytest.approx(129.18, abs=3)  # the paper's yearly case
            assert r"\toprule" in shown
        case _:
            assert name in ("illustration", "explorer"), "give this notebook a check"


def shown_in_a_kernel(notebook, folder, parameters):
    execute(notebook, folder / "run.ipynb", parameters)
    cells = json.loads((folder / "run.ipynb").read_text())["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("data" in output for output in outputs)
    return [output.get("text") or output.get("data", {}).get("text/plain") for output in outputs]


def shown_here(notebook, folder, parameters):
    def with_a_warm_cache(before, code, **_):
        return in_new_process(before, code)

    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
        patch.setattr(scaling, "in_new_process", with_a_warm_cache)
        _, results = run_here(notebook, **parameters)
    assert results
    return [printed.getvalue(), *map(repr, results)]


@pytest.mark.parametrize(
    "run", [shown_here, pytest.param(shown_in_a_kernel, marks=pytest.mark.long)]
)
@pytest.mark.parametrize(
    "notebook", sorted([*NOTEBOOKS.glob("*.ipynb"), *NOTEBOOKS.glob("templates/*.ipynb")]), ids=stem
)
def test_a_notebook_is_committed_without_outputs_and_gives_the_right_numbers(
    notebook, run, tmp_path
):
    if notebook.stem == "hedging":
        pytest.importorskip("arch")  # test_back_test.py runs it without
    content = json.loads(notebook.read_text(encoding="utf-8"))
    assert not any(cell.get("outputs") for cell in content["cells"])
    saves = any("name, output =" in line for cell in content["cells"] for line in cell["source"])
    shown = run(
        notebook, tmp_path, {"output": str(tmp_path)} if saves else SMALLER.get(notebook.stem, {})
    )
    parts = {path.stem.removeprefix(notebook.stem).lstrip("_") for path in tmp_path.glob("*/*")}
    assert saves == bool(parts) == (notebook.parent.name == "templates")
    assert parts - {""} == set(content["metadata"].get("parts", []))

    def table(part=""):
        return pd.read_csv(tmp_path / f"tables/{notebook.stem}{part and '_'}{part}.csv")

    check_numbers(notebook.stem, table, repr(shown))


def test_the_kernel_ends_in_good_order_after_a_pool_has_run(tmp_path):
    code = f"""
import atexit, loky, pathlib
atexit.register(pathlib.Path({str(tmp_path / "ended")!r}).touch)
with loky.ProcessPoolExecutor(1) as pool:
    pool.submit(abs, 1).result()"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "", "language": "python"}
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    execute(tmp_path / "mine.ipynb", tmp_path / "run.ipynb", {})
    assert (tmp_path / "ended").exists()


@pytest.mark.parametrize("path", sorted((ROOT / "experiments").rglob("*.yaml")), ids=stem)
def test_an_experiment_fits_its_notebook(path):
    assert read_experiment(path, NOTEBOOKS).parameters


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL.replace("columns", "colums"), "'colums' is no parameter .* Did you mean 'columns'"),
        (SMALL.replace("fee_table", "fee_tabel"), "Did you mean 'fee_table'"),
        (SMALL + "  GHQC: {method: FD}\n", "line 5: 'GHQC' is given twice"),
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
    header, *rows = csv.reader(fee_table(study).csv().splitlines())
    assert header == [
        "rate",
        "volatility",
        "GHQC",
        "GHQC published",
        "GHQC difference",
        "withdrawal_rate",
        "GHQC error",
        "GHQC settings",
    ]
    assert rows[0][2:6] == ["135.94", "136.0", "-0.06", "0.1"]
    assert rows[1][3:5] == ["", ""]
    assert rows[2][2:5] == ["none", "", ""]


def test_a_table_can_be_repeated_from_what_it_says(tmp_path):
    columns = {
        "Drawn": {"method": "MC", "paths": 2000, "seed": 7, "strategy": "static"},
        "Calm": {"method": "GHQC", "steps_per_year": 8, "volatility": "15%", "rate": 0.04},
    }
    cases = BASE | {"withdrawal_rate": [0.2, 0.25], "rate": 0.01, "withdrawals_per_year": 1}
    columns["Drawn"]["rate"] = 0.03
    shown = Outputs("mine", str(tmp_path)).table(fee_table(fee_study(cases, columns)))
    for words in (
        "with a volatility of 20% and yearly dates.",  # no column has the grid's own interest
        "“Calm” has a volatility of 15% and interest of 4%, in place of a volatility of 20%",
        "2000 paths, the seed 7 and no control variate",
        "400 wealth steps, 9 quadrature points and 8 quadrature steps a year",
        f"gmwb {gmwb.__version__}",
    ):
        assert words in shown.caption

    row = pd.read_csv(tmp_path / "tables/mine.csv").iloc[1]
    assert "rate" not in row
    for label in columns:
        method, *own = row[f"{label} settings"].split("; ")
        terms = row[["withdrawal_rate", "withdrawals_per_year", "volatility"]].to_dict()
        terms |= dict(pair.split("=") for pair in own) | {"method": eval(method, vars(gmwb))}
        (again,) = gmwb.workbench.sweep(pd.DataFrame([terms]), progress=False).itertuples()
        assert again.fee_bp == pytest.approx(row[label], abs=0.005)
    assert row["Calm error"] == pytest.approx(again.error_bp, abs=0.001)


def test_a_copy_of_a_template_finds_the_studies_where_they_were():
    code = "from gmwb.pipeline.studies.accuracy import summary; print(summary.__name__)"
    assert python(code, cwd=ROOT) == "summary"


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


@pytest.mark.parametrize(
    "name", ["fees", "Fees", "README", "two_factors_runs", "death_benefits_static", "Table2"]
)
def test_an_experiment_cannot_take_the_name_of_another_output(tmp_path, name):
    (tmp_path / f"{name}.yaml").write_text(SMALL)
    with pytest.raises(gmwb.InputError, match="would overwrite"):
        read_experiment(tmp_path / f"{name}.yaml", NOTEBOOKS)
    (tmp_path / "table2_mine.yaml").write_text(SMALL)
    assert read_experiment(tmp_path / "table2_mine.yaml", NOTEBOOKS).name == "table2_mine"


@pytest.mark.parametrize("name", re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.M))
def test_an_experiment_cannot_take_the_name_of_a_target(tmp_path, name):
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / "experiments").mkdir()
    (tmp_path / f"experiments/{name}.yaml").write_text(SMALL)
    run = subprocess.run(["make", "-n", name], cwd=tmp_path, capture_output=True, text=True)
    assert f'"{name}" has the name of a make target' in run.stderr


def test_latex_needs_no_package_for_any_letter():
    text = Table("α ≥ λ, Ω ≤ Β\r王", [Column("Zoë", ["1"])]).latex()
    assert r"$\alpha$ $\geq$ $\lambda$, $\Omega$ $\leq$ B {[U+738B]}" in text


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ("volatility: 0.15, 0.25", r"line 5: .* need brackets: \[0.15, 0.25\]"),
        ("volatility: [0.2, 20]", "line 5: volatility=20 is out of range"),
        ("volatilty: 0.2", "line 5: 'volatilty' is no argument .* 'volatility'"),
        ("volatility: [0.2", "line 5: this is not YAML"),
    ],
)
def test_a_slip_is_reported_with_its_line_before_any_notebook_runs(
    slip, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(ROOT)
    path = tmp_path / "mine.yaml"
    path.write_text(
        f"notebook: fee_table\ncases:\n  withdrawal_rate: 0.1\n  rate: 0.05\n  {slip}\n"
    )
    assert re.match(f"{re.escape(str(path))}, {message}", main("run", str(path)))


def test_a_wide_table_comes_in_panels_that_repeat_its_first_column():
    columns = [Column(f"part {n}", ["123.456"], f"Group {n // 3}") for n in range(12)]
    text = Table("Wide.", [Column("key", ["first"]), *columns]).latex("wide")
    assert text.count("first &") == text.count(r"\toprule") == 2
    assert (text.count("123.456"), text.count(r"\label{tab:wide}")) == (12, 1)


def test_a_pdf_has_no_type_3_font(tmp_path):
    Outputs("fonts", str(tmp_path)).figure(illustrations.quadrature(5))
    assert b"/Type3" not in (tmp_path / "figures/fonts.pdf").read_bytes()


def test_a_long_table_continues_on_the_next_page():
    numbers = [str(x) for x in range(100, 200)]
    text = latex.table("Long.", "long", [latex.Column("", "n", numbers, True)], [])
    assert re.findall(r"^\d+", text, re.MULTILINE) == numbers
    assert (text.count("Continued."), text.count(r"\label")) == (2, 1)


def own_experiment(folder, code, settings=""):
    parameters = nbformat.v4.new_code_cell("day = ''\ndays = []", metadata={"tags": ["parameters"]})
    notebook = nbformat.v4.new_notebook(cells=[parameters, nbformat.v4.new_code_cell(code)])
    notebook.metadata.kernelspec = {"name": "python3", "language": "python", "display_name": ""}
    (folder / "notebooks").mkdir()
    nbformat.write(notebook, folder / "notebooks/own.ipynb")
    (folder / "own.yaml").write_text(f"notebook: own\n{settings}")
    return folder / "own.yaml"


def test_a_date_needs_no_quotes(tmp_path):
    path = own_experiment(tmp_path, "", "day: 2026-12-31\ndays: [2026-02-30, 2026-12-31 08:00:00]")
    assert read_experiment(path, tmp_path / "notebooks").parameters == {
        "day": "2026-12-31",
        "days": ["2026-02-30", "2026-12-31 08:00:00"],
    }


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import os; os._exit(1)", "its kernel died"),
        ("raise MemoryError", "ran out of memory: make"),
        (
            "import os, signal, time; os.kill(os.getppid(), signal.SIGINT); time.sleep(60)",
            "own.yaml: interrupted",
        ),
    ],
    ids=["a dead kernel", "no memory", "Ctrl-C"],
)
def test_a_notebook_that_is_cut_short_ends_in_one_line(tmp_path, monkeypatch, capfd, code, message):
    monkeypatch.chdir(tmp_path)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        assert message in main("run", str(own_experiment(tmp_path, code)))
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert "Traceback" not in capfd.readouterr().err
    assert [path.name for path in (tmp_path / "build").iterdir()] == ["own.failed.ipynb"]


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"rate": 0.05}, "interest of 5%"),
        (
            {"strategy": "static", "withdrawals_per_year": 4, "volatility": "20%"},
            "static withdrawals, quarterly dates and a volatility of 20%",
        ),
        (
            {"penalty": {0: 0.05, 5: 0.01}, "surrender": True, "bonus": None},
            "a penalty of 5% from year 0 then 1% from year 5 and surrender allowed",
        ),
    ],
)
def test_a_caption_is_in_words(terms, words):
    assert described(terms) == words


def test_a_notebook_runs_only_as_far_as_its_first_figure(tmp_path):
    sources = [
        "from matplotlib.figure import Figure\n1 + 1",
        "ax = Figure().subplots()\nax.set_title('first')\nax",
        "1 / 0",
    ]
    cells = [{"cell_type": "code", "source": [source]} for source in sources]
    (tmp_path / "mine.ipynb").write_text(json.dumps({"cells": cells}))
    assert first_figure(tmp_path / "mine.ipynb").axes[0].get_title() == "first"
