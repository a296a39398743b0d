"""Where the holder's choice changes between two nodes, the value has a kink to correct."""

from typing import Any

from numba import uint64

from gmwb.numerics.compute import Floats, kernel
from gmwb.numerics.kinks import add_kink, kink_shares
from gmwb.numerics.lanes import LANES, load, some


@kernel
def correct_choices(
    nodes: Floats,
    before: Floats,
    after: Floats,
    spline: Floats,
    contractual: float,
    penalty: float,
    payment: Floats,
    first: int,
    chosen: Floats,
    values: Floats,
) -> None:
    """Correct `values` where the choice changes from one node, or one rate, to the next.

    The level -1 in `chosen` is a surrender, which pays payment[m, j].
    """
    rates, count, width = values.shape
    width, one = min(width, len(before) - first), uint64(1)

    def worth(r: int, m: int, j: int, level: int) -> Any:
        if level < 0:
            return payment[m, j]
        k = uint64(level)
        amount = before[first + j] - after[k]
        cash, left = amount - penalty * max(amount - contractual, 0.0), nodes[m] - amount
        if left <= nodes[0]:
            return cash + spline[r, 0, 0, k]
        i = m
        while nodes[i] > left:
            i -= one
        h = nodes[i + one] - nodes[i]
        b = (left - nodes[i]) / h
        bend = (2 - b) * spline[r, 1, i, k] + (1 + b) * spline[r, 1, i + one, k]
        line = (1 - b) * spline[r, 0, i, k] + b * spline[r, 0, i + one, k]
        return cash + line - (1 - b) * b * h * h / 6 * bend

    def correct_between(r: int, m: int, s: int, n: int) -> None:
        """For each level, the kink between the neighbours (r, m) and (s, n)."""
        j = -1
        while (j := j + 1) < width:
            if j % LANES == 0 and not some(load(chosen, (r, m, j)) != load(chosen, (s, n, j))):
                j += LANES - 1
                continue
            low, high = int(chosen[r, m, j]), int(chosen[s, n, j])
            if low == high:
                continue
            left, right = worth(r, m, j, low), worth(s, n, j, high)
            lead, lag = left - worth(r, m, j, high), right - worth(s, n, j, low)
            if lead <= 0 or lag <= 0:
                continue
            t = lead / (lead + lag)
            if min(low, high) >= 0 and abs(low - high) > 1:
                # If a level in between wins at the crossing, the choice slides: no kink.
                middle = (low + high) >> 1
                rival = (1 - t) * worth(r, m, j, middle) + t * worth(s, n, j, middle)
                if rival > (1 - t) * left + t * (right - lag):
                    continue
            if r == s:
                add_kink(nodes, m, j, lead + lag, t, values[r])
            else:
                below, above = kink_shares(t)
                values[r, m, j] += (lead + lag) * below
                values[s, m, j] += (lead + lag) * above

    for r in range(rates):
        for across in range(1 if r == rates - 1 else 2):
            for m in range(uint64(1 - across), uint64(count - 2)):
                correct_between(r, m, r + across, m + uint64(1 - across))

        # With no guarantee left the value rises from W = 0, so taking it all has a kink at W = A.
        slope, i = (spline[r, 0, 1, 0] - spline[r, 0, 0, 0]) / (nodes[1] - nodes[0]), 0
        for j in range(width if after[0] == 0 else 0):
            while i < count - 2 and nodes[i + 1] <= before[first + j]:
                i += 1
            if chosen[r, i, j] == 0 and chosen[r, i + 1, j] == 0:
                h = nodes[i + 1] - nodes[i]
                add_kink(nodes, i, j, slope * h, (before[first + j] - nodes[i]) / h, values[r])
