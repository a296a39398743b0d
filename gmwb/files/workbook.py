"""The cells of an .xlsx file, as the text that they show, at full precision.

openpyxl reads the styles. We stream the strings and the cells ourselves, since it garbles escapes,
gives a formula or its result but never both, and makes an object for every empty cell. calamine
is quicker, but sees no number formats, and so no per cent signs.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache
from operator import eq, ge, gt, le, lt, ne
from typing import Any, NamedTuple
from xml.etree import ElementTree

from gmwb.errors import InputError, warn
from gmwb.files.numbers import marked


class Row(NamedTuple):
    """A row's number in the file, from 1, and its cells."""

    number: int
    cells: list[str]


_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"')
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_NEEDS_ESCAPE = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_LOCAL_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}
"""The built-in East Asian and Thai formats of dates and times, which openpyxl takes for General."""
_FARTHEST = 1000
"""Empty columns that one row may jump. What lies farther out is set that near."""


class Workbook:
    """`sheets` are the names of those that are visible."""

    def __init__(self, data: bytes, where: str) -> None:
        import openpyxl

        self._where = where
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions that we do not read
                self._book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            archive = zipfile.ZipFile(io.BytesIO(data))
            part = next(name for name in archive.namelist() if name.endswith("workbook.xml"))
            settings = archive.read(part)
            self._strings = list(_shared_strings(archive))
        except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
            raise self._unsound(error) from None
        if b"purl.oclc.org/ooxml" in settings:
            raise InputError(
                f"{where} is a Strict Open XML workbook: save it as an ordinary Excel Workbook "
                "(.xlsx), or as CSV."
            )
        self._stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"|calcCompleted="[0f]', settings))
        self._manual = b'calcMode="manual"' in settings
        self.sheets = [s.title for s in self._book.worksheets if s.sheet_state == "visible"]

    def rows(self, name: str) -> Iterator[Row]:
        """The rows that hold something. A merged cell's text stands in each of its cells."""
        try:
            merges = sorted(self._merges(name), reverse=True)
            spanning: list[tuple[int, int, int, str]] = []
            for number, cells in self._own_rows(name):
                while merges and merges[-1][0] <= number:
                    top, bottom, left, right = merges.pop()
                    if top == number and left < len(cells):
                        spanning.append((bottom, left, min(right, left + _FARTHEST), cells[left]))
                spanning = [merge for merge in spanning if merge[0] >= number]
                alone = len(spanning) == 1 and sum(map(bool, cells)) == 1
                for _, left, right, text in spanning:
                    if not (alone and cells[left:] == [text]):  # a title or a note stays one cell
                        cells += [""] * (right + 1 - len(cells))
                        cells[left : right + 1] = [text] * (right + 1 - left)
                yield Row(number, cells)
        except (ElementTree.ParseError, zipfile.BadZipFile, LookupError, EOFError) as error:
            raise self._unsound(error) from None

    def _merges(self, name: str) -> Iterator[tuple[int, int, int, int]]:
        """Top, bottom, left and right. They are listed after the cells, so we look ahead."""
        with self._book[name]._get_source() as source:
            text = b""
            while block := source.read(1 << 20):
                text = text[text.rfind(b">") + 1 :] + block
                whole = text[: text.rfind(b">") + 1] if b"mergeCell" in text else b""
                for left, top, right, bottom in _MERGED.findall(whole):
                    yield int(top), int(bottom), _column(left.decode()), _column(right.decode())

    def _own_rows(self, name: str) -> Iterator[Row]:
        sheet = self._book[name]
        number = 0
        formats = cache(lambda style: self._formatter(sheet, int(style)))
        with sheet._get_source() as source:
            events = ElementTree.iterparse(source, events=("start",))
            space = next(events)[1].tag.rpartition("}")[0] + "}"
        with sheet._get_source() as source:
            for _, row in ElementTree.iterparse(source):
                if row.tag != f"{space}row":
                    continue
                number = int(row.get("r", number + 1))
                cells: list[str] = []
                at = -1
                for cell in row:
                    letters = cell.get("r", "").rstrip("0123456789")
                    at = _column(letters) if letters else at + 1
                    if len(cell) and (text := self._text(cell, space, sheet, formats)):
                        cells += [""] * min(at - len(cells), _FARTHEST)
                        cells.append(text)
                row.clear()
                if cells:
                    yield Row(number, cells)

    def _text(self, cell: Any, space: str, sheet: Any, formats: Callable[[str], Any]) -> str:
        """A formula that was never calculated stays a formula."""
        kind = cell.get("t", "n")
        value = cell.findtext(f"{space}v")
        if kind == "inlineStr":
            return _string(cell.find(f"{space}is"), space)
        if (formula := cell.findtext(f"{space}f")) is not None:
            if (not value and kind == "n") or (self._stale and value in (None, "", "0", "0.0")):
                return f"={formula}"
            if self._stale or self._manual:
                warn(
                    f"{self._where} says that its formulas are yet to be calculated, or was saved "
                    "with manual calculation, so their values may be old: open it in a "
                    "spreadsheet, set its calculation to automatic, and save it."
                )
        if not value or kind == "n":
            return formats(cell.get("s", "0"))(value) if value else ""
        if kind == "s":
            return self._strings[int(value)]
        if kind == "str":
            return marked(_unescaped(value))
        return str(value == "1") if kind == "b" else str(value)

    def _formatter(self, sheet: Any, style: int) -> Callable[[str], str]:
        """From a number as stored to its text under a style."""
        from openpyxl.cell.read_only import ReadOnlyCell
        from openpyxl.styles.numbers import is_date_format
        from openpyxl.utils.datetime import from_excel

        styled = ReadOnlyCell(sheet, 1, 1, None, style_id=style)
        sections = _sections(styled.number_format)
        local_date = styled.style_array.numFmtId in _LOCAL_DATES
        dated = {x.code: not x.unit and (is_date_format(x.code) or local_date) for x in sections}

        def shown(stored: str) -> str:
            number = int(stored) if stored.lstrip("-").isdecimal() else float(stored)
            code, unit, in_hundredths, *_ = next(
                (x for x in sections if x.test(number, x.bound)), sections[-1]
            )
            if in_hundredths:
                return f"{Decimal(repr(number)).scaleb(2):f}%"
            if dated[code] and 0 <= number < 2_958_466:
                when = from_excel(number, self._book.epoch)
                whole_day = isinstance(when, datetime.datetime) and when.time() == datetime.time()
                return str(when.date() if whole_day else when)
            padded = isinstance(number, int) and not code.strip("0")
            return repr(number).zfill(len(code) * padded) + unit

        return shown

    def _unsound(self, error: Exception) -> InputError:
        return InputError(f"{self._where} is not a sound .xlsx file ({error}): save it again.")


class _Section(NamedTuple):
    """A section of a number format, which shows the numbers for which `test(number, bound)` holds.

    `unit` is one that it writes after the number. A bare per cent sign shows it `in_hundredths`.
    """

    code: str
    unit: str
    in_hundredths: bool
    test: Callable[[float, float], bool]
    bound: float


_TESTS = {">": gt, ">=": ge, "<": lt, "<=": le, "=": eq, "<>": ne}


def _sections(code: str) -> list[_Section]:
    """The sections of a format that are for numbers. The first whose test holds is the one used.

    Unless it has a condition such as [<1], the first is for positive numbers, the second for
    negative ones and the third for 0. Without a third, the first takes 0 too.
    """
    parts: list[list[str]] = [[]]
    for mark in re.findall(r'"[^"]*"|[\\_*].|\[[^\]]*\]|.', code):
        parts.append([]) if mark == ";" else parts[-1].append(mark)
    parts = [marks for marks in parts[:3] if "@" not in marks] or parts[:1]
    found = []
    for marks, usual in zip(parts, (">" if len(parts) > 2 else ">=", "<", "="), strict=False):
        words = "".join(mark.strip('"\\') for mark in marks if mark[0] in '"\\‰')
        unit = re.match(r"\s*(%|‰|bps?\b|)", words.lower())[1]  # type: ignore[index]
        condition = re.search(r"\[(<>|[<>]=?|=) ?(-?\d*\.?\d+)\]", text := "".join(marks))
        test, bound = condition.groups() if condition else (usual, 0)
        found.append(_Section(text, unit, "%" in marks, _TESTS[test], float(bound)))
    return found


def escaped(text: str) -> str:
    """Text as a workbook stores it. A carriage return, say, is `_x000D_`."""
    return _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    halves = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)  # an emoji takes two
    return halves.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _shared_strings(archive: zipfile.ZipFile) -> Iterator[str]:
    for kind in ElementTree.fromstring(archive.read("[Content_Types].xml")):
        if kind.get("ContentType", "").endswith("sharedStrings+xml"):
            with archive.open(kind.attrib["PartName"].lstrip("/")) as source:
                for _, element in ElementTree.iterparse(source):
                    if element.tag.endswith("}si"):
                        yield _string(element, element.tag.removesuffix("si"))
                        element.clear()


def _string(element: Any, space: str) -> str:
    """Its own text and that of its runs, but not the phonetic guide of Japanese."""
    parts = () if element is None else (element, *element.findall(f"{space}r"))
    return marked(_unescaped("".join(part.findtext(f"{space}t", "") for part in parts)))


@cache
def _column(letters: str) -> int:
    """A is 0."""
    return sum(26**power * (ord(x) - 64) for power, x in enumerate(reversed(letters))) - 1
