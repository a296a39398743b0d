"""The exponentials of many small matrices at once, on which scipy's loop spends its time."""

import numpy as np

from gmwb.numerics.compute import serial_blas
from gmwb.numerics.fourier import Complexes

DEGREE = 9
SMALL = 0.2
"""Below this norm, the Taylor series of that degree is good to 3e-14."""


def exponentials(matrices: Complexes) -> Complexes:
    """exp of each matrices[k], by halving it until it is small and squaring the result as often."""
    norms = np.abs(matrices).sum(axis=2).max(axis=1)
    halvings = np.ceil(np.log2(np.maximum(norms / SMALL, 1))).astype(int)
    order = np.argsort(halvings)  # so that those still to be squared are the last
    halvings = halvings[order]
    small = matrices[order] * 0.5 ** halvings[:, None, None]
    identity = np.eye(matrices.shape[1], dtype=complex)
    result = identity + small * (1 / DEGREE)
    with serial_blas:
        for power in range(DEGREE - 1, 0, -1):
            result = small @ result
            result *= 1 / power
            result += identity
        for first in halvings.searchsorted(np.arange(halvings[-1]), side="right"):
            result[first:] = result[first:] @ result[first:]
    return np.asarray(result[np.argsort(order)])
