"""What `read_cases` has learnt about a file, carried to `sweep` in the DataFrame's `attrs`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Provenance:
    """If it is lost, as by a merge, a sweep judges the values afresh."""

    settled: frozenset[str] = frozenset()
    """The arguments whose column, or lack of one, the user has named."""
    headings: dict[str, str] = field(default_factory=dict)
    """For each argument that was read, its heading in the file."""
    doubts: dict[str, dict[Any, str]] = field(default_factory=dict)
    """For each of those, a warning for each value whose unit is in doubt."""
    typed: dict[str, str] = field(default_factory=dict)
    """For each of the user's own columns whose text may spell numbers, their decimal mark."""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Provenance":
        found = frame.attrs.get("gmwb")
        if not found:
            return cls()
        typed = found.get("typed", {})
        return cls(frozenset(found["settled"]), found["headings"], _doubts(found), typed)

    def attached(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame, which now carries this. Only plain data goes in, as Parquet stores `attrs`."""
        doubts = {
            name: [[_key(x), why] for x, why in own.items()] for name, own in self.doubts.items()
        }
        frame.attrs["gmwb"] = {
            "settled": sorted(self.settled),
            "headings": self.headings,
            "doubts": doubts,
            "typed": self.typed,
        }
        return frame


def _key(value: Any) -> Any:
    return value if isinstance(value, float | int | str) else repr(value)


def _doubts(found: dict[str, Any]) -> dict[str, dict[Any, str]]:
    return {name: dict(pairs) for name, pairs in found["doubts"].items()}


def doubt_about(value: Any, doubts: Mapping[Any, str]) -> str:
    """The warning about one value, if any."""
    return doubts.get(_key(value)) or (doubts.get(value, "") if value.__hash__ else "")
