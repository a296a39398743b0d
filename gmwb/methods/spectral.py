"""The joint law of the log return and the next state, for a factor that is not normal.

No coefficient of the factor's `Equation` depends on the wealth. So at each frequency u of the log
return, a period is the exponential of a small matrix over the factor's nodes. Its entry [i, j] is
the discounted characteristic function from the node i, with the weight of the node j.

Inverting that on a lattice wraps the law's tails round, and a fat lower tail would come back as
large gains. So we invert the law times exp(X / 2), as Lewis does for an option, and divide that out
afterwards. A bond and the fund both have a finite price, so both of its tails fall at least as fast
as exp(-|X| / 2).
"""

import math
from functools import reduce

import numpy as np

from gmwb.markets.base import Axis, FactorLaw
from gmwb.numerics import fourier
from gmwb.numerics.compute import Floats
from gmwb.numerics.differences import wide_differences
from gmwb.numerics.fourier import Complexes, exponentials

NEGLIGIBLE = 3e-9
"""Weights below this are dropped. Their signs alternate, so little is lost."""

TAIL = 1e-7
"""The lattice grows until its outer eighth holds less than this, from a typical state."""

TILT = 0.5

FIRST_WIDTH, WIDEST = 5.0, 10.0
"""The farthest log return on the first lattice that is tried, and on any."""


class Transform:
    """A law's discounted characteristic function, between the nodes of an axis."""

    def __init__(self, law: FactorLaw, axis: Axis) -> None:
        self.law = law
        self.parts = law.equations(axis.nodes)
        self._slope, self._bend = wide_differences(axis.nodes)

    def __call__(self, u: Floats | Complexes) -> Complexes:
        """As [frequency, node from, node to]."""
        iu = 1j * u[:, None, None]
        factors = []
        for part in self.parts:
            matrix = (part.drift[:, None] + iu * part.covariance[:, None]) * self._slope
            matrix += part.diffusion[:, None] / 2 * self._bend
            matrix += (iu - 1) * (np.diag(part.interest) + iu * np.diag(part.variance / 2))
            factors.append(exponentials(part.length * matrix))
        return reduce(np.matmul, factors)


def joint_weights(
    transform: Transform, starts: Floats, step: float, finer: int = 1
) -> tuple[Floats, Floats]:
    """Log returns `step / finer` apart, and discounted weights[i, j, return].

    Each row i of `starts` mixes the nodes into a state to start from.
    """
    law = transform.law
    of_bond, of_fund = transform(np.array([0, -1j])).real
    bond = starts @ of_bond
    fund = starts @ of_fund
    variance = sum(part.length * part.variance for part in transform.parts)
    reach = min(7 * math.sqrt(abs(float((starts @ variance).max()))), FIRST_WIDTH)
    half = math.ceil(reach / step) + 16
    most = math.ceil(WIDEST / step) + 16

    def centred_at(u: Floats) -> Complexes:
        tilted = np.asarray(u - 1j * TILT, complex)
        centring = np.exp(-1j * tilted * law.mean)
        return np.asarray(starts @ transform(tilted) * centring[:, None, None])

    centred = centred_at(fourier.frequencies(step, half))
    while True:
        weights = fourier.lattice_weights(centred.transpose(1, 2, 0), finer)
        outer_eighth = np.roll(weights, half * finer // 8, axis=2)[..., : half * finer // 4]
        at_the_ends = np.abs(outer_eighth.sum(axis=(1, 2)))
        if np.median(at_the_ends) < TAIL or half == most:
            break
        if 2 * half <= most:  # every other frequency is known already
            half *= 2
            centred = centred.repeat(2, axis=0)[:-1]
            centred[1::2] = centred_at(fourier.frequencies(step, half)[1::2])
        else:
            half = most
            centred = centred_at(fourier.frequencies(step, half))
    offsets = step / finer * np.arange(-half * finer, half * finer)
    returns = law.mean + offsets
    weights *= np.exp(-TILT * offsets)
    # The value is linear beyond the lattice, so two weights at its ends can stand for the tails
    # out there: those that price a bond and the fund.
    growth = np.exp(returns)
    bond_gap = bond - weights.sum(axis=2)
    fund_gap = fund - weights @ growth
    top = (fund_gap - bond_gap * growth[0]) / (growth[-1] - growth[0])
    weights[..., 0] += bond_gap - top
    weights[..., -1] += top
    return returns, weights


def fine_enough(transform: Transform, start: Floats) -> float:
    """A lattice's step at which the filter takes little from the law, however sharp its peak."""
    law = transform.law
    steps = max(law.deviation, law.width / 3) / np.array([4, 6, 9, 13, 20, 30])
    left = np.abs(start @ transform(np.pi / 2 / steps)).sum(axis=1)
    return float(steps[min((left > 3e-3).sum(), len(steps) - 1)])
