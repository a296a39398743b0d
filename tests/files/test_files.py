"""A file as people save it gives the clean file's result, or a message that names the cause."""

import csv

import openpyxl
import pandas as pd
import pytest

import gmwb
from gmwb.books.cases import cells
from gmwb.files import numbers
from gmwb.workbench import read_cases, sweep, write_results

CLEAN = """\
policy,holder,withdrawal_rate,penalty,rate,volatility,strategy,premium
007,Zoë,0.1,0.07,0.05,0.2,optimal,100000
008,Café,0.125,0,-0.005,0.25,bang-bang,2500.5
"""
TYPED = """\
policy, holder, Withdrawal Rate,Penalty (%),RATE,Volatility,Strategy,Premium
007, Zoë, 10%,7,5 %,.2,Optimal ,"100,000"
008, Café,12.5%,0,−0.5%,2.5E-1,Bang Bang,"$2,500.50"
"""
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",").replace("100000", "100.000")


def records(path):
    return read_cases(path).to_dict("records")


def test_the_clean_file(save):
    values = "008", "Café", 0.125, 0, -0.005, 0.25, "bang-bang", 2500.5
    assert records(save(CLEAN))[1] == dict(zip(CLEAN.split()[0].split(","), values, strict=True))


@pytest.mark.parametrize("content", [TYPED, EUROPEAN])
def test_a_typed_file_reads_as_the_clean_one(save, content):
    assert records(save(content)) == records(save(CLEAN))


def test_a_workbook_reads_as_the_clean_file(save, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the rate"])
    sheet = book.create_sheet()
    for row in (["Book 7"], [], CLEAN.split()[0].split(",")):
        sheet.append(row)
    sheet.append([7, "Zoë", 0.1, 0.07, 0.05, 0.2, "optimal", 100000])
    sheet.append(["008", "Café", "12.5%", 0, -0.005, 0.25, "bang-bang", 2500.5])
    sheet["A4"].number_format, sheet["D4"].number_format = "000", "0.0%"
    book.save(tmp_path / "cases.xlsx")
    assert records(tmp_path / "cases.xlsx") == records(save(CLEAN))

    sheet["D4"] = "=0.07"  # never calculated, so it must not pass for a blank
    book.save(tmp_path / "cases.xlsx")
    assert "penalty='=0.07' is a formula" in sweep(read_cases(tmp_path / "cases.xlsx"))["error"][4]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0.1,0.05,20,1", "volatility=20 is ambiguous without a unit: write 20% or 0.2."),
        ("0.1,0.5,0.2,1", "rate=0.5 is ambiguous"),
        ("0.1,n/a,0.2,1", "rate='n/a' is not a number"),
        ("0,1,0,05,0,2,1", "7 cells under 4 headings"),
        ("0.1,0.05", "volatility is blank"),
    ],
)
def test_a_doubtful_cell_fails_its_own_row(save, row, message):
    path = save(f"withdrawal_rate,rate,volatility,premium\n\n{row}\n0.1,0.05,0.2,1\n")
    errors = sweep(read_cases(path))["error"]
    assert message in errors[3]
    assert errors[4] == ""


@pytest.mark.parametrize("row", ["0.1,0.05,0.2,100,000,", "0.1,0.05,0.2,100,000,0.01"])
def test_a_number_cut_by_its_comma_fails_in_the_result_file_too(save, row):
    path = save(f"withdrawal_rate,rate,volatility,premium,fee\n{row}\n")
    results = sweep(read_cases(path))
    assert "6 cells under 5 headings" in results["error"][2]
    write_results(results, path)
    assert row.rstrip(",") in sweep(read_cases(path))["error"][2]


@pytest.mark.parametrize(
    ("delimiter", "penalty"), [(",", "0,15"), (",", "0: 8%, 5: 3%"), (";", "0: 8%; 5: 3%")]
)
def test_a_cell_that_spills_into_a_blank_one_fails(save, delimiter, penalty):
    start = "withdrawal_rate,rate,volatility,penalty,note\n10%,5%,20%,".replace(",", delimiter)
    assert "6 cells under" in sweep(read_cases(save(start + penalty + delimiter)))["error"][2]


def test_a_delimiter_after_the_last_cell_is_harmless(save):
    text = "withdrawal_rate,rate,volatility,withdrawals_per_year,policy\n10%,5%,20%,4,007"
    assert records(save(text + ",")) == records(save(text))


def test_a_point_before_three_digits_is_doubtful_among_semicolons(save):
    path = save("withdrawal_rate;rate;volatility;premium\n10%;5%;20%;100.000\n")
    assert "write 100000 or 100.0000" in sweep(read_cases(path))["error"][2]


def test_a_column_that_may_hold_an_absent_argument_gets_a_warning(save):
    path = save("withdrawal_rate,rate,volatility,Exit penalty,table\n0.1,0.05,0.2,0.03,1\n")
    (row,) = sweep(read_cases(path)).itertuples()
    assert "'Exit penalty' is not read: name it 'penalty'" in row.warning
    assert row.error == ""


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("0.1,0.05,0.2\n", "no header"),
        ("withdrawal_rate,rate,volatility\n", "no rows"),
        ("withdrawal_rate,rate\n1,2\n", "volatility is missing"),
        ("withdrawal_rate,rate,Rate,volatility\n1,2,3,4\n", "rate is given twice"),
        (CLEAN.replace("penalty", "penality"), "'penality' looks like a slip for 'penalty'"),
        (CLEAN.replace("penalty", "Penalties"), "'penalties' looks like a slip for 'penalty'"),
        (CLEAN.replace("Zoë", '"Zoë'), "row 2: a quote is never closed"),
        (CLEAN.encode().replace("é".encode(), b"\xe9"), "line 3: a character is not UTF-8"),
        (b"\xd0\xcf\x11\xe0", "old or a locked workbook"),
        (b"PK\x03\x04 cut short", "not a sound .xlsx"),
        (b"\x89PNG\x00\x81\x8d", "not text"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(save, content, message):
    with pytest.raises(gmwb.InputError, match=rf"cases\.csv.*{message}"):
        read_cases(save(content))


@pytest.mark.parametrize(
    ("text", "mark", "expected"),
    [
        ("1,250", ".", 1250),
        ("1,250", ",", 1.25),
        ("1.250", ",", 1250),
        ("1.250", "", 1.25),
        ("1.250.000", "", 1_250_000),
        ("1 250,5", "", 1250.5),
        ("1'250.5", "", 1250.5),
        ("0,125", "", 0.125),
    ],
)
def test_amounts(text, mark, expected):
    assert numbers.parse("premium", text, amount=True, mark=mark).value == expected


@pytest.mark.parametrize("text", ["1,250", "1.2.3", "1,2,5", "12 5", "nan", "1_0", "--1"])
def test_an_amount_that_could_be_anything_is_refused(text):
    with pytest.raises(gmwb.InputError, match="premium="):
        numbers.parse("premium", text, amount=True)


@pytest.mark.parametrize(
    "text", ["0: 2.5%; 5: 4%", "{0: 0.025, 5: 0.04}", "0:0,025 5:0,04", "0:0.025,5:0.04"]
)
def test_curves(text):
    assert cells.parse("rate", text) == {0: 0.025, 5: 0.04}


def test_users_text_stays_text(tmp_path):
    texts = ["=1+1", "+44 20", "-A1", "@sum", " =x", "007", "-0.5", 'a "b", c\nd', "Zoë", "a\r=b"]
    write_results(pd.DataFrame({"=note": texts}), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        written = [cell for (cell,) in csv.reader(file)]
    assert written == ["'=note", *(f"'{text}" for text in texts[:5]), *texts[5:]]


def test_a_failed_write_leaves_the_old_file(save, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = save("earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(gmwb.InputError, match="No space left"):
        write_results(pd.DataFrame({"a": [1]}), path)
    assert [(p, p.read_text()) for p in path.parent.iterdir()] == [(path, "earlier")]


@pytest.mark.parametrize(
    ("name", "code"), [("Иванов", "cp1251"), ("王小明", "gbk"), ("김민준", "cp949")]
)
def test_a_doubtful_encoding_gets_a_warning_and_can_be_named(save, name, code):
    path = save(CLEAN.replace("Zoë", name).replace("Café", name).encode(code))
    with pytest.warns(gmwb.AccuracyWarning, match="guessed to be cp1252"):
        read_cases(path)
    assert read_cases(path, encoding=code)["holder"].tolist() == [name] * 2


@pytest.mark.parametrize(
    "ending",
    [
        "Total,,,,,,,102500.5",
        "Grand total:,2,0.225,0.07,0.045,0.45,optimal,102500.5",
        ",,,,,,,102500.5",
        "\nSource: the policy system, 2026",
        "All amounts are in euros",
    ],
)
def test_totals_and_footnotes_are_skipped_aloud(save, ending):
    clean = records(save(CLEAN))
    with pytest.warns(gmwb.AccuracyWarning, match=r"row \d was skipped, as it is a (total|note)"):
        assert records(save(f"{CLEAN}{ending}\n")) == clean


@pytest.mark.parametrize("row", ["Total Return,x,0.1,0.1,0.05,0.2,optimal,5", "009,,,,,,,"])
def test_a_policy_is_not_taken_for_a_total_or_a_note(save, row):
    assert len(read_cases(save(f"{CLEAN}{row}\n"))) == 3
