"""The joint law of the log return and the next state, for a factor that is not normal.

No coefficient of the factor's `Equation` depends on the wealth. So at each frequency u of the log
return, a period is the exponential of a small matrix over the factor's nodes. Its entry [i, j] is
the discounted characteristic function from the node i, with the weight of the node j.
"""

import math

import numpy as np

from gmwb.markets.base import FactorLaw
from gmwb.markets.factor import Axis
from gmwb.numerics import fourier
from gmwb.numerics.compute import Floats, serial_blas
from gmwb.numerics.differences import wide_differences
from gmwb.numerics.fourier import Complexes

NEGLIGIBLE = 3e-9
"""Weights below this are dropped. Their signs alternate, so little is lost."""

TAIL = 1e-7
"""The lattice grows until its outer eighth holds less than this, from a typical state."""

WIDEST = 5.0
"""The farthest log return on the lattice."""


def joint_weights(
    law: FactorLaw, axis: Axis, starts: Floats, step: float, finer: int = 1
) -> tuple[Floats, Floats]:
    """Log returns `step / finer` apart, and discounted weights[i, j, return].

    Each row i of `starts` mixes the nodes into a state to start from.
    """
    of_bond, of_fund = _transforms(law, axis, np.array([0, -1j])).real
    bond = starts @ of_bond
    fund = starts @ of_fund
    variance = sum(part.length * part.variance for part in law.equations(axis.nodes))
    reach = min(7 * math.sqrt(abs(float((starts @ variance).max()))), WIDEST)
    while True:
        half = math.ceil(reach / step) + 16
        u = fourier.frequencies(step, half)
        centred = starts @ _transforms(law, axis, u) * np.exp(-1j * u * law.mean)[:, None, None]
        weights = fourier.lattice_weights(centred.transpose(1, 2, 0), finer)
        outer_eighth = np.roll(weights, half * finer // 8, axis=2)[..., : half * finer // 4]
        at_the_ends = np.abs(outer_eighth.sum(axis=(1, 2)))
        if np.median(at_the_ends) < TAIL or reach == WIDEST:
            break
        reach = min(2 * half * step, WIDEST)
    returns = law.mean + step / finer * np.arange(-half * finer, half * finer)
    # The tails beyond the lattice have wrapped round it. The value is linear out there, so two
    # weights at its ends can stand for them: those that price a bond and the fund.
    growth = np.exp(returns)
    bond_gap = bond - weights.sum(axis=2)
    fund_gap = fund - weights @ growth
    top = (fund_gap - bond_gap * growth[0]) / (growth[-1] - growth[0])
    weights[..., 0] += bond_gap - top
    weights[..., -1] += top
    return returns, weights


def fine_enough(law: FactorLaw, axis: Axis, start: Floats) -> float:
    """A lattice's step at which the filter takes little from the law, however sharp its peak."""
    steps = max(law.deviation, law.width / 3) / np.array([4, 6, 9, 13, 20, 30])
    left = np.abs(start @ _transforms(law, axis, np.pi / 2 / steps)).sum(axis=1)
    return float(steps[min((left > 3e-3).sum(), len(steps) - 1)])


def _transforms(law: FactorLaw, axis: Axis, u: Floats | Complexes) -> Complexes:
    """The discounted characteristic function, as [frequency, node from, node to]."""
    from scipy.linalg import expm

    slope, bend = wide_differences(axis.nodes)
    iu = 1j * u[:, None, None]
    total = np.eye(len(axis.nodes), dtype=complex)
    for part in law.equations(axis.nodes):
        matrix = (part.drift[:, None] + iu * part.covariance[:, None]) * slope
        matrix += part.diffusion[:, None] / 2 * bend
        matrix += (iu - 1) * (np.diag(part.interest) + iu * np.diag(part.variance / 2))
        with serial_blas:
            total = total @ expm(part.length * matrix)
    return total
