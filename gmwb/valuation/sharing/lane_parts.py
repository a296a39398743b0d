"""The parts of many lifetime policies' liabilities: their cash flows, and their greeks by tenor.

Each policy takes a lane of its own, and `lanes_forward` carries eight of them forward at a time.
That gives sums for each policy and date, from which the parts follow as they do for one policy, in
`valuation.projection` and `valuation.by_period`.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from gmwb.contracts.schedule import Outflows
from gmwb.induction.accelerators import lanes_forward
from gmwb.induction.accelerators.lanes_forward import SUMS, Room
from gmwb.induction.accelerators.side_by_side import LaneGroup, Shared
from gmwb.induction.general.columns import landing_of
from gmwb.induction.step import TIE
from gmwb.numerics.compute import Floats, Integers
from gmwb.numerics.lanes import LANES
from gmwb.numerics.threads import in_order, thread_count
from gmwb.valuation.bumps import Bump
from gmwb.valuation.projection import PARTS, by_year, flows_of
from gmwb.valuation.sharing.first_period import POINTS, normal_points
from gmwb.valuation.sharing.groups import Policies, Sharing
from gmwb.valuation.sharing.lifetime_lanes import GROUPS_AT_ONCE, Kind, LifetimeBook, normal_periods
from gmwb.valuation.tenors import rate_shares, volatility_shares

YEARS = 151
"""The entries of a table by year: today, and each year to the highest age that a book takes."""


class Parts(NamedTuple):
    """The parts of some policies' liabilities, in currency. They are NaN for one to be done alone.

    Attributes:
        present: The present value of each of `PARTS`, as [part, policy].
        by_tenor: [(vega, rho), tenor, policy].
        yearly: The undiscounted flows of weighted sets of the policies, as [set, part, year].
    """

    present: Floats
    by_tenor: Floats
    yearly: Floats


def parts_of(
    sharing: Sharing, policies: Policies, tenors: Sequence[float], weights: Floats
) -> Parts:
    """The `Parts` of one product's policies. `weights[set, policy]` makes the yearly totals."""
    count = len(policies.age)
    parts = Parts(
        np.full((len(PARTS), count), np.nan),
        np.full((2, len(tenors), count), np.nan),
        np.zeros((len(weights), len(PARTS), YEARS)),
    )
    for rows in sharing.lane_groups(policies):
        _Book(sharing, policies.at(rows), tenors).fill(parts, rows, weights[:, rows])
    return parts


class _Book(LifetimeBook):
    """A `LifetimeBook` that goes forward too."""

    is_followed = True

    def __init__(self, sharing: Sharing, policies: Policies, tenors: Sequence[float]) -> None:
        super().__init__(sharing, policies)
        self._tenors = tenors
        self._case = Bump("", sharing.market, sharing.fee)
        self._needs_values = bool(tenors) or sharing.problem.holder.weighs

    def fill(self, parts: Parts, places: Integers, weights: Floats) -> None:
        """Write the parts of this book's policies at their `places`, and add to the totals."""
        prepared = self._prepared(self._case, GROUPS_AT_ONCE // 8)
        while some := list(islice(prepared, thread_count())):
            for rows, sums in in_order(lambda at: self._followed(*some[at]), len(some)):
                flows, by_tenor, years = self._from_sums(rows, dict(zip(SUMS, sums, strict=True)))
                base, today = self._policies.guarantee[rows], self._policies.time[rows]
                parts.present[:, places[rows]] = base * flows.sum(axis=1)
                parts.by_tenor[..., places[rows]] = base * by_tenor
                interest, _ = normal_periods(self._case.market, today, years)
                for total, counts in zip(parts.yearly, weights[:, rows] * base, strict=True):
                    total += by_year(years, flows * (np.exp(interest) * counts), YEARS)

    def _followed(
        self, start: int, groups: list[LaneGroup], shared: Shared
    ) -> tuple[Integers, Floats]:
        """Run some groups back and then forward, from the lane `start` on.

        Returns:
            Their policies' rows, and the sums as [one of `SUMS`, date, policy].
        """
        columns, nodes = len(self._rates), len(self._grid.wealth)
        dates = max(group.top for group in groups) + 1
        histories = np.zeros((len(groups), dates * self._needs_values, columns, 1, 2, nodes, LANES))
        splines = self._first_splines(shared, groups, histories) if self._needs_values else None
        rows = np.flatnonzero((self._lane >= start) & (self._lane < start + LANES * len(groups)))
        entering = np.zeros((1, 2, nodes, len(groups) * LANES * columns))
        first = np.zeros((len(SUMS), len(self._wealth)))
        for kind, some in self._by_first_date(rows):
            first[:, some] = self._first_date(kind, some, splines, start, entering)

        sums = np.zeros((len(groups), dates, len(SUMS), LANES))
        by_group = np.moveaxis(entering.reshape(2, nodes, len(groups), LANES, columns), 2, 0)
        room = Room.of(shared, columns)
        for group, own, history, out in zip(groups, by_group, histories, sums, strict=True):
            lanes_forward.run(shared, group, own.copy(), history, room, out)
        group_of, lane = np.divmod(self._lane[rows] - start, LANES)
        by_date = sums[group_of, :, :, lane].T
        by_date[:, self._next[rows], np.arange(len(rows))] = first[:, rows]
        return rows, by_date

    def _from_sums(self, rows: Integers, sums: dict[str, Floats]) -> tuple[Floats, Floats, Floats]:
        """From sums [date, policy], for a base of 1.

        Returns:
            The discounted flows [part, date, policy], the greeks [(vega, rho), tenor, policy], and
            the years from today to each date.
        """
        policies, contract, fee = self._policies.at(rows), self._contract, self._case.fee
        ends = np.maximum(np.append(0, self._times[: len(sums["wealth"])])[:, None], policies.time)
        alive, lengths = self._sharing.in_force(policies, ends), np.diff(ends, axis=0)
        death = 1 - alive[1:] / np.maximum(alive[:-1], 1e-300)
        out = Outflows.of(contract, fee, (policies.age + ends[:-1]).ravel(), lengths.ravel())
        on_death = {"on_death": sums["wealth"] - sums["charged"], "kept_on_death": 0.0}
        flows = flows_of(
            sums | on_death,
            alive,
            death * contract.pays_on_dates,
            np.exp(-contract.running_fee(fee) * lengths),
            Outflows(*(x.reshape(lengths.shape) for x in out)),
        )
        years, by_tenor = ends - policies.time, np.zeros((2, 0, len(rows)))
        if self._tenors:
            volatility = self._case.market.volatility  # type: ignore[attr-defined]
            vega = volatility_shares(self._tenors, years) * (volatility * sums["bend"])
            rho = rate_shares(self._tenors, years) * (sums["slope"] - sums["value"])
            by_tenor = (np.array([vega, rho]) * (alive[:-1] * lengths)).sum(axis=2)
        return np.array([flows[name] for name in PARTS]), by_tenor, years[1:]

    def _first_date(
        self, kind: Kind, rows: Integers, splines: Floats | None, first_lane: int, entering: Floats
    ) -> Floats:
        """Take policies through their next date, and put their masses into `entering`.

        Returns:
            That date's sums, as [one of `SUMS`, policy].
        """
        problem, date = kind
        policies, case = self._policies.at(rows), self._case
        lengths = self._times[self._next[rows]] - policies.time
        interest, variance = normal_periods(case.market, policies.time, lengths)
        charge = self._contract.running_fee(case.fee) * lengths
        # Her flows jump where her choice does, which takes more points.
        points = POINTS * (3 if problem.holder.weighs else 1)
        wealth, weights = normal_points(self._wealth[rows], interest, variance, charge, points)
        mass = np.exp(-interest)[:, None] * weights[:, 0]
        offset = (self._lane[rows, None] - first_lane) * len(self._rates)
        account, decision = self._decided(kind, policies, wealth, case.fee)
        best: Integers | int = 0
        if len(decision.options) > 1:
            assert splines is not None
            best = decision.best(self._worths(kind, decision, splines, offset, wealth.shape), TIE)

        sums = {"wealth": wealth, "charged": wealth - account.wealth}
        sums |= dict.fromkeys(SUMS[2:], np.zeros(wealth.shape))
        for chance, payment in decision.branches(self._contract, account, best):
            shortfall = payment.gross - account.wealth + payment.account.wealth
            flows = payment.cash, payment.gross - payment.cash, shortfall
            sums |= {
                name: sums[name] + chance * x for name, x in zip(SUMS[2:5], flows, strict=True)
            }
            if not np.all(payment.ends):
                _, scale, left, column = landing_of(
                    problem, self._columns, date, (0, payment.account)
                )
                staying = mass * chance * scale * np.logical_not(payment.ends)
                left, column = (
                    np.broadcast_to(x, wealth.shape).flatten() for x in (left, column + offset)
                )
                lanes_forward.enter(
                    self._grid.splines, left, column.astype(int), staying.ravel(), entering
                )
        found = np.array([(mass * x).sum(axis=1) for x in sums.values()])
        if self._tenors:
            assert splines is not None
            by_wealth = self._first_period(case, kind, rows, splines, first_lane)
            found[-3:] = by_wealth * self._wealth[rows] ** np.arange(3)[:, None]
        return found
