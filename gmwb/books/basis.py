"""A basis: what an extract's columns mean, and what to assume beside them.

`Basis.of` checks all that can be known without the extract. YAML gives only the shape. Each scalar
stays the text that was typed, so `no`, `01` and `1:30` are not turned into False, 1 and 90. Each
part is an `Entry`, which knows its line, so that any later error can name it.
"""

import datetime
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from gmwb import checks
from gmwb.books.cases import cells, headings, lives
from gmwb.books.cases.arguments import ARGUMENTS, IN_YEARS, SOURCES
from gmwb.books.cases.case import loaded
from gmwb.errors import InputError, collected_warnings, warn
from gmwb.files import numbers, selection, yaml_file
from gmwb.files.dates import checked_order
from gmwb.files.text import PathLike, checked_path, plain
from gmwb.numerics.compute import Integers

KEYS = (
    *("columns", "id", "keep", "units", "missing", "skip", "dates", "sheet", "encoding"),
    *("common", "by", "totals", "stresses"),
)

RATES = ("decimal", "curve")
"""The kinds of argument that may be written in per cent."""

NUMERIC = (*RATES, "amount", "number")


class Entry(NamedTuple):
    """A part of a basis. `content` is a dict or a list of entries, a text, or a Python object."""

    content: Any
    place: str
    original: Any = None
    """The mapping itself, if it was given in Python: it may be a curve."""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Errors and warnings from within name this place."""
        with collected_warnings() as warnings:
            try:
                yield
            except InputError as error:
                raise self.error(str(error)) from None
        for warning in warnings:
            warn(f"{self.place}: {warning}")

    @property
    def is_blank(self) -> bool:
        return self.content is None or (isinstance(self.content, str) and not plain(self.content))

    def mapping(self, example: str) -> dict[str, "Entry"]:
        if self.is_blank:
            return {}
        if not isinstance(self.content, dict):
            raise self.error(
                f"names and their values belong here: write them as in `{example}`, with a space "
                "after each colon."
            )
        return self.content

    def texts(self) -> list["Entry"]:
        """Its one text, such as a heading or a code, or each in its list of them."""
        found = self.content if isinstance(self.content, list) else [self] * (not self.is_blank)
        for entry in found:
            if isinstance(entry.content, dict | list):
                raise entry.error(
                    "one text belongs here, or a list such as [Fund1, Fund2]: put quotes round one "
                    "that has a colon, a comma or brackets, or is a dash."
                )
        return [Entry(code_of(x.content), x.place) for x in found]

    def headings(self) -> list["Entry"]:
        return [x for x in self.texts() if x.content]

    def word(self) -> str | None:
        if isinstance(self.content, dict | list):
            raise self.error("one value belongs here: give one.")
        return None if self.is_blank else str(self.content)

    def by_argument(self, example: str, others: Collection[str] = ()) -> dict[str, "Entry"]:
        """Its mapping, whose keys must be arguments or among `others`."""
        known = [*ARGUMENTS, *others]
        found = {}
        for key, part in self.mapping(example).items():
            name = re.sub(r"[-\s]+", "_", key.lower())
            if name not in known and (name := key) not in others:
                if ":" in key:
                    mend = "put a space after its colon."
                elif key[:1].isdigit():
                    mend = "put quotes round a value that has a comma."
                elif guess := headings.meant(key.lower(), (), known):
                    mend = f"write {guess}."
                else:
                    mend = (
                        f"choose from those of `gmwb sweep --help`.{checks.suggestion(key, known)}"
                    )
                raise part.error(f"{key!r} is no argument: {mend}")
            if name in found:
                raise part.error(f"{name} is given twice: keep one.")
            found[name] = part
        return found


def _from_python(value: Any, place: str) -> Entry:
    if isinstance(value, Mapping):
        entries = {}
        for key, part in value.items():
            name = "" if key is None else plain(str(key))
            if name in entries:
                raise InputError(f"{place}: {name!r} is given twice: keep one.")
            entries[name] = _from_python(part, f"{place}[{key!r}]")
        return Entry(entries, place, value)
    if isinstance(value, list | tuple):
        return Entry([_from_python(part, place) for part in value], place)
    return Entry(os.fspath(value) if isinstance(value, os.PathLike) else value, place)


def _from_yaml(text: str, path: str) -> Entry:
    def entry(node: yaml.Node, label: yaml.Node) -> Entry:
        """`label` is the node whose line it takes: its key, if it has one."""
        content = node.value
        if isinstance(node, yaml.SequenceNode):
            content = [entry(x, x) for x in content]
        elif isinstance(node, yaml.MappingNode):
            content = {plain(key.value): entry(x, key) for key, x in content}
            if merged := content.pop("<<", None):
                for source in merged.content if isinstance(merged.content, list) else [merged]:
                    content = source.mapping("<<: *plan") | content
        return Entry(content, f"{path}, line {label.start_mark.line + 1}")

    text = re.sub("[“”]", '"', re.sub("‘(.*?)’", r"'\1'", text))  # a word processor's quotes
    try:
        root = yaml_file.tree_of(text)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    if root is None:
        raise InputError(f"{path} is empty: `gmwb basis EXTRACT` writes a first draft.")
    return entry(root, root)


def code_of(value: Any) -> str:
    """A cell as a basis would spell it."""
    if isinstance(value, str):
        return plain(value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    ending = " 00:00:00" if isinstance(value, datetime.date) else ".0"
    return plain(str(value)).removesuffix(ending)


def codes_in(column: Any, known: Collection[str]) -> tuple[Integers, list[str]]:
    """A number for each cell of a column, and the code that each number stands for.

    A DataFrame's number or flag has lost its spelling, so 1 takes that of a `known` code such as
    01.
    """
    spellings: dict[str, list[str]] = {}
    for code in known:
        key = code.lower()
        with suppress(ValueError):
            key = code_of(float(code))
        spellings.setdefault(key, []).append(code)

    def spelt(value: Any) -> str:
        code = code_of(value)
        alike = [] if isinstance(value, str) or code in known else spellings.get(code.lower(), [])
        return alike[0] if len(alike) == 1 else code

    places, values = pd.factorize(column, use_na_sentinel=False)
    return places, list(map(spelt, values))


class Setting(NamedTuple):
    """An argument's value, and where the basis gives it."""

    value: Any
    entry: Entry


class Terms(NamedTuple):
    """What some rows have: values by argument, and further choices among those rows."""

    settings: dict[str, Setting]
    choices: list["Choice"]

    def all_choices(self) -> Iterator["Choice"]:
        for choice in self.choices:
            yield choice
            for terms in choice.terms.values():
                yield from terms.all_choices()

    def all_settings(self) -> list[tuple[str, Setting]]:
        """Those that depend on a code, and then those of every row."""
        chosen = [x for choice in self.all_choices() for x in choice.terms.values()]
        return [item for terms in (*chosen, self) for item in terms.settings.items()]


class Choice(NamedTuple):
    """The terms for each code in the column under a heading."""

    heading: Entry
    terms: dict[str, Terms]


class Reader(NamedTuple):
    """Reads a basis's values, given its folder and its order of dates."""

    folder: Path | None
    order: str

    def setting(self, name: str, entry: Entry) -> Setting:
        value = entry.content if entry.original is None else entry.original
        if isinstance(value, dict) and entry.original is None:  # a curve, as YAML's own mapping
            value = "; ".join(f"{start}: {x.content}" for start, x in value.items())
        if entry.is_blank or isinstance(value, list):
            raise entry.error(f"{name} needs one value: give it one, or leave it out.")
        with entry.blamed():
            value = headings.value_of(name, value, self.order)
            if name in SOURCES and isinstance(value, str):
                value = selection.beside(value, self.folder) if self.folder else value
                # Check that the file loads. Warnings come later, for each row that uses it.
                with collected_warnings():
                    holder = {"birth_date": datetime.date(1960, 1, 1)}
                    loaded(name, lives.table_for(value, holder))
        return Setting(value, entry)

    def terms(self, given: Mapping[str, Entry], by: Entry | None) -> Terms:
        """Some arguments' values, and the choices under any `by` beside them."""
        choices = []
        for heading, codes in (by.mapping("Sex: {M: {table: soa:2581}}") if by else {}).items():
            terms = {}
            for code, part in codes.mapping("M: {table: soa:2581}").items():
                own = part.by_argument("table: soa:2581", ["by"])
                terms[code] = self.terms(own, own.pop("by", None))
            choices.append(Choice(Entry(heading, codes.place), terms))
        return Terms({name: self.setting(name, x) for name, x in given.items()}, choices)


DAYS = 365.25
_IN_A_YEAR = {"year": 1, "quarter": 4, "month": 12, "week": DAYS / 7, "day": DAYS}
_OF_RATES = {1: "×1", 0.01: "%", 0.001: "‰", 0.0001: "bp"}


class Unit(NamedTuple):
    """A column's unit. A bare rate is read in `bare`, such as "%", and is then scaled."""

    bare: str = ""
    times: float = 1
    in_a_year: float = 1

    @classmethod
    def of(cls, entry: Entry, name: str) -> "Unit":
        """The unit that an entry under `units` gives to a column of the argument `name`."""
        text = plain(entry.word() or "").lower()
        word = re.sub(r"^per ?cent$", "%", text).removesuffix("s")
        kind = ARGUMENTS[name].kind
        if word in _IN_A_YEAR and name in IN_YEARS:
            return cls(in_a_year=_IN_A_YEAR[word])
        if word in _OF_RATES.values() and kind in RATES:
            return cls(word)
        if kind in NUMERIC and numbers.is_number(text):
            with entry.blamed():
                times, unit = numbers.parse("the multiplier", text, amount=True)
            if times > 0 and not unit:
                named = _OF_RATES.get(times) if kind in RATES else None
                return cls(named) if named else cls("×1" * (kind in RATES), times)
        words = "days, weeks, months, quarters, years or " * (name in IN_YEARS)
        mend = f"give {words}{'%, bp or ' * (kind in RATES)}a multiplier such as 1000"
        raise entry.error(
            f"{text!r} is no unit of {name}: {mend if kind in NUMERIC else 'it takes none'}."
        )

    def applied(self, value: Any) -> Any:
        """A number in the argument's own unit. A blank or a fault stays as it is."""
        if value is None or isinstance(value, cells.Unreadable):
            return value
        if not isinstance(value, float | int):
            reason = f"{value} is in a column with a multiplier, and is no number: write one."
            return cells.Unreadable.of(str(value), reason)
        scaled = value * self.times / self.in_a_year
        # Leap years put an anniversary up to a day from its multiple of 365.25.
        near = self.in_a_year == DAYS and abs(value - DAYS * np.round(scaled)) < 1
        return float(np.round(scaled)) if near else scaled


class Basis(NamedTuple):
    """A basis, or the options of a run that has none. Each heading is an `Entry`.

    Attributes:
        name: The file's path, or "basis" for a dict. It is empty if the user gave no basis.
        text: The file's text, or the dict spelt out.
        beside: What the command or the call has added.
        parts: The entry under each of `KEYS`, which may be blank.
        columns: The headings of each argument. None says that no column holds it.
        terms: The values that the basis itself gives to arguments.
        reader: What reads its values.
    """

    name: str
    text: str
    beside: dict[str, Any]
    parts: dict[str, Entry]
    columns: dict[str, list[Entry]]
    terms: Terms
    reader: Reader

    @classmethod
    def of(
        cls,
        source: PathLike | Mapping[str, Any] | None,
        columns: headings.Columns | None = None,
        common: Mapping[str, Any] | None = None,
        **choices: str | None,
    ) -> "Basis":
        """From a file, a dict or nothing, and the options. `choices` are dates, sheet, encoding."""
        name, text, folder = "", "", None
        root = Entry(None, "")
        if isinstance(source, Mapping):
            name = "basis"
            text = "\n".join(f"{key}: {value!r}" for key, value in source.items())
            root = _from_python(source, name)
        elif source is not None:
            name = os.fspath(checked_path("basis", source))
            text = yaml_file.text_of(name)
            root = _from_yaml(text, name)
            folder = Path(name).expanduser().parent
        parts = _parts(root)
        checked_order(choices.get("dates"))
        for key, choice in choices.items():
            if choice is not None:
                if not isinstance(choice, str):
                    raise InputError(f"{key}={choice!r} is no name: give its name in quotes.")
                if parts[key].word() not in (None, choice):
                    raise parts[key].error(f"{key} is also given beside the basis: keep one.")
                parts[key] = Entry(choice, f"{key}, beside the basis")
        order = parts["dates"].word()
        with parts["dates"].blamed():
            reader = Reader(folder, checked_order(order))

        given = parts["common"].by_argument("rate: 4%")
        terms = reader.terms(given, parts["by"])
        ways = [given, {k: x.entry for k, x in terms._replace(settings={}).all_settings()}]
        options = headings.checked_common(common, reader.order)
        more_given = _beside("common", options)
        for key, entry in more_given.items():
            # Without a basis, a bad value fails its rows, and does not stop the run.
            own = reader._replace(folder=None).setting(key, entry) if name else None
            terms.settings[key] = own or Setting(options[key], entry)
        named, more_named = (
            {key: _summed(key, x) for key, x in way.items()}
            for way in (
                parts["columns"].by_argument("wealth: AV"),
                _beside("columns", headings.checked_columns(columns)),
            )
        )
        filled, more_filled = ({k: x[0] for k, x in y.items() if x} for y in (named, more_named))
        if name:
            _check_once([filled, *ways, more_filled, more_given])
        beside = {k: x for k, x in {"columns": columns, "common": common, **choices}.items() if x}
        every = more_named | named | {key: more_named[key] for key in more_filled}
        return cls(name, text, beside, parts, every, terms, reader)

    def lists(self, key: str, example: str) -> list[tuple[Entry, Entry]]:
        """Each heading under a key such as `units`, and what the basis says of it."""
        return [(Entry(text, x.place), x) for text, x in self.parts[key].mapping(example).items()]

    @property
    def skip(self) -> list[tuple[Entry, Entry]]:
        return self.lists("skip", "Status: [Surrendered]")

    def headings(self) -> list[Entry]:
        """Every heading that it gives a use."""
        return [
            *(heading for summed in self.columns.values() for heading in summed),
            *(x for key in ("id", "keep", "totals") for x in self.parts[key].headings()),
            *(choice.heading for choice in self.terms.all_choices()),
            *(heading for heading, _ in self.skip),
        ]


def _parts(root: Entry) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    for key, entry in root.mapping("common: {rate: 4%}").items():
        if key.lower() not in KEYS:
            hint = " An argument goes under `common`, indented." if key in ARGUMENTS else ""
            raise entry.error(
                f"{key!r} is unknown: choose from {', '.join(KEYS)}."
                + (hint or checks.suggestion(key, KEYS))
            )
        if key.lower() in found:
            raise entry.error(f"{key!r} is given twice: keep one.")
        found[key.lower()] = entry
    return dict.fromkeys(KEYS, Entry(None, root.place)) | found


def _beside(key: str, values: Mapping[str, Any]) -> dict[str, Entry]:
    return {k: _from_python(x, f"{key}[{k!r}] or its option") for k, x in values.items()}


def _check_once(ways: list[dict[str, Entry]]) -> None:
    seen: dict[str, Entry] = {}
    for way in ways:
        for name, entry in way.items():
            if name in seen:
                raise given_twice(name, seen[name], entry)
        seen |= way


def given_twice(name: str, first: Entry, second: Entry) -> InputError:
    return second.error(f"{name} is given twice, here and at {first.place}: keep one.")


def _summed(name: str, entry: Entry) -> list[Entry]:
    found = entry.headings()
    if len(found) > 1 and ARGUMENTS[name].kind not in NUMERIC:
        raise entry.error(f"a list is summed, and {name} is no number: name one column.")
    return found
