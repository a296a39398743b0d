"""From a characteristic function to weights on a lattice.

The exponentials of many small matrices at once, on which scipy's loop spends its time.
"""

import numpy as np
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats
from gmwb.numerics.threads import serial_blas

Complexes = NDArray[np.complex128]


def frequencies(step: float, half: int) -> Floats:
    """Those of a lattice with `half` steps on each side of 0, from 0 to its highest."""
    return np.linspace(0, np.pi / step, half + 1)


def lattice_weights(characteristic: Complexes, finer: int = 1) -> Floats:
    """Weights at -half, ..., half - 1 steps, from values at `frequencies` on the last axis.

    A smooth filter takes out what the lattice cannot carry. It leaves the first seven moments as
    they are, so the weights serve a law with a spike or an atom too, though some are negative.
    With `finer`, each step is cut into that many.
    """
    from scipy import fft

    half = characteristic.shape[-1] - 1
    filtered = np.conj(characteristic) * np.exp(-36 * np.linspace(0, 1, half + 1) ** 8)
    return np.asarray(fft.fftshift(fft.irfft(filtered, 2 * half * finer), axes=-1))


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
