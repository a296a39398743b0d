"""Results have liabilities, and give the user's own columns back as they came."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import gmwb
from gmwb.workbench import read_cases, sweep, write_results

PRODUCT = {"withdrawal_rate": 0.5, "rate": 0.05, "volatility": 0.2, "fee": 0.01}
SPACE = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.xlsx"


def written(results, path):
    write_results(results, path)
    header, *rows = openpyxl.load_workbook(path)["results"].values
    return {name: list(cells) for name, *cells in zip(header, *rows, strict=True)}


@pytest.mark.parametrize("count", [1, 6])
def test_a_price_has_its_liability_without_greeks(count, out):
    wealth = [0.5 + 0.1 * n for n in range(count)]
    found = sweep(PRODUCT | {"time": 0.6, "wealth": wealth, "guarantee": 0.7})
    assert found["liability"].tolist() == pytest.approx(found["value"] - wealth)
    assert found.attrs["totals"]["total liability"] == pytest.approx(found["liability"].sum())
    write_results(found, out)
    assert openpyxl.load_workbook(out).sheetnames == ["results", "totals"]


def test_a_fair_fee_has_no_liability():
    found = sweep(PRODUCT | {"fee": [None, 0.01], "premium": 100})
    assert found["liability"][1] == pytest.approx(found["value"][1] - 100)
    assert found.attrs["totals"]["rows left out"] == 1
    fees = sweep(found.assign(fee=None))
    assert "liability" not in fees
    assert "totals" not in fees.attrs


def test_a_users_own_liability_is_kept_through_two_sweeps(out):
    first = sweep(pd.DataFrame([PRODUCT | {"liability": 7, "liability_delta": 8}]))
    write_results(first, out)
    for found in first, sweep(first), sweep(read_cases(out)):
        assert list(found.columns) == list(first.columns)
        assert int(found["liability"].iloc[0]) == 7
        ours = pytest.approx(found["value"].iloc[0] - 1)
        assert found["liability (gmwb)"].iloc[0] == ours == found.attrs["totals"]["total liability"]
        assert "what gamma adds to that" not in found.attrs["totals"]
    appended = first.drop(columns=["liability", "liability (gmwb)"]).assign(liability=9)
    assert sweep(appended)["liability"][0] == 9


def test_a_files_own_numbers_and_dates_stay_so(save, out, tmp_path):
    path = save(
        "id,card,units,share,seen,code,premium\n"
        "00417,1234567890123456789,3,4.5%,2020-02-29,1.2.3,1.5\n"
        "52,5,-84200.50,n/a,2020-03-01 09:30:00,12E3,2\n"
    )
    expected = {
        "id": ["00417", "52"],
        "card": ["1234567890123456789", "5"],
        "units": [3, -84200.5],
        "share": [0.045, "n/a"],
        "seen": [datetime.datetime(2020, 2, 29), datetime.datetime(2020, 3, 1, 9, 30)],
        "code": ["1.2.3", "12E3"],
    }
    assert expected.items() <= written(sweep(read_cases(path, common=PRODUCT)), out).items()
    assert expected.items() <= written(sweep(read_cases(out)), tmp_path / "again.xlsx").items()
    german = save("premium;units\n1,5;1.250\n2;0,25\n")
    assert written(sweep(read_cases(german, common=PRODUCT)), out)["units"] == [1250, 0.25]


def test_a_frames_types_are_kept_through_two_workbooks(out, tmp_path):
    own = {
        "units": pd.array([3, None], "Int64"),
        "seen": pd.to_datetime(["2020-01-01", None]).tz_localize("Europe/Berlin"),
        "branch": ["3", "2020-01-01"],
    }
    expected = own | {"units": [3, None], "seen": [datetime.datetime(2020, 1, 1), None]}
    assert expected.items() <= written(sweep(pd.DataFrame(PRODUCT | own)), out).items()
    assert expected.items() <= written(sweep(read_cases(out)), tmp_path / "again.xlsx").items()


def test_any_text_comes_back_whole_or_is_refused(out):
    notes = ["a\r\nb", "_x000D_", "_x005F_x0041_", "\x07", "_x0041\r", "x" * 32_767]
    assert written(pd.DataFrame(PRODUCT | {"note": notes}), out)["note"][0] == "a_x000D_\nb"
    with pytest.raises(gmwb.InputError, match=r"row 0, column 'note'.*\.csv"):
        write_results(pd.DataFrame({"note": ["x" * 32_768]}), out)
    assert read_cases(out)["note"].tolist() == notes


@pytest.mark.parametrize("format_id", [27, 31, 36, 50, 58])
def test_a_japanese_workbook_is_read_as_it_shows(out, tmp_path, format_id):
    book = openpyxl.Workbook()
    book.active.append(["note", "issue_date", "wealth"])
    book.active.append(["NOTE", 43555, 1])
    book.active["B2"].number_format = "0.00E+00"  # the built-in format 11
    book.save(made := tmp_path / "made.xlsx")
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    edits = {
        'numFmtId="11"': f'numFmtId="{format_id}"',
        't="inlineStr"><is><t>NOTE</t></is>': 't="s"><v>0</v>',
        "</Types>": f'<Override PartName="/xl/strings.xml" ContentType="{kind}"/></Types>',
    }
    string = (
        "<r><t>山_x000D_</t></r><r><t>_x005F_x000D_</t></r><rPh sb='0' eb='1'><t>ヤマ</t></rPh>"
    )
    with zipfile.ZipFile(made) as old, zipfile.ZipFile(out, "w") as new:
        new.writestr("xl/strings.xml", f'<sst xmlns="{SPACE}"><si>{string}</si></sst>')
        for name in old.namelist():
            text = old.read(name).decode()
            for before, after in edits.items():
                text = text.replace(before, after)
            new.writestr(name, text)
    found = read_cases(out, common=PRODUCT).iloc[0]
    assert found["issue_date"] == datetime.date(2019, 3, 31)
    assert found["note"] == "山\r_x000D_"
