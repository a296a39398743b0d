"""A stress: changes to some arguments, under which every row is valued again."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gmwb import checks
from gmwb.books.basis.entries import Entry
from gmwb.books.basis.settings import Reader, by_argument
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, BEHAVIOUR
from gmwb.contracts.by_age import ByAge
from gmwb.contracts.life_table import LifeTable, life_table_of
from gmwb.contracts.lives import JointLife, Life
from gmwb.errors import InputError, warn
from gmwb.files import numbers
from gmwb.files.text import plain
from gmwb.markets import curves
from gmwb.markets.yield_curve import YieldCurve

MORTALITY = "mortality"
"""What a stress calls the death probabilities of every life."""

BASE = "base"
"""What the totals call the run with no stress."""

_NUMERIC = ("decimal", "curve", "amount", "number", "frequency")


class Change(NamedTuple):
    """`operation` is "times", "plus" or "set"."""

    name: str
    operation: str
    amount: Any
    entry: Entry

    def of(self, value: Any) -> Any:
        """A value after the change. One that is no number or curve is left for its row to judge."""
        if self.operation == "set":
            return self.amount
        if isinstance(value, LifeTable):  # a qx of 1 closes the table, and stays
            return replace(value, qx=[q if q == 1 else self.of(q) for q in value.qx])
        if isinstance(value, Life):
            return replace(value, table=self.of(life_table_of(value.table)))
        if isinstance(value, JointLife):
            return replace(value, first=self.of(value.first), second=self.of(value.second))
        if isinstance(value, YieldCurve):
            zero_rates = -np.log(value.discount(value.tenors)) / value.tenors
            return replace(value, zero_rates=self.of(zero_rates).tolist(), compounding="continuous")
        if isinstance(value, ByAge):
            # Below its first band it is 0, which in a withdrawal rate means "not yet".
            below = {} if self.name == "withdrawal_rate" or self.operation == "times" else {0: 0.0}
            return ByAge(self.of({**below, **value.bands}))
        if isinstance(value := curves.without_series(self.name, value), Mapping):
            pieces = {start: self.of(x) for start, x in value.items()}
            since = curves.since(value)
            return curves.Piecewise(pieces, since=since) if since else curves.Curve(pieces)
        if not isinstance(value, float | int | np.number | np.ndarray):
            return value
        changed = value * self.amount if self.operation == "times" else value + self.amount
        is_share = self.name in (MORTALITY, *BEHAVIOUR) and 0 <= value <= 1
        return min(max(changed, 0.0), 1.0) if is_share else changed


class Stress(NamedTuple):
    """Its changes are by argument."""

    name: str
    changes: dict[str, Change]


def stresses_of(entry: Entry, reader: Reader) -> list[Stress]:
    """Those under `stresses`."""
    found = []
    for name, part in entry.mapping("equity: {wealth: times 0.61}").items():
        if name in ("", BASE, "own", "gmwb"):
            raise part.error(f"the results have another use for the name {name!r}: choose another.")
        given = by_argument(part, "equity: {wealth: times 0.61}", (MORTALITY,))
        if not given:
            raise part.error(f"{name!r} changes nothing: add a change, as `wealth: times 0.61`.")
        found.append(Stress(name, {k: _change(k, x, reader) for k, x in given.items()}))
    return found


def _change(name: str, entry: Entry, reader: Reader) -> Change:
    if name == "count":
        raise entry.error("count does not change a policy's liability: leave it out.")
    text = plain(entry.content) if isinstance(entry.content, str) else ""
    if match := re.fullmatch(r"(?i)(times|plus|minus)(?![a-z_])\s*(.*)", text):
        word = match[1].lower()
        with entry.blamed():
            amount = _amount(name, word, match[2])
        return Change(name, "times" if word == "times" else "plus", amount, entry)
    if name == MORTALITY:
        raise entry.error("mortality is changed as in `times 0.8`. For other rates, set `table`.")
    if match := re.fullmatch(r"(?i)set (?:to )?(.+)", text):
        return Change(name, "set", reader.setting(name, Entry(match[1], entry.place)).value, entry)
    if re.match(r"(?i)[-+*x×] ?[\d.]|(up|down|add|multiply) ", text):
        raise entry.error(
            f"{name}={text!r} may be a change or a new value: begin it with times, plus, minus or "
            "set, as in `times 0.61` or `plus 100bp`."
        )
    value = reader.setting(name, entry).value
    if name in ("wealth", "guarantee") and isinstance(value, float) and 0 < value < 2:
        warn(
            f"{entry.place}: {name} is set to {value:g} in every row: write `times {value:g}` to "
            f"multiply it, or `set {value:g}` to confirm."
        )
    return Change(name, "set", value, entry)


def _amount(name: str, word: str, text: str) -> float:
    if name != MORTALITY and ARGUMENTS[name].kind not in _NUMERIC:
        raise InputError(f"{name} is no number, so `{word}` cannot change it: give its new value.")
    if word == "times":
        factor = numbers.parse("times", text).value
        if factor < 0:
            raise InputError(f"times {text} is negative: for a fall of 39%, write times 0.61.")
        return factor
    amount = numbers.parse(name, text).value if name == MORTALITY else cells.parse(name, text)
    limit = 1 if name == MORTALITY else 1e300
    amount = checks.number(f"{word} on {name}", amount, -limit, limit)
    return -amount if word == "minus" else float(amount)
