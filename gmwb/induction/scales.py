"""What a grid must resolve. Each step says that of its own problems."""

import math
from typing import NamedTuple


class Scales(NamedTuple):
    """Amounts are in the schedule's unit."""

    guarantee: float
    """About the size of what is promised."""
    highest_bend: float
    """About the highest wealth at which a date's payments bend."""
    wandering: float
    """The years for which the wealth can move away from that."""
    usual_amount: float
    """About what a withdrawal takes; infinite if a nearly empty account has no kinks."""
    may_leave: bool
    """Whether a choice can turn at any wealth, however large."""
    sharpness: float
    """From 1: how much finer than usual the nodes must be, for kinks that do not cancel."""
    cheapness: float = 0.0
    """From 0 to 1: how little it costs the holder to act on small differences."""
    ratchet: float = math.nan
    """The wealth to which a ratchet keeps bringing the account back, if there is one."""
    ratchet_years: float = math.inf
    lapses: bool = False
    """Whether holders forfeit the guarantee, so that the value is steep near an empty account."""


def sharpness_of(dates: float) -> float:
    """With few dates each kink is sharper, and there are fewer for the errors to cancel over.

    The constants come from the errors against much finer grids, on random contracts.
    """
    return float(min(max(1.1 * (300 / max(dates, 1)) ** 0.45, 1.1), 3.2))
