"""The values that a basis gives to arguments: for every row, or by a column's codes."""

import datetime
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmwb import checks
from gmwb.books.basis.entries import Entry
from gmwb.books.cases import cells, headings, lives
from gmwb.books.cases.arguments import ARGUMENTS, SOURCES
from gmwb.books.cases.case import loaded
from gmwb.errors import collected_warnings
from gmwb.files import selection
from gmwb.files.text import plain
from gmwb.numerics.compute import Integers


class Setting(NamedTuple):
    """An argument's value, and where the basis gives it."""

    value: Any
    entry: Entry


def argument_name(key: str, entry: Entry, others: tuple[str, ...] = ()) -> str:
    """The argument that a key names."""
    known = [*ARGUMENTS, *others]
    name = re.sub(r"[-\s]+", "_", key.lower())
    if name in known:
        return name
    if ":" in key:
        mend = "put a space after its colon."
    elif key[:1].isdigit():
        mend = "put quotes round a value that has a comma."
    elif guess := headings.meant(name, (), known):
        mend = f"write {guess}."
    else:
        mend = f"choose from those of `gmwb sweep --help`.{checks.suggestion(name, known)}"
    raise entry.error(f"{key!r} is no argument: {mend}")


def by_argument(entry: Entry, example: str, others: tuple[str, ...] = ()) -> dict[str, Entry]:
    """A mapping whose keys are arguments, or among `others`."""
    found = {}
    for key, part in entry.mapping(example).items():
        if (name := argument_name(key, part, others)) in found:
            raise part.error(f"{name} is given twice: keep one.")
        found[name] = part
    return found


class Reader(NamedTuple):
    """Reads values, given the basis's folder and its order of dates."""

    folder: Path | None
    order: str

    def setting(self, name: str, entry: Entry) -> Setting:
        value = entry.content if entry.original is None else entry.original
        if isinstance(value, dict) and entry.original is None:  # a curve, as YAML's own mapping
            value = "; ".join(f"{start}: {x.content}" for start, x in value.items())
        if entry.is_blank or isinstance(value, list):
            raise entry.error(f"{name} needs one value: give it one, or leave it out.")
        with entry.blamed():
            if isinstance(value, str):
                value = cells.parse(name, value, self.order)
            if name in SOURCES and isinstance(value, str):
                value = selection.beside(value, self.folder) if self.folder else value
                _try_to_load(name, value)
        return Setting(value, entry)

    def choices(self, entry: Entry) -> list["Choice"]:
        """Those under a `by`."""
        found = []
        for heading, codes in entry.mapping("Sex: {M: {table: soa:2581}}").items():
            terms = {}
            for code, part in codes.mapping("M: {table: soa:2581}").items():
                given = by_argument(part, "table: soa:2581", ("by",))
                inner = self.choices(given.pop("by")) if "by" in given else []
                terms[code] = Terms({k: self.setting(k, x) for k, x in given.items()}, inner)
            found.append(Choice(Entry(heading, codes.place), terms))
        return found


def _try_to_load(name: str, source: str) -> None:
    """Its warnings are left to the rows that use it."""
    with collected_warnings():
        if name == "rate":
            loaded(name, source)
        else:
            loaded("table", lives.table_for(source, {"birth_date": datetime.date(1960, 1, 1)}))


class Terms(NamedTuple):
    """What some rows have: values, and further choices among those rows."""

    settings: dict[str, Setting]
    choices: list["Choice"]

    def all_choices(self) -> Iterator["Choice"]:
        for choice in self.choices:
            yield choice
            for terms in choice.terms.values():
                yield from terms.all_choices()

    def chosen_settings(self) -> Iterator[tuple[str, Setting]]:
        """Those that depend on a code."""
        for choice in self.all_choices():
            for terms in choice.terms.values():
                yield from terms.settings.items()

    def assigned(
        self, columns: Mapping[str, pd.Series], rows: Integers
    ) -> Iterator[tuple[Integers, str, Setting]]:
        """Some of `rows`, an argument, and its value in them. `columns` are by heading."""
        for name, setting in self.settings.items():
            yield rows, name, setting
        for choice in self.choices:
            for some, terms in choice.split(columns[choice.heading.content].iloc[rows]):
                yield from terms.assigned(columns, rows[some])


@dataclass(frozen=True)
class Choice:
    """The terms for each code in a column."""

    heading: Entry
    terms: dict[str, Terms]

    def split(self, column: pd.Series) -> list[tuple[Integers, Terms]]:
        """The places of each code in the column, and its terms."""
        numbers, values = pd.factorize(column, use_na_sentinel=False)
        codes = [self._code(value) for value in values]
        if lacking := [at for at, code in enumerate(codes) if code not in self.terms]:
            row = column.index[np.argmax(numbers == lacking[0])]
            listed = selection.brief([repr(codes[at]) for at in lacking])
            raise self.heading.error(
                f"the column {self.heading.content!r} has {listed}, first in row {row}, but the "
                f"basis knows only {selection.brief(list(map(repr, self.terms)))}: add a line "
                f"such as `{codes[lacking[0]]!r}: {{}}` with its arguments, or correct the row."
            )
        return [(np.flatnonzero(numbers == at), self.terms[x]) for at, x in enumerate(codes)]

    def _code(self, value: Any) -> str:
        """A DataFrame's number or flag has lost its spelling: 1 may have been 01."""
        code = code_of(value)
        if isinstance(value, str) or code in self.terms:
            return code
        alike = self._spellings.get(code.lower(), [])
        return alike[0] if len(alike) == 1 else code

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for code in self.terms:
            key = code.lower()
            with suppress(ValueError):
                key = code_of(float(code))
            found.setdefault(key, []).append(code)
        return found


def code_of(value: Any) -> str:
    """A cell as a basis would spell it."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    return plain(str(value))
