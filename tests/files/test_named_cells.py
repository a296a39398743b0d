"""A curve or a life table in any layout is read from the cells that the user names."""

import math

import openpyxl
import pytest

import gmwb
from gmwb.contracts.life_table import life_table_of
from gmwb.markets.yield_curve import yield_curve_of

EXPORT = 'Table Name:,"Two\nlines"\n\nRow\\Column,1,2\n60,0.01,0.015\n61,0.02,0.03\n62,0.04,x\n'
TABLE = gmwb.LifeTable(ages=[60, 61, 62], qx=[0.01, 0.02, 0.04])


@pytest.fixture
def curves(tmp_path):
    book = openpyxl.Workbook()
    down = book.create_sheet("RFR")
    for row in [[], [None, "Menu", "Euro"], [None, "UFR", 3.3], [None, 1, 0.02], [None, 2, 0.03]]:
        down.append(row)
    across = book.create_sheet("2. fwd curve")
    across.append([None, "Instantaneous forward curve"])
    for row in [["months:", 6, 12, 24], ["#VALUE!"], ["2026-05-01", None, 2.0, 4.0]]:
        across.append(row)
    book.save(tmp_path / "curves.xlsx")
    return tmp_path / "curves.xlsx"


@pytest.mark.parametrize(
    "cells", ["sheet=RFR; tenors=B4:B5; rates=C4:C5", "Tenors='RFR'!$B$4:$B$9; Rates=c4:c9"]
)
def test_a_curve_down_a_sheet(curves, cells):
    curve = yield_curve_of(f"{curves}; compounding=annual; kind=zero; {cells}")
    assert curve.discount([1, 2]) == pytest.approx([1 / 1.02, 1 / 1.03**2])


def test_a_curve_across_keeps_its_months_and_its_title(curves):
    cells = {"sheet": "2. fwd curve", "tenors": "B2:D2", "rates": "B4:D4"}
    curve = gmwb.YieldCurve.read(curves, compounding="continuous", kind="forward", **cells)
    assert curve.discount(2) == pytest.approx(math.exp(-0.02 - 0.03))
    with pytest.warns(gmwb.AccuracyWarning, match="suggests forward rates"):
        gmwb.YieldCurve.read(curves, compounding="continuous", **cells)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("tenors=B4:B5; rates=C4:C5", "say which holds the cells"),
        ("sheet=RFR; tenors=B4:B5", "rates=None names no cells"),
        ("sheet=RFR; tenors=B3:B5; rates=C3:C5", "cell B3: tenor='UFR'"),
        ("sheet=RFR; tenors=B4:B5; rates=C4:C6", "2 cells and rates names 3"),
        ("sheet=RFR; tenors=B4:B5; rates=D4:D5", "hold nothing"),
        ("sheet=RFR; tenors=B4:B5; rates=B4:B5", "both name B4"),
        ("sheet=RFR; tenors=B4:B5; rates=C4:C5; column=Euro", "leave one out"),
        ("sheet=RFR; tenors=B4:B5; rates=Sheet!C4:C5", "name those of one"),
        ("sheet=RFR", "name the cells"),
    ],
)
def test_wrong_cells_of_a_curve(curves, cells, message):
    with pytest.raises(gmwb.InputError, match=message):
        yield_curve_of(f"{curves}; compounding=annual; kind=zero; {cells}")


def test_a_heading_called_rates_still_chooses_rows(save):
    path = save("Rates,tenor,zero\nA,1,2%\nB,1,3%\n")
    assert yield_curve_of(f"{path}; compounding=annual; Rates=B").zero_rates == (0.03,)


@pytest.mark.parametrize(
    ("content", "cells"),
    [
        (EXPORT, "ages=A4:A6; qx=B4:B6"),
        (EXPORT, "ages=A4:A99; qx=B4:B99"),
        ("sep=;\n60;0,01\n61;0,02\n62;0,04", "ages=A1:A3; qx=B1:B3"),
        ("at  60 61 62+\nq   10 20 40\n", "ages=B1:D1; qx=B2:D2; unit=‰"),
        ("at,q\nyears,%\n60,1\n61,2\n62,4\n", "ages=A3:A5; qx=B3:B5"),
        ('60,"100,000"\n61,"99,000"\n62,"97,020"\n63,93139.2\n', "ages=A1:A4; lx=B1:B4"),
        ("60,0.01,0.02\n\n61,0.03\n62,0.04\n", "ages=60-62; qx=B1:C1,B4"),
    ],
)
def test_a_life_table(save, content, cells):
    table = life_table_of(f"{save(content)}; {cells}")
    assert table.ages == TABLE.ages
    assert table.qx == pytest.approx(TABLE.qx)


@pytest.mark.parametrize(
    ("content", "cells", "message"),
    [
        (EXPORT, {}, "name the cells"),
        (EXPORT, {"qx": "B4:B6"}, "give ages and one of"),
        (EXPORT, {"ages": "A3:A6", "qx": "B3:B6"}, "cell A3: .* is no age"),
        (EXPORT, {"ages": "A4:A6", "qx": "C4:C6"}, "cell C6: qx='x'"),
        (EXPORT, {"ages": "60-63", "qx": "B4:B6"}, "4 ages, and qx names 3"),
        ("x,mx\n60,0.01\n61,0.02\n", {"ages": "A2:A3", "qx": "B2:B3"}, "central death rates"),
        ("x,q\n60,0,01\n61,0,02\n", {"ages": "A2:A3", "qx": "B2:B3"}, "decimal commas"),
    ],
)
def test_wrong_cells_of_a_life_table(save, content, cells, message):
    with pytest.raises(gmwb.InputError, match=message):
        gmwb.LifeTable.read(save(content), **cells)


def test_ranges_that_are_out_of_step_speak(save):
    with pytest.warns(gmwb.AccuracyWarning, match="starts at A4 and qx at B5"):
        gmwb.LifeTable.read(save(EXPORT), ages="A4:A5", qx="B5:B6")


def test_figures_that_a_blank_row_has_pushed_out_of_range_speak(save):
    with pytest.warns(gmwb.AccuracyWarning, match="stops at B3 although the figures go on"):
        gmwb.LifeTable.read(save("60,0.01\n\n61,0.02\n62,0.04\n"), ages="A1:A3", qx="B1:B3")
