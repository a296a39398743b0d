"""Continuous withdrawals, valued as the limit of schedules with ever more dates.

Write v(h) for the value when the dates are h years apart. We want v(0), and assume that

    v(h) ≈ v(0) + a h + b h^1.5 + c h²

Four schedules, with periods of h, h/2, h/4 and h/8, fix the four unknowns. So v(0) is a weighted
sum of their values, which is Richardson extrapolation.

The expansion holds only if each "break", where the penalty, the rate or the volatility changes,
falls on a date of every schedule. Most of this module is there to choose such dates.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gmwb.contracts.account import State
from gmwb.contracts.schedule import Schedule, opening_of
from gmwb.contracts.term import Contract
from gmwb.errors import warn
from gmwb.markets import curves
from gmwb.markets.base import Market
from gmwb.numerics.compute import Floats, Integers

MULTIPLES = (1, 2, 4, 8)
"""The schedules' numbers of dates, as multiples of the coarsest one's."""

POWERS = (0, 1, 1.5, 2)
"""The powers of the period h in the expansion of a schedule's value."""


def _richardson_weights(multiples: tuple[int, ...]) -> Floats:
    """The weights that extrapolate the schedules' values to a period of 0."""
    periods = 1 / np.array(multiples)
    return np.asarray(np.linalg.inv(periods[:, None] ** POWERS[: len(multiples)])[0])


WEIGHTS: list[float] = _richardson_weights(MULTIPLES).tolist()
"""The limit is the sum of the schedules' values with these weights."""

_ERROR_WEIGHTS = WEIGHTS - np.append(0, _richardson_weights(MULTIPLES[1:]))
"""Weights that estimate the limit's error: the limit less that from the finest three schedules."""

SLOW = 3e-5
"""An estimated error above this share of the premium gets a warning."""

ACCEPTED = 1e-5
"""The error that periods of unequal length may cause, as a share of the premium."""


def schedules(
    contract: Contract, state: State | None, market: Market, fineness: float
) -> list[Schedule]:
    """Make one schedule for each of `MULTIPLES`, with a date on every break that matters.

    The periods between two breaks are equal, but may differ from those between the next two. So we
    look for a number of dates that makes all periods nearly one length, and warn if there is none.
    `fineness` is 1 for a method's usual settings, and multiplies the least number of dates.
    """
    start, account = opening_of(contract, state)
    horizon = contract.maturity - start
    least = max(round(fineness * max(16 * min(math.sqrt(horizon), 1), horizon)), 2)
    ends, stakes = _breaks(contract, start, market)
    places = (ends - start) / horizon
    best = _counts(places, least)
    cost = math.inf
    for dates in range(least, 8 * least + len(ends)):
        counts = _counts(places, dates)
        # By each break, the holder has been allowed a little too much or too little for free.
        misses = (
            contract.withdrawal_rate * horizon * np.abs(counts.cumsum() / counts.sum() - places)
        )
        if misses @ stakes < cost:
            best = counts
            cost = float(misses @ stakes)
        if cost <= ACCEPTED / fineness**2:
            break
    if cost > 2 * ACCEPTED / min(fineness, 1) ** 2:
        warn(
            f"withdrawals_per_year='continuous' cannot exactly follow the curves' breaks at years "
            f"{ends[:-1].round(4).tolist()}, so the price may be off by {cost:.0e} of the "
            "premium: check it with Convolution(resolution=2), or give a frequency such as 52."
        )
    return [
        Schedule(contract, start, account, *_even_dates(start, ends, best * times))
        for times in MULTIPLES
    ]


def _even_dates(start: float, ends: Floats, counts: Integers) -> tuple[Floats, Floats, Floats]:
    """A schedule's times, periods and lengths, with `counts` equal periods up to each end.

    Every date has the same contractual amount, so the periods should be of nearly one length.
    """
    lengths = np.repeat(np.diff(ends, prepend=start) / counts, counts)
    times = start + np.cumsum(lengths)
    times[np.cumsum(counts) - 1] = ends
    return times, np.full(len(times), lengths.mean()), lengths


def warn_if_slow(values: list[float], fee: float) -> None:
    """Warn if the values of the schedules, where there are several, have not settled to a limit."""
    if len(values) == len(MULTIPLES) and (error := abs(values @ _ERROR_WEIGHTS)) > SLOW:
        warn(
            f"withdrawals_per_year='continuous' converges slowly at fee={fee:g}, so the price may "
            f"be off by {error:.0e} of the premium: give a tolerance, or look at its error."
        )


def _breaks(contract: Contract, start: float, market: Market) -> tuple[Floats, Floats]:
    """The times of the breaks that matter, followed by the maturity, and the stake at each.

    A break's stake is what it can be worth to move one unit of free withdrawal from one side of the
    break to the other. Small steps in the rate or the volatility do not count as breaks.
    """
    given: list[Any] = [
        contract.penalty,
        getattr(market, "rate", 0.0),
        getattr(market, "volatility", 0.0),
    ]
    stepwise = [curves.from_issue(steps, start) for steps in given]
    inner = {t for steps in stepwise for t in curves.breaks(steps, start, contract.maturity)}
    ends = np.array([*sorted(inner), contract.maturity])
    in_penalty, in_rate, in_volatility = (
        np.abs(np.diff([curves.before(c, end) if isinstance(c, Mapping) else 0 for end in ends]))
        for c in stepwise
    )
    matters = (in_penalty > 0) | (in_rate > 0.001) | (in_volatility > 0.005)
    ends = ends[np.append(matters, True)]
    # Beside the penalty, there is interest on the early or late withdrawals to either side.
    spans = np.diff(ends, prepend=start)
    return ends, np.append(in_penalty[matters] + 0.01 * (spans[:-1] + spans[1:]), 0)


def _counts(places: Floats, dates: int) -> Integers:
    """The number of periods in each stretch between breaks, for about `dates` periods in all.

    `places` are the stretches' ends, as shares of the whole time. Each stretch has at least one.
    """
    return np.maximum(np.diff(np.round(places * dates), prepend=0), 1).astype(np.int64)
