"""A basis set against a header: which column holds which argument, and what the results call it."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from gmwb import checks
from gmwb.books.basis import Basis, Entry, Unit
from gmwb.books.cases.arguments import (
    ARGUMENTS,
    GREEKS,
    NEWEST,
    REQUIRED,
    RESULTS,
    SECOND_LIABILITY,
    SKIPPED,
    TOTAL,
)
from gmwb.books.cases.headings import OWN
from gmwb.books.cases.parts import is_part
from gmwb.books.guesses.columns import guessed
from gmwb.errors import InputError, warn
from gmwb.files import selection
from gmwb.files.sheet import heading
from gmwb.files.text import plain


class Layout:
    """What each column of an extract is. A column is known by its place, from 0.

    Args:
        basis: What the user has said.
        header: The extract's headings.
        cells: Gives the cells at a place, for the guesses of a run that has no basis.
        known: The arguments for which `read_cases` has already found a column, or that it has none.

    Attributes:
        sources: The places of each argument's columns. Several are summed.
        held: The argument at each of those places.
        units: The unit that the basis gives to some of them.
        named: The arguments whose column, or lack of one, the user has named.
        settled: Those, and any others whose column is in no doubt.
        labels: What the results call each column.
        earlier: The places of an earlier sweep's results.
        own: The places of the columns that pass through.
    """

    def __init__(
        self,
        basis: Basis,
        header: Sequence[str],
        cells: Callable[[int], Iterable[Any]],
        known: Collection[str] = (),
    ) -> None:
        self.basis = basis
        self.header = [plain(text) for text in header]
        self.sources: dict[str, list[int]] = {}
        self.held: dict[int, str] = {}
        self.named = {*known, *basis.columns}
        self.settled = {*self.named, *basis.terms.settings}
        used = {*(x.content for x in basis.headings()), *basis.columns.keys() - ARGUMENTS}
        self.earlier = [at for at in _earlier_results(self.header) if self.header[at] not in used]
        if basis.name:
            self._take(basis.columns)
            self._take_exact_names(known)
            self.settled = {*self.sources, *dict(basis.terms.all_settings())}
            stresses = basis.parts["stresses"].mapping("equity: {wealth: times 0.61}")
            for name in (*REQUIRED, *["fee"] * bool(stresses or basis.parts["totals"].headings())):
                if name not in self.settled:
                    raise InputError(
                        f"{basis.name} gives no {name}: add it under `common`, `by` or `columns`."
                    )
            self.settled |= ARGUMENTS.keys() - NEWEST
            taken = {*self.settled, *RESULTS, *GREEKS, TOTAL, *[SKIPPED] * bool(basis.skip)}
            taken |= {f"liability ({name})" for name in stresses}
        else:
            found = {x: [Entry(x, "header")] for x in known if x in self.header}  # by `read_cases`
            renamed = {
                x for x in found for y in basis.columns.get(x, ()) if y.content not in header
            }
            self._take(found | {k: x for k, x in basis.columns.items() if k not in renamed})
            self._take(guessed(self, cells))
            named = {x for x in header if heading(x).name in self.settled}
            taken = {x for x in named if heading(x).name in ARGUMENTS or x in RESULTS}
        self.sources = dict(sorted(self.sources.items(), key=lambda item: item[1]))
        self.labels = [text + OWN if text in taken else text for text in header]
        for name, (first, *others) in self.sources.items():
            if not others:
                self.labels[first] = name
        self.own = [at for at in range(len(header)) if at not in (*self.held, *self.earlier)]
        self.units = {}
        for entry, unit in basis.lists("units", "Duration: months"):
            if (at := self.place(entry)) not in self.held:
                raise entry.error(
                    f"{entry.content!r} has a unit, but holds no argument: name it under `columns`."
                )
            self.units[at] = Unit.of(unit, self.held[at])

    def place(self, entry: Entry) -> int:
        """The place of the column whose heading an entry names, with or without its unit."""
        text = entry.content
        for form in (str, lambda x: heading(x).name, lambda x: x.partition(" (")[0]):
            if found := [at for at, x in enumerate(self.header) if form(text) == form(x)]:
                break
        if not found or ("(" in text and heading(text).name != heading(self.header[found[0]]).name):
            listed = selection.brief(list(map(repr, self.header)))
            hint = checks.suggestion(text, self.header)
            raise entry.error(f"no column is headed {text!r}: choose from {listed}.{hint}")
        if len(found) > 1:
            raise entry.error(f"{len(found)} columns are headed {text!r}: rename all but one.")
        if heading(text).unit not in ("", heading(self.header[found[0]]).unit):
            raise entry.error(f"{text!r} has another unit than {self.header[found[0]]!r}: copy it.")
        return found[0]

    def _take(self, columns: Mapping[str, list[Entry]]) -> None:
        for name, summed in columns.items():
            for entry in summed:
                if (at := self.place(entry)) in self.held:
                    raise entry.error(
                        f"{entry.content!r} already holds {self.held[at]}: name it once."
                    )
                self.held[at] = name
                self.sources.setdefault(name, []).append(at)

    def _take_exact_names(self, known: Collection[str]) -> None:
        """A heading that is exactly an argument's name is that argument. Any other needs a use."""
        basis = self.basis
        given = {name: summed[0] for name, summed in basis.columns.items() if summed}
        given |= {name: setting.entry for name, setting in basis.terms.all_settings()}
        used = set(map(self.place, basis.headings()))
        kept = {*map(self.place, basis.parts["keep"].headings()), *self.held, *self.earlier}
        unknown = []
        for at, text in enumerate(self.header):
            name = heading(text).name
            if at in kept or (name in basis.columns and name not in given):
                continue
            exact = name in ARGUMENTS and text.partition("(")[0].strip() == name
            if exact and (not ARGUMENTS[name].named or name in known):
                if name in given:
                    raise given[name].error(
                        f"{name} is given twice, here and by the column {text!r}: leave it out "
                        f"here, or pass the column through with `keep: [{text}]`."
                    )
                if name in self.sources:
                    raise InputError(f"Two columns are headed {name}: rename one.")
                self.held[at] = name
                self.sources[name] = [at]
            elif at not in used and text:
                unknown.append(text)
        if unknown:
            name = heading(unknown[0]).name
            raise InputError(
                f"{basis.name} does not say what to do with {', '.join(map(repr, unknown))}: name "
                f"each under `columns`, as in `{name if name in ARGUMENTS else 'ARGUMENT'}: "
                f"{unknown[0]}`, or under `by`, or pass it through with `keep: [{unknown[0]}]`."
            )
        if {"age", "issue_date"} <= self.sources.keys() and "age" not in self.named:
            warn(
                "The column 'age' is read as the age at issue: confirm that under `columns` with "
                "`age: age`, or write `attained_age: age` if it is today's."
            )


def _earlier_results(header: list[str]) -> list[int]:
    """The places of an earlier sweep's results. A `liability` outside them is the user's own."""
    if not set(RESULTS) <= set(header):
        return []
    among = range(header.index(RESULTS[0]), header.index(RESULTS[-1]))
    added = rf"liability \(.*\)|{'|'.join([*GREEKS, TOTAL, SKIPPED])}"
    return [
        at
        for at, text in enumerate(header)
        if text in (*RESULTS, SECOND_LIABILITY)
        or (at in among and (re.fullmatch(added, text) or is_part(text.partition(" (")[0])))
    ]
