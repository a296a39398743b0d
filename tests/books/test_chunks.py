"""A file gives the same results and messages wherever its chunks end."""

import io
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from gmwb import InputError
from gmwb.books import execution, journal, result_files, source
from gmwb.books.basis import Basis
from gmwb.books.book import Book
from gmwb.cli import main
from gmwb.files import sheet, text

PRODUCT = ["--withdrawal-rate", "25%", "--withdrawals-per-year", "1", "--strategy", "static"]
MARKET = ["--rate", "4%", "--volatility", "20%"]
HEAD = "id,fee,premium\n"
ROWS = "a,1%,100\nb,1%,200\nc,1%,300\n"
DATED = "fee,wealth,guarantee,issue_date,valuation_date\n" + "1%,1,0.5,01/03/2019,2020-06-30\n" * 3

# In each, what settles the matter is far from a row that it bears on.
FILES = {
    "date order": (DATED + "1%,1,0.5,25/03/2019,2020-06-30\n", "rows left out: 0"),
    "both orders": (
        DATED + "1%,1,0.5,25/03/2019,2020-06-30\n1%,1,0.5,03/25/2019,2020-06-30\n",
        "may be day first",
    ),
    "swapped dates": (
        DATED.replace("01/03/2019", "2019-01-03") + "1%,1,0.5,25/03/2019,2020-06-30\n",
        "swapped day and month",
    ),
    "decimal mark": ("fee;premium\n1%;1.234\n1%;5\n1%;6\n1%;7,5\n", ",1234,"),
    "per cent": ("fee,penalty\n1%,0.1\n1%,0.05\n1%,0.1\n1%,7\n", "also holds 7"),
    "a late float": (HEAD + "a,1%,-5\nb,1%,7\nc,1%,1.5\n", "premium=-5"),
    "a late word": (HEAD + "a,1%,-5\nb,1%,7\nc,1%,x\n", "premium='x'"),
    "a late fee": ("id,fee\na,\nb,\nc,1%\n", "total liability"),
    "total": (HEAD + ROWS + ",,600\nSource: our own books\n", "row 5 was skipped"),
    "subtotals": (HEAD + (ROWS + "Total,3%,600\n") * 2, "row 9 was skipped"),
    "repeated header": (HEAD + ROWS + HEAD + ROWS, "rows in these totals: 6"),
    "heading twice": ("fee,fee\n1%,1%\n1%,1%\n", "given twice"),
    "no heading": ("id,,fee\na,,1%\nb,,1%\nc,late,1%\n", "late"),
    "overlong": (HEAD + ROWS + "d,1%,1,500\n" + ROWS, "4 cells under 3"),
    "open quote": (HEAD + ROWS + '"d,1%,1\n' + ROWS, "never closed"),
    "quoted lines": (HEAD + '"a\r\n\r\nb",1%,1\r\n' + ROWS.replace("\n", "\r"), '"a\n\nb"'),
    "cp1252": ((HEAD + ROWS + "Zoë,1%,1\n").encode("cp1252"), "Zoë"),
    "cp1251": ((HEAD + ROWS + "Иван,1%,1\n").encode("cp1251"), "may be garbled"),
    "utf-16": ((HEAD + ROWS + "Иван,1%,1\n").encode("utf-16-be"), "Иван"),
    "stray byte": ((HEAD + "Иван,1%,1\r\n" + ROWS).encode() + b"\xe9,1%,1\n", "line 6"),
    "own contract": ("fee,contract\n1%,term\n1%,term\n1%,A17\n", "passed through: contract"),
    "our contract": ("fee,contract\n1%,\n1%,\n1%,term\n", "used: fee, contract"),
    "figures": ("fee,x\n1%,5\n1%,a\n1%,b\n1%,c\n1%,\n", "passed through: x"),
    "count": ("fee,policy_count\n1%,1\n1%,1\n1%,3\n", "totalled as one policy"),
    "sexes": (
        "fee,age,table,code\n1%,60,soa:2581,M\n1%,60,soa:2581,M\n1%,60,soa:2581,F\n",
        "another sex",
    ),
    "many errors": (HEAD + "".join(f"a,1%,x{i % 12}\n" for i in range(25)), "25 of 25 rows"),
}


def in_chunks(monkeypatch, rows):
    monkeypatch.setattr(source, "CHUNK_ROWS", rows)
    monkeypatch.setattr(source, "CHUNK_CELLS", 10)
    monkeypatch.setattr(sheet, "BLOCK_ROWS", rows + 1)
    monkeypatch.setattr(text, "BLOCK_BYTES", 4 + 2 * rows)


def written(tmp_path, content):
    path = tmp_path / "in.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def run(path, *more):
    return main(["sweep", str(path), *PRODUCT, *MARKET, *map(str, more)])


@pytest.mark.parametrize("name", FILES)
def test_tiny_chunks_say_what_one_chunk_says(name, tmp_path, monkeypatch, capsys):
    content, expected = FILES[name]
    path = written(tmp_path, content)
    whole = run(path), capsys.readouterr()
    assert expected in "".join(whole[1])
    for rows in (1, 2):
        in_chunks(monkeypatch, rows)
        assert (run(path), capsys.readouterr()) == whole


def test_rows_that_share_their_work_keep_their_order_and_values(tmp_path, monkeypatch, capsys):
    rows = [f"{i},1%,{'x' if i == 17 else 0.5 + i / 100},0.75,1.5\n" for i in range(60)]
    path = written(tmp_path, "id,fee,wealth,guarantee,time\n" + "".join(rows))
    run(path, "--delta")
    whole = pd.read_csv(io.StringIO(capsys.readouterr().out))
    monkeypatch.setattr(source, "CHUNK_ROWS", 20)
    run(path, "--delta")
    chunked = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(chunked["id"][chunked["value"].isna()]) == [17]
    pd.testing.assert_frame_equal(chunked, whole, rtol=0, atol=1e-5)


def test_a_workbook_gets_every_chunk_and_their_totals(tmp_path, monkeypatch):
    path = written(tmp_path, HEAD + ROWS)
    run(path, "-o", tmp_path / "whole.xlsx")
    in_chunks(monkeypatch, 1)
    run(path, "-o", tmp_path / "chunked.xlsx")
    for name in ("results", "totals"):
        sheets = [pd.read_excel(tmp_path / f"{x}.xlsx", name) for x in ("whole", "chunked")]
        pd.testing.assert_frame_equal(*sheets)


def test_too_many_rows_for_a_workbook_are_refused_first(tmp_path, monkeypatch, capsys):
    in_chunks(monkeypatch, 1)
    monkeypatch.setattr(result_files, "WORKBOOK_ROWS", 2)
    monkeypatch.delattr(Book, "valued")
    assert run(written(tmp_path, HEAD + ROWS), "-o", tmp_path / "out.xlsx") == 2
    assert "give it the ending .csv" in capsys.readouterr().err


def test_an_interrupted_run_keeps_old_results_and_resumes(tmp_path, monkeypatch):
    in_chunks(monkeypatch, 1)
    path = written(tmp_path, HEAD + ROWS)
    output = tmp_path / "out.csv"
    output.write_text("earlier")
    valued = []
    outcome = execution.outcome

    def interrupted_once(case, threads):
        valued.append(case.contract.premium)
        if len(valued) == 3:
            raise KeyboardInterrupt
        return outcome(case, threads)

    monkeypatch.setattr(execution, "outcome", interrupted_once)
    assert run(path, "-o", output) == 130
    assert output.read_text() == "earlier"
    assert run(path, "-o", output) == 0
    assert valued == [100, 200, 300, 300]
    values = pd.read_csv(output)["value"]
    assert list(values / values[0]) == pytest.approx([1, 2, 3])
    assert sorted(x.name for x in tmp_path.iterdir()) == ["in.csv", "out.csv"]


def test_a_journal_finds_the_whole_line_beside_a_torn_one(tmp_path):
    path = tmp_path / "journal"
    path.write_bytes(journal.HEADER + b'\n["a", {"value": 1}]\n["a", {"val\n["b", {"v')
    with journal.opened(path) as kept:
        assert [kept.finished(key) for key in "abc"] == [{"value": 1}, None, None]


def test_a_users_executor_serves_every_chunk(tmp_path, monkeypatch):
    in_chunks(monkeypatch, 1)
    common = {"withdrawal_rate": 0.25, "rate": 0.04, "volatility": 0.2}
    book = Book(written(tmp_path, HEAD + ROWS), Basis.of(None, common=common), in_chunks=True)
    with ThreadPoolExecutor(1) as pool:
        chunks = list(book.valued(pool, None, False))
    assert [x["value"].item() / chunks[0]["value"].item() for x in chunks] == pytest.approx(
        [1, 2, 3]
    )


def test_no_room_for_temporary_files_names_the_mend(tmp_path, monkeypatch):
    in_chunks(monkeypatch, 1)
    common = {"withdrawal_rate": 0.25, "rate": 0.04, "volatility": 0.2}
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    with pytest.raises(InputError, match="set TMPDIR"):
        Book(written(tmp_path, HEAD + ROWS), Basis.of(None, common=common), in_chunks=True)
