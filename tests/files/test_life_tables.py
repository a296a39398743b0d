"""Life tables are read as they are published, and nothing else passes for one."""

import math

import openpyxl
import pandas as pd
import pytest

import gmwb
from gmwb.workbench import read_cases, sweep

QX = {60: 0.01, 61: 0.02, 62: 0.04}


@pytest.mark.parametrize(
    "content",
    [
        "age,qx\n60,0.1\n61,0.5\n62,1\n",
        "Males 2020\n\nAge;q(x)\n62+;1\n61;0,5\n60;10%\n",
        "x\tl_x\n60\t100 000\n61\t90 000\n62\t45 000\n63\t0\n".encode("utf-16"),
        "Age,qx (‰),lx\n60,100,9\n61,500,9\n62,1000,9\n",
    ],
)
def test_life_tables(save, content):
    table = gmwb.Life(age=60, table=save(content)).table
    assert table.ages == (60, 61, 62)
    assert table.qx == pytest.approx((0.1, 0.5, 1))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,qx\n60,0.1\n62,1\n", "gap from 60 to 62"),
        ("age,qx\n60,0.1\n61,5.3\n", "qx at age 61=5.3"),
        ("age,qx\n60,0.1\n60,0.2\n", "60 twice"),
        ("age,qx\n60,0.1\n61,\n", "row 3: qx=''"),
        ("age,qx\n60,0,1\n", "row 2: it has more cells"),
        ("age,qx,note\n60,0,1,\n", "row 2: it has more cells"),
        ("age,lx\n60,90\n61,95\n", "lx=95 at age 61"),
        ("age,male,female\n60,0.1,0.1\n", "one qx or lx"),
    ],
)
def test_a_bad_life_table_says_why(save, content, message):
    with pytest.raises(gmwb.InputError, match=rf"cases\.csv.*{message}"):
        gmwb.LifeTable.read(save(content))


def test_a_life_table_is_found_beside_its_case_file(save):
    save("age,qx\n" + "".join(f"{age},0.02\n" for age in range(60, 70)), "life.csv")
    path = save("withdrawal_rate,rate,volatility,age,table\n0.1,0.05,0.2,60,life.csv\n")
    assert sweep(read_cases(path))["fee_bp"][2] == pytest.approx(136.82, abs=0.1)


def lines(pattern, **more):
    return "".join(pattern.format(x=x, next=x + 1, q=q, half=q / 2, **more) for x, q in QX.items())


HMD = "Ruritania, Life tables, Males\tLast modified: 2023;  v6\n\n  Year  Age  mx  qx  Lx\n"
HMD += lines("  2019  {x}  0.5  {half}  7\n") + lines("  2020  {x}  0.5  {q}  7\n")
SSA = "Life table functions\nMales\n,,,,o\nYear,x,q(x),l(x),L(x)\n"
SSA += lines("2019,{x},{half},9,8\n") + lines("2020,{x},{q},9,8\n")
SEXES = "age,sex,mort_rate\n" + lines("{x},M,{half}\n{x},F,{q}\n")
BESIDE = "Males,,,Females,\nage,qx,,age,qx\n" + lines("{x},{half},,{x},{q}\n")
STACKED = "Males\nage,qx\n" + lines("{x},{half}\n") + "Females\nage,qx\n" + lines("{x},{q}\n")
SELECT = "x,q[x],q[x]+1,qx+2\n59,0.3,0.3,0.3\n60,0.01,0.02,0.04\n"
SEVERAL = {
    "Human Mortality Database": (HMD, {"rows": {"Year": 2020}}, "year=2020", "Year .2019, 2020"),
    "Social Security": (SSA, {"rows": {"year": "2020"}}, "Year=2020", "Year .2019, 2020"),
    "sexes down": (SEXES, {"rows": {"sex": "f"}}, "sex=F", "sex .M, F"),
    "sexes beside": (BESIDE, {"column": "Females"}, "column=Females qx", "'Males qx', 'Females"),
    "stacked": (STACKED, {"rows": range(8, 11)}, "rows=8-10", "rows=range.3, 6"),
    "own headings": (
        "age,m,f\n" + lines("{x},{half},{q}\n"),
        {"column": "f"},
        "column=f",
        "'m', 'f'",
    ),
    "select": (SELECT, {"rows": {"x": 60}}, "x=60", "is a select table"),
}


def rates(table):
    return dict(zip(table.ages, table.qx, strict=True))


@pytest.mark.parametrize("layout", SEVERAL)
def test_of_several_tables_none_is_picked_and_any_can_be_chosen(save, layout):
    content, choice, text, listed = SEVERAL[layout]
    path = save(content)
    with pytest.raises(gmwb.InputError, match=listed):
        gmwb.LifeTable.read(path)
    assert rates(gmwb.LifeTable.read(path, **choice)) == QX
    assert rates(gmwb.Life(age=60, table=f"{path}; {text}").table) == QX


def test_a_workbook_with_a_sheet_for_each_year_and_merged_headings(tmp_path, save):
    book = openpyxl.Workbook()
    for year, share in ("2017-2019", 1), ("2016-2018", 2):
        sheet = book.create_sheet(year)
        sheet.append(["Age", "Males", None, None, "Females"])
        sheet.append(["x", "mx", "qx", None, "mx", "qx"])
        for age, q in QX.items():
            sheet.append([age, 0.5, q / 3, None, 0.5, q * share])
        sheet.merge_cells("B1:C1")
        sheet.merge_cells("E1:F1")
    book.save(path := tmp_path / "uk.xlsx")
    with pytest.raises(gmwb.InputError, match=r"sheets \['2017-2019', '2016-2018'"):
        gmwb.LifeTable.read(path)
    assert rates(gmwb.LifeTable.read(path, sheet="2017-2019", column="females")) == QX
    cases = "withdrawal_rate,rate,volatility,age,table\n"
    cases += "50%,5%,20%,60,uk.xlsx; sheet=2017-2019; column=Females\n"
    life = gmwb.Life(age=60, table=gmwb.LifeTable(ages=list(QX), qx=list(QX.values())))
    market = gmwb.BlackScholes(rate=0.05, volatility=0.2)
    fee = gmwb.fair_fee(gmwb.Contract(withdrawal_rate=0.5, life=life), market)
    found = sweep(read_cases(save(cases))).loc[2]
    assert (found["error"], found["fee_bp"]) == ("", fee.fee_bp)


@pytest.mark.parametrize(
    "content",
    [
        "age,qx\n" + lines("{x},{q}\n") + "\nSource: our own study, 2020\n* provisional\n",
        "Age (years),qx\n60–61,0.01\n61–62,0.02¹\n62 and over,0.04\n",
        'age,lx\n60,"100,000"\n61,"99,000"\n62,"97,020"\n63,"93,139.2"\n',
        'age,lx\n60,"125,000"\n61,"123,750"\n62,"121,275"\n63,"116,424"\n',
        "age;lx\n60;125.000\n61;123.750\n62;121.275\n63;116.424\n",
        "age,qx\n,per mille\n60,10\n61,20\n62,40\n",
    ],
)
def test_notes_words_and_thousands(save, content):
    assert rates(gmwb.LifeTable.read(save(content))) == pytest.approx(QX)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,Lx\n60,99628\n61,98853\n", "Lx holds years lived"),
        ("age,mx\n60,0.01\n61,0.02\n", "give it one named qx or lx"),
        ("age,qx\n60-64,0.05\n65-69,0.08\n", "are a band"),
        ("years,deaths\n60,1\n", "no header.* It has .'years', 'deaths'"),
    ],
)
def test_what_is_no_life_table_is_refused(save, content, message):
    with pytest.raises(gmwb.InputError, match=message):
        gmwb.LifeTable.read(save(content))


def test_a_plain_qx_beside_another_table_is_read_with_a_warning(save):
    with pytest.warns(gmwb.AccuracyWarning, match="'qx', 'qy'.*qx was used"):
        assert rates(gmwb.LifeTable.read(save("age,qx,qy\n" + lines("{x},{q},{half}\n")))) == QX


@pytest.mark.parametrize(
    ("qx", "message"),
    [
        (lambda q: 0, "every qx is 0"),
        (lambda q: 1 - q, "chances of surviving"),
        (lambda q: min(1000 * q, 0.69), "far too high"),
        (lambda q: q / 1000, "far too low"),
        (lambda q: 0.1 * math.exp(-20 * q), "falls through old age"),
    ],
)
def test_a_table_unlike_mortality_gets_a_warning(qx, message):
    real = gmwb.LifeTable.gompertz_makeham().qx[50:100]
    with pytest.warns(gmwb.AccuracyWarning, match=message):
        gmwb.LifeTable(ages=range(50, 100), qx=list(map(qx, real)))


def test_a_tables_warning_reaches_every_row_that_uses_it(save):
    table = save("age,qx\n" + "".join(f"{age},0\n" for age in range(60, 80)))
    grid = {
        "withdrawal_rate": 0.2,
        "rate": 0.05,
        "volatility": 0.2,
        "age": [60, 61],
        "table": table,
    }
    assert sweep(grid)["warning"].str.contains("every qx is 0").all()


def test_the_societys_tables_are_taken_by_their_kind_and_part():
    with pytest.raises(gmwb.InputError, match=r"Scale G2.*of the kind 'Projection Scale'"):
        gmwb.LifeTable.soa(2583)
    with pytest.raises(gmwb.InputError, match=r"1: .*Employee.*2: .*Annuitant.*3: .*Disabled"):
        gmwb.LifeTable.soa(3123)
    annuitants = gmwb.LifeTable.soa(3123, part=2)
    assert annuitants.ages[0] == 50
    assert gmwb.Life(age=65, table="soa:3123; part=annuitant").table == annuitants
    assert gmwb.Life(age=65, table="soa:2581").table == gmwb.LifeTable.soa(2581)


def test_pandas_objects_are_tables():
    frame = pd.DataFrame({"Age": list(QX), "qx": list(QX.values())})
    for table in frame, frame.set_index("Age"), pd.Series(QX):
        assert rates(gmwb.Life(age=60, table=table).table) == QX


def test_a_scale_that_is_not_by_age_speaks():
    table = gmwb.LifeTable.gompertz_makeham()
    cohort = {"base_year": 2012, "birth_year": 1960}
    by_year = {2012: 0.015, 2030: 0.01}
    for scale in (by_year, pd.Series(by_year), pd.DataFrame(by_year, index=[65]), {"2012": 0.01}):
        with pytest.raises(gmwb.InputError, match="2012, a calendar year"):
            table.improved(scale, **cohort)
    with pytest.warns(gmwb.AccuracyWarning, match="not years from base_year"):
        table.improved({0: 0.015, 18: 0.01}, **cohort)
