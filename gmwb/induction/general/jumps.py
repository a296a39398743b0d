"""Finding where a rule's results jump as the wealth changes, as they do at a barrier.

A sum over evenly spaced samples treats a jump as if it lay midway between two of them, which is an
error of the first order. So the general step finds each jump's true place. The slopes between the
samples show where one may be, and bisection with the rule itself then finds it or rules it out.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats, Integers

SMALLEST = 1e-6
"""A jump is ignored if it is smaller than this, in units of the output's usual size."""

HALVINGS = 20


def suspected_jumps(outputs: Floats, wealth: Floats) -> NDArray[np.bool_]:
    """Whether each output may jump in each interval between the wealths, as [..., interval].

    Across a kink, an interval's slope lies between those of its two neighbours. So a slope outside
    them suggests a jump.
    """
    widths = np.diff(wealth)
    slopes = np.diff(outputs) / widths
    turns = np.diff(slopes)
    found = np.zeros(slopes.shape, bool)
    at = np.nonzero(turns[..., 1:] * turns[..., :-1] < -1e-20)  # the slope goes up, and then down
    excess = np.minimum(np.abs(turns[..., :-1][at]), np.abs(turns[..., 1:][at]))
    found[..., 1:-1][at] = excess * widths[1:-1][at[-1]] > SMALLEST * (1 + wealth[2:-1][at[-1]])
    return found


def located_jumps(
    outputs: Floats, wealth: Floats, outputs_at: Callable[[Floats, Integers], Floats]
) -> tuple[Integers, Integers, Floats]:
    """Find the jumps that lie between some wealths.

    Args:
        outputs: The rule's results as [output, column, wealth], in units of their usual sizes.
        wealth: The rising wealths at which they were taken.
        outputs_at: Gives the same as [output, point], from a wealth and a column for each point.

    Returns:
        For each jump, its column, its interval, and its place in that interval from 0 to 1.
    """
    output, column, interval = np.nonzero(suspected_jumps(outputs, wealth))
    low, high = wealth[interval], wealth[interval + 1]
    below, above = outputs[output, column, interval], outputs[output, column, interval + 1]
    slope = (below - outputs[output, column, interval - 1]) / (low - wealth[interval - 1])
    left = np.arange(len(low))  # the suspects that have not been ruled out
    for _ in range(HALVINGS):
        if not len(left):
            break
        middle = (low[left] + high[left]) / 2
        value = outputs_at(middle, column[left])[output[left], np.arange(len(left))]
        step = slope[left] * (middle - low[left])
        before = np.abs(value - below[left] - step) < np.abs(above[left] - step - value)
        low[left[before]], below[left[before]] = middle[before], value[before]
        high[left[~before]], above[left[~before]] = middle[~before], value[~before]
        left = left[np.abs(above[left] - below[left]) > SMALLEST * (1 + middle)]
    place = (low - wealth[interval]) / np.diff(wealth)[interval]
    return column[left], interval[left], place[left]
