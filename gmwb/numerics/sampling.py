"""Blocks of simulated paths, and the statistics of what they pay."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gmwb.numerics.compute import Floats, in_order

T = TypeVar("T")

PAIRS = 16_384
"""Antithetic pairs in a block. Part of what a seed means: changing it changes every result."""

BATCHES = 40


def generator_of(seed: int, block: int) -> np.random.Generator:
    """A block's own stream."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(block,))))


def blocks(
    task: Callable[[np.random.Generator, int], T], paths: int, seed: int, size: int = PAIRS
) -> Iterator[T]:
    """task(generator, pairs) for each block. A block's stream does not depend on its thread."""
    pairs = (paths + 1) // 2

    def run(block: int) -> T:
        return task(generator_of(seed, block), min(size, pairs - block * size))

    return in_order(run, -(-pairs // size))


class Estimate(tuple[float, float]):
    """A value and its standard error, as a pair.

    `batches` may hold the means of equal parts of the sample. With common random numbers their
    differences give the standard errors of greeks.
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
    """Means of some quantities, each with a control whose true mean is 0. Tallies add.

    `mean` has the rows (quantity, control), and `scatter` the sums of products of their deviations
    in the rows (quantity², quantity × control, control²). A column is a quantity.
    """

    count: int
    mean: Floats
    scatter: Floats
    batches: Floats
    """[(quantity, control), quantity, batch]: the means of equal parts of the sample."""

    @classmethod
    def of(cls, quantities: Floats, controls: Floats) -> "Tally":
        """From arrays [quantity, path]. The sample is the average over each antithetic pair."""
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
        """Of each quantity, after regression on the control if asked."""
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
