"""A stress: changes to some arguments, under which every row is valued again.

A change multiplies a value, adds to it or replaces it. It warns where its words may not do what
their author meant: where it drives a chance to 0% or 100%, or changes next to nothing.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmwb import checks
from gmwb.books.basis import NUMERIC, Basis, Entry, Reader
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, BEHAVIOUR, IN_YEARS
from gmwb.books.rows import OWN, Mask, Rows, each_value, summed
from gmwb.contracts.by_age import ByAge
from gmwb.contracts.life_table import OLDEST, LifeTable, life_table_of
from gmwb.contracts.lives import JointLife, Life
from gmwb.errors import InputError, collected_warnings, warn
from gmwb.files import numbers
from gmwb.files.text import plain
from gmwb.holders.behaviour import Behaviour
from gmwb.markets import curves
from gmwb.markets.yield_curve import YieldCurve

MORTALITY = "mortality"
"""What a stress calls the death probabilities of every life."""

MASS_LAPSE = "mass_lapse"

BASE = "base"
"""What the totals call the run with no stress."""

_DEFAULTS = {"penalty": 0.1, "withdrawals_per_year": 4, "management_fee": 0.0, "premium": 1.0}
"""What a stress changes where the cell is blank."""

_OFF_AT_0 = ("withdrawal_rate", "locked_rate", "ratchet_years", "bonus", "bonus_years")
"""For these a 0 means "none" or "not yet", so adding to it leaves it 0."""

_MANY_POINTS = {MORTALITY: 0.02, "lapse_rate": 0.25}
"""So much, added to one of these or taken off, was more likely meant as a share of it."""


class Change(NamedTuple):
    """A change to an argument. `operation` is "times", "plus" or "set"."""

    name: str
    operation: str
    amount: Any
    entry: Entry

    def of(self, value: Any) -> Any:
        """A value after the change. One that is no number or curve is left for its row to judge."""
        if self.operation == "set":
            return value if self.name == "locked_rate" and value == 0 else self.amount
        if isinstance(value, LifeTable):
            return self._table(value)
        if isinstance(value, Life):
            return replace(value, table=self.of(life_table_of(value.table)))
        if isinstance(value, JointLife):
            return replace(value, first=self.of(value.first), second=self.of(value.second))
        if isinstance(value, cells.OtherRegimes):
            return value.changed(self.name, self.of)
        if isinstance(value, YieldCurve):
            zero_rates = self.numbers(-np.log(value.discount(value.tenors)) / value.tenors)
            return replace(value, zero_rates=zero_rates.tolist(), compounding="continuous")
        if isinstance(value, ByAge):  # which is 0 below its first band
            below = {} if self.name in _OFF_AT_0 or self.operation == "times" else {0: 0.0}
            return ByAge(self.of({**below, **value.bands}))
        if isinstance(value := curves.without_series(self.name, value), Mapping):
            pieces = dict(zip(value, self.numbers(list(value.values())).tolist(), strict=True))
            since = curves.since(value)
            return curves.Piecewise(pieces, since=since) if since else curves.Curve(pieces)
        return self.numbers(value).item() if isinstance(value, float | int | np.number) else value

    def numbers(self, given: Any) -> Any:
        """An array after the change. A chance stays between 0 and 1."""
        values = (
            checks.array(self.name, given) if isinstance(given, list) else np.array(given, float)
        )
        if self.operation == "times":
            changed = values * self.amount
        else:
            changed = values + self.amount * ((values != 0) | (self.name not in _OFF_AT_0))
        if self.name not in (MORTALITY, *BEHAVIOUR):
            return changed
        bounded = np.where((values >= 0) & (values <= 1), changed.clip(0, 1), changed)
        hits = 2 * np.sum((bounded != changed) & (values != 0)) > max(np.count_nonzero(values), 1)
        if self.operation == "plus" and (
            hits or abs(self.amount) >= _MANY_POINTS.get(self.name, 2)
        ):
            warn(
                f"`{self.entry.content}` moves {self.name} by {abs(self.amount) * 100:g} points"
                f"{f', and so mostly to {self.amount > 0:.0%}' * bool(hits)}: for that share of "
                f"it, write `times {1 + self.amount:g}`."
            )
        elif hits:
            warn(f"`{self.entry.content}` takes {self.name} above 100%, where it was capped.")
        return bounded

    def _table(self, table: LifeTable) -> LifeTable:
        """A qx of 1 stays. A table that has none is given one, as lighter mortality may need it."""
        qx = np.array(table.qx)
        qx[qx < 1] = self.numbers(qx[qx < 1])
        changed = replace(table, qx=qx.tolist())
        last = int(table.ages[-1])
        if not 100 <= last < OLDEST:
            return changed
        if (left := np.prod(1 - qx[64 - last :])) > 0.01:
            warn(
                f"{left:.0%} of holders aged 65 now outlive the table, and were taken to die at "
                f"{last + 1}: extend it, as with '; closed={OLDEST}' after its name."
            )
        return changed.closed(last + 1)


class Stress(NamedTuple):
    """A stress with a name.

    Attributes:
        changes: The changes, by the argument, or by the heading of one term of a summed argument.
        mass_lapse: The share of each row that surrenders today.
    """

    name: str
    changes: dict[str, Change]
    mass_lapse: float

    @property
    def keeps_products(self) -> bool:
        """Whether it changes only the policies' states, and so can share the base's inductions."""
        return all(change.name in OWN for change in self.changes.values())

    def applied(self, base: Rows) -> tuple[Rows, list[tuple[Mask, str]]]:
        """Some rows under this stress, and warnings about some of them."""
        warnings: list[tuple[Mask, str]] = []
        columns: dict[str, Any] = {}
        for name, terms in base.terms.items():
            changed = {
                text: _changed(terms[text], change, pd.isna(terms[text]), warnings)
                for text, change in self.changes.items()
                if text in terms and text not in ARGUMENTS
            }
            if changed:
                columns[name], _ = summed(name, terms | changed)
        for name, change in self._by_argument():
            column = columns.get(name, base.column(name))
            if (defaulted := takes_default(base, name)).any():
                column = np.where(defaulted, (vars(Behaviour()) | _DEFAULTS)[name], column)
            blank = base.blank(name) & ~defaulted & (name not in ("strategy", "dynamic_lapse"))
            if name in self.changes and (name in OWN or change.operation != "times"):
                warnings.append((blank, f"{name} is blank, so it was left so."))
            columns[name] = _changed(column, change, blank, warnings)
            if change.operation == "set" and isinstance(change.amount, Mapping):
                until = each_value(column, lambda old: _differs_until(old, change.amount))  # noqa: B023
                warnings.append(
                    (
                        base.times() >= until.astype(float),
                        f"{name} is changed only in policy years that are past, as a curve's "
                        f"keys are "
                        "years since issue. For lapses today, give `mass_lapse: 40%`.",
                    )
                )
        if "strategy" in self.changes:  # which takes the place of the row's behaviour
            columns |= {x: np.full(len(base), None) for x in BEHAVIOUR if x not in self.changes}
        elif columns.keys() & _OF_STATIC:  # a static holder is a `Behaviour` with every default
            static = base.where("strategy", lambda x: x == "static")
            columns["strategy"] = np.where(static, "behaviour", base.column("strategy"))
        sources = {"table": self.changes.get(MORTALITY), "rate": self.changes.get("rate")}
        return base.changed(
            columns, {name: x.of for name, x in sources.items() if x and x.operation != "set"}
        ), warnings

    def _by_argument(self) -> Iterator[tuple[str, Change]]:
        for name, change in self.changes.items():
            if name == change.name:
                yield "life" if name == MORTALITY else name, change
            # Vasicek's zero rates move together only if the level that they revert to moves too.
            if name == "rate" and change.operation != "set" and "long_rate" not in self.changes:
                yield "long_rate", change
            if name in cells.OF_REGIMES and change.operation != "set":
                yield "other_regimes", change


_OF_STATIC = {"utilisation", "start_rate"}
"""The behaviour that a stress can change in a static holder. She has no lapses to change."""


def takes_default(rows: Rows, name: str) -> Mask:
    """The rows that leave an argument blank, and whose default a stress changes."""
    if name not in BEHAVIOUR:
        return rows.blank(name) & (name in _DEFAULTS)
    words = ("behaviour", "behavior", *["static"] * (name in _OF_STATIC))
    behaves = rows.blank("strategy") & ~rows.absent("strategy")
    return rows.blank(name) & (behaves | rows.where("strategy", lambda x: x in words))


def _changed(column: Any, change: Change, blank: Mask, warnings: list[tuple[Mask, str]]) -> Any:
    """A column after a change, but for the rows that stay `blank`. It adds to the `warnings`."""
    if (
        change.name in ("wealth", "guarantee")
        and change.operation == "plus"
        and abs(change.amount) < 1
    ):
        warnings.append(
            (
                each_value(column, lambda x: isinstance(x, float | int) and x > 100).astype(bool),
                f"`{change.entry.content}` moves {change.name} by less than one unit of "
                f"currency: for "
                f"that share of it, write `times {1 + change.amount:g}`.",
            )
        )
    if column.dtype != object and change.operation != "set" and change.name not in BEHAVIOUR:
        return change.numbers(column)

    def changed(value: Any) -> tuple[Any, str]:
        with collected_warnings() as said:
            try:
                value = value if isinstance(value, cells.Unreadable) else change.of(value)
            except InputError as error:
                value = cells.Unreadable.of(str(value), str(error))
        return value, " ".join(said)

    values, said = np.frompyfunc(lambda pair: pair, 1, 2)(each_value(column, changed))
    warnings += [(said == why, why) for why in set(said) if why]
    return np.where(blank, None, values)


def _differs_until(old: Any, new: Mapping[float, float]) -> float:
    """The time since issue from which two curves agree. It is NaN if they always or never do."""
    if isinstance(old, float | int):
        old = {0.0: old}
    if not isinstance(old, Mapping) or "today" in (curves.since(old), curves.since(new)):
        return math.nan
    starts = np.array(sorted({*old, *new, math.inf}))
    differ = curves.each_before(curves.Curve(old), starts) != curves.each_before(new, starts)
    return float(starts[differ].max()) if differ[1:].any() else math.nan


def stresses_of(basis: Basis) -> list[Stress]:
    """The stresses that a basis lists. A change may name a column's heading for its argument."""
    example = "equity: {wealth: times 0.61}"
    held = {x.content: name for name, entries in basis.columns.items() for x in entries}
    found = []
    for name, part in basis.parts["stresses"].mapping(example).items():
        if name in ("", BASE, "own", "gmwb"):
            raise part.error(f"the results have another use for the name {name!r}: choose another.")
        given = part.by_argument(example, [MORTALITY, MASS_LAPSE, *held])
        if not given:
            raise part.error(f"{name!r} changes nothing: add a change, as `wealth: times 0.61`.")
        share = 0.0
        if entry := given.pop(MASS_LAPSE, None):
            with entry.blamed():
                share = numbers.parse(MASS_LAPSE, entry.word() or "").value
                share = checks.number(MASS_LAPSE, share, 0, 1, units=[checks.PERCENT])
        changes = {}
        for key, entry in given.items():
            argument = key if key in (*ARGUMENTS, MORTALITY) else held[key]
            if len(basis.columns.get(argument, ())) < 2 and (key := argument) in changes:
                raise entry.error(f"{key} is given twice: keep one.")
            changes[key] = _change(argument, entry, basis.reader)
        found.append(Stress(name, changes, share))
    return found


def _change(name: str, entry: Entry, reader: Reader) -> Change:
    if name == "count":
        raise entry.error("count does not change a policy's liability: leave it out.")
    text = plain(entry.content) if isinstance(entry.content, str) else ""
    if match := re.fullmatch(r"(?i)(times|plus|minus)(?![a-z_])\s*(.*)", text):
        with entry.blamed():
            return Change(name, *_amount(name, match[1].lower(), match[2]), entry)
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


def _amount(name: str, word: str, text: str) -> tuple[str, float]:
    """The operation and its amount. A share of an amount of money is a multiple of it."""
    kind = "decimal" if name == MORTALITY else ARGUMENTS[name].kind
    if kind not in (*NUMERIC, "frequency"):
        raise InputError(f"{name} is no number, so `{word}` cannot change it: give its new value.")
    sign = -1 if word == "minus" else 1
    if word == "times" or (text.endswith("%") and (kind == "amount" or name in IN_YEARS)):
        factor = numbers.parse(word, text).value
        factor = factor if word == "times" else 1 + sign * factor
        if factor < 0:
            raise InputError(f"{word} {text} is below 0: for a fall of 39%, write times 0.61.")
        return "times", factor
    amount = numbers.parse(name, text).value if name == MORTALITY else cells.parse(name, text)
    limit = 1 if name == MORTALITY else 1e300
    return "plus", sign * checks.number(f"{word} on {name}", amount, -limit, limit)
