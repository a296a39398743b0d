"""One date's rule, tried at a wide range of wealths in some columns."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import Account, Amounts
from gmwb.contracts.custom import CustomContract
from gmwb.contracts.dates import Date
from gmwb.holders.base import Decision
from gmwb.induction.general.coordinates import Coordinates
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats

PROBES = np.append([0, 1e-9], 0.02 * np.sinh(np.linspace(0, 11.5, 150)[1:]))
"""Wealths from 0 to a thousand, about 8% apart."""

TWINS = np.tile(np.arange(5, len(PROBES), 12), 3)
TWIN_SCALES = np.repeat([0.037, 1.61, 29.0], len(TWINS) // 3)
"""These probes are tried again at other scales, to see whether the rule scales."""


def fingerprint(decision: Decision, on_death: Amounts) -> tuple[Any, ...]:
    """The same for two dates only if the rule gave the same on both."""
    parts = [decision.rationality, on_death, *decision.chances.values()]
    for cash, after in decision.outcomes:
        parts += [cash, *vars(after).values()] if after else [cash, None]
    numbers = [x if x is None else np.asarray(x).tobytes() for x in parts]
    return *decision.options, *decision.habits, *numbers


def suspected_jumps(outputs: Floats, wealth: Floats) -> NDArray[np.bool_]:
    """[..., interval]: where a slope lies outside those on either side, as no kink's does."""
    slopes = np.diff(outputs) / np.diff(wealth)
    below, here, above = slopes[..., :-2], slopes[..., 1:-1], slopes[..., 2:]
    excess = np.maximum(here - np.maximum(below, above), np.minimum(below, above) - here)
    found = np.zeros(slopes.shape, bool)
    found[..., 1:-1] = excess * np.diff(wealth)[1:-1] > 1e-6 * (1 + wealth[2:-1])
    return found


class Trial:
    """`outputs[:, column, probe]` holds every number that the rule gave.

    `landings` has, for each choice that leaves an account, where that lies: its "wealth" node and
    its balance on each axis, as arrays [column, probe].
    """

    def __init__(
        self,
        problem: Problem,
        coordinates: Coordinates,
        date: Date,
        account: Account,
        decision: Decision,
        on_death: Amounts,
    ) -> None:
        problem.check(date, account, decision)
        self._coordinates = coordinates
        self._account = account
        self.outputs = self.outputs_of(account, decision, on_death)
        self._amounts = len(self.outputs) - len(decision.chances)
        self.choices = len(decision.outcomes)
        self.may_leave = self.choices > 1 and any(after is None for _, after in decision.outcomes)
        self.lapses = any(after is None for _, after in decision.habits.values())
        self.shift = 0.0
        built_in = not isinstance(problem.schedule.contract, CustomContract)
        self._is_continuous = built_in and problem.holder.is_continuous
        self._left = [after for _, after in decision.outcomes if after]
        scaling = [name == "wealth" or name in coordinates.scaling for name in vars(account)]
        self._scaled = np.array(
            [True] * (1 + self.choices)
            + scaling * len(self._left)
            + [False] * len(decision.chances)
        )
        self.landings = [self._landing(after) for after in self._left]

    @staticmethod
    def accounts(coordinates: Coordinates, on_axes: dict[str, Floats]) -> Account:
        """Those to try."""
        if not coordinates.numeraire:
            return coordinates.account(PROBES, on_axes)
        scales = np.append(np.ones(len(PROBES)), TWIN_SCALES)
        return coordinates.account(np.append(PROBES, PROBES[TWINS]), on_axes, scales)

    @staticmethod
    def outputs_of(account: Account, decision: Decision, on_death: Amounts) -> Floats:
        """[output, column, point]: the payments, then the balances left, then the chances."""
        parts = [on_death, *(cash for cash, _ in decision.outcomes)]
        for _, after in decision.outcomes:
            parts += [getattr(after, name) for name in vars(account)] if after else []
        parts += decision.chances.values()
        outputs = np.empty((len(parts), *np.broadcast(*vars(account).values()).shape))
        for output, part in zip(outputs, parts, strict=True):
            output[:] = part
        return outputs

    def fits(self) -> bool:
        """Whether the rule scales as the coordinates suppose."""
        coordinates = self._coordinates
        if not coordinates.numeraire:
            return True
        twins = self.outputs[..., len(PROBES) :].copy()
        twins[self._scaled] /= TWIN_SCALES
        own = self.outputs[..., TWINS]
        size = np.where(self._scaled, coordinates.unit, 1.0)[:, None, None]
        if (np.abs(twins - own) > 1e-9 * (np.abs(own) + size)).any():
            return False
        for after in self._left:  # a numeraire may vanish only with all that it measures
            total = sum(getattr(after, name) for name in coordinates.numeraire)
            largest = sum(np.abs(getattr(after, name)) for name in coordinates.scaling)
            if np.any(total < 1e-5 * largest - 1e-12 * coordinates.unit):
                return False
        return True

    def find_shift(self, axis: str | None) -> None:
        """Note any one amount by which a choice moves most columns along an axis."""
        for landing in self.landings if axis else ():
            start = getattr(self._account, str(axis))[:, :1]
            moves = np.abs(landing[str(axis)][:, :1] - start).ravel()
            usual = float(np.median(moves))
            if usual > 1e-9 * np.abs(start).max() and len(moves) > 2:
                alike = np.abs(moves - usual) < 1e-9 * usual
                self.shift = usual if alike.mean() > 0.5 else self.shift

    def _landing(self, after: Account) -> dict[str, Floats]:
        scale = self._coordinates.scale(after)
        found = self._coordinates.along_axes(after, scale)
        found["wealth"] = after.wealth / (scale * self._coordinates.unit)
        shape = self.outputs.shape[1:]
        return {name: np.broadcast_to(x, shape)[:, : len(PROBES)] for name, x in found.items()}

    @cached_property
    def _in_units(self) -> Floats:
        """The outputs at the probes, of a size near 1."""
        outputs = self.outputs[..., : len(PROBES)]
        own = np.maximum(np.abs(outputs[..., :90]).max(axis=(1, 2)), 1e-300)
        sizes = np.where(self._scaled, self._coordinates.unit, own)
        return np.asarray(outputs / sizes[:, None, None])

    @cached_property
    def may_jump(self) -> bool:
        if self._is_continuous:
            return False
        return bool(suspected_jumps(self._in_units[..., 1:], PROBES[1:]).any())

    @property
    def jumps_when_empty(self) -> bool:
        if self._is_continuous:
            return False
        outputs = self._in_units[: self._amounts]  # a chance may leap where nothing is at stake
        return bool(np.abs(outputs[..., 1] - outputs[..., 0]).max() > 1e-5)

    @cached_property
    def bends(self) -> Floats:
        """The probes at which some output is no straight line."""
        slopes = np.diff(self._in_units[..., 1:]) / np.diff(PROBES[1:])
        return np.asarray(PROBES[2:-1][np.abs(np.diff(slopes)).max(axis=(0, 1)) > 1e-7])

    @cached_property
    def ceilings(self) -> list[float]:
        """For each choice that leaves an account, the highest wealth node that it can lead to."""
        return [float(landing["wealth"].max()) for landing in self.landings]
