"""Finding a mistake in an experiment's cases, and its line, before the notebook starts."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gmwb import checks
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, REQUIRED
from gmwb.books.cases.headings import check_names
from gmwb.errors import InputError, collected_warnings
from gmwb.induction.problem import check_case
from gmwb.pipeline.own_code import checked_case, names_own_code, own_settings

_LIST = re.compile(r"[-+]?[\d.]+ ?(%|bp)?(, +[-+]?[\d.]+ ?(%|bp)?)+")


def check(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    """Check each argument's name and value, and for a table of fees, that they make cases."""
    with collected_warnings():
        # A grid and its columns may each hold the settings of a class that the other names.
        own = own_settings(given) if "columns" in defaults else set()
        for key, value in given.items():
            if key in ("case", "plain") or (key == "cases" and "columns" in defaults):
                _check_arguments(value, own)
            elif key == "ladders":
                for name, starts in value.items():
                    for start in _mappings([starts]):
                        _check_arguments({"method": name} | start, own)
            elif key in ("cases", "columns", "variants", "features"):  # each has a title
                for arguments in _mappings(list(value.values())):
                    _check_arguments(arguments, own)
        parameters = {**defaults, **given}
        if parameters.get("cases") and parameters.get("columns"):
            _check_table(parameters["cases"], parameters["columns"])


def _check_table(grid: Mapping[str, Any], columns: Mapping[str, Any]) -> None:
    """In each column, build the first case, and that case with each other value of each list."""
    axes = {name: x if isinstance(x, list) else [x] for name, x in grid.items()}
    first = {name: axis[0] for name, axis in axes.items() if axis}
    if not names_own_code({**first, "columns": columns}):
        check_names(first)
    changes = [{name: value} for name, axis in axes.items() for value in axis[1:]]
    for column in _mappings(list(columns.values())):
        own = {name: value for name, value in column.items() if name != "compare_with"}
        for change in [{}, *changes]:
            case = checked_case(first, change, own)
            check_case(case.contract, case.market, case.strategy)


def _mappings(values: list[Any]) -> Iterator[dict[str, Any]]:
    """Those in a list, or in lists within it."""
    for value in values:
        if isinstance(value, list):
            yield from _mappings(value)
        elif isinstance(value, dict):
            yield value


def _check_arguments(arguments: Mapping[str, Any], own: set[str]) -> None:
    previous = ""
    own = own | own_settings(arguments)
    for name, value in arguments.items():
        if name in own:
            continue
        if value is None and previous and re.fullmatch(r"[-+]?[\d.]+%?", name):
            # YAML reads {rate: 0.1, 0.2} as a second key, 0.2, that has no value.
            value = f"{arguments[previous]}, {name}"
            name = previous
        if isinstance(value, str) and _LIST.fullmatch(value):
            raise InputError(f"{name}: {value} is several numbers, which need brackets: [{value}].")
        if name not in (*ARGUMENTS, "compare_with"):
            hint = checks.suggestion(name, [*ARGUMENTS, *own])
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
    number = _line_about(path, message)
    return f"{path}, line {number}: {message}" if number else f"{path}: {message}"


def _line_about(path: Path, message: str) -> int | None:
    """The first line with the key that begins the message; better, with its value as well."""
    about = re.match(r"\W?(?P<key>\w+)\W?(?:\[.*?\]=)?(?P<value>[\w.%-]*)", message)
    if not about:
        return None
    try:
        # Keys are ASCII, so this finds them in any encoding, UTF-16 included.
        lines = path.read_bytes().replace(b"\0", b"").decode("latin-1").splitlines()
    except OSError:
        return None
    key = re.compile(rf"^[^#]*\b{about['key']}\W*:")
    with_key = {number: line for number, line in enumerate(lines, 1) if key.search(line)}
    with_value = [number for number, line in with_key.items() if about["value"] in line]
    return min(with_value or with_key, default=None)
