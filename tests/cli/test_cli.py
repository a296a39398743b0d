import json
import sys
from dataclasses import replace

import pandas as pd
import pytest
import tqdm
from support import CONTRACT, MARKET, value

import gmwb
from gmwb.cli import main

CASE = "--withdrawal-rate 10% --rate 0.05 --volatility 20%"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


def test_fee(run):
    expected = gmwb.fair_fee(CONTRACT, MARKET)
    assert run(f"fee {CASE}") == (0, f"{expected}\n", "")
    printed = json.loads(run(f"fee {CASE} --json")[1])
    assert (printed["fee_bp"], printed["error_bp"]) == (expected.fee_bp, expected.error_bp)


def test_price(run):
    options = (
        "--fee 136bp --rate -1% --surrender --penalty 0:10%;5:2% --method ghqc --wealth_steps 500"
    )
    contract = replace(CONTRACT, surrender=True, penalty={0: 0.1, 5: 0.02})
    method = gmwb.GHQC(wealth_steps=500)
    expected = value(contract, replace(MARKET, rate=-0.01), 0.0136, method=method)
    assert json.loads(run(f"price {CASE} {options} --json")[1])["value"] == expected


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"fee {CASE} --volatility 20", 2, "write 20% or 0.2"),
        (f"price {CASE} --fee 136", 2, "write 136bp or 0.0136"),
        (f"price {CASE}", 2, "--fee"),
        (f"fee {CASE} --penalti 5%", 2, "Did you mean '--penalty'?"),
        (f"fee {CASE} --table 2581", 2, "age is not given"),
        (f"fee {CASE} --age 60 --table missing.csv", 2, "missing.csv cannot be read"),
        (f"fee {CASE} --rate 0", 1, "No fee is fair"),
        ("sweep missing.csv", 2, "missing.csv cannot be read"),
    ],
)
def test_errors_take_one_line(run, line, status, message):
    found, out, err = run(line)
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert message in err


@pytest.mark.parametrize("command", ["fee", "price", "sweep"])
def test_help_has_an_example(run, command):
    status, out, _ = run(f"{command} --help")
    assert status == 0
    assert f"example:\n  gmwb {command} " in out


def test_sweep_writes_every_row_and_fails_if_one_did(run, tmp_path):
    rows = "007,10%,5%,20%,\n008,10%,5%,20,\n009,10%,5%,20%,1%\n"
    (tmp_path / "in.csv").write_text(f"policy,withdrawal_rate,rate,volatility,fee\n{rows}")
    status, _, err = run("sweep in.csv -o out.csv")
    assert status == 1
    assert "in.csv, row 3: volatility=20 is ambiguous" in err
    written = pd.read_csv("out.csv", dtype={"policy": str})
    assert written["policy"].tolist() == ["007", "008", "009"]
    assert written["fee_bp"][0] == pytest.approx(135.936, abs=0.02)
    assert "row 3" in written["error"][1]
    assert written["value"][2] == pytest.approx(value())
    assert run("sweep in.csv")[1] == (tmp_path / "out.csv").read_text()
    for output in ("in.csv", "out.xls", "nowhere/out.csv"):
        assert run(f"sweep in.csv -o {output}")[0] == 2
    assert (
        tmp_path / "in.csv"
    ).read_text() == f"policy,withdrawal_rate,rate,volatility,fee\n{rows}"


@pytest.mark.parametrize("output", ["results.csv", "results.xlsx"])
def test_a_terminal_is_shown_the_rows_as_they_are_written(run, monkeypatch, output):
    counts = {}

    class Bar(tqdm.tqdm):
        def __exit__(self, *error):
            counts[self.desc] = self.n, self.total
            super().__exit__(*error)

    monkeypatch.setattr("gmwb.cli.books.tqdm", Bar)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    pd.DataFrame({"fee": ["1%", "2%", "3%"]}).to_csv("cases.csv", index=False)
    assert run(f"sweep cases.csv {CASE} -o {output}")[0] == 0
    assert counts["writing"] == (3, 3)


def test_under_vasicek_the_command_says_what_rho_moves(save, capsys):
    policy = "--withdrawal-rate 25% --fee 1% --rate 4% --volatility 20% --strategy static"
    vasicek = "--long-rate 4% --mean-reversion 0.3 --rate-volatility 1% --correlation 0"
    book = save("time,wealth,guarantee\n1,0.7,0.75\n")
    for market, says in (vasicek, True), ("", False):
        assert main(["sweep", str(book), "--greeks", *f"{policy} {market}".split()]) == 0
        assert ("move today's short rate alone" in capsys.readouterr().err) == says
    assert main(f"greeks {policy} {vasicek}".split()) == 0
    assert "today's short rate alone" in capsys.readouterr().out
