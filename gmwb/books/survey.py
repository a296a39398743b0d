"""What a warning about one chunk of a book needs to know of the other chunks."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

TOP = 2000
FILLED = 200
"""A column's sample has this many first rows, and at least this many cells that are filled."""


class BookFacts:
    """Facts that add up. Once every chunk has been seen, the answers are the whole book's."""

    def __init__(self) -> None:
        self._true: set[Hashable] = set()
        self._sets: dict[Hashable, set[str]] = {}
        self._samples: dict[int, pd.Series] = {}

    def anywhere(self, question: Hashable, rows: np.ndarray) -> bool:
        """Whether these rows, or any that were given for this question before, have a True."""
        if rows.any():
            self._true.add(question)
        return question in self._true

    def union(self, question: Hashable, found: set[str]) -> set[str]:
        """These, and all that were given for this question before."""
        self._sets.setdefault(question, set()).update(found)
        return self._sets[question]

    def add_to_sample(self, at: int, chunk: pd.Series) -> None:
        """Take the next chunk of the column at a place."""
        if at in self._samples:
            chunk = pd.concat([self._samples[at], chunk])
        filled = (chunk != "").to_numpy()
        self._samples[at] = chunk[
            (np.arange(len(chunk)) < TOP) | (filled & (filled.cumsum() <= FILLED))
        ]

    def sample(self, at: int, chunk: pd.Series) -> pd.Series:
        """The start of a column, which is this chunk if the book has no other."""
        return self._samples.get(at, chunk)
