"""The lowest fair fee, where the value need not fall as the fee rises.

Lapses pay the insurer a penalty and forfeit the guarantee, and a higher fee leaves fewer of them.
"""

from collections.abc import Callable

import numpy as np

from gmwb.errors import warn
from gmwb.valuation.existence import HIGHEST_FEE, NEGLIGIBLE, FeeCase, is_below
from gmwb.valuation.search import Root

FEES = np.append(0, np.geomspace(0.0025, HIGHEST_FEE, 11))


def lowest_root(
    case: FeeCase, value: Callable[[float], float], noise: Callable[[float], float]
) -> Root:
    """Roughly, from a scan. It speaks of any other root, and raises if there is none.

    `noise` says how far the value at a fee may be off.
    """
    values = np.array([value(fee) for fee in FEES.tolist()])
    rising = FEES[values > 1 + NEGLIGIBLE]
    remark = "".join(f" Only near {x:.0%} a year does it rise to the premium." for x in rising[:1])
    case.require_need(values[0], lambda: noise(0.0), remark)
    least = int(values.argmin())
    if not is_below(values[least], lambda: noise(float(FEES[least]))):
        raise case.too_dear(values[least])
    free = values[0] <= 1  # as far as can be told, the guarantee costs nothing
    excess = np.append(max(values[0] - 1, 1e-12), values[1:] - 1)
    slopes = np.diff(excess) / np.diff(FEES)
    first = int((excess <= 0).argmax()) - 1
    fee = FEES[first] - excess[first] / slopes[first]
    others = [at for at in range(first + 1, len(slopes)) if excess[at + 1] > NEGLIGIBLE]
    if others:
        warn(
            "The fair fee is not unique, and this is the lowest. The value returns to the premium "
            f"between {FEES[others[0]]:.1%} and {FEES[others[0] + 1]:.1%} a year, as a fee that "
            "drains the account leaves fewer lapses."
        )
    if fee < 5e-4 and not free:
        warn(
            "The fair fee is tiny, as what the holders forgo pays for nearly all of the "
            "guarantee: a few more lapses would leave none."
        )
    return Root(float(fee), float(slopes[first]))
