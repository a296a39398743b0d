"""An improved life table is that of one year of birth, and a book has many."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gmwb.errors import InputError, warn
from gmwb.files import selection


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


def labels(table: Any, holders: Mapping[str, Any]) -> Any:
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
