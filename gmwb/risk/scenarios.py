"""`Scenarios`: a user's own paths of the fund, and the checks on them.

The checks look for the usual slips: prices or per cent in place of decimal returns, a table that is
transposed or has gaps, and rates that do not match the returns. A set of scenarios can be large, so
no check makes an array as large as the set. The files themselves are parsed in `gmwb.files`.
"""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmwb import checks
from gmwb.errors import InputError, warn
from gmwb.files.scenario_file import Paths, Reading, arranged, frame_table, read_table
from gmwb.files.text import PathLike
from gmwb.numerics.compute import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenarios:
    """Your own paths of the fund, to give to `hedge` as its `world`.

    The first step starts at the valuation time. `Scenarios.read` takes the paths from a file, and
    `Scenarios.windows` cuts them from one history. Input that looks wrong, such as prices or per
    cent, raises `InputError` or gets an `AccuracyWarning`.

    Attributes:
        returns: The fund's simple returns before fees, as decimals, in an array [path, step]. A
            pandas Series is one path. A DataFrame has a row for each path, unless its labels say
            otherwise. An array is copied unless it is read-only.
        steps_per_year: The number of steps in a year: 12 for monthly returns.
        rates: The interest rate over each step, as a decimal a year, continuously compounded. It is
            one number, an array [step] or an array [path, step]. Unless given, interest follows
            today's curve in the insurer's market.
        overlapping: Whether the paths are windows of one history. Such paths are not independent,
            so a hedge on them has no standard errors. Unless given, it is True if the paths are
            found to be shifted copies of one another.
        starts: For the windows of a history whose steps have labels, such as dates, the label at
            which each window starts. `hedge` passes them on. For other paths it is empty.

    >>> import gmwb
    >>> import numpy as np
    >>> returns = np.random.default_rng(0).normal(0.006, 0.05, (500, 120))  # ten years, monthly
    >>> scenarios = gmwb.Scenarios(returns=returns, steps_per_year=12, rates=0.03)
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.03, volatility=0.17)
    >>> result = gmwb.hedge(contract, market, fee=0.02, world=scenarios, progress=False)
    >>> result.profit.shape
    (500,)
    >>> result.cte(0.95) < result.cte(0.95, hedged=False)
    True
    """

    returns: Any
    steps_per_year: float
    rates: Any = None
    overlapping: bool | None = None
    starts: Sequence[str] = field(default=(), init=False, repr=False)
    _labels: Sequence[str] = field(default=(), init=False, repr=False)
    """The label at which each step starts, if the steps have labels."""

    def __post_init__(self) -> None:
        per_year = _checked_steps(self.steps_per_year)
        paths = _paths("returns", self.returns, per_year)
        returns = np.atleast_2d(paths.values)
        check_returns(returns, per_year)
        if not paths.oriented:
            check_orientation(returns, per_year)
        overlapping = self.overlapping
        if overlapping is None:
            overlapping = are_shifted_copies(returns)
        checks.store(
            self,
            returns=returns,
            _labels=paths.starts or paths.steps,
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
        kind: str = "returns",
        path_column: str | None = None,
        step_column: str | None = None,
    ) -> "Scenarios":
        """Read scenarios from a text, .xlsx or .npy file.

        For example, `Scenarios.read("returns.csv", steps_per_year=12, unit="%")`. The layouts are
        described in `docs/scenarios.md`.

        Args:
            path: The file, with or without headings.
            steps_per_year: The number of steps in a year: 12 for monthly returns.
            layout: "paths in rows", "paths in columns" or "long". It is needed only if the table's
                labels do not show the layout.
            column: The column that holds the returns, in a long table or a history.
            unit: "%" if the returns are bare numbers in per cent.
            rates: The interest rates, as for the class, or the path of a file that holds them.
            rates_column: The column that holds the rates. If no file of rates is given, it is
                sought in the file of returns.
            rates_unit: "%" if the rates in a file are bare numbers in per cent.
            sheet: The sheet that holds the returns, in a workbook that has several.
            rates_sheet: The sheet that holds the rates. If no file of rates is given, it is sought
                in the workbook of returns.
            encoding: The encoding of a text file, if it is not UTF-8.
            overlapping: Whether the paths are windows of one history, as for the class.
            kind: What the figures are. "returns" are simple ones, "growth" is 1 plus the return,
                and "log" is the logarithm of that. "prices" start at time 0, and a date that has
                none is a holiday. A first step in which every path grows by exactly 1 is time 0.
            path_column: The heading of the column that labels the paths, if the usual words do not
                show it.
            step_column: The heading of the column that labels the steps, likewise.

        Returns:
            The scenarios, checked as the class checks them.

        Raises:
            InputError: The file cannot be read as scenarios, or its numbers look wrong.
        """
        per_year = _checked_steps(steps_per_year)
        kind = checks.choice("kind", kind, KINDS)
        said = Reading(per_year, layout, kind, path_column, step_column, encoding)
        figures = arranged(read_table(path, said, unit, sheet, column), said, column)
        returns = _as_returns(figures, kind, os.fspath(path))
        if re.search(r"(?i)excess|[-_ ]rf\b", title := str(column or [*figures.names, ""][0])):
            warn(
                f"{title!r} seems to hold returns in excess of interest, and was read as the "
                "fund's whole return: add each step's interest to it first. Give any rates a year, "
                "and not for one step."
            )
        if rates is None and (rates_column or rates_sheet):
            rates = path
            rates_sheet = rates_sheet or sheet
        if isinstance(rates, str | os.PathLike):
            table = read_table(rates, said, rates_unit, rates_sheet, rates_column)
            rates = arranged(table, said, rates_column, may_be_shared=True)
            if kind == "prices" and figures.dates and set(figures.dates) < set(rates.dates):
                rates = rates.at_steps(list(map(set(figures.dates).__contains__, rates.dates)))
            _check_codes(table.where, rates)
            if rates.values.shape[1] == figures.values.shape[1] > returns.values.shape[1]:
                # They begin at time 0 too, and the rate over a step is the one at its start.
                check_matched(figures, rates)
                rates = rates.at_steps(slice(-1))._replace(dates=())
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
        """Cut one history into overlapping paths, with one path starting at each step.

        Args:
            history: One series of the fund's simple returns before fees, as decimals. It may be
                `Scenarios` with one path, as `read` gives, which bring their rates and their dates.
            years: The length of each path. It is rounded up to whole steps.
            steps_per_year: The number of steps in a year: 12 for monthly returns.
            rates: The interest rate, as a continuously compounded decimal a year. It is one number,
                or a series with a rate for each step of the history.

        Returns:
            Scenarios with a path for each window, the earliest first. They are `overlapping`.

        Raises:
            InputError: The history is not one series of returns, or is shorter than one window.

        >>> import gmwb
        >>> import numpy as np
        >>> history = np.random.default_rng(0).normal(0.006, 0.05, 120)  # ten years, monthly
        >>> gmwb.Scenarios.windows(history, years=5, steps_per_year=12).returns.shape
        (61, 60)
        """
        per_year = _checked_steps(steps_per_year)
        length = checks.number("years", years, 0, above=True) * per_year
        steps = max(1, int(np.ceil(length - 1e-6)))
        if isinstance(history, Scenarios):
            if history.steps_per_year != per_year:
                raise InputError(
                    f"steps_per_year={per_year:g}, but the history has "
                    f"{history.steps_per_year:g}: give that."
                )
            rates = history.rates if rates is None else rates
            history = Paths(history.returns, starts=history._labels)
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
            starts=tuple(whole._labels[: series.values.size - steps + 1]),
        )
        return whole


KINDS = ("returns", "growth", "log", "prices")


def _as_returns(figures: Paths, kind: str, where: str) -> Paths:
    """The simple returns that some figures of a `kind` stand for."""
    check_filled(where, figures)
    _check_codes(where, figures)
    values = figures.values
    if kind == "returns":
        return figures
    if kind == "log":
        values = np.exp(values.clip(max=50))
    elif (lowest := values.min()) <= 0 or (kind == "growth" and np.median(_sample(values)) > 2):
        raise InputError(
            f"kind={kind!r}, but {where} runs from {lowest:g} to {values.max():g}: a price is "
            "above 0, and a growth factor is near 1. Mend any gaps, or give another kind."
        )
    if kind == "prices":
        sample = _sample(values)
        if sample.size > 50 and np.diff(sample).std() > 1.2 * sample.std():
            warn(f"{where} does not wander as prices do: if it holds factors, say kind='growth'.")
        returns = figures.at_steps(slice(1, None))._replace(starts=figures.steps[:-1])
        return returns._replace(values=values[:, 1:] / values[:, :-1] - 1)
    is_time_0 = len(values) > 1 or re.fullmatch(r"\D*[0.]+", [*figures.steps, ""][0])
    first = 1 if is_time_0 and (values[:, 0] == 1).all() else 0
    return figures._replace(values=values - 1).at_steps(slice(first, None))


def _checked_steps(steps_per_year: float) -> float:
    return checks.number("steps_per_year", steps_per_year, 0, above=True)


def _paths(name: str, given: Any, per_year: float) -> Paths:
    """Turn the argument `name` into a read-only table of finite numbers, with any labels it has."""
    if isinstance(given, str | os.PathLike):
        raise InputError(f"{name}={given!r} is not numbers: for a file, use Scenarios.read().")
    if isinstance(given, Paths):
        paths = given
    elif hasattr(given, "iloc"):
        paths = arranged(frame_table(name, given), Reading(per_year), usual="paths in rows")
    else:
        paths = Paths(_private(numeric(name, given), given))
    paths.values.flags.writeable = False
    check_filled(name, paths)
    return paths


def _private(values: Floats, given: Any) -> Floats:
    """Return the `values`, or a copy if the user could still change them through `given`."""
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
    """Check the rates against the returns, and broadcast them to [path, step]."""
    rates = _paths("rates", given, per_year)
    paths, steps = np.atleast_2d(returns.values).shape
    if rates.values.shape not in ((), (steps,), (1, steps), (paths, steps)):
        raise InputError(
            f"rates has the shape {rates.values.shape}, and returns has {paths:,} paths of "
            f"{steps:,} steps: give a number, a rate for each step, or one for each path and step."
        )
    check_matched(returns, rates)
    check_rates(rates.values)
    return np.broadcast_to(rates.values, (paths, steps))


SAMPLED = 200
"""A typical return or rate is judged from at most this many paths."""

LONGEST_YEARS = 75
"""Few policies last longer, so longer paths suggest that a table is transposed."""

OPENING = 3
"""The start of one path is recognised within another by this many steps."""


def numeric(name: str, given: Any) -> Floats:
    """Convert the argument `name` to floats, with NaN for gaps, or raise `InputError`."""
    if isinstance(given, list | tuple):
        lengths = [len(row) if hasattr(row, "__len__") else 1 for row in given]
        if len(set(lengths)) > 1:
            raise InputError(
                f"{name} is ragged: path {np.argmin(lengths)} has {min(lengths)} steps, and "
                f"another has {max(lengths)}. Give every path the same number."
            )
    try:
        if np.ma.is_masked(given):
            given = given.astype(float).filled(np.nan)
        values = np.asarray(given)
        if values.dtype.kind not in "fiuO":
            raise TypeError
        return values.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not numeric: give decimals, as [path, step].") from None


def check_filled(name: str, paths: Paths) -> None:
    """Raise `InputError` if the values are not a table [path, step], or if one is not finite."""
    values = paths.values
    if values.ndim > 2 or not values.size or (name != "rates" and not values.ndim):
        raise InputError(f"{name} has the shape {values.shape}: give numbers as [path, step].")
    table = np.atleast_2d(values)
    sound = np.isfinite(table.min(axis=1)) & np.isfinite(table.max(axis=1))
    if not sound.all():
        path = int(sound.argmin())
        step = int(np.isfinite(table[path]).argmin())
        found = "a gap (NaN)" if np.isnan(table[path, step]) else f"{table[path, step]}"
        raise InputError(
            f"{name} has {found} at path {paths.names[path] if paths.names else path}, step "
            f"{paths.steps[step] if paths.steps else step}: give a finite number there, or drop "
            "the path (or the empty first step that pct_change() leaves)."
        )


def _check_codes(where: str, paths: Paths) -> None:
    """Data libraries mark a gap with nines, as -99.99 or -999. In per cent, -99.99 is -0.9999."""
    lowest = paths.values.min()
    if nines := re.fullmatch(r"-0?(99+)", f"{lowest:.6g}".replace(".", "")):
        step = int(paths.values.min(axis=0).argmin())
        message = (
            f"{where} has {lowest:.2%} at step {paths.steps[step] if paths.steps else step}, which "
            "looks like a code for a gap, such as -99.99: give the true figure, or cut the series."
        )
        if len(nines[1]) > 3 or (lowest < -1 and len(nines[1]) > 2):
            raise InputError(message)
        warn(message)


def check_returns(returns: Floats, per_year: float) -> None:
    """Refuse numbers that cannot be simple returns as decimals, and warn of unlikely ones."""
    sample = _sample(returns)
    typical = float(np.median(np.abs(sample)))
    lowest = returns.min()
    first = returns[:, 0]
    if len(first) > 2 and (np.diff(first) == 1).all():
        raise InputError(
            f"returns begins with the column {first[0]:g}, {first[1]:g}, {first[2]:g}..., which "
            "numbers the rows: leave it out."
        )
    if lowest >= 0 and (typical > 0.7 or (len(first) > 1 and (first == 1).all())):
        raise InputError(
            f"returns is never negative and typically {typical:.4g}, like prices or growth "
            "factors, or per cent: give simple returns as decimals, which are prices[:, 1:] / "
            "prices[:, :-1] - 1, or factors - 1, or per cent / 100. For a file, "
            "say kind='prices' or kind='growth'."
        )
    per_cent = "If they are in per cent, divide by 100, or read the file with unit='%'."
    if lowest < -1:
        path = int(returns.min(axis=1).argmin())
        raise InputError(
            f"returns[{path}, {returns[path].argmin()}]={lowest:g} is below -100%: give simple "
            f"returns as decimals. {per_cent} If they are logarithms, take np.expm1(), or "
            "say kind='log'."
        )
    if typical * math.sqrt(per_year) > 0.8:
        warn(
            f"returns typically moves by {typical:.0%} a step, at steps_per_year={per_year:g}. "
            f"{per_cent} If they are cumulative, give each step's own."
        )
    elif (highest := returns.max()) > 4 * max(1, 4 / per_year):
        warn(f"returns holds {highest:g}, a gain of {highest:.0%} in one step. {per_cent}")
    elif min(sample.shape) >= 20 and np.diff(sample).std() < 0.5 * sample.std(axis=0).mean() > 0.01:
        warn("returns changes little from step to step, as if cumulative: give each step's own.")
    if len(first) > 5 and not first.any() and sample[:, 1:2].all() and sample[:, 1:2].size:
        warn("returns is 0 on every path's first step: if that column is time 0, leave it out.")


def check_orientation(returns: Floats, per_year: float) -> None:
    """Warn if the table looks transposed.

    The signs are more steps than paths, together with either paths that last longer than any
    policy, or a round number of steps beside a number of paths that would make whole years.
    """
    paths, steps = returns.shape
    too_long = steps > LONGEST_YEARS * per_year
    round_count = steps % 100 == 0 and steps % per_year and not paths % per_year
    if max(per_year, 2) <= paths < steps and (too_long or round_count):
        warn(
            f"returns has {paths:,} paths of {steps / per_year:.4g} years, and looks transposed: "
            "give a row for each path, as with returns.T."
        )


def check_rates(rates: Floats) -> None:
    """Refuse rates that seem to be in per cent."""
    typical = float(np.median(np.abs(_sample(np.atleast_2d(rates)))))
    largest = max(rates.max(), rates.min(), key=abs)
    mend = "give decimals a year, such as 0.05 for 5%, or read the file with rates_unit='%'"
    if typical > 0.24 or abs(largest) > 1:
        raise InputError(f"rates reaches {largest:g}, and seems to be in per cent: {mend}.")
    if typical > 0.15:
        warn(f"rates is typically {typical:.0%}. If it is in per cent, {mend}.")


def check_matched(returns: Paths, rates: Paths) -> None:
    """Refuse rates that are labelled for other dates, or for the paths in another order."""
    for own, other in zip(returns.dates, rates.dates, strict=False):
        # One may date a month by its first day, and the other by its last.
        is_monthly = (returns.dates[1] - returns.dates[0]).days > 20
        if own != other and not (is_monthly and own.replace(day=1) == other.replace(day=1)):
            raise InputError(f"rates has {other} where returns has {own}: give the same dates.")
    if returns.names != rates.names and sorted(returns.names) == sorted(rates.names):
        raise InputError("rates has the paths in another order than returns: sort them alike.")


def are_shifted_copies(returns: Floats) -> bool:
    """Whether the paths look like overlapping windows of one history.

    About 20 paths are tried. At least half of them must hold the start of another path, which then
    runs with them to their end. The two must share half their steps, since paths that are resampled
    in blocks from one history may share a few by chance.
    """
    paths, steps = returns.shape
    shifts = np.arange(1, min(steps // 2, steps - OPENING) + 1)
    if paths < 2 or not len(shifts):
        return False

    def fingerprint(openings: Floats) -> Floats:
        return np.asarray(sum(openings[:, at] * math.pi**at for at in range(OPENING)))

    starts = fingerprint(returns)
    order = starts.argsort()
    starts = starts[order]

    def is_continued(row: Floats) -> bool:
        inner = fingerprint(row[shifts[:, None] + np.arange(OPENING)])
        lefts = starts.searchsorted(inner)
        rights = starts.searchsorted(inner, "right")
        for shift, left, right in zip(shifts, lefts, rights, strict=True):
            shared = row[shift:]
            # The paths of a tree, with its two or so moves, match by chance.
            if left < right and len(np.unique(shared)) >= OPENING:
                others = returns[order[left:right][:SAMPLED], : len(shared)]
                if (others == shared).all(axis=1).any():
                    return True
        return False

    tried = returns[:: math.ceil(paths / 20)]
    return 2 * sum(map(is_continued, tried)) >= len(tried)


def _sample(values: Floats) -> Floats:
    """At most `SAMPLED` of the paths, evenly spread."""
    return values[:: math.ceil(len(values) / SAMPLED)]
