"""The step for a `Contract`, whose holder may withdraw any amount up to her guarantee A.

With G the contractual amount, a withdrawal x pays C(x) = x - penalty × max(x - G, 0). So equation
(2) of `backward` is

    V(W, A) = max over x from 0 to A of  C(x) + P(max(W - x, 0), A - x)

or the surrender value, if surrender is allowed and pays more. The columns are levels of A, and a
withdrawal goes from one level to a lower one. The levels line up with G. On an even grid that does
not, taking exactly G is impossible, and the fee comes out several basis points too low.

This file lays out the levels, and calls the kernels of each date on a block of neighbouring levels.
The kernels are in the other `term_` files:

    term_withdrawal   tries the amounts up to G and surrender, and corrects V for kinks
    term_excess       finds the best amount above G, in constant time for each node
    term_search       finds the best amount at any wealth between the nodes, from the stored P
    term_moves        follows the stored choices forward, for cash flows and greeks

Axes: r is the factor's node, m the wealth node, and j the level. Amounts are in the schedule's
unit.
"""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import SAME_AMOUNT, SURRENDER, Account, Amounts
from gmwb.contracts.tabulated import TermArrays
from gmwb.contracts.term import Contract
from gmwb.errors import InputError
from gmwb.induction.accelerators import term_excess, term_moves, term_search, term_withdrawal
from gmwb.induction.accelerators.base import (
    AcceleratedStep,
    is_plain_term,
    may_surrender,
    with_penalties,
)
from gmwb.induction.grid import Grid, Scales, sharpness_of
from gmwb.induction.problem import CALM, Problem
from gmwb.induction.step import TIE, AfterDate, Carrier, ColumnBlock, ValueFunction, points
from gmwb.numerics import lanes, threads
from gmwb.numerics.compute import Floats, Integers, as_kernel, inner
from gmwb.numerics.spline import Splines


def term_scales(problem: Problem) -> Scales:
    """What a grid for a `Contract` must resolve.

    The value bends at wealths up to the guarantee, the floor of a death benefit, or the amount that
    a surrender takes free of penalty, whichever is highest.
    """
    schedule = problem.schedule
    table = TermArrays(problem.schedule)
    amount = float(table.contractual[0])
    leaves = may_surrender(problem)
    least_on_death = float(table.death_floor(0.0)) if schedule.contract.life else 0.0
    sharpness = sharpness_of(len(schedule) * min(2 * table.guarantee, 1))
    if problem.strategy == "static":  # her value has few kinks
        sharpness *= 0.7
    if problem.shared:  # the grid also serves policies that are on their last dates
        sharpness = max(sharpness, 2.2)
    paid_from_wealth = schedule.contract.life or schedule.contract.management_fee
    return Scales(
        guarantee=table.guarantee,
        highest_bend=max(table.guarantee, least_on_death, amount if leaves else 0.0),
        wandering=problem.horizon,
        usual_amount=amount if paid_from_wealth else math.inf,
        may_leave=leaves,
        **with_penalties(problem, sharpness, table.penalty),
    )


class Levels:
    """The guarantee levels: the balances that the holder may have, and may withdraw down to.

    They are a few `_offsets`, repeated every `_step`, which is G or a whole fraction of it. One
    offset holds today's balance less the multiples of G. The others are the "aims" of a large
    withdrawal: the balances that contractual withdrawals would use up exactly.

    A shared problem serves policies with any balance. Its levels fill the gaps between the aims
    evenly, so that the value can be interpolated. The value has a kink at each aim, which no
    interpolation crosses.
    """

    def __init__(self, problem: Problem, table: TermArrays, refinement: int) -> None:
        schedule = problem.schedule
        self._guarantee = table.guarantee
        self._shared = problem.shared
        self.lands_anywhere = may_surrender(problem) and problem.strategy == "optimal"
        """Whether the best balance to withdraw down to can lie between the multiples of G."""
        amount = float(table.contractual[0])
        last = float(table.contractual[-1])
        period = float(schedule.periods[0])
        volatility = max(problem.volatilities.least, CALM)
        if self.lands_anywhere:
            parts = refinement * math.ceil(amount / problem.amount_gap)
        elif problem.strategy == "optimal":
            parts = refinement
        else:
            parts = 1
        # A large withdrawal aims at a balance that contractual ones use up exactly, either on
        # some date or at maturity, where a short last period allows less.
        aims = [0.0, last] if problem.strategy == "optimal" or problem.shared else []
        self._step = amount / parts if len(schedule) > 1 else 2.0  # else no choice is left
        self._offsets = _distinct([table.guarantee, *aims], self._step)
        self.unrefined = self.count / parts
        """About how many levels there would be if G were not split into parts."""
        if problem.shared:
            # Between those aims the value is smooth, over about one period's move of the wealth.
            widest = min(0.08 * volatility * math.sqrt(period) * table.guarantee, self._step)
            self._step = amount
            self._kinks = _distinct(aims, amount, 1e-6)
            self._offsets = []
            for low, high in pairwise([*self._kinks, amount]):
                cells = max(math.ceil((high - low) / widest), 2)
                self._offsets.extend(np.linspace(low, high, cells, endpoint=False))

    @property
    def count(self) -> int:
        """An upper bound on the number of levels, found without making them."""
        return len(self._offsets) * (int(self._guarantee / self._step) + 2)

    @cached_property
    def all(self) -> Floats:
        """The levels, from 0 up to today's balance or, if they are shared, to the next aim."""
        top = self._guarantee
        levels = np.add.outer(
            self._step * np.arange(int(top / self._step) + 2), self._offsets
        ).ravel()
        if self._shared:
            aims = self._aims(len(levels))
            return np.asarray(levels[: aims[levels[aims] > top - SAME_AMOUNT][0] + 1])
        inner = levels[(levels > SAME_AMOUNT) & (levels < top - SAME_AMOUNT)]
        return np.concatenate([[0.0], inner, [top]]) if top > SAME_AMOUNT else np.zeros(1)

    @cached_property
    def stencils(self) -> Integers:
        """For each gap between shared levels, the first of the three levels that interpolate it.

        It is empty if the levels are not shared.
        """
        if not self._shared:
            return np.empty(0, np.int64)
        aims = self._aims(len(self.all))
        cells = np.arange(len(self.all) - 1)
        strip = aims.searchsorted(cells, side="right")
        return np.asarray(np.minimum(cells, aims[strip] - 2))

    @cached_property
    def near(self) -> Integers:
        """A lookup table: the index of the level nearest to each of many evenly spaced balances."""
        steps = np.linspace(0, self.all[-1], 16 * len(self.all))
        return _nearest(self.all, steps).astype(np.uint32)

    def targets(self) -> list[bool]:
        """For each level, whether a withdrawal of less than G must try to land on it."""
        if not self._shared or self.lands_anywhere:
            return [True] * len(self.all)
        return list(np.isin(np.arange(len(self.all)), self._aims(len(self.all))))

    def _aims(self, count: int) -> Integers:
        """The indices of the aims among the first `count` shared levels."""
        return np.flatnonzero(np.resize(np.isin(self._offsets, self._kinks), count))


def _distinct(amounts: list[float], step: float, same: float = SAME_AMOUNT) -> list[float]:
    """The remainders of some amounts modulo `step`, in order. Those within `same` count once."""
    offsets = sorted((x + same) % step - same for x in amounts)
    kept = [x for last, x in pairwise([-1, *offsets]) if x - last > same]
    return [0.0 if abs(x) <= same else x for x in kept]


def _nearest(levels: Floats, balances: Floats) -> Integers:
    """The index of the level that is nearest to each balance."""
    return ((levels[1:] + levels[:-1]) / 2).searchsorted(balances)


def off_level(levels: Floats, guarantee: Amounts, unit: float) -> InputError:
    """The error for a user who asks about guarantees, of which at least one is not on a level."""
    given = np.ravel(guarantee)
    nearest = levels[_nearest(levels, given)]
    worst = np.abs(nearest - given).argmax()
    return InputError(
        f"guarantee={unit * given[worst]:g} is not among guarantees(time): the nearest is "
        f"{unit * nearest[worst]:.10g}. For any other balance, use solve(state=...)."
    )


MANY_LEVELS = 200
"""With more unrefined levels than this, the errors at the kinks where the choice changes cancel
out, and correcting them gains nothing."""

CHEAP_EXIT = 0.03
"""Below this penalty those kinks are corrected however many levels there are, because the choice
jumps from taking nothing to taking everything."""

_DATE = np.dtype(
    (
        np.record,
        [
            ("contractual", float),  # G
            ("penalty", float),
            ("death", float),  # the chance of dying in the period up to the date
            ("death_paid", float),  # the chance of a death that the date pays for
            ("charge", float),  # the fee, as a share of the guarantee
        ],
    )
)


class _Payouts(NamedTuple):
    """An array for each way in which a policy can end."""

    at_maturity: Floats
    on_surrender: Floats
    on_death: Floats


class _Work(NamedTuple):
    """What `_choose` needs for one block of levels. The fields before `first` are every block's."""

    splines: Splines
    moves: term_withdrawal.Moves
    diagonals: term_excess.Diagonals
    bands: Floats
    """[date modulo its length, r]: the band of wealths to search. See `term_excess.LOWEST`."""
    notes: Floats
    """[date, r, m, j]: the levels chosen on the dates that are kept."""
    terms: NDArray[Any]
    """A `_DATE` record for each date."""
    levels: int
    """How many levels are real, and not padding."""
    may_surrender: bool
    corrects_floors: bool
    """Whether to correct for the kink where a fee on the guarantee empties the account."""
    corrects_choices: bool
    """Whether to correct for the kinks where the holder's choice changes."""
    first: int
    """The block's lowest level."""
    payoffs: _Payouts
    """[m, j]: the larger of the wealth and each of the floors."""
    chosen: Floats
    """[r, m, j]: the levels chosen on a date that is not kept."""
    scratch: term_excess.Scratch
    room: Floats
    """The scratch arrays of the `ColumnBlock`."""


@inner
def _choose(work: _Work, date: int, spline: Floats, values: Floats) -> None:
    """Fill `values` with V on a date, from the `spline` of P."""
    splines, tables, first = work.splines, work.diagonals, work.first
    last = first + values.shape[2]
    gross = work.payoffs.on_surrender
    chosen = work.notes[date] if date < len(work.notes) else work.chosen
    today = work.terms[date]
    contractual = today.contractual
    penalty = today.penalty

    for r in range(len(values)):
        band = work.bands[date % len(work.bands), r]
        term_withdrawal.withdraw_freely(
            work.moves, splines.nodes, spline[r], penalty, first, band, chosen[r], values[r]
        )
        if len(tables.offsets):
            waived = penalty * contractual
            above = term_excess.Search(tables, splines, spline, r, 1 - penalty, waived, first, last)
            term_excess.empty_account(above, band, work.scratch, chosen[r], values[r])
            term_excess.improve(above, band, work.moves.level, work.scratch, chosen[r], values[r])
    if work.may_surrender:
        term_withdrawal.surrender(gross, contractual, penalty, first, chosen, values)
    if date and work.corrects_choices:
        choices = term_withdrawal.Choices(
            splines, spline, tables.levels, gross, contractual, penalty, first
        )
        term_withdrawal.correct_choices(choices, work.levels, chosen, work.room[0], values)
    if today.death > 0:
        term_withdrawal.mix(1 - today.death, today.death_paid, work.payoffs.on_death, values)


@inner
def _charge(work: _Work, date: int, values: Floats) -> None:
    """Take a date's fee on the guarantee, which comes before the holder's choice."""
    rows, nodes, width = values.shape
    spline = work.room.reshape(rows, 2, nodes, width)
    levels = work.diagonals.levels[work.first :]
    share = work.terms[date].charge
    term_withdrawal.charge(work.splines, share, levels, work.corrects_floors, spline, values)


@inner
def _choose_after_charge(work: _Work, date: int, spline: Floats, values: Floats) -> None:
    """`_choose` with a fee on the guarantee. It is separate, so that others need not compile it."""
    _choose(work, date, spline, values)
    _charge(work, date, values)


class TermStep(AcceleratedStep):
    """The step for a `Contract`. It keeps the levels and search tables, which no fee changes."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.schedule = problem.schedule
        self.table = TermArrays(problem.schedule)
        self.levels = Levels(problem, self.table, refinement)
        self.columns = self.levels.count
        self.refinable = self.levels.lands_anywhere
        self.choose = (
            _choose if self.schedule.contract.fee_base == "wealth" else _choose_after_charge
        )

    can_carry = True
    covers = staticmethod(is_plain_term)
    scales = staticmethod(term_scales)

    @property
    def width(self) -> int:
        return len(self._moves.level)

    @cached_property
    def most_blocks(self) -> int:  # type: ignore[override]
        """Each block must be wider than the drop in levels of any withdrawal up to G."""
        return self.width // lanes.padded(int(self._moves.drop.max()) + lanes.LANES)

    @cached_property
    def _moves(self) -> term_withdrawal.Moves:
        return term_withdrawal.free_moves(
            self.grid.splines,
            self.levels.all,
            float(self.table.contractual[0]),
            self.problem.strategy,
            self.levels.targets(),
        )

    @cached_property
    def _diagonals(self) -> term_excess.Diagonals:
        levels = self.levels.all
        amount = float(self.table.contractual[0])
        padded = lanes.widened(levels, self.width)
        return term_excess.diagonals(
            self.grid.splines, padded, len(levels), amount, self._nodes_apart(amount)
        )

    def _nodes_apart(self, contractual: float) -> int:
        """The number of wealth nodes between diagonals, or 0 if the holder never exceeds G."""
        if self.problem.strategy != "optimal":
            return 0
        if self.problem.shared or self.refinable or not self.corrects_kinks:
            return 1
        # On random contracts, wider diagonals cost up to 5e-7 where G is large or leaving is dear.
        if contractual > 0.015:
            return 3
        return 1 if self._corrects_choices else 2

    @property
    def _corrects_choices(self) -> bool:
        few = self.levels.unrefined <= MANY_LEVELS or self.problem.shared
        return bool(few or self.table.penalty.min() < CHEAP_EXIT)

    def notes(self, dates: int) -> Floats:
        return lanes.empty(dates, self.grid.rows, len(self.grid.wealth), self.width)

    def _terms(self, fee: float) -> NDArray[Any]:
        """A `_DATE` record for each date."""
        terms = np.empty(len(self.schedule), _DATE)
        terms["contractual"] = self.table.contractual
        terms["penalty"] = self.table.penalty
        terms["death"] = self.schedule.death
        terms["death_paid"] = self.schedule.death_paid
        terms["charge"] = self.schedule.charges(fee)
        return terms

    @cached_property
    def _floors(self) -> _Payouts:
        """The least that each way of ending pays, at each level."""
        levels = self._diagonals.levels
        return _Payouts(
            at_maturity=self.table.maturity_floor(levels),
            on_surrender=self.surrender_floor(levels),
            on_death=self.table.death_floor(levels),
        )

    def carrier(self, solved: ValueFunction, itemises: bool) -> Carrier:
        floors = self._floors
        work = term_moves.Work(
            self.grid.splines,
            self._diagonals.levels,
            len(self.levels.all),
            self._terms(solved.fee),
            solved.notes,
            gross=np.maximum(self.grid.wealth[:, None], floors.on_surrender),
            death_floors=floors.on_death,
            maturity_floors=floors.at_maturity,
        )
        return Carrier(term_moves.carry, work)

    def place(self, date: int, account: Account) -> tuple[Amounts, Integers, Floats]:
        level = _nearest(self.levels.all, account.guarantee / self.schedule.unit)
        return 1.0, level[:, None], np.ones((len(level), 1))

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[ColumnBlock]:
        grid, terms, floors = self.grid, self._terms(fee), self._floors
        bands = lanes.empty(threads.SLOTS, grid.rows, 2, self.width)

        def at_maturity(cut: slice) -> ColumnBlock:
            shape = len(grid.wealth), cut.stop - cut.start
            payoffs = _Payouts(*lanes.empty(len(floors), *shape))
            for floor, payoff in zip(floors, payoffs, strict=True):
                term_withdrawal.floored(
                    grid.splines, floor[cut].copy(), self.corrects_kinks, payoff
                )
            block = ColumnBlock(lanes.empty(grid.rows, *shape), first=cut.start)
            block.work = _Work(
                splines=grid.splines,
                moves=self._moves,
                diagonals=self._diagonals,
                bands=bands,
                notes=notes,
                terms=terms,
                levels=len(self.levels.all),
                may_surrender=may_surrender(self.problem),
                corrects_floors=self.corrects_kinks,
                corrects_choices=self.corrects_kinks and self._corrects_choices,
                first=cut.start,
                payoffs=payoffs,
                chosen=lanes.empty(grid.rows, len(grid.wealth), cut.stop),
                scratch=term_excess.Scratch.for_levels(cut.stop),
                room=block.room,
            )
            values, last = block.values, terms[-1]
            values[:] = payoffs.at_maturity
            if last["death"]:
                values[:] = (1 - last["death"]) * values + last["death_paid"] * payoffs.on_death
            if last["charge"]:
                as_kernel(_charge)(block.work, len(terms) - 1, values)
            return block

        return list(map(at_maturity, cuts))

    def surrender_floor(self, levels: Floats) -> Floats:
        """The least that a surrender takes at each level, before the penalty.

        Where there is no surrender the result is not used, and the levels themselves are returned.
        """
        return self.table.surrender_floor(levels) if may_surrender(self.problem) else levels

    def guarantees(self, date: int) -> Floats:
        return self.levels.all

    def withdrawal(self, later: AfterDate, account: Account, position: Amounts) -> Floats:
        """The best withdrawal at any accounts, with a search only where it is in doubt.

        Where the induction took G at all the nodes around an account, the answer is G.
        """
        if not len(later.notes):
            return super().withdrawal(later, account, position)
        shape, (wealth, guarantee, position) = points(*self.in_units(account), position)
        amount = np.empty(shape)
        rows = np.empty(amount.size, np.int64)
        count = term_search.draw(
            self._known(later), self.levels.near, wealth, guarantee, position, amount.ravel(), rows
        )
        rows = rows[:count]
        wealth, guarantee, position = (
            x.take(rows, mode="clip") for x in (wealth, guarantee, position)
        )
        unit = self.schedule.unit
        doubtful = Account(wealth=unit * wealth, guarantee=unit * guarantee)
        amount.put(rows, self.search(later, doubtful, position)[1])
        return amount

    def _known(self, later: AfterDate) -> term_search.SolvedDate:
        """Gather what the kernels of `term_search` need to know of a date."""
        return term_search.SolvedDate(
            splines=self.grid.splines,
            spline=later.spline,
            chosen=later.notes,
            levels=self.levels.all,
            stencils=self.levels.stencils,
            contractual=self.table.contractual[later.date],
            penalty=self.table.penalty[later.date],
            may_wait=self.problem.strategy != "static",
            any_amount=self.problem.strategy == "optimal",
        )

    def search(
        self, later: AfterDate, account: Account, position: Amounts
    ) -> tuple[Floats, Floats]:
        date = later.date
        schedule = self.schedule
        levels = self.levels.all
        known = self._known(later)
        shape, (wealth, guarantee, position) = points(*self.in_units(account), position)
        value = np.empty(shape)
        amount = np.empty(shape)
        scratch = term_search.Scratch.for_levels(len(levels))
        if not term_search.best_withdrawals(
            known, wealth, guarantee, position, scratch, value.reshape(-1), amount.reshape(-1)
        ):
            raise off_level(levels, guarantee, schedule.unit)
        if may_surrender(self.problem):
            assert isinstance(schedule.contract, Contract)
            payment = (
                schedule.contract.surrender_value(schedule.date(date), account) / schedule.unit
            )
            amount = np.where(payment > value + TIE, SURRENDER, amount)
            value = np.maximum(value, payment)
        return value, amount
