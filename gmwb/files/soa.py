"""The Society of Actuaries' tables, through the optional pymort."""

import re
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

from gmwb import checks
from gmwb.errors import InputError


class Kind(NamedTuple):
    """What a table must hold, the Society's content types that do, and the axes it may have."""

    words: str
    types: str
    axes: tuple[list[str], ...] = (["Age"],)


MORTALITY = Kind("mortality, such as 2581", r".*Mortality|CSO ?/ ?CET|Life Table|Group Life")
IMPROVEMENT = Kind("improvement, such as 2583", r"Projection Scale", (["Age"], ["Age", "Year"]))


def rates_by_age(
    table_id: Any, part: int | str | None, kind: Kind
) -> tuple[list[tuple[Any, float]], str]:
    """One part of a table, by age or by (age, year), and a name for it."""
    table_id = checks.integer("table_id", table_id, 1, 10**6)
    try:
        from pymort import MortXML
    except ImportError:
        raise ImportError("LifeTable.soa needs pymort: pip install pymort") from None
    try:
        found = _parsed(MortXML, table_id)
    except FileNotFoundError:
        raise InputError(
            f"table_id={table_id} is unknown to pymort: look the number up at mort.soa.org."
        ) from None
    about = found.ContentClassification
    name = f"table_id={table_id} ({about.TableName})"
    if not re.fullmatch(kind.types, about.ContentType):
        raise InputError(
            f"{name} is of the kind {about.ContentType!r}: choose one of {kind.words}."
        )

    parts = dict(enumerate(found.Tables, 1))
    titles = {number: str(table.MetaData.TableDescription) for number, table in parts.items()}
    by_age = [
        n for n in parts if [axis.AxisName for axis in parts[n].MetaData.AxisDefs] in kind.axes
    ]
    if not by_age:
        raise InputError(f"{name} is not by age alone: choose an ultimate or aggregate table.")
    words = str(part).lower()
    if part is None:
        fits = list(parts)
    elif words.isdecimal():
        fits = [n for n in parts if words == str(n)]
    else:
        fits = [n for n in parts if words in titles[n].lower()]
    if len(fits) != 1 or fits[0] not in by_age:
        listed = "; ".join(
            f"{n}: {_ends(titles[n])}{'' if n in by_age else ' (not by age alone)'}" for n in parts
        )
        raise InputError(
            f"{name} has the parts {listed}. Choose one that is by age, as with part={by_age[0]}, "
            f"or in a case file with 'soa:{table_id}; part={by_age[0]}'."
        )
    column = parts[fits[0]].Values["vals"]
    return list(zip(column.index.tolist(), column.tolist(), strict=True)), name


@lru_cache(maxsize=16)  # a book asks again for each year of birth
def _parsed(reader: Any, table_id: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about pymort's own code
        return reader.from_id(table_id)


def _ends(text: str) -> str:
    return text if len(text) <= 100 else f"{text[:45]}...{text[-50:]}"
