"""Finding the totals and footnotes among a table's rows."""

import itertools
import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gmwb.errors import InputError
from gmwb.files import numbers
from gmwb.files.sheet import Body
from gmwb.files.text import plain

TOTAL_LABEL = re.compile(
    r"(?i)\W*((grand |sub-? ?)?(totals?|totale|sum|summe|gesamt|average|mean|count)\b.*|.*\btotal:?"
    r"|итого.*|合计|合計|합계)"
)
_NOTE = re.compile(r"(?i)[*†‡#©]|(source|notes?|nb)\b|\(?\w{1,2}[.)] +[^\W\d]|\[\w+\] ")


def extra_rows(rows: Body, numeric: Sequence[int]) -> dict[int, str]:
    """By row number, what each such row is. The columns `numeric` hold the table's figures.

    A total is labelled as one and leaves gaps, or has a figure that is the sum of several above it:
    of all of them, or of those since the last subtotal.
    """
    ends = itertools.islice(reversed(rows), len(rows) - 1)
    found = {n: "a note" for n, _ in itertools.takewhile(lambda x: _is_note(x[1], numeric), ends)}
    end = len(rows) - len(found)
    above, summed = iter(rows), 0  # the sums are made only as far as they are needed
    sums, terms = np.zeros((2, 2, len(numeric)))  # each as [all or since a subtotal, column]
    kept = 0
    previous: list[str] = []
    for place, (number, cells) in enumerate(itertools.islice(rows, end)):
        labelled = TOTAL_LABEL.fullmatch(next(filter(None, map(str.strip, cells)), ""))
        if kept and (labelled or (place == end - 1 and kept > 1 and not plain(cells[0]))):
            gaps = any(not plain(cells[at]) and plain(previous[at]) for at in numeric)
            if bool(gaps) != bool(labelled):
                for earlier, texts in itertools.islice(above, place - summed):
                    if earlier in found:
                        sums[1] = terms[1] = 0
                    else:
                        sums += (figures := np.array([_figure(texts[at]) for at in numeric]))
                        terms += figures != 0
                summed = place
            adds_up = np.isclose([_figure(cells[at]) for at in numeric], sums, 1e-6, 0) & (
                terms > 1
            )
            if (gaps and labelled) or ((gaps or labelled) and adds_up.any()):
                found[number] = "a total"
                continue
        kept += 1
        previous = cells
    return dict(sorted(found.items()))


def _is_note(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    """It has words and no figures, or begins as notes do and has too few."""
    words = [text for text in map(plain, cells) if text]
    figures = sum(numbers.is_number(cells[at]) for at in numeric)
    if _NOTE.match(words[0]):
        return figures <= 1 and (len(words[0].split()) > 1 or not figures)
    return not figures and len(words[0].split()) > 2 and not TOTAL_LABEL.fullmatch(words[0])


@lru_cache(maxsize=4096)
def _figure(cell: str) -> float:
    try:
        return (
            numbers.plain_number(cell, ".") or numbers.parse("", cell, amount=True, mark=".").value
        )
    except InputError:
        return math.nan
