"""Files whose meaning the user must say: scenarios of every kind, life tables and curves."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gmwb
from gmwb.cli import main
from gmwb.workbench import read_cases

RETURNS = np.random.default_rng(1).normal(0.005, 0.04, (8, 12)).round(6)
HISTORY = np.random.default_rng(2).normal(0, 0.01, 400).round(5)
TIMES = np.arange(1, 13) / 12


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def read(path, steps=12, **options):
    return gmwb.Scenarios.read(path, steps_per_year=steps, **options)


def trading_days(count, week=5, first=datetime.date(2021, 1, 4)):
    days = (first + datetime.timedelta(n) for n in range(2 * count))
    return [day for day in days if day.weekday() < week][:count]


GROWTH = np.hstack([np.ones((8, 1)), 1 + RETURNS])


@pytest.mark.parametrize(
    ("kind", "figures"),
    [
        ("growth", 1 + RETURNS),
        ("growth", GROWTH),
        ("log", np.log1p(RETURNS)),
        ("log", np.log(GROWTH)),
        ("prices", 250 * GROWTH.cumprod(axis=1)),
    ],
)
@pytest.mark.parametrize("layout", ["paths in rows", "paths in columns"])
def test_each_kind_gives_the_returns(save, kind, figures, layout):
    path = save(lines(figures if layout == "paths in rows" else figures.T))
    assert read(path, layout=layout, kind=kind).returns == pytest.approx(RETURNS, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "figures", "message"),
    [
        ("returns", GROWTH, "kind='growth'"),
        ("growth", RETURNS, "a growth factor is near 1"),
        ("growth", 100 * GROWTH, "a growth factor is near 1"),
        ("prices", RETURNS, "a price is above 0"),
        ("log", GROWTH, "never negative"),
        ("factors", GROWTH, "kind='factors' is unknown"),
    ],
)
def test_the_wrong_kind_is_refused(save, kind, figures, message):
    with pytest.raises(gmwb.InputError, match=message):
        read(save(lines(figures)), layout="paths in rows", kind=kind)


def test_factors_are_not_taken_for_prices_in_silence(save):
    with pytest.warns(gmwb.AccuracyWarning, match="kind='growth'"):
        read(save(lines(GROWTH)), layout="paths in rows", kind="prices")


@pytest.mark.parametrize("holiday", ["", ".", "#N/A", "null"])
def test_a_price_history_skips_its_holidays_and_keeps_its_dates_and_rates(save, holiday):
    days, prices = trading_days(400), (1000 * np.cumprod(1 + HISTORY)).round(2)
    rates = np.linspace(0.01, 0.03, 400).round(6)
    is_open = np.arange(400) % 37 != 9
    cells = np.where(is_open, [f'"{x:,}"' for x in prices], holiday)
    path = save(lines([["date", "index", "rate"], *zip(days, cells, rates, strict=True)]))
    history = read(path, 252, kind="prices", column="index", rates_column="rate")
    kept = prices[is_open]
    assert history.returns[0] == pytest.approx(kept[1:] / kept[:-1] - 1)
    assert history.rates[0] == pytest.approx(rates[is_open][:-1])
    windows = gmwb.Scenarios.windows(history, years=1, steps_per_year=252)
    assert windows.starts == tuple(map(str, np.array(days)[is_open][:-252]))
    assert windows.rates[5, 0] == rates[5]


def test_a_window_carries_its_start_into_the_results(save, tmp_path):
    months = pd.date_range("1898-07-01", periods=30, freq="MS").date  # through 1900-01-01
    path = save(lines([["date", "return"], *zip(months, 4 * HISTORY, strict=False)]))
    policy = "--withdrawal-rate 25% --rate 5% --volatility 20% --fee 1% --strategy static -q"
    options = f"--steps-per-year 12 --windows 1 --horizon 1 -o {tmp_path / 'out.csv'}"
    assert main(["hedge", "--scenarios", str(path), *f"{policy} {options}".split()]) == 0
    assert pd.read_csv(tmp_path / "out.csv")["start"].tolist() == list(map(str, months[:19]))


@pytest.mark.parametrize("digits", [2, 4, 16])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_times_in_years_are_labels_and_set_the_pace(save, digits, turn):
    layout = "paths in rows" if turn is np.asarray else "paths in columns"
    path = save(lines(turn(np.vstack([TIMES.round(digits), RETURNS]))))
    assert read(path, layout=layout).returns.tolist() == RETURNS.tolist()
    with pytest.raises(gmwb.InputError, match="about 12 steps a year"):
        read(path, 4, layout=layout)


def test_a_long_table_with_times_in_years_sets_the_pace(save):
    rows = [[p, (s + 1) / 4, RETURNS[p, s]] for p in range(8) for s in range(12)]
    path = save(lines([["scenario", "time", "return"], *rows]))
    assert read(path, 4).returns.tolist() == RETURNS.tolist()
    with pytest.raises(gmwb.InputError, match="about 4 steps a year"):
        read(path, 12)


@pytest.mark.parametrize(("week", "right", "wrong"), [(5, 252, 312), (6, 312, 252), (6, 300, 365)])
def test_the_days_of_the_week_set_the_pace(save, week, right, wrong):
    path = save(lines([["date", "return"], *zip(trading_days(400, week), HISTORY, strict=True)]))
    assert read(path, right).returns.shape == (1, 400)
    with pytest.raises(gmwb.InputError, match=f"about {252 if week == 5 else 312} steps"):
        read(path, wrong)


def test_the_user_names_the_labels(save):
    wide = [["Run", "Number", *TIMES], *(["BS-1", 100 + p, *x] for p, x in enumerate(RETURNS))]
    assert read(save(lines(wide)), path_column="Number").returns.tolist() == RETURNS.tolist()
    with pytest.raises(gmwb.InputError, match="no one column 'Nummer'"):
        read(save(lines(wide)), path_column="Nummer")
    long = [[s + 1, RETURNS[p, s], 7 * p] for s in range(12) for p in range(8)]
    path = save(lines([["Monat", "Rendite", "Pfad"], *long]))
    assert read(path, path_column="Pfad", step_column="Monat").returns.tolist() == RETURNS.tolist()


def library(figures, heading="Fund"):
    rows = zip(range(200101, 200113), figures, strict=True)
    return f"A history, in a library's layout.\n\n,{heading}\n{lines(rows)}"


@pytest.mark.parametrize("code", ["-99.99", "-999", "-9999"])
def test_a_code_for_a_gap_is_no_return(save, code):
    with pytest.raises(gmwb.InputError, match=r"at step 200112, .* a code for a gap"):
        read(save(library([*(100 * RETURNS[0, 1:]), code])), unit="%")


@pytest.mark.parametrize("heading", ["Mkt-RF", "Excess return"])
def test_excess_returns_get_a_warning(save, heading):
    with pytest.warns(gmwb.AccuracyWarning, match="in excess of interest"):
        read(save(library(RETURNS[0], heading)))


@pytest.mark.parametrize("between", [" Annual figures: January-December\n,Fund\n", "Year,Annual\n"])
def test_a_second_table_is_named(save, between):
    with pytest.raises(gmwb.InputError, match="a second table"):
        read(save(f"{library(RETURNS[0])}\n{between}2001,0.03\n"))


def test_a_header_of_two_rows(save):
    rows = zip(trading_days(20), HISTORY, HISTORY[20:], HISTORY[40:], strict=False)
    path = save("Price,Close,Close,High\nTicker,ABC,XYZ,ABC\nDate,,,\n" + lines(rows))
    for column, start in ("Close ABC", 0), ("XYZ", 20), ("High", 40):
        assert read(path, 252, column=column).returns[0].tolist() == list(HISTORY[start:][:20])
    for column in "ABC", "Close":
        with pytest.raises(gmwb.InputError, match=r"choose one of \['Close ABC'"):
            read(path, 252, column=column)


QX = gmwb.LifeTable.gompertz_makeham().qx


def test_a_table_in_halves_says_how_to_read_it_whole(save):
    halves = ([x, QX[x], "", x + 35, QX[x + 35]] for x in range(31, 66))
    path = save("age,qx,,age,qx\n" + lines(halves))
    with pytest.raises(gmwb.InputError, match="its ages go on from 65") as refusal:
        gmwb.LifeTable.read(path)
    mend = str(refusal.value).split("'")[1]
    assert gmwb.Life(age=60, table=f"{path}{mend}").table.qx == QX[31:101]
    with pytest.warns(gmwb.AccuracyWarning) as said:
        gmwb.Life(age=60, table=f"{path}; column=qx 1; closed=120")
    assert "ages go on" in str(said[0].message)
    assert "closed from the age 65" in str(said[1].message)


def test_survivors_under_any_heading(save):
    alive = 100_000 * np.cumprod([1, *(1 - np.array(QX[:100]))])
    path = save(lines([["age", "TAB20M", "TAB20F"], *([x, y, y] for x, y in enumerate(alive))]))
    with pytest.raises(gmwb.InputError, match="add '; kind=lx'"):
        gmwb.LifeTable.read(path, column="TAB20M")
    table = gmwb.Life(age=60, table=f"{path}; column=TAB20M; kind=lx").table
    assert table.qx == pytest.approx(QX[:100])


def test_years_that_may_count_from_0_get_a_warning(save):
    with pytest.warns(gmwb.AccuracyWarning, match="number them from 1"):
        gmwb.YieldCurve.read(save("year,zero rate\n0,3%\n1,2%\n2,2%\n"), compounding="annual")
    gmwb.YieldCurve.read(save("year,zero rate\n0,3%\n0.5,2%\n2,2%\n"), compounding="annual")


def edited(rows, old=b"", new=b"", style=None):
    """A workbook, with a change to its XML."""
    book = openpyxl.Workbook()
    for row in [["withdrawal_rate", "volatility", "rate"], *rows]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 3).number_format = style or "General"
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(out := io.BytesIO(), "w") as target:
        for name in source.namelist():
            xml = source.read(name).replace(b"<v></v>", b"<v>0.05</v>").replace(old, new)
            target.writestr(name, xml.replace(b"<v />", b"<v>0.05</v>"))
    return out.getvalue()


def test_a_workbook_with_manual_calculation_gets_a_warning(save):
    manual = b'fullCalcOnLoad="1"', b'calcMode="manual"'
    with pytest.warns(gmwb.AccuracyWarning, match="manual calculation"):
        assert read_cases(save(edited([[0.1, 0.2, "=A2/2"]], *manual)))["rate"][2] == 0.05
    read_cases(save(edited([[0.1, 0.2, 0.05]], *manual)))  # with no formula, nothing can be old


def test_a_strict_workbook_is_named(save):
    strict = b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"
    with pytest.raises(gmwb.InputError, match="Strict Open XML"):
        read_cases(save(edited([[0.1, 0.2, 0.05]], *strict)))


@pytest.mark.parametrize(
    ("style", "stored", "meant"),
    [
        ('0.00%;-0" bp"', [0.05, -20], [0.05, -0.002]),
        ('0.0"%";-0.0%;"-"', [5, -0.002, 0], [0.05, -0.002, 0]),
        ('[<1]0.00%;0" bp"', [0.05, 250], [0.05, 0.025]),
        ('[>=1]0.0"%";[Red]0.00%', [5, 0.005], [0.05, 0.005]),
        ('0" bp";@', [250, -20], [0.025, -0.002]),
    ],
)
def test_the_section_of_a_format_that_applies_gives_the_unit(save, style, stored, meant):
    path = save(edited([[0.1, 0.2, x] for x in stored], style=style))
    assert read_cases(path)["rate"].tolist() == meant
