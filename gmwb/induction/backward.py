"""The backward induction, which values a policy on a grid. Every grid method goes through it.

**The problem.** A policy has dates t_0 < t_1 < ... < t_N still to come. Its state is the wealth W
in the account and some other balances A, which for the paper's contract is the guarantee that is
left. Between dates the fund moves W at random, and A stays. On a date the holder makes a choice c,
which pays her cash(c) and moves the state to (W_c, A_c). We want the value today of all that she
will receive, when she chooses as her strategy says.

**The recursion.** Write V_n(W, A) for the value just before the date n, and P_n(W, A) for the value
just after it. V_N is what the contract pays at maturity. Then for n = N - 1, ..., 0:

    P_n(W, A) = E[discount × V_{n+1}(W × growth, A)]                  (1)
    V_n(W, A) = max over c of  cash(c) + P_n(W_c, A_c)                (2)

Today's value is (1) once more, from V_0 over the time that is left to the first date. In Luo and
Shevchenko (2014), V is Q(t⁻), P is Q(t⁺), and the two equations are their (9) and (11).

A holder who is not optimal replaces the maximum by her own mixture of the choices. If she may die,
V is weighted with the death benefit. Whatever is paid between dates is added to P.

**Who does what.** V and P are held at the nodes of a `Grid`, with a column for each value of A.

    (1) is the method's operator, such as Gauss-Hermite quadrature in `methods/ghqc.py`.
        `operators.py` applies it, and fits a cubic spline in W to the result.
    (2) is a `Step`. It reads that spline at the wealths W_c, which fall between the nodes.
        `general/any_rule.py` takes cash(c), W_c and A_c from the contract's own rule, such as
        the one in `contracts/term.py`. `accelerators/` has quicker steps for built-in contracts.

`date_loop` below is the recursion itself, and `Induction` sets it up. For the same algorithm in one
page of NumPy, and for the paper's contract alone, see `gmwb.textbook`.
"""

import copy
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmwb import checks
from gmwb.errors import ConvergenceError, InputError, warn
from gmwb.induction import accelerators
from gmwb.induction.general.two_values import OwnValue, own_periods
from gmwb.induction.grid import Grid
from gmwb.induction.method import GridMethod, Operator
from gmwb.induction.operators import (
    Expect,
    Expectation,
    Operators,
    OperatorSpan,
    expect_narrow,
    expect_wide,
    through_python,
)
from gmwb.induction.problem import CALM, Problem
from gmwb.induction.step import ColumnBlock, FirstDate, ValueFunction
from gmwb.markets.base import Market, warn_if_law_may_differ
from gmwb.numerics import lanes, threads
from gmwb.numerics.compute import Floats, as_kernel, kernel
from gmwb.numerics.lanes import LANES
from gmwb.numerics.sparse import NOTHING, SparseOperator
from gmwb.numerics.threads import Turn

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
"""In states times dates. Compiled code returns after so much work, about a tenth of a second, so
that Ctrl-C is heard."""


def date_loop(
    expect: Expect, choose: Callable[..., None], ready: Callable[..., bool], finish: Any
) -> Callable[..., int]:
    """The recursion, made from an expectation and a step. It runs in Python, or compiled.

    Threads may each take a block of the columns. A withdrawal leads only to earlier columns, so a
    thread can do a date as soon as the thread before it has. `ready` and `finish` see to that.
    """

    def go_back(
        start: int, stop: int, turn: Turn, period: Any, work: Any, values: Floats, kept: Floats
    ) -> int:
        """Take `values` from V on the date start + 1 back to V on the date `stop`.

        Returns the next date to be done, which is later than that if another thread is behind.
        """
        for date in range(start, stop - 1, -1):
            if not ready(turn, date):
                return date
            after = kept[date % len(kept)]
            expect(period, date, values, after)  # (1): from V on the next date, the spline of P
            choose(work, date, after, values)  # (2): from P, V on this date
            finish(turn, date)
        return stop - 1

    return go_back


@cache
def _compiled_loop(expect: Expect, choose: Callable[..., None]) -> Callable[..., int]:
    """The same loop as machine code, which spares each date its trips to Python."""
    go_back = date_loop(expect, choose, threads.ready, threads.finish)
    step = choose.__module__.rpartition(".")[2]  # numba links functions by their names
    go_back.__name__ = go_back.__qualname__ = f"go_back_{step}_{choose.__name__}_{expect.__name__}"
    return kernel(go_back)


class Induction:
    """A problem laid out on a method's grid, ready to be solved at any fee.

    Amounts are in the schedule's unit, which for a new policy is its premium.

    Args:
        problem: The policy, the market and the holder.
        method: Gives the grid, and the operator of each period.
        grid: In place of the method's own grid.
        refinement: In place of the method's own `guarantee_refinement`.
        operators: Those of another induction on the same grid, to be used again. The two markets
            may differ only in their interest.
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
                f"method={method!r} cannot serve a market with a second factor, such as this "
                f"{type(problem.market).__name__}: use Convolution()."
            )
        warn_if_law_may_differ(problem.market, method)
        self.problem = problem
        self.method = method
        self.grid = grid or method.grid_for(problem)
        refinement = refinement or method.guarantee_refinement
        kind_of_step = accelerators.step_for(problem)
        self.step = kind_of_step(problem, self.grid, method.corrects_kinks, refinement)
        self.operators = operators or Operators(method, self.grid)
        self._check_memory(BYTES_PER_STATE)
        if len(problem.schedule) > 1 and (volatility := problem.volatilities.mean) < CALM:
            warn(
                f"volatility={volatility:.2g} is below {CALM:g}, where a grid can miss the price "
                "by far more than it usually does: check the result with a refined method."
            )

    def value(self, fee: float) -> float:
        """The policy's value today."""
        wealth = np.array([self.problem.schedule.wealth])
        return float(self.value_today(self.solve(fee), wealth)[0])

    def solve(self, fee: float, *, keep: bool = False, keep_before: bool = False) -> ValueFunction:
        """Run the recursion. The result has P on the first date or, with `keep`, on every date.

        With `keep_before` it also has V at the nodes, on every date but the first.
        """
        problem, step, grid = self.problem, self.step, self.grid
        first_date = FirstDate(date=0, account=problem.account, death=problem.schedule.death[0])
        dates = len(problem.schedule) - 1  # on which there is a choice
        if not dates:
            return ValueFunction(problem, step, fee, np.empty(0), np.empty(0), first_date)

        count, size = self._threads_and_bytes(dates, keep)
        with threads.reserved(size):
            slots = dates if keep else threads.SLOTS if count > 1 else 1
            kept = lanes.empty(slots, grid.rows, 2, len(grid.wealth), step.width)
            before = np.empty((dates * keep_before, grid.rows, len(grid.wealth), step.width))
            notes = step.notes(dates if keep else 1)
            blocks = step.blocks(_even_cuts(step.width, count), fee, notes)  # V on the last date
            spans, shifts = self.operators.at(problem, fee)
            threads.in_turns(
                partial(self._go_back, blocks, spans, shifts, kept, before), count, dates
            )
        self._finite(kept[0])
        return ValueFunction(problem, step, fee, kept, notes, first_date, before)

    def value_today(
        self, solved: ValueFunction, wealth: Floats, method: GridMethod | None = None
    ) -> Floats:
        """The value today at each of some wealths: the expectation of V on the first date.

        Another `method` than the induction's own may take that last expectation.
        """
        period = self.problem.period(0, solved.fee)
        later = (method or self.method).opening_value(solved, period, wealth)
        paid_before = self.problem.schedule.paid_between_dates(solved.fee)[0]
        return self._finite(later + paid_before * wealth)

    def own_value_today(self, solved: ValueFunction) -> float:
        """Today's value to a holder with `Preferences`, of all that she will keep."""
        problem, wealth = self.problem, self.problem.schedule.wealth
        discounts, heirs = own_periods(problem.schedule, solved.fee, problem.holder.impatience)
        period = problem.period(0, solved.fee)
        (later,) = self.method.opening_value(OwnValue(*solved), period, np.array([wealth]))
        return float(discounts[0] * later + heirs[0] * wealth)

    def in_market(self, market: Market, operators: Operators | None = None) -> "Induction":
        """This induction on the same grid and columns, but in a slightly different market."""
        other = copy.copy(self)
        other.problem = replace(self.problem, market=market)
        other.operators = operators or Operators(self.method, self.grid)
        return other

    def _go_back(
        self,
        blocks: list[ColumnBlock],
        spans: list[OperatorSpan],
        shifts: NDArray[Any],
        kept: Floats,
        before: Floats,
        turn: Turn,
        stopped: threading.Event,
    ) -> None:
        """Take one thread's block of columns from the last date to the first."""
        block, grid = blocks[turn.thread], self.grid
        at_once = WORK_PER_CALL // block.values.size
        for date, earliest, operator in spans:
            go_back, matrices = self._loop_for(operator, block)
            period = Expectation(
                matrices, shifts, grid.quintics, grid.splines, block.first, block.room, before
            )
            while date >= earliest and not stopped.is_set():
                threads.stop_if_abandoned()
                stop = max(earliest, block.prepare(date), date - at_once)
                reached = go_back(date, stop, turn, period, block.work, block.values, kept)
                if reached == date:  # a neighbouring thread is behind
                    time.sleep(1e-4)
                date = reached

    def _loop_for(self, operator: Operator, block: ColumnBlock) -> tuple[Callable[..., int], Any]:
        """The date loop for an operator, and the matrices that compiled code is to apply.

        The loop can be compiled if the step is, and if the operator is made of sparse matrices. Any
        other operator is a Python function, and the loop then runs in Python too.
        """
        expect = expect_narrow if block.values.shape[-1] % LANES else expect_wide
        choose = self.step.choose
        if isinstance(operator, SparseOperator) and self.step.is_compiled and accelerators.are_on():
            return _compiled_loop(expect, choose), (operator.first, operator.second, operator.third)
        expect = through_python(operator, self.method, expect)
        choose = as_kernel(choose) if self.step.is_compiled else choose
        return date_loop(expect, choose, *map(as_kernel, (threads.ready, threads.finish))), (
            NOTHING,
        ) * 3

    def _threads_and_bytes(self, dates: int, keep: bool) -> tuple[int, float]:
        """How many threads the induction is worth, and the memory that it then needs."""
        bytes_per_state = BYTES_PER_STATE + (BYTES_PER_KEPT_DATE * dates if keep else 0)
        self._check_memory(bytes_per_state)
        states = self.grid.rows * len(self.grid.wealth) * self.step.width
        count = max(min(states * dates // WORK_PER_THREAD, self.step.most_blocks, MOST_THREADS), 1)
        if count > 1:
            spare = checks.MEMORY_LIMIT / states - bytes_per_state
            count = min(count, threads.thread_count(), 1 + max(int(spare / BYTES_PER_THREAD), 0))
        return count, states * (bytes_per_state + BYTES_PER_THREAD * (count - 1))

    def _finite(self, values: Floats) -> Floats:
        if not np.isfinite(values).all():
            raise ConvergenceError(
                f"{self.method!r} gave values that are not finite: refine it, or use another."
            )
        return values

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
