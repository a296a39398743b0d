"""A quadrature rule for one period, where the second factor is not normal, as under Heston.

Equation (1) of `induction.backward` then needs the joint law of the log return X and the factor's
next state. `Convolution` takes it from here, as weights on a lattice of log returns for each pair
of the factor's nodes.

At each frequency u of the log return, `FactorLaw.transform` gives a period as a small matrix over
the factor's nodes. Its entry [i, j] is

    E[discount × exp(iuX) × (the weight of the node j in the next state), starting from the node i]

A Fourier inversion in u turns those entries into the weights. But inverting on a lattice wraps the
law's tails round, and a fat lower tail would come back as large gains. So we invert the law times
exp(X / 2), as Lewis does for an option, and divide that factor out afterwards. A bond and the fund
both have a finite price, so both tails of the product fall at least as fast as exp(-|X| / 2).
That half is the law's `tilt`. A law that takes only real frequencies has a tilt of 0.
"""

import math

import numpy as np

from gmwb.markets.base import Axis, FactorLaw
from gmwb.numerics import fourier
from gmwb.numerics.compute import Floats
from gmwb.numerics.fourier import Complexes

NEGLIGIBLE = 3e-9
"""Weights below this are dropped. Their signs alternate, so little is lost."""

TAIL = 1e-7
"""The lattice grows until its outer eighth holds less than this, from a typical state."""

MISSED = 3e-6
"""It also grows until it misprices the fund by less than this. A rare, large jump can pass right
over the outer eighth."""

FIRST_WIDTH, WIDEST = 5.0, 10.0
"""Caps on how far from its mean the log return goes: on the first lattice tried, and on any."""


def joint_weights(
    law: FactorLaw, axis: Axis, starts: Floats, step: float, finer: int = 1
) -> tuple[Floats, Floats]:
    """Invert a law's transform, to get a rule in the log return and the factor's next node.

    Args:
        law: The period's law.
        axis: The factor's nodes.
        starts: An array [start, node]. Each row holds the weights of the factor's nodes that
            interpolate to one starting state.
        step: The spacing of the log returns that the frequencies resolve.
        finer: The rule's points lie this many times closer than `step`.

    Returns:
        The log returns, and their discounted weights as an array [start, next node, return].
    """
    bond, fund = starts @ law.prices(axis.nodes)
    variance = abs(float((starts @ law.variances(axis.nodes)).max()))
    reach = min(7 * math.sqrt(variance), FIRST_WIDTH)
    # A continuous factor seldom reaches its outer nodes, but every regime matters.
    typical = np.median if axis.is_continuous else np.max
    half = math.ceil(reach / step) + 16
    most = math.ceil(WIDEST / step) + 16

    def centred_at(u: Floats) -> Complexes:
        """The transform of the tilted law, with the log return measured from its mean."""
        tilted = np.asarray(u - 1j * law.tilt, complex)
        centring = np.exp(-1j * tilted * law.mean)
        return np.asarray(starts @ law.transform(axis.nodes, tilted) * centring[:, None, None])

    centred = centred_at(fourier.frequencies(step, half))
    while True:
        weights = fourier.lattice_weights(centred.transpose(1, 2, 0), finer)
        outer_eighth = np.roll(weights, half * finer // 8, axis=2)[..., : half * finer // 4]
        at_the_ends = np.abs(outer_eighth.sum(axis=(1, 2)))
        offsets = step / finer * np.arange(-half * finer, half * finer)
        weights *= np.exp(-law.tilt * offsets)
        growth = np.exp(law.mean + offsets)
        fund_gap = fund - weights @ growth
        missed = np.abs(fund_gap.sum(axis=1))
        if (typical(at_the_ends) < TAIL and typical(missed) < MISSED) or half == most:
            break
        if 2 * half <= most:  # every other frequency is known already
            half *= 2
            centred = centred.repeat(2, axis=0)[:-1]
            centred[1::2] = centred_at(fourier.frequencies(step, half)[1::2])
        else:
            half = most
            centred = centred_at(fourier.frequencies(step, half))
    # The value is linear beyond the lattice, so two weights at its ends can stand for the tails
    # out there: those that price a bond and the fund.
    bond_gap = bond - weights.sum(axis=2)
    top = (fund_gap - bond_gap * growth[0]) / (growth[-1] - growth[0])
    weights[..., 0] += bond_gap - top
    weights[..., -1] += top
    return law.mean + offsets, weights


def fine_enough(law: FactorLaw, axis: Axis, start: Floats) -> float:
    """A step for the lattice that resolves the law from the state `start`, however sharp its peak.

    The inversion filters out high frequencies. This is the widest of a few steps at which little of
    the transform lies there, or else the narrowest of them.
    """
    steps = max(law.deviation, law.width / 3) / np.array([4, 6, 9, 13, 20, 30])
    left = np.abs(start @ law.transform(axis.nodes, np.pi / 2 / steps)).sum(axis=1)
    return float(steps[min((left > 3e-3).sum(), len(steps) - 1)])
