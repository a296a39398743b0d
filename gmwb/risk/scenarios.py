"""A user's own paths of the fund."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gmwb import checks


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenarios:
    """A `world` for `hedge`. Steps run from the valuation time.

    Attributes:
        returns: [path, step]: simple returns of the fund, before fees, as decimals.
        steps_per_year: 12 for monthly returns.
        rates: Interest over each step, a year and continuously compounded: a number, [step] or
            [path, step]. Unless given, it is that of the insurer's market today.
        overlapping: Whether the paths are windows of one history, and so not independent.
    """

    returns: Any
    steps_per_year: float
    rates: Any = None
    overlapping: bool | None = None

    def __post_init__(self) -> None:
        returns = np.atleast_2d(checks.array("returns", self.returns, -1))
        checks.store(
            self,
            returns=returns,
            steps_per_year=checks.number("steps_per_year", self.steps_per_year, 0, above=True),
        )
        if self.rates is not None:
            checks.store(
                self, rates=np.broadcast_to(checks.array("rates", self.rates), returns.shape)
            )
