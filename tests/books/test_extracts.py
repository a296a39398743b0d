"""Books as administration systems and spreadsheets export them."""

import datetime

import pandas as pd
import pytest

import gmwb
from gmwb.books.cases.case import Batch
from gmwb.cli import main
from gmwb.workbench import read_cases, sweep

PRODUCT = {
    "contract": "lifetime",
    "withdrawal_rate": 0.05,
    "withdrawals_per_year": 1,
    "fee": 0.01,
    "rate": 0.04,
    "volatility": 0.18,
    "strategy": "static",
    "table": "gompertz-makeham",
    "valuation_date": "2026-12-31",
}
POLICY = {"issue_date": "2020-01-01", "birth_date": "1951-07-02", "wealth": 60, "guarantee": 100}
IMPROVED = "gompertz-makeham; improved=1%; base_year=2012"


def swept(common=(), dates=None, **columns):
    """The results of POLICY, with some lists in place of its cells or beside them."""
    product = {name: x for name, x in (PRODUCT | dict(common)).items() if name not in columns}
    return sweep(pd.DataFrame(POLICY | columns), common=product, dates=dates)


@pytest.fixture
def issued(save):
    def read(*texts, below_header="", **options):
        rows = "".join(f"A|{text}|1951-07-02|60|100\n" for text in texts)
        path = save(f"policy|issue_date|birth_date|wealth|guarantee\n{below_header}{rows}")
        return read_cases(path, common=PRODUCT, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "31MAR2019:00:00:00",
        "31MAR2019",
        "2019-03-31 00:00:00.0000000 +01:00",
        "2019-03-31 00:00:00+02",
        "2019-03-31T23:00:00-0500",
        "2019-03-31 00:00:00 UTC",
        "31-MAR-2019 12.00.00.000000 AM",
        "2019-03-31-00.00.00.000000",
        "Mar 31 2019 12:00:00:000AM",
        "2019年3月31日",
    ],
)
def test_a_databases_date_is_read(issued, text):
    found = sweep(issued(text)).iloc[0]
    assert found["issue_date"] == datetime.date(2019, 3, 31)
    assert found["warning"] == found["error"] == ""


def test_the_user_says_the_order_of_dates(issued, capsys):
    assert "--dates" in sweep(issued("01/03/2019"))["error"][2]
    for order, meant in ("day first", "2019-03-01"), ("month first", "2019-01-03"):
        expected = swept(issue_date=[meant])["value"][0]
        assert sweep(issued("01/03/2019", dates=order))["value"][2] == expected
        assert sweep(issued("01/03/2019"), dates=order)["value"][2] == expected
        assert swept(issue_date=["01/03/2019"], dates=order)["value"][0] == expected
    assert "read month first" in sweep(issued("25/03/2019", dates="month first"))["error"][2]
    with pytest.raises(gmwb.InputError, match="dates='european'"):
        issued("01/03/2019", dates="european")


def test_the_command_takes_the_order_for_its_options_too(save, capsys):
    path = save("issue_date,birth_date,wealth,guarantee\n01/03/2019,02/07/1951,60,100\n")
    options = [f"--{k}={x}" for k, x in (PRODUCT | {"valuation_date": "01/12/2026"}).items()]
    assert main(["sweep", str(path), "--dates", "day first", *options]) == 0
    out = capsys.readouterr().out
    assert "2019-03-01,1951-07-02" in out
    assert "2026-12-01" in out


@pytest.mark.parametrize(
    "text", ["2019-12-31T23:00:00Z", "2019-12-31 18:30:00+00:00", "2019-12-31 23:00:00"]
)
def test_a_local_midnight_in_utc_gets_a_warning(issued, text):
    assert sweep(issued(text, "2018-05-05"))["warning"].str.contains("UTC").tolist() == [1, 0]


@pytest.mark.parametrize("count", [1, 5])
def test_a_time_zones_day_is_the_local_one(count):
    midnight = pd.Timestamp("2020-01-01", tz="Europe/Berlin")
    today = {"valuation_date": pd.Timestamp("2026-12-31", tz="Asia/Tokyo")}
    found = swept(today, issue_date=[midnight] * count)
    assert found["value"].equals(swept(issue_date=["2020-01-01"] * count)["value"])
    assert set(found["warning"]) == {""}
    assert "UTC" in swept(issue_date=[midnight.tz_convert("UTC")])["warning"][0]


def test_dates_that_a_spreadsheet_may_have_swapped_get_a_warning():
    found = swept(issue_date=[datetime.datetime(2019, 1, 11), "25/03/2019", "2019-04-04"])
    assert found["warning"].str.contains("swapped").tolist() == [True, False, False]
    assert set(swept(issue_date=["2019-01-11", "2019-03-25"])["warning"]) == {""}


@pytest.mark.parametrize("name", ["issue_date", "birth_date"])
def test_a_missing_date_is_called_so(name):
    cells = ["9999-12-31", "01/01/1900", "0000-00-00", datetime.date(1753, 1, 1), "NULL", ""]
    *placeholders, blank = swept(**{name: cells})["error"]
    assert all(x.startswith(name) and "placeholder" in x for x in placeholders)
    assert blank.startswith(f"{name} is blank")


@pytest.mark.parametrize(
    "units", ["-|date|date|EUR|EUR", "|||-|-----", "text|yyyy-mm-dd|(dd/mm/yyyy)|JPY|"]
)
def test_a_row_of_units_is_no_policy(issued, units):
    assert issued("2019-03-31", below_header=f"{units}\n")["wealth"].tolist() == [60]


def test_a_policy_without_figures_is_no_row_of_units(issued):
    assert len(issued("2019-03-31", below_header="B|-|-|n/a|n/a\n")) == 2


def test_each_row_has_its_own_cohort_and_shares_work_within_it(monkeypatch):
    sizes = []
    results = Batch.results
    monkeypatch.setattr(
        Batch, "results", lambda x: sizes.append(len(x.policies.time)) or results(x)
    )
    born = ["1941-07-02", "1971-07-02"] * 8
    found = swept({"table": IMPROVED}, birth_date=born)
    assert sizes == [8, 8]
    assert set(found["warning"]) == {""}
    for row, year in enumerate([1941, 1971]):
        fixed = swept({"table": f"{IMPROVED}; birth_year={year}"}, birth_date=born)
        assert found["value"][row] == pytest.approx(fixed["value"][row], abs=2e-3)
        assert abs(found["value"][1 - row] - fixed["value"][1 - row]) > 0.5
        warned = fixed["warning"].str.contains("leave birth_year out")
        assert warned.tolist() == [not x.startswith(str(year)) for x in born]


@pytest.mark.parametrize(
    ("heading", "cells", "mend"),
    [
        ("policy_count", [120, 1], "count="),
        ("No of Pols", ["35", ""], "count="),
        ("Spouse DOB", ["1956-02-11", ""], "one life"),
        ("DOB2", ["1956-02-11", None], "one life"),
        ("Cover", ["Joint", "Single"], "one life"),
        ("Current WD Pct", ["4.5%", "0"], "locked_rate="),
        ("GAWA %", [4.5, 0.0], "locked_rate="),
        ("Lapse", ["3%", "0%"], "no lapses"),
    ],
)
def test_a_column_that_would_matter_gets_a_warning_in_the_rows_where_it_does(heading, cells, mend):
    matters, harmless = swept(**{heading: cells})["warning"]
    assert f"{heading!r} is not read" in matters
    assert mend in matters
    assert harmless == ""


def test_other_columns_get_none():
    own = ["Policy No", "policy_number", "account", "country", "surrender_value"]
    assert swept(**{name: [7] for name in own})["warning"][0] == ""


def test_a_bonus_period_is_not_taken_for_the_bonus():
    warning = swept({"bonus": 0.05}, bonus_years=[10])["warning"][0]
    assert "as long as the holder waits" in warning
    unstated = swept(bonus_years=[10])["warning"][0]
    assert "bonus is not given" in unstated
    assert "--column bonus=" not in warning + unstated
    assert "--column bonus=" in swept(rollup_rate=[0.05])["warning"][0]


def test_a_sex_gets_a_warning_until_it_has_its_table():
    pytest.importorskip("pymort")

    def warned(common=(), **columns):
        return swept(common, **columns)["warning"].str.contains("another sex").tolist()

    assert warned({"table": "soa:2581"}, sex=["M", "F"]) == [False, True]
    assert warned({"table": "soa:2582"}, holder=["male", "Female"]) == [True, False]
    assert warned({"table": "soa:2581"}, Gender=[1, 2]) == [True, True]
    assert warned(sex=["F"]) == [True]
    assert warned(sex=["M", "F"], table=["soa:2581", "soa:2582"]) == [False, False]
    assert warned(sex=["M", "F"], table=["soa:2582", "soa:2581"]) == [True, True]


def test_funds_are_to_be_summed():
    frame = pd.DataFrame([POLICY | {"Fund1": 40, "Fund2": 20}]).drop(columns="wealth")
    for columns in None, {"wealth": "Fund1"}:
        assert "their sum" in sweep(frame, columns=columns, common=PRODUCT)["warning"][0]
    assert swept(Fund1=[40], Fund2=[20])["warning"][0] == ""
