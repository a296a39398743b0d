"""Today's yield curve, from zero rates, par yields, forward rates or discount factors.

A curve is held as its zero rates z at some tenors T. The price today of 1 paid at T is

    P(T) = (1 + z / m) ** (-m T)      if z is compounded m times a year
    P(T) = exp(-z T)                  if z is compounded continuously

Between tenors ln P is linear, so the forward rate is constant there. The last forward rate goes on
for ever. The markets read a curve as these forward rates.

Other kinds of quote are turned into zero rates: par yields by `YieldCurve.from_par`, and forward
rates by `from_periods` and `from_instants`.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmwb import checks
from gmwb.errors import InputError
from gmwb.files import curve_file, named_cells, selection
from gmwb.files.text import PathLike
from gmwb.markets.base import HIGHEST_RATE
from gmwb.markets.curves import Piecewise
from gmwb.numerics.compute import Floats

COMPOUNDINGS = {"annual": 1, "semiannual": 2, "continuous": math.inf}
"""How many times a year interest is compounded, under each convention."""


@dataclass(frozen=True, kw_only=True, repr=False)
class YieldCurve:
    """Zero rates as seen at the valuation time, so that one curve serves policies of every age.

    It can be the `rate` of any market but `Vasicek`. Log discount factors are linear between
    tenors, and the last forward rate goes on for ever. See also `from_par` and `read`.

    Attributes:
        tenors: The terms of the rates: years from the valuation time, or text such as "6M" and "10
            Yr".
        zero_rates: The zero rate at each tenor, a decimal a year.
        compounding: How the rates are compounded: "annual", "semiannual" or "continuous".

    >>> import gmwb
    >>> curve = gmwb.YieldCurve(tenors=["6M", "2Y"], zero_rates=[0.03, 0.04], compounding="annual")
    >>> print(f"{curve.discount(2):.4f}")
    0.9246
    """

    tenors: Sequence[Any]
    zero_rates: Sequence[float]
    compounding: str

    def __post_init__(self) -> None:
        checks.choice("compounding", self.compounding, list(COMPOUNDINGS))
        tenors, rates = _checked(self.tenors, self.zero_rates, "zero_rates")
        checks.store(self, tenors=tenors, zero_rates=rates)
        forwards = self._forwards()
        if abs(forwards[worst := np.abs(forwards).argmax()]) > HIGHEST_RATE:
            raise InputError(
                f"zero_rates imply a forward rate of {forwards[worst]:.0%} up to the tenor "
                f"{tenors[worst]:g}: check that rate and the one before it."
            )

    def __repr__(self) -> str:
        return f"<YieldCurve, {len(self.tenors)} tenors up to {self.tenors[-1]:g} years>"

    def discount(self, years: ArrayLike) -> Floats:
        """The price at the valuation time of 1 that is paid `years` later.

        Args:
            years: A number or an array, from 0 upwards.

        Returns:
            The discount factors, with the shape of `years`.
        """
        years = checks.array("years", years, 0)
        logs = self._logs()
        beyond = self._forwards()[-1] * np.maximum(years - self.tenors[-1], 0)
        return np.asarray(np.exp(-np.interp(years, [0, *self.tenors], logs) - beyond))

    def from_issue(self, time: float) -> Piecewise:
        """The forward rates by years since issue, for a valuation `time` years after issue."""
        starts = [0.0, *(time + tenor for tenor in self.tenors[:-1])]
        return Piecewise(dict(zip(starts, self._forwards().tolist(), strict=True)), since="issue")

    def shifted(self, amount: float) -> "YieldCurve":
        """A new curve, with every continuously compounded zero rate raised by `amount`."""
        rates = self._logs()[1:] / self.tenors + amount
        return YieldCurve(tenors=self.tenors, zero_rates=rates.tolist(), compounding="continuous")

    def _logs(self) -> Floats:
        """Minus the log discount factor, at 0 and at each tenor."""
        return np.append(0.0, _continuous(self.zero_rates, self.compounding) * self.tenors)

    def _forwards(self) -> Floats:
        """The continuously compounded forward rate up to each tenor, from the tenor before it."""
        return np.asarray(np.diff(self._logs()) / np.diff([0.0, *self.tenors]))

    @classmethod
    def from_par(
        cls, *, tenors: Sequence[Any], par_yields: Sequence[float], compounding: str
    ) -> "YieldCurve":
        """Bootstrap the curve on which bonds with the given coupons are worth par.

        Coupon dates count back from each bond's maturity. A short first period earns simple
        interest.

        Args:
            tenors: The bonds' maturities, in years or as text such as "6M".
            par_yields: Each bond's coupon rate, a decimal a year.
            compounding: "annual" if coupons are paid once a year, and "semiannual" if twice. The
                curve's zero rates are compounded in the same way.

        Raises:
            InputError: If no discount factor makes one of the bonds worth par.

        >>> import gmwb
        >>> curve = gmwb.YieldCurve.from_par(
        ...     tenors=[1, 2], par_yields=[0.03, 0.04], compounding="annual"
        ... )
        >>> [round(rate, 4) for rate in curve.zero_rates]
        [0.03, 0.0402]
        """
        from scipy.optimize import brentq

        times = COMPOUNDINGS[checks.choice("compounding", compounding, ["annual", "semiannual"])]
        known = [0.0]
        logs = [0.0]

        def above_par(log: float, tenor: float, coupon: float) -> float:
            """A bond's price less 1, if the discount factor at its maturity is exp(-log)."""
            dates = np.arange(tenor, 1e-9, -1 / times)[::-1]
            discounts = np.exp(-np.interp(dates, [*known, tenor], [*logs, log]))
            return float(coupon * np.diff(dates, prepend=0) @ discounts + discounts[-1] - 1)

        for tenor, coupon in zip(*_checked(tenors, par_yields, "par_yields"), strict=True):
            low, high = [logs[-1] + sign * HIGHEST_RATE * (tenor - known[-1]) for sign in (-1, 1)]
            if above_par(low, tenor, coupon) * above_par(high, tenor, coupon) > 0:
                raise InputError(
                    f"par_yields has {coupon:g} at the tenor {tenor:g}, which no discount "
                    "factor fits after the shorter ones: check it."
                )
            logs.append(brentq(above_par, low, high, args=(tenor, coupon), xtol=1e-15))
            known.append(tenor)
        rates = times * np.expm1(np.divide(logs[1:], known[1:]) / times)
        return cls(tenors=known[1:], zero_rates=rates.tolist(), compounding=compounding)

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        compounding: str,
        kind: str | None = None,
        unit: str | None = None,
        sheet: str | None = None,
        column: str | None = None,
        rows: selection.Rows | None = None,
        encoding: str | None = None,
        tenors: str | None = None,
        rates: str | None = None,
    ) -> "YieldCurve":
        """Read a curve from a text or .xlsx file, with its tenors down a column or across a row.

        If the file holds several curves, the error lists them, and `sheet`, `column` and `rows`
        choose one. If its layout is not recognised, name the cells with `tenors` and `rates`.

        Args:
            path: The file.
            compounding: How its rates are compounded: "annual", "semiannual" or "continuous".
            kind: What the figures are. "zero" is zero rates, and "par" is par yields, which are
                bootstrapped. "forward" is forward rates that each hold from the tenor before to
                their own, unless the file calls them instantaneous. "instantaneous" is forward
                rates that are linear between tenors. "discount" is discount factors. By default
                they are zero rates, with a warning or a refusal if the file does not say so.
            unit: "%", "bp" or "decimal", for bare numbers whose unit the file does not show.
            sheet: The name of the sheet, in a workbook.
            column: The heading of the column that holds the curve.
            rows: The rows to use: their labels, such as `{"Date": "12/18/2026"}`, or a `range` of
                the file's row numbers.
            encoding: The encoding of a text file that is not in UTF-8, such as "cp1251".
            tenors: The cells that hold the tenors, such as "B11:B160".
            rates: With `tenors`, the cells that hold the figures, down or across.

        Raises:
            InputError: If no single curve can be read from the file.
        """
        checks.choice("compounding", compounding, list(COMPOUNDINGS))
        kind = kind if kind is None else checks.choice("kind", kind, list(curve_file.KINDS))
        unit = unit if unit is None else checks.choice("unit", unit, ["%", "bp", "decimal"])
        if tenors is None and rates is None:
            quotes = curve_file.read(path, kind, unit, sheet, column, rows, encoding)
        else:
            named_cells.check_no_search(column, rows)
            page = named_cells.read(path, {"tenors": tenors, "rates": rates}, sheet, encoding)
            quotes = curve_file.read_cells(page, kind, unit, os.fspath(path))
        with named_cells.blamed(os.fspath(path)):
            return cls._of(quotes, compounding)

    @classmethod
    def _of(cls, quotes: curve_file.Quotes, compounding: str) -> "YieldCurve":
        """The curve for a file's quotes, of whichever kind they are."""
        tenors, figures, kind = quotes
        if kind == "zero":
            return cls(tenors=tenors, zero_rates=figures, compounding=compounding)
        if kind == "par":
            return cls.from_par(tenors=tenors, par_yields=figures, compounding=compounding)
        if kind == "discount":
            years, factors = np.array(_sorted(tenors, figures, "discount factors", 1e-12, 2)).T
            if years[0] == 0 and factors[0] != 1:
                raise InputError(f"the discount factor at 0 is {factors[0]:g}: it must be 1.")
            years, factors = years[years > 0], factors[years > 0]
            rates = -np.log(factors) / years
        else:
            years, forwards = np.array(_sorted(tenors, figures, "forward rates")).T
            convert = from_periods if kind == "forward" else from_instants
            years, rates = convert(years, _continuous(forwards, compounding))
        return cls(tenors=years.tolist(), zero_rates=rates.tolist(), compounding="continuous")


def _continuous(rates: ArrayLike, compounding: str) -> Floats:
    """The continuously compounded rates that are equivalent to `rates`."""
    times = COMPOUNDINGS[compounding]
    return np.asarray(rates if times == math.inf else times * np.log1p(np.divide(rates, times)))


def yield_curve_of(source: str) -> YieldCurve:
    """Read the curve that a case file names with text such as "curve.csv; compounding=annual"."""
    path, options = selection.source_options(source)
    own: dict[str, Any] = {
        key.lower(): options.pop(key).lower()
        for key in list(options)
        if key.lower() in ("compounding", "kind", "unit")
    }
    if "compounding" not in own:
        raise InputError(
            f"rate={source!r} does not say how its rates are compounded: write "
            f"'{source}; compounding=annual', or semiannual, or continuous."
        )
    own |= named_cells.taken(options, ("tenors", "rates"))
    return YieldCurve.read(path, **own, **selection.file_choices(options))


def _checked(tenors: Any, rates: Any, name: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Check the tenors and their rates, and return both in the order of the tenors.

    A rate at the tenor 0 discounts nothing, and is left out.
    """
    rows = [(tenor, rate) for tenor, rate in _sorted(tenors, rates, name) if tenor > 0]
    return tuple(tenor for tenor, _ in rows), tuple(rate for _, rate in rows)


def _sorted(
    tenors: Any, rates: Any, name: str, low: float = -0.1, high: float = HIGHEST_RATE
) -> list[tuple[float, float]]:
    """Check the tenors and their figures, and return sorted pairs (tenor in years, figure)."""
    try:
        tenors = list(tenors)
        rates = list(rates)
    except TypeError:
        raise InputError(
            f"tenors and {name} are not both sequences: give a rate for each tenor."
        ) from None
    if len(tenors) != len(rates):
        raise InputError(
            f"tenors has {len(tenors)} entries and {name} has {len(rates)}: give one rate for each."
        )
    years = (curve_file.tenor(x) if isinstance(x, str) else x for x in tenors)
    rows = sorted(
        (
            checks.number("tenor", tenor, 0, LONGEST_TENOR, units=[(12.0, " months")]),
            checks.number(f"{name} at {given}", rate, low, high, units=[checks.PERCENT]),
        )
        for given, tenor, rate in zip(tenors, years, rates, strict=True)
    )
    for (tenor, _), (following, _) in pairwise(rows):
        if following - tenor < 1e-9:
            raise InputError(f"tenors has {tenor:g} twice: give each once.")
    if not rows or rows[-1][0] == 0:
        raise InputError("tenors has none above 0: give at least one.")
    return rows


FORWARD_STEP = 0.25
"""The years between the tenors that `from_instants` adds.

A curve's forward rate is flat between tenors, so it takes many to follow a sloping one.
"""

LONGEST_TENOR = 200


def from_periods(tenors: Floats, forwards: Floats) -> tuple[Floats, Floats]:
    """Tenors and zero rates, from forward rates that each hold from the tenor before to their own.

    Both kinds of rate are continuously compounded.
    """
    if tenors[0] == 0:
        raise InputError(
            "a forward rate has the tenor 0, where no period ends: give each period's rate the "
            "tenor of its end, or say kind='instantaneous'."
        )
    return tenors, np.cumsum(forwards * np.diff(tenors, prepend=0)) / tenors


def from_instants(tenors: Floats, forwards: Floats) -> tuple[Floats, Floats]:
    """Tenors and zero rates, from instantaneous forward rates. Both are continuously compounded.

    The forward rate is taken to be linear between the given tenors, and flat outside them.
    """
    steps = np.arange(0, min(tenors[-1] + 2 * FORWARD_STEP, LONGEST_TENOR), FORWARD_STEP)
    times = np.unique(np.append(tenors, steps).round(8))
    rates = np.interp(times, tenors, forwards)
    return from_periods(times[1:], (rates[:-1] + rates[1:]) / 2)
