"""The backward induction.

From the last date, and for each earlier one in turn:

    P = discounted expectation of V     the method's operator, on every column
        + what is paid between dates    a multiple of the wealth
    V = what the date makes of P        the contract's step

Where a column needs only those before it, threads take a block of columns each and form a
pipeline: each hands a date's spline on to the next, and goes on to the date before.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from queue import SimpleQueue

import numpy as np

from gmwb import checks
from gmwb.errors import ConvergenceError, InputError, warn
from gmwb.induction.grid import Grid
from gmwb.induction.method import GridMethod
from gmwb.induction.operators import Operators
from gmwb.induction.policy import Policy
from gmwb.induction.problem import CALM, Problem
from gmwb.induction.step import Baton
from gmwb.induction.steps import STEPS
from gmwb.numerics.compute import Floats, thread_count
from gmwb.numerics.lanes import LANES, padded
from gmwb.numerics.spline import fit

BYTES_PER_STATE = 160
"""Values, splines in flight and search tables, for each (rate, wealth, level)."""

STATES_PER_THREAD = 20_000
"""Below this, handing a date over costs more than another thread gains."""


class Induction:
    """A problem laid out on a method's grid, ready to be solved at any fee.

    `grid` and `refinement` override the method's own grid and `guarantee_refinement`.
    """

    def __init__(
        self,
        problem: Problem,
        method: GridMethod,
        grid: Grid | None = None,
        refinement: int | None = None,
    ) -> None:
        if problem.factor and not method.serves_factor:
            raise InputError(
                f"method={method!r} cannot serve a market with a second factor: use Convolution()."
            )
        self.problem, self.method = problem, method
        self.grid = grid or method.grid_for(problem)
        refinement = refinement or method.guarantee_refinement
        self.step = STEPS[type(problem.schedule)](
            problem, self.grid, method.corrects_kinks, refinement
        )
        self._operators = Operators(problem, method, self.grid)
        self._check_memory(BYTES_PER_STATE)
        if len(problem.schedule) > 1 and (volatility := problem.volatilities.mean()) < CALM:
            warn(
                f"volatility={volatility:.2g} is below {CALM:g}, where a grid can miss the price "
                "by far more than it usually does: check the result with a refined method."
            )

    def value(self, fee: float) -> float:
        """The value now."""
        wealth = np.array([self.problem.schedule.wealth])
        return float(self.opening(self.policy(fee), fee, wealth)[0])

    def opening(self, policy: Policy, fee: float, wealth: Floats) -> Floats:
        """The value now, at each wealth."""
        if policy.splines:
            self._finite(policy.splines[0])
        later = self.method.opening_value(policy, self.problem.period(0, fee), wealth)
        return self._finite(later + self.problem.schedule.paid_between_dates(fee)[0] * wealth)

    def _finite(self, values: Floats) -> Floats:
        if not np.isfinite(values).all():
            raise ConvergenceError(
                f"{self.method!r} gave values that are not finite: refine it, or use another."
            )
        return values

    def policy(self, fee: float, *, keep: bool = False) -> Policy:
        """Run the induction, keeping the spline of the first date, or of every date."""
        dates = len(self.problem.schedule)
        if keep:
            self._check_memory(BYTES_PER_STATE + 16 * dates)
        policy = Policy(self.step, fee, {})
        if dates == 1:
            return policy
        step, expectations, blocks = self.step, self._operators.at(fee), self._blocks()
        queues: list[SimpleQueue[Baton | None]] = [SimpleQueue() for _ in blocks]
        for _ in range(min(2 * len(blocks) - 1, len(blocks) + 2)):
            queues[0].put(step.baton())

        def run(turn: int) -> None:
            inbox, outbox = queues[turn], queues[(turn + 1) % len(blocks)]
            try:
                block = step.block(blocks[turn], fee)
                for date in reversed(range(dates - 1)):
                    expected = self._operators.apply(expectations, date + 1, block.values)
                    if (baton := inbox.get()) is None:
                        return
                    if date:
                        block.step(date, expected, baton)
                    else:  # the method's opening takes this date, at the points that it needs
                        fit(step.splines.sweeps, expected, baton.spline, blocks[turn].start)
                    if turn == len(blocks) - 1 and (keep or date == 0):
                        policy.splines[date] = baton.spline[..., : step.columns].copy()
                    outbox.put(baton)
            finally:
                outbox.put(None)  # if this block failed, the others must not wait for it

        with ThreadPoolExecutor(len(blocks)) as pool:
            others = [pool.submit(run, turn) for turn in range(1, len(blocks))]
            run(0)
            for other in others:
                other.result()
        return policy

    def _blocks(self) -> list[slice]:
        width = self.step.width
        states = width * len(self.grid.wealth) * self.grid.rows
        most = min(states // STATES_PER_THREAD, self.step.most_blocks)
        count = max(min(thread_count(), most, 8), 1)
        cuts = [LANES * (width // LANES * turn // count) for turn in range(count + 1)]
        return [slice(*ends) for ends in pairwise(cuts)]

    def _check_memory(self, bytes_per_state: int) -> None:
        levels = self.step.columns
        nodes = len(self.grid.wealth) * self.grid.rows
        checks.memory(
            bytes_per_state * padded(levels) * nodes,
            f"{len(self.problem.schedule):,} dates with method={self.method!r}, which makes "
            f"{nodes:,} nodes by {levels:,} guarantee levels,",
            "lower withdrawals_per_year, or the method's settings",
        )
