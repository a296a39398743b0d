"""What a heading may mean. A guess is only ever a comment in a draft, for its user to judge."""

import re

from gmwb.books import unread_columns, unvalued_terms
from gmwb.books.cases import headings
from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.books.unvalued_terms import has
from gmwb.files.sheet import heading

_BIRTH = "dob|birth|born|birthdate"

_CLUES = {
    "count": unvalued_terms.COUNT,
    "birth_date": _BIRTH,
    "attained_age": "(attained|current)_age|age_(now|today)",
    "age": "age",
    "issue_date": "issue|issued|inception|effective|(start|entry|policy|contract)_(date|dt)",
    "valuation_date": "valuation|val_(date|dt)|as_(of|at)|extract_date",
    "time": "duration|elapsed",
    "guarantee": "gwb|gba|rbb|(benefit|income|withdrawal)_base|guaranteed?(?!_(rate|fee))",
    "wealth": f"{unvalued_terms.FUND}|account_(value|balance)|av|fund_value",
    "bonus_years": unvalued_terms.BONUS_PERIOD,
    "lapse_rate": unvalued_terms.LAPSES,
    "locked_rate": "locked|lock_in|current_(wd|withdrawal)",
    "withdrawal_rate": unvalued_terms.LOCKED_RATE,
}
"""The first that fits is taken."""


def guess(text: str) -> str | None:
    """The argument that a column may hold."""
    words = heading(text).name
    if words in ARGUMENTS:
        return words
    if has(words, unvalued_terms.SEX):
        return None
    if has(words, unvalued_terms.SECOND_LIFE):
        if re.search(_BIRTH, words):
            return "second_birth_date"
        return "second_age" if re.search("age", words) else None
    clues = [*_CLUES.items(), *unread_columns.CLUES.items()]
    hinted = (name for name, clue in clues if has(words, clue))
    return next(hinted, None) or headings.meant(words, ())
