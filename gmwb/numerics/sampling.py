"""Blocks of simulated paths, and the statistics of what they pay."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gmwb.numerics.compute import Floats, in_order

T = TypeVar("T")

PAIRS = 16_384
"""Antithetic pairs in a block. Part of what a seed means: changing it changes every result."""


def blocks(task: Callable[[np.random.Generator, int], T], paths: int, seed: int) -> Iterator[T]:
    """task(generator, pairs) for each block. A block's stream does not depend on its thread."""
    pairs = (paths + 1) // 2

    def run(block: int) -> T:
        stream = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(block,)))
        return task(np.random.Generator(stream), min(PAIRS, pairs - block * PAIRS))

    return in_order(run, -(-pairs // PAIRS))


@dataclass(frozen=True)
class Tally:
    """Means of some quantities, each with a control whose true mean is 0. Tallies add.

    `mean` has the rows (quantity, control), and `scatter` the sums of products of their deviations
    in the rows (quantity², quantity × control, control²). A column is a quantity.
    """

    count: int
    mean: Floats
    scatter: Floats

    @classmethod
    def of(cls, quantities: Floats, controls: Floats) -> "Tally":
        """From arrays [quantity, path]. The sample is the average over each antithetic pair."""
        both = np.stack(np.broadcast_arrays(quantities, controls))
        pairs = both.shape[-1] // 2
        samples = (both[..., :pairs] + both[..., pairs:]) / 2
        mean = samples.mean(axis=-1)
        return cls(pairs, mean, _products(samples - mean[..., None]).sum(axis=-1))

    @classmethod
    def of_firsts(cls, tallies: Sequence["Tally"]) -> "Tally":
        """The first quantity of each of some tallies of the same paths."""
        mean = np.transpose([tally.mean[:, 0] for tally in tallies])
        scatter = np.transpose([tally.scatter[:, 0] for tally in tallies])
        return cls(tallies[0].count, mean, scatter)

    def __add__(self, other: "Tally") -> "Tally":
        count = self.count + other.count
        gap = other.mean - self.mean
        between = _products(gap) * (self.count * other.count / count)
        scatter = self.scatter + other.scatter + between
        return Tally(count, self.mean + gap * (other.count / count), scatter)

    def estimate(self, controlled: bool) -> tuple[Floats, Floats]:
        """The means and their standard errors, after regression on the control if asked."""
        own, cross, control = self.scatter
        usable = controlled & (control > 1e-20 * self.count)
        slope = np.divide(cross, control, out=np.zeros_like(cross), where=usable)
        variance = np.maximum(own - slope * cross, 0) / (self.count - 1 - usable)
        mean, control_mean = self.mean
        return mean - slope * control_mean, np.sqrt(variance / self.count)


def _products(pair: Floats) -> Floats:
    quantity, control = pair
    return np.stack([quantity * quantity, quantity * control, control * control])
