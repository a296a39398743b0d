"""COS: the expectation by a Fourier-cosine series, after Fang and Oosterlee (2008).

On a range [a, b] of x = ln W, a function is a series of cosines with the frequencies
u_k = k π / (b - a):

    f(x) = Σ' F_k cos(u_k (x - a))            where Σ' halves the first term

The expectation of a cosine needs only the characteristic function φ of the log return X:

    E[f(x + X)] = Σ' F_k Re(φ(u_k) exp(i u_k (x - a)))

The value V grows in proportion to W, which no short series follows. So we split it into a straight
line through 0, whose expectation is known exactly, and a bounded rest, which is the f above. The
coefficients F_k come from a discrete cosine transform of its cubic spline. Every stage is linear in
the values at the nodes, so the whole period is one matrix.

This file uses only what a user's own `GridMethod` may.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gmwb import checks
from gmwb.errors import InputError
from gmwb.induction.grid import Grid
from gmwb.induction.method import GridMethod, Operator
from gmwb.induction.problem import Period
from gmwb.numerics.compute import Floats

SAMPLES_TO_A_TERM = 4


@dataclass(frozen=True, kw_only=True)
class COS(GridMethod):
    """The Fourier-cosine method, for any law that has a characteristic function and no factor.

    Attributes:
        wealth_steps: The number of steps between the nodes of the wealth.
        cosine_terms: The number of terms of the series.
        guarantee_refinement: Multiplies the number of guarantee levels.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> print(f"{gmwb.fair_fee(contract, market, method=gmwb.COS()).fee_bp:.1f} bp")
    135.9 bp
    """

    wealth_steps: int = 200
    cosine_terms: int = 512

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self,
            wealth_steps=checks.integer("wealth_steps", self.wealth_steps, 10, 3200),
            cosine_terms=checks.integer("cosine_terms", self.cosine_terms, 8, 8192),
        )

    def refined(self, factor: float) -> "COS":
        """A copy with `factor` times the steps and the terms."""
        factor = checks.number("factor", factor, 0, 1e6, above=True)
        return replace(
            self,
            wealth_steps=max(round(factor * self.wealth_steps), 10),
            cosine_terms=max(round(factor * self.cosine_terms), 8),
        )

    def place_nodes(self, stretched: Callable[[int], Floats]) -> Floats:
        return stretched(self.wealth_steps)

    def operator(self, grid: Grid, period: Period) -> Operator:
        from scipy.fft import dct
        from scipy.interpolate import CubicSpline

        law, nodes = period.law, grid.wealth
        x = np.log(nodes[1:]) - period.charge  # the first node is an empty account, which stays so
        margin = 1 + 4 * law.deviation  # beyond it the rest is flat, and a cosine reflects it
        a, b = x[0] - margin, x[-1] + margin
        u = np.arange(self.cosine_terms) * math.pi / (b - a)
        try:
            characteristic = law.characteristic(u)
        except InputError:
            raise InputError(
                f"method=COS() needs characteristic(), which this market's {type(law).__name__} "
                "does not have: define it, or use Convolution()."
            ) from None

        # Each of these maps the values at the nodes to something else: it is an array [..., node].
        values = np.eye(len(nodes))
        slope = (values[-1] - values[-2]) / (nodes[-1] - nodes[-2])
        rest = values - np.outer(nodes, slope)
        count = SAMPLES_TO_A_TERM * len(u)
        wealths = np.exp(a + (b - a) * (np.arange(count) + 0.5) / count)
        samples = CubicSpline(nodes, rest, bc_type="natural")(np.minimum(wealths, nodes[-1]))
        coefficients = dct(samples, axis=0)[: len(u)] / count
        coefficients[0] /= 2
        expected = (characteristic * np.exp(1j * np.outer(x - a, u))).real @ coefficients
        matrix = law.discount * np.vstack([rest[0], expected])
        matrix += math.exp(-period.charge) * np.outer(nodes, slope)
        return lambda later: matrix @ later
