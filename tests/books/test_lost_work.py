"""A sweep that meets trouble ends in a result, or in one clear line."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, python

import gmwb
from gmwb.books import execution, journal
from gmwb.cli import main
from gmwb.pipeline.experiment import read_experiment
from gmwb.workbench import sweep

GRID = {"withdrawal_rate": 0.2, "rate": 0.05, "volatility": [x / 100 for x in range(15, 27)]}
COMMAND = [sys.executable, "-c", "from gmwb.cli import main; raise SystemExit(main())"]


@dataclass(frozen=True, kw_only=True)
class Deadly(gmwb.Convolution):
    """Kills its process: once, if it can leave a mark, and otherwise every time."""

    mark: str = ""

    def operator(self, grid, period):
        if not (self.mark and Path(self.mark).exists()):
            if self.mark:
                Path(self.mark).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().operator(grid, period)


def fees(_=None):
    return sweep(GRID, progress=False)["fee_bp"].tolist()


@pytest.fixture
def cases(tmp_path):
    pd.DataFrame(GRID).to_csv(tmp_path / "in.csv", index=False)
    return str(tmp_path / "in.csv")


def test_a_killed_worker_costs_no_other_row(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("GMWB_THREADS", "2")
    monkeypatch.setattr(execution, "TRIES", 2)  # each starts a process
    methods = [gmwb.Convolution()] * 12
    methods[3], methods[8] = Deadly(mark=str(tmp_path / "mark")), Deadly()
    found = sweep(pd.DataFrame(GRID).assign(method=methods), progress=False)
    assert "kills its worker" in found["error"][8]
    assert found["fee_bp"].drop(8).tolist() == pytest.approx(np.delete(fees(), 8), abs=0.02)
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize("kind", ["daemons", "futures"])
def test_a_sweep_inside_another_pool(kind):
    context = multiprocessing.get_context("spawn")
    with context.Pool(1) if kind == "daemons" else ProcessPoolExecutor(1, context) as pool:
        assert list(pool.map(fees, [0])) == [fees()]


def test_two_sweeps_to_one_output_do_not_share_a_journal(cases, tmp_path, capsys):
    with journal.opened(tmp_path / "out.csv.journal"):
        assert main(["sweep", cases, "-o", str(tmp_path / "out.csv")]) == 2
    assert "in use by another sweep" in capsys.readouterr().err
    assert main(["sweep", cases, "-o", str(tmp_path / "out.csv")]) == 0


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_a_full_disk_leaves_earlier_results_and_nothing_else(cases, tmp_path, name):
    (output := tmp_path / name).write_text("earlier")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300)); "
    command = [*COMMAND[:2], limit + COMMAND[2], "sweep", cases, "-o", output]
    settings = {"GMWB_THREADS": "1", "TMPDIR": str(tmp_path)}
    run = subprocess.run(command, capture_output=True, text=True, env=os.environ | settings)
    assert "goes on without its checkpoint" in run.stderr
    assert f"{name} cannot be written" in run.stderr.splitlines()[-1]
    assert all(line.startswith("gmwb: ") for line in run.stderr.splitlines())
    assert (run.returncode, output.read_text()) == (2, "earlier")
    assert sorted(x.name for x in tmp_path.iterdir()) == ["in.csv", name]


def test_a_closed_pipe_ends_in_one_line(cases):
    reader, writer = os.pipe()
    os.close(reader)
    for words in ["sweep", cases], ["fee", "--withdrawal-rate=.2", "--rate=5%", "--volatility=.2"]:
        run = subprocess.run([*COMMAND, *words], stdout=writer, stderr=subprocess.PIPE, text=True)
        assert run.returncode == 1
        assert all(line.startswith("gmwb: ") for line in run.stderr.splitlines())
        assert "could not be written in full" in run.stderr.splitlines()[-1]
    os.close(writer)


def test_a_containers_quota_limits_the_threads():
    code = "import loky.backend.context as c; c._cpu_count_cgroup = lambda _: 1; "
    assert (
        python(code + "from gmwb.numerics.threads import thread_count; print(thread_count())")
        == "1"
    )


@pytest.mark.parametrize("name", ["curve.csv", "life.csv", "scale.csv", "own.csv", "shock.csv"])
def test_no_input_is_overwritten(save, tmp_path, capsys, name):
    for curve in "curve.csv", "shock.csv":
        save("tenor,zero rate\n1,3%\n", curve)
    for table in "life.csv", "own.csv":
        save("age,qx\n60,0.01\n61,0.01\n", table)
    save("age,rate\n60,0.01\n", "scale.csv")
    basis = """common: {withdrawal_rate: 50%, volatility: 20%, fee: 1%, age: 60,
      rate: curve.csv; compounding=annual}
by: {Plan: {A: {}, B: {second_table: life.csv; improved=scale.csv; base_year=2020}}}
stresses: {up: {rate: shock.csv; compounding=annual}}"""
    command = ["sweep", str(save("Plan,table\nA,own.csv\n")), "--basis", str(save(basis, "b.yaml"))]
    before = (tmp_path / name).read_text()
    (link := tmp_path / "link.csv").symlink_to(tmp_path / name)
    assert main([*command, "-o", str(link)]) == 2
    assert "would overwrite the input" in capsys.readouterr().err
    assert (tmp_path / name).read_text() == before


def test_a_hedge_does_not_overwrite_its_curve(save, capsys):
    curve = str(save("tenor,zero rate\n1,3%\n"))
    policy = ["--withdrawal-rate=50%", "--volatility=20%", "--fee=1%", "-o", curve]
    assert main(["hedge", *policy, "--rate", f"{curve}; compounding=annual"]) == 2
    assert "would overwrite the input" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_a_run_in_which_every_row_fails_leaves_earlier_results(save, tmp_path, capsys, name):
    cases = save("withdrawal_rate,rate,volatility,fee\n10%,5%,-20%,1%\n")
    assert main(["sweep", str(cases), "-o", str(output := save("earlier", name))]) == 1
    said = capsys.readouterr().err
    assert "volatility=-0.2" in said
    assert "total" not in said.replace(str(tmp_path), "")
    assert output.read_text() == "earlier"
    assert sorted(x.name for x in tmp_path.iterdir()) == ["cases.csv", name]
    assert np.isnan(sweep(pd.read_csv(cases), progress=False).attrs["totals"]["total liability"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(15)),
            "over 200,000 values, which is the limit",
        ),
        ("# note\n" * 400_000, "over 2 MB, which is the limit"),
        ("keep: " + "[" * 5000, "not YAML"),
        ("a: &a {x: 1}\nb: {<<: *a, <<: *a}", "line 2: '<<' is given twice"),
    ],
    ids=["aliases", "size", "depth", "merges"],
)
def test_yaml_without_bound_is_refused(save, cases, content, message):
    path = save(content, "file.yaml")
    with pytest.raises(gmwb.InputError, match=message):
        sweep(cases, basis=path)
    with pytest.raises(gmwb.InputError, match=message):
        read_experiment(path, ROOT / "notebooks")


def test_the_rows_of_a_cluster_whose_workers_die_are_valued_here(monkeypatch):
    class KilledWorker(Exception):
        """As Dask's, which it gives as the task's own exception."""

    class Dying(Executor):
        def submit(self, *_):
            (future := Future()).set_exception(KilledWorker("tcp://worker"))
            return future

    monkeypatch.setenv("GMWB_THREADS", "1")
    assert sweep(GRID, executor=Dying(), progress=False)["fee_bp"].tolist() == fees()


def test_ctrl_c_while_the_library_loads_ends_in_one_line():
    press = "signal.raise_signal(signal.SIGINT) if event == 'import' and x[0] == 'numba' else 0"
    code = f"import signal, sys; sys.addaudithook(lambda event, x: {press}); {COMMAND[2]}"
    run = subprocess.run([*COMMAND[:2], code, "--version"], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (130, "gmwb: interrupted\n")
