"""Bates's market, in which the fund has both Heston's random variance and Merton's jumps.

The jumps are independent of everything else. So a period's log return is the sum of two parts,

    X = (the log return of `heston.py`) + (the compensated jumps of `merton.py`)

and its characteristic function is the product of theirs. The variance is the second factor, just as
under Heston, and at each frequency the jumps multiply Heston's matrix by one number.
"""

import math
from dataclasses import dataclass

import numpy as np

from gmwb.markets.base import FactorLaw, Law, Move
from gmwb.markets.black_scholes import Normal
from gmwb.markets.heston import Heston, HestonLaw
from gmwb.markets.merton import JumpLaw, WithJumps
from gmwb.numerics.compute import Floats
from gmwb.numerics.fourier import Complexes


@dataclass(frozen=True)
class BatesLaw(FactorLaw):
    """The law of one period's log return, starting from today's variance.

    Attributes:
        smooth: The law that the period would have with no jumps.
        jumps: The law of the jumps alone. It earns no interest and has no diffusion.
    """

    smooth: HestonLaw
    jumps: JumpLaw

    @property
    def discount(self) -> float:
        return self.smooth.discount

    @property
    def mean(self) -> float:
        return self.smooth.mean + self.jumps.mean

    @property
    def deviation(self) -> float:
        return math.hypot(self.smooth.deviation, self.jumps.deviation)

    @property
    def width(self) -> float:
        return self.smooth.width

    def characteristic(self, u: Floats) -> Complexes:
        return self.smooth.characteristic(u) * self.jumps.characteristic(u)

    def transform(self, nodes: Floats, u: Floats | Complexes) -> Complexes:
        return self.smooth.transform(nodes, u) * self.jumps.characteristic(u)[:, None, None]

    def variances(self, nodes: Floats) -> Floats:
        return self.smooth.variances(nodes) + self.jumps.deviation**2


@dataclass(frozen=True, kw_only=True)
class Bates(WithJumps, Heston):
    """A fund with a random variance, as in `Heston`, that also jumps, as in `Merton`.

    The drift is compensated for the jumps, so the fund earns `rate` on average. All parameters are
    under the pricing measure. The arguments are those of `Heston`, and these three:

    Attributes:
        jump_intensity: The mean number of jumps in a year.
        jump_mean: The mean of a jump in the log of the fund. Below 0, jumps tend to be falls.
        jump_volatility: The standard deviation of a jump in the log of the fund.

    >>> import gmwb
    >>> market = gmwb.Bates(
    ...     rate=0.05,
    ...     volatility=0.16,
    ...     mean_reversion=1.5,
    ...     long_volatility=0.18,
    ...     variance_volatility=0.40,
    ...     correlation=-0.6,
    ...     jump_intensity=0.2,
    ...     jump_mean=-0.15,
    ...     jump_volatility=0.12,
    ... )
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> print(f"{gmwb.price(contract, market, fee=0.012).value:.4f}")
    1.0045
    """

    def law(self, start: float, length: float) -> Law:
        smooth = HestonLaw(self._interest(start, length), length, self.second_factor)
        jumps = self._with_jumps(Normal(interest=0.0, variance=0.0), length)
        return BatesLaw(smooth, jumps) if isinstance(jumps, JumpLaw) else smooth

    def move(
        self, law: Law, generator: np.random.Generator, pairs: int, state: Floats | None
    ) -> Move:
        if not isinstance(law, BatesLaw):
            return super().move(law, generator, pairs, state)
        from_jumps = law.jumps.growths(generator, pairs).ravel()
        move = super().move(law.smooth, generator, pairs, state)
        return move._replace(growth=move.growth * from_jumps)
