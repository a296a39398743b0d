"""The search for a fair fee, and the checks that there is one.

**The problem.** Write v(α) for the value of a new policy at the fee α, as a share of its premium.
Every value in this module is such a share. We want the root of  v(α) = 1,  in few prices.

**Whether there is a root.** A fair fee needs a policy that is worth at least its premium with no
fee, and less with a high one. Each must hold by more than the method's own error. With no interest,
for example, the value only approaches the premium from above, and any root that a search finds lies
in rounding or in noise. `FeeCase` makes both checks.

**The search.** As the fee rises, v falls roughly exponentially towards a floor, such as the value
of an empty account. So the function

    gap(α) = log((v(α) - floor) / (1 - floor))

is nearly a straight line, and is 0 at the root. `search` applies the secant method to it.

**Several roots.** Under a `Behaviour`, v need not fall as the fee rises. Lapses pay the insurer a
penalty and forfeit the guarantee, and a higher fee leaves fewer of them. Nor need it fall under a
contract's own `fee_due`. `lowest_root` therefore scans the whole range of fees first.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmwb.contracts.base import BaseContract
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.errors import ConvergenceError, NoFairFeeError, warn
from gmwb.holders.strategies import Strategy
from gmwb.markets.base import Market

HIGHEST_FEE = 1.0
"""The highest fee that is priced or tried: 100% a year."""

NEGLIGIBLE = 2e-5
"""A grid cannot tell a value from the premium if the two are closer than this."""

UNKNOWN_ERROR = 1e-3
"""The error that is assumed in a value, if its method gives no estimate."""

CLEAR = 0.02
"""Any method can tell a value from the premium if the two are further apart than this."""


class FeeCase(NamedTuple):
    """The contract, market and strategy whose fair fee is sought, with checks that there is one."""

    contract: BaseContract
    market: Market
    strategy: Strategy

    @property
    def is_plain(self) -> bool:
        """Whether the contract is a built-in one, and the strategy is a named one.

        Such a holder gets all of her account, so with no fee the policy is worth at least its
        premium. Its value falls with the fee, towards that of an empty account.
        """
        return isinstance(self.contract, WithdrawalContract) and isinstance(self.strategy, str)

    @property
    def may_rise(self) -> bool:
        """Whether the value may rise with the fee, so that the search must begin with a scan."""
        return not isinstance(self.strategy, str) or self.contract.has_own_fee

    def require_room(self, least: float, noise: float = 0.0, empty: bool = False) -> None:
        """Raise `NoFairFeeError` unless the value `least` is below the premium by over its `noise`.

        `least` is the value at the highest fee or, if `empty`, the value with an empty account.
        """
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
        """Raise `NoFairFeeError` if `free`, the value with no fee, is surely below the premium.

        `noise()` says how far that value may be off, and `remark` is added to the message.
        """
        if self.is_plain or not is_below(free, noise):
            return
        mend = "Lower its penalties, or guarantee more"
        if not isinstance(self.strategy, str):
            mend = "What the holders forgo pays for the guarantee: lower any lapse rate or penalty"
            if self.strategy.has_own_value:
                mend += ", or the holder's tax or impatience"
        raise NoFairFeeError(
            f"No fee is needed: without one the policy is worth {free:.6f} of its premium. "
            f"{mend}.{remark}"
        )


def is_below(value: float, noise: Callable[[], float]) -> bool:
    """Whether a value is surely below the premium. `noise()` is costly, so it is called last."""
    return value < 1 - NEGLIGIBLE and (value < 1 - CLEAR or value + noise() < 1)


MOST_PRICES = 60

NEAR = 0.03
"""Over fees much closer than this, a smooth value is nearly a parabola."""


class Root(NamedTuple):
    """A fair fee, or a guess at one, and the derivative of the value by the fee near it."""

    fee: float
    """A decimal a year. It can be just below 0 if the guarantee is worth less than the error."""
    slope: float


class _Trial(NamedTuple):
    """A fee that has been priced."""

    fee: float
    gap: float
    """log((value - floor) / (1 - floor)), which is 0 at the root."""


def first_guess(horizon: float) -> Root:
    """A fee and a slope from which to start, for a contract that lasts `horizon` years.

    The slope assumes that the account, on which the fee is charged, lasts about half that time.
    """
    return Root(fee=0.1 / max(horizon, 1), slope=-horizon / 2)


def search(
    case: FeeCase,
    value: Callable[[float], float],
    floor: float,
    guess: Root,
    *,
    known: bool,
    rough: bool = False,
) -> Root:
    """Find the fee at which the value is 1, by the secant method kept within a bracket.

    The steps are taken on log(value - floor). From the third price on, they allow for curvature.

    Args:
        case: Makes the error that is raised if even the highest fee is too low.
        value: Gives the value at a fee, as a share of the premium.
        floor: What the value falls towards as the fee rises. It must be below 1.
        guess: The fee and the slope from which to start.
        known: Whether the guess is the root on a coarser grid. One price may then be enough.
        rough: Whether a root that is good to about 0.001 bp will do.
    """
    low = -math.inf
    high = math.inf
    fee = min(max(guess.fee, 0.0), HIGHEST_FEE)
    slope = guess.slope / (1 - floor)
    guess_width = 3e-4 if rough else 3e-5
    tolerance = 3e-8 if rough else 1e-10
    previous: _Trial | None = None
    earlier: _Trial | None = None
    for _ in range(MOST_PRICES):
        worth = value(fee)
        gap = math.log(max(worth - floor, 1e-300) / (1 - floor))
        if gap > 0:
            low = fee
        else:
            high = fee
        if low >= HIGHEST_FEE:
            raise case.too_dear(worth)
        # How far the slope can be trusted goes with the width of the secant that gave it.
        width = guess_width if known else 1.0
        if previous and (secant := (gap - previous.gap) / (fee - previous.fee)) < 0:
            slope = secant
            width = abs(fee - previous.fee)
            if earlier and 0 < (span := abs(fee - earlier.fee)) < NEAR:
                tangent = _tangent(earlier, previous, _Trial(fee, gap))
                if abs(tangent / secant - 1) < width / NEAR:  # else the value is not smooth here
                    slope = tangent
                    width *= span / NEAR
        step = -gap / slope
        settled = abs(step) * max(width, 1e-5) < tolerance or high - low < 1e-9
        if settled or (high <= 0 and (previous or known)):
            return Root(min(max(fee + step, low), high), slope * (1 - floor))
        earlier = previous
        previous = _Trial(fee, gap)
        fee = fee + step
        if not low < fee < high:
            fee = (low + high) / 2
        fee = min(max(fee, 0.0), HIGHEST_FEE)
        if fee == previous.fee:  # at 0, with only a guess for the slope
            fee = 1e-4
    raise ConvergenceError(
        f"The fee search did not settle in {MOST_PRICES} prices, between {low:g} and {high:g}: "
        "refine the method."
    )


def _tangent(first: _Trial, second: _Trial, last: _Trial) -> float:
    """The slope, at the last trial, of the parabola through all three."""

    def secant(a: _Trial, b: _Trial) -> float:
        return (b.gap - a.gap) / (b.fee - a.fee)

    return secant(second, last) + secant(first, last) - secant(first, second)


FEES = np.append(0, np.geomspace(0.0025, HIGHEST_FEE, 11))
"""The fees that `lowest_root` scans."""


def lowest_root(
    case: FeeCase, value: Callable[[float], float], noise: Callable[[float], float]
) -> Root:
    """Find the lowest fair fee roughly, by a scan, where the value need not fall with the fee.

    It warns if there is another root, or if the fee is tiny, and raises `NoFairFeeError` if there
    is no root. `value(fee)` is a share of the premium, and `noise(fee)` is how far that may be off.
    """
    values = np.array([value(fee) for fee in FEES.tolist()])
    rising = FEES[values > 1 + NEGLIGIBLE]
    remark = "".join(f" Only near {x:.0%} a year does it rise to the premium." for x in rising[:1])
    case.require_need(values[0], lambda: noise(0.0), remark)
    least = int(values.argmin())
    if not is_below(values[least], lambda: noise(float(FEES[least]))):
        raise case.too_dear(values[least])
    free = values[0] <= 1  # as far as can be told, the guarantee costs nothing
    excess = np.append(max(values[0] - 1, 1e-12), values[1:] - 1)
    slopes = np.diff(excess) / np.diff(FEES)
    first = int((excess <= 0).argmax()) - 1
    fee = FEES[first] - excess[first] / slopes[first]
    others = [at for at in range(first + 1, len(slopes)) if excess[at + 1] > NEGLIGIBLE]
    own_fee = case.contract.has_own_fee
    rises = np.flatnonzero(own_fee & (np.diff(values) > NEGLIGIBLE))
    if others:
        why = "a fee that drains the account leaves fewer lapses"
        warn(
            "The fair fee is not unique, and this is the lowest. The value returns to the premium "
            f"between {FEES[others[0]]:.1%} and {FEES[others[0] + 1]:.1%} a year, as "
            f"{'it is not monotone in the fee of fee_due' if own_fee else why}."
        )
    elif len(rises) and np.diff(values)[rises].max() > noise(float(FEES[rises[0]])):
        warn(
            f"The value is not monotone in the fee of fee_due: it rises between "
            f"{FEES[rises[0]]:.2%} and {FEES[rises[0] + 1]:.2%} a year. This is the lowest fair "
            f"fee, and a scan of {len(FEES)} fees up to {HIGHEST_FEE:.0%} found no other."
        )
    if fee < 5e-4 and not free and not isinstance(case.strategy, str):
        warn(
            "The fair fee is tiny, as what the holders forgo pays for nearly all of the "
            "guarantee: a few more lapses would leave none."
        )
    return Root(float(fee), float(slopes[first]))
