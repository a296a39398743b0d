"""Correcting node values for the kinks between them.

A sum over nodes misses the integral of a kink by s h B₂(θ) / 2, where h is the cell's width, θ
the kink's place in it, and s / h the jump in slope (Euler-Maclaurin). That error is of order h²,
and changes sign as the kink moves. We add the missing mass to the cell's two nodes, so that the
expectation taken next is right, and smooth in every parameter.
"""

import numpy as np

from gmwb.numerics.compute import Floats, inline, inner
from gmwb.numerics.spline import Splines, locate


@inline
def kink_shares(t: float) -> tuple[float, float]:
    """The missing mass for a kink at t, split so that the next term of the error goes too."""
    mass = (t * t - t + 1 / 6) / 2
    tilt = t * (t - 0.5) * (t - 1) / 3
    return (1 - t) * mass + tilt, t * mass - tilt


@inline
def add_kink(nodes: Floats, m: int, j: int, size: float, t: float, values: Floats) -> None:
    """Correct values[m:m + 2, j] for a kink at the place t in the cell m. `size` is s above."""
    # Node 0 stands for the empty account exactly, and must be left alone.
    if 1 <= m < len(nodes) - 2:
        below, above = kink_shares(t)
        size = size * 2 * (nodes[m + 1] - nodes[m])
        values[m, j] += size * below / (nodes[m + 1] - nodes[m - 1])
        values[m + 1, j] += size * above / (nodes[m + 2] - nodes[m])


@inner
def add_kink_at(splines: Splines, x: float, j: int, jump: float, values: Floats) -> None:
    """Correct the column j for a slope that rises by `jump` at x."""
    cell, t = locate(splines, x)
    size = jump / splines.table[cell].inverse_width
    add_kink(splines.nodes, np.int64(cell), j, size, t, values)  # type: ignore[arg-type]
