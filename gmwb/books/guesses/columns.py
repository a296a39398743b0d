"""Which column holds which argument, if no basis says; and the unit that a heading states."""

import difflib
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from gmwb.books.basis import RATES, Entry
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, CONTRACTS, IN_YEARS
from gmwb.books.cases.headings import FIRST, check_names, how_to_name
from gmwb.books.cases.markets import IMPLIED, MARKETS, NEEDS, SWITCHING
from gmwb.errors import InputError
from gmwb.files.extra_rows import TOTAL_LABEL
from gmwb.files.sheet import SCALES, heading

if TYPE_CHECKING:
    from gmwb.books.layout import Layout

WORDS = {"contract": CONTRACTS, "market": MARKETS, "fee_base": ("wealth", "guarantee")}
"""A column of one of these names is ours if it holds nothing but these words."""

MOST_SPELLINGS = 1000
"""Different texts that are enough to tell those words from the ids of a long book."""


def has(words: str, clue: str) -> bool:
    """Whether a heading's words, which are joined by underscores, include a clue."""
    return bool(re.search(rf"(^|_)({clue})(_|$)", words))


def guessed(layout: "Layout", column: Callable[[int], Iterable[Any]]) -> dict[str, list[Entry]]:
    """The `columns` of the basis that a run without one takes: those with arguments' names.

    The `layout` has taken the columns that the user named. `column` gives the cells at a place.
    """
    header, chosen, common = layout.header, layout.held, layout.basis.terms.settings
    names = [heading(text).name for text in header]
    settled = layout.named
    open_names = {x: at for at, x in enumerate(names) if x in ARGUMENTS and x not in settled}
    given = {*names, *chosen.values(), *common}
    marks = {
        x for x in WORDS if x in open_names and _holds_our_words(x, column(open_names[x]), given)
    }
    readable = {*FIRST, *_newer(open_names, [*chosen.values(), *common], marks)} - settled
    # A column `market` may be the user's own, beside a --market for every row.
    readable -= (WORDS.keys() & common) - marks
    ours = {at: name for at, name in enumerate(names) if name in readable} | chosen
    sources = {name: header[at] for at, name in sorted(ours.items())}
    if twice := [name for name in common if name in sources]:
        raise InputError(
            f"{twice[0]} is given for every row, and by the column {sources[twice[0]]!r}: give it "
            f"one way. To keep that column as your own, add --column {twice[0]}=."
        )
    own = [x for at, x in enumerate(names) if at not in (*ours, *layout.earlier)]
    others = [name for name in own if name not in (*ARGUMENTS, "fee_bp", *settled)]
    check_names([*ours.values(), *others, *common], settled=layout.settled)
    _check_age(sources, settled)
    if "age" not in {*sources, *common} and "table" in sources.keys() - layout.basis.columns:
        texts = (x for x in column(header.index(sources["table"])) if x == x and x is not None)
        if all(re.fullmatch(r"\d{0,2}", str(x)) for x in texts):
            del sources["table"]  # it numbers the tables of a paper
    return {k: [Entry(x, "header")] for k, x in sources.items() if k not in chosen.values()}


def _newer(found: Collection[str], named: Collection[str], marks: set[str]) -> set[str]:
    """The arguments that came after the first case files, and whose columns are to be read.

    A stored file may have its own `bonus` or `management_fee`. So such a column is read only where
    the table shows that it is meant for us, by `marks`: columns that hold only our own words.
    """
    marks = marks | WORDS.keys() & named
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


def _holds_our_words(name: str, column: Iterable[Any], given: Collection[str]) -> bool:
    """Whether a column holds only our `WORDS`, in a table that has the arguments in `given`.

    Misspellings count too, so that they fail their own rows and no others. The label of a row of
    totals does not count.
    """
    texts: set[str] = set()
    for cell in column:
        if isinstance(cell, str) and len(texts) < MOST_SPELLINGS:
            texts.add(cell)
    texts = {x for x in texts if not TOTAL_LABEL.fullmatch(x.strip())}
    words = {cells.read(name, text).value for text in texts} - {None}
    # A stored file may have these two words as labels, but then it lacks those markets' arguments.
    labels = [x for x in ("bates", SWITCHING) if not all(need in given for need in NEEDS[x])]
    known = [word for word in WORDS[name] if word not in labels]
    meant = [difflib.get_close_matches(word, known, 1, cutoff=0.8) for word in words]
    # A stored file may well have labelled its rows with the markets that there were then.
    return all(meant) and any(word not in IMPLIED for (word,) in meant)


def _check_age(sources: Mapping[str, str], columns: Collection[str]) -> None:
    """A book is as likely to have today's age as that at issue."""
    clue = "attained|current|today|now|valuation"
    if re.search(clue, heading(second := sources.get("second_age", "")).name):
        raise InputError(
            f"second_age is the age at issue, and the column {second!r} may hold today's. If it "
            f"does, use {how_to_name('second_attained_age', second)}."
        )
    today = re.search(clue, heading(sources.get("age", "")).name)
    if today or ("age" in sources and "issue_date" in sources and "age" not in columns):
        raise InputError(
            f"age is the age at issue, and the column {sources['age']!r} may hold today's. If it "
            f"does, use {how_to_name('attained_age', sources['age'])}."
            + ("" if today else f" If not, say so with {how_to_name('age', sources['age'])}.")
        )


def stated_unit(title: str, name: str) -> str:
    """The unit, as a basis would give it, that a heading states for an argument and is not read."""
    words, read = heading(title)
    # A lone letter is a unit only in brackets or beside a currency, and not in "Fund K".
    sign = re.search(
        r"(?:[$€£¥(\[]|\b(?:usd|eur|gbp|in|x)) ?(1[,.' ]?000|k|m[mn]?|d)\b|_(k|m)$", title.lower()
    )
    short = sign and (sign[1] or sign[2])[0]
    if name in IN_YEARS:
        clues = {x: clue for x, clue in SCALES.items() if x.isalpha()}
        default = {"m": "months", "d": "days"}.get(
            short or "", "months" * words.endswith(("mths", "months"))
        )
    elif ARGUMENTS[name].kind == "amount":
        clues = {x: clue for x, clue in SCALES.items() if not x.isalpha()}
        default = {"1": "1000", "k": "1000", "m": "1000000"}.get(short or "", "")
    else:
        clues = {"12": "monthly|per_month"} | {"%": "pct|perc|per_?cent(age)?", "bp": "bps?"}
        clues = clues if ARGUMENTS[name].kind in RATES and not read else {}
        default = ""
    return next((unit for unit, clue in clues.items() if has(words, clue)), default)


def unit_doubt(title: str, name: str, chunks: Iterable[Any]) -> str:
    """A warning if a heading states a unit that was not applied to its cells, or else ""."""
    unit = stated_unit(title, name)
    bare = (
        x for some in chunks for x in some if re.fullmatch(r"[-\d.,]*[1-9][\d.,]*", str(x).strip())
    )
    if not unit or (unit in ("%", "bp") and next(bare, None) is None):
        return ""
    words = {"12": "a month's rate", "0.01": "cents", "1000": "thousands", "1000000": "millions"}
    return (
        f"The column {title!r} seems to be in {words.get(unit, unit)}, but was read as it stands: "
        f"give its unit in a basis, as in `units: {{{title!r}: {unit!r}}}`, or 1 to confirm."
    )
