"""The insurer's liability and its delta, at any time and in any state, from one backward induction.

A hedge needs both on every path at every rebalancing, and most rebalancings fall between dates.
The induction holds the value V on each date. For a time t before a date, V is put on the grid, and
the method's own operator takes it back over the rest of the period:

    U(t, W) = E[discount × V(W × growth)]

A spline of U is a `Snapshot`, from which every path reads. The liability is U, plus what the
account pays out before the date, less the wealth W. Its delta is a central difference in W.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts
from gmwb.contracts.amounts import Choice
from gmwb.contracts.base import BaseContract
from gmwb.contracts.dates import Date
from gmwb.contracts.schedule import Schedule, paid_between_dates
from gmwb.holders.strategies import Decision, Holder
from gmwb.induction.general import weighing
from gmwb.induction.general.checked_survey import survey_of
from gmwb.induction.general.layout import columns_of
from gmwb.induction.general.sampling import PER_CELL, Samples
from gmwb.induction.method import GridMethod
from gmwb.induction.problem import Period
from gmwb.induction.step import FirstDate, ValueFunction, points
from gmwb.methods.convolution import Convolution
from gmwb.numerics.compute import Floats
from gmwb.numerics.polynomials import delta_and_gamma

BUMP = 1e-4
"""The share by which the wealth moves to either side. The spline is smooth, so it can be small."""


@dataclass(frozen=True)
class AssumedHolder(Holder):
    """The holder whom the insurer assumes, on a grid that also serves the holder whom it meets.

    She acts just as `assumed` does. The choices of `met` are added to hers with a chance of 0, so
    that the grid holds every account to which they may lead.
    """

    assumed: Holder
    met: Holder

    @property
    def is_continuous(self) -> bool:
        return self.assumed.is_continuous and self.met.is_continuous

    @property
    def has_own_value(self) -> bool:  # type: ignore[override]
        return self.assumed.has_own_value

    def __getattr__(self, name: str) -> Any:
        if name not in ("keeps", "impatience"):
            raise AttributeError(name)
        return getattr(self.assumed, name)

    def offered(self, contract: BaseContract, date: Date, account: Account) -> Mapping[str, Choice]:
        return self.assumed.offered(contract, date, account)

    def opening(self, schedule: Schedule) -> Account:
        return self.assumed.opening(schedule).replace(**vars(self.met.opening(schedule)))

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        own = self.assumed.decision(contract, date, account)
        met = self.met.decision(contract, date, account)
        others = {f"other {key}": x for key, x in met.options.items() if x[1] is not None}
        others |= {f"other habit {key}": x for key, x in met.habits.items() if x[1] is not None}
        return own._replace(
            habits={**own.habits, **others},
            chances={**own.chances, **dict.fromkeys(others, 0.0)},
            picks={**own.picks, **{f"other {key}": x for key, x in met.picks.items()}},
        )


class Place(NamedTuple):
    """Where some accounts lie among the grid's columns. That stays fixed from one date to the next.

    Attributes:
        scale: For each account, the amount of currency that the grid calls 1.
        column: For each account, its position among the columns.
    """

    scale: Amounts
    column: Amounts


class Snapshot(NamedTuple):
    """The value in every state at one time, to a holder who was alive on the date before."""

    spline: Floats
    """The spline of U, the present value of what is paid on the next date and after it."""
    own_share: float
    """The share of the wealth to subtract from U for the liability. It is the share that is still
    in the accounts, less the part of it that will be paid out before the next date."""


class Deltas:
    """Hedge ratios, read from the value function that an induction has stored on every date.

    Wherever a method takes a `date`, that is the index of the date on which the period ends.

    Args:
        solved: The result of an induction that has kept every date.
        method: The induction's method, whose operator takes the value back from a date.
    """

    def __init__(self, solved: ValueFunction, method: GridMethod) -> None:
        self._solved = solved
        self._problem = problem = solved.problem
        self._grid = grid = solved.step.grid
        self._columns = columns_of(problem, survey_of(problem), grid, solved.step.refinement)
        self._samples = Samples.on(grid, PER_CELL)
        self._before_date = lru_cache(maxsize=1)(self._on_grid)
        operator = partial(method.operator, grid)
        if isinstance(method, Convolution) and not problem.factor:
            # Little smooths a kink here, so the usual rule's ripple would show in the delta.
            operator = partial(method.operator, grid, fineness=4)
        self._operator = lru_cache(maxsize=64)(operator)

    def _on_grid(self, date: int) -> Floats:
        """The value just before a date, death benefit included, as [(factor, node), column]."""
        columns = self._columns
        width = columns.count(date)
        account = columns.coordinates.account(self._samples.wealth, columns.on_axes(date))
        start = FirstDate(date, account, self._problem.schedule.death[date])
        wealth = np.broadcast_to(self._samples.wealth, (width, len(self._samples.wealth)))
        rows = (
            self._solved._replace(start=start).first_value(wealth, float(row))
            for row in range(self._grid.rows)
        )
        return np.vstack([self._samples.at_nodes(self._grid.splines, values).T for values in rows])

    def invested(self, date: int, time: float) -> float:
        """Of the holders at a period's start, the share whose accounts are in the fund at a time.

        That is below 1 only if a death is paid at once, and not on the next date.
        """
        schedule = self._problem.schedule
        if schedule.contract.pays_on_dates:
            return 1.0
        ages = schedule.ages[date] + np.array([0, time - self._problem.starts[date]])
        then, now = schedule.contract.share_alive(ages)
        return float(now / max(then, 1e-300))

    def age(self, date: int, time: float) -> Floats:
        """The holder's age at a time in the period that ends on a date, as an array of one."""
        return np.array([self._problem.schedule.ages[date] + time - self._problem.starts[date]])

    def snapshot(self, date: int, time: float) -> Snapshot:
        """The value in every state, at a time in the period that ends on a date."""
        problem, contract, fee = self._problem, self._problem.schedule.contract, self._solved.fee
        # The length is rounded so that equal periods share a cached operator.
        length = round(float(problem.schedule.times[date]) - time, 12)
        period = Period(problem.market.law(time, length), length, contract.running_fee(fee))
        values = self._operator(period)(self._before_date(date))
        spline = self._grid.splines.fitted(values.reshape(self._grid.rows, -1, values.shape[-1]))
        (paid,) = paid_between_dates(contract, fee, self.age(date, time), np.array([length]))
        return Snapshot(spline, self.invested(date, time) * (1 - paid))

    def place(self, date: int, account: Account) -> Place:
        """Locate some accounts among the columns, for the period that ends on a date."""
        coordinates = self._columns.coordinates
        scale = coordinates.scale(account)
        column, _ = self._columns.position(date, coordinates.along_axes(account, scale))
        return Place(scale * coordinates.unit, column)

    def liability(
        self, snapshot: Snapshot, place: Place, wealth: Floats, state: Amounts
    ) -> tuple[Floats, Floats]:
        """The liability on each path, and the holding of the fund that hedges it, in currency.

        The holding is the wealth times the liability's delta. `state` is the state of the market's
        second factor on each path, if it has one.
        """
        position = self._grid.axis.position(state)
        _, (nodes, column, position) = points(wealth / place.scale, place.column, position)
        spline = self._grid.splines, snapshot.spline, self._columns.stencils
        nearby = [nodes * (1 - BUMP), nodes * (1 + BUMP)]
        values = list(np.empty((2, len(wealth))))
        for own, value in zip(nearby, values, strict=True):
            weighing.read(*spline, own, column, position, np.empty(6), value)
        slope, _ = delta_and_gamma([1 - BUMP, 1 + BUMP], values)  # W times dU/dW
        in_account = snapshot.own_share * wealth
        liability = place.scale * (values[0] + values[1]) / 2 - in_account
        return liability, place.scale * slope - in_account
