"""A basis gives what the library gives when it is told the same by hand."""

import hashlib
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gmwb
from gmwb.books import book, source
from gmwb.books.basis import Basis
from gmwb.books.cases.case import Batch
from gmwb.cli import main
from gmwb.workbench import sweep

EXTRACT = """\
Policy,Issued,DOB,Fund1,Fund2,GWB,No of Pols,Smoker,Plan
007,01/03/2019,01/03/1949,30000,54200,100000,120,no,01
008,01/03/2021,01/03/1946,40000,20000,90000,35,N,1:30
009,01/03/2021,01/03/1946,oops,20000,90000,7,N,1:30
"""
BASIS = """\
columns:
  wealth: [Fund1, Fund2]
  guarantee: GWB
  count: No of Pols
  issue_date: Issued
  birth_date: DOB
keep: [Policy]
dates: day first
common:
  contract: lifetime
  withdrawals_per_year: 1
  rate: curve.csv; compounding=annual; kind=zero
  volatility: 18%
  valuation_date: 2026-09-01
  lapse_rate: 4%
by:
  Smoker: {no: {table: gompertz-makeham}, N: {table: gompertz-makeham; scaled=1.5}}
  Plan:
    01: {withdrawal_rate: "age 60: 4%; 75: 5%", fee: 1.2%}
    1:30: {withdrawal_rate: 4.5%, fee: 90bp}
totals: [Plan]
stresses:
  rates: {rate: plus 100bp}
  equity: {wealth: times 0.61}
  all: {mortality: times 0.8, lapse_rate: minus 1%, volatility: 25%}
"""
TERM = {"withdrawal_rate": 0.1, "withdrawals_per_year": 1, "rate": 0.04, "volatility": 0.2}
TERM |= {"fee": 0.01, "strategy": "static"}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "extract.csv").write_text(EXTRACT)
    (tmp_path / "basis.yaml").write_text(BASIS)
    (tmp_path / "curve.csv").write_text("tenor,zero rate\n1Y,3%\n30Y,4%\n")
    return tmp_path


def valued(folder, **options):
    return sweep(folder / "extract.csv", basis=folder / "basis.yaml", progress=False, **options)


def by_hand(row, shift=0.0, fall=1.0, mortality=1.0, lapse_rate=0.04, volatility=0.18):
    age, time, wealth, guarantee, heavier, withdrawal_rate, fee = [
        (70, 7.5, 84200, 100000, 1, gmwb.ByAge({60: 0.04, 75: 0.05}), 0.012),
        (75, 5.5, 60000, 90000, 1.5, 0.045, 0.009),
    ][row]
    table = gmwb.LifeTable.gompertz_makeham().scaled(heavier).scaled(mortality)
    contract = gmwb.LifetimeContract(
        withdrawal_rate=withdrawal_rate,
        withdrawals_per_year=1,
        life=gmwb.Life(age=age, table=table),
    )
    zero_rates = np.log([1.03, 1.04]) + shift
    curve = gmwb.YieldCurve(tenors=[1, 30], zero_rates=zero_rates, compounding="continuous")
    return gmwb.price(
        contract,
        gmwb.BlackScholes(rate=curve, volatility=volatility),
        fee=fee,
        strategy=gmwb.Behaviour(lapse_rate=lapse_rate),
        state=gmwb.State(time=time, wealth=wealth * fall, guarantee=guarantee),
    ).liability


def test_each_row_and_stress_is_the_librarys_own_price(folder):
    results = valued(folder)
    for column, changes in {
        "liability": {},
        "liability (rates)": {"shift": 0.01},
        "liability (equity)": {"fall": 0.61},
        "liability (all)": {"mortality": 0.8, "lapse_rate": 0.03, "volatility": 0.25},
    }.items():
        expected = [by_hand(0, **changes), by_hand(1, **changes), np.nan]
        assert results[column].tolist() == pytest.approx(expected, rel=1e-9, nan_ok=True)
    assert results["Policy"].tolist() == ["007", "008", "009"]
    assert results["error"].tolist()[:2] == ["", ""]
    assert results["error"][4].startswith("row 4: wealth='oops'")
    assert results["total_liability"][2] == 120 * results["liability"][2]


def test_the_workbook_has_the_totals_and_what_repeats_the_run(folder):
    paths = [str(folder / x) for x in ("extract.csv", "basis.yaml", "curve.csv", "out.xlsx")]
    assert main(["sweep", paths[0], "--basis", paths[1], "-o", paths[3]]) == 1
    sheets = openpyxl.load_workbook(paths[3])
    header, *rows = sheets["totals"].values
    found = {row[:2]: dict(zip(header, row, strict=True)) for row in rows}
    equity = found["1:30", "equity"]
    assert equity["total_liability"] == pytest.approx(35 * by_hand(1, fall=0.61))
    assert [equity[x] for x in ("policies", "rows left out", "policies left out")] == [35, 1, 7]
    whole = 120 * by_hand(0) + 35 * by_hand(1)
    assert found["(all)", "base"]["total_liability"] == pytest.approx(whole)
    record = list(sheets["record"].values)
    for path in paths[:3]:
        with open(path, "rb") as file:  # noqa: PTH123
            assert ("SHA-256", path, hashlib.sha256(file.read()).hexdigest()) in record
    assert [row[2] for row in record if row[0] == "basis"] == BASIS.splitlines()
    assert ("version", "gmwb", gmwb.__version__) in record


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("totals:", "total:", "line 21: 'total' is unknown.*Did you mean 'totals'"),
        ("  guarantee: GWB", "  wealth: GWB", "line 3: 'wealth' is given twice.*line 2"),
        ("  guarantee: GWB", "  guarantee: GBW", "line 3: no column is headed 'GBW'"),
        ("lapse_rate: 4%", "fee: 1%", "line 20: fee is given twice.*line 15"),
        ("lapse_rate: 4%", "lapse_rte: 4%", "line 15: 'lapse_rte' is no argument: write lapse_r"),
        ("lapse_rate: 4%", "strategy: static", "line 25: .*changes lapse_rate, which no row has"),
        ("volatility: 18%", "volatility: 18", "line 13: volatility=18 is ambiguous"),
        ("volatility: 18%", "volatility: -18%", "line 13: volatility=-0.18"),
        ("contract: lifetime", "contract: for life", "line 10: contract='for-life' is unknown"),
        ("curve.csv;", "curves.csv;", "line 12: curves.csv cannot be read"),
        ("    01:", "    1:", "line 18: the column 'Plan' has '01', first in row 2"),
        ("keep: [Policy]", "", r"what to do with 'Policy'.*keep: \[Policy\]"),
        ("plus 100bp", "+100bp", "line 23: .*begin it with times, plus"),
        ("plus 100bp", "plus 1", "line 23: rate=1 is ambiguous"),
        ("fee: 1.2%", "fee: 1,2%", "line 19: .*quotes round a value that has a comma"),
        ("lapse_rate: 4%", "lapse_rate: 0: 4%; 5: 2%", "line 15: this is not YAML.*quotes"),
        ("keep: [Policy]", "keep: !!python/name:os.getcwd", "line 7: .* is a tag"),
        ("keep: [Policy]", "keep: &a [*a]", "line 7: this holds itself"),
        ("{no: {", "{no: {fee: 1%, ", "line 19: fee is given twice.*line 17"),
    ],
)
def test_a_mistake_names_its_line_before_any_pricing(folder, monkeypatch, old, new, message):
    monkeypatch.setattr(book, "outcomes", None)
    (folder / "basis.yaml").write_text(BASIS.replace(old, new))
    with pytest.raises(gmwb.InputError, match=message):
        valued(folder)


def policies(count):
    wealth = np.linspace(0.5, 1.2, count)
    return pd.DataFrame({"time": 2.5, "wealth": wealth, "guarantee": 0.8})


def test_a_stress_on_the_wealth_needs_no_new_induction(monkeypatch):
    inductions = []
    results = Batch.results
    monkeypatch.setattr(Batch, "results", lambda x: inductions.append(x.inductions) or results(x))
    cases = policies(20)
    fallen = sweep(cases.assign(wealth=0.61 * cases["wealth"]), common=TERM, progress=False)
    basis = {"common": TERM, "stresses": {"equity": {"wealth": "times 0.61"}}}
    both = sweep(cases, basis=basis, greeks="delta", progress=False)
    assert inductions == [1, 1]
    assert both["liability (equity)"].tolist() == pytest.approx(fallen["liability"], abs=2e-5)


def test_a_row_that_fails_under_one_stress_is_left_out_of_that_total_alone():
    basis = {"common": TERM, "stresses": {"less": {"wealth": "minus 0.6"}}}
    results = sweep(policies(2), basis=basis, progress=False)
    assert results["error"][0].startswith("Under the stress 'less': wealth=")
    assert [x["rows left out"] for x in results.attrs["totals by group"]] == [0, 1]


def test_a_bad_count_fails_its_row_even_among_rows_that_share():
    cases = policies(20).assign(n=[None, -1, "x", *[2] * 17])
    results = sweep(cases, columns={"count": "n"}, common=TERM, progress=False)
    assert results["error"].str.startswith("count").tolist() == [True] * 3 + [False] * 17
    sums = results.attrs["totals"]
    assert sums["total liability"] == pytest.approx(2 * results["liability"].sum())
    assert sums["policies in these totals"] == 34
    assert sums["rows left out with no count"] == 3


def test_chunks_give_the_results_and_the_totals_of_the_whole(folder, monkeypatch, capsys):
    command = ["sweep", str(folder / "extract.csv"), "--basis", str(folder / "basis.yaml")]
    main(command)
    whole = capsys.readouterr()
    assert "policies 35; rows left out 1; policies left out 7" in whole.err
    monkeypatch.setattr(source, "CHUNK_ROWS", 1)
    main(command)
    assert capsys.readouterr() == whole

    monkeypatch.setattr(book, "outcomes", None)
    (folder / "extract.csv").write_text(EXTRACT.replace("7,N", "7,Y"))
    assert main(command) == 2
    assert "has 'Y', first in row 4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("stresses", "lengths"), [(0, [12]), (1, [6, 6]), (3, [3] * 4), (20, [1] * 12)]
)
def test_chunks_shrink_as_stresses_add_rows(folder, monkeypatch, stresses, lengths):
    header, row, *_ = EXTRACT.splitlines(keepends=True)
    (folder / "extract.csv").write_text(header + row * 12)
    changes = [f"  fall {n}: {{wealth: times 0.5}}\n" for n in range(stresses)]
    (folder / "basis.yaml").write_text(BASIS[: BASIS.index("  rates:")] + "".join(changes))
    basis = Basis.of(folder / "basis.yaml")
    monkeypatch.setattr(source, "CHUNK_ROWS", 12)
    for whole, expected in [(False, lengths), (True, [12])]:
        chunks = source.of_file(folder / "extract.csv", basis, in_chunks=not whole).indexes
        assert list(map(len, chunks)) == expected


def test_a_journal_notices_a_changed_basis(folder):
    valued(folder, checkpoint=folder / "journal")
    (folder / "basis.yaml").write_text(BASIS.replace("times 0.61", "times 0.5"))
    results = valued(folder, checkpoint=folder / "journal")
    assert results["liability (equity)"][2] == pytest.approx(by_hand(0, fall=0.5))


def test_a_dataframe_gives_what_its_file_gives(folder):
    cases = pd.read_csv(folder / "extract.csv").set_index("Policy")
    results = sweep(cases, basis=folder / "basis.yaml", progress=False)
    assert results["total_liability"][7] == pytest.approx(120 * by_hand(0))
    assert "oops" in results["error"][9]


def test_a_group_whose_rows_all_fail_is_not_said_to_have_no_liability(folder, capsys):
    (folder / "extract.csv").write_text(EXTRACT.replace("40000", "oops"))
    main(["sweep", str(folder / "extract.csv"), "--basis", str(folder / "basis.yaml")])
    said = capsys.readouterr().err
    assert "Plan 1:30, base: no row was valued; policies 0; rows left out 2" in said
    assert "Plan 01, base: total liability" in said


def test_a_draft_names_the_arguments_that_it_has_no_guess_for(folder, capsys):
    (folder / "extract.csv").write_text(EXTRACT.replace("Issued", "Beginn").replace("GWB", "Summe"))
    assert main(["basis", str(folder / "extract.csv")]) == 0
    assert "No guess for: guarantee, issue_date\n" in capsys.readouterr().out


def test_a_draft_guesses_only_in_comments_and_serves_once_they_are_accepted(folder, capsys):
    assert main(["basis", str(folder / "extract.csv")]) == 0
    draft = capsys.readouterr().out
    for line in ("wealth: [Fund1, Fund2]", "count: No of Pols", "birth_date: DOB", '  "1:30": {}'):
        assert f"# {line}" in draft
    accepted = re.sub(r"(?m)^( *)# ", r"\1", draft.split("\n", 1)[1])
    (folder / "basis.yaml").write_text(accepted.replace("soa:2581", "gompertz-makeham"))
    assert valued(folder)["liability (equity)"].notna().tolist() == [True, True, False]
