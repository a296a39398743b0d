"""`Hedge`, the result of `hedge`: the insurer's profit on each path, and the tail of its loss.

Each standard error here is reduced to that of a mean over the paths. Antithetic twins are not
independent, so each pair counts as one draw.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from gmwb import checks
from gmwb.display import Printable
from gmwb.errors import warn
from gmwb.numerics.compute import Floats, Integers

PARTS = ("fees", "penalties", "guarantee_payments", "hedge_gains", "costs", "liability_left")
"""The attributes of a `Hedge` that make up its profit."""

FEWEST_IN_TAIL = 5
"""With fewer paths beyond a quantile, there is no standard error."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Hedge(Printable):
    """The result of `hedge`: the insurer's profit on each path, with its parts and its tail.

    Unless stated otherwise, an attribute is an array with a present value for each path, in the
    premium's currency. The loss is minus the profit, and

        unhedged = fees + penalties - guarantee_payments - liability_left
        profit   = unhedged + hedge_gains - costs

    Attributes:
        profit: The profit with the hedge.
        unhedged: The profit without the hedge and its costs.
        fees: What the insurer charges to the account.
        penalties: What the insurer keeps of withdrawals, lapses and surrenders.
        guarantee_payments: What the insurer pays beyond the account.
        hedge_gains: The gains on the insurer's holding of the fund, after financing.
        costs: What the insurer's trades cost.
        liability_left: The liability at the horizon, or 0 if the hedge runs to the contract's end.
        discount: Each path's discount factor to the horizon, or to the contract's end.
        liability: One number: the liability today, in the insurer's own market and for the holder
            whom it assumes.
        times: Today and the end of each step, in years since issue.
        sample_paths: The first 20 paths, as a dict of arrays [path, time]. The "wealth", and the
            insurer's "holding" and "liability", are the amounts at each time, and "discount" brings
            them to today. "cash" (fees and penalties, less guarantee payments) and "hedge" (gains
            less costs) are the present values of all that has been booked so far.
        notes: Sentences on what the hedge has had to assume or leave out.
        starts: If the paths are windows of a history that has dates or other labels, the one at
            which each path starts. Otherwise it is empty.
    """

    liability: float
    fees: Floats = field(repr=False)
    penalties: Floats = field(repr=False)
    guarantee_payments: Floats = field(repr=False)
    hedge_gains: Floats = field(repr=False)
    costs: Floats = field(repr=False)
    liability_left: Floats = field(repr=False)
    discount: Floats = field(repr=False)
    times: Floats = field(repr=False)
    sample_paths: dict[str, Floats] = field(repr=False)
    notes: tuple[str, ...] = ()
    starts: tuple[str, ...] = field(default=(), repr=False)
    _draws: Integers | None = field(repr=False)
    """A number for each path, which is equal for paths that are not independent. It is None if no
    two paths are independent, as with overlapping scenarios."""

    @property
    def unhedged(self) -> Floats:
        """The present value of the profit on each path, without the hedge and its costs."""
        return self.fees + self.penalties - self.guarantee_payments - self.liability_left

    @property
    def profit(self) -> Floats:
        """The present value of the profit on each path, with the hedge's gains and costs."""
        return self.unhedged + self.hedge_gains - self.costs

    def var(self, level: float, hedged: bool = True) -> float:
        """The value at risk, which is a quantile of the loss.

        Args:
            level: The quantile's level, as a decimal such as 0.95. A level beyond the worst path
                gets an `AccuracyWarning`.
            hedged: If False, take the loss without the hedge.

        Returns:
            A present value in the premium's currency. It is positive for a loss.
        """
        return float(np.quantile(self._loss(hedged), self._checked(level)))

    def cte(self, level: float, hedged: bool = True) -> float:
        """The conditional tail expectation, which is the mean loss beyond the value at risk.

        Args:
            level: A decimal such as 0.95, for the mean of the worst 5% of the paths.
            hedged: If False, take the loss without the hedge.

        Returns:
            A present value in the premium's currency. It is positive for a loss.
        """
        worst = np.sort(self._loss(hedged))[::-1]
        count = (1 - self._checked(level)) * len(worst)
        return float(worst @ (count - np.arange(len(worst))).clip(0, 1) / count)

    def mean_error(self, hedged: bool = True) -> float | None:
        """The standard error of the mean profit.

        Args:
            hedged: If False, take the profit without the hedge.

        Returns:
            The standard error, or None for overlapping scenarios, or with fewer than five paths.
        """
        return self._error_of_mean(self._loss(hedged), 0.0)

    def var_error(self, level: float, hedged: bool = True) -> float | None:
        """The standard error of `var(level, hedged)`.

        Returns:
            The standard error, or None for overlapping scenarios, or with fewer than five paths in
            the tail.
        """
        loss, level = self._loss(hedged), _level(level)
        error = self._error_of_mean((loss > np.quantile(loss, level)).astype(float), level)
        if error is None:
            return None
        # `error` is that of the share of paths in the tail. The quantiles turn it into an amount.
        below, above = np.quantile(loss, np.clip([level - 2 * error, level + 2 * error], 0, 1))
        return float(above - below) / 4

    def cte_error(self, level: float, hedged: bool = True) -> float | None:
        """The standard error of `cte(level, hedged)`.

        Returns:
            The standard error, or None for overlapping scenarios, or with fewer than five paths in
            the tail.
        """
        loss, level = self._loss(hedged), _level(level)
        excess = np.maximum(loss - np.quantile(loss, level), 0)
        return self._error_of_mean(excess / (1 - level), level)

    def _loss(self, hedged: bool) -> Floats:
        return -(self.profit if checks.flag("hedged", hedged) else self.unhedged)

    def _checked(self, level: float) -> float:
        """Check a level, and warn if there is less than one path beyond it."""
        level = _level(level)
        if (1 - level) * len(self.fees) < 1 - 1e-9:
            warn(
                f"level={level:g} lies beyond the worst of {len(self.fees):,} paths, so the tail "
                "is not known there: give more paths, or a lower level."
            )
        return level

    def _error_of_mean(self, values: Floats, level: float) -> float | None:
        """The standard error of the mean of one value for each path.

        It is None if the paths overlap, or if too few of them lie beyond the `level`.
        """
        if self._draws is None or (1 - level) * len(values) < FEWEST_IN_TAIL:
            return None
        sums = np.bincount(self._draws, values - values.mean())
        return math.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(values)

    def _rows(self) -> dict[str, str]:
        def with_error(value: float, error: float | None) -> str:
            return f"{value:,.6g}" + ("" if error is None else f" ± {error:.2g}")

        rows = {"liability today": f"{self.liability:,.6g}", "paths": f"{len(self.fees):,}"}
        for name in PARTS:
            rows[f"mean {name.replace('_', ' ')}"] = f"{getattr(self, name).mean():,.6g}"
        for name, hedged in ("hedged", True), ("unhedged", False):
            profit = -self._loss(hedged)
            rows[f"{name}: mean profit"] = with_error(profit.mean(), self.mean_error(hedged))
            rows[f"{name}: its deviation"] = f"{profit.std():,.6g}"
            if len(profit) >= 20:
                for label, figure, error in (
                    ("VaR", self.var, self.var_error),
                    ("CTE", self.cte, self.cte_error),
                ):
                    rows[f"{name}: {label} 95%"] = with_error(
                        figure(0.95, hedged), error(0.95, hedged)
                    )
        return rows | {f"note {at}": note for at, note in enumerate(self.notes, 1)}


def _level(level: float) -> float:
    return checks.number("level", level, 0, 1 - 1e-9, units=[checks.PERCENT])
