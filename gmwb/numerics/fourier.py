"""From a characteristic function to weights on a lattice."""

import numpy as np
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats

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
