"""Improvement scales by age and calendar year."""

import math

import pandas as pd
import pytest

import gmwb
from gmwb.contracts.life_table import life_table_of
from gmwb.workbench import read_cases, sweep

TABLE = gmwb.LifeTable(ages=range(59, 65), qx=[0.01] * 6)
COHORT = {"base_year": 2020, "birth_year": 1960}
SCALE = pd.DataFrame({2020: [0.05, 0.06], 2021: [0.01, 0.02], 2022: [0.03, 0.04]}, index=[60, 61])
FACTORS = [1 / 0.95, 1, 0.98, 0.98 * 0.96, 0.98 * 0.96**2, 0.98 * 0.96**3]
GRID = "Male rates\n,2020,2021,2022+\n≤ 60,5%,1%,3%\n61,6%,2%,4%\nSource: us\n"


@pytest.mark.parametrize("scale", [SCALE, SCALE.T, SCALE.stack(), SCALE.to_dict()])
def test_each_year_has_its_own_rate(scale):
    assert TABLE.improved(scale, **COHORT).qx == pytest.approx([0.01 * x for x in FACTORS])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (GRID, ""),
        (GRID, "; ages=A3:A4; years=B2:D2; rates=B3:D4"),
        (SCALE.T.to_csv(), "; ages=B1:C1; years=A2:A4; rates=B2:C4"),
        (SCALE.stack().rename_axis(["Age", "Year"]).rename("Rate").to_csv(), ""),
        ("sex,age,2020,2021,2022\nF,60,0,0,0\nM,60,5,1,3\nM,61,6,2,4\n", "; sex=M; unit=%"),
    ],
)
def test_a_scale_in_a_file(save, content, options):
    table = TABLE.improved(f"{save(content)}{options}", **COHORT)
    assert table == TABLE.improved(SCALE, **COHORT)


@pytest.mark.parametrize("options", ["column=Female", "ages=A2:A3; rates=C2:C3"])
def test_a_file_by_age_alone(save, options):
    path = save("Age,Male,Female\n60,1%,2%\n61,3%,4%\n")
    expected = TABLE.improved({60: 0.02, 61: 0.04}, **COHORT)
    assert TABLE.improved(f"{path}; {options}", **COHORT) == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("age,2021,2022\n60,1%,\n", "", "row 2: the rate=''"),
        ("age,2021,2022\n60,1.2,1.1\n", "", "scale at age 60 in 2021"),
        ("age,2021,2022\n60,1%,1%\n60,2%,2%\n", "", "several scales"),
        ("age,year,rate\n60,2021,1%\n61,2022,1%\n", "", "no rate at age 60 in 2022"),
        ("a,b\n1,2\n", "", "name the cells"),
        (GRID, "; ages=A2:A3; years=B2:D2; rates=B3:D4", "name the same rows"),
    ],
)
def test_a_faulty_scale_is_refused(save, content, options, message):
    with pytest.raises(gmwb.InputError, match=message):
        TABLE.improved(f"{save(content)}{options}", **COHORT)


def test_a_scale_that_starts_late_speaks():
    with pytest.warns(gmwb.AccuracyWarning, match="give rates from 2013"):
        TABLE.improved(SCALE, base_year=2012, birth_year=1960)


@pytest.mark.filterwarnings("ignore:::pymort", "ignore::DeprecationWarning")
def test_mp_2020():
    rates = pytest.importorskip("pymort").MortXML.from_id(3610).Tables[0].Values["vals"]
    table = life_table_of("soa:2581; improved=soa:3610; base_year=2012; birth_year=1960")
    factor = math.prod(1 - rates[85, min(year, 2036)] for year in range(2013, 2046))
    assert table.qx[85] == pytest.approx(gmwb.LifeTable.soa(2581).qx[85] * factor)


def test_each_row_has_its_own_cohort_of_a_scale_beside_the_book(save):
    save(GRID, "scale.csv")
    table = (
        "gompertz-makeham; improved=scale.csv; improved_ages=A3:A4; improved_years=B2:D2; "
        "improved_rates=B3:D4; base_year=2020"
    )
    terms = "withdrawal_rate,withdrawals_per_year,fee,rate,volatility,issue_date,birth_date,table"
    rows = [f"10%,1,1%,4%,18%,2026-01-01,{year}-01-01,{table}" for year in (1950, 1965)]
    found = sweep(read_cases(save("\n".join([terms, *rows]))))
    for value, year in zip(found["value"], (1950, 1965), strict=True):
        cohort = gmwb.LifeTable.gompertz_makeham().improved(SCALE, base_year=2020, birth_year=year)
        life = gmwb.Life(age=2026 - year, table=cohort)
        contract = gmwb.Contract(withdrawal_rate=0.1, withdrawals_per_year=1, life=life)
        alone = gmwb.price(contract, gmwb.BlackScholes(rate=0.04, volatility=0.18), fee=0.01)
        assert value == pytest.approx(alone.value, abs=1e-6)
