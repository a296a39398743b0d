"""Rho and vega by tenor: how a parallel move of the market is cut into parts.

Tenors are years from today. The part of rho at a tenor moves the continuous zero rates by a tent:

    z(t) += x × tent(t)

The tent is 1 at its own tenor, and falls in a straight line to 0 at the tenors on either side. The
first tent is flat before its tenor, and the last one after. The part of vega at a tenor moves the
volatility from the tenor before up to its own, and the last goes on for ever.

Either set of moves adds up to a parallel one. So each part is a share of the parallel move in every
period, and the forward pass, which gives a derivative for each period, gives all the parts at once.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.errors import InputError, warn
from gmwb.induction.problem import Problem
from gmwb.markets import curves
from gmwb.markets.base import Market
from gmwb.markets.black_scholes import Diffusion
from gmwb.markets.on_curves import OnCurve
from gmwb.markets.vasicek import Vasicek
from gmwb.numerics.compute import Floats
from gmwb.valuation import bumps

MOST_TENORS = 200

BY_TENOR = {"rate": "rho", "volatility": "vega"}


def checked_tenors(tenors: Any) -> tuple[float, ...]:
    """The tenors as numbers. They must be positive and rise."""
    example = "give years from today in rising order, such as [1, 5, 10]"
    if isinstance(tenors, str | dict | set) or np.ndim(np.asarray(tenors, object)) != 1:
        raise InputError(f"tenors={tenors!r} is no list: {example}.")
    if not 0 < len(tenors) <= MOST_TENORS:
        raise InputError(
            f"tenors has {len(tenors)} entries, and takes 1 to {MOST_TENORS}: {example}."
        )
    years = [checks.number(f"tenors[{at}]", x) for at, x in enumerate(tenors)]
    for at, tenor in enumerate(years):
        fault = ""
        if tenor <= 0:
            fault = "is negative" if tenor < 0 else "is 0"
        elif tenor in years[:at]:
            fault = "is repeated"
        elif at and tenor < years[at - 1]:
            fault = f"comes after {years[at - 1]:g}, so the tenors are not sorted"
        if fault:
            raise InputError(f"tenors[{at}]={tenor:g} {fault}: {example}.")
    return tuple(years)


def rate_shares(tenors: Sequence[float], years: Floats) -> Floats:
    """[tenor, period, ...]: the share of a parallel rise in each period's interest.

    `years` are the periods' ends in years from today, as [today and then each date, ...].
    """
    tents = np.array([np.interp(years, tenors, peak) for peak in np.eye(len(tenors))])
    return np.asarray(np.diff(tents * years, axis=1) / np.maximum(np.diff(years, axis=0), 1e-300))


def volatility_shares(
    tenors: Sequence[float], years: Floats, volatility: curves.Stepwise = 1.0, start: float = 0.0
) -> Floats:
    """As `rate_shares`, for a period's variance, which rises most where the `volatility` is high.

    A curve of the volatility counts from issue, which was `start` years ago.
    """
    edges = np.reshape([0.0, *tenors[:-1], np.inf], (-1, *[1] * years.ndim))
    within = years.clip(edges[:-1], edges[1:])
    begins, lengths = start + within[:, :-1], np.diff(within, axis=1)
    parts = curves.integrals(volatility, begins, lengths) + 1e-9 * lengths
    return np.asarray(parts / np.maximum(parts.sum(axis=0), 1e-300))


class ByTenor:
    """Splits one policy's rho and vega among some `tenors`.

    Attributes:
        parts: For "rate" and "volatility", an array [tenor] in currency, or else the reason why
            that greek cannot be split.
    """

    def __init__(self, tenors: Sequence[float]) -> None:
        self.tenors = tenors
        self.parts: dict[str, Floats | str] = {}

    def from_periods(self, problem: Problem, by_period: Mapping[str, Floats]) -> None:
        """Share out the parallel greeks, which are given as a part for each period."""
        schedule, market = problem.schedule, problem.market
        years = np.append(0.0, schedule.times - schedule.start)
        curve = market.volatility if _takes_a_curve(market, "volatility") else 1.0  # type: ignore[attr-defined]
        shares = {
            "rate": rate_shares(self.tenors, years),
            "volatility": volatility_shares(self.tenors, years, curve, schedule.start),
        }
        for name in BY_TENOR:
            self.parts[name] = _why_not_parallel(market, name) or shares[name] @ by_period[name]

    def by_bumps(
        self,
        problem: Problem,
        value_in: Callable[[Market], float],
        parallel: Mapping[str, float],
        wider: float = 1.0,
    ) -> None:
        """Bump each tenor up and down, where there is no forward pass.

        Each bump has a little ripple of its own. What the parts then lack of the `parallel` greek
        is shared among them by size, with a warning if it is large.
        """
        market, times = problem.market, np.append(problem.schedule.start, problem.schedule.times)
        for name in BY_TENOR:
            self.parts[name] = _why_not_parallel(market, name)
            if not (self.parts[name] or _takes_a_curve(market, name)):
                self.parts[name] = (
                    f"this case needs a bump at each tenor, and {type(market).__name__} takes no "
                    f"curve as its {name}: use a market that does"
                )
            if self.parts[name]:
                continue
            # A tent can move a period's interest many times as far as a parallel rise does.
            most = np.abs(rate_shares(self.tenors, times - times[0])).max(axis=1).clip(1)
            steps = wider * bumps.BUMPS[name] / (most if name == "rate" else np.ones(len(most)))
            up, down = (
                np.array(
                    [
                        value_in(moved_at(market, name, self.tenors, at, times, side * step))
                        for at, step in enumerate(steps)
                    ]
                )
                for side in (1, -1)
            )
            parts = (up - down) / (2 * steps)
            lacking, size = parallel[name] - parts.sum(), np.abs(parts).sum() + 1e-300
            if abs(lacking) > 0.03 * size + 1e-3 * problem.schedule.unit:
                warn(
                    f"The bumps by tenor add up to {parts.sum():.4g}, and {BY_TENOR[name]} is "
                    f"{parallel[name]:.4g}. The gap has been shared among them: for steadier "
                    "parts, refine the method."
                )
            self.parts[name] = parts + lacking * np.abs(parts) / size


def moves_today(market: Market, moved: Market) -> bool:
    """Whether a bump has moved today's state of the second factor, and so no later period."""
    factor, other = market.second_factor, moved.second_factor
    return bool(factor and other and factor.today != other.today)


def _why_not_parallel(market: Market, name: str) -> str:
    """Why a greek of a market cannot be split by tenor, or ""."""
    moved = bumps.both_ways(name, market, 0.0)[0]
    if moves_today(market, moved.market):
        mend = {"rate": "use HullWhite, which has a curve", "volatility": "take vega itself"}[name]
        return (
            f"under {type(market).__name__} {BY_TENOR[name]} moves only today's {name}, which then "
            f"reverts, and so is no parallel move: {mend}"
        )
    for years in (1, 10) if name == "rate" else ():
        rise = np.log(market.law(0, years).discount / moved.market.law(0, years).discount) / years
        if abs(rise / moved.amount - 1) > 1e-4:
            return f"the rate of {type(market).__name__} does not move its zero rates in parallel"
    return ""


def _takes_a_curve(market: Market, name: str) -> bool:
    """Whether `moved_at` can serve a market."""
    return isinstance(market, OnCurve if name == "rate" else Diffusion | Vasicek)


def moved_at(
    market: Market, name: str, tenors: Sequence[float], at: int, times: Floats, amount: float
) -> Market:
    """A market in which the part of `name` at the tenor number `at` has risen by an `amount`.

    `times` are today and then each date, in years since issue.
    """
    market = copy.copy(market.valued_at(float(times[0])))
    if name == "rate":
        starts, rises = times[:-1], rate_shares(tenors, times - times[0])[at]
    else:
        starts, rises = times[0] + np.append(0.0, tenors[:-1]), np.eye(len(tenors))[at]
    given = getattr(market, name)
    knots = np.union1d([0.0, *(given if isinstance(given, curves.Curve) else ())], starts)
    own = curves.each_before(given, knots + 2 * curves.SAME_TIME)
    own = own + amount * rises[(starts.searchsorted(knots, side="right") - 1).clip(0)]
    pieces = dict(zip(knots.tolist(), own.tolist(), strict=True))
    checks.store(market, **{name: curves.Piecewise(pieces, since="issue")})
    return market
