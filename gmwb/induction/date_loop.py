"""What lets a contract's kernel go through many dates in one call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats, Integers, inner
from gmwb.numerics.lanes import as_rows
from gmwb.numerics.polynomials import Pieces, resample
from gmwb.numerics.sparse import Sparse, multiply, multiply_narrow
from gmwb.numerics.spline import Splines, fit, fit_narrow

SHIFT = np.dtype((np.record, [("growth", float), ("discount", float), ("slope", float)]))
"""From an operator's result to P(W) = discount × result(growth × W) + slope × W."""


class DateLoop(NamedTuple):
    """The dates from `start` down to `stop`, for one thread's block of columns."""

    start: int
    stop: int
    matrices: tuple[Sparse, Sparse, Sparse]
    """Of the operator. If all are empty, it has been applied to the values already."""
    shifts: NDArray[Any]
    """A `SHIFT` record for the period that ends on each date."""
    quintics: Pieces
    splines: Splines
    kept: Floats
    """[date modulo its length]: the spline of P, the value just after it. Threads share it."""
    room: Floats
    """Two scratch arrays [factor, node, column], which are written in turn."""
    progress: Integers
    """How far each thread has come: see `numerics.thread_pipeline`."""
    thread: int


def _expecting(narrow: bool) -> "Expect":
    """`expect`, for columns that fill their lanes or, if `narrow`, for a few that need not."""
    product = multiply_narrow if narrow else multiply
    fitted = fit_narrow if narrow else fit

    def expect(loop: DateLoop, date: int, values: Floats, first: int, spline: Floats) -> None:
        """Fit the spline of P just after a date, from the values just before the next."""
        turn = 0
        for matrix in loop.matrices:
            if len(matrix.rows):
                product(matrix, as_rows(values), as_rows(loop.room[turn]))
                values = loop.room[turn]
                turn = 1 - turn
        shift = loop.shifts[date + 1]
        if shift.growth != 1 or shift.discount != 1 or shift.slope != 0:
            nodes = loop.splines.nodes
            out = loop.room[turn]
            resample(loop.quintics, nodes, shift.growth, shift.discount, shift.slope, values, out)
            values = out
        fitted(loop.splines, values, spline, first)

    # numba names machine code after the function, and two of one name could be linked as one.
    expect.__name__ = expect.__qualname__ = "expect_narrow" if narrow else "expect"
    return inner(expect)


Expect = Callable[[DateLoop, int, Floats, int, Floats], None]

expect = _expecting(False)
expect_narrow = _expecting(True)
