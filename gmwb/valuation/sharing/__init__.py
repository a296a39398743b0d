"""Valuing many policies of one product together, from a few backward inductions.

That serves `price` and `greeks` for a `State` of arrays, and the rows of a book. `value_many` below
values together the policies that can share their work, and values the others one by one.

    groups.py          Decides which policies can share, and which inductions they need
    interpolated.py    Values a group by interpolating between inductions, in age and in time
    lifetime_lanes.py  Values lifetime policies side by side, where interpolation does not serve
    lane_parts.py      Follows such policies forward, for their cash flows and greeks by tenor
    first_period.py    Takes each policy from its own time to its next date, with normal returns
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gmwb.contracts.account import State
from gmwb.errors import InputError
from gmwb.numerics.compute import Floats
from gmwb.numerics.threads import in_order
from gmwb.valuation.inputs import Inputs
from gmwb.valuation.sharing.groups import Policies, Sharing
from gmwb.valuation.sharing.interpolated import value_together


def value_many(
    inputs: Inputs,
    state: State,
    moved: Sequence[str] | None,
    alone: Callable[[State], Sequence[float]],
    share: bool = True,
) -> Floats:
    """Value each policy of a `State` of arrays, sharing work among them where that is possible.

    Args:
        inputs: What the policies have in common.
        state: The policies' times and balances.
        moved: The parameters to differentiate by, or None if only the value is wanted.
        alone: Gives the figures of one policy that does not share. There must be three, and one
            more for each of `moved`.
        share: If False, every policy is valued alone.

    Returns:
        An array [figure, *state.shape]. A policy's figures are those of `value_together` if it has
        shared, and otherwise those of `alone`.
    """
    found = np.full((3 + len(moved or ()), math.prod(state.shape)), np.nan)
    sharing = Sharing(inputs.contract, inputs.market, inputs.fee, inputs.strategy, inputs.method)
    if share and sharing.is_possible:
        policies = Policies.of(sharing.contract, state)
        parts = [rows for rows, _ in sharing.parts(policies)]
        each_part = [policies.at(rows) for rows in parts]
        shared = in_order(lambda at: value_together(sharing, each_part[at], moved), len(parts))
        for rows, figures in zip(parts, shared, strict=True):
            found[:, rows] = figures
    for row in np.flatnonzero(np.isnan(found[0])):
        try:
            found[:, row] = alone(_one(state, row))
        except InputError as error:
            place = list(map(int, np.unravel_index(row, state.shape)))
            raise InputError(f"state{place}: {error}") from None
    return found.reshape(len(found), *state.shape)


def each(state: State) -> Iterator[State]:
    """The policies of a `State` of arrays, one by one, in the order of the flattened arrays."""
    return (_one(state, row) for row in range(math.prod(state.shape)))


def _one(state: State, row: Any) -> State:
    own: dict[str, Any] = {
        name: float(np.broadcast_to(x, state.shape).flat[row]) for name, x in vars(state).items()
    }
    return State(**own)
