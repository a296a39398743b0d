"""Columns that pass through, although what they say would change the valuation.

They are never read: a heading is only ground for a warning.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gmwb.books.cases.arguments import BEHAVIOUR, SECOND_AGES
from gmwb.books.cases.headings import how_to_name
from gmwb.books.provenance import Provenance
from gmwb.books.survey import FILLED, BookFacts
from gmwb.contracts.lives import BaseLife
from gmwb.errors import InputError
from gmwb.files import soa
from gmwb.files.sheet import heading
from gmwb.files.text import plain

Mask = NDArray[np.bool_]

SEX = "sex|gender|geschlecht|sexe|sexo|sesso|geslacht|性别|性別|성별"
_MALE = r"m|male|males|man|men|homme|männlich|男性?"
_FEMALE = r"f|female|females|w|woman|women|femme|weiblich|女性?"
_POLICIES = "(policy|policies|pols?|contracts?|lives)"
COUNT = (
    rf"count|cnt|weight(ing|s)?|multiplicity|anzahl|(n|no|nr|num|number)_?(of_)?{_POLICIES}"
    rf"|{_POLICIES}_?(count|if|in_?force)|^(policies|pols|contracts|lives|n)$"
)
_PERSON = "(life|annuitant|owner|insured|holder|dob|birth(_?date)?|date_of_birth|age|sex|gender)"
SECOND_LIFE = (
    rf"spous(e|al)|joint|jt|survivor|wife|husband|(second|secondary|2nd|co|partner)_?{_PERSON}"
    rf"|{_PERSON}_?2"
)
LOCKED_RATE = (
    r"locked|lock_in|(wd|wdl|wdrl|withdrawal|payout|income|gawa|mawa?|[gl]?[lm]?wb)_?"
    r"(pct|perc|percent|percentage|rate|factor)|mawp|lwp"
)
LAPSES = r"laps(e|es|ation)|persistency|(surrender|surr)_(rate|prob|probability)s?|storno\w*"
_DEATH = "dead|died|deceased"
BONUS_PERIOD = r"(bonus|roll_?up)_(\w+_)?(years?|yrs|period|term|duration|end|expiry|until)"
FUND = r"(fund|sub_?account|sub_?acct)s?_?(\d+|[a-z])(_(value|val|av|balance))?|(av|fv)_?\d+"
_NOTHING = r"|0*[.,]?0* ?%?|-|n|no|none|false|n/?a|null|s|single( life)?"


def has(words: str, clue: str) -> bool:
    """Whether a heading's words include a clue."""
    return bool(re.search(rf"(^|_)({clue})(_|$)", words))


def where(column: pd.Series, test: Callable[[str], Any]) -> Mask:
    """The filled cells whose text, in lower case, passes a test."""
    codes, texts = pd.factorize(column.astype(str).where(column.notna()))
    return np.array([*(bool(test(plain(x).lower())) for x in texts), False])[codes]  # type: ignore[no-any-return]


class UnvaluedTerms:
    """Judges the columns of a table. `given` finds the rows that give an argument."""

    def __init__(
        self,
        frame: pd.DataFrame,
        provenance: Provenance,
        given: Callable[[str], Mask],
        survey: BookFacts,
    ) -> None:
        self._frame = frame
        self._provenance = provenance
        self._given = given
        self._survey = survey

    def warning(self, at: int) -> tuple[Mask, str] | None:
        """If the column is of a kind that we know: the rows in which it matters, and the mend."""
        text = str(self._frame.columns[at])
        for rows, mend in self._judged(text, at):
            if self._survey.anywhere((at, mend), rows):
                return rows, f"The column {text!r} is not read: {mend}."
        return None

    def _judged(self, text: str, at: int) -> Iterator[tuple[Mask, str]]:
        column = self._frame.iloc[:, at]
        words = heading(text).name
        mortal = self._given("table")
        sample = self._survey.sample(at, column).dropna().head(FILLED)

        is_mortal = self._survey.anywhere("a table", mortal)

        def stated() -> Mask:
            return where(column, lambda x: not re.fullmatch(_NOTHING, x))

        def if_it_is(name: str) -> str:
            return f"If it is {name}, say so with {how_to_name(name, text)}"

        two_lives = np.logical_or.reduce([self._given(name) for name in SECOND_AGES])
        one_life = (
            "it was valued on one life. For two, give second_table, and name the column of "
            f"second_birth_date or second_age: {how_to_name('second_birth_date', 'HEADING')}"
        )
        if words == "life" and self._is_open(words):
            holds_lives = np.array([isinstance(x, BaseLife) for x in column], bool)
            yield holds_lives, f"its lives were not used. {if_it_is(words)}"
        if has(words, _DEATH) and self._is_open("dead"):
            yield two_lives & stated(), f"both lives were taken to be alive. {if_it_is('dead')}"
        if has(words, SECOND_LIFE):
            yield mortal & ~two_lives & stated(), one_life
        elif where(sample, _says_joint).any():
            yield mortal & ~two_lives & where(column, _says_joint), one_life
        elif is_mortal and (has(words, SEX) or _holds_sexes(sample)):
            yield (
                mortal & self._on_a_doubtful_table(at),
                "the life table may be that of another sex. In place of one table for every row, "
                "choose it by sex in a basis, or add a column 'table' with each row's own, such as "
                "soa:2581 for a man and soa:2582 for a woman",
            )
        if has(words, COUNT) and self._is_open("count"):
            yield (
                self._given("fee") & where(column, lambda x: re.fullmatch(r"(?!1(\.0*)?$)\d.*", x)),
                "each row is valued and totalled as one policy. If it stands for several, "
                "say so with " + how_to_name("count", text),
            )
        if words in BEHAVIOUR and words != "lapse_rate":
            if self._is_open(words):
                yield where(column, bool), f"the holder's behaviour ignores it. {if_it_is(words)}"
        elif has(words, LAPSES) and self._is_open("lapse_rate"):
            yield (
                stated(),
                "it was valued with no lapses but those that its strategy chooses. "
                + if_it_is("lapse_rate"),
            )
        percentage = f"{words}_pct" if heading(text).unit == "%" else words
        if has(percentage, LOCKED_RATE) and self._is_open("locked_rate"):
            yield (
                lifetime(self._frame) & self._given("wealth") & stated(),
                "if it is the rate that a first withdrawal has locked, say so with "
                + how_to_name("locked_rate", text),
            )
        if has(words, BONUS_PERIOD) and "bonus" in self._frame and self._is_open("bonus_years"):
            yield (
                where(self._frame["bonus"], lambda x: not re.fullmatch(_NOTHING, x)) & stated(),
                "the bonus was earned for as long as the holder waits. " + if_it_is("bonus_years"),
            )
        source = heading(self._provenance.headings.get("wealth", "")).name
        if re.fullmatch(FUND, words):
            yield (
                (~self._given("wealth") | bool(re.fullmatch(FUND, source))) & stated(),
                "if it is one of the account's funds, list them all as the wealth in a basis, or "
                "add a column 'wealth' with their sum",
            )

    def _is_open(self, name: str) -> bool:
        return name not in self._frame.columns and name not in self._provenance.settled

    def _on_a_doubtful_table(self, at: int) -> Mask:
        """Rows whose table is of the other sex; or does not say, and was not chosen by sex."""
        column = self._frame.iloc[:, at]
        sexes = column.astype(str).where(column.notna(), "").map(cache(_sex)).to_numpy()
        tables = self._frame["table"].map(lambda x: x if isinstance(x, str) else f"#{id(x)}")
        for_every_row = self._provenance.headings.get("table") == ""
        doubtful = np.zeros(len(column), bool)
        for table, rows in tables.groupby(tables.to_numpy()).indices.items():
            found = self._survey.union((at, table), set(sexes[rows]) - {""})
            if found <= {"male", "female"} and (own := _sex_of_table(table)):
                doubtful[rows] = sexes[rows] != own
            else:
                doubtful[rows] = for_every_row or len(found) > 1
        return np.asarray(doubtful & (sexes != ""))


def lifetime(frame: pd.DataFrame) -> Mask:
    """The rows of lifetime contracts."""
    if "contract" not in frame.columns:
        return np.zeros(len(frame), bool)
    return where(frame["contract"], lambda word: word == "lifetime")


def _says_joint(text: str) -> bool:
    return bool(re.match(r"(joint|spousal|last survivor)\b", text))


def _sex(text: str) -> str:
    """A code that we do not know stays as it is."""
    word = plain(text).lower()
    return (
        "male" if re.fullmatch(_MALE, word) else "female" if re.fullmatch(_FEMALE, word) else word
    )


def _holds_sexes(sample: pd.Series) -> bool:
    return {_sex(str(x)) for x in sample} - {""} == {"male", "female"}


def _sex_of_table(table: str) -> str:
    """The one sex that its name or its options state, or else ""."""
    if number := re.match(r"(?i)\s*soa[: ]+(\d+)", table):
        with suppress(InputError, ImportError):  # its rows will say what is wrong
            table = soa.rates_by_age(int(number[1]), None, soa.MORTALITY)[1]
    words = re.findall(r"[^\W\d_]{3,}|(?<==)\s*[mfMF]\b", re.split(r"[/\\]", table)[-1])
    found = set(map(_sex, words)) & {"male", "female"}
    return found.pop() if len(found) == 1 else ""
