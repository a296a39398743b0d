"""Warnings about columns that pass through, although what they say would change the valuation.

Such a column is never read: its heading is only ground for a warning. A run with a basis gets none
of these warnings, since the basis has said what each column is for.
"""

import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from gmwb.books.cases.arguments import ARGUMENTS, BEHAVIOUR
from gmwb.books.cases.headings import how_to_name
from gmwb.books.cases.markets import NEEDS, SWITCHING
from gmwb.books.extract import Chunk, Extract
from gmwb.books.guesses.columns import has
from gmwb.books.rows import Mask, Rows, each_value
from gmwb.contracts.lives import BaseLife
from gmwb.errors import InputError
from gmwb.files import soa
from gmwb.files.numbers import is_number
from gmwb.files.sheet import heading
from gmwb.files.text import plain

CLUES = {
    "withdrawals_per_year": "frequency|freq|mode|periodicity",
    "penalty": "penalt(y|ies)|cdsc|(surrender|withdrawal|exit|surr)_(charge|fee)s?|sc",
    "premium": "premiums?|prem|deposit|principal|notional|investment|invested|purchase|face|paid",
    "surrender": "surrender",
    "death_benefit": "death_benefit|gmdb",
    "age": "age|birth|dob|born|birthdate|mortality|sex|gender",
    "strategy": "strategy|behaviou?r",
    "management_fee": "(management|mgmt|fund)_(fee|charge|expense)s?|mer|expense_ratio",
    "fee_base": "fee_bas(e|is)",
    "ratchet_years": "ratchets?|step_?ups?",
    "bonus": "bonus|roll_?up",
    "fee": "fees?|rider_charge",
    "wealth": "account_(value|balance)|av|fund_value|benefit_base|gwb",
}
"""Words that give away the column of an argument."""

_OTHER_FACTS = (
    "date|dt|id|years?|yrs|period|term|duration|end|expiry|until|age|value|amount|amt|base"
)
"""With one of these a heading says something else about a term, as `bonus_years` does."""

_FEATURES = ("bonus", "ratchet_years", "penalty", "management_fee")
"""Such a heading still suggests that the policies have one of these."""

LABELS = r"(.*_)?(id|no|nr|num|number|code|key|ref)|policy|contract|case|row|index|unnamed_\d+|"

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


TOP = 2000
FILLED = 200
"""A column's sample has this many first rows, and at least this many cells that are filled."""


def where(column: pd.Series, test: Callable[[str], Any]) -> Mask:
    """The filled cells whose text, in lower case, passes a test."""
    codes, texts = pd.factorize(column.astype(str).where(column.notna()))
    return np.array([*(bool(test(plain(x).lower())) for x in texts), False])[codes]  # type: ignore[no-any-return]


class UnreadColumns:
    """Judges an extract's own columns. It says of each chunk what it would say of the whole book.

    For that it first goes through all the chunks, and remembers what it has seen anywhere.
    """

    def __init__(self, extract: Extract) -> None:
        self._extract = extract
        self._own = {at: extract.layout.labels[at] for at in extract.layout.own}
        self._settled = extract.layout.settled
        self._seen: set[Hashable] = set()
        self._sexes: dict[Hashable, set[str]] = {}
        self._samples: dict[int, pd.Series] = {}
        for chunk in extract.chunks:
            for at in self._own:
                column = pd.concat([self._samples.get(at), _column(chunk, at)])
                filled = _filled(column)
                first = (np.arange(len(column)) < TOP) | (filled & (filled.cumsum() <= FILLED))
                self._samples[at] = column[first]
        for chunk in extract.chunks if len(extract.chunks) > 1 else ():
            list(self.warnings(chunk))

    def _anywhere(self, question: Hashable, rows: Mask) -> bool:
        """Whether these rows, or any that were given for this question before, have a True."""
        if rows.any():
            self._seen.add(question)
        return question in self._seen

    def warnings(self, chunk: Chunk) -> Iterator[tuple[Mask, str]]:
        """Some rows of a chunk, and a warning about a column that they fill."""
        rows = chunk.rows
        unsettled = {name for name in ARGUMENTS if name not in self._settled and name not in rows}
        if self._anywhere("an age", ~rows.absent("age")):
            unsettled.discard("age")
        for_life = _for_life(rows)
        if not self._anywhere("for life", for_life):
            unsettled.discard("bonus")
        if not self._anywhere("for a term", ~for_life) and "wealth" in rows:
            unsettled.discard("premium")  # only the base counts
        new = ~rows.blank("fee") & rows.absent("time") & rows.blank("wealth")
        with_figures = []
        has_figures = np.zeros(len(rows), bool)
        for at, text in self._own.items():
            column = _column(chunk, at)
            words = heading(text).name
            sample = self._samples[at]
            filled = _filled(column)
            meant = next((name for name in CLUES if name in unsettled and _hints(words, name)), "")
            if "contract" in unsettled and (says_so := _says_lifetime(column, sample)).any():
                yield (
                    says_so,
                    f"It was valued as a term contract, whatever the column {text!r} says: give "
                    "the table a column 'contract' that holds only the words term and lifetime.",
                )
            terms = self._unvalued_terms(rows, at, column, unsettled)
            if found := next((x for x in terms if self._anywhere((at, x[1]), x[0])), None):
                yield found[0], f"The column {text!r} is not read: {found[1]}."
            elif meant and meant != "wealth":
                if meant == "age":
                    mend = "without an age or a birth_date, and a table, nobody dies"
                elif ARGUMENTS[meant].later:
                    mend = f"if it is {meant}, say so with {how_to_name(meant, text)}"
                else:
                    mend = f"name it {meant!r} if it means that, as with {how_to_name(meant, text)}"
                yield filled, f"The column {text!r} is not read: {mend}."
            elif term := next(
                (x for x in _FEATURES if x in unsettled and has(words, CLUES[x])), ""
            ):
                mend = "if the policies have that term, give it in a column or as an option"
                yield filled, f"The column {text!r} is not read, and {term} is not given: {mend}."
            elif meant or (
                _has_figures(sample[_filled(sample)]) and not re.fullmatch(LABELS, words)
            ):
                with_figures.append(text)
                has_figures |= filled
                new |= filled & bool(meant) & rows.absent("time")
        if with_figures and not {"time", "wealth", "guarantee"} & self._settled:
            yield (
                new & has_figures,
                f"It was valued as a new policy, and the columns {with_figures} were not used. For "
                "a policy in force, say which hold time, wealth and guarantee, as with "
                f"{how_to_name('wealth', 'HEADING')}.",
            )

    def _unvalued_terms(
        self, rows: Rows, at: int, column: pd.Series, unsettled: set[str]
    ) -> Iterator[tuple[Mask, str]]:
        """For each kind of column that this one may be: the rows where it matters, and the mend."""
        text = self._own[at]
        words = heading(text).name
        mortal = ~rows.blank("table")
        sample = self._samples[at].dropna().head(FILLED)
        is_mortal = self._anywhere("a table", mortal)

        def stated() -> Mask:
            return where(column, lambda x: not re.fullmatch(_NOTHING, x))

        def if_it_is(name: str) -> str:
            return f"If it is {name}, say so with {how_to_name(name, text)}"

        two_lives = ~rows.absent("second_age")
        one_life = (
            "it was valued on one life. For two, give second_table, and name the column of "
            f"second_birth_date or second_age: {how_to_name('second_birth_date', 'HEADING')}"
        )
        if words == "life" and words in unsettled:
            holds_lives = np.array([isinstance(x, BaseLife) for x in column], bool)
            yield holds_lives, f"its lives were not used. {if_it_is(words)}"
        if words == "market" and words in unsettled:
            unmet = [
                where(column, market.__eq__) & np.any([rows.blank(x) for x in needs], axis=0)
                for market, needs in NEEDS.items()
            ]
            yield (
                np.any(unmet, axis=0),
                f"it was not valued in that market, whose arguments it lacks. {if_it_is(words)}",
            )
        if words in NEEDS[SWITCHING] and words in unsettled:
            yield where(column, bool), f"the market ignores it. {if_it_is(words)}"
        if words == "regime" and words in unsettled:  # elsewhere it may well be a mere label
            switches = rows.where("market", lambda word: word == SWITCHING)
            yield switches & where(column, bool), f"the regimes ignore it. {if_it_is(words)}"
        if has(words, _DEATH) and "dead" in unsettled:
            yield two_lives & stated(), f"both lives were taken to be alive. {if_it_is('dead')}"
        if has(words, SECOND_LIFE):
            yield mortal & ~two_lives & stated(), one_life
        elif where(sample, _says_joint).any():
            yield mortal & ~two_lives & where(column, _says_joint), one_life
        elif is_mortal and (has(words, SEX) or _holds_sexes(sample)):
            yield (
                mortal & self._on_a_doubtful_table(rows, at, column),
                "the life table may be that of another sex. In place of one table for every row, "
                "choose it by sex in a basis, or add a column 'table' with each row's own, such as "
                "soa:2581 for a man and soa:2582 for a woman",
            )
        if has(words, COUNT) and "count" in unsettled:
            yield (
                ~rows.blank("fee") & where(column, lambda x: re.fullmatch(r"(?!1(\.0*)?$)\d.*", x)),
                "each row is valued and totalled as one policy. If it stands for several, "
                "say so with " + how_to_name("count", text),
            )
        if words in BEHAVIOUR and words != "lapse_rate":
            if words in unsettled:
                yield where(column, bool), f"the holder's behaviour ignores it. {if_it_is(words)}"
        elif has(words, LAPSES) and "lapse_rate" in unsettled:
            yield (
                stated(),
                "it was valued with no lapses but those that its strategy chooses. "
                + if_it_is("lapse_rate"),
            )
        percentage = f"{words}_pct" if heading(text).unit == "%" else words
        if has(percentage, LOCKED_RATE) and "locked_rate" in unsettled:
            yield (
                _for_life(rows) & ~rows.blank("wealth") & stated(),
                "if it is the rate that a first withdrawal has locked, say so with "
                + how_to_name("locked_rate", text),
            )
        if has(words, BONUS_PERIOD) and "bonus_years" in unsettled:
            yield (
                rows.where("bonus", bool) & stated(),
                "the bonus was earned for as long as the holder waits. " + if_it_is("bonus_years"),
            )
        source = heading(self._extract.headings.get("wealth", "")).name
        if re.fullmatch(FUND, words):
            yield (
                (rows.blank("wealth") | bool(re.fullmatch(FUND, source))) & stated(),
                "if it is one of the account's funds, list them all as the wealth in a basis, or "
                "add a column 'wealth' with their sum",
            )

    def _on_a_doubtful_table(self, rows: Rows, at: int, column: pd.Series) -> Mask:
        """Rows whose table is of the other sex; or does not say, and was not chosen by sex."""
        sexes = column.astype(str).where(column.notna(), "").map(cache(_sex)).to_numpy()
        tables = each_value(rows.column("table"), lambda x: x if type(x) is str else f"#{id(x)}")
        for_every_row = self._extract.headings.get("table") == ""
        doubtful = np.zeros(len(column), bool)
        for table, some in pd.Series(tables).groupby(tables).indices.items():
            found = self._sexes.setdefault((at, table), set())
            found |= set(sexes[some]) - {""}
            if found <= {"male", "female"} and (own := _sex_of_table(table)):
                doubtful[some] = sexes[some] != own
            else:
                doubtful[some] = for_every_row or len(found) > 1
        return np.asarray(doubtful & (sexes != ""))


def _column(chunk: Chunk, at: int) -> pd.Series:
    return pd.Series(chunk.shown.iloc[:, at].array)


def _for_life(rows: Rows) -> Mask:
    return rows.where("contract", lambda word: word == "lifetime")


def _hints(words: str, name: str) -> bool:
    """Whether a heading may be that of an argument, and not of another fact about it."""
    own = {
        "age": ("date", "dt", "age", "year", "years"),
        "ratchet_years": ("year", "years", "yrs", "period"),
        "premium": ("amount", "amt", "value"),
        "fee_base": ("base",),
        "penalty": ("year", "years"),
    }.get(name, ())
    others = [x for x in words.split("_") if re.fullmatch(_OTHER_FACTS, x) and x not in own]
    # These two change the value, whatever else the column says of them.
    return has(words, CLUES[name]) and (not others or name in ("wealth", "death_benefit"))


def _filled(column: pd.Series) -> Mask:
    return np.asarray(column.notna() & ~column.isin([""]))


def _has_figures(column: pd.Series) -> bool:
    """Whether a column mostly holds numbers or dates."""
    sample = column.head(FILLED).astype(str)
    figures = [x for x in sample if is_number(x) or re.match(r"\d+[-/. ]", x)]
    return 2 * len(figures) > len(sample)


def _says_lifetime(column: pd.Series, sample: pd.Series) -> Mask:
    texts = {x for x in sample.head(TOP) if isinstance(x, str)}
    for_life = [x for x in texts if re.search(r"(?i)\b(lifetime|glwb|for life)\b", x)]
    return np.asarray(column.isin(for_life))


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
