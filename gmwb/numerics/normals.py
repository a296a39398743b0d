"""Normal draws by the ziggurat of Marsaglia and Tsang (2000).

Layers of equal area cover the curve exp(-x² / 2). A draw takes a layer and a point along it, and
is nearly always under the curve at once. The random bits are spent as NumPy spends them, so the
draws are its own but for rounding. NumPy branches on the sign, though, and calls a function for
each draw's bits, which together take most of its time. So SFC64's step is here too.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats, inline, kernel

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

_BOTTOMS = np.exp(-(_WIDTHS**2) / 2)
_TOPS = np.exp(-(_COVERED**2) / 2)

_SCALES = np.concatenate([_WIDTHS, -_WIDTHS]) * 2.0**-52
"""From a point's bits to x, for each sign and layer."""


class _Source(NamedTuple):
    """The state of SFC64. It is passed by value, so that it stays in registers."""

    a: Any
    b: Any
    c: Any
    counter: Any


def fill_with_normals(generator: np.random.Generator, draws: Floats) -> None:
    """Standard ones."""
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
    """[2, pairs]: draws and their mirror images."""
    up, down = draws = np.empty((2, pairs))
    fill_with_normals(generator, up)
    up *= deviation
    np.subtract(mean, up, out=down)
    up += mean
    return draws


@kernel
def _draw(state: NDArray[np.uint64], draws: Floats) -> None:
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
    a, b, c, counter = source
    bits = a + b + counter
    turned = (c << uint64(24)) | (c >> uint64(40))
    after = _Source(b ^ (b >> uint64(11)), c + (c << uint64(3)), turned + bits, counter + uint64(1))
    return int64(bits), after


@inline
def _uniform(source: _Source) -> tuple[float, _Source]:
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
