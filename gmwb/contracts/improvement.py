"""Scales of mortality improvement, by age or by age and calendar year."""

import os
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.errors import InputError, warn
from gmwb.files import improvement_file, selection, soa
from gmwb.numerics.compute import Floats

LOWEST = -0.1
HIGHEST = 0.15


def cohort_factors(scale: Any, ages: Sequence[float], base_year: int, birth_year: int) -> Floats:
    """What multiplies the base year's qx at each age. See `LifeTable.improved`."""
    rates = _rates(scale)
    reached = birth_year + np.array(ages)
    if not any(isinstance(key, tuple) for key in rates):
        return np.asarray((1 - np.interp(ages, *_by_age(rates))) ** (reached - base_year))
    own_ages, years, grid = _by_age_and_year(rates)
    if years[0] > base_year + 1:
        warn(
            f"scale starts in {years[0]}, so the years since base_year={base_year} take that "
            f"year's rates: give rates from {base_year + 1}, or check base_year."
        )
    at_ages = np.array([np.interp(ages, own_ages, column) for column in grid.T]).T
    calendar = np.arange(min(reached[0], base_year), max(reached[-1], base_year) + 1)
    columns = np.clip(calendar - years[0], 0, len(years) - 1)
    logs = np.cumsum(np.log1p(-at_ages[:, columns]), axis=1)  # [age, calendar year]
    own = logs[np.arange(len(ages)), reached - calendar[0]]
    return np.asarray(np.exp(own - logs[:, base_year - calendar[0]]))


def _rates(scale: Any) -> Mapping[Any, Any]:
    """Any form of a scale, by age or by (age, year)."""
    if isinstance(scale, str | os.PathLike):
        return _named(os.fspath(scale))
    rates = dict(scale.items() if hasattr(scale, "items") else [(0, scale)])
    if not rates or not all(hasattr(inner, "items") for inner in rates.values()):
        return rates
    # A DataFrame, or a mapping of mappings. No age can be taken for a year, so either may be outer.
    return {
        (inner, outer) if improvement_file.year_of(str(outer)) else (outer, inner): rate
        for outer, column in rates.items()
        for inner, rate in column.items()
    }


def _named(source: str) -> Mapping[Any, float]:
    whole = os.path.isfile(source)  # noqa: PTH113 (it never raises)
    name, options = (source, {}) if whole else selection.source_options(source)
    if match := re.fullmatch(r"(?i)soa[: ]+(\d+)", name):
        part = options.pop("part", None)
        if options:
            raise InputError(f"scale={source!r} has no option {next(iter(options))}: leave it out.")
        return dict(soa.rates_by_age(int(match[1]), part, soa.IMPROVEMENT)[0])
    if not os.path.isfile(os.path.expanduser(name)):  # noqa: PTH111, PTH113
        raise InputError(
            f"scale={source!r} is unknown: give a number, one such as 'soa:2583', or the path of a "
            "file that exists."
        )
    return improvement_file.read(name, options)


def _by_age_and_year(rates: Mapping[Any, Any]) -> tuple[list[float], list[int], Floats]:
    """The ages, the years, and the rates as [age, year]."""
    found: dict[tuple[float, int], float] = {}
    for key, rate in rates.items():
        paired = isinstance(key, tuple) and len(key) == 2
        if not paired or not (year := improvement_file.year_of(str(key[1]))):
            raise InputError(
                f"scale has the key {key!r}: give an age and a calendar year, such as (65, 2030), "
                "or a DataFrame with the ages as its index and a column for each year."
            )
        age = checks.number("an age of scale", key[0], 0, 150)
        found[age, year] = checks.number(
            f"scale at age {age:g} in {year}", rate, LOWEST, HIGHEST, units=[checks.PERCENT]
        )
    ages = sorted({age for age, _ in found})
    years = sorted({year for _, year in found})
    for year, following in pairwise(years):
        if following > year + 1:
            raise InputError(
                f"scale has {year}, a calendar year, and then {following}: give every year between."
            )
    for age, year in ((age, year) for age in ages for year in years):
        if (age, year) not in found:
            raise InputError(f"scale has no rate at age {age:g} in {year}: give one.")
    return ages, years, np.array([[found[age, year] for year in years] for age in ages])


def _by_age(pairs: Mapping[Any, Any]) -> tuple[list[float], list[float]]:
    """The ages and the rates."""
    if years := [x for x in pairs if re.match(r"(18|19|2\d)\d\d(?!\d)", str(x))]:
        raise InputError(
            f"scale has the key {years[0]}, a calendar year, but its keys are ages. For a scale by "
            "age and year, give a DataFrame with a row for each age and a column for each year, or "
            "keys such as (65, 2030)."
        )
    rows = sorted(
        (
            checks.number("an age of scale", age),
            checks.number("scale", x, LOWEST, HIGHEST, units=[checks.PERCENT]),
        )
        for age, x in pairs.items()
    )
    if not rows:
        raise InputError("scale={} is empty: give a rate for each age.")
    ages = [age for age, _ in rows]
    rates = [rate for _, rate in rows]
    if len(set(rates)) > 1 and ages[-1] <= 40:
        warn(
            f"scale ends at the age {ages[-1]:g}, so every older age takes that one rate: its "
            "keys are ages, and not years from base_year. To confirm that, add the age 120."
        )
    return ages, rates
