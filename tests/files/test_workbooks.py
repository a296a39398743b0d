"""A spreadsheet is read as it shows."""

import tracemalloc
import zipfile

import openpyxl
import pytest

import gmwb
from gmwb.workbench import read_cases, sweep

HEADER = ["policy", "withdrawal_rate", "rate", "volatility", "penalty"]
TERMS = [0.1, 0.05, 0.2]


@pytest.fixture
def sheet():
    return openpyxl.Workbook().active


@pytest.fixture
def read(sheet, tmp_path):
    def saved_and_read(*rows, merged=(), edits=(), **options):
        for number, row in enumerate(rows, 1):
            for at, cell in enumerate(row, 1):
                sheet.cell(number, at, cell)
        for cells in merged:
            sheet.merge_cells(cells)
        sheet.parent.save(tmp_path / "made.xlsx")
        path = tmp_path / "cases.xlsx"
        with zipfile.ZipFile(tmp_path / "made.xlsx") as made, zipfile.ZipFile(path, "w") as out:
            for name in made.namelist():
                content = made.read(name).replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
                for old, new in edits:
                    content = content.replace(old, new)
                out.writestr(name, content)
        return read_cases(path, **options)

    return saved_and_read


def test_a_formulas_value_counts_only_if_it_was_calculated(read):
    rows, zero = (HEADER, ["A", *TERMS, "=B2"]), (b"<v/>", b"<v>0</v>")
    assert "never calculated" in sweep(read(*rows, edits=[zero]))["error"][2]
    assert read(*rows, edits=[zero, (b'fullCalcOnLoad="1"', b"")])["penalty"][2] == 0
    with pytest.warns(gmwb.AccuracyWarning, match="values may be old"):
        assert read(*rows, edits=[(b"<v/>", b"<v>0.1</v>")])["penalty"][2] == 0.1


@pytest.mark.parametrize(
    ("stored", "style", "fee_bp"),
    [
        (1, '0.0"%"', 631.36),
        (0.5, r"0.0\%", 781.78),
        (0.005, "0.0%", 781.78),
        (100, '0" bp"', 631.36),
        (0.01, "0.00_%;[Red]-0.00", 631.36),
    ],
)
def test_a_unit_in_the_format_counts(read, sheet, stored, style, fee_bp):
    sheet["E2"].number_format = style
    found = sweep(read(HEADER, ["A", *TERMS, stored]))
    assert found["fee_bp"][2] == pytest.approx(fee_bp, abs=0.01)


def test_a_merged_cell_holds_for_all_its_rows(read):
    rows = [*HEADER[:4], "strategy"], ["A", *TERMS, "static"], ["B", *TERMS], ["C", *TERMS]
    found = sweep(read(*rows, merged=["E2:E3"]))["fee_bp"]
    assert found.tolist() == pytest.approx([95.81, 95.81, 135.94], abs=0.01)


def test_merged_titles_headings_and_notes(read):
    rows = [
        ["Book 7 at the year's end"],
        ["policy", "withdrawal_rate", "Market", None, "Penalty", "premium"],
        [None, None, "rate", "volatility"],
        [None, None, None, None, "%"],
        ["A", *TERMS, 1, 50],
        ["Figures are not yet audited"],
    ]
    with pytest.warns(gmwb.AccuracyWarning, match="row 6 was skipped"):
        found = read(*rows, merged=["A1:G1", "A2:A3", "B2:B3", "C2:D2", "F2:G3", "F5:G5", "A6:G6"])
    assert found.to_dict("split")["columns"] == [*HEADER, "premium"]
    assert found.to_dict("split")["data"] == [["A", *TERMS, 0.01, 50]]


def test_memory_follows_the_cells_that_hold_something(read, sheet):
    sheet["XFD1048576"].number_format = "0%"
    merge = (
        b"</sheetData>",
        b'</sheetData><mergeCells><mergeCell ref="G9:XFD1048570"/></mergeCells>',
    )
    tracemalloc.start()
    found = read(HEADER, ["A", *TERMS, 0.1], edits=[merge])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.shape == (1, 5)
    assert peak < 50e6


def test_one_sheet_of_several_is_chosen(read, sheet):
    other = sheet.parent.create_sheet("Other")
    other.append(HEADER)
    other.append(["B", *TERMS, 0.1])
    with pytest.raises(gmwb.InputError, match="'Sheet', 'Other'"):
        read(HEADER, ["A", *TERMS, 0.1])
    assert read(sheet="other")["policy"].tolist() == ["B"]
