"""What a market must tell the methods.

A market's second factor: a state beside the wealth, such as the short rate or the variance.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import lru_cache
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gmwb.errors import ConvergenceError, InputError, warn
from gmwb.numerics import fourier
from gmwb.numerics.compute import Floats, Integers
from gmwb.numerics.fourier import Complexes


class Axis(NamedTuple):
    """A factor's nodes. They are evenly spaced in asinh(node / knee), or in the node itself."""

    nodes: Floats
    knee: float = math.inf

    def position(self, state: Floats | float) -> Floats:
        """A state as a fractional index into the nodes, held within them."""
        nodes = self.nodes
        if self.knee < math.inf:
            state = np.arcsinh(state / self.knee)
            nodes = np.arcsinh(nodes / self.knee)
        if len(nodes) == 1:
            return np.zeros(np.shape(state))
        index = (state - nodes[0]) * ((len(nodes) - 1) / (nodes[-1] - nodes[0]))
        return np.asarray(np.clip(index, 0, len(nodes) - 1).round(10))


NO_AXIS = Axis(np.zeros(1))


class Outlook(NamedTuple):
    """What a factor's nodes must serve: so many years of a fund with about this volatility."""

    years: float
    volatility: float


class Factor(ABC):
    """What a market supplies, so that the value can be held on a grid of its factor."""

    argument: ClassVar[str]
    """The name under which users give and get it."""

    @property
    @abstractmethod
    def today(self) -> float:
        """Its state at the valuation time."""

    @abstractmethod
    def span(self, state: float, outlook: Outlook, deviations: float) -> tuple[float, float]:
        """The states that matter from `state` on, with a margin of so many deviations."""

    @abstractmethod
    def axis(self, outlook: Outlook, steps: int) -> Axis:
        """`steps + 1` nodes."""

    @abstractmethod
    def steps(self, outlook: Outlook) -> float:
        """Enough for the default method."""

    def roughness(self, outlook: Outlook) -> float:
        """From 1. More if it is often in a state where the fund hardly moves, and kinks stay."""
        return 1.0

    def farthest_rise(self, years: float) -> float:
        """A log return that the fund seldom passes, if the factor fattens that tail; else 0."""
        return 0.0

    def shown(self, time: float, state: Floats) -> Floats:
        """A state at some time, as users know it."""
        return state

    def state(self, time: float, shown: Floats) -> Floats:
        """The inverse of `shown`."""
        return shown


class Equation(NamedTuple):
    """The pricing equation for `length` years, before fees. Arrays are over the factor's nodes y.

    V_t + interest (W V_W - V) + variance W² V_WW / 2
        + drift V_y + diffusion V_yy / 2 + covariance W V_Wy = 0
    """

    length: float
    interest: Floats
    variance: Floats
    drift: Floats
    diffusion: Floats
    covariance: Floats


HIGHEST_RATE = 0.5
HIGHEST_VOLATILITY = 2.0


class Law(ABC):
    """The fund's log return X over one period, before fees, under the pricing measure.

    A subclass gives `discount`, `mean` and `deviation`, with discount * E[exp(X)] = 1, and then
    whichever it can of `density` or `characteristic` (for `Convolution`), `moments` (for `GHQCM`)
    and `sample` (for `MonteCarlo`). Make it a frozen dataclass: periods with equal laws share one
    operator.
    """

    @property
    @abstractmethod
    def discount(self) -> float:
        """The price at the start of the period of 1 paid at its end."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """The mean of X."""

    @property
    @abstractmethod
    def deviation(self) -> float:
        """The standard deviation of X."""

    @property
    def width(self) -> float:
        """The width of the law's peak, if that is narrower than its deviation. It sets the grid."""
        return self.deviation

    def density(self, x: Floats) -> Floats:
        """The density of X."""
        raise self.refusal(
            "Convolution",
            "density()" if self._has("characteristic") else "density() or characteristic()",
        )

    def characteristic(self, u: Floats) -> Complexes:
        """E[exp(iuX)], for real u. It serves where there is no `density`."""
        raise self.refusal("Convolution", "characteristic()")

    def moments(self, count: int) -> Floats:
        """E[((X - mean) / deviation) ** k] for k = 0, ..., count - 1."""
        raise self.refusal("GHQCM", "moments()")

    def sample(self, generator: np.random.Generator, pairs: int) -> Floats:
        """Draws of X in an array of shape (2, pairs). A column is an antithetic pair."""
        raise self.refusal("MonteCarlo", "sample()")

    def growths(self, generator: np.random.Generator, pairs: int) -> Floats:
        """exp(X) for a `sample`."""
        return np.exp(self.sample(generator, pairs))

    def quadrature(self, spacing: float) -> tuple[Floats, Floats]:
        """Points at most `spacing` apart, and weights, whose sum stands for an expectation."""
        step = min(spacing, self.width / 2)
        reach = max(40 * self.deviation, 5.0)
        by_transform = self._has("characteristic") and not self._has("density")
        for _ in range(3 if by_transform else 6):
            if by_transform:
                points, weights = self._transformed(step, min(reach, 20))
                reach *= 2
            else:
                half = math.ceil(reach / step)
                points = self.mean + step * np.arange(-half, half + 1)
                weights = step * self.density(points)
                step /= 2
            size = np.abs(weights)
            noise = 1e-16 if by_transform else 0.0
            matter = (size * np.maximum(np.exp(points), 1) > 1e-14) & (size > noise)
            points = points[matter]
            weights = weights[matter]
            mass = weights.sum()
            growth = self.discount * (weights @ np.exp(points))
            if max(abs(mass - 1), abs(growth - 1)) < 1e-6:
                return self._made_exact(points, weights)
        raise ConvergenceError(
            f"The density of {self!r} integrates to {mass:.8f}, and discount * E[exp(X)] is "
            f"{growth:.8f}. Both must be 1: check its scale and the compensation of its drift, and "
            "that its upper tail is not so fat that the fund barely has a mean."
        )

    def _transformed(self, step: float, reach: float) -> tuple[Floats, Floats]:
        """A lattice around the mean. Over a very short period it is coarser than was asked."""
        step *= math.ceil(reach / step / 2**15)
        half = 2 ** math.ceil(math.log2(reach / step))
        u = fourier.frequencies(step, half)
        weights = fourier.lattice_weights(self.characteristic(u) * np.exp(-1j * u * self.mean))
        offsets = step * np.arange(-half, half)
        return self.mean + offsets[np.abs(offsets) <= reach], weights[np.abs(offsets) <= reach]

    def _has(self, name: str) -> bool:
        return getattr(type(self), name) is not getattr(Law, name)

    def _made_exact(self, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The rule, nudged so that it prices a bond and the fund without error."""
        weights = weights / weights.sum()
        return points - math.log(self.discount * (weights @ np.exp(points))), weights

    def refusal(self, method: str, need: str) -> InputError:
        """The error for a method that cannot serve this law, which names those that can."""
        users = dict.fromkeys(["density", "characteristic"], "Convolution()")
        users |= {"moments": "GHQCM()", "sample": "MonteCarlo()"}
        able = list(dict.fromkeys(use for name, use in users.items() if self._has(name)))
        if f"{method}()" in able:
            return self._needless(method, need)
        mend = f"use {' or '.join(able)}" if able else "define density(), moments() or sample()"
        return InputError(
            f"method={method}() needs {need}, which this market's {type(self).__name__} does not "
            f"have: {mend}."
        )

    def _needless(self, method: str, need: str) -> InputError:
        """The error for a caller who asks for what a method does without."""
        given = [x for x in ("density", "characteristic", "moments", "sample") if self._has(x)]
        mend = f": call {' or '.join(f'{name}()' for name in given)}" if given else ""
        return InputError(
            f"{type(self).__name__} has no {need}, and {method}() prices this market in another "
            f"way{mend}."
        )


def can_be_integrated(law: Law) -> bool:
    """Whether it has what the default method needs."""
    return any(map(law._has, ("density", "characteristic", "quadrature")))


def standard_moments(cumulants: Sequence[float]) -> Floats:
    """As many moments as there are cumulants, both counted from order 0."""
    moments = [1.0]
    for n in range(1, len(cumulants)):
        moments.append(
            math.fsum(math.comb(n - 1, k) * cumulants[n - k] * moments[k] for k in range(n))
        )
    return np.array(moments)


def divided_moments(moments: Floats, count: int) -> Floats:
    """The standardised moments of each of `count` like, independent parts of a law."""
    cumulants = [0.0]
    for n in range(1, len(moments)):
        known = (math.comb(n - 1, k) * cumulants[n - k] * moments[k] for k in range(1, n))
        cumulants.append(moments[n] - math.fsum(known))
    return standard_moments([x * count ** (n / 2 - 1) for n, x in enumerate(cumulants)])


class FactorLaw(Law):
    """The law of a period in a market with a second factor, from today's state of that."""

    @abstractmethod
    def equations(self, nodes: Floats) -> list[Equation]:
        """One for each part of the period in turn."""

    def refusal(self, method: str, need: str) -> InputError:
        if method in ("Convolution", "MonteCarlo"):  # by `equations`, and by the market's `paths`
            return self._needless(method, need)
        return InputError(
            f"method={method}() needs {need}, which this market does not have: use Convolution() "
            "or FD()."
        )


class GaussianFactorLaw(FactorLaw):
    """One in which the log return and the next state are jointly normal."""

    @abstractmethod
    def given(self, state: float) -> "GaussianFactorLaw":
        """The same period from another state."""

    @abstractmethod
    def parts(
        self, steps_in: Callable[[float], int]
    ) -> list[tuple["GaussianFactorLaw", float, int]]:
        """The period as steps in the order of time: each law, its years, and how often it comes.

        `steps_in(years)` says into how many to cut a stretch over which nothing changes.
        """

    @property
    @abstractmethod
    def loadings(self) -> tuple[float, float]:
        """What one deviation of the factor's shock adds to the log return and to the state."""

    @property
    @abstractmethod
    def own(self) -> Law:
        """The part of the log return that is independent of the next state, with no drift."""

    @abstractmethod
    def outcomes(self, shocks: Floats) -> tuple[Floats, Floats]:
        """The rest of the log return, and the next state, for each standard normal shock."""


class Periods(NamedTuple):
    """Consecutive periods. Each has the law `laws[which]`, but for `extra` more interest."""

    laws: list[Law]
    which: Integers
    extra: Floats
    shapes: Sequence[Hashable] = ()
    """If given, for each law, all that sets it apart from the market's others but its interest."""


class Move(NamedTuple):
    """One period of simulated paths. Entries i and pairs + i are an antithetic pair."""

    growth: Floats
    discount: Floats
    state: Floats | None = None
    """Of any second factor, at the end of the period."""


class Market(ABC):
    """A model of the fund. A subclass gives `law`."""

    @abstractmethod
    def law(self, start: float, length: float) -> Law:
        """The law of the `length` years that begin `start` years into the contract."""

    @property
    def second_factor(self) -> Factor | None:
        """Any state beside the wealth. Each law is then a `FactorLaw`."""
        return None

    def valued_at(self, time: float) -> Self:
        """The market, for a valuation `time` years into the contract."""
        return self

    @property
    def valuation_tenors(self) -> Sequence[float] | None:
        """If `valued_at` changes it, how many years after the valuation time it has breaks."""
        return None

    def normal_periods(self, times: Floats, lengths: Floats) -> tuple[Floats, Floats] | None:
        """If the law is normal, the interest and variance of periods from valuation times."""
        return None

    def period_laws(self, starts: Floats, lengths: Floats) -> Periods:
        """The laws of consecutive periods."""
        laws: list[Law] = []
        which = []
        for law in map(self.law, starts.tolist(), lengths.tolist()):
            if not (laws and law == laws[-1]):
                laws.append(law)
            which.append(len(laws) - 1)
        return Periods(laws, np.array(which), np.zeros(len(which)))

    def move(
        self, law: Law, generator: np.random.Generator, pairs: int, state: Floats | None
    ) -> Move:
        """Simulate one period, from each path's state of any second factor."""
        return Move(law.growths(generator, pairs).reshape(2 * pairs), _filled(law.discount, pairs))

    def paths(
        self, laws: Sequence[Law], generator: np.random.Generator, pairs: int
    ) -> Iterator[Move]:
        """Simulate one period after another."""
        state = np.full(2 * pairs, self.second_factor.today) if self.second_factor else None
        for law in laws:
            move = self.move(law, generator, pairs, state)
            state = move.state
            yield move


def own_simulation(market: Market) -> str:
    """Which of `move` and `paths` a user's class defines, if either. Its `law` need not agree."""
    for name in "move", "paths":
        found = getattr(type(market), name)
        if callable(found) and not found.__module__.startswith("gmwb."):
            return name
    return ""


def warn_if_law_may_differ(market: Market, method: object) -> None:
    """For a method that relies on the market's `law`."""
    if name := own_simulation(market):
        warn(
            f"{type(market).__name__} defines {name}(), but {type(method).__name__} relies on its "
            f"law(), which may say otherwise: put the change into law() and remove {name}(), or "
            "use method=MonteCarlo(), which follows it."
        )


@lru_cache(maxsize=4)
def _filled(discount: float, pairs: int) -> Floats:
    """Like periods share it, so nobody may write to it."""
    return np.full(2 * pairs, discount)
