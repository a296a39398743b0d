"""The results of a book's chunks, which wait until the last is done."""

from typing import Any

import pandas as pd

from gmwb.books import result_files, totals
from gmwb.files.sheet import WATCHER
from gmwb.files.spool import Spool
from gmwb.files.text import PathLike
from gmwb.files.writing import replacing

BYTES_HELD = 2**24


class GatheredResults:
    """CSV waits in a temporary file, so that a killed run leaves nothing half written.

    A workbook's rows, whose number is bounded, wait in memory.
    """

    def __init__(self, workbook: bool) -> None:
        self._workbook = workbook
        self._chunks: list[pd.DataFrame] = []
        self._rows = 0
        self.csv = Spool[bytes](BYTES_HELD)
        self.totals: dict[str, float] = {}
        self.groups: list[dict[str, Any]] = []

    def add(self, results: pd.DataFrame) -> None:
        self._rows += len(results)
        self.totals = totals.added(self.totals, results.attrs.get("totals", {}))
        self.groups = totals.merged([*self.groups, *results.attrs.get(totals.BY_GROUP, [])])
        if self._workbook:
            self._chunks.append(results)
            return
        for text in result_files.csv_parts(results, header=not self.csv):
            self.csv.append(text.encode(), len(text))

    def write(self, path: PathLike) -> None:
        """Whole, or not at all."""
        if self._workbook:
            results = pd.concat(self._chunks)
            results.attrs = self._chunks[0].attrs | {"totals": self.totals}
            self._chunks.clear()
            result_files.write_results(results, path)
        else:
            with replacing(path) as file:
                file.writelines(self.csv)
            WATCHER.get()(self._rows)
