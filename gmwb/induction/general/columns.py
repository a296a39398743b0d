"""Where an account lies on a grid: at a wealth node, in a column, and perhaps times a scale.

If a rule scales with the account, the value is that of the account whose numeraire has some fixed
size, times a scale. That saves an axis. The other balances make the columns. Most take few values,
and a column holds each one exactly. At most one is interpolated.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts
from gmwb.numerics.compute import Floats, Integers
from gmwb.numerics.polynomials import Stencils

TINY = 1e-12
"""A numeraire of 0 has this scale, at which the value is linear in the wealth."""

SAME_LABEL = 1e-9


class Coordinates(NamedTuple):
    """How accounts are scaled."""

    unit: float
    """The wealth, in currency, at the node 1."""
    axes: tuple[str, ...]
    """The balances that make the columns."""
    scaling: tuple[str, ...] = ()
    """The balances beside the wealth that scale with the account, if it scales."""
    numeraire: tuple[str, ...] = ()
    """Those whose sum is held at `reference`. The first is no axis."""
    reference: float = 1.0

    def scale(self, account: Account) -> Amounts:
        if not self.numeraire:
            return 1.0
        total = sum(getattr(account, name) for name in self.numeraire)
        return np.maximum(total / self.reference, TINY)

    def along_axes(self, account: Account, scale: Amounts) -> dict[str, Amounts]:
        """The balances on the axes, at the scale 1."""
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
    """The values that the exact balances can have together on one date: a row of `table` each."""

    def __init__(self, names: tuple[str, ...], sizes: Floats, table: Floats) -> None:
        self.names = names
        self._sizes = sizes
        keys = self._keys(list(table.T)) + np.zeros(len(table))
        order = keys.argsort()
        distinct = order[np.diff(keys[order], prepend=-np.inf) > SAME_LABEL]
        self.table = table[distinct]
        self.keys = keys[distinct]

    def like(self, table: Floats) -> "Labels":
        """Other values of the same balances; these very labels, if they are the same."""
        other = Labels(self.names, self._sizes, table)
        same = len(other) == len(self) and np.abs(other.keys - self.keys).max() < SAME_LABEL
        return self if same else other

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, on_axes: dict[str, Amounts]) -> tuple[Integers, Any]:
        """The nearest row to each account, and whether that is its own."""
        keys = self._keys([on_axes[name] for name in self.names])
        row = ((self.keys[1:] + self.keys[:-1]) / 2).searchsorted(keys)
        return row, np.abs(self.keys[row] - keys) < 10 * SAME_LABEL

    def _keys(self, values: list[Any]) -> Any:
        """One number for several balances: no two rows have the same sum with these weights."""
        return sum(
            x / (size * math.pi**n)
            for n, (x, size) in enumerate(zip(values, self._sizes, strict=True))
        )


class Columns(NamedTuple):
    """On each date, the column `row * len(nodes) + node` has that row of labels and that node."""

    coordinates: Coordinates
    labels: list[Labels]
    """For the time just before each date."""
    interpolated: str | None
    stencils: Stencils

    @property
    def most(self) -> int:
        """Their number on the date that has most."""
        return max(map(len, self.labels)) * len(self.stencils.nodes)

    def on_axes(self, date: int, width: int) -> dict[str, Floats]:
        """Each balance as an array [column, 1]. Any spare columns repeat the last."""
        labels, nodes = self.labels[date], self.stencils.nodes
        column = np.minimum(np.arange(width), len(labels) * len(nodes) - 1)[:, None]
        row, node = np.divmod(column, len(nodes))
        found = {name: labels.table[row, at] for at, name in enumerate(labels.names)}
        return found | ({self.interpolated: nodes[node]} if self.interpolated else {})

    def position(self, date: int, on_axes: dict[str, Amounts]) -> tuple[Amounts, Any]:
        """A fractional column for each account, and whether the columns do hold its labels."""
        if not on_axes:
            return 0.0, np.True_
        row, held = self.labels[date].find(on_axes)
        along = self.stencils.position(on_axes[self.interpolated]) if self.interpolated else 0.0
        return row * len(self.stencils.nodes) + along, held
