"""The numerical methods that a user may give as `method`.

A grid method supplies the expectation over one period, which is equation (1) of
`induction.backward`. A simulation method values the whole policy along random paths.

    convolution          `Convolution`, the default: quintics integrated against the whole law
    ghqc                 `GHQC` and `GHQCM`: Luo and Shevchenko's quadrature on a cubic spline
    finite_differences   `FD`: the pricing equation, solved from one date back to the one before
    cos                  `COS`: a Fourier-cosine expansion of the value
    monte_carlo          `MonteCarlo`: simulation, for a holder who has no choices to weigh
    quasi_monte_carlo    `QuasiMonteCarlo`: the same, on scrambled Sobol points
    least_squares        `LeastSquares`: simulation, with the holder's choices found by regression

Two more files hold parts from which the grid methods are built:

    quadrature           turns a quadrature rule and an interpolant into a sparse matrix
    spectral             finds such a rule where a second factor is not normal, as under Heston
"""
