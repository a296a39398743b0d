"""A row's lives: none, one, or the last of two, with their ages and their tables.

A valuation needs the `time` since issue and each age at issue, where a book often has dates. An
improved life table is that of one year of birth, so each holder's date of birth chooses a cohort.
"""

import datetime
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.books.cases.arguments import SECOND_AGES
from gmwb.contracts.lives import BaseLife, JointLife, Life
from gmwb.errors import InputError, collected_warnings, warn
from gmwb.files import selection
from gmwb.numerics.compute import Floats

Loader = Callable[[str, Any], Any]

_NOBODY = ("none", "neither", "nobody", "no")


def one_life(age: float, holder: Mapping[str, Any], load: Loader) -> Life:
    """`holder` has the table, and any dates that choose its cohort."""
    return Life(age=age, table=load("table", table_for(holder["table"], holder)))


def ready_made(life: Any, others: Collection[str]) -> BaseLife:
    """The object in a `life` column. `others` are the row's other arguments about lives."""
    if not isinstance(life, BaseLife):
        raise InputError(
            f"life={life!r} is no Life or JointLife: give one, or else an age and a table."
        )
    if others:
        raise InputError(f"life and {next(iter(others))} are both given: leave one out.")
    return life


def with_second(
    first: Life | None,
    second: Mapping[str, Any],
    holder: Mapping[str, Any],
    columns: Collection[str],
    load: Loader,
) -> BaseLife | None:
    """`second` has the second life's arguments. Where its column of ages is blank there is none."""
    dead = checks.choice("dead", second.get("dead", "none"), ("first", "second", *_NOBODY))
    has_died = dead not in _NOBODY
    ages = [name for name in SECOND_AGES if name in second]
    if not ages:
        is_blank = any(name in columns for name in SECOND_AGES)
        if has_died or ("second_table" in second and not is_blank):
            name = "dead" if has_died else "second_table"
            raise InputError(
                f"{name}={second[name]!r} is for two lives: give second_age or second_birth_date, "
                "or leave it out."
            )
        return first
    stated = f"{ages[0]}={second[ages[0]]}"
    if first is None:
        raise InputError(f"{stated} is given, but no first life: give age and table too.")
    if "second_table" not in second:
        raise InputError(
            f"second_table is not given, but {stated} is: give that life's table, even if it is "
            "the same as the first's."
        )
    own = as_first({**holder, **second})
    with collected_warnings() as warnings:
        try:
            life = one_life((own | checked_time_and_age(own))["age"], own, load)
        except InputError as error:
            raise InputError(_of_the_second(str(error))) from None
    for warning in warnings:
        warn(_of_the_second(warning))
    return JointLife(first, life, dead=dead if has_died else None)


def as_first(given: Mapping[str, Any]) -> dict[str, Any]:
    """The second life's arguments under the names of the first's, with the policy's own dates."""
    shared = ("time", "issue_date", "valuation_date")
    return {k.removeprefix("second_"): x for k, x in given.items() if k in shared or "second_" in k}


def _of_the_second(message: str) -> str:
    """A message about a life, with the names of the second's columns."""
    names = r"\b(birth_date\b|attained_age\b|^age\b|^table\b)"
    return "For the second life: " + re.sub(names, r"second_\1", message)


def years_between(earlier: Any, later: Any) -> Floats:
    """Whole months over 12, and the rest by days, so that anniversaries are exact.

    In a month that is too short for it, an anniversary falls on the last day.
    """
    earlier, later = (np.asarray(x, "datetime64[D]") for x in (earlier, later))
    first = earlier.astype("datetime64[M]")

    def anniversary(month: Any) -> Any:
        return np.minimum(month + (earlier - first), (month + 1).astype("datetime64[D]") - 1)

    month = later.astype("datetime64[M]")
    month = month - (anniversary(month) > later).astype(int)
    last = anniversary(month)
    following = anniversary(month + 1)
    whole_months = (month - first) / np.timedelta64(1, "M")
    part_of_month = (later - last) / (following - last)
    return np.asarray((whole_months + part_of_month) / 12)


def time_and_age(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the two that the dates imply. The values may be arrays."""
    found: dict[str, Any] = {}
    if "issue_date" in given and "valuation_date" in given:
        found["time"] = years_between(given["issue_date"], given["valuation_date"])
    time = found.get("time", given.get("time", 0.0))
    if "attained_age" in given:
        found["age"] = given["attained_age"] - time
    elif "birth_date" in given and "issue_date" in given:
        found["age"] = years_between(given["birth_date"], given["issue_date"])
    elif "birth_date" in given and "valuation_date" in given:
        found["age"] = years_between(given["birth_date"], given["valuation_date"]) - time
    return found


def check_filled(row: Mapping[str, Any], given: Collection[str]) -> None:
    """Name a date that a row leaves blank and needs, and not what would have followed from it."""
    needed = {
        "issue_date": "wealth" in given and "time" not in given,
        "valuation_date": "wealth" in given and "issue_date" in given,
        "birth_date": "table" in given and not {"age", "attained_age"}.intersection(given),
    }
    for name, is_needed in needed.items():
        if is_needed and name in row and name not in given:
            raise InputError(f"{name} is blank: give the date, as in 2019-03-31.")


def checked_time_and_age(given: Mapping[str, Any]) -> dict[str, float]:
    """The same for one case, which must say each thing once."""
    for name, value in given.items():
        if name.endswith("_date") and not isinstance(value, datetime.date):
            raise InputError(f"{name}={value!r} is not a date: give one such as '2019-03-31'.")
        if name in ("time", "age", "attained_age"):
            checks.number(name, value, 0)
    for names in ("time", "issue_date"), ("age", "attained_age", "birth_date"):
        if len(both := [name for name in names if name in given]) > 1:
            raise InputError(f"{both[0]} and {both[1]} say the same thing: give one of them.")
    if "issue_date" in given and "wealth" in given and "valuation_date" not in given:
        raise InputError(
            "valuation_date is not given, but issue_date is: give the day of the wealth."
        )
    if "birth_date" in given and not {"issue_date", "valuation_date"} & given.keys():
        raise InputError("birth_date gives no age by itself: give issue_date too.")
    found = {name: float(value) for name, value in time_and_age(given).items()}
    if found.get("time", 0) < 0:
        raise InputError(
            f"issue_date={given['issue_date']} is after valuation_date={given['valuation_date']}: "
            "check both."
        )
    if found.get("age", 0) < 0:
        raise InputError("The holder was not born when the policy was issued: check the dates.")
    return found


def table_for(table: Any, holder: Mapping[str, Any]) -> Any:
    """A case's `table`. One that is improved, and names no `birth_year`, takes the holder's."""
    options = _options(table)
    if "improved" not in options:
        return table
    if "birth_year" in options:
        if _is_of_another_year(options["birth_year"], holder):
            warn(
                f"table has birth_year={options['birth_year']}, but this holder was born in "
                "another year: leave birth_year out, and each row's birth_date gives its cohort."
            )
        return table
    if "birth_date" not in holder:
        raise InputError(
            f"table={table!r} is improved, and so needs a year of birth: give a birth_date in "
            "place of the age, or give all of 'improved=soa:2583; base_year=2012; birth_year=1960'."
        )
    return f"{table.strip().rstrip(';')}; birth_year={holder['birth_date'].year}"


def cohort_labels(table: Any, holders: Mapping[str, Any]) -> Any:
    """For arrays of holders: equal where `table_for` gives the same table and the same warning."""
    options = _options(table)
    if "improved" in options and "birth_year" in options:
        return _is_of_another_year(options["birth_year"], holders)
    return _year(holders["birth_date"]) if "improved" in options and "birth_date" in holders else 0


def _options(table: Any) -> dict[str, str]:
    options = selection.source_options(table)[1] if isinstance(table, str) else {}
    return {name.lower(): text for name, text in options.items()}


def _is_of_another_year(birth_year: str, holder: Mapping[str, Any]) -> Any:
    if not birth_year.isdecimal():
        return False  # the table's reader will say what is wrong
    if "birth_date" in holder:
        return _year(holder["birth_date"]) != int(birth_year)
    for day, age in ("valuation_date", "attained_age"), ("issue_date", "age"):
        if day in holder and age in holder:  # which leave the year of birth in doubt by one
            return np.abs(_year(holder[day]) - np.floor(holder[age]) - int(birth_year)) > 1
    return False


def _year(day: Any) -> Any:
    return np.asarray(day, "datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
