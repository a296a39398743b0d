"""Many policies at once: arrays, shared work, dates, options, greeks and workbooks."""

import datetime
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import (
    CONTRACT,
    CURVE,
    FITTED_RATE,
    FOR_LIFE,
    HOLDER,
    JUMPS,
    MARKET,
    RANDOM_VARIANCE,
    SOLD,
    YEARLY,
    assert_greeks_agree,
    python,
    value,
)

import gmwb
from gmwb.books.cases.lives import years_between
from gmwb.cli import main
from gmwb.induction.backward import Induction
from gmwb.workbench import read_cases, sweep, write_results

ON_CURVE = replace(MARKET, rate=CURVE)
PRODUCT = {"withdrawal_rate": 0.1, "rate": 0.05, "volatility": 0.2, "fee": 0.01}


@pytest.fixture
def inductions(monkeypatch):
    ran, policy = [], Induction.solve
    monkeypatch.setattr(Induction, "solve", lambda *a, **k: ran.append(1) or policy(*a, **k))
    return ran


def policies(count, years=9.9, for_life=False):
    draw = np.random.default_rng(count).uniform
    time = draw(0, years, count)
    guarantee = draw(1, 1.5, count) if for_life else 1 - time / 10 * draw(0, 1, count)
    return {
        "time": time,
        "wealth": guarantee * draw(-0.1, 1.5, count).clip(0),
        "guarantee": guarantee,
    }


def one(arrays, row):
    return gmwb.State(**{name: x[row] for name, x in arrays.items()})


@pytest.mark.parametrize(
    ("contract", "market", "strategy", "years"),
    [
        (replace(CONTRACT, withdrawal_rate=0.07), MARKET, "optimal", 9.9),
        (CONTRACT, MARKET, "static", 9.9),
        (replace(CONTRACT, surrender=True, fee_base="guarantee"), MARKET, "bang-bang", 9.9),
        (
            replace(YEARLY, life=replace(HOLDER, age=82), death_benefit="premium"),
            MARKET,
            "optimal",
            9.9,
        ),
        (replace(YEARLY, surrender=True, management_fee=0.01), ON_CURVE, "optimal", 3),
        (YEARLY, JUMPS, "optimal", 9.9),
        (SOLD, ON_CURVE, "optimal", 6),
    ],
)
def test_arrays_share_inductions_and_agree_with_each_policy_alone(
    contract, market, strategy, years, inductions
):
    arrays = policies(400, years, contract is SOLD)
    found = gmwb.price(contract, market, fee=0.01, strategy=strategy, state=gmwb.State(**arrays))
    assert len(inductions) < 100
    alone = [
        value(contract, market, strategy=strategy, state=one(arrays, row)) for row in range(40)
    ]
    assert found.value[:40] == pytest.approx(alone, abs=2e-5)
    assert found.liability == pytest.approx(found.value - arrays["wealth"])


@pytest.mark.parametrize("market", [RANDOM_VARIANCE, FITTED_RATE], ids=["Heston", "HullWhite"])
def test_arrays_with_a_second_factor(market, inductions):
    arrays = {
        "time": np.full(12, 6.3),
        "wealth": np.linspace(0, 1, 12),
        "guarantee": np.linspace(0.27, 0.48, 12),
    }
    found = value(YEARLY, market, state=gmwb.State(**arrays))
    assert len(inductions) == 1
    assert found[::4] == pytest.approx(
        [value(YEARLY, market, state=one(arrays, row)) for row in (0, 4, 8)], abs=2e-5
    )


@pytest.mark.parametrize("contract", [replace(YEARLY, premium=2), SOLD], ids=["term", "lifetime"])
def test_greeks_of_arrays(contract):
    arrays = policies(150, 4, contract is SOLD)
    if contract is SOLD:
        arrays["withdrawal_rate"] = np.resize([0, 0.04], 150) * (arrays["time"] > 3)
    found = gmwb.greeks(contract, ON_CURVE, fee=0.01, state=gmwb.State(**arrays))
    for row in range(20):
        alone = gmwb.greeks(contract, ON_CURVE, fee=0.01, state=one(arrays, row))
        shared = gmwb.Greeks(**{name: x[row] for name, x in vars(found).items()})
        unit = arrays["guarantee"][row] if contract is SOLD else contract.premium
        assert_greeks_agree(shared, alone, unit)
        assert shared.delta == pytest.approx(alone.delta, abs=2e-4)
        assert shared.fee_sensitivity == pytest.approx(alone.fee_sensitivity, abs=5e-3 * unit)


def test_arrays_broadcast_and_a_bad_policy_is_named():
    state = gmwb.State(time=[[1.1], [2.2]], wealth=[0.5, 0.6, 0.7], guarantee=0.8)
    found = gmwb.price(YEARLY, MARKET, fee=0.01, state=state, method=gmwb.GHQC())
    alone = value(YEARLY, state=gmwb.State(time=2.2, wealth=0.5, guarantee=0.8), method=gmwb.GHQC())
    assert (found.value.shape, found.value[1, 0]) == ((2, 3), alone)
    assert "liability" in str(found)
    assert state == replace(state) != replace(state, wealth=[0.5, 0.6, 0.8])
    with pytest.raises(gmwb.InputError, match=r"state\[1\]: time=12 is not before"):
        value(YEARLY, state=gmwb.State(time=[1, 12], wealth=1, guarantee=1))
    with pytest.raises(gmwb.InputError, match="make them broadcast"):
        gmwb.State(time=[1, 2], wealth=[1, 2, 3], guarantee=1)
    with pytest.raises(gmwb.InputError, match="give one policy"):
        gmwb.solve(YEARLY, MARKET, fee=0.01, state=state)


@pytest.mark.parametrize(
    "contract",
    [replace(YEARLY, life=HOLDER, death_benefit="guarantee"), replace(FOR_LIFE, bonus=0.05)],
    ids=["term", "lifetime"],
)
def test_a_sweep_shares_between_ages_and_a_bad_row_spoils_no_other(contract, inductions, tmp_path):
    arrays = policies(600, 5, contract.death_benefit == "account")
    frame = (
        pd.DataFrame(arrays)
        .assign(age=np.random.default_rng(0).uniform(70, 72, 600))
        .astype(object)
    )
    frame.loc[3, "wealth"], frame.loc[4, "age"], frame.loc[5, "time"] = "n/a", -1.0, 300.0
    terms = {name: x for name, x in vars(contract).items() if name != "life" and x is not None}
    common = (
        PRODUCT
        | terms
        | {"table": "gompertz-makeham", "contract": "lifetime" if "bonus" in terms else "term"}
    )
    with ThreadPoolExecutor(2) as pool:
        options = {"common": common, "executor": pool, "checkpoint": tmp_path / "journal"}
        results = sweep(frame, greeks="delta", **options)
        assert len(inductions) < 100
        inductions.clear()
        pd.testing.assert_frame_equal(sweep(frame, greeks="delta", **options), results)
        assert not inductions
    assert np.flatnonzero(results["error"]).tolist() == [3, 4, 5]
    assert results.attrs["totals"]["rows left out"] == 3
    assert results.attrs["totals"]["total liability"] == pytest.approx(results["liability"].sum())
    for row in range(6, 26):
        own = replace(contract, life=replace(HOLDER, age=frame["age"][row]))
        assert results["value"][row] == pytest.approx(value(own, state=one(arrays, row)), abs=2e-5)


@pytest.mark.parametrize(
    ("earlier", "later", "years"),
    [
        ("2019-03-31", "2024-03-31", 5),
        ("2019-03-31", "2019-06-30", 0.25),
        ("2020-02-29", "2021-02-28", 1),
        ("2020-01-15", "2020-02-01", 17 / 31 / 12),
    ],
)
def test_anniversaries_are_exact(earlier, later, years):
    assert years_between(earlier, later) == pytest.approx(years, abs=1e-12)


def dated(save, *issued, **options):
    text = "issue_date;wealth;guarantee\n" + "".join(f"{x};0.7;0.8\n" for x in issued)
    return sweep(
        read_cases(save(text), common=PRODUCT | {"valuation_date": "2024-08-04"}), **options
    )


@pytest.mark.parametrize(
    "issued",
    [
        ("2021-02-04",),
        ("04/02/2021", "25/12/2020"),
        ("2/4/2021", "12/25/2020"),
        ("4 Feb 2021",),
        ("February 4, 2021",),
        ("20210204",),
        ("2021-02-04 00:00:00",),
    ],
)
def test_dates_as_people_write_them(save, issued):
    expected = value(state=gmwb.State(time=3.5, wealth=0.7, guarantee=0.8))
    assert dated(save, *issued)["value"].iloc[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("issued", "message"),
    [
        (("04/02/2021", "05/06/2020"), "day first or month first"),
        (("04/02/2021", "25/12/2020", "12/25/2020"), "day first or month first"),
        (("04/02/21",), "year in full"),
        (("44231",), "year in full"),
        (("2021-02-30",), "no day of the calendar"),
        (("2025-01-01",), "is after valuation_date"),
    ],
)
def test_a_doubtful_date_is_refused(save, issued, message):
    assert message in dated(save, *issued)["error"].iloc[0]


def test_todays_age_is_hard_to_give_for_the_age_at_issue():
    row = {"issue_date": [datetime.date(2021, 2, 4)], "wealth": 0.7, "guarantee": 0.8}
    common = PRODUCT | {"valuation_date": "2024-08-04", "table": "gompertz-makeham"}
    expected = value(
        replace(CONTRACT, life=HOLDER), state=gmwb.State(time=3.5, wealth=0.7, guarantee=0.8)
    )
    for own, columns in (
        ({"birth_date": "1956-02-04"}, {}),
        ({"attained_age": 68.5}, {}),
        ({"age": 65}, {"age": "age"}),
    ):
        found = sweep(pd.DataFrame(row | own), common=common, columns=columns)
        assert (found["value"][0], found["warning"][0]) == (pytest.approx(expected, abs=1e-12), "")
    for heading, columns in ("age", {}), ("Current age", {"age": "Current age"}):
        with pytest.raises(gmwb.InputError, match=r"may hold today's.*attained_age"):
            sweep(pd.DataFrame(row | {heading: 68.5}), common=common, columns=columns)


def test_from_a_workbook_to_a_workbook(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    book = openpyxl.Workbook()
    book.active.append(["Policy", "Issued", "AV", "GWB", "liability"])
    for label, wealth in ("007", 70), ("#N/A", 60), ("009", "gone"):
        book.active.append([label, datetime.date(2021, 2, 4), wealth, 80, "mine"])
    book.save("in.xlsx")
    options = "--withdrawal-rate 10% --rate 5% --volatility 20% --fee 1% --premium 100"
    options += " --valuation-date 2024-08-04"
    named = "--column wealth=AV --column guarantee=GWB --column issue_date=Issued"
    words = f"sweep in.xlsx {named} {options} --greeks -o out.xlsx".split()
    assert main(words) == 1
    assert "rows left out: 1" in capsys.readouterr().err
    results = pd.read_excel("out.xlsx", dtype={"Policy": object}, keep_default_na=False)
    assert list(results["Policy"]) == ["007", "#N/A", "009"]
    assert set(results["liability (own)"]) == {"mine"}
    assert (
        main(f"greeks {options} --issue-date 2021-02-04 --wealth 70 --guarantee 80 --json".split())
        == 0
    )
    printed = json.loads(capsys.readouterr().out)
    alone = gmwb.greeks(
        replace(CONTRACT, premium=100),
        MARKET,
        fee=0.01,
        state=gmwb.State(time=3.5, wealth=70, guarantee=80),
    )
    expected = {
        "": alone.value - 70,
        "_delta": alone.delta - 1,
        "_gamma": alone.gamma,
        "_vega": alone.vega,
        "_rho": alone.rho,
    }
    for name, figure in expected.items():
        assert (
            results[f"liability{name}"][0] == pytest.approx(figure) == printed[f"liability{name}"]
        )
    again = sweep(read_cases("out.xlsx"))
    assert again["value"].iloc[0] == pytest.approx(alone.value)
    assert "liability_delta" not in again
    assert main([*words, "--wealth", "3"]) == 2
    assert "given for every row, and by the column 'AV'" in capsys.readouterr().err


def test_a_formula_stays_text_in_a_workbook(tmp_path):
    write_results(
        pd.DataFrame({"=id": ["=1+1", "a\x01"], "x": [np.nan, 1.5]}), tmp_path / "out.xlsx"
    )
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(x.value, x.data_type) for x in sheet["A"]] == [
        ("=id", "s"),
        ("=1+1", "s"),
        ("a_x0001_", "s"),
    ]


@pytest.mark.parametrize(
    "methods",
    [
        "MonteCarlo(paths=1000), MonteCarlo(paths=2000)",
        pytest.param("None, MonteCarlo(paths=1000)", marks=pytest.mark.long),
    ],
)
def test_a_cold_sweep_compiles_once_and_says_so_once(tmp_path, methods):
    code = f"""
import os
os.dup2(1, 2)
from gmwb import MonteCarlo
from gmwb.workbench import sweep
from gmwb.books import execution
execution.SHORT = 0
cases = dict(withdrawal_rate=[0.1, 0.2, 0.3], rate=0.05, volatility=0.2, strategy="static")
cases["method"] = [{methods}]
print(sweep(cases, progress=False).fee_bp.notna().sum())"""
    notice, count = python(code, NUMBA_CACHE_DIR=str(tmp_path), GMWB_THREADS="2").splitlines()
    assert ("compiling" in notice, count) == (True, "6")


@pytest.mark.parametrize(
    "terms",
    [
        {"ratchet_years": 2, "surrender": True, "fee_base": "guarantee"},
        {"penalty": {0: 0.08, 0.7: 0.03}, "surrender": True, "bonus_years": 1},
        {"withdrawal_rate": {0: 0.04, 1: 0.05}, "death_benefit": "immediate"},
    ],
)
def test_settled_lifetime_policies_share_across_ages_at_issue(terms, inductions):
    contract = replace(FOR_LIFE, withdrawals_per_year=2, bonus=0.05, **terms)
    arrays = policies(3000, 20, True)
    arrays["time"][:2] = 4 - 1e-4 / 3, 0
    ages = np.random.default_rng(0).uniform(55, 75, 3000)
    own = {name: x for name, x in vars(contract).items() if name != "life" and x is not None}
    common = PRODUCT | own | {"table": "gompertz-makeham", "contract": "lifetime"}
    with ThreadPoolExecutor(1) as pool:
        frame = pd.DataFrame(arrays).assign(age=ages)
        results = sweep(frame, common=common, greeks="delta", executor=pool)
    assert len(inductions) < 80  # the ages at issue have 81 nodes
    for row in range(40):
        aged = replace(contract, life=replace(HOLDER, age=ages[row]))
        alone = gmwb.greeks(aged, MARKET, fee=0.01, state=one(arrays, row))
        assert results["value"][row] == pytest.approx(alone.value, abs=2e-5)
        assert results["liability_delta"][row] == pytest.approx(alone.delta - 1, abs=5e-4)


def test_many_ages_share_a_rough_grid_and_keep_their_accuracy(monkeypatch):
    resolutions, policy = [], Induction.solve

    def counted(induction, *arguments, **options):
        resolutions.append(induction.method.resolution)
        return policy(induction, *arguments, **options)

    monkeypatch.setattr(Induction, "solve", counted)
    draw = np.random.default_rng(0).uniform
    ages = draw(72, 75, 150)
    arrays = {
        "time": draw(0, 9, 150),
        "wealth": draw(0.2, 1.4, 150),
        "guarantee": draw(0.6, 1, 150),
    }
    terms = {"withdrawals_per_year": 2, "death_benefit": "guarantee"}
    common = PRODUCT | terms | {"table": "gompertz-makeham"}
    with ThreadPoolExecutor(2) as pool:
        results = sweep(
            pd.DataFrame(arrays).assign(age=ages), common=common, greeks="delta", executor=pool
        )
    assert resolutions.count(1) < len(resolutions) / 3
    for row in range(25):
        own = replace(CONTRACT, life=replace(HOLDER, age=ages[row]), **terms)
        alone = gmwb.greeks(own, MARKET, fee=0.01, state=one(arrays, row))
        assert results["value"][row] == pytest.approx(alone.value, abs=1e-5)
        assert results["liability_delta"][row] == pytest.approx(alone.liability_delta, abs=5e-4)
