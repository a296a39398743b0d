"""Finding a slip in an experiment's cases, and its line, before the notebook starts."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gmwb import checks
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, REQUIRED
from gmwb.books.cases.case import Case
from gmwb.books.cases.headings import check_names
from gmwb.errors import InputError, collected_warnings
from gmwb.valuation import setup

_LIST = re.compile(r"[-+]?[\d.]+ ?(%|bp)?(, +[-+]?[\d.]+ ?(%|bp)?)+")


def check(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    """Check each argument's name and value, and for a table of fees, that they make cases."""
    with collected_warnings():
        for key, value in given.items():
            if key in ("case", "plain") or (key == "cases" and "columns" in defaults):
                _check_arguments(value)
            elif key in ("cases", "columns", "variants", "features", "ladders"):  # each has a title
                for arguments in _mappings(list(value.values())):
                    _check_arguments(arguments)
        grid, columns = ({**defaults, **given}.get(key) for key in ("cases", "columns"))
        if grid and columns:
            axes = {name: x if isinstance(x, list) else [x] for name, x in grid.items()}
            first = {name: axis[0] for name, axis in axes.items() if axis}
            check_names(first)
            for column in _mappings(list(columns.values())):
                own = {name: x for name, x in column.items() if name != "compare_with"}
                for row in [{name: x} for name, axis in axes.items() for x in axis[1:]] or [{}]:
                    for case in Case.of(first | own), Case.of(first | row | own):
                        setup.check(case.contract, case.market, case.strategy)


def _mappings(values: list[Any]) -> Iterator[dict[str, Any]]:
    for value in values:
        yield from (
            _mappings(value) if isinstance(value, list) else [value] * isinstance(value, dict)
        )


def _check_arguments(arguments: Mapping[str, Any]) -> None:
    previous = ""
    for name, value in arguments.items():
        if value is None and previous and re.fullmatch(r"[-+]?[\d.]+%?", name):
            name, value = previous, f"{arguments[previous]}, {name}"  # within braces
        if isinstance(value, str) and _LIST.fullmatch(value):
            raise InputError(f"{name}: {value} is several numbers, which need brackets: [{value}].")
        if name not in (*ARGUMENTS, "compare_with"):
            hint = checks.suggestion(name, ARGUMENTS)
            if hint:
                raise InputError(f"{name!r} is no argument of a case.{hint}")
            check_names([name, *REQUIRED])
        for one in value if isinstance(value, list) else [value]:
            if isinstance(one, str) and name in ARGUMENTS:
                cells.parse(name, one)
        previous = name


def located(path: Path, message: str) -> str:
    """A message, after the file and the line that it seems to be about."""
    if re.match(r"line \d+:", message):
        return f"{path}, {message}"
    about = re.match(r"\W?(\w+)\W?(?:\[.*?\]=)?([\w.%-]*)", message)
    try:
        lines = path.read_bytes().replace(b"\0", b"").decode("latin-1").splitlines()
    except OSError:
        lines = []
    named = [
        (n, x) for n, x in enumerate(lines, 1) if about and re.search(rf"^[^#]*\b{about[1]}\W*:", x)
    ]
    best = [n for n, line in named if about and about[2] in line] or [n for n, _ in named]
    return f"{path}, line {best[0]}: {message}" if best else f"{path}: {message}"
