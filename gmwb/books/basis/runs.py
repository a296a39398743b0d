"""A table's rows under each stress, and the results of those runs as columns of the base's."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmwb.books.basis.stresses import MORTALITY, Change, Stress
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import BEHAVIOUR
from gmwb.books.cases.case import Case
from gmwb.books.rows import OWN, Rows
from gmwb.books.unvalued_terms import Mask
from gmwb.errors import InputError
from gmwb.holders.behaviour import Behaviour

_DEFAULTS = {"penalty": 0.1, "withdrawals_per_year": 4, "management_fee": 0.0, "premium": 1.0}
"""What a stress changes where the cell is blank."""


class Runs(NamedTuple):
    """Copy n of the table, the base being 0, fills the places from n times its length."""

    tables: list[tuple[int, Rows]]
    """Each with its first place."""
    copies: dict[str, int]
    """By the stress's name."""
    warnings: list[tuple[Mask, str]]

    @classmethod
    def of(cls, base: Rows, stresses: Sequence[Stress]) -> "Runs":
        """A stress on the policies' state alone is stacked on the base, to share its inductions."""
        stacked = [x for x in stresses if x.changes.keys() <= set(OWN)]
        ordered = stacked + [x for x in stresses if not x.changes.keys() <= set(OWN)]
        copies = {stress.name: n for n, stress in enumerate(ordered, 1)}
        warnings: list[tuple[Mask, str]] = []
        stressed = [_under(stress, base, warnings.append) for stress in ordered]
        tables = [(0, base.stacked(stressed[: len(stacked)]))]
        tables += [(n * len(base), x) for n, x in enumerate(stressed, 1) if n > len(stacked)]
        return cls(tables, {x.name: copies[x.name] for x in stresses}, warnings)

    def cases(self, chosen: Mask) -> Iterator[tuple[int, Case | str, list[str]]]:
        """Each place that a mask chooses, with its case or why it has none, and its warnings."""
        for first, table in self.tables:
            for row, case, warnings in table.cases(chosen[first : first + len(table)]):
                yield first + row, case, warnings


def _under(stress: Stress, base: Rows, warn: Callable[[tuple[Mask, str]], None]) -> Rows:
    columns = {}
    for name, change in _by_column(stress, base):
        column = base.column(name)
        blank = pd.isna(column)
        if name in _DEFAULTS:
            column = np.where(blank, _DEFAULTS[name], column)
        elif name in BEHAVIOUR:
            behaves = ~np.all([pd.isna(base.column(x)) for x in BEHAVIOUR], axis=0)
            behaves &= [x in (None, "behaviour", "behavior") for x in base.column("strategy")]
            column = np.where(blank & behaves, getattr(Behaviour(), name), column)
        unchanged = pd.isna(column) & (name not in ("strategy", "dynamic_lapse"))
        if name in stress.changes and (name in OWN or change.operation != "times"):
            warn((unchanged, f"{name} is blank, so the stress {stress.name!r} leaves it so."))
        columns[name] = _changed(column, change, unchanged)
    if "strategy" in stress.changes:  # which takes the place of the row's behaviour
        columns |= {x: np.full(len(base), None) for x in BEHAVIOUR if x not in stress.changes}
    changes = {"table": stress.changes.get(MORTALITY), "rate": stress.changes.get("rate")}
    return base.changed(
        columns, {k: x.of for k, x in changes.items() if x and x.operation != "set"}
    )


def _by_column(stress: Stress, base: Rows) -> Iterator[tuple[str, Change]]:
    for name, change in stress.changes.items():
        yield "life" if name == MORTALITY else name, change
        # Vasicek's zero rates move together only if the level that they revert to moves too.
        if name == "rate" and change.operation != "set" and "long_rate" not in stress.changes:
            yield "long_rate", change


def _changed(column: Any, change: Change, unchanged: Mask) -> Any:
    if column.dtype != object and change.operation != "set" and change.name not in BEHAVIOUR:
        return change.of(column)
    values = column.tolist()
    found = {}
    for value in {id(x): x for x in values}.values():
        try:
            found[id(value)] = change.of(value)
        except InputError as error:
            found[id(value)] = cells.Unreadable.of(str(value), str(error))
    changed = np.fromiter((found[id(x)] for x in values), object, len(values))
    changed[unchanged] = None
    return changed
