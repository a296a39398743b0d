"""What a market must tell the methods: the law of the fund's return over each period.

Write X = ln(S_end / S_start) for the log return of the fund S over one period, before fees. A
`Market` gives the `Law` of X under the pricing measure, and the period's discount factor. The fund
earns the interest rate on average, so every law must satisfy

    discount × E[exp(X)] = 1

In most markets the returns of different periods are independent, and the laws say everything.

Some markets have a *second factor*: a random state beside the wealth, such as the short rate, the
variance or the regime, on which the law depends. Such a market also gives a `Factor`, which places
a grid's nodes along that state. Its laws are of the class `FactorLaw`, and give the pricing
`Equation`, or a characteristic function between the nodes. A `GaussianFactorLaw` also gives the
joint normal law of X and the next state, for quadrature.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import lru_cache, reduce
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gmwb.errors import ConvergenceError, InputError, warn
from gmwb.numerics import fourier
from gmwb.numerics.compute import Floats, Integers
from gmwb.numerics.differences import wide_differences
from gmwb.numerics.fourier import Complexes


class Axis(NamedTuple):
    """The nodes of a grid along a second factor.

    Attributes:
        nodes: The factor's states, in rising order. They are evenly spaced in asinh(node / knee).
        knee: The spacing is nearly even below this state, and nearly geometric above it. If it is
            infinite, the nodes themselves are evenly spaced.
        is_continuous: Whether there are states between the nodes.
    """

    nodes: Floats
    knee: float = math.inf
    is_continuous: bool = True

    def position(self, state: Floats | float) -> Floats:
        """A state's fractional index among the nodes, clipped to the first and the last."""
        nodes = self.nodes
        if self.knee < math.inf:
            state = np.arcsinh(state / self.knee)
            nodes = np.arcsinh(nodes / self.knee)
        if len(nodes) == 1:
            return np.zeros(np.shape(state))
        index = (state - nodes[0]) * ((len(nodes) - 1) / (nodes[-1] - nodes[0]))
        return np.asarray(np.clip(index, 0, len(nodes) - 1).round(10))


NO_AXIS = Axis(np.zeros(1))
"""The axis of a market with no second factor, which has a single node."""


class Outlook(NamedTuple):
    """What a factor's nodes must allow for.

    Attributes:
        years: The time to come that matters to the value.
        volatility: Roughly, the fund's yearly volatility over that time.
    """

    years: float
    volatility: float


class Factor(ABC):
    """A market's second factor. It says which states a grid must hold, and how users name them."""

    argument: ClassVar[str]
    """The keyword by which users give and receive the factor, such as "rate"."""

    is_continuous: ClassVar[bool] = True
    """Whether the factor moves through a range of states. If not, it jumps between its nodes."""

    @property
    @abstractmethod
    def today(self) -> float:
        """The factor's state at the valuation time."""

    @abstractmethod
    def span(self, state: float, outlook: Outlook, deviations: float) -> tuple[float, float]:
        """The lowest and the highest state that matter, if the factor starts from `state`.

        The range covers the factor's mean path, with a margin of `deviations` standard deviations.
        """

    @abstractmethod
    def axis(self, outlook: Outlook, steps: int) -> Axis:
        """Place `steps + 1` nodes over the states that matter from today on."""

    @abstractmethod
    def steps(self, outlook: Outlook) -> float:
        """The number of steps along the axis that the default method needs, before rounding."""

    def roughness(self, outlook: Outlook) -> float:
        """A number from 1 upwards, by which the default method judges how fine its grid must be.

        It is above 1 if the factor is often in a state where the fund hardly moves, because kinks
        in the value are not smoothed away there.
        """
        return 1.0

    def farthest_rise(self, years: float) -> float:
        """A log return that the fund seldom exceeds over `years`, for the top of the wealth grid.

        It is 0 if the factor does not fatten the upper tail of the return.
        """
        return 0.0

    def shown(self, time: float, state: Floats) -> Floats:
        """Turn a state at `time` into the figure that users know: a variance into a volatility."""
        return state

    def state(self, time: float, shown: Floats) -> Floats:
        """Turn a user's figure at `time` into a state. This is the inverse of `shown`."""
        return shown


class Equation(NamedTuple):
    """The coefficients of the pricing equation before fees, which hold for `length` years.

    The value V is a function of the time t, the wealth W and the factor y. With subscripts for its
    derivatives,

        V_t + interest (W V_W - V) + variance W² V_WW / 2
            + drift V_y + diffusion V_yy / 2 + covariance W V_Wy = 0

    Each coefficient is a yearly figure, in an array with an entry for each node of y.
    """

    length: float
    interest: Floats
    variance: Floats
    drift: Floats
    diffusion: Floats
    covariance: Floats


HIGHEST_RATE = 0.5
HIGHEST_VOLATILITY = 2.0
"""The highest rate and volatility that a market accepts. More was probably meant as per cent."""


class Law(ABC):
    """The law of the fund's log return X over one period, before fees, under the pricing measure.

    A subclass must define `discount`, `mean` and `deviation`, such that discount × E[exp(X)] = 1.
    Each further part that it defines lets more methods price it:

        `density` or `characteristic`    `Convolution`, the default method
        `characteristic`                 `COS`
        `moments`                        `GHQCM`
        `sample`                         `MonteCarlo`, `LeastSquares` and `simulate`

    A part that is not defined raises an `InputError`, which says what to use instead. Make the
    subclass a frozen dataclass, so that periods with equal laws can share one operator. `Market`
    has an example.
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
        """The width of the density's peak, in log return, which sets the spacing of the grid.

        It is the standard deviation by default. Override it if the peak is much narrower.
        """
        return self.deviation

    def density(self, x: Floats) -> Floats:
        """The probability density of X at each log return in the array `x`."""
        raise self.refusal(
            "Convolution",
            "density()" if self._has("characteristic") else "density() or characteristic()",
        )

    def characteristic(self, u: Floats) -> Complexes:
        """The characteristic function E[exp(iuX)], at each real number in the array `u`.

        `Convolution` uses it if the law has no `density`. Every built-in law has it.
        """
        raise self.refusal("Convolution", "characteristic()")

    def moments(self, count: int) -> Floats:
        """The standardised moments E[((X - mean) / deviation) ** k], for k = 0, ..., count - 1."""
        raise self.refusal("GHQCM", "moments()")

    def sample(self, generator: np.random.Generator, pairs: int) -> Floats:
        """Draw log returns at random.

        Args:
            generator: The source of all the random numbers.
            pairs: The number of antithetic pairs to draw.

        Returns:
            An array of shape (2, pairs), in which each column is an antithetic pair.
        """
        raise self.refusal("MonteCarlo", "sample()")

    def growths(self, generator: np.random.Generator, pairs: int) -> Floats:
        """Draw growth factors exp(X), in the layout of `sample`."""
        return np.exp(self.sample(generator, pairs))

    def quadrature(self, spacing: float) -> tuple[Floats, Floats]:
        """Points x_i at most `spacing` apart, and weights w_i, with E[f(X)] ≈ Σ w_i f(x_i).

        This is the trapezoid rule on the density or, with no density, a Fourier inversion of the
        characteristic function. The first is made finer, and the second wider, until the rule
        prices a bond and the fund to within 1e-6. Points too unlikely to matter are dropped.

        Raises:
            ConvergenceError: If the rule never prices both, as when the law is inconsistent.
        """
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
        """Points within `reach` of the mean, and their weights, from the characteristic function.

        The points are `step` apart, unless that would make too many, as over a very short period.
        """
        step *= math.ceil(reach / step / 2**15)
        half = 2 ** math.ceil(math.log2(reach / step))
        u = fourier.frequencies(step, half)
        weights = fourier.lattice_weights(self.characteristic(u) * np.exp(-1j * u * self.mean))
        offsets = step * np.arange(-half, half)
        return self.mean + offsets[np.abs(offsets) <= reach], weights[np.abs(offsets) <= reach]

    def _has(self, name: str) -> bool:
        """Whether the subclass defines the optional method `name`."""
        return getattr(type(self), name) is not getattr(Law, name)

    def _made_exact(self, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Rescale the weights and shift the points, to price a bond and the fund exactly."""
        weights = weights / weights.sum()
        return points - math.log(self.discount * (weights @ np.exp(points))), weights

    def refusal(self, method: str, need: str) -> InputError:
        """The error when `method` needs a part that this law lacks. It suggests other methods."""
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
        """The error for a direct call of a missing part, when `method` can price the law anyway."""
        given = [x for x in ("density", "characteristic", "moments", "sample") if self._has(x)]
        mend = f": call {' or '.join(f'{name}()' for name in given)}" if given else ""
        return InputError(
            f"{type(self).__name__} has no {need}, and {method}() prices this market in another "
            f"way{mend}."
        )


def can_be_integrated(law: Law) -> bool:
    """Whether a law has what the default method, `Convolution`, needs."""
    return any(map(law._has, ("density", "characteristic", "quadrature")))


def standard_moments(cumulants: Sequence[float]) -> Floats:
    """The moments of a law, from as many of its cumulants. Both are counted from order 0.

    The moments are standardised if the cumulants are: 0 at order 1, and 1 at order 2.
    """
    moments = [1.0]
    for n in range(1, len(cumulants)):
        moments.append(
            math.fsum(math.comb(n - 1, k) * cumulants[n - k] * moments[k] for k in range(n))
        )
    return np.array(moments)


def divided_moments(moments: Floats, count: int) -> Floats:
    """The standardised moments of one of `count` independent, identically distributed steps.

    `moments` are the standardised moments of the sum of the steps. Cumulants add, so each step has
    an equal share of each cumulant.
    """
    cumulants = [0.0]
    for n in range(1, len(moments)):
        known = (math.comb(n - 1, k) * cumulants[n - k] * moments[k] for k in range(1, n))
        cumulants.append(moments[n] - math.fsum(known))
    return standard_moments([x * count ** (n / 2 - 1) for n, x in enumerate(cumulants)])


class FactorLaw(Law):
    """The law of a period in a market with a second factor, given the factor's starting state.

    In a law that `Market.law` returns, that state is today's.
    """

    tilt: ClassVar[float] = 0.5
    """How far below the real line `transform` may be called. `methods.spectral` says why."""

    def equations(self, nodes: Floats) -> list[Equation]:
        """The pricing equation at the factor's `nodes`, for each part of the period in time order.

        A new part begins wherever a parameter steps. A law with jumps has no such equation, and
        defines `transform` and `variances` in its place.
        """
        raise self.refusal("FD", "a pricing equation without jumps or switches")

    def transform(self, nodes: Floats, u: Floats | Complexes) -> Complexes:
        """The discounted characteristic function, as an array [frequency u, node from, node to].

        No coefficient of an `Equation` depends on the wealth. So at each frequency, the equation is
        a small linear system over the factor's nodes, which a matrix exponential solves.
        """
        slope, bend = wide_differences(tuple(nodes))
        iu = 1j * u[:, None, None]
        factors = []
        for part in self.equations(nodes):
            matrix = (part.drift[:, None] + iu * part.covariance[:, None]) * slope
            matrix += part.diffusion[:, None] / 2 * bend
            matrix += (iu - 1) * (np.diag(part.interest) + iu * np.diag(part.variance / 2))
            factors.append(fourier.exponentials(part.length * matrix))
        return reduce(np.matmul, factors)

    def prices(self, nodes: Floats) -> Floats:
        """The prices of a bond and of the fund, split by the node in which the period ends.

        The result is an array [bond or fund, node from, node to].
        """
        return self.transform(nodes, np.array([0, -1j])).real

    def variances(self, nodes: Floats) -> Floats:
        """Roughly, the variance of the log return from each of the factor's nodes."""
        return np.asarray(sum(part.length * part.variance for part in self.equations(nodes)))

    def undiscounted(self) -> "FactorLaw | None":
        """The same law with no discount, if interest is random. If it is not, None.

        With it, a method's operator gives plain means under the pricing measure.
        """
        return None

    def refusal(self, method: str, need: str) -> InputError:
        if method in ("Convolution", "MonteCarlo"):  # by `transform`, and by the market's `paths`
            return self._needless(method, need)
        has_equations = type(self).equations is not FactorLaw.equations
        return InputError(
            f"method={method}() needs {need}, which this market does not have, with its "
            f"{type(self).__name__}: use Convolution()"
            f"{' or FD()' if has_equations else ''}."
        )


class GaussianFactorLaw(FactorLaw):
    """A law in which the log return and the factor's next state are jointly normal.

    With Z for the factor's standard normal shock, and (a, b) for the `loadings`,

        log return = constant + a Z + an independent part, whose law is `own`
        next state = constant + b Z
    """

    @abstractmethod
    def given(self, state: float) -> "GaussianFactorLaw":
        """The law of the same period, if the factor starts from `state`."""

    @abstractmethod
    def parts(
        self, steps_in: Callable[[float], int]
    ) -> list[tuple["GaussianFactorLaw", float, int]]:
        """Cut the period into shorter steps.

        Args:
            steps_in: Gives the number of steps for a stretch of so many years, over which no
                parameter changes.

        Returns:
            For each such stretch in time order: the law of one step, the step's length in years,
            and the number of steps.
        """

    @property
    @abstractmethod
    def loadings(self) -> tuple[float, float]:
        """What a shock of one standard deviation adds to the log return, and to the next state."""

    @property
    @abstractmethod
    def own(self) -> Law:
        """The law of the part of the log return that is independent of the next state.

        This part earns no interest: its exponential has the mean 1.
        """

    @abstractmethod
    def outcomes(self, shocks: Floats) -> tuple[Floats, Floats]:
        """The log return apart from `own`, and the next state, for each standard normal shock."""


class Periods(NamedTuple):
    """The laws of consecutive periods, stored so that periods can share a law.

    The period n has the law `laws[which[n]]`, except that its interest is higher by `extra[n]`.
    Interest here is the integral of the rate over the period.
    """

    laws: list[Law]
    which: Integers
    extra: Floats
    shapes: Sequence[Hashable] = ()
    """Optionally, a key for each law, under which its operator is kept.

    Two laws of the market have the same key only if they differ in nothing but their interest.
    """


class Move(NamedTuple):
    """One period of simulated paths. The entries i and pairs + i are an antithetic pair."""

    growth: Floats
    """The factor exp(X) by which the fund grows on each path, before fees."""
    discount: Floats
    """The period's discount factor on each path."""
    state: Floats | None = None
    """The state of any second factor at the end of the period."""


class Market(ABC):
    """A model of the fund under the pricing measure. To add one, subclass this and define `law`.

    The returns of different periods are then independent. `greeks` finds rho and vega by moving the
    fields `rate` and `volatility`, so give them those names.

    This market has a normal log return, and so it agrees with `BlackScholes`:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import gmwb
    >>> @dataclass(frozen=True)
    ... class Bell(gmwb.Law):
    ...     interest: float
    ...     variance: float
    ...     discount = property(lambda self: np.exp(-self.interest))
    ...     mean = property(lambda self: self.interest - self.variance / 2)
    ...     deviation = property(lambda self: np.sqrt(self.variance))
    ...
    ...     def characteristic(self, u):
    ...         return np.exp(1j * u * self.mean - self.variance * u**2 / 2)
    >>> @dataclass(frozen=True)
    ... class Lognormal(gmwb.Market):
    ...     rate: float
    ...     volatility: float
    ...
    ...     def law(self, start, length):
    ...         return Bell(self.rate * length, self.volatility**2 * length)
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> print(f"{gmwb.price(contract, Lognormal(0.05, 0.20), fee=0.01).value:.3f}")
    1.015
    """

    @abstractmethod
    def law(self, start: float, length: float) -> Law:
        """The `Law` of the fund's log return over one period, before fees.

        Args:
            start: The start of the period, in years since the policy's issue.
            length: The length of the period, in years.
        """

    @property
    def second_factor(self) -> Factor | None:
        """The random state beside the wealth, or None. With one, each law must be a `FactorLaw`."""
        return None

    def valued_at(self, time: float) -> Self:
        """The market for a valuation `time` years after issue.

        Whatever the market counts from today, such as a yield curve, is tied to that time.
        """
        return self

    @property
    def valuation_tenors(self) -> Sequence[float] | None:
        """The years after the valuation time at which the curves that count from today have steps.

        It is None if the market is the same at every valuation time.
        """
        return None

    def normal_periods(self, times: Floats, lengths: Floats) -> tuple[Floats, Floats] | None:
        """The interest and the variance over periods that each begin at their own valuation time.

        This lets a book value many policies' first periods at once. The periods begin at `times`,
        and have the given `lengths`. The result is None unless the log return is normal.
        """
        return None

    def period_laws(self, starts: Floats, lengths: Floats) -> Periods:
        """The laws of consecutive periods. Neighbours with equal laws share one entry."""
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
        """Simulate one period on 2 × `pairs` paths, from each one's `state` of any factor."""
        return Move(law.growths(generator, pairs).reshape(2 * pairs), _filled(law.discount, pairs))

    def paths(
        self, laws: Sequence[Law], generator: np.random.Generator, pairs: int
    ) -> Iterator[Move]:
        """Simulate the periods with these `laws` in turn, from today's state of any factor."""
        state = np.full(2 * pairs, self.second_factor.today) if self.second_factor else None
        for law in laws:
            move = self.move(law, generator, pairs, state)
            state = move.state
            yield move


def own_simulation(market: Market) -> str:
    """The name of the method, "move" or "paths", that a user's market overrides, or "" if neither.

    The paths of such a market need not agree with its `law`.
    """
    for name in "move", "paths":
        found = getattr(type(market), name)
        if callable(found) and not found.__module__.startswith("gmwb."):
            return name
    return ""


def warn_if_law_may_differ(market: Market, method: object) -> None:
    """Warn if the market simulates in its own way, which `method` ignores as it relies on `law`."""
    if name := own_simulation(market):
        warn(
            f"{type(market).__name__} defines {name}(), but {type(method).__name__} relies on its "
            f"law(), which may say otherwise: put the change into law() and remove {name}(), or "
            "use method=MonteCarlo(), which follows it."
        )


@lru_cache(maxsize=4)
def _filled(discount: float, pairs: int) -> Floats:
    """The same discount factor for every path. The array is cached, so nobody may write to it."""
    return np.full(2 * pairs, discount)
