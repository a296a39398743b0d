"""Reports and warnings about the columns that a sweep did not read, and its defaults."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmwb.books.cases.arguments import ARGUMENTS, BEHAVIOUR, RESULTS, SECOND_AGES
from gmwb.books.cases.headings import how_to_name
from gmwb.books.provenance import Provenance
from gmwb.books.survey import FILLED, TOP, BookFacts
from gmwb.books.unvalued_terms import Mask, UnvaluedTerms, has, lifetime
from gmwb.display import percent
from gmwb.files.numbers import is_number
from gmwb.files.sheet import heading

TERMS = ("withdrawals_per_year", "penalty")
"""Arguments whose default is a choice, and no mere absence."""

DEFAULTS = {
    "withdrawals_per_year": "4",
    "penalty": percent(0.1),
    "premium": "1",
    "surrender": "no",
    "age": "none (nobody dies)",
    "time": "0 (a new policy)",
    "fee": "none (the fair fee is found)",
    "strategy": "optimal",
}
"""What the absence of an argument means."""

_STAND_INS = {
    "time": ("issue_date",),
    "age": ("birth_date", "attained_age", "life"),
    "strategy": BEHAVIOUR,
    "second_age": SECOND_AGES,
}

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

_LABELS = r"(.*_)?(id|no|nr|num|number|code|key|ref)|policy|contract|case|row|index|unnamed_\d+|"


@dataclass(frozen=True)
class Own:
    """The label of a user's own column whose heading is an argument's name."""

    heading: str

    def __str__(self) -> str:
        return self.heading


def blank(frame: pd.DataFrame, name: str) -> Mask:
    """The rows that do not give an argument."""
    if name not in frame.columns:
        return np.ones(len(frame), bool)
    column = frame[name]
    empty = column.isna().to_numpy()
    return np.asarray(empty if column.dtype.kind in "fiub" else empty | column.isin([""]))


def absent(frame: pd.DataFrame, name: str) -> Mask:
    """The rows that give neither an argument nor what may stand in for it."""
    return np.logical_and.reduce([blank(frame, x) for x in (name, *_STAND_INS.get(name, ()))])  # type: ignore[no-any-return]


def own_columns(frame: pd.DataFrame) -> list[int]:
    """The places of the columns that pass through."""
    return [at for at, name in enumerate(frame.columns) if name not in (*ARGUMENTS, *RESULTS)]


def report(chunks: Iterable[pd.DataFrame], provenance: Provenance) -> dict[str, list[str]]:
    """The columns that were used, those that passed through, and the defaults that were applied."""
    rows = 0
    absences = Counter[str]()
    both_alive = False
    for frame in chunks:
        rows += len(frame)
        absences.update({name: int(absent(frame, name).sum()) for name in DEFAULTS})
        both_alive |= bool((blank(frame, "dead") & ~absent(frame, "second_age")).any())
    used = []
    defaults = []
    sources = {x: provenance.headings.get(x, x) for x in frame.columns if x in ARGUMENTS}
    for name, source in sources.items():
        whence = "" if heading(source).name == name else f" (from {source!r})"
        at_issue = " (at issue)" if name == "age" and "wealth" in frame.columns else ""
        if source:
            used.append(name + whence + at_issue)
    for name, meaning in DEFAULTS.items():
        if count := absences[name]:
            share = f" in {count:,} of {rows:,} rows" if count < rows else ""
            defaults.append(f"{name} = {meaning}{share}")
    if both_alive:
        defaults.append("dead = none (both lives are alive)")
    passed = [str(frame.columns[at]) for at in own_columns(frame)]
    lists = {"used": used, "passed through": passed, "defaults": defaults}
    if common := [name for name, source in sources.items() if not source]:
        lists["for every row"] = common
    return lists


def surveyed(chunks: Callable[[], Iterable[pd.DataFrame]], provenance: Provenance) -> BookFacts:
    """What `warnings` needs to say of each chunk what it would say of the whole book."""
    survey = BookFacts()
    for frame in chunks():
        for at in own_columns(frame):
            survey.add_to_sample(at, frame.iloc[:, at])
    for frame in chunks():
        list(warnings(frame, provenance, survey))
    return survey


def warnings(
    frame: pd.DataFrame, provenance: Provenance, survey: BookFacts
) -> Iterator[tuple[Mask, str]]:
    """Some rows, and a warning about what their author may not expect."""
    for name in TERMS:
        if name in frame.columns:
            default = 0.1 if name == "penalty" else 4
            yield blank(frame, name), f"{name} is blank, so {default} was used."

    if habits := [name for name in BEHAVIOUR if name in frame.columns]:
        yield (
            absent(frame, "strategy"),
            f"{habits[0]} is blank, so the holder is optimal: give it a value, or give a strategy.",
        )

    unsettled = {name for name in ARGUMENTS if name not in {*provenance.settled, *frame.columns}}
    if survey.anywhere("an age", ~absent(frame, "age")):
        unsettled.discard("age")
    for_life = lifetime(frame)
    if not survey.anywhere("for life", for_life):
        unsettled.discard("bonus")
    if not survey.anywhere("for a term", ~for_life) and "wealth" in frame.columns:
        unsettled.discard("premium")  # only the base counts
    new = ~blank(frame, "fee") & absent(frame, "time") & blank(frame, "wealth")
    with_figures = []
    has_figures = np.zeros(len(frame), bool)
    terms = UnvaluedTerms(frame, provenance, lambda name: ~blank(frame, name), survey)
    for at in own_columns(frame):
        text = str(frame.columns[at])
        column = frame.iloc[:, at]
        words = heading(text).name
        sample = survey.sample(at, column)
        filled = _filled(column)
        meant = next((name for name in CLUES if name in unsettled and _hints(words, name)), None)
        if "contract" in unsettled and (says_so := _says_lifetime(column, sample)).any():
            yield (
                says_so,
                (
                    f"It was valued as a term contract, whatever the column {text!r} says: give "
                    "the table a column 'contract' that holds only the words term and lifetime."
                ),
            )
        if unvalued := terms.warning(at):
            yield unvalued
        elif meant and meant != "wealth":
            if meant == "age":
                mend = "without an age or a birth_date, and a table, nobody dies"
            elif ARGUMENTS[meant].later:
                mend = f"if it is {meant}, say so with {how_to_name(meant, text)}"
            else:
                mend = f"name it {meant!r} if it means that, as with {how_to_name(meant, text)}"
            yield filled, f"The column {text!r} is not read: {mend}."
        elif term := next((x for x in _FEATURES if x in unsettled and has(words, CLUES[x])), None):
            mend = "if the policies have that term, give it in a column or as an option"
            yield filled, f"The column {text!r} is not read, and {term} is not given: {mend}."
        elif meant or (_has_figures(sample[_filled(sample)]) and not re.fullmatch(_LABELS, words)):
            with_figures.append(text)
            has_figures |= filled
            new |= filled & bool(meant) & absent(frame, "time")
    if with_figures and not {"time", "wealth", "guarantee"} & provenance.settled:
        yield (
            new & has_figures,
            f"It was valued as a new policy, and the columns {with_figures} were not used. For a "
            "policy in force, say which hold time, wealth and guarantee, as with "
            f"{how_to_name('wealth', 'HEADING')}.",
        )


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
