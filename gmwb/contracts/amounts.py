"""A choice whose amount the holder picks from a range, and the search for her best amount.

The worth of an amount is its cash plus the value of the account that it leaves. As a function of
the amount, the worth may have kinks and several peaks. So the search has two stages:

    1. It tries a *ladder* of evenly spaced amounts, called the rungs, and keeps the best.
    2. `polished` looks between that rung and its two neighbours. A nudge to either side shows
       whether the rung is a peak, as it often is. If not, a golden-section search finds the peak.

Every worth is one that the contract's own rule gives, so the search can fall short of the best, but
never overshoots it. It holds a few numbers for each account, however many amounts it tries.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmwb.contracts.account import Amounts, Outcome
from gmwb.numerics.compute import Floats


@dataclass(frozen=True, eq=False)
class AnyAmount:
    """A choice in which the holder picks an amount. Return it among a `CustomContract`'s `choices`.

    An "optimal" holder takes the best amount. A "bang-bang" holder, or a `Behaviour` when it is
    rational, takes one of the two ends. A price's `error` includes what the search leaves.

    Attributes:
        least: The smallest amount, as a number or as an array with an entry for each account.
        most: The largest amount, likewise.
        outcome: A function from an array of amounts to the pair (cash, account afterwards), such as
            any other choice is. The amount may be in currency, or a share, or anything else.

    This holder may take any part of her guarantee, and loses a tenth of what is above 0.1:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import gmwb
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Withdrawals(gmwb.CustomContract):
    ...     def cash(self, amount):
    ...         return amount - 0.1 * np.maximum(amount - 0.1, 0)
    ...
    ...     def choices(self, date, account):
    ...         def take(amount):
    ...             wealth = np.maximum(account.wealth - amount, 0)
    ...             left = account.replace(wealth=wealth, guarantee=account.guarantee - amount)
    ...             return self.cash(amount), left
    ...
    ...         return {"take": gmwb.AnyAmount(0.0, account.guarantee, take)}
    ...
    ...     def at_maturity(self, date, account):
    ...         return np.maximum(account.wealth, self.cash(account.guarantee))
    >>> contract = Withdrawals(maturity=10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> print(f"{gmwb.price(contract, market, fee=0.0129).value:.4f}")
    1.0001
    """

    least: Amounts
    most: Amounts
    outcome: Callable[[Amounts], Outcome]


Choice = Outcome | AnyAmount

Worth = Callable[[Outcome], Floats]
"""Gives what an outcome is worth to each account."""

NUDGE = 1e-3
"""The step that shows whether a rung is a peak, as a share of the distance between rungs."""

GOLDEN = (3 - 5**0.5) / 2

MOST_SECTIONS = 30
"""After so many steps, a golden-section search is within a millionth of a rung of its peak."""


def part_way(choice: AnyAmount, share: float) -> Amounts:
    """The amount that lies a `share` of the way from the least to the most."""
    return choice.most if share == 1 else choice.least + share * (choice.most - choice.least)


def best_amount(choice: AnyAmount, worth: Worth, steps: int, tolerance: Amounts) -> Floats:
    """The best amount for each account, from a ladder of so many `steps`.

    Worths that differ by less than the `tolerance` are tied, and the smaller amount then wins.
    """
    amount = choice.least
    value = worth(choice.outcome(amount))
    for rung in range(1, steps + 1):
        tried = part_way(choice, rung / steps)
        found = worth(choice.outcome(tried))
        better = found > value + tolerance
        amount, value = np.where(better, tried, amount), np.where(better, found, value)
    gap = (choice.most - choice.least) / steps
    rise, direction = nudged(choice, worth, amount, value, gap)
    return polished(choice, worth, amount, value, gap * direction * (rise > tolerance), tolerance)[
        0
    ]


def nudged(
    choice: AnyAmount, worth: Worth, amount: Floats, value: Floats, gap: Amounts
) -> tuple[Floats, Floats]:
    """Try a small step to either side of a rung that is worth `value`, and `gap` from the next.

    Returns:
        About the most that could be gained before the next rung, and the side on which that lies:
        1 above, and -1 below.
    """
    below, above = (
        worth(choice.outcome(np.clip(amount + side * NUDGE * gap, choice.least, choice.most)))
        for side in (-1, 1)
    )
    return (np.maximum(below, above) - value) / NUDGE, np.where(above > below, 1.0, -1.0)


def polished(
    choice: AnyAmount, worth: Worth, amount: Floats, value: Floats, step: Floats, tolerance: Amounts
) -> tuple[Floats, Floats]:
    """Search from an `amount` that is worth `value`, up to the rung that is `step` away.

    The best amount so far always lies in a bracket whose ends are worth no more. The search stops
    when they are worth nearly as much, since little can then be gained between them.

    Returns:
        The best amounts and their worths.
    """
    other = np.clip(amount + step, choice.least, choice.most)
    low, high = np.minimum(amount, other), np.maximum(amount, other)
    at_low = at_high = np.where(low < high, -np.inf, value)
    for _ in range(MOST_SECTIONS):
        if (value - np.minimum(at_low, at_high) <= tolerance).all():
            break
        upwards = high - amount > amount - low
        tried = amount + GOLDEN * (np.where(upwards, high, low) - amount)
        found = worth(choice.outcome(tried))
        better = found > value
        # The worse of the two amounts becomes an end of the bracket.
        worse, at_worse = np.where(better, amount, tried), np.minimum(found, value)
        raises_low = upwards == better
        low, at_low = np.where(raises_low, worse, low), np.where(raises_low, at_worse, at_low)
        high, at_high = np.where(raises_low, high, worse), np.where(raises_low, at_high, at_worse)
        amount, value = np.where(better, tried, amount), np.maximum(found, value)
    return amount, value
