"""A basis set against an extract's header, which then turns any of its rows into cases."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmwb import checks
from gmwb.books.basis.basis import Basis, given_twice
from gmwb.books.basis.entries import Entry
from gmwb.books.basis.settings import Setting
from gmwb.books.basis.stresses import MORTALITY
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, BEHAVIOUR, GREEKS, REQUIRED, RESULTS, TOTAL
from gmwb.books.cases.headings import OWN, Column
from gmwb.books.provenance import Provenance
from gmwb.books.rows import Rows
from gmwb.books.unread_columns import blank
from gmwb.books.unvalued_terms import Mask
from gmwb.errors import InputError, warn
from gmwb.files import selection
from gmwb.files.sheet import heading
from gmwb.files.text import plain
from gmwb.numerics.compute import Integers

TRIED = 20
"""If so many rows with a value of the basis all fail, that value may be at fault."""

_STANDS_FOR = {MORTALITY: ("table", "life"), "strategy": ("strategy", *BEHAVIOUR)}


class Layout:
    """What each column is. `settled` are the headings that `read_cases` has made arguments."""

    def __init__(self, basis: Basis, header: Sequence[str], settled: Iterable[str] = ()) -> None:
        self.basis = basis
        self._header = [plain(text) for text in header]
        self._places = {x.content: self._place(x) for x in basis.headings()}
        self._sources = self._arguments(set(settled))
        self._check_complete()
        held = {at: name for name, places in self._sources.items() for at in places}
        taken = {*ARGUMENTS, *RESULTS, *GREEKS, TOTAL}
        taken |= {f"liability ({stress.name})" for stress in basis.stresses}
        self._labels = [text + OWN if text in taken else text for text in header]
        self.columns = [
            Column(held[at], heading(text).unit, ours=True) if at in held else Column(label)
            for at, (text, label) in enumerate(zip(self._header, self._labels, strict=True))
        ]
        """How a file's cells are to be read. Those that are summed share their argument's name."""
        for name, (first, *others) in self._sources.items():
            if not others:
                self._labels[first] = name
        self.groups = list(
            dict.fromkeys(self._labels[self._places[x.content]] for x in basis.totals)
        )
        """The columns of the results by which they are totalled."""

    def _place(self, entry: Entry) -> int:
        text = entry.content
        found = [at for at, x in enumerate(self._header) if x == text] or [
            at for at, x in enumerate(self._header) if heading(x).name == heading(text).name
        ]
        if not found:
            listed = selection.brief(list(map(repr, self._header)))
            hint = checks.suggestion(text, self._header)
            raise entry.error(f"no column is headed {text!r}: choose from {listed}.{hint}")
        if len(found) > 1:
            raise entry.error(f"{len(found)} columns are headed {text!r}: rename all but one.")
        if heading(text).unit not in ("", heading(self._header[found[0]]).unit):
            raise entry.error(
                f"{text!r} has another unit than {self._header[found[0]]!r}: copy it."
            )
        return found[0]

    def _arguments(self, settled: set[str]) -> dict[str, list[int]]:
        """The places of each argument's columns."""
        basis = self.basis
        sources: dict[str, list[int]] = defaultdict(list)
        named: dict[int, str] = {}
        for name, summed in basis.columns.items():
            for entry in summed:
                if (at := self._places[entry.content]) in named:
                    raise entry.error(f"{entry.content!r} already holds {named[at]}: name it once.")
                named[at] = name
                sources[name].append(at)
        given = {name: summed[0] for name, summed in basis.columns.items() if summed}
        settings = [*basis.terms.settings.items(), *basis.terms.chosen_settings()]
        given |= {name: setting.entry for name, setting in settings}
        kept = {self._places[x.content] for x in basis.keep}
        unknown = []
        for at, text in enumerate(self._header):
            name = heading(text).name
            if at in named or at in kept or (name in basis.columns and name not in given):
                continue
            exact = name in ARGUMENTS and text.partition("(")[0].strip() == name
            if exact and (not ARGUMENTS[name].named or name in settled):
                if name in given:
                    raise given[name].error(
                        f"{name} is given twice, here and by the column {text!r}: leave it out "
                        f"here, or pass the column through with `keep: [{text}]`."
                    )
                if name in sources:
                    raise InputError(f"Two columns are headed {name}: rename one.")
                sources[name].append(at)
            elif at not in self._places.values() and text:
                unknown.append(text)
        if unknown:
            name = heading(unknown[0]).name
            raise InputError(
                f"{basis.name} does not say what to do with {', '.join(map(repr, unknown))}: name "
                f"each under `columns`, as in `{name if name in ARGUMENTS else 'ARGUMENT'}: "
                f"{unknown[0]}`, or under `by`, or pass it through with `keep: [{unknown[0]}]`."
            )
        if {"age", "issue_date"} <= sources.keys() and "age" not in {*basis.columns, *settled}:
            warn(
                "The column 'age' is read as the age at issue: confirm that under `columns` with "
                "`age: age`, or write `attained_age: age` if it is today's."
            )
        return dict(sources)

    def _check_complete(self) -> None:
        terms = self.basis.terms
        given = {*self._sources, *terms.settings, *dict(terms.chosen_settings())}
        for name in (*REQUIRED, *(["fee"] if self.basis.stresses or self.basis.totals else [])):
            if name not in given:
                raise InputError(
                    f"{self.basis.name} gives no {name}: add it under `common`, `by` or `columns`."
                )

    def check(self, parts: Iterable[pd.DataFrame]) -> None:
        """Find the mistakes that only the rows can show, in all the parts of an extract."""
        present: set[str] = set()
        accepted: set[tuple[str, str]] = set()
        refused: dict[tuple[str, str], InputError] = {}
        for part in parts:
            cases, _ = self.cases(part)
            present |= {name for name in ARGUMENTS if not blank(cases, name).all()}
            for rows, name, setting in self._assigned(part):
                if (key := (name, setting.entry.place)) in accepted:
                    continue
                if why := self._refusal(cases.iloc[rows[:TRIED]], name):
                    refused[key] = setting.entry.error(why)
                else:
                    accepted.add(key)
        for key, error in refused.items():
            if key not in accepted:
                raise error
        for stress in self.basis.stresses:
            for name, change in stress.changes.items():
                if not present.intersection(_STANDS_FOR.get(name, [name])):
                    raise change.entry.error(
                        f"the stress {stress.name!r} changes {name}, which no row has: give "
                        f"{_STANDS_FOR.get(name, [name])[0]} under `common`, `by` or `columns`, "
                        "or leave the change out."
                    )

    def _refusal(self, cases: pd.DataFrame, name: str) -> str:
        """If none of these rows can be valued, and one blames an argument: why."""
        rows = Rows(cases, Provenance.of(cases).doubts, None, self.basis.order)
        reasons = list(itertools.takewhile(bool, map(rows.refusal, range(len(cases)))))
        if len(reasons) < len(cases) or name.endswith("_date"):
            return ""
        return next((why for why in reasons if re.match(rf"{name}(=|\[| at )", why)), "")

    def _assigned(self, part: pd.DataFrame) -> Iterator[tuple[Integers, str, Setting]]:
        columns = {text: part.iloc[:, at] for text, at in self._places.items()}
        return self.basis.terms.assigned(columns, np.arange(len(part)))

    def cases(self, part: pd.DataFrame) -> tuple[pd.DataFrame, list[tuple[Mask, str]]]:
        """Any rows, with their arguments under our names; and warnings about some of them."""
        known = Provenance.of(part)
        part = part.copy(deep=False)
        part.attrs = {}  # pandas would copy them with every column that is taken
        frame = part.set_axis(self._labels, axis=1)
        doubts = {name: x for name, x in known.doubts.items() if name in self._sources}
        warnings = []
        for name, places in self._sources.items():
            if len(places) > 1:
                read = [self._read(part, at, name in doubts) for at in places]
                frame[name], some_blank = _sum(name, [values for values, _ in read], frame.index)
                doubts[name] = {}
                warnings.append((some_blank, f"A blank among the columns of {name} counted as 0."))
                for values, found in read:
                    for value, why in (found or known.doubts.get(name, {})).items():
                        warnings.append((pd.Series(values).isin([value]).to_numpy(), why))
            elif self.columns[places[0]].unit and name not in doubts:
                values, doubts[name] = self._read(part, places[0], False)
                frame[name] = pd.Series(values, frame.index, object)
        headings = {
            name: " + ".join(self._header[at] for at in places)
            for name, places in self._sources.items()
        }
        for name, column in self._given(part).items():
            frame[name] = pd.Series(column, frame.index, object)
            doubts[name] = {}
            headings[name] = " and ".join(
                choice.heading.content
                for choice in self.basis.terms.all_choices()
                if any(name in terms.settings for terms in choice.terms.values())
            )
        provenance = Provenance(frozenset(ARGUMENTS), headings, doubts, known.typed)
        return provenance.attached(frame), warnings

    def _read(self, part: pd.DataFrame, at: int, done: bool) -> tuple[list[Any], dict[Any, str]]:
        """A column's values and its doubts. A file's reader has `done` this already."""
        column = part.iloc[:, at]
        name, unit, _ = self.columns[at]
        values = column.astype(object).where(column.notna(), None).tolist()
        if done:
            return values, {}
        if unit:
            values = [x if x is None else str(x) for x in values]
        return cells.read_column(name, values, unit=unit)

    def _given(self, part: pd.DataFrame) -> dict[str, Any]:
        """A column for each argument that the basis itself gives."""
        terms = self.basis.terms
        names = [*dict(terms.chosen_settings()), *terms.settings]
        settings: list[Setting] = []
        chosen = {name: np.full(len(part), -1) for name in names}
        for rows, name, setting in self._assigned(part):
            if (earlier := chosen[name][rows].max(initial=-1)) >= 0:
                raise given_twice(name, settings[earlier].entry, setting.entry)
            chosen[name][rows] = len(settings)
            settings.append(setting)
        values = np.fromiter([*(x.value for x in settings), None], object)
        return {name: values[places] for name, places in chosen.items()}


def _sum(name: str, columns: list[list[Any]], index: pd.Index) -> tuple[pd.Series, Mask]:
    """The sums, and the rows in which some cells are blank and others not."""
    figures = np.zeros((len(columns), len(index)))
    faults = {}
    for at, column in enumerate(columns):
        for row, value in enumerate(column):
            if value is None or isinstance(value, float | int | np.number):
                figures[at, row] = np.nan if value is None else value
            elif isinstance(value, cells.Unreadable):
                faults[row] = value
            else:
                reason = f"{name}={value!r} is to be summed, and is no number: write one."
                faults[row] = cells.Unreadable.of(str(value), reason)
    empty = np.isnan(figures)
    sums: Any = np.where(empty.all(axis=0), np.nan, np.nansum(figures, axis=0))
    if faults:
        sums = sums.astype(object)
        for row, fault in faults.items():
            sums[row] = fault
    some_blank = np.asarray(empty.any(axis=0) & ~empty.all(axis=0))
    return pd.Series(sums, index, sums.dtype), some_blank
