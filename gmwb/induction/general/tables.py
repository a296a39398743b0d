"""A rule's results at every sample of the grid, stored so that a kernel can read them quickly.

On the grid, equation (2) of `backward` reads

    V(sample, column) = max over c of  cash(c) + scale(c) × P(wealth(c), column(c))

Only P changes between dates that are alike. So `TableMaker` calls the rule once for each kind of
date, and stores the other four quantities in `Tables`. The kernels of `weighing` read those, and
need to know nothing of the contract.

**Runs.** Most choices do the same in many neighbouring columns. A withdrawal of 3 G, for one, pays
the same cash and leaves the same wealth whatever the guarantee, and always lands three columns
lower. Such columns make a *run*, whose results are stored once. The kernel then reads P for eight
columns of a run at a time, as one vector. A column that is like neither neighbour is a run of one.
Where a choice does just what an earlier one does, it is left out.

Amounts are in the schedule's unit.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb import checks
from gmwb.contracts.account import Account, Amounts, Outcome
from gmwb.contracts.amounts import AnyAmount
from gmwb.holders.strategies import Decision, Keeps, gross_of, paid_out
from gmwb.induction.general.columns import Columns, Landing, landing_of
from gmwb.induction.general.jumps import located_jumps
from gmwb.induction.general.ladders import Ladder, steps_and_gap
from gmwb.induction.general.trials import outputs_of
from gmwb.induction.problem import Problem
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, kernel
from gmwb.numerics.lanes import LANES
from gmwb.numerics.spline import Splines, cell_weights, locate

Records = NDArray[Any]

ENDS, LEFT_OUT = -1, -2
"""Marks in place of a run: the choice ends the contract, or it need not be valued."""

NONE = -1
"""In place of an index into `Tables.by_column`."""

LANDING, COLUMN = len(Landing._fields), Landing._fields.index("column")

MANY_OPTIONS = 8
"""With this many options, all are tried at the nodes only: see `weighing`."""


def _record(**fields: type) -> np.dtype[Any]:
    return np.dtype((np.record, list(fields.items())), align=True)


KIND = _record(
    first=np.int64,  # its first choice. The options come first, of which the holder takes the best
    habits=np.int64,  # its first habit, which she follows by chance
    end=np.int64,  # the choice after its last
    rationality=float,  # the chance that she takes the best option
    on_death=np.int64,  # what her heirs keep of a death benefit, as an index into `by_column`
    jumps=np.int64,  # likewise the places of any jumps, as `sampling.add_jumps` takes them
    columns=np.int64,  # how many of the columns it has
    before=np.int64,  # the wealth once the date's fee is taken, as an index into `by_column`
    paid_on_death=np.int64,  # likewise all that a death pays
    narrows=np.bool_,  # whether the options that win at the nodes limit those tried between them
)

CHOICE = _record(
    chance=np.int64,  # the chance of a habit, as an index into `by_column`
    cash=np.int64,  # likewise what she keeps, if the choice ends the contract
    paid=np.int64,  # and then the first two fields of an `ENTRY`
    gross=np.int64,
)

POINT = _record(
    cash=float,  # what the holder keeps
    scale=float,
    shift=float,  # the column in which the account lands, less its own. It may be fractional
    cell=np.int64,  # the rest is a `READING` of the wealth at which it lands
    below=float,
    above=float,
    bend_below=float,
    bend_above=float,
)

ENTRY = _record(
    paid=float,  # all the cash
    gross=float,  # the cash before any penalty
    after=float,  # the wealth that is left
)

PIECE = _record(
    choice=np.int64,
    run=np.int64,
    alone=np.int64,  # its column if it has only one, and otherwise -1
)


class Tables(NamedTuple):
    """What each choice pays and leads to, for some kinds of date.

    The columns are cut into *tiles* of eight. A *piece* is the part of a run that lies in one tile.

    Attributes:
        kinds: A `KIND` record for each kind of date.
        choices: A `CHOICE` record for each choice of each kind.
        runs: [choice, column]: the run that holds the choice's results, or `ENDS` or `LEFT_OUT`.
        points: [sample, run]: a `POINT` record.
        books: [sample, run]: an `ENTRY` record. It is empty unless the tables are itemised.
        by_column: [index, sample, column]: the numbers that are not stored by runs.
        starts: [tile, choice]: the first piece of that choice or a later one, in the tile.
        pieces: A `PIECE` record for each piece.
        closed: [piece, lane]: 0 in the piece's own columns, and minus infinity in the others.
    """

    kinds: Records
    choices: Records
    runs: Integers
    points: Records
    books: Records
    by_column: Floats
    starts: Integers
    pieces: Records
    closed: Floats


class _Result(NamedTuple):
    """What one choice gives in every column and at every sample."""

    fields: tuple[Amounts, ...]
    """Those of its `Landing` and then, if the tables are itemised, those of its `ENTRY`."""
    ends: bool


class TableMaker:
    """Calls a rule at every sample and column, one kind of date at a time, and gathers `Tables`.

    Args:
        columns: Which balances each column stands for.
        splines: The grid's wealth nodes, among which the choices land.
        wealth: The samples, which are the wealths from which the choices are made.
        refinement: The step's, which gives an `AnyAmount` more rungs.
        itemised: Whether to store what the books need too, and not only what the value does.

    Attributes:
        size: The bytes that the tables take so far.
        ladders: For each kind, a `Ladder` for each `AnyAmount`. Their rungs are its first options.
    """

    def __init__(
        self,
        columns: Columns,
        splines: Splines,
        wealth: Floats,
        refinement: int = 1,
        itemised: bool = False,
    ) -> None:
        self.size = 0
        self.ladders: list[list[Ladder]] = []
        self._columns = columns
        self._splines = splines
        self._wealth = wealth
        self._refinement = refinement
        self._itemised = itemised
        self._width = lanes.padded(columns.most)
        # Rows that differ anywhere have, in practice, different sums with these uneven weights.
        uneven = 1 + np.arange(len(wealth)) * np.pi % 1
        self._weights = uneven / (1 + wealth) / (uneven / (1 + wealth)).sum()
        self._kinds: list[tuple[Any, ...]] = []
        self._choices: list[tuple[int, ...]] = []
        self._runs: list[Integers] = []
        self._points: list[Floats] = []
        self._by_column: list[Floats] = []
        self._run_count = 0

    def add(self, problem: Problem, index: int, fee: float, may_jump: bool) -> int:
        """Tabulate the date number `index` as a new kind, and return the kind's number."""
        schedule, count = problem.schedule, self._columns.count(index)
        date, is_last = schedule.date(index), index == len(schedule) - 1
        account = self._account(problem, index, fee, self._wealth, self._columns.on_axes(index))
        decision = problem.decision(date, account, is_last)
        problem.check(date, account, decision)
        result = partial(self._result, problem, index, account, decision.keeps)

        first = len(self._choices)
        options = self._options(problem, index, decision)
        self._add_options((result(x, amount, is_last) for x, amount in options), count)
        habits = len(self._choices)
        for name, outcome in decision.habits.items():
            chance, own = decision.chances[name], result(outcome, None, True)
            happens = np.broadcast_to(np.atleast_2d(chance).any(axis=1), count)
            self._add_choice(own, self._keys(own, count), happens, self._stored(chance, count))

        on_death = problem.on_death(date, account)
        paid = kept = self._stored(on_death / schedule.unit, count)
        if decision.keeps:
            kept = self._stored(decision.keeps(on_death) / schedule.unit, count)
        before = self._stored(account.wealth / schedule.unit, count) if self._itemised else NONE
        jumps = self._jumps(problem, index, fee, account, decision) if may_jump else None
        jumps_at = NONE if jumps is None else self._stored(jumps, count)
        narrows = habits - first >= MANY_OPTIONS and jumps is None
        choices = first, habits, len(self._choices), decision.rationality
        self._kinds.append((*choices, kept, jumps_at, count, before, paid, narrows))
        return len(self._kinds) - 1

    def tables(self) -> Tables:
        """The tables of all the kinds that have been added."""
        runs = np.full((len(self._runs), self._width), LEFT_OUT)
        for row, own in zip(runs, self._runs, strict=True):
            row[: len(own)] = own
        points = np.empty((len(self._wealth), self._run_count), POINT)
        books = np.empty((len(self._wealth), self._run_count * self._itemised), ENTRY)
        first = 0
        for fields in self._points:
            _write_points(self._splines, fields, first, points, books)
            first += fields.shape[1]
        by_column = lanes.empty(len(self._by_column), len(self._wealth), self._width)
        for table, numbers in zip(by_column, self._by_column, strict=True):
            table[:, : len(numbers)] = numbers.T
            table[:, len(numbers) :] = 0.0
        kinds, choices = np.array(self._kinds, KIND), np.array(self._choices, CHOICE)
        return Tables(kinds, choices, runs, points, books, by_column, *_in_pieces(runs))

    def _options(
        self, problem: Problem, index: int, decision: Decision
    ) -> Iterator[tuple[Outcome, Amounts]]:
        """Yield the rungs of each range, one at a time, and then the decision's other options.

        Each comes with the amount that it picks, or None.
        """
        self.ladders.append([])
        for name, choice in decision.ranges.items():

            def landing(amount: Amounts, choice: AnyAmount = choice) -> Landing:
                return landing_of(problem, self._columns, index, choice.outcome(amount))

            layout = steps_and_gap(choice, self._columns, landing, self._refinement)
            self.ladders[-1].append(ladder := Ladder(name, len(self._choices), *layout))
            yield from ((choice.outcome(amount), amount) for amount in ladder.amounts(choice))
        for key, outcome in decision.options.items():
            if not ((pick := decision.picks.get(key)) and decision.ranges):
                yield outcome, pick.amount if pick else None

    def _result(
        self,
        problem: Problem,
        index: int,
        account: Account,
        keeps: Keeps | None,
        outcome: Outcome,
        amount: Amounts,
        is_unchosen: bool,
    ) -> _Result:
        """An outcome in the grid's terms. Maturity and a habit are `unchosen`."""
        (cash, after), (contract, unit) = (
            outcome,
            (problem.schedule.contract, problem.schedule.unit),
        )
        landing = landing_of(problem, self._columns, index, (keeps(cash) if keeps else cash, after))
        if not self._itemised:
            return _Result(landing, after is None)
        if after is None and is_unchosen:
            gross = paid_out(account, cash).gross
        else:
            gross = gross_of(contract, account, cash, after or contract.closed(account), amount)
        entry = cash, gross, after.wealth if after else 0.0
        return _Result((*landing, *(x / unit for x in entry)), after is None)

    def _add_options(self, results: Iterable[_Result], count: int) -> None:
        """Add each option, in the columns where it differs from all the earlier ones."""
        earlier = np.empty((0, LANDING, count))
        for result in results:
            keys = self._keys(result, count)
            self._add_choice(result, keys, ~_same(earlier, keys[:LANDING]).any(axis=0), NONE)
            earlier = np.concatenate([earlier, keys[None, :LANDING]])

    def _add_choice(
        self, result: _Result, keys: Floats, wanted: NDArray[np.bool_], chance: int
    ) -> None:
        """Cut the `wanted` columns of a choice into runs, and keep each run's results."""
        fields = result.fields
        if result.ends:
            stored = [self._stored(x, len(wanted)) for x in (fields[0], *fields[LANDING:][:2])]
            self._choices.append((chance, *stored, NONE, NONE)[:4])
            self._runs.append(np.where(wanted, ENDS, LEFT_OUT))
            return
        column = np.atleast_2d(fields[COLUMN])
        whole = (column == column[:, :1].round()).all(axis=1) & wanted
        begins = wanted.copy()
        begins[1:] &= ~(whole[1:] & whole[:-1] & _same(keys[:, 1:], keys[:, :-1]))
        self._choices.append((chance, NONE, NONE, NONE))
        self._runs.append(np.where(wanted, self._run_count + begins.cumsum() - 1, LEFT_OUT))
        firsts = begins.nonzero()[0]
        self._grow(len(firsts) * len(self._wealth) * 8 * (len(fields) + 4))
        kept = np.empty((len(fields), len(firsts), len(self._wealth)))
        for row, field in zip(kept, fields, strict=True):
            row[:] = field[firsts] if np.ndim(field) == 2 and len(field) > 1 else field
        kept[COLUMN] -= firsts[:, None]
        self._points.append(kept)
        self._run_count += len(firsts)

    def _keys(self, result: _Result, count: int) -> Floats:
        """[field, column]: a number that stands for each field's values at all the samples."""
        keys = np.empty((len(result.fields), count))
        for key, field in zip(keys, result.fields, strict=True):
            by_sample = np.ndim(field) and np.shape(field)[-1] > 1
            key[:] = field @ self._weights if by_sample else np.ravel(field)
        keys[COLUMN] -= np.arange(count)  # in a run, the column's shift is the same
        return keys

    def _stored(self, values: Amounts, count: int) -> int:
        """Keep values[column, sample] for `Tables.by_column`, and return their index there."""
        self._grow(8 * self._width * len(self._wealth))
        self._by_column.append(np.broadcast_to(values, (count, len(self._wealth))))
        return len(self._by_column) - 1

    def _grow(self, size: int) -> None:
        self.size += size
        what = f"The tables of a rule in {self._width:,} columns"
        checks.memory(1.5 * self.size, what, "lower the method's settings, or offer fewer choices")

    def _jumps(
        self, problem: Problem, index: int, fee: float, account: Account, decision: Decision
    ) -> Floats | None:
        """[column, sample]: the places of a date's jumps, or None if there are none."""
        date, on_axes = problem.schedule.date(index), self._columns.on_axes(index)
        outputs = outputs_of(account, decision, (problem.on_death(date, account), account.wealth))
        sizes = np.abs(outputs[..., self._wealth < 2]).max(axis=(1, 2))
        sizes = sizes.clip(1e-300, problem.schedule.unit)[:, None, None]

        def outputs_at(wealth: Floats, column: Integers) -> Floats:
            balances = {name: x[column].T for name, x in on_axes.items()}
            some = self._account(problem, index, fee, wealth, balances)
            own = problem.decision(date, some, index == len(problem.schedule) - 1)
            return np.asarray(
                (outputs_of(some, own, (problem.on_death(date, some), some.wealth)) / sizes)[:, 0]
            )

        column, sample, place = located_jumps(outputs / sizes, self._wealth, outputs_at)
        jumps = np.zeros(outputs.shape[1:])
        jumps[column, sample] = 0.5 - place
        return jumps if len(place) else None

    def _account(
        self, problem: Problem, index: int, fee: float, wealth: Floats, on_axes: dict[str, Floats]
    ) -> Account:
        """The accounts at some wealths and columns, after any fee that the date takes."""
        account = self._columns.coordinates.account(wealth, on_axes)
        return problem.schedule.charged(index, account, fee)


def _same(keys: Floats, others: Floats) -> Any:
    """Whether two sets of keys [..., field, column] agree in every field, but for rounding."""
    return (np.abs(keys - others) <= 1e-12 * (1 + np.abs(others))).all(axis=-2)


def _in_pieces(runs: Integers) -> Sequence[Any]:
    """Cut the runs at the tiles' edges. Returns the last three fields of `Tables`."""
    tiled = runs.reshape(len(runs), -1, LANES).transpose(1, 0, 2)  # [tile, choice, lane]
    used = tiled != LEFT_OUT
    begins = used.copy()
    begins[..., 1:] &= tiled[..., 1:] != tiled[..., :-1]
    tile, choice, lane = begins.nonzero()
    counted = begins.cumsum().reshape(tiled.shape)
    closed = np.full((len(tile), LANES), -np.inf)
    closed[counted[used] - 1, used.nonzero()[2]] = 0.0
    pieces = np.empty(len(tile), PIECE)
    pieces["choice"], pieces["run"] = choice, tiled[begins]
    pieces["alone"] = np.where((closed == 0).sum(axis=1) == 1, LANES * tile + lane, -1)
    starts = np.column_stack([counted[..., 0] - begins[..., 0], counted[:, -1, -1]])
    return np.ascontiguousarray(starts), pieces, closed


@kernel
def _write_points(
    splines: Splines, fields: Floats, first: int, points: Records, books: Records
) -> None:
    """Fill in the runs from `first` on, from fields[field of a `_Result`, run, sample]."""
    for sample in range(fields.shape[2]):
        for run in range(fields.shape[1]):
            point, own = points[sample, first + run], fields[:, run, sample]
            point.cash, point.scale, point.shift = own[0], own[1], own[COLUMN]
            cell, place = locate(splines, own[2])
            weights = cell_weights(place, splines.table[cell].curvature_scale)
            point.cell = cell
            point.below, point.above, point.bend_below, point.bend_above = weights
            if len(fields) > LANDING:
                entry = books[sample, first + run]
                entry.paid, entry.gross, entry.after = (
                    own[LANDING],
                    own[LANDING + 1],
                    own[LANDING + 2],
                )
