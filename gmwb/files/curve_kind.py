"""What a curve's file says that its rates are: zero rates, par yields, or something else."""

import os
import re
from collections.abc import Iterable, Sequence
from itertools import count, takewhile

from gmwb.errors import InputError, warn
from gmwb.files.sheet import Sheet, heading
from gmwb.files.text import PathLike, decoded, plain, read_bytes
from gmwb.files.workbook import Row, Workbook

KINDS = {
    "zero": "zero rates",
    "par": "par yields",
    "forward": "forward rates",
    "instantaneous": "instantaneous forward rates",
    "discount": "discount factors",
}

_PLAIN_WORDS = {"par": "par|swaps?", "forward": "forwards?|fwd", "discount": "discount|df"}
"""In the rates' own heading, these leave too little doubt to read them as zero rates."""

_WORDS = {
    "zero": r"(zeros?|spot)(_coupon)?(?=$|_(rate|curve|yield|interest))",
    "par": _PLAIN_WORDS["par"] + "|cmt|constant_maturity|ytm|to_maturity|redemption",
    "forward": _PLAIN_WORDS["forward"] + "|instantaneous",
    "discount": "discount_factors?|df|prices?",
}


def settled(kind: str | None, own: str, header: Sequence[str], notes: list[str], where: str) -> str:
    """The kind to read, from the user's word, the rates' own heading and the text around them."""
    if kind is None:
        _check_zero_rates(own, header, notes, where)
        return "zero"
    if kind == "forward" and any(_says("instantaneous", text) for text in [own, *notes]):
        return "instantaneous"
    if kind in ("zero", "par") and _says("forwards?|fwd|df|discount_factors?", own):
        raise InputError(
            f"{own.strip()!r} holds neither zero rates nor par yields: say kind='forward' or "
            "kind='discount', or choose another column."
        )
    return kind


def _check_zero_rates(own: str, header: Sequence[str], notes: list[str], where: str) -> None:
    """Refuse what is plainly something else, and warn unless the file says that they are."""
    seeming = [kind for kind, words in _PLAIN_WORDS.items() if _says(words, own)]
    if {"1 Mo", "10 Yr"} <= set(map(plain, header)):  # the US Treasury's layout
        seeming.append("par")
    if seeming:
        raise InputError(f"it seems to hold {KINDS[seeming[0]]}: {_mend(seeming[0])}")
    stated = _stated([own]) or _stated(notes)
    if list(stated) == ["zero"]:
        return
    if other := next((kind for kind in stated if kind != "zero"), None):
        warn(
            f"{where} was read as zero rates, but {plain(stated[other])[:80]!r} suggests "
            f"{KINDS[other]}: {_mend(other)}"
        )
    else:
        warn(
            f"{where} does not say what its rates are, and they were read as zero rates: say "
            "kind='zero' to confirm that, or kind='par' for par yields, or kind='forward'. In a "
            "case file or an option, add '; kind=zero' or so."
        )


def _mend(kind: str) -> str:
    return (
        f"say kind={kind!r}, or kind='zero' if they are zero rates. In a case file or an option, "
        f"add '; kind={kind}'."
    )


def _stated(texts: Sequence[str]) -> dict[str, str]:
    """Each kind that is named, and a text that names it."""
    return {kind: text for kind, words in _WORDS.items() for text in texts if _says(words, text)}


def _says(words: str, text: str) -> bool:
    return bool(re.search(f"(^|_)({words})(_|$)", heading(text).name))


def titles(path: PathLike, table: Sheet, sheet: str | None, encoding: str | None) -> list[str]:
    """The text above a table's header, and the name of its sheet."""
    data = read_bytes(path)
    if table.delimiter:
        lines = decoded(data, path, encoding).splitlines()
        cells = (line.replace('"', "").split(table.delimiter.strip() or None) for line in lines)
        return _above(table, map(Row, count(1), cells)) or []
    book = Workbook(data, os.fspath(path))
    names = [x for x in book.sheets if sheet is None or heading(x) == heading(str(sheet))]
    pages = {name: _above(table, book.rows(name)) for name in names}
    found = [[name, *texts] for name, texts in pages.items() if texts is not None]
    return found[0] if len(found) == 1 else []


def _above(table: Sheet, rows: Iterable[Row]) -> list[str] | None:
    """None if the header is not among these rows. Other columns' headings are no titles."""
    headings = {heading(text).name for text in [*table.header, *table.groups]} - {""}
    top = [cells for _, cells in takewhile(lambda row: row.number < table.rows[0].number, rows)]
    others = [cells for cells in top if headings.isdisjoint(heading(x).name for x in cells)]
    if len(others) == len(top):
        return None
    return [" ".join(dict.fromkeys(cells)) for cells in others]
