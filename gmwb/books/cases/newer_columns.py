"""Which columns hold the arguments that came after the first case files.

A stored file may have its own `bonus` or `management_fee`, and must give the results that it gave.
So such a column is read only where the table shows, by some word of ours, that it is meant for us.
"""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, CONTRACTS
from gmwb.books.cases.case import IMPLIED, MARKETS

WORDS = {"contract": CONTRACTS, "market": tuple(MARKETS), "fee_base": ("wealth", "guarantee")}
"""A column of one of these names is ours if it holds nothing but these words."""

MOST_SPELLINGS = 1000
"""Different texts that are enough to tell those words from the ids of a long book."""


def adopted(found: Mapping[str, Iterable[Any]], named: Collection[str]) -> set[str]:
    """Those that a table's headings may stand for, given its cells and what the user has named."""
    marks = {name for name in WORDS if name in found and _holds_our_words(name, found[name])}
    marks |= set(named).intersection(WORDS)
    result = set(marks)
    if marks:
        result.add("management_fee")
    if "contract" in marks:
        result |= {name for name, argument in ARGUMENTS.items() if argument.owner == "lifetime"}
    if "market" in marks:
        result |= {name for name, argument in ARGUMENTS.items() if argument.owner == "model"}
    # With these, a stored file's rows would have failed for want of a time or an age.
    there = {*found, *named}
    if "wealth" in there and "time" not in there:
        result |= {"issue_date", "valuation_date"}
    if "table" in there and "age" not in there:
        result |= {"birth_date", "attained_age", "valuation_date"}
        if "time" not in there:
            result.add("issue_date")
    if "second_birth_date" in named:
        result |= {"valuation_date"} if "time" in there else {"valuation_date", "issue_date"}
    return {name for name in result if not ARGUMENTS[name].named}


def _holds_our_words(name: str, column: Iterable[Any]) -> bool:
    """Misspellings count too, so that they fail their own rows and no others."""
    texts: set[str] = set()
    for cell in column:
        if isinstance(cell, str) and len(texts) < MOST_SPELLINGS:
            texts.add(cell)
    words = {cells.read(name, text).value for text in texts} - {None}
    meant = [difflib.get_close_matches(word, WORDS[name], 1, cutoff=0.8) for word in words]
    # A stored file may well have labelled its rows with the markets that there were then.
    return all(meant) and any(word not in IMPLIED for (word,) in meant)
