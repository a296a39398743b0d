"""Whether any fee is fair.

A fair fee needs a policy that is worth at least its premium with no fee, and less with a high one.
Each must hold by more than the method's own error. With no interest, for one, the value only
approaches the premium from above, and any root that a search finds lies in rounding or in noise.

Values here are shares of the premium.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmwb.contracts.base import BaseContract
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.errors import NoFairFeeError
from gmwb.holders.strategies import Strategy
from gmwb.markets.base import Market

HIGHEST_FEE = 1.0

NEGLIGIBLE = 2e-5
"""A value so near to the premium cannot be told from it by a grid."""

UNKNOWN_ERROR = 1e-3
"""What is allowed for a method that has no estimate of its error."""

CLEAR = 0.02
"""A value so far from the premium can be told from it by any method."""


class FeeCase(NamedTuple):
    """What a fair fee is sought for."""

    contract: BaseContract
    market: Market
    strategy: Strategy

    @property
    def is_plain(self) -> bool:
        """Whether it is a built-in contract whose holder has a name.

        She gets all of her account, so the policy is worth at least its premium with no fee. Its
        value falls with the fee, towards that of an empty account.
        """
        return isinstance(self.contract, WithdrawalContract) and isinstance(self.strategy, str)

    def require_room(self, least: float, noise: float = 0.0, empty: bool = False) -> None:
        """Raise unless the value at the highest fee, or that if `empty`, is below the premium."""
        rounding = NEGLIGIBLE if self.market.second_factor else 1e-7
        if least + noise > 1 - rounding:
            raise self.too_dear(least, empty)

    def too_dear(self, least: float, empty: bool = False) -> NoFairFeeError:
        """The error for a policy that is worth at least its premium at every fee."""
        years = self.contract.maturity * np.linspace(0.1, 1, 10)
        market = self.market.valued_at(0.0)
        earns_interest = np.mean([market.law(0.0, x).discount for x in years.tolist()]) < 1 - 1e-6
        why = self.contract.why_no_fee(self.strategy, bool(earns_interest))
        finding = f"up to {HIGHEST_FEE:.0%} a year is fair: the policy is worth at least"
        if empty:
            finding = "is fair: even with an empty account the policy is worth"
        return NoFairFeeError(f"No fee {finding} {least:.6f} of its premium, because {why}.")

    def require_need(self, free: float, noise: Callable[[], float], remark: str = "") -> None:
        """Raise if `free`, the value with no fee, is below the premium by more than its noise."""
        if self.is_plain or not is_below(free, noise):
            return
        mend = "Lower its penalties, or guarantee more"
        if not isinstance(self.strategy, str):
            mend = "What the holders forgo pays for the guarantee: lower any lapse rate or penalty"
        raise NoFairFeeError(
            f"No fee is needed: without one the policy is worth {free:.6f} of its premium. "
            f"{mend}.{remark}"
        )


def is_below(value: float, noise: Callable[[], float]) -> bool:
    """Whether a value is surely below the premium. Its noise is worked out only if it matters."""
    return value < 1 - NEGLIGIBLE and (value < 1 - CLEAR or value + noise() < 1)
