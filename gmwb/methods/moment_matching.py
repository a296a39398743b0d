"""GHQC-M: quadrature weights from the law's moments alone (the paper's section 3.4)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial import hermite_e

from gmwb.errors import ConvergenceError, warn
from gmwb.induction.expectations.quadrature import gauss_hermite
from gmwb.markets.base import Law
from gmwb.methods.ghqc import GHQC
from gmwb.numerics.compute import Floats

FAT_TAILS = 0.25
"""The excess kurtosis of one period's log return above which GHQC-M warns."""


@dataclass(frozen=True, kw_only=True)
class GHQCM(GHQC):
    """GHQC with weights that match the moments of the log return. It never asks for a density.

    The points are the paper's: the Hermite roots, without the factor √2. Where those need negative
    weights, as with fat tails, it takes the Gauss rule of the moments instead. The settings are
    those of `GHQC`.
    """

    _most_points: ClassVar[int] = 20  # beyond this, moments in double precision fix no rule

    def _rule(self, law: Law) -> tuple[Floats, Floats]:
        if law.deviation == 0:
            return np.array([law.mean]), np.ones(1)
        count = self.quadrature_points
        moments = np.asarray(law.moments(2 * count + 1), dtype=float)
        points, weights = _matched(moments, count)
        if weights.min() < 0:
            points, weights = _gauss(moments, count)
        excess_kurtosis = moments[4] - 3
        if excess_kurtosis > FAT_TAILS:
            warn(
                f"One period's log return has an excess kurtosis of {excess_kurtosis:.2g}. Above "
                f"{FAT_TAILS:g} its moments say less and less, and GHQCM's fee can be off by one "
                "basis point or by tens: use Convolution()."
            )
        return law.mean + law.deviation * points, weights


def _matched(moments: Floats, count: int) -> tuple[Floats, Floats]:
    """The paper's points, with the weights that match the first `count` moments.

    The equations are written in the Hermite polynomials that are orthonormal on those points,
    where the matrix's inverse is its transpose. In powers its condition is 2e11 at 16 points.
    """
    roots, gauss_weights = gauss_hermite(count)
    scaled = moments[:count] * math.sqrt(2) ** np.arange(count)
    series = [
        hermite_e.herme2poly([0] * k + [1]) @ scaled[: k + 1] / math.factorial(k)
        for k in range(count)
    ]
    return roots / math.sqrt(2), gauss_weights * hermite_e.hermeval(roots, series)


def _gauss(moments: Floats, count: int) -> tuple[Floats, Floats]:
    """The rule that matches 2 * count moments, whose weights are positive (Golub-Welsch)."""
    hankel = moments[np.add.outer(np.arange(count + 1), np.arange(count + 1))]
    try:
        factor = np.linalg.cholesky(hankel).T
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            f"quadrature_points={count} is more than the moments can fix in double precision: "
            "ask for fewer, or use Convolution()."
        ) from None
    diagonal = np.diag(factor)[:-1]
    centres = np.diff(np.diag(factor, 1) / diagonal, prepend=0)
    jacobi = np.diag(centres) + np.diag(diagonal[1:] / diagonal[:-1], -1)
    points, vectors = np.linalg.eigh(jacobi)
    return points, vectors[0] ** 2
