"""What a hedge has left on each path, and the tail of that."""

import math
from dataclasses import dataclass, field

import numpy as np

from gmwb import checks
from gmwb.display import Printable
from gmwb.errors import warn
from gmwb.numerics.compute import Floats, Integers

PARTS = ("fees", "penalties", "guarantee_payments", "hedge_gains", "costs", "liability_left")
"""Of the profit."""

FEWEST_IN_TAIL = 5
"""With fewer paths beyond a quantile, there is no standard error."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Hedge(Printable):
    """The insurer's result. Arrays are [path], and are present values in the premium's currency.

    Attributes:
        liability: Today's, in the insurer's own market and for the holder that it assumes.
        fees: What it charges to the account.
        penalties: What it keeps of withdrawals, lapses and surrenders.
        guarantee_payments: What it pays beyond the account.
        hedge_gains: From its holding of the fund, after financing.
        costs: Of its trades.
        liability_left: At the horizon; 0 if there is none.
        discount: The discount factor to the horizon, or to the end.
        times: Today, and the end of each step.
        sample_paths: [path, time], for the first few. "wealth", the insurer's "holding" and its
            "liability" are as they stand then. "cash" (fees and penalties, less guarantee payments)
            and "hedge" (gains less costs) are present values so far, and "discount" brings the
            others to today.
        notes: What the hedge has assumed.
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
    _draws: Integers | None = field(repr=False)
    """Paths with one number are not independent. None if no two are."""

    @property
    def unhedged(self) -> Floats:
        """The profit without the hedge and its costs."""
        return self.fees + self.penalties - self.guarantee_payments - self.liability_left

    @property
    def profit(self) -> Floats:
        """With them."""
        return self.unhedged + self.hedge_gains - self.costs

    def var(self, level: float, hedged: bool = True) -> float:
        """The value at risk: the loss's quantile at a level such as 0.95."""
        return float(np.quantile(self._loss(hedged), self._checked(level)))

    def cte(self, level: float, hedged: bool = True) -> float:
        """The conditional tail expectation: the mean of the losses beyond that."""
        worst = np.sort(self._loss(hedged))[::-1]
        count = (1 - self._checked(level)) * len(worst)
        return float(worst @ (count - np.arange(len(worst))).clip(0, 1) / count)

    def mean_error(self, hedged: bool = True) -> float | None:
        """The standard error of the mean profit; None for overlapping scenarios, or too few."""
        return self._error_of_mean(self._loss(hedged), 0.0)

    def var_error(self, level: float, hedged: bool = True) -> float | None:
        """The same of `var`."""
        loss, level = self._loss(hedged), _level(level)
        error = self._error_of_mean((loss > np.quantile(loss, level)).astype(float), level)
        if error is None:
            return None
        below, above = np.quantile(loss, np.clip([level - 2 * error, level + 2 * error], 0, 1))
        return float(above - below) / 4

    def cte_error(self, level: float, hedged: bool = True) -> float | None:
        """The same of `cte`."""
        loss, level = self._loss(hedged), _level(level)
        excess = np.maximum(loss - np.quantile(loss, level), 0)
        return self._error_of_mean(excess / (1 - level), level)

    def _loss(self, hedged: bool) -> Floats:
        return -(self.profit if checks.flag("hedged", hedged) else self.unhedged)

    def _checked(self, level: float) -> float:
        level = _level(level)
        if (1 - level) * len(self.fees) < 1 - 1e-9:
            warn(
                f"level={level:g} lies beyond the worst of {len(self.fees):,} paths, so the tail "
                "is not known there: give more paths, or a lower level."
            )
        return level

    def _error_of_mean(self, values: Floats, level: float) -> float | None:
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
