"""A book whose columns a basis explains, so that nothing is guessed."""

from collections.abc import Iterable, Sequence

import pandas as pd

from gmwb.books import unread_columns
from gmwb.books.basis.basis import Basis
from gmwb.books.basis.layout import Layout
from gmwb.books.basis.record import record, sources_of
from gmwb.books.book import Book, with_index, without_results
from gmwb.books.case_files import read_extract
from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.books.provenance import Provenance
from gmwb.books.survey import BookFacts
from gmwb.books.unvalued_terms import Mask
from gmwb.files.text import PathLike, checked_path


class BasisBook(Book):
    """An extract, checked against the basis. A file comes in chunks, unless `whole`."""

    def __init__(self, extract: pd.DataFrame | PathLike, basis: Basis, whole: bool) -> None:
        self._chunks: Sequence[pd.DataFrame]
        if isinstance(extract, pd.DataFrame):
            self._chunks = [with_index(without_results(extract))[0]]
            header = list(map(str, self._chunks[0].columns))
            self._layout = Layout(basis, header, Provenance.of(extract).settled)
        else:
            self._chunks, self._layout = read_extract(checked_path("cases", extract), basis, whole)
        if len(self._chunks) == 1:
            self._chunks = list(self._chunks)
        self._layout.check(self._chunks)
        self._order = basis.order
        self._stresses = basis.stresses
        self._provenance = Provenance.of(self._arranged(self._chunks[0])[1])
        self.report = unread_columns.report(self.frames(), self._provenance)
        self.rows = sum(map(len, self._chunks))
        sources = [source for frame in self.frames() for source in sources_of(frame)]
        self._totalling = {
            "counted": "count" in self._provenance.headings,
            "groups": self._layout.groups,
            "stresses": [stress.name for stress in basis.stresses],
            "record": record(basis, extract, sources),
        }

    def _arranged(self, chunk: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        shown, self._about_sums = self._layout.cases(chunk)
        frame = shown.copy(deep=False)
        frame.attrs = {}  # pandas would copy them with every column that is taken
        return frame, shown

    def _survey(self) -> BookFacts:
        return BookFacts()  # the basis has said what every column is

    def _warnings(self, frame: pd.DataFrame, survey: BookFacts) -> Iterable[tuple[Mask, str]]:
        """`frame` is the chunk that was last arranged."""
        arguments = frame.loc[:, frame.columns.isin(ARGUMENTS)]
        return [*unread_columns.warnings(arguments, self._provenance, survey), *self._about_sums]
