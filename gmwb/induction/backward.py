"""The backward induction.

From the last date, and for each earlier one in turn:

    P = discounted expectation of V     the method's operator, on every column
        + what is paid between dates    a multiple of the wealth
    V = what the date makes of P        the contract's step

A `SparseOperator` goes into the step's kernel, which then takes
many dates in one call. Where a column needs only those before it, threads take a block of columns
each, and follow one another down the dates.
"""

import copy
import threading
import time
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmwb import checks
from gmwb.errors import ConvergenceError, InputError, warn
from gmwb.induction.accelerators import step_for
from gmwb.induction.grid import Grid
from gmwb.induction.method import GridMethod, Operator
from gmwb.induction.operators import Operators, OperatorSpan
from gmwb.induction.problem import CALM, Problem
from gmwb.induction.step import ColumnBlock, DateLoop, FirstDate, ValueFunction
from gmwb.markets.base import Market, warn_if_law_may_differ
from gmwb.numerics import lanes, threads
from gmwb.numerics.compute import Floats
from gmwb.numerics.lanes import LANES
from gmwb.numerics.sparse import NOTHING, SparseOperator
from gmwb.numerics.threads import thread_count

BYTES_PER_STATE = 160
"""Values, splines in flight and search tables, for each (factor, wealth, column)."""

BYTES_PER_THREAD = 40
"""At most what each further thread adds to that: more splines in flight, and its choices."""

BYTES_PER_KEPT_DATE = 24
"""What each date that is kept adds: a value, a curvature and the step's note of the choice."""

MOST_THREADS = 8

WORK_PER_THREAD = 250_000
"""In states times dates. Below this, starting a thread costs more than it gains."""

WORK_PER_CALL = 10_000_000
"""A kernel comes back after so much, about a tenth of a second, so that Ctrl-C is heard."""


class Induction:
    """A problem laid out on a method's grid, ready to be solved at any fee.

    `grid` and `refinement` override the method's own grid and `guarantee_refinement`. `operators`
    are another induction's, on that grid, in a market that differs at most in its interest.
    """

    def __init__(
        self,
        problem: Problem,
        method: GridMethod,
        grid: Grid | None = None,
        refinement: int | None = None,
        operators: Operators | None = None,
    ) -> None:
        if problem.factor and not method.serves_factor:
            raise InputError(
                f"method={method!r} cannot serve a market with a second factor: use Convolution()."
            )
        warn_if_law_may_differ(problem.market, method)
        self.problem = problem
        self.method = method
        self.grid = grid or method.grid_for(problem)
        refinement = refinement or method.guarantee_refinement
        self.step = step_for(problem)(problem, self.grid, method.corrects_kinks, refinement)
        self.operators = operators or Operators(method, self.grid)
        self._check_memory(BYTES_PER_STATE)
        if len(problem.schedule) > 1 and (volatility := problem.volatilities.mean) < CALM:
            warn(
                f"volatility={volatility:.2g} is below {CALM:g}, where a grid can miss the price "
                "by far more than it usually does: check the result with a refined method."
            )

    def in_market(self, market: Market, operators: Operators | None = None) -> "Induction":
        """The same on the same grid and columns, in a market nearby."""
        other = copy.copy(self)
        other.problem = replace(self.problem, market=market)
        other.operators = operators or Operators(self.method, self.grid)
        return other

    def value(self, fee: float) -> float:
        """The value now."""
        wealth = np.array([self.problem.schedule.wealth])
        return float(self.opening(self.solve(fee), fee, wealth)[0])

    def opening(
        self, solved: ValueFunction, fee: float, wealth: Floats, method: GridMethod | None = None
    ) -> Floats:
        """The value now, at each wealth. Another `method` may take the first period."""
        later = (method or self.method).opening_value(solved, self.problem.period(0, fee), wealth)
        return self.finite(later + self.problem.schedule.paid_between_dates(fee)[0] * wealth)

    def finite(self, values: Floats) -> Floats:
        if not np.isfinite(values).all():
            raise ConvergenceError(
                f"{self.method!r} gave values that are not finite: refine it, or use another."
            )
        return values

    def solve(self, fee: float, *, keep: bool = False) -> ValueFunction:
        """Run the induction, keeping the spline of the first date, or of every date."""
        schedule = self.problem.schedule
        step = self.step
        grid = self.grid
        start = FirstDate(date=0, account=self.problem.account, death=schedule.death[0])
        dates = len(schedule) - 1  # with a choice
        if not dates:
            return ValueFunction(self.problem, step, fee, np.empty(0), np.empty(0), start)
        bytes_per_state = BYTES_PER_STATE + (BYTES_PER_KEPT_DATE * dates if keep else 0)
        self._check_memory(bytes_per_state)
        states = grid.rows * len(grid.wealth) * step.width
        spare_memory = checks.MEMORY_LIMIT / states - bytes_per_state
        count = max(min(states * dates // WORK_PER_THREAD, step.most_blocks, MOST_THREADS), 1)
        if count > 1:
            count = min(count, thread_count(), 1 + max(int(spare_memory / BYTES_PER_THREAD), 0))
        cuts = _even_cuts(step.width, count)
        in_flight = threads.SLOTS if count > 1 else 1
        with threads.reserved(states * (bytes_per_state + BYTES_PER_THREAD * (count - 1))):
            kept = lanes.empty(
                dates if keep else in_flight, grid.rows, 2, len(grid.wealth), step.width
            )
            notes = step.notes(dates if keep else 1)
            blocks = step.blocks(cuts, fee, notes)
            spans, shifts = self.operators.at(self.problem, fee)
            self._run_blocks(blocks, spans, shifts, kept)
        self.finite(kept[0])
        return ValueFunction(self.problem, step, fee, kept, notes, start)

    def _run_blocks(
        self,
        blocks: list[ColumnBlock],
        spans: list[OperatorSpan],
        shifts: NDArray[Any],
        kept: Floats,
    ) -> None:
        """Take each block through every date, on a thread of its own."""
        progress = threads.board(len(blocks), len(shifts) - 1)
        failures: list[BaseException] = []

        def run(thread: int) -> None:
            block = blocks[thread]
            room = lanes.empty(2, *block.values.shape)
            for dates in spans:
                operator = dates.operator
                if isinstance(operator, SparseOperator):  # the kernel applies it, date after date
                    matrices = (operator.first, operator.second, operator.third)
                    further_dates = WORK_PER_CALL // block.values.size
                else:
                    matrices = (NOTHING, NOTHING, NOTHING)
                    further_dates = 0
                date = dates.start
                while date >= dates.stop and not failures:
                    if not isinstance(operator, SparseOperator):
                        self._apply(operator, block.values)
                    stop = max(date - further_dates, dates.stop)
                    while date >= stop and not failures:
                        loop = DateLoop(
                            start=date,
                            stop=stop,
                            matrices=matrices,
                            shifts=shifts,
                            quintics=self.grid.quintics,
                            splines=self.grid.splines,
                            kept=kept,
                            room=room,
                            progress=progress,
                            thread=thread,
                        )
                        date = block.run(loop)
                        if date == loop.start:  # it waits for a neighbouring thread
                            time.sleep(1e-4)

        def guarded(thread: int) -> None:
            try:
                run(thread)
            except BaseException as error:
                failures.append(error)

        others = [threading.Thread(target=guarded, args=(n,)) for n in range(1, len(blocks))]
        try:
            for other in others:
                other.start()
            run(0)
            for other in others:
                other.join()
        except BaseException as error:  # Ctrl-C too, or the others would wait for ever
            failures.append(error)
        if failures:
            raise failures[0]

    def _apply(self, operator: Operator, values: Floats) -> None:
        flat = values.reshape(-1, values.shape[-1])
        expected = np.asarray(operator(flat))
        if expected.shape != flat.shape:
            raise InputError(
                f"method={self.method!r} has an operator that turns the shape {flat.shape} into "
                f"{expected.shape}: return one value for each node and column."
            )
        flat[:] = expected

    def _check_memory(self, bytes_per_state: int) -> None:
        columns = self.step.columns
        nodes = len(self.grid.wealth) * self.grid.rows
        if (size := bytes_per_state * lanes.padded(columns) * nodes) > checks.MEMORY_LIMIT:
            checks.memory(
                size,
                f"{len(self.problem.schedule):,} dates with method={self.method!r}, which makes "
                f"{nodes:,} nodes by {columns:,} guarantee levels,",
                "lower withdrawals_per_year, or the method's settings",
            )


def _even_cuts(width: int, count: int) -> list[slice]:
    """The columns in `count` blocks of whole lanes, as nearly equal as they can be."""
    each, spare = divmod(width // LANES, count)
    edges = [LANES * (each * block + min(block, spare)) for block in range(count)]
    return [slice(start, stop) for start, stop in pairwise([*edges, width])]
