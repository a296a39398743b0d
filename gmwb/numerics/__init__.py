"""Numerical tools that know no finance.

Compiled code and threads:

    compute.py       The decorators `kernel`, `inner` and `inline`. Read this one first.
    lanes.py         Vector arithmetic on eight columns at a time.
    threads.py       Sharing work among threads, within limits on threads and memory.
    compiler.py      A quicker way through numba's compiler.
    kernel_cache.py  Compiled kernels, saved on disk.

Mathematics:

    spline.py        Natural cubic splines, and a correction for kinks between their nodes.
    polynomials.py   Local polynomial interpolation, B-splines on even nodes, delta and gamma.
    differences.py   Finite-difference weights, and the factorisation of tridiagonal systems.
    fourier.py       Lattice weights from a characteristic function, and matrix exponentials.
    sparse.py        Sparse matrices that act on many columns at once.
    regression.py    Least squares on cubic B-splines.
    sampling.py      Random streams, normal draws, and Monte Carlo estimates with their errors.
"""
