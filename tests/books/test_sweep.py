import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import CONTRACT, FLAT_LIFE, JUMPS, MARKET, RANDOM_RATE, YEARLY, value

import gmwb
from gmwb.workbench import sweep

BASE = {"withdrawal_rate": 0.1, "rate": 0.05, "volatility": 0.2}


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *args):
        self.submitted += 1
        return super().submit(*args)


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def lines(path):
    return path.read_bytes().count(b"]") if path.exists() else 0


def test_a_grid_gives_every_combination_in_order():
    results = sweep(BASE | {"penalty": [0.05, 0.1, {0: 0.1}], "volatility": np.array([0.2, 0.3])})
    assert len(results) == 6
    for row in results.itertuples():
        market = replace(MARKET, volatility=row.volatility)
        assert row.fee_bp == gmwb.fair_fee(replace(CONTRACT, penalty=row.penalty), market).fee_bp


def test_every_feature_has_its_columns():
    state = gmwb.State(time=3, wealth=0.5, guarantee=0.7)
    life = {"age": 60, "table": FLAT_LIFE.table, "death_benefit": "premium", "surrender": True}
    simulation = {"method": "MC", "paths": 1000, "seed": 5, "strategy": "static"}
    rows = [vars(JUMPS), vars(RANDOM_RATE), vars(state), life, simulation, {"method": gmwb.GHQC()}]
    frame = pd.DataFrame([BASE | row for row in rows]).assign(fee=0.01, withdrawals_per_year=1)
    with Counting(2) as pool:
        assert sweep(frame, executor=pool)["value"].tolist() == [
            value(YEARLY, JUMPS),
            value(YEARLY, RANDOM_RATE),
            value(YEARLY, state=state),
            value(replace(YEARLY, life=FLAT_LIFE, death_benefit="premium", surrender=True)),
            value(YEARLY, strategy="static", method=gmwb.MonteCarlo(paths=1000, seed=5)),
            value(YEARLY, method=gmwb.GHQC()),
        ]


def test_a_bad_row_spoils_no_other():
    bad = {
        "volatility=20": {"volatility": 20},
        "No fee is fair": {"rate": -0.01},
        "rate is blank": {"rate": None},
        "table is not given, but age is": {"age": 65},
        "jump_mean is not given": {"jump_intensity": 1},
        "paths=100 is no setting of Convolution": {"paths": 100},
        "method='magic' is unknown": {"method": "magic"},
        "a policy in force has one": {"time": 1, "wealth": 1, "guarantee": 1},
    }
    frame = pd.DataFrame([BASE | row for row in [*bad.values(), {}]], index=[7] * 9)
    results = sweep(frame.assign(policy="007"))
    for message, error in zip(bad, results["error"], strict=False):
        assert message in error
    assert results["fee_bp"].notna().tolist() == [False] * 8 + [True]
    assert results["error"].iloc[-1] == ""
    assert (results["policy"] == "007").all()


def test_warnings_and_assumed_terms_are_reported_by_row():
    rows = [{"penalty": 0.1}, {"penalty": None}, {"penalty": 0.1, "volatility": 0.01}]
    warnings = sweep(pd.DataFrame([BASE | row for row in rows]).assign(fee=0))["warning"]
    assert warnings[0] == ""
    assert warnings[1] == "penalty is blank, so 0.1 was used."
    assert warnings[2].startswith("volatility=0.01 is below")


@pytest.mark.parametrize(
    "column",
    ["penalti", "Volatilty", "withdrawal_per_year", "frequency", "fees", "stratgey", "value"],
)
def test_a_column_that_would_be_missed_is_refused(column):
    with pytest.raises(gmwb.InputError, match=f"(?i){column}"):
        sweep(pd.DataFrame([BASE | {column: 1}]))


def test_ordinary_columns_are_not_taken_for_slips():
    own = ["policy", "date", "state", "name", "agent", "issue_date", "rating", "strategy_id", "sex"]
    frame = pd.DataFrame([BASE | dict.fromkeys(own, "x")])
    assert sweep(frame)[frame.columns].equals(frame)


def test_results_can_be_swept_again():
    first = sweep(BASE)
    assert sweep(first).equals(first)


def test_a_checkpoint_reuses_only_rows_whose_inputs_are_the_same(tmp_path):
    table, book = tmp_path / "life.csv", tmp_path / "book"

    def run(q, volatilities):
        table.write_text("age,qx\n" + "".join(f"{age},{q}\n" for age in range(60, 71)))
        with Counting(1) as pool:
            grid = BASE | {"volatility": volatilities, "age": 60, "table": table}
            return sweep(grid, executor=pool, checkpoint=book)["fee_bp"].tolist(), pool.submitted

    fees, _ = run(0.02, [0.2, 0.3])
    book.write_bytes(book.read_bytes() + b'\n["torn by a ki')
    assert run(0.02, [0.3, 0.2]) == (fees[::-1], 0)
    assert run(0.02, [0.2, 0.2000001])[1] == 1
    assert run(0.02, [0.2000001])[1] == 0
    assert run(0.03, [0.2, 0.3])[1] == 2
    with pytest.raises(gmwb.InputError, match="another file"):
        sweep(BASE, checkpoint=table)


def test_a_killed_sweep_resumes(tmp_path, monkeypatch):
    monkeypatch.setenv("GMWB_THREADS", "2")  # more workers might finish before the kill
    cases, output, book = (tmp_path / name for name in ("in.csv", "out.csv", "out.csv.journal"))
    frame = pd.DataFrame(BASE | {"volatility": np.arange(150, 210) / 1000})
    frame.to_csv(cases, index=False)
    output.write_text("earlier results")
    script = """
from gmwb.books import execution
from gmwb.cli import main
execution.SHORT = 0  # so that these few cases get worker processes
raise SystemExit(main())"""
    command = [sys.executable, "-c", script, "sweep", cases, "-o", output]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        wait_until(lambda: lines(book) >= 5)
        process.kill()
        process.communicate(timeout=60)  # ends only when the orphaned workers do
    assert output.read_text() == "earlier results"

    finished, copy = lines(book), tmp_path / "copy"
    copy.write_bytes(book.read_bytes())
    with Counting(1) as pool:
        expected = sweep(frame, executor=pool, checkpoint=copy)["fee_bp"]
    assert 0 < pool.submitted == len(frame) - finished
    subprocess.run(command, check=True)
    assert pd.read_csv(output)["fee_bp"].tolist() == pytest.approx(expected.tolist(), rel=1e-12)
    assert not book.exists()


def test_a_dask_cluster_survives_the_loss_of_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    grid, book = BASE | {"volatility": np.linspace(0.15, 0.3, 50)}, tmp_path / "book"
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(local_directory=tmp_path, **settings) as cluster, Client(cluster) as client:
        victim, done_by_then = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_until(lambda: lines(book) >= 4)
            os.kill(victim, signal.SIGKILL)
            done_by_then.append(lines(book))

        killer = threading.Thread(target=kill)
        killer.start()
        results = sweep(grid, executor=client.get_executor(), checkpoint=book)
        killer.join()
    assert done_by_then[0] < 50
    assert results.equals(sweep(grid))
