"""Curves and life tables, as objects in a user's own notebook.

papermill can pass a notebook only plain data, and turns the years of a curve into text. So the
runner adds a cell after the parameters, which calls `as_objects` on those that need it.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, SOURCES
from gmwb.books.cases.case import loaded
from gmwb.contracts.life_table import LifeTable
from gmwb.errors import InputError
from gmwb.files import selection

TAKE_CURVES = [name for name, argument in ARGUMENTS.items() if argument.kind == "curve"]


@dataclass(frozen=True, kw_only=True, repr=False)
class NamedTable(LifeTable):
    """A life table that also serves as its own name, for a notebook that opens or prints that."""

    name: str = ""

    def __str__(self) -> str:
        return self.name

    def __fspath__(self) -> str:
        return self.name


def needs_objects(name: Any, value: Any) -> bool:
    """Whether a parameter may hold a curve or a life table, at any depth."""
    if isinstance(value, list):
        return any(needs_objects(name, x) for x in value)
    if isinstance(value, dict):
        return any(not isinstance(k, str) or needs_objects(k, x) for k, x in value.items())
    return isinstance(value, str) and (name in TAKE_CURVES or str(name).endswith("table"))


def as_objects(name: Any, value: Any, folder: str) -> Any:
    """A parameter's value, with each curve and life table in it made into its object.

    They are known by their names, such as `rate` and `table`. A file is looked for in the
    experiment's `folder` first. Text that is neither stays text, as it may mean anything.
    """
    if isinstance(value, list):
        return [as_objects(name, x, folder) for x in value]
    if isinstance(value, dict):
        return {
            k: as_objects(k if isinstance(k, str) else name, x, folder) for k, x in value.items()
        }
    if not needs_objects(name, value):
        return value
    try:
        found = cells.parse(name, value) if name in TAKE_CURVES else value
        if isinstance(found, str) and (name in SOURCES or name not in TAKE_CURVES):
            found = loaded(name, source := selection.beside(found, Path(folder)))
    except InputError:
        return value
    return NamedTable(**vars(found), name=source) if isinstance(found, LifeTable) else found
