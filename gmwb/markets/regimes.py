"""A market that switches between regimes, each of which is a simpler market.

The regime is a Markov chain in continuous time, which goes from i to j at the yearly rate Q[i, j].
The diagonal of Q makes each row add up to 0. While the chain is in the regime i, the fund and
interest follow that regime's own market. Its parameters are flat, so over t years

    E[discount × exp(iuX)] = exp(t ψ_i(u))

for a function ψ_i, which is called the regime's exponent. With switching, a period of t years is
the exponential of a small matrix:

    E[discount × exp(iuX), ending in j | starting in i] = exp(t (Q + diag ψ(u)))[i, j]

The regime is the market's second factor, and a grid has one node for each regime. So the factor
adds no error of its own, and nothing is ever interpolated between its nodes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gmwb import checks
from gmwb.display import Printable
from gmwb.errors import InputError, warn
from gmwb.markets import curves
from gmwb.markets.base import Axis, Factor, FactorLaw, Law, Market, Move, Outlook, own_simulation
from gmwb.markets.yield_curve import YieldCurve
from gmwb.numerics.compute import Floats, Integers
from gmwb.numerics.fourier import Complexes, exponentials

INSTANT = 1e-5
"""A regime's exponent is read from its law over so many years. That is short enough for the
logarithm of the characteristic function to stay on one branch."""

FASTEST = 1000
"""The highest switch rate, a year. A regime then lasts for hours."""

DIGITS = 10
"""A simulation rounds the time that a path spends in each regime to 2⁻¹⁰ of the period."""


@dataclass(frozen=True)
class Chain(Factor):
    """The regime as a second factor. Its states are 0, 1, 2 and so on."""

    market: "RegimeSwitching"

    argument: ClassVar[str] = "regime"
    is_continuous: ClassVar[bool] = False

    @property
    def today(self) -> float:
        return float(self.market.regime)

    def span(self, state: float, outlook: Outlook, deviations: float) -> tuple[float, float]:
        return 0.0, self.steps(outlook)

    def axis(self, outlook: Outlook, steps: int) -> Axis:
        """A node for each regime, however many `steps` are asked for."""
        return Axis(np.arange(self.steps(outlook) + 1), is_continuous=False)

    def steps(self, outlook: Outlook) -> float:
        return len(self.market.regimes) - 1.0

    def farthest_rise(self, years: float) -> float:
        """Four standard deviations of the wildest regime, in case the chain stays there."""
        return 4 * max(regime.law(0.0, years).deviation for regime in self.market.regimes)

    def shown(self, time: float, state: Floats) -> Any:
        """Whole numbers, with which a user's rule can index an array."""
        return np.asarray(state).astype(int)

    def state(self, time: float, shown: Floats) -> Floats:
        count = len(self.market.regimes)
        if (strangers := np.setdiff1d(shown, np.arange(count))).size:
            raise InputError(
                f"regime={strangers[0]:g} is none of this market's: give a whole number from 0 to "
                f"{count - 1}."
            )
        return np.asarray(shown, float)


@dataclass(frozen=True)
class RegimeSwitchingLaw(FactorLaw):
    """The law of a period of `length` years, starting from today's regime.

    A grid's nodes are always the regimes, so the methods that take `nodes` do not need them.

    Attributes:
        market: The regimes, and the rates of switching between them.
        length: The length of the period, in years.
        discounts: Whether `transform` includes the discount factor.
    """

    market: "RegimeSwitching"
    length: float
    discounts: bool = True

    tilt: ClassVar[float] = 0.0  # a user's characteristic function need only take real numbers

    @cached_property
    def _alone(self) -> list[Law]:
        """The law that the period would have in each regime, with no switching."""
        return [regime.law(0.0, self.length) for regime in self.market.regimes]

    @cached_property
    def _shares(self) -> Floats:
        """[i, j]: the expected share of the period that is spent in j, starting from i.

        That is the mean of exp(sQ) over the period, which is one block of a larger exponential.
        """
        count = len(self._alone)
        blocks = np.eye(2 * count, k=count, dtype=complex)
        blocks[:count, :count] = self.length * self.market.generator
        return np.asarray(exponentials(blocks[None])[0, :count, count:].real)

    @cached_property
    def discount(self) -> float:
        return float(self.prices()[0, self.market.regime].sum())

    @property
    def mean(self) -> float:
        return float(self._shares[self.market.regime] @ [law.mean for law in self._alone])

    @property
    def deviation(self) -> float:
        """The root of the period's expected variance: not exact, but near enough to size a grid."""
        return math.sqrt(self.variances()[self.market.regime])

    @property
    def width(self) -> float:
        """The width in the calmest regime, where kinks in the value are smoothed the least."""
        return min(law.width for law in self._alone)

    def variances(self, nodes: Floats | None = None) -> Floats:
        return np.asarray(self._shares @ [law.deviation**2 for law in self._alone]).clip(0)

    def characteristic(self, u: Floats) -> Complexes:
        matrices = replace(self, discounts=False).transform(None, np.ravel(u))
        return np.reshape(matrices[:, self.market.regime].sum(axis=1), np.shape(u))

    def transform(self, nodes: Floats | None, u: Floats | Complexes) -> Complexes:
        real = np.real(u)
        return self._with_switching(np.transpose([_exponent(x, real) for x in self.market.regimes]))

    def prices(self, nodes: Floats | None = None) -> Floats:
        # Before discounting, a bond does not grow, and the fund grows at the regime's rate.
        rates = self.market.rates
        return self._with_switching(np.array([0 * rates, rates], complex)).real

    def _with_switching(self, exponents: Complexes) -> Complexes:
        """The period's matrix for each row of `exponents`, which are before discounting."""
        market = self.market
        diagonals = (exponents - self.discounts * market.rates)[:, None] * np.eye(len(market.rates))
        return exponentials(self.length * (market.generator + diagonals))

    def undiscounted(self) -> FactorLaw | None:
        return replace(self, discounts=False) if np.ptp(self.market.rates) > 1e-9 else None


def _exponent(regime: Market, u: Floats) -> Complexes:
    """The logarithm of a regime's characteristic function over one year, before discounting."""
    of_instant = np.asarray(regime.law(0.0, INSTANT).characteristic(u), complex)
    return np.asarray(np.log(np.where(np.abs(of_instant) > 1e-300, of_instant, 1e-300)) / INSTANT)


@dataclass(frozen=True, kw_only=True)
class RegimeSwitching(Printable, Market):
    """A market that switches at random between simpler ones, such as a calm and a wild one.

    The holder sees the regime. Rho and vega move the rate and the volatility of every regime. All
    parameters are under the pricing measure.

    Attributes:
        regimes: The markets between which it switches, such as `BlackScholes`, `Merton` or your
            own. Each must have one factor, flat parameters and a characteristic function. Their
            interest rates may differ.
        switch_rates: `switch_rates[i][j]` is the yearly rate of going from the regime i to the
            regime j. It is a rate and not a probability: at a rate of 2, a regime lasts for half a
            year on average. The diagonal is ignored.
        regime: The index of today's regime, counted from 0.

    >>> import gmwb
    >>> calm = gmwb.BlackScholes(rate=0.05, volatility=0.12)
    >>> wild = gmwb.BlackScholes(rate=0.05, volatility=0.27)
    >>> market = gmwb.RegimeSwitching(regimes=[calm, wild], switch_rates=[[0, 0.45], [2.5, 0]])
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=2)
    >>> print(f"{gmwb.price(contract, market, fee=0.007).value:.4f}")
    0.9977
    """

    regimes: Sequence[Market]
    switch_rates: Sequence[Sequence[float]]
    regime: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.regimes, list | tuple) or not self.regimes:
            raise InputError(
                f"regimes={self.regimes!r} is no list of markets: give one such as [calm, wild], "
                "where calm = BlackScholes(rate=0.05, volatility=0.12)."
            )
        for at, regime in enumerate(self.regimes):
            _check_regime(f"regimes[{at}]", regime)
        count = len(self.regimes)
        checks.store(
            self,
            regimes=tuple(self.regimes),
            switch_rates=_checked_switch_rates(self.switch_rates, count),
            regime=checks.integer("regime", self.regime, 0, count - 1),
        )

    @property
    def generator(self) -> Floats:
        """The matrix Q: the switch rates, with a diagonal that makes each row add up to 0."""
        rates = np.array(self.switch_rates)
        return np.asarray(rates - np.diag(rates.sum(axis=1)))

    @property
    def rates(self) -> Floats:
        """The interest rate in each regime."""
        return -np.log([regime.law(0.0, 1.0).discount for regime in self.regimes])

    @property
    def second_factor(self) -> Chain:
        return Chain(self)

    def law(self, start: float, length: float) -> Law:
        return RegimeSwitchingLaw(self, length)

    def move(
        self, law: Law, generator: np.random.Generator, pairs: int, state: Floats | None
    ) -> Move:
        """Draw the time that each path spends in each regime, and then its return over those times.

        A `Law` draws returns over one length of time only. So each time is written in binary, and
        each of its digits adds a draw over that digit's length.
        """
        assert isinstance(law, RegimeSwitchingLaw)
        regime = np.array(state, int).reshape(2, pairs)
        shares = _spend(law.length * self.generator, regime, generator)
        ticks = np.diff(np.rint(2**DIGITS * shares.cumsum(axis=0)).astype(int), axis=0, prepend=0)
        growth = np.ones((2, pairs))
        for market, own in zip(self.regimes, ticks, strict=True):
            for digit in range(DIGITS + 1):
                has_digit = own & (1 << digit) > 0
                if (some := np.flatnonzero(has_digit[0] | has_digit[1])).size:
                    part = market.law(0.0, law.length * 2.0 ** (digit - DIGITS))
                    draws = part.growths(generator, len(some))
                    growth[:, some] *= np.where(has_digit[:, some], draws, 1)
        interest = np.einsum("i,ijk->jk", self.rates, ticks) * law.length / 2**DIGITS
        return Move(growth.ravel(), np.exp(-interest).ravel(), regime.astype(float).ravel())

    def _rows(self) -> dict[str, str]:
        rows = {f"regime {at}": repr(regime) for at, regime in enumerate(self.regimes)}
        rates = [list(row) for row in self.switch_rates]
        return rows | {"switch_rates": str(rates), "today's regime": str(self.regime)}


def _spend(rates: Floats, regime: Integers, generator: np.random.Generator) -> Floats:
    """Run the chain for one unit of time, and return each path's time in each regime.

    `rates` is the matrix Q for that unit. `regime` is an array [half of the antithetic pair, pair],
    and is changed in place. The two halves share their random numbers. The result is an array
    [regime, half, pair].
    """
    leaving = np.maximum(-np.diag(rates), 1e-200)
    thresholds = (rates.clip(0) / leaving[:, None]).cumsum(axis=1)[:, :-1]
    spent = np.zeros((len(rates), *regime.shape))
    left = np.ones(regime.shape)
    active = np.arange(regime.shape[1])
    while active.size:
        now = regime[:, active]
        stay = np.minimum(generator.standard_exponential(len(active)) / leaving[now], left)
        spent[now, np.arange(2)[:, None], active] += stay
        left = left - stay
        following = (generator.random((len(active), 1)) >= thresholds[now]).sum(axis=2)
        regime[:, active] = np.where(left > 0, following, now)
        goes_on = (left > 0).any(axis=0)
        active, left = active[goes_on], left[:, goes_on]
    return spent


def _check_regime(name: str, regime: Any) -> None:
    """Raise `InputError` unless a market can be a regime, which needs it to have an exponent."""
    checks.instance(name, regime, Market, "BlackScholes(rate=0.05, volatility=0.2)")
    subject = f"{name}, a {type(regime).__name__},"
    if regime.second_factor:
        raise InputError(
            f"{subject} has a second factor of its own: give a market with one factor, such as "
            "BlackScholes or Merton."
        )
    if own := own_simulation(regime):
        raise InputError(
            f"{subject} defines {own}(), which cannot follow a switch: put the change into law()."
        )
    for field in curves.OF_MARKETS:
        if isinstance(getattr(regime, field, None), curves.Curve | YieldCurve):
            raise InputError(f"{subject} has a curve as its {field}: give a number.")
    yearly = regime.law(0.0, 1.0)
    if not yearly._has("characteristic"):
        raise InputError(
            f"{subject} has no characteristic function: define characteristic() in its "
            f"{type(yearly).__name__}."
        )
    for years in (0.25, 1.0, 3.0, 10.0, 100.0):
        law = regime.law(0.0, years)
        u = np.array([0.3, 1.0, 2.0]) / max(law.deviation, 0.01)
        gaps = law.characteristic(u) - np.exp(years * _exponent(regime, u))
        if not max(np.abs(gaps).max(), abs(law.discount / yearly.discount**years - 1)) < 1e-6:
            raise InputError(
                f"{subject} is not flat: its law over {years:g} years is not that of many short, "
                "equal and independent steps. Give it parameters that do not change in time."
            )


def _checked_switch_rates(given: Any, count: int) -> tuple[tuple[float, ...], ...]:
    """The switch rates as a square of numbers, with 0 on the diagonal."""
    try:
        table = np.asarray(given, object)
    except ValueError:  # arrays of unequal shapes
        table = np.empty(0)
    if table.shape != (count, count):
        example = (1 - np.eye(count, dtype=int)).tolist()
        raise InputError(
            f"switch_rates={given!r} has the wrong shape: give a row of {count} rates for each of "
            f"the {count} regimes, such as {example}."
        )

    rates = np.zeros((count, count))
    for i, j in np.ndindex(count, count):
        limits = (0, FASTEST) if i != j else (-math.inf, math.inf)
        rates[i, j] = checks.number(f"switch_rates[{i}][{j}]", table[i, j], *limits)
    if count > 1 and (rates.diagonal() > 0).all() and np.allclose(rates.sum(axis=1), 1):
        warn(
            "Each row of switch_rates adds up to 1, as the chances for one step would, but they "
            "were read as yearly rates. For monthly chances P, give 12 * scipy.linalg.logm(P). To "
            "confirm that they are rates, put 0 on the diagonal."
        )
    np.fill_diagonal(rates, 0)
    return tuple(map(tuple, rates.tolist()))
