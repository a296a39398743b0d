"""A user's own paths of the fund."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmwb import checks
from gmwb.errors import InputError
from gmwb.files.path_layout import Paths, arranged
from gmwb.files.path_table import frame_table, read_table
from gmwb.files.text import PathLike
from gmwb.numerics.compute import Floats
from gmwb.risk import scenario_checks


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenarios:
    """A `world` for `hedge`. Steps run from the valuation time.

    Attributes:
        returns: [path, step]: simple returns of the fund, before fees, as decimals. A Series is
            one path. A DataFrame has a row for each path, unless its labels say otherwise. An
            array is copied unless it is read-only.
        steps_per_year: 12 for monthly returns.
        rates: Interest over each step, a year and continuously compounded: a number, [step] or
            [path, step]. Unless given, it is that of the insurer's market today.
        overlapping: Whether the paths are windows of one history, and so not independent. Unless
            given, whether they are shifted copies of one another.
    """

    returns: Any
    steps_per_year: float
    rates: Any = None
    overlapping: bool | None = None

    def __post_init__(self) -> None:
        per_year = _checked_steps(self.steps_per_year)
        paths = _paths("returns", self.returns, per_year)
        returns = np.atleast_2d(paths.values)
        scenario_checks.check_returns(returns, per_year)
        if not paths.oriented:
            scenario_checks.check_orientation(returns, per_year)
        overlapping = self.overlapping
        if overlapping is None:
            overlapping = scenario_checks.are_shifted_copies(returns)
        checks.store(
            self,
            returns=returns,
            steps_per_year=per_year,
            rates=None if self.rates is None else _rates(self.rates, paths, per_year),
            overlapping=checks.flag("overlapping", overlapping),
        )

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        steps_per_year: float,
        layout: str | None = None,
        column: str | None = None,
        unit: str | None = None,
        rates: Any = None,
        rates_column: str | None = None,
        rates_unit: str | None = None,
        sheet: str | None = None,
        rates_sheet: str | None = None,
        encoding: str | None = None,
        overlapping: bool | None = None,
    ) -> "Scenarios":
        """From a text, .xlsx or .npy file.

        Args:
            path: The returns.
            steps_per_year: 12 for monthly returns.
            layout: "paths in rows", "paths in columns" or "long", if the labels do not show it.
            column: The one that holds the returns, in a long table or a history.
            unit: "%" if bare numbers are in per cent.
            rates: As for the class, or a file of them.
            rates_column: As `column`. Without a file of rates, it is in that of the returns.
            rates_unit: As `unit`.
            sheet: Of a workbook that has several.
            rates_sheet: As `sheet`. Without a file of rates, it is in that of the returns.
            encoding: If not UTF-8.
            overlapping: As for the class.
        """
        per_year = _checked_steps(steps_per_year)
        returns = arranged(read_table(path, unit, sheet, encoding), per_year, layout, column)
        if rates is None and (rates_column or rates_sheet):
            rates = path
            rates_sheet = rates_sheet or sheet
        if isinstance(rates, str | os.PathLike):
            table = read_table(rates, rates_unit, rates_sheet, encoding)
            rates = arranged(table, per_year, layout, rates_column, may_be_shared=True)
        elif rates_column or rates_unit or rates_sheet:
            raise InputError(
                "rates_column, rates_unit and rates_sheet are for rates in a file: give one as "
                "rates, or leave them out."
            )
        return cls(returns=returns, steps_per_year=per_year, rates=rates, overlapping=overlapping)

    @classmethod
    def windows(
        cls, history: Any, *, years: float, steps_per_year: float, rates: Any = None
    ) -> "Scenarios":
        """Every run of so many `years` in one series of returns, the earliest first.

        `rates` is a number, or a series with a rate for each step of the history.
        """
        per_year = _checked_steps(steps_per_year)
        length = checks.number("years", years, 0, above=True) * per_year
        steps = max(1, int(np.ceil(length - 1e-6)))
        series = _paths("history", history, per_year)
        if max(series.values.shape, default=1) != series.values.size:
            raise InputError(f"history has the shape {series.values.shape}: give one series.")
        series = series._replace(values=series.values.reshape(-1), oriented=True)
        whole = cls(returns=series, steps_per_year=per_year, rates=rates, overlapping=False)
        if steps > series.values.size:
            raise InputError(
                f"years={years:g} takes {steps:,} steps, and the history has "
                f"{series.values.size:,}: give fewer years, or a longer history."
            )
        # Views of a history that has been checked, and that nobody can change.
        checks.store(
            whole,
            returns=sliding_window_view(whole.returns[0], steps),
            rates=None if rates is None else sliding_window_view(whole.rates[0], steps),
            overlapping=True,
        )
        return whole


def _checked_steps(steps_per_year: float) -> float:
    return checks.number("steps_per_year", steps_per_year, 0, above=True)


def _paths(name: str, given: Any, per_year: float) -> Paths:
    """Finite numbers that nobody can change, with any labels that they came with."""
    if isinstance(given, str | os.PathLike):
        raise InputError(f"{name}={given!r} is not numbers: for a file, use Scenarios.read().")
    if isinstance(given, Paths):
        paths = given
    elif hasattr(given, "iloc"):
        paths = arranged(frame_table(name, given), per_year, usual="paths in rows")
    else:
        paths = Paths(_private(scenario_checks.numeric(name, given), given))
    paths.values.flags.writeable = False
    scenario_checks.check_filled(name, paths)
    return paths


def _private(values: Floats, given: Any) -> Floats:
    """A copy, if the user could still write to the numbers that we have checked."""
    if isinstance(given, list | tuple) or (
        isinstance(given, np.ndarray) and not np.may_share_memory(values, given)
    ):
        return values
    owner: Any = values
    while owner is not None:
        if isinstance(owner, np.ndarray) and owner.flags.writeable:
            return values.copy(order="F")  # a hedge reads a step at a time
        owner = getattr(owner, "base", None)
    return values


def _rates(given: Any, returns: Paths, per_year: float) -> Floats:
    rates = _paths("rates", given, per_year)
    paths, steps = np.atleast_2d(returns.values).shape
    if rates.values.shape not in ((), (steps,), (1, steps), (paths, steps)):
        raise InputError(
            f"rates has the shape {rates.values.shape}, and returns has {paths:,} paths of "
            f"{steps:,} steps: give a number, a rate for each step, or one for each path and step."
        )
    scenario_checks.check_matched(returns, rates)
    scenario_checks.check_rates(rates.values)
    return np.broadcast_to(rates.values, (paths, steps))
