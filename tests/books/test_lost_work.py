"""A sweep that meets trouble ends in a result, or in one clear line."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import python

import gmwb
from gmwb.books import execution, journal
from gmwb.cli import main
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


def test_a_full_disk_leaves_earlier_results(cases, tmp_path):
    (output := tmp_path / "out.csv").write_text("earlier")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300)); "
    command = [*COMMAND[:2], limit + COMMAND[2], "sweep", cases, "-o", output]
    run = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"GMWB_THREADS": "1"}
    )
    assert "goes on without its checkpoint" in run.stderr
    assert "out.csv cannot be written" in run.stderr.splitlines()[-1]
    assert (run.returncode, output.read_text()) == (2, "earlier")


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
