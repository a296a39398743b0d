"""What lets a contract's kernel go through many dates in one call."""

from collections.abc import Callable
from typing import NamedTuple

from gmwb.numerics.compute import Floats, Integers, inner
from gmwb.numerics.pieces import Pieces, resample
from gmwb.numerics.sparse import Sparse, multiply, multiply_narrow
from gmwb.numerics.spline import Splines, fit, fit_narrow


class DateLoop(NamedTuple):
    """The dates from `start` down to `stop`, for one thread's block of columns."""

    start: int
    stop: int
    matrices: tuple[Sparse, Sparse]
    """Of the operator. If both are empty, it has been applied to the values already."""
    shifts: Floats
    """[date, (growth, discount, slope)]: P(W) = discount × result(growth × W) + slope × W."""
    quintics: Pieces
    splines: Splines
    kept: Floats
    """[date modulo its length]: the spline of P, the value just after that date."""
    room: Floats
    """[2, factor, node, column]: scratch."""
    progress: Integers
    thread: int


def _expecting(narrow: bool) -> "Expect":
    product = multiply_narrow if narrow else multiply

    @inner
    def expect(loop: DateLoop, date: int, values: Floats, first: int, spline: Floats) -> None:
        """Fit the spline of P just after a date, from the values just before the next."""
        flat, turn, shift = (
            (values.size // values.shape[2], values.shape[2]),
            0,
            loop.shifts[date + 1],
        )
        for matrix in loop.matrices:
            if len(matrix.rows):
                product(matrix, values.reshape(flat), loop.room[turn].reshape(flat))
                values, turn = loop.room[turn], 1 - turn
        if shift[0] != 1 or shift[1] != 1 or shift[2] != 0:
            resample(loop.quintics, loop.splines.nodes, shift, values, loop.room[turn])
            values = loop.room[turn]
        if narrow:
            fit_narrow(loop.splines, values, spline)
        else:
            fit(loop.splines, values, spline, first)

    return expect


Expect = Callable[[DateLoop, int, Floats, int, Floats], None]

expect, expect_narrow = _expecting(False), _expecting(True)
