"""Continuous withdrawals, as the limit of schedules with ever more dates."""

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
"""Of the period, in the expansion of a schedule's value."""


def _richardson_weights(multiples: tuple[int, ...]) -> Floats:
    """Those that extrapolate the schedules' values to a period of 0."""
    periods = 1 / np.array(multiples)
    return np.asarray(np.linalg.inv(periods[:, None] ** POWERS[: len(multiples)])[0])


WEIGHTS: list[float] = _richardson_weights(MULTIPLES).tolist()
"""The limit is the sum of the schedules' values with these weights."""

_ERROR_WEIGHTS = WEIGHTS - np.append(0, _richardson_weights(MULTIPLES[1:]))
"""They estimate the limit's error: the limit, less that from the finest three schedules alone."""

SLOW = 3e-5
"""Of the premium: a larger estimate of that error gets a warning."""

ACCEPTED = 1e-5
"""Of the premium: what uneven periods may cost."""


def schedules(
    contract: Contract, state: State | None, market: Market, fineness: float
) -> list[Schedule]:
    """One schedule for each of `MULTIPLES`.

    The extrapolation fails unless the penalty and the market change on dates of every one.
    So we look for a number of dates that allows this with periods of nearly one length.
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
    """The breaks and the maturity, and what moving a free withdrawal past each can be worth."""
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
    """The periods between breaks, each at least 1, if the whole is cut into about `dates`."""
    return np.maximum(np.diff(np.round(places * dates), prepend=0), 1).astype(np.int64)
