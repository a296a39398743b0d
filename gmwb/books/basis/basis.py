"""A basis, read and checked once."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gmwb import checks
from gmwb.books.basis import entries
from gmwb.books.basis.entries import Entry
from gmwb.books.basis.settings import Reader, Terms, by_argument
from gmwb.books.basis.stresses import Stress, stresses_of
from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.books.cases.headings import checked_columns, checked_common
from gmwb.errors import InputError
from gmwb.files.dates import checked_order
from gmwb.files.text import PathLike, checked_path, decoded, read_bytes

KEYS = ("columns", "keep", "dates", "common", "by", "totals", "stresses", "sheet", "encoding")


@dataclass(frozen=True)
class Basis:
    """All that can be known without the extract. A heading is an `Entry`, and so has its line."""

    path: str | None
    text: str
    """The file's, or the dict spelt out."""
    beside: dict[str, Any]
    """What the command or the call has added."""
    columns: dict[str, list[Entry]]
    keep: list[Entry]
    terms: Terms
    totals: list[Entry]
    stresses: list[Stress]
    order: str
    sheet: str | None
    encoding: str | None

    @property
    def name(self) -> str:
        return self.path or "basis"

    @classmethod
    def of(
        cls,
        source: PathLike | Mapping[str, Any],
        columns: Mapping[str, str | None] | None = None,
        common: Mapping[str, Any] | None = None,
        **choices: str | None,
    ) -> "Basis":
        """From a file or a dict, and what is given beside it: `dates`, `sheet` and `encoding`."""
        path = None
        if isinstance(source, Mapping):
            text = "\n".join(f"{key}: {value!r}" for key, value in source.items())
            root = entries.from_python(source)
        else:
            path = os.fspath(checked_path("basis", source))
            text = decoded(read_bytes(path), path)
            root = entries.from_yaml(text, path)
        parts = _parts(root)
        choices = {key: x for key, x in choices.items() if x is not None}
        for key, choice in choices.items():
            if not parts[key].is_blank and parts[key].content != choice:
                raise parts[key].error(f"{key} is also given beside the basis: keep one.")
            parts[key] = Entry(choice, f"{key}, beside the basis")
        words = {key: _word(parts[key]) for key in ("dates", "sheet", "encoding")}
        with parts["dates"].blamed():
            order = checked_order(words["dates"])
        reader = Reader(Path(path).expanduser().parent if path else None, order)

        given = by_argument(parts["common"], "rate: 4%")
        named = by_argument(parts["columns"], "wealth: AV")
        more_given = _beside("common", checked_common(common, order))
        more_named = _beside("columns", checked_columns(columns))
        terms = Terms(
            {name: reader.setting(name, x) for name, x in given.items()}
            | {name: Reader(None, order).setting(name, x) for name, x in more_given.items()},
            reader.choices(parts["by"]),
        )
        filled = {name: x for name, x in named.items() if not x.is_blank}
        more_filled = {name: x for name, x in more_named.items() if not x.is_blank}
        chosen = {name: setting.entry for name, setting in terms.chosen_settings()}
        _check_once([filled, given, chosen, more_filled, more_given])
        beside = {"columns": columns, "common": common, **choices}
        return cls(
            path=path,
            text=text,
            beside={key: x for key, x in beside.items() if x},
            columns={k: _summed(k, x) for k, x in (more_named | named | more_filled).items()},
            keep=parts["keep"].headings(),
            terms=terms,
            totals=parts["totals"].headings(),
            stresses=stresses_of(parts["stresses"], reader),
            order=order,
            sheet=words["sheet"],
            encoding=words["encoding"],
        )

    def headings(self) -> list[Entry]:
        """Every heading that it names."""
        return [
            *(heading for summed in self.columns.values() for heading in summed),
            *self.keep,
            *(choice.heading for choice in self.terms.all_choices()),
            *self.totals,
        ]


def _parts(root: Entry) -> dict[str, Entry]:
    """An entry for every key."""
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


def _word(entry: Entry) -> str | None:
    if isinstance(entry.content, dict | list):
        raise entry.error("one value belongs here: give one.")
    return None if entry.is_blank else str(entry.content)


def _beside(key: str, values: Mapping[str, Any]) -> dict[str, Entry]:
    return {k: entries.from_python(x, f"{key}[{k!r}] or its option") for k, x in values.items()}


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
    if len(found) > 1 and ARGUMENTS[name].kind not in ("amount", "number", "decimal", "curve"):
        raise entry.error(f"a list is summed, and {name} is no number: name one column.")
    return found
