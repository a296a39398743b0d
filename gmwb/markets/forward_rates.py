"""Zero rates from quoted forward rates. Both are continuously compounded."""

import numpy as np

from gmwb.errors import InputError
from gmwb.numerics.compute import Floats

STEP = 0.25
"""Years. A curve's forward rate is flat between tenors, so a sloping one needs more of them."""

LONGEST_TENOR = 200


def from_periods(tenors: Floats, forwards: Floats) -> tuple[Floats, Floats]:
    """Tenors and zero rates, where each forward rate holds from the tenor before it to its own."""
    if tenors[0] == 0:
        raise InputError(
            "a forward rate has the tenor 0, where no period ends: give each period's rate the "
            "tenor of its end, or say kind='instantaneous'."
        )
    return tenors, np.cumsum(forwards * np.diff(tenors, prepend=0)) / tenors


def from_instants(tenors: Floats, forwards: Floats) -> tuple[Floats, Floats]:
    """Tenors and zero rates, where the forward rate is linear between tenors and flat outside."""
    steps = np.arange(0, min(tenors[-1] + 2 * STEP, LONGEST_TENOR), STEP)
    times = np.unique(np.append(tenors, steps).round(8))
    rates = np.interp(times, tenors, forwards)
    return from_periods(times[1:], (rates[:-1] + rates[1:]) / 2)
