"""Every form in which a table is saved gives the clean file's result, whatever the table holds."""

import io

import openpyxl
import pytest

import gmwb
from gmwb.workbench import read_cases

AGES = range(60, 70)
TABLES = {
    "book": (
        [
            ["holder", "withdrawal_rate", "rate", "volatility", "premium"],
            ["Zoë", "0.1", "0.05", "0.2", "2500.5"],
            ["Café", "0.125", "-0.005", "0.25", "100000"],
        ],
        lambda path: read_cases(path).to_dict("records"),
    ),
    "curve": (
        [["tenor", "zero rate"], ["1", "0.021"], ["5", "0.028"], ["30", "0.034"]],
        lambda path: gmwb.YieldCurve.read(path, compounding="annual").zero_rates,
    ),
    "life table": (
        [["âge", "qx"], *([str(age), f"{0.01 * 1.1 ** (age - 60):.5f}"] for age in AGES)],
        lambda path: gmwb.LifeTable.read(path).qx,
    ),
    "scenarios": (
        [["scénario", "month 1", "month 2"], ["1", "0.021", "-0.04"], ["2", "-0.063", "0.008"]],
        lambda path: gmwb.Scenarios.read(path, steps_per_year=12).returns.tolist(),
    ),
}


def text(rows, delimiter=",", end="\n", cell=str):
    return "".join(delimiter.join(map(cell, row)) + end for row in rows)


def european(rows):
    return text(rows, ";", cell=lambda x: x.replace(".", ","))


def workbook(rows, above=(), margin=0):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("figures")
    for row in [*above, *rows]:
        cells = [float(x) if x.lstrip("-")[:1].isdigit() else x for x in row]
        sheet.append([None] * margin + cells)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


TITLE = "Zero rates, by age and tenor; final"
FORMS = {
    "byte order mark": lambda x: text(x).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda x: text(x, "\t", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda x: text(x).encode("utf-16-be"),
    "cp1252": lambda x: text(x).encode("cp1252"),
    "old Mac lines": lambda x: text(x, end="\r"),
    "no last line end": lambda x: text(x).rstrip(),
    "decimal commas": european,
    "sep=": lambda x: "sep=;\n" + european(x),
    "bars": lambda x: text(x, "|"),
    "quotes": lambda x: text(x, cell=lambda cell: f'"{cell}"'),
    "spaces after commas": lambda x: text(x, ", "),
    "title": lambda x: "Our zero rates by tenor\n" + text(x),
    "title with delimiters": lambda x: f"{TITLE}\n\n" + text(x),
    "title above semicolons": lambda x: f"{TITLE.replace(';', ',')}\n\n" + european(x),
    "padded title": lambda x: text([["Our zero rates by tenor", "", ""], ["", "", ""], *x]),
    "empty rows": lambda x: text(x, end="\n\n,,\n"),
    "empty last columns": lambda x: text(x, end=",,\n"),
    "empty first column": lambda x: text([["", *row] for row in x]),
    "repeated header": lambda x: text([*x[:2], x[0], *x[2:]]),
    "workbook": workbook,
    "workbook with a title and a margin": lambda x: workbook(x, [[TITLE], []], margin=1),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", FORMS)
def test_a_saved_file_reads_as_the_clean_one(save, table, form):
    rows, read = TABLES[table]
    assert read(save(FORMS[form](rows))) == read(save(text(rows), "clean.csv"))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda x: text(x) + '"open,1\n2,3\n', "a quote is never closed"),
        (lambda _: b"\xd0\xcf\x11\xe0" + bytes(100), "an old or a locked workbook"),
        (lambda x: workbook(x)[:500], "not a sound .xlsx file"),
    ],
)
def test_a_broken_file_is_refused_alike(save, table, content, message):
    rows, read = TABLES[table]
    with pytest.raises(gmwb.InputError, match=message):
        read(save(content(rows)))
