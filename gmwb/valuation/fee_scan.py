"""The lowest fair fee, where the value need not fall as the fee rises.

Lapses pay the insurer a penalty and forfeit the guarantee, and a higher fee leaves fewer of them.
"""

import math
from collections.abc import Callable

import numpy as np

from gmwb.errors import NoFairFeeError, warn
from gmwb.valuation.search import Root
from gmwb.valuation.setup import HIGHEST_FEE

FEES = np.append(0, np.geomspace(0.0025, HIGHEST_FEE, 11))

NEGLIGIBLE = 2e-5
"""Of the premium: a value so near it at no fee is a fair fee of 0."""


def lowest_root(value: Callable[[float], float]) -> Root:
    """Roughly, from a scan. It speaks of any other root, and raises if there is none."""
    excess = np.array([value(float(fee)) - 1 for fee in FEES])
    if -NEGLIGIBLE < excess[0] <= 0:
        excess[0] = 1e-12
    slopes = np.diff(excess) / np.diff(FEES)
    crossings = np.flatnonzero((excess[:-1] > 0) != (excess[1:] > 0))
    if excess[0] < 0:
        rising = f" Only near {FEES[crossings[0] + 1]:.0%} a year" if len(crossings) else ""
        raise NoFairFeeError(
            f"No fee is needed: without one the policy is worth {1 + excess[0]:.6f} of its "
            "premium, as what the holders forgo pays for the guarantee. Lower any lapse rate or "
            f"penalty.{rising and f'{rising} does the value rise to the premium.'}"
        )
    if not len(crossings):
        raise NoFairFeeError(
            f"No fee up to {HIGHEST_FEE:.0%} a year is fair: the policy is worth at least "
            f"{1 + excess.min():.6f} of its premium. Lower the withdrawal rate or the volatility."
        )
    first, *others = crossings
    fee = FEES[first] - excess[first] / slopes[first]
    if others:
        warn(
            "The fair fee is not unique, and this is the lowest. The value returns to the premium "
            f"between {FEES[others[0]]:.1%} and {FEES[others[0] + 1]:.1%} a year, as a fee that "
            "drains the account leaves fewer lapses."
        )
    if fee < 5e-4 and not math.isclose(excess[0], 0, abs_tol=1e-11):
        warn(
            "The fair fee is tiny, as what the holders forgo pays for nearly all of the "
            "guarantee: a few more lapses would leave none."
        )
    return Root(float(fee), float(slopes[first]))
