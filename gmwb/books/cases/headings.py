"""Which of a user's columns hold which arguments, and which only look as if they did."""

import difflib
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from gmwb import checks
from gmwb.books.cases import newer_columns
from gmwb.books.cases.arguments import ARGUMENTS, REQUIRED, RESULTS
from gmwb.books.cases.cells import parse
from gmwb.errors import InputError
from gmwb.files.sheet import heading

Columns = Mapping[str, str | None]
"""For an argument, the user's own heading; or None to say that no column holds it."""

OWN = " (own)"
"""Added to the heading of a user's own column whose name is taken."""

_OTHER_NAMES = {
    "withdrawal_rate": "g guarantee_rate contractual_rate",
    "withdrawals_per_year": "frequency freq withdrawal_frequency payment_frequency withdrawals "
    "withdrawals_year withdrawals_a_year withdrawals_p_a dates_per_year n_w",
    "penalty": "beta β penalties penalty_rate penalty_schedule surrender_charge "
    "surrender_charges withdrawal_penalty",
    "surrender": "surrender_allowed surrender_option",
    "strategy": "withdrawal_strategy",
    "rate": "r interest interest_rate risk_free_rate",
    "volatility": "sigma σ vol",
    "fee": "alpha α fee_rate annual_fee",
    "table": "life_table mortality_table",
    "tolerance_bp": "tolerance",
}
_MEANT = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_SUFFIXES = ("_pct", "_percent", "_bp", "_bps")


FIRST = [name for name, argument in ARGUMENTS.items() if not argument.later]


class Column(NamedTuple):
    """An argument and its unit, or else the heading under which a column passes through."""

    name: str
    unit: str = ""
    ours: bool = False


def meant(name: str, present: Iterable[str], among: Iterable[str] = ARGUMENTS) -> str | None:
    """The argument that an unknown name looks like a slip for, if any."""
    if name in _MEANT and _MEANT[name] not in present:
        return _MEANT[name]
    for known in among:
        if name.replace("_", "") == known.replace("_", "") or name in (
            known + s for s in _SUFFIXES
        ):
            return known
        alike = name[:1] == known[0] or len(known) > 5
        if alike and abs(len(name) - len(known)) <= 2 and not name.startswith(f"{known}_"):
            swapped = sorted(name) == sorted(known) and name[0] == known[0]
            if swapped or difflib.SequenceMatcher(None, name, known).ratio() >= 0.8:
                return known
    return None


def check_names(names: Iterable[str], *, settled: Collection[str] | None = None) -> None:
    """Refuse repeated, misspelt and missing names.

    `settled` are the arguments whose column the user has named. If it is None, no other columns
    are allowed.
    """
    names = list(names)
    for name in names:
        if name in ARGUMENTS:
            if names.count(name) > 1:
                raise InputError(f"{name} is given twice: keep one.")
        elif (
            guess := meant(name, names, ARGUMENTS if settled is None else FIRST)
        ) and guess not in (settled or ()):
            mend = (
                f", or say so with {how_to_name(guess, name)}. If it is a column of your own, say "
                f"which holds {guess}, or that none does, with --column {guess}="
            )
            mend = "" if settled is None else mend
            raise InputError(f"{name!r} looks like a slip for {guess!r}: write that{mend}.")
        elif settled is None:
            raise InputError(f"{name!r} is unknown: choose from {', '.join(ARGUMENTS)}.")
    if missing := [name for name in REQUIRED if name not in names]:
        mend = f" If a column holds it, use {how_to_name(missing[0], 'HEADING')}."
        raise InputError(
            f"{missing[0]} is missing: every case needs {', '.join(REQUIRED)}."
            + ("" if settled is None else mend)
        )


def how_to_name(name: str, text: str) -> str:
    """The mend for a column that holds an argument under another heading."""
    pair = f"{name}={text}"
    return (
        f"--column {pair if text.isidentifier() else repr(pair)} or columns={{{name!r}: {text!r}}}"
    )


def checked_columns(columns: Columns | None) -> Columns:
    """A user's choice of headings."""
    if not isinstance(columns, Mapping | None):
        raise InputError(f"columns={columns!r} is no mapping: give one such as {{'wealth': 'AV'}}.")
    for name in columns or {}:
        if name not in ARGUMENTS and not (name in RESULTS and columns and not columns[name]):
            raise InputError(
                f"columns names {name!r}, which is no argument: put the argument first, and your "
                f"heading second, as in wealth=AV.{checks.suggestion(name, ARGUMENTS)}"
            )
    return columns or {}


def resolved(
    header: Sequence[str],
    columns: Columns,
    cells: Callable[[int], Iterable[Any]],
    common: Mapping[str, Any],
) -> list[Column]:
    """What each column is. `cells` gives those under a heading, and `common` what every row has."""
    parsed = list(map(heading, header))
    chosen: dict[int, str] = {}
    for name, wanted in columns.items():
        if wanted in (None, ""):
            continue
        exact = [at for at, text in enumerate(header) if text == str(wanted)]
        found = exact or [at for at, x in enumerate(parsed) if x.name == heading(str(wanted)).name]
        if len(found) != 1:
            raise InputError(
                f"{name} is to come from the column {wanted!r}, but {len(found) or 'none'} of "
                f"{list(header)} have that heading: name one."
            )
        if found[0] in chosen:
            raise InputError(f"{wanted!r} is named for {chosen[found[0]]} and {name}: keep one.")
        chosen[found[0]] = name

    found_cells = {
        x.name: cells(at)
        for at, x in enumerate(parsed)
        if x.name in ARGUMENTS and x.name not in columns
    }
    readable = {*FIRST, *newer_columns.adopted(found_cells, [*chosen.values(), *common])}
    marked = newer_columns.adopted(found_cells, ())
    result = []
    for at, (text, (name, unit)) in enumerate(zip(header, parsed, strict=True)):
        # The user's own `market`, say, beside a --market for every row.
        only_a_label = name in newer_columns.WORDS and name in common and name not in marked
        if at in chosen or (name in readable and name not in columns and not only_a_label):
            result.append(Column(chosen.get(at, name), unit, ours=True))
        else:
            taken = name in common or (name in columns and (name in ARGUMENTS or text in RESULTS))
            result.append(Column(text + OWN if taken else text))
    names = [(heading(x.name).name, x.ours) for x in result if x.name != "fee_bp"]  # a result?
    own = [name for name, ours in names if ours or name not in ARGUMENTS]
    sources = {x.name: text for x, text in zip(result, header, strict=True) if x.ours}
    if twice := [name for name in common if name in sources]:
        raise InputError(
            f"{twice[0]} is given for every row, and by the column {sources[twice[0]]!r}: give it "
            f"one way. To keep that column as your own, add --column {twice[0]}=."
        )
    check_names([*own, *common], settled=[*columns, *common])
    _check_age(sources, columns)
    return result


def _check_age(sources: Mapping[str, str], columns: Columns) -> None:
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


def checked_common(common: Mapping[str, Any] | None, order: str) -> dict[str, Any]:
    """The values that every row has, with any text read. `order` is that of dates."""
    if not isinstance(common, Mapping | None):
        raise InputError(f"common={common!r} is no mapping: give one such as {{'rate': 0.04}}.")
    given = {
        checks.choice("a name in common", k, list(ARGUMENTS)): x for k, x in (common or {}).items()
    }
    return {k: parse(k, x, order) if isinstance(x, str) else x for k, x in given.items()}
