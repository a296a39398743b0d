"""Where an account lies on the general step's grid: at a wealth node, in a column, at a scale.

A rule scales with the account if doubling every amount doubles every payment. The value then scales
too. So we pick a balance, or a sum of balances, as the numeraire, and hold it at a fixed reference:

    value(account) = scale × value(account / scale),    where  scale = numeraire / reference

That saves the grid an axis. The remaining balances make the columns, and are called its axes. Most
take few values, such as a counter does, and a column holds each value exactly: these are the
labels. At most one balance is interpolated between nodes.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts, Outcome
from gmwb.errors import InputError
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats, Integers
from gmwb.numerics.polynomials import Stencils

TINY = 1e-12
"""The scale that is given to a numeraire of 0. At this scale the value is linear in the wealth."""

SAME_LABEL = 1e-9
"""Two rows of labels are the same if their keys are closer than this."""


class Coordinates(NamedTuple):
    """How an account's balances map to a wealth node, to balances on the axes, and to a scale."""

    unit: float
    """The wealth, in currency, that the grid calls 1."""
    axes: tuple[str, ...]
    """The balances that make the columns."""
    scaling: tuple[str, ...] = ()
    """The balances beside the wealth that scale with the account, if it scales."""
    numeraire: tuple[str, ...] = ()
    """The balances whose sum is held at `reference`. The first follows from the others, and so
    needs no axis. It is empty if the rule is not taken to scale."""
    reference: float = 1.0

    def scale(self, account: Account) -> Amounts:
        """Each account's numeraire divided by the reference, or 1 if there is no numeraire."""
        if not self.numeraire:
            return 1.0
        total = sum(getattr(account, name) for name in self.numeraire)
        return np.maximum(total / self.reference, TINY)

    def along_axes(self, account: Account, scale: Amounts) -> dict[str, Amounts]:
        """The balances on the axes, once an account of this `scale` is brought to the scale 1."""
        return {
            name: getattr(account, name) / (scale if name in self.scaling else 1.0)
            for name in self.axes
        }

    def account(self, wealth: Floats, on_axes: dict[str, Floats], scale: Amounts = 1.0) -> Account:
        """The account at some wealth nodes, columns and scales. Its arrays cannot be changed."""
        balances: dict[str, Any] = {"wealth": self.unit * wealth, **on_axes}
        if self.numeraire:
            first, *others = self.numeraire
            balances[first] = self.reference - sum(on_axes[name] for name in others)
        for name, balance in balances.items():
            scaled = name == "wealth" or name in self.scaling
            balances[name] = np.array(balance * scale if scaled else balance, float, ndmin=2)
            balances[name].flags.writeable = False
        return Account(**{name: balances[name] for name in wealth_first(balances)})


def wealth_first(names: Iterable[str]) -> tuple[str, ...]:
    """The order in which the general step lists an account's balances."""
    return tuple(sorted(names, key=lambda name: (name != "wealth", name)))


class Labels:
    """The combinations of values that the exact balances can have on one date.

    Args:
        names: The balances that are held exactly.
        sizes: A usual size of each, against which two of its values are judged to be the same.
        table: The combinations as [row, balance]. They are sorted, and repeats are dropped.
    """

    def __init__(self, names: tuple[str, ...], sizes: Floats, table: Floats) -> None:
        self.names = names
        self._sizes = sizes
        keys = self._keys(list(table.T)) + np.zeros(len(table))
        order = keys.argsort()
        distinct = order[np.diff(keys[order], prepend=-np.inf) > SAME_LABEL]
        self.table = table[distinct]
        self.keys = keys[distinct]

    def like(self, table: Floats) -> "Labels":
        """Labels for another table of the same balances, or this very object if nothing differs."""
        other = Labels(self.names, self._sizes, table)
        same = len(other) == len(self) and np.abs(other.keys - self.keys).max() < SAME_LABEL
        return self if same else other

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, on_axes: dict[str, Amounts]) -> tuple[Integers, Any]:
        """The nearest row to each account, and whether the account has just that row's values."""
        keys = self._keys([on_axes[name] for name in self.names])
        row = ((self.keys[1:] + self.keys[:-1]) / 2).searchsorted(keys)
        return row, np.abs(self.keys[row] - keys) < 10 * SAME_LABEL

    def holds(self, table: Floats) -> Any:
        """Whether each row of another table of the same balances is among these labels."""
        return self.find(dict(zip(self.names, table.T, strict=True)))[1]

    def _keys(self, values: list[Any]) -> Any:
        """One number for each combination of balances, by which the rows are sorted and searched.

        The weights are powers of 1 / π, so that in practice no two different rows have the same
        sum.
        """
        return sum(
            x / (size * math.pi**n)
            for n, (x, size) in enumerate(zip(values, self._sizes, strict=True))
        )


class Columns(NamedTuple):
    """Which balances each column stands for, on each date.

    The column `row * len(nodes) + node` has that row of the date's labels, and that node of the
    interpolated balance.
    """

    coordinates: Coordinates
    labels: list[Labels]
    """The labels just before each date."""
    interpolated: str | None
    """The name of the balance that is interpolated, if there is one."""
    stencils: Stencils
    """That balance's nodes and interpolation weights. With no such balance there is one node."""

    @property
    def most(self) -> int:
        """The number of columns on the date that has the most."""
        return max(map(len, self.labels)) * len(self.stencils.nodes)

    def count(self, date: int) -> int:
        """The number of columns just before a date."""
        return len(self.labels[date]) * len(self.stencils.nodes)

    def on_axes(self, date: int) -> dict[str, Floats]:
        """Each balance just before a date, as an array [column, 1]."""
        labels, nodes = self.labels[date], self.stencils.nodes
        row, node = np.divmod(np.arange(self.count(date))[:, None], len(nodes))
        found = {name: labels.table[row, at] for at, name in enumerate(labels.names)}
        return found | ({self.interpolated: nodes[node]} if self.interpolated else {})

    def position(self, date: int, on_axes: dict[str, Amounts]) -> tuple[Amounts, Any]:
        """A fractional column for each account, and whether the columns do hold its labels."""
        if not on_axes:
            return 0.0, np.True_
        row, held = self.labels[date].find(on_axes)
        along = self.stencils.position(on_axes[self.interpolated]) if self.interpolated else 0.0
        return row * len(self.stencils.nodes) + along, held


class Landing(NamedTuple):
    """A choice is worth cash + scale × P(wealth, column), in the schedule's unit."""

    cash: Amounts
    scale: Amounts
    wealth: Amounts
    column: Amounts


def landing_of(problem: Problem, columns: Columns, date: int, outcome: Outcome) -> Landing:
    """Put the outcome of a choice on a date into the grid's coordinates.

    Raises:
        InputError: If the account that it leaves has exact balances that no column holds.
    """
    coordinates = columns.coordinates
    cash, after = outcome
    if after is None:
        return Landing(cash / coordinates.unit, 0.0, 0.0, 0.0)
    scale = coordinates.scale(after)
    on_axes = coordinates.along_axes(after, scale)
    column, held = columns.position(date + 1, on_axes)
    if not np.all(held):
        stray = (f"{k}={np.broadcast_to(x, held.shape)[~held][0]:g}" for k, x in on_axes.items())
        raise InputError(
            f"The account would have {', '.join(stray)} after the date "
            f"{problem.schedule.times[date]:g}, which this policy cannot reach, so that the grid "
            "does not hold it: start from such a state, with solve(state=...)."
        )
    divisor = scale * coordinates.unit
    is_one = isinstance(divisor, float) and divisor == 1  # then a large array need not be copied
    return Landing(
        cash / coordinates.unit, scale, after.wealth if is_one else after.wealth / divisor, column
    )
