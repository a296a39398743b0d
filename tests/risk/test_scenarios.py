"""Scenarios from arrays, frames and files, and `gmwb hedge`."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gmwb
from gmwb import AccuracyWarning, InputError, Scenarios
from gmwb.cli import main

RETURNS = np.random.default_rng(0).normal(0.005, 0.05, (30, 24)).round(4)
MONTHS = pd.date_range("2001-01-01", periods=24, freq="MS")
HISTORY = pd.Series(RETURNS[0], MONTHS)
SMALL = [[0.01, -0.02, 0.03], [0.04, 0.0, -0.05]]


@pytest.fixture(autouse=True)
def quiet_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("error", AccuracyWarning)


def monthly(returns, **more):
    return Scenarios(returns=returns, steps_per_year=12, **more)


def read(text, **more):
    Path("s.csv").write_text(text)
    return Scenarios.read("s.csv", steps_per_year=12, **more)


def test_frames_are_read_by_their_labels():
    frame = pd.DataFrame(RETURNS)
    long = frame.rename_axis(index="path", columns="step").stack()
    for given in frame, frame.T.set_axis(MONTHS), long, long.reset_index(name="return"):
        assert np.array_equal(monthly(given).returns, RETURNS)
    assert np.array_equal(monthly(HISTORY).returns, RETURNS[:1])


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("0.01,-0.02,0.03\n0.04,0,-0.05", {"layout": "paths in rows"}),
        ("1 4\n-2 0\n3 -5", {"layout": "paths in columns", "unit": "%"}),
        (",0,1,2\n0,0.01,-0.02,0.03\n1,0.04,0,-0.05", {"layout": "paths in rows"}),
        ("My set\n\nScenario;1;2;3\n1;1,0%;-2%;3%\n2;4%;0%;-5%\nMade by us", {}),
        ("date,p1 (%),p2 (%)\n01/01/2020,1,4\n01/02/2020,-2,0\n01/03/2020,3,-5", {}),
        ("m1,m2,m3,path,note\n1%,-2%,3%,1,seen\n4%,0,-5%,2,seen", {}),
        ("path,month,r\na,1,1%\nb,1,4%\na,3,3%\na,2,-2%\nb,2,0\nb,3,-5%", {}),
    ],
)
def test_files_as_people_save_them(text, more):
    assert read(text, **more).returns.tolist() == SMALL


def test_workbooks_arrays_and_rates():
    pd.DataFrame(SMALL).rename_axis("path").to_excel("s.xlsx")
    np.save("rates.npy", [0.01, 0.02, 0.03])
    found = Scenarios.read("s.xlsx", steps_per_year=12, rates="rates.npy")
    assert found.returns.tolist() == SMALL
    assert found.rates.tolist() == [[0.01, 0.02, 0.03]] * 2
    found = read("date,fund,bill\n202012,1%,3%\n202101,2%,4%", column="fund", rates_column="bill")
    assert (found.returns.tolist(), found.rates.tolist()) == ([[0.01, 0.02]], [[0.03, 0.04]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.01,0.02\n0.03,0.04", "say which with layout"),
        ("path,1,2\n1,0.01\n2,0.01,0.02", "row 2 has 2 cells"),
        ("path,1,2\n1,,0.01", "row 2, column 2 is a gap"),
        ("0.01\n\n0.02", "row 2 is a gap"),
        ("path,1,2,4\n1,0.01,0.01,0.01", "gap between 2 and 4"),
        ("path,step,r\n1,1,0\n1,2,0\n2,1,0", "gap at path 2, step 2"),
        ("date,fund,bill\n2020-01,0,0\n2020-02,0,0", "different kinds"),
        ("path,1,2\n1,0,0\nMean,0,0", "no scenario"),
        ("year,r\n1,0.01\n2,0.02", "about 1 steps"),
        ("date,r\n2020-01-31,\n2020-02-29,0.01", "row 2, column 2 is a gap"),
        ("date,r\n2020-01-31,about 1%\n2020-02-29,0.01", "not a number"),
        ("", "no rows"),
    ],
)
def test_bad_files(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("returns", "rates", "cause"),
    [
        (1 + RETURNS, None, "growth factors"),
        (100 * np.cumprod(1 + RETURNS, 1), None, "prices"),
        (100 * RETURNS, None, "per cent"),
        ([[0.1, -1.2]], None, "below -100%"),
        ([[0.1, np.nan]], None, r"NaN\) at path 0, step 1"),
        ([[0.1, 0.1], [0.1]], None, "ragged"),
        (HISTORY.drop(MONTHS[5]), None, "gap between 2001-05"),
        (HISTORY[::-1], None, "earliest first"),
        (HISTORY[::3], None, "about 4 steps"),
        (RETURNS, 5, "per cent"),
        (RETURNS, np.full(30, 0.05), "shape"),
        (HISTORY, pd.Series(0.03, MONTHS.shift(1)), "same dates"),
    ],
)
def test_bad_scenarios(returns, rates, cause):
    with pytest.raises(InputError, match=cause):
        monthly(returns, rates=rates)


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        ([[0.5, -0.4, 0.9]], "per cent"),
        (np.resize(RETURNS, (24, 1000)), "transposed"),
        (np.cumprod(1 + RETURNS, 1) - 1, "cumulative"),
    ],
)
def test_doubtful_scenarios(returns, cause):
    with pytest.warns(AccuracyWarning, match=cause):
        monthly(returns)


def test_windows_overlap_whoever_makes_them():
    found = Scenarios.windows(HISTORY, years=1, steps_per_year=12, rates=HISTORY.abs())
    own = np.array([RETURNS[0, at : at + 12] for at in range(13)])
    assert np.array_equal(found.returns, own)
    assert np.array_equal(found.rates, abs(own))
    assert found.overlapping
    assert monthly(own[::-3]).overlapping
    assert not monthly(own, overlapping=False).overlapping
    assert not monthly(RETURNS).overlapping
    assert not monthly(np.zeros((5, 12))).overlapping


def test_only_an_array_that_could_change_is_copied():
    own = RETURNS.copy()
    found = monthly(own)
    own[0, 0] = np.nan
    assert np.array_equal(found.returns, RETURNS)
    assert np.shares_memory(monthly(found.returns).returns, found.returns)


COMMAND = "hedge --withdrawal-rate 50% --rate 5% --volatility 20% --fee 1% --strategy static"


def hedged(**more):
    market = gmwb.BlackScholes(rate=0.05, volatility=0.2)
    return gmwb.hedge(
        gmwb.Contract(withdrawal_rate=0.5), market, fee=0.01, strategy="static", **more
    )


def test_the_command_in_another_market(capsys):
    options = "--world-volatility 25% --world-lapse-rate 5% --cost 10bp --paths 200 --seed 3 --json"
    assert main(f"{COMMAND} {options}".split()) == 0
    expected = hedged(
        world=gmwb.BlackScholes(rate=0.05, volatility=0.25),
        world_strategy=gmwb.Behaviour(lapse_rate=0.05),
        cost=0.001,
        paths=200,
        seed=3,
    )
    assert json.loads(capsys.readouterr().out)["hedged"]["cte_95"] == expected.cte(0.95)


def test_the_command_on_a_file(capsys):
    pd.DataFrame(RETURNS).rename_axis("path").to_csv("s.csv")
    line = f"{COMMAND} --scenarios s.csv --steps-per-year 12"
    assert main(f"{line} -o out.csv".split()) == 0
    expected = hedged(world=monthly(RETURNS)).profit
    assert pd.read_csv("out.csv").profit.to_numpy() == pytest.approx(expected)
    for bad, cause in ("-o s.csv", "overwrite"), ("--world-rate 1%", "two worlds"):
        assert main(f"{line} {bad}".split()) == 2
        assert cause in capsys.readouterr().err
