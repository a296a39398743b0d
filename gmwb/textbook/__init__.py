"""The four methods of Luo and Shevchenko (2014), as the paper states them, in NumPy and SciPy.

This package is for reading and for changing. It imports nothing else from gmwb, and is about a
hundred times slower than the rest. Equation numbers are those of the draft of 24 October 2014.

    model.py                the contract (section 2), and the backward induction (3.1 and 3.3)
    quadrature.py           `ghqc` (3.2) and `ghqc_m` (3.4)
    finite_differences.py   `crank_nicolson`
    simulation.py           `monte_carlo`

Each function gives the price of a new policy whose premium is 1, and says nothing of a grid's
error. The fair fee is the one at which the price is 1:

>>> from scipy.optimize import newton
>>> from gmwb.textbook import ghqc
>>> terms = dict(withdrawal_rate=0.10, withdrawals_per_year=4, rate=0.05, volatility=0.20)
>>> fee = newton(lambda fee: ghqc(fee=fee, optimal=False, **terms) - 1, 0.01, tol=1e-8)
>>> print(f"{1e4 * fee:.1f} bp")  # Table 1 prints 95.81
95.8 bp

`notebooks/four_methods.ipynb` builds GHQC step by step, with a picture of each step.
"""

from gmwb.textbook.finite_differences import crank_nicolson
from gmwb.textbook.quadrature import ghqc, ghqc_m
from gmwb.textbook.simulation import monte_carlo

__all__ = ["crank_nicolson", "ghqc", "ghqc_m", "monte_carlo"]
