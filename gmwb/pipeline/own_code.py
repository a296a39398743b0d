"""A user's method or contract, which an experiment names by its import path: `module:Class`.

Only experiments come here. A case file is data, and never imports code.
"""

import importlib
import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gmwb import checks
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.books.cases.case import Case
from gmwb.books.cases.headings import check_names
from gmwb.contracts.base import BaseContract
from gmwb.errors import InputError
from gmwb.induction.method import GridMethod, Method

BASES: dict[str, Any] = {"method": Method | GridMethod, "contract": BaseContract}


def is_import_path(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"[^\W\d][\w.]*:[^\W\d]\w*", value))


def imported(kind: str, path: str) -> Any:
    """The class of a "method" or a "contract"."""
    module_name, _, name = path.partition(":")
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name
        if missing and f"{module_name}.".startswith(f"{missing}."):
            why = (
                "is not found: name it without .py, and put it beside the experiment or install it"
            )
        else:
            why = f"fails on import, with {type(error).__name__}: {error}"
        raise InputError(f"{kind}={path}: the module {module_name} {why}.") from error
    if not hasattr(module, name):
        classes = [key for key, x in vars(module).items() if isinstance(x, type)]
        hint = f" Its classes are {', '.join(classes)}." if classes else ""
        raise InputError(f"{kind}={path}: the module {module_name} has no {name}.{hint}")
    found = getattr(module, name)
    if not (isinstance(found, type) and issubclass(found, BASES[kind])):
        base = "gmwb.Method or gmwb.GridMethod" if kind == "method" else "gmwb.CustomContract"
        raise InputError(f"{kind}={path} is no {kind}: name a subclass of {base}.")
    return found


def names_own_code(row: Mapping[str, Any]) -> bool:
    """Whether a case, or a grid of them, has an import path."""
    return any(_paths(row))


def own_settings(row: Mapping[str, Any]) -> set[str]:
    """The names that the row's own classes take."""
    return {name for kind, path in _paths(row) for name in _parameters(imported(kind, path))}


def checked_case(*parts: Mapping[str, Any]) -> Case:
    """The case that some mappings make together. A user's class takes the keys that it names."""
    row = {name: value for part in parts for name, value in part.items()}
    own = {kind: _built(kind, row) for kind in BASES if is_import_path(row.get(kind))}
    taken = own_settings(row)
    shared = ("rate", "volatility")  # the market needs these, whoever else takes them
    rest = {k: x for k, x in row.items() if k not in own and (k not in taken or k in shared)}
    for kind in own:
        owners = ("method",) if kind == "method" else ("contract", "lifetime")
        for name in rest:
            unknown = name not in ARGUMENTS
            if unknown or ARGUMENTS[name].owner in owners:
                raise InputError(
                    f"{name}={row[name]!r} is no setting of {row[kind]}: leave it out."
                    + checks.suggestion(name, [*taken, *(ARGUMENTS if unknown else ())])
                )
    if "contract" not in own:
        check_names(rest)
        return replace(Case.of(rest), **own)
    rest["withdrawal_rate"] = 1.0  # of a stand-in contract, which also reads the holder's life
    check_names(rest)
    case = Case.of(rest)
    if case.contract.life:
        own["contract"] = replace(own["contract"], life=case.contract.life)
    return replace(case, **own)


def source_files(parameters: Mapping[str, Any]) -> list[Path]:
    """Import what an experiment names. Returns its files, and the user's others that they use."""
    before = set(sys.modules)
    named = set()
    for kind, path in _paths(parameters):
        imported(kind, path)
        named.add(path.partition(":")[0])
    files = []
    for name in sorted(named | (set(sys.modules) - before)):
        file = getattr(sys.modules[name], "__file__", None)
        if file and (name in named or not file.startswith((sys.prefix, sys.base_prefix))):
            files.append(Path(file))
    return files


def _paths(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            if key == "ladders" and is_import_path(name):
                yield "method", name
            yield from _paths(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, key)
    elif key in BASES and is_import_path(value):
        yield key, value


def _parameters(kind: type) -> list[str]:
    found = inspect.signature(kind).parameters.values()
    return [x.name for x in found if x.kind in (x.KEYWORD_ONLY, x.POSITIONAL_OR_KEYWORD)]


def _built(kind: str, row: Mapping[str, Any]) -> Any:
    own = imported(kind, row[kind])
    settings = {name: row[name] for name in _parameters(own) if name in row}
    for name, value in settings.items():
        if isinstance(value, str) and name in ARGUMENTS:
            settings[name] = cells.parse(name, value)
    try:
        return own(**settings)
    except Exception as error:
        raise InputError(f"{kind}={row[kind]} cannot be made from {settings}: {error}") from error
