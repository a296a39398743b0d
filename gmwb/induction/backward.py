"""The backward induction.

From the payoff at maturity, and for each earlier date in turn:

    P = discounted expectation of V     the method's operator, one column per guarantee level
    V = best withdrawal, given P        then surrender, then death

A level needs only the levels below it. So threads take a block of levels each and form a
pipeline: each hands a date's spline up to the next, and goes on to the date before.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import pairwise
from queue import SimpleQueue

import numpy as np

from gmwb import checks
from gmwb.errors import ConvergenceError, InputError, warn
from gmwb.induction.grid import Grid
from gmwb.induction.levels import guarantee_levels, least_refinement, level_count
from gmwb.induction.method import GridMethod, Operator
from gmwb.induction.policy import Choices, Policy
from gmwb.induction.problem import CALM, Problem
from gmwb.induction.step import Baton, Block, Tables
from gmwb.numerics.compute import Floats, thread_count
from gmwb.numerics.lanes import LANES, padded

BYTES_PER_STATE = 160
"""Values, splines in flight and search tables, for each (rate, wealth, level)."""

STATES_PER_THREAD = 20_000
"""Below this, handing a date over costs more than another thread gains."""


class Induction:
    """A problem laid out on a method's grid, ready to be solved at any fee.

    `grid` and `refinement`, the levels in one G, override what the method would choose.
    """

    def __init__(
        self,
        problem: Problem,
        method: GridMethod,
        grid: Grid | None = None,
        refinement: int | None = None,
    ) -> None:
        if problem.random_rate and not method.serves_factor:
            raise InputError(
                f"method={method!r} cannot serve a random short rate: use Convolution()."
            )
        self.problem, self.method = problem, method
        self.grid = grid or method.grid_for(problem)
        self.refinement = refinement or method.guarantee_refinement * least_refinement(problem)
        self._check_memory(BYTES_PER_STATE)
        if len(problem.schedule) > 1 and (volatility := problem.volatilities.mean()) < CALM:
            warn(
                f"volatility={volatility:.2g} is below {CALM:g}, where a grid can miss the price "
                "by far more than it usually does: check the result with a refined method."
            )
        if problem.strategy == "static":
            self.choices = Choices(problem, problem.schedule.static_balances())
        else:
            self.choices = Choices(problem, guarantee_levels(problem, self.refinement))

    def value(self, fee: float) -> float:
        """The value now."""
        wealth = np.array([self.problem.schedule.wealth])
        return float(self.opening(self.policy(fee), fee, wealth)[0])

    def opening(self, policy: Policy, fee: float, wealth: Floats) -> Floats:
        """The value now, at each wealth."""
        if policy.splines:
            self._finite(policy.splines[0])
        return self._finite(self.method.opening_value(policy, self.problem.period(0, fee), wealth))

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
        policy = Policy(self.choices, self.grid, {})
        if dates == 1:
            return policy
        tables, operators, blocks = self._tables, self._operators(fee), self._blocks()
        queues: list[SimpleQueue[Baton | None]] = [SimpleQueue() for _ in blocks]
        for _ in range(min(2 * len(blocks) - 1, len(blocks) + 2)):
            queues[0].put(tables.baton())

        def run(turn: int) -> None:
            inbox, outbox = queues[turn], queues[(turn + 1) % len(blocks)]
            try:
                block = Block(tables, blocks[turn])
                for date in reversed(range(dates - 1)):
                    expected = self._apply(operators[date + 1], block.values)
                    if (baton := inbox.get()) is None:
                        return
                    block.step(date, expected, baton)
                    if turn == len(blocks) - 1 and (keep or date == 0):
                        policy.splines[date] = baton.spline[
                            ..., : len(self.choices.before(0))
                        ].copy()
                    outbox.put(baton)
            finally:
                outbox.put(None)  # if this block failed, the others must not wait for it

        with ThreadPoolExecutor(len(blocks)) as pool:
            others = [pool.submit(run, turn) for turn in range(1, len(blocks))]
            run(0)
            for other in others:
                other.result()
        return policy

    @cached_property
    def _tables(self) -> Tables:
        return Tables(self.choices, self.grid, self.method.corrects_kinks)

    def _operators(self, fee: float) -> dict[int, Operator]:
        """The operator of the period that ends on each date but the first."""
        operators: dict[int, Operator] = {}
        previous = None
        for date in range(1, len(self.problem.schedule)):
            period = self.problem.period(date, fee)
            same = period == previous
            operators[date] = (
                operators[date - 1] if same else self.method.operator(self.grid, period)
            )
            previous = period
        return operators

    def _apply(self, operator: Operator, values: Floats) -> Floats:
        flat = values.reshape(-1, values.shape[-1])
        expected = np.ascontiguousarray(operator(flat), dtype=float)
        if expected.shape != flat.shape:
            raise InputError(
                f"method={self.method!r} has an operator that turns the shape {flat.shape} into "
                f"{expected.shape}: return one value for each node and column."
            )
        return expected.reshape(values.shape)

    def _blocks(self) -> list[slice]:
        width = self._tables.width
        states = width * len(self.grid.wealth) * len(self.grid.rates)
        most = min(states // STATES_PER_THREAD, width // self._tables.narrowest)
        count = max(min(thread_count(), most, 8), 1)
        cuts = [LANES * (width // LANES * turn // count) for turn in range(count + 1)]
        return [slice(*ends) for ends in pairwise(cuts)]

    def _check_memory(self, bytes_per_state: int) -> None:
        levels = level_count(self.problem, self.refinement)
        nodes = len(self.grid.wealth) * len(self.grid.rates)
        checks.memory(
            bytes_per_state * padded(levels) * nodes,
            f"{len(self.problem.schedule):,} dates with method={self.method!r}, which makes "
            f"{nodes:,} nodes by {levels:,} guarantee levels,",
            "lower withdrawals_per_year, or the method's settings",
        )
