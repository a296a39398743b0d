"""Normal draws by the ziggurat of Marsaglia and Tsang (2000).

Layers of equal area cover the curve exp(-x² / 2). A draw takes a layer and a point along it, and
is nearly always under the curve at once. The random bits are spent as NumPy spends them, so the
draws are its own but for rounding. NumPy branches on the sign, though, and the processor's wrong
guesses at that take half of its time.
"""

import math

import numpy as np
from numba import int64
from numba.np.random.generator_core import next_double, next_uint64

from gmwb.numerics.compute import Floats, inline, inner, kernel

_LAYERS = 256

_TAIL = 3.6541528853610088
"""Where the base layer's tail begins, so that the layers end at the curve's peak."""


def _layer_widths() -> Floats:
    """The base first, as a rectangle of its area with the tail's, and then from the peak down."""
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
"""How far each layer lies wholly under the curve."""


def antithetic_normals(
    generator: np.random.Generator, mean: float, deviation: float, pairs: int
) -> Floats:
    """[2, pairs]: draws and their mirror images."""
    draws = np.empty((2, pairs))
    _draw(generator.bit_generator, mean, deviation, draws)
    return draws


@kernel
def _draw(source: np.random.BitGenerator, mean: float, deviation: float, draws: Floats) -> None:
    for p in range(draws.shape[1]):
        shock = deviation * _standard_normal(source)
        draws[0, p] = mean + shock
        draws[1, p] = mean - shock


@inline
def _standard_normal(source: np.random.BitGenerator) -> float:
    while True:
        # From the lowest bit up: 8 for the layer, 1 for the sign and 52 for the point.
        bits = int64(next_uint64(source))
        layer = bits & (_LAYERS - 1)
        sign = 1 - 2 * ((bits >> 8) & 1)
        x = ((bits >> 9) & (2**52 - 1)) * 2.0**-52 * _WIDTHS[layer]
        if x < _COVERED[layer]:
            return sign * x  # type: ignore[no-any-return]
        if layer == 0:
            return (1 - 2 * ((bits >> 17) & 1)) * _in_tail(source)  # type: ignore[no-any-return]
        bottom = math.exp(-(_WIDTHS[layer] ** 2) / 2)
        top = math.exp(-(_COVERED[layer] ** 2) / 2)
        if bottom + (top - bottom) * next_double(source) < math.exp(-x * x / 2):
            return sign * x  # type: ignore[no-any-return]


@inner
def _in_tail(source: np.random.BitGenerator) -> float:
    """A draw beyond `_TAIL`, by rejection from an exponential law."""
    while True:
        beyond = -math.log1p(-next_double(source)) / _TAIL
        if -2 * math.log1p(-next_double(source)) > beyond * beyond:
            return _TAIL + beyond
