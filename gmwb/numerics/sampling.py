"""Monte Carlo sampling: random streams, normal draws, and estimates with their standard errors.

**Streams.** Paths are simulated in blocks of antithetic pairs. Each block has its own random
stream, which depends only on the seed and the block's index. So a result does not depend on the
number of threads.

**Estimates.** A sample is the average over one antithetic pair. Each sample Y of a quantity comes
with a control C, whose true mean is 0. From n samples, the estimate of E[Y] is

    mean(Y) - b mean(C),    where b = cov(Y, C) / var(C), or 0 if the control is not used.

Its standard error is the standard deviation of Y - bC, over √n. A `Tally` holds the sums that these
need, and an `Estimate` holds the result.

**Normal draws** use the ziggurat of Marsaglia and Tsang (2000). Horizontal layers of equal area
cover the curve exp(-x² / 2). A draw picks a layer and a point along it, and nearly always the point
is under the curve and is accepted at once. The random bits are spent as NumPy spends them, so the
draws equal NumPy's but for rounding. NumPy is slower because it branches on the sign and calls a
function for each draw's bits, which together take most of its time. To avoid that call, the step of
the bit generator SFC64 is written out here too.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats, inline, kernel
from gmwb.numerics.threads import in_order

T = TypeVar("T")

PAIRS = 16_384
"""The antithetic pairs in a block. Changing this changes the result that every seed gives."""

BATCHES = 40
"""The number of equal parts of a sample whose means are kept, for `Estimate.batches`."""


def generator_of(seed: int, block: int) -> np.random.Generator:
    """The random stream of one block of paths, which is independent of every other block's."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(block,))))


def blocks(
    task: Callable[[np.random.Generator, int], T], paths: int, seed: int, size: int = PAIRS
) -> Iterator[T]:
    """Share `paths` among blocks of `size` pairs, and yield task(generator, pairs) for each block.

    The blocks run on threads, and their results come in order. The last block may be smaller.
    """
    pairs = (paths + 1) // 2

    def run(block: int) -> T:
        return task(generator_of(seed, block), min(size, pairs - block * size))

    return in_order(run, -(-pairs // size))


class Estimate(tuple[float, float]):
    """A simulated value and its standard error, as a pair.

    Your own `Method` may return one from `value`. It unpacks like any tuple of two floats.
    The two attributes below are optional arguments too.

    Args:
        value: The estimate. For a policy's value it is in the premium's currency.
        standard_error: The standard error of the estimate, in the same unit.

    Attributes:
        batches: The means of equal parts of the sample, or None. A method draws the same random
            numbers for every price, so the differences between the batches of two nearby prices
            give the standard errors of the greeks.
        variance_removed: The share of the variance, from 0 to 1, that a control variate has
            removed. It is None if no control was used.

    >>> from gmwb import Estimate
    >>> value, standard_error = Estimate(1.015, 0.002)
    >>> value, standard_error
    (1.015, 0.002)
    """

    batches: Floats | None
    variance_removed: float | None

    def __new__(
        cls,
        value: float,
        standard_error: float,
        batches: Floats | None = None,
        variance_removed: float | None = None,
    ) -> "Estimate":
        estimate = super().__new__(cls, (float(value), float(standard_error)))
        estimate.batches = batches
        estimate.variance_removed = variance_removed
        return estimate

    def __getnewargs__(self) -> tuple[float, float]:
        return self[0], self[1]


@dataclass(frozen=True)
class Tally:
    """The sample means and variances of some quantities, each with a control whose true mean is 0.

    Adding two tallies gives the tally of their samples together. Below, Y is a quantity and C is
    its control.

    Attributes:
        count: The number of samples, which are antithetic pairs.
        mean: [(Y, C), quantity]: the sample means.
        scatter: [(Y², Y × C, C²), quantity]: the sums of products of deviations from the means.
        batches: [(Y, C), quantity, batch]: the means of `BATCHES` equal parts of the sample.
    """

    count: int
    mean: Floats
    scatter: Floats
    batches: Floats

    @classmethod
    def of(cls, quantities: Floats, controls: Floats) -> "Tally":
        """Tally arrays [quantity, path], whose second half of paths mirrors the first half."""
        both = np.stack(np.broadcast_arrays(quantities, controls))
        pairs = both.shape[-1] // 2
        samples = (both[..., :pairs] + both[..., pairs:]) / 2
        mean = samples.mean(axis=-1)
        scatter = _products(samples - mean[..., None]).sum(axis=-1)
        starts = np.arange(BATCHES) * pairs // BATCHES
        batches = np.add.reduceat(samples, starts, axis=-1) / np.diff(starts, append=pairs).clip(1)
        return cls(pairs, mean, scatter, batches)

    def __add__(self, other: "Tally") -> "Tally":
        count = self.count + other.count
        gap = other.mean - self.mean
        between = _products(gap) * (self.count * other.count / count)
        scatter = self.scatter + other.scatter + between
        share = other.count / count
        batches = self.batches + share * (other.batches - self.batches)
        return Tally(count, self.mean + share * gap, scatter, batches)

    def estimates(self, controlled: bool) -> list[Estimate]:
        """An estimate of each quantity's mean, which uses its control if `controlled` is true."""
        own, cross, control = self.scatter
        usable = controlled & (control > 1e-20 * self.count)
        slope = np.divide(cross, control, out=np.zeros_like(cross), where=usable)
        left = np.maximum(own - slope * cross, 0)
        errors = np.sqrt(left / (self.count - 1 - usable) / self.count)
        means = self.mean[0] - slope * self.mean[1]
        batches = self.batches[0] - slope[:, None] * self.batches[1]
        removed = np.divide(own - left, own, out=np.zeros_like(own), where=own > 0)
        return [
            Estimate(means[at], errors[at], batches[at], float(removed[at]) if controlled else None)
            for at in range(len(means))
        ]


def _products(pair: Floats) -> Floats:
    quantity, control = pair
    return np.stack([quantity * quantity, quantity * control, control * control])


_LAYERS = 256

_TAIL = 3.6541528853610088
"""The x at which the base layer's tail begins. It makes the top layer end at the curve's peak."""


def _layer_widths() -> Floats:
    """The width of each layer of the ziggurat: the base layer, then the others from the peak down.

    The base layer includes the tail, and is given the width of a rectangle of the same area.
    """
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = np.empty(_LAYERS)
    widths[0] = area / height
    widths[-1] = _TAIL
    for layer in range(_LAYERS - 1, 1, -1):
        height += area / widths[layer]
        widths[layer - 1] = math.sqrt(-2 * math.log(height))
    return widths


_WIDTHS = _layer_widths()

_COVERED = np.array([_TAIL, 0.0, *_WIDTHS[1:-1]])
"""For each layer, the x up to which the layer lies wholly under the curve."""

_BOTTOMS = np.exp(-(_WIDTHS**2) / 2)
_TOPS = np.exp(-(_COVERED**2) / 2)

_SCALES = np.concatenate([_WIDTHS, -_WIDTHS]) * 2.0**-52
"""The factor that turns 52 random bits into x, for each layer and then for each with a minus."""


class _Source(NamedTuple):
    """The state of SFC64. It is passed by value, so that it stays in registers."""

    a: Any
    b: Any
    c: Any
    counter: Any


def fill_with_normals(generator: np.random.Generator, draws: Floats) -> None:
    """Fill an array with standard normal draws. Any generator but SFC64 is left to NumPy."""
    bits = generator.bit_generator
    if not isinstance(bits, np.random.SFC64):
        generator.standard_normal(out=draws)
        return
    with bits.lock:
        state = bits.state
        _draw(state["state"]["state"], draws)
        bits.state = state


def antithetic_normals(
    generator: np.random.Generator, mean: float, deviation: float, pairs: int
) -> Floats:
    """An array [2, pairs]: normal draws, and then their mirror images about the mean."""
    up, down = draws = np.empty((2, pairs))
    fill_with_normals(generator, up)
    up *= deviation
    np.subtract(mean, up, out=down)
    up += mean
    return draws


@kernel
def _draw(state: NDArray[np.uint64], draws: Floats) -> None:
    """Fill `draws` by the ziggurat, and advance SFC64's four words of `state` in place."""
    source = _Source(state[0], state[1], state[2], state[3])
    count = 0
    while count < len(draws):
        # From the lowest bit up: 8 for the layer, 1 for the sign and 52 for the point.
        bits, source = _bits(source)
        layer = uint64(bits & (_LAYERS - 1))
        x = ((bits >> 9) & (2**52 - 1)) * _SCALES[uint64(bits & (2 * _LAYERS - 1))]
        if abs(x) >= _COVERED[layer]:
            if layer == 0:
                x, source = _in_tail(source)
                x *= 1 - 2 * ((bits >> 17) & 1)
            else:
                share, source = _uniform(source)
                if _BOTTOMS[layer] + share * (_TOPS[layer] - _BOTTOMS[layer]) >= math.exp(
                    -x * x / 2
                ):
                    continue
        draws[uint64(count)] = x
        count += 1
    state[0], state[1], state[2], state[3] = source


@inline
def _bits(source: _Source) -> tuple[int, _Source]:
    """One step of SFC64, which gives 64 random bits and the next state."""
    a, b, c, counter = source
    bits = a + b + counter
    turned = (c << uint64(24)) | (c >> uint64(40))
    after = _Source(b ^ (b >> uint64(11)), c + (c << uint64(3)), turned + bits, counter + uint64(1))
    return int64(bits), after


@inline
def _uniform(source: _Source) -> tuple[float, _Source]:
    """A uniform draw from [0, 1), and the next state."""
    bits, source = _bits(source)
    return ((bits >> 11) & (2**53 - 1)) * 2.0**-53, source


@inline
def _in_tail(source: _Source) -> tuple[float, _Source]:
    """A draw beyond `_TAIL`, by rejection from an exponential law."""
    while True:
        first, source = _uniform(source)
        second, source = _uniform(source)
        beyond = -math.log1p(-first) / _TAIL
        if -2 * math.log1p(-second) > beyond * beyond:
            return _TAIL + beyond, source
