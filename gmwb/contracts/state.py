"""The state of a policy in force."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.display import Printable, shown
from gmwb.errors import InputError


@dataclass(frozen=True, kw_only=True)
class State(Printable):
    """A policy in force whose holder is alive.

    `time` is in years since the start; on a date, it is just after the withdrawal. `wealth` and
    `guarantee` are in the premium's currency. `withdrawal_rate` is the rate that the holder of a
    lifetime contract has locked in, or None before the first withdrawal.

    Each may be an array, for many policies of one contract: `price` and `greeks` then give arrays.
    """

    time: Any
    wealth: Any
    guarantee: Any
    withdrawal_rate: Any = None

    def __post_init__(self) -> None:
        for name in ("time", "wealth", "guarantee"):
            given = getattr(self, name)
            checks.store(
                self,
                **{name: _many(name, given) if _is_many(given) else checks.number(name, given, 0)},
            )
        if _is_many(locked := self.withdrawal_rate):
            none_yet = [0 if x is None or x != x else x for x in np.ravel(locked).tolist()]
            checks.store(
                self,
                withdrawal_rate=_many("withdrawal_rate", np.reshape(none_yet, np.shape(locked))),
            )
            locked = self.withdrawal_rate.max(initial=0)
        if locked is not None:
            rate = checks.number("withdrawal_rate", locked, 0, 1, units=[checks.PERCENT])
            if not _is_many(self.withdrawal_rate):
                checks.store(self, withdrawal_rate=rate or None)
        if self.withdrawal_rate is None:
            del vars(self)["withdrawal_rate"]  # so that vars(state) can join a contract's terms
        try:
            self.shape  # noqa: B018
        except ValueError:
            shapes = {name: np.shape(x) for name, x in vars(self).items()}
            raise InputError(
                f"A State's arrays have the shapes {shapes}: make them broadcast."
            ) from None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its arrays; empty for one policy."""
        shapes = [x.shape for x in vars(self).values() if isinstance(x, np.ndarray)]
        return np.broadcast_shapes(*shapes) if shapes else ()

    def _rows(self) -> dict[str, str]:
        return {name: shown(value) for name, value in vars(self).items()}


def _is_many(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _many(name: str, values: Any) -> Any:
    array = checks.array(name, values, 0).copy()
    array.flags.writeable = False
    return array
