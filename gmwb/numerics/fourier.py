"""From a characteristic function to weights on a lattice, by the fast Fourier transform.

We know φ(u) = E[exp(iuX)], and want weights p_k such that E[f(X)] ≈ Σ_k p_k f(kh). The lattice has
the step h, and H steps on each side of 0 (`step` and `half` in the code). Its frequencies are
u_j = πj / (Hh), and the weights are the inverse discrete transform

    p_k = 1 / (2H) Σ_j σ_j φ(u_j) exp(-i u_j kh),    for j and k from -H to H - 1.

The smooth filter σ_j = exp(-36 (j / H)⁸) takes out the frequencies that the lattice cannot carry.
It leaves the first seven moments as they are. So the weights also serve a law with a spike or an
atom, though some of them are then negative.

With a second factor, the transform at each frequency is the exponential of a small matrix.
`exponentials` computes all of those at once.
"""

import numpy as np
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats
from gmwb.numerics.threads import serial_blas

Complexes = NDArray[np.complex128]


def frequencies(step: float, half: int) -> Floats:
    """The frequencies u_0 = 0, ..., u_half = π / step of a lattice with `half` steps each side."""
    return np.linspace(0, np.pi / step, half + 1)


def lattice_weights(characteristic: Complexes, finer: int = 1) -> Floats:
    """The weights p_k at -half, ..., half - 1 steps, along the last axis.

    Args:
        characteristic: The characteristic function at the `frequencies`, along the last axis.
        finer: Each step is cut into this many, which gives that many times as many weights.
    """
    from scipy import fft

    half = characteristic.shape[-1] - 1
    filtered = np.conj(characteristic) * np.exp(-36 * np.linspace(0, 1, half + 1) ** 8)
    return np.asarray(fft.fftshift(fft.irfft(filtered, 2 * half * finer), axes=-1))


DEGREE = 9
SMALL = 0.2
"""For a matrix whose norm is below this, the Taylor series of degree `DEGREE` is good to 3e-14."""


def exponentials(matrices: Complexes) -> Complexes:
    """The matrix exponential of each matrices[k], by scaling and squaring.

    A matrix is halved until its norm is `SMALL`, and the Taylor series of the halved matrix is then
    squared as many times. All the matrices go through each stage together, because on many small
    matrices SciPy spends its time in looping over them.
    """
    norms = np.abs(matrices).sum(axis=2).max(axis=1)
    halvings = np.ceil(np.log2(np.maximum(norms / SMALL, 1))).astype(int)
    order = np.argsort(halvings)  # so that the matrices still to be squared are always the last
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
