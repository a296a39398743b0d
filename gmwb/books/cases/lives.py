"""A row's life: none, one, or the last of two."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from gmwb import checks
from gmwb.books.cases import cohorts
from gmwb.books.cases.arguments import SECOND_AGES
from gmwb.books.cases.dated import checked_time_and_age
from gmwb.contracts.lives import BaseLife, JointLife, Life
from gmwb.errors import InputError, collected_warnings, warn

Loader = Callable[[str, Any], Any]

_NOBODY = ("none", "neither", "nobody", "no")


def one_life(age: float, holder: Mapping[str, Any], load: Loader) -> Life:
    """`holder` has the table, and any dates that choose its cohort."""
    return Life(age=age, table=load("table", cohorts.table_for(holder["table"], holder)))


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
    own = {
        name: holder[name] for name in ("time", "issue_date", "valuation_date") if name in holder
    }
    own |= {name.removeprefix("second_"): x for name, x in second.items()}
    with collected_warnings() as warnings:
        try:
            life = one_life((own | checked_time_and_age(own))["age"], own, load)
        except InputError as error:
            raise InputError(_of_the_second(str(error))) from None
    for warning in warnings:
        warn(_of_the_second(warning))
    return JointLife(first, life, dead=dead if has_died else None)


def _of_the_second(message: str) -> str:
    """A message about a life, with the names of the second's columns."""
    names = r"\b(birth_date\b|attained_age\b|^age\b|^table\b)"
    return "For the second life: " + re.sub(names, r"second_\1", message)
