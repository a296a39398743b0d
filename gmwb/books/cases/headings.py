"""Checks of the names that a user gives for arguments, with the mend for each slip."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from gmwb import checks
from gmwb.books.cases.arguments import ARGUMENTS, REQUIRED, RESULTS
from gmwb.books.cases.cells import parse
from gmwb.errors import InputError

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


def checked_common(common: Mapping[str, Any] | None, order: str) -> dict[str, Any]:
    """The values that every row has, with any text read. `order` is that of dates."""
    if not isinstance(common, Mapping | None):
        raise InputError(f"common={common!r} is no mapping: give one such as {{'rate': 0.04}}.")
    given = {
        checks.choice("a name in common", k, list(ARGUMENTS)): x for k, x in (common or {}).items()
    }
    return {name: value_of(name, x, order) for name, x in given.items()}


def value_of(name: str, given: Any, order: str) -> Any:
    """An argument's value, from its text or an object. A time counts as its day."""
    is_time = ARGUMENTS[name].kind == "date" and given is not None
    return parse(name, str(given), order) if isinstance(given, str) or is_time else given
