"""An extract's cells, read into the arguments' values as the basis says, a chunk at a time.

Whatever depends on a whole column, such as its unit or the order of its dates, is settled before
any chunk is read. So no value and no message depends on where the chunks end.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmwb.books.basis import RATES, Setting, Terms, Unit, code_of, codes_in, given_twice
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, SOURCES
from gmwb.books.guesses.columns import unit_doubt
from gmwb.books.rows import EVERY_VALUE, Mask, Rows, as_column, doubted, summed
from gmwb.books.source import PROVENANCE, Source
from gmwb.files import dates, selection
from gmwb.files.sheet import heading
from gmwb.files.spool import Spool
from gmwb.numerics.compute import Integers

ColumnReader = Callable[[list[Any]], tuple[list[Any], dict[Any, str]]]
"""From a chunk of a column to its values, and a warning for each value that is in doubt."""

Assigned = tuple[Integers, str, Setting]
"""Some rows, an argument, and the value that the basis gives it in them."""


class Chunk(NamedTuple):
    """Some rows of an extract.

    Attributes:
        shown: The rows as the results show them, with the arguments under our names.
        rows: Their arguments. A row that is skipped has none.
        skipped: For each row, why it is not to be valued, or else "".
        warnings: Some rows, and a warning about their cells.
        settings: The values that the basis gives.
    """

    shown: pd.DataFrame
    rows: Rows
    skipped: Any
    warnings: list[tuple[Mask, str]]
    settings: list[Assigned]


class Extract:
    """All the rows of a file or a DataFrame.

    Attributes:
        layout: What each column is.
        chunks: The rows that were read. Several chunks wait on disk.
        headings: For each argument, the headings that it comes from, or "" for a value of all rows.
        levels: The places of the columns that are levels of a DataFrame's index.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self.layout = layout = source.layout
        self.levels = range(len(source.names) - source.levels, len(source.names))
        self._missing = [x.content for x in layout.basis.parts["missing"].texts()]
        self._known = {"headings": {}, "doubts": {}} | source.attrs.get(PROVENANCE, {})
        written = [self._known["headings"].get(text, text) for text in layout.header]
        self.headings = {k: " + ".join(written[at] for at in x) for k, x in layout.sources.items()}
        for name, _ in layout.basis.terms.all_settings():
            self.headings[name] = " and ".join(
                choice.heading.content
                for choice in layout.basis.terms.all_choices()
                if any(name in terms.settings for terms in choice.terms.values())
            )
        self._every = range(len(source.indexes))
        room = math.inf if len(self._every) == 1 else 0
        self._skipped, self.chunks = Spool[Any](room), Spool[Chunk](room)
        for chunk in self._every:
            self._skipped.append(self._skips(chunk))
        self._check_ids()
        readers = {at: self._reader(at) for at in layout.held}
        for chunk in self._every:
            self.chunks.append(self._chunk(chunk, readers))
        del self._source, self._skipped  # a large book must not be held twice

    def _codes(self, chunk: int, at: int, known: Any) -> tuple[Integers, list[str]]:
        """As `codes_in` does. A text that means a blank is one, unless it is a `known` code."""
        places, codes = codes_in(self._source.cells(chunk, at), [*known, *self._missing])
        return places, ["" if x in self._missing and x not in known else x for x in codes]

    def _skips(self, chunk: int) -> tuple[Any, list[tuple[Mask, str]]]:
        """Why each row of a chunk is skipped, and warnings about rows that nearly were."""
        reasons = np.full(len(self._source.indexes[chunk]), "", object)
        warnings = []
        for entry, listed in self.layout.basis.skip:
            wanted = [x.content for x in listed.texts()]
            places, codes = self._codes(chunk, self.layout.place(entry), wanted)
            for at, code in enumerate(codes):
                if code in wanted:
                    reasons[places == at] = f"{entry.content} is {code or 'blank'}"
                elif code.lower() in map(str.lower, wanted):
                    why = f"It was valued, as codes match exactly: to skip it, list {code!r} too."
                    warnings.append((places == at, why))
        return reasons, warnings

    def _check_ids(self) -> None:
        """Refuse a repeated id. Only a hash of each is held, as the ids may be too many."""
        entries = self.layout.basis.parts["id"].headings()

        def ids(chunk: int) -> pd.Series:
            parts = (map(code_of, self._source.cells(chunk, self.layout.place(x))) for x in entries)
            texts = list(map(", ".join, zip(*parts, strict=True)))
            return pd.Series(texts, self._source.indexes[chunk])[self._skipped[chunk][0] == ""]

        hashes = [pd.Series(ids(x).map(hash).to_numpy(int)) for x in self._every if entries]
        if hashes and (repeats := (every := pd.concat(hashes))[every.duplicated()]).size:
            same = pd.concat(x[x.map(hash) == repeats.iloc[0]] for x in map(ids, self._every))
            raise entries[0].error(
                f"the id {same.iloc[0]!r} is repeated, in rows {same.index[0]} and "
                f"{same.index[1]}, so its guarantee would count twice: give each policy one row, "
                "with a column for each fund. If several columns make up an id, list them."
            )

    def _given(self, chunk: int, at: int) -> list[Any]:
        """An argument's cells, with None where they are missing or their row is skipped."""
        column = self._source.cells(chunk, at)
        given = column.notna() & (self._skipped[chunk][0] == "")
        if self._missing:
            places, codes = self._codes(chunk, at, ())
            given &= np.array(codes, object)[places] != ""
        values: list[Any] = column.astype(object).where(given, None).tolist()
        return values

    def _reader(self, at: int) -> ColumnReader:
        """Judge a whole column, and return what reads any chunk of it."""
        name, title = self.layout.held[at], self.layout.header[at]
        kind, folder = ARGUMENTS[name].kind, self._source.folder
        was_read = title in self._known["doubts"]  # by `read_cases`
        doubts = dict(self._known["doubts"].get(title, ()))

        def chunks() -> Iterator[list[Any]]:
            return (self._given(chunk, at) for chunk in self._every)

        if kind == "date":
            texts = dates.telling(str(x) for some in chunks() for x in dict.fromkeys(some) if x)
            said = self.layout.basis.reader.order
            order = said or dates.order_of(texts)
            doubts |= dates.doubts(name, {x: cells.read_date(name, x, order) for x in texts})

            def read_days(some: list[Any]) -> tuple[list[Any], dict[Any, str]]:
                # A cell that has been refused is tried again only if the user now gives the order.
                fresh = {id(x): x for x in some if said or type(x) is not cells.Unreadable}
                days = {key: cells.read_date(name, x, order) for key, x in fresh.items()}
                return [days.get(id(x), x) for x in some], doubts

            return read_days

        unit = self.layout.units.get(at, Unit(heading(title).unit))
        if at in self.layout.units:
            doubts = {}
        elif not was_read and (why := unit_doubt(title, name, chunks())):
            doubts = {EVERY_VALUE: why}
        judged = cells.judged(name, chunks() if kind in RATES else (), unit.bare)

        def read_values(some: list[Any]) -> tuple[list[Any], dict[Any, str]]:
            found: dict[Any, str] = {}
            if unit.bare or not was_read:
                some, found = cells.read_column(name, some, judged, self._source.mark, unit.bare)
            if unit != Unit(unit.bare):
                some = list(map(unit.applied, some))
            if name in SOURCES and folder:
                beside = {x: selection.beside(x, folder) for x in set(some) if type(x) is str}
                some = [beside.get(x, x) for x in some]
            return some, doubts | found

        return read_values

    def _chunk(self, chunk: int, readers: Mapping[int, ColumnReader]) -> Chunk:
        source, layout, basis = self._source, self.layout, self.layout.basis
        skipped, warnings = self._skipped[chunk]
        shown = [source.cells(chunk, at) for at in range(len(source.names))]
        columns, terms, added, doubts = {}, {}, {}, {}
        for name, places in layout.sources.items():
            read = []
            for at in places:
                title = layout.header[at]
                values, found = readers[at](self._given(chunk, at))
                read.append(as_column(_with_mends(values, title) if basis.name else values, name))
                warnings += doubted(read[-1], found)
                # The results show a file's cells as they were read, and a DataFrame's as given.
                if converted := source.folder or at in layout.units or heading(title).unit:
                    shown[at] = shown[at].astype(object).where(skipped != "", as_column(values))
                    is_text = ARGUMENTS[name].kind in ("text", "date") or name == "seed"
                    if not (is_text or any(isinstance(x, str) for x in shown[at].tolist())):
                        shown[at] = shown[at].infer_objects()
                if converted or title in self._known["doubts"]:
                    doubts[name] = [[_plain(value), why] for value, why in found.items()]
            columns[name] = read[0]
            if len(read) > 1:
                terms[name] = dict(zip((x.content for x in basis.columns[name]), read, strict=True))
                added[name], some_blank = summed(name, terms[name])
                warnings.append((some_blank, f"A blank among the columns of {name} counted as 0."))

        settings = list(self._assigned(basis.terms, chunk, np.flatnonzero(skipped == "")))
        chosen = {name: np.full(len(skipped), -1) for name, _ in basis.terms.all_settings()}
        for number, (rows, name, (_, entry)) in enumerate(settings):
            if (earlier := chosen[name][rows].max(initial=-1)) >= 0:
                raise given_twice(name, settings[earlier][2].entry, entry)
            chosen[name][rows] = number
        given = as_column([*(setting.value for _, _, setting in settings), None])
        added |= {name: given[numbers] for name, numbers in chosen.items()}

        shown += [pd.Series(x, dtype=x.dtype) for x in added.values()]
        frame = pd.concat(shown, axis=1).set_axis(source.indexes[chunk])
        own = zip(source.names, layout.labels, strict=True)
        frame.columns = [*(old if str(old) == new else new for old, new in own), *added]
        frame.attrs = source.attrs
        if source.folder or basis.name:
            frame.attrs[PROVENANCE] = self._known | {
                "settled": sorted(layout.settled),
                "headings": self.headings,
                "doubts": doubts | {name: [] for name in added},
            }
        return Chunk(frame, Rows(columns | added, terms, len(frame)), skipped, warnings, settings)

    def _assigned(self, terms: Terms, chunk: int, rows: Integers) -> Iterator[Assigned]:
        """The values that some `terms` give, to some `rows` of a chunk."""
        for name, setting in terms.settings.items():
            yield rows, name, setting
        for entry, by_code in terms.choices:
            places, codes = self._codes(chunk, self.layout.place(entry), by_code)
            found = {at: rows[places[rows] == at] for at in pd.unique(places[rows])}
            if lacking := [at for at in found if codes[at] not in by_code]:
                row = self._source.indexes[chunk][found[lacking[0]][0]]
                listed = selection.brief([repr(codes[at]) for at in lacking])
                raise entry.error(
                    f"the column {entry.content!r} has {listed}, first in row {row}, but the basis "
                    f"knows only {selection.brief(list(map(repr, by_code)))}: add a line such as "
                    f"`{codes[lacking[0]]!r}: {{}}` with its arguments, or `skip` such rows."
                )
            for at, some in found.items():
                yield from self._assigned(by_code[codes[at]], chunk, some)


def _with_mends(values: list[Any], title: str) -> list[Any]:
    """The same values. Each that is unreadable now says what the basis could do about it."""

    def mended(cell: cells.Unreadable) -> cells.Unreadable:
        mend = ""
        if re.search("without a unit|has no unit", cell.reason):
            mend = f" Or give the unit in the basis, as in `units: {{{title!r}: '%'}}`."
        elif not re.search("[1-9]", cell) or "placeholder" in cell.reason:
            mend = f" If it means a blank, say `missing: [{cell.strip()!r}]` in the basis."
        return cells.Unreadable.of(cell, cell.reason + mend)

    return [mended(x) if type(x) is cells.Unreadable else x for x in values]


def _plain(value: Any) -> Any:
    return value if isinstance(value, float | int | str) else repr(value)
