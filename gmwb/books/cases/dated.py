"""From the dates that a book has to the `time` and the `age` at issue that a valuation needs."""

import datetime
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.errors import InputError
from gmwb.numerics.compute import Floats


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
