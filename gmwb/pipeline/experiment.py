"""An experiment: a YAML file that names a notebook and sets its parameters.

Finding a mistake in an experiment's cases, and its line, before the notebook starts.
"""

import ast
import json
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from gmwb import checks
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, REQUIRED
from gmwb.books.cases.headings import check_names
from gmwb.errors import InputError, collected_warnings
from gmwb.files.text import plain
from gmwb.files.yaml_file import TAG, text_of, tree_of
from gmwb.induction.problem import check_case
from gmwb.pipeline import own_code
from gmwb.pipeline.objects import TAKE_CURVES, needs_objects
from gmwb.pipeline.own_code import checked_case, names_own_code, own_settings


@dataclass(frozen=True)
class Experiment:
    """Its outputs are named after its file, so that a copy never overwrites the original's."""

    name: str
    notebook: Path
    parameters: dict[str, Any]
    modules: tuple[Path, ...] = ()
    """The files of the user's code that it names."""
    folder: Path = Path()
    """Its own, where that code may be."""
    objects: dict[str, Any] = field(default_factory=dict)
    """The parameters that hold a curve or a life table, as YAML gave them. See `objects.py`."""


class _Constructor(yaml.constructor.SafeConstructor):
    """Makes values of YAML's nodes. YAML 1.1 by itself would read 010 as 8, and 1:30 as 90."""

    def construct_number(self, node: Any) -> Any:
        text = node.value.replace("_", "")
        if re.fullmatch(r"[-+]?\d+", text):
            return int(text)
        try:
            return float(text)
        except ValueError:
            return node.value

    def construct_list(self, node: Any) -> Any:
        for item, following in zip(node.value, node.value[1:], strict=False):
            if item.value == "0" and following.start_mark.index == item.end_mark.index + 1:
                raise InputError(
                    f"line {item.start_mark.line + 1}: 0,{following.value} may be one number or "
                    "two: write decimals with a point, and a space after each comma."
                )
        return self.construct_sequence(node, deep=True)


_Constructor.add_constructor(TAG + "int", _Constructor.construct_number)
_Constructor.add_constructor(TAG + "float", _Constructor.construct_number)
# A date stays text, as if it were quoted: papermill can pass a notebook nothing but JSON.
_Constructor.add_constructor(TAG + "timestamp", _Constructor.construct_yaml_str)
_Constructor.add_constructor(TAG + "seq", _Constructor.construct_list)


def read_experiment(path: Path, notebooks: Path) -> Experiment:
    """The experiment, with each key checked against its notebook's parameters."""
    if not re.fullmatch(r"\w[\w.-]*", path.stem):
        raise InputError("its name is no target for make: use letters, digits, - and _.")
    notebook, content = _content(path, notebooks)
    _check_name(path, notebook, notebooks)
    defaults = _defaults(notebook)
    for key, value in content.items():
        if key not in defaults:
            raise InputError(
                f"{key!r} is no parameter of {notebook.name}, which has {', '.join(defaults)}."
                + checks.suggestion(key, defaults)
            )
        # A notebook of the user's own may be given a curve for a number, or a number for a curve.
        is_curve = notebook.parent.name != "templates" and key in TAKE_CURVES
        if _kind(value) != _kind(defaults[key]) and not is_curve:
            raise InputError(f"{key}={value!r} is not {_kind(defaults[key])}: give one.")
    parameters = {key: _curves_as_text(x) for key, x in content.items()}
    if notebook.parent.name != "templates":  # in a user's own, the keys may mean anything
        # A copy of one of our templates reads the text itself.
        is_copy = "gmwb.pipeline.studies" in notebook.read_text(encoding="utf-8")
        objects = {} if is_copy else {k: x for k, x in content.items() if needs_objects(k, x)}
        return Experiment(path.stem, notebook, parameters, (), path.parent.resolve(), objects)
    folder = path.parent.resolve()
    sys.path.insert(0, str(folder))
    try:
        modules = own_code.source_files(parameters)
        check(parameters, defaults)
    finally:
        sys.path.remove(str(folder))
    return Experiment(path.stem, notebook, parameters, tuple(modules), folder)


def _content(path: Path, notebooks: Path) -> tuple[Path, dict[Any, Any]]:
    """The notebook that it names, and its other keys."""
    root = tree_of(text_of(path))
    try:
        content = root and _Constructor().construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"line {line}: {error.problem}: check it, or quote it.") from None
    if not isinstance(content, dict) or "notebook" not in content:
        raise InputError("it names no notebook: add a line such as `notebook: fee_table`.")
    files = [*sorted(notebooks.glob("templates/*.ipynb")), *sorted(notebooks.glob("*.ipynb"))]
    known = {file.stem: file for file in files}
    named = plain(str(content.pop("notebook"))).removesuffix(".ipynb")
    return known[checks.choice("notebook", named, list(known))], content


def _check_name(path: Path, notebook: Path, notebooks: Path) -> None:
    """Refuse a name under which its outputs would be another's, even where case does not count."""
    folder = notebooks.parent / "experiments"
    owners = {"fees": "the paper's fees in tables/fees.csv", "readme": "the folder's index"}
    for other in sorted(folder.rglob("*.y*ml")):
        shorter, longer = sorted([other.stem.lower(), path.stem.lower()], key=len)
        if other.stem != path.stem and longer.startswith(shorter):
            with suppress(InputError):  # it is told of its own faults when it runs
                its_notebook, _ = _content(other, notebooks)
                names = output_names(other.stem, its_notebook)
                owners |= dict.fromkeys(names, f"what {other.name} makes")
    for name in output_names(path.stem, notebook):
        if name in owners:
            raise InputError(f"its output {name} would overwrite {owners[name]}: rename the file.")


def output_names(name: str, notebook: Path) -> list[str]:
    """Those of an experiment's files. A notebook lists the parts that it saves in its metadata."""
    parts = json.loads(notebook.read_text(encoding="utf-8"))["metadata"].get("parts", [])
    return [x.lower() for x in (name, f"{name}.failed", *(f"{name}_{part}" for part in parts))]


def _defaults(notebook: Path) -> dict[str, Any]:
    """The literal values in the notebook's parameters cell."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    sources = ["".join(c["source"]) for c in cells if "parameters" in c["metadata"].get("tags", [])]
    lines = [line for line in ast.parse("\n".join(sources)).body if isinstance(line, ast.Assign)]
    single = [line for line in lines if isinstance(line.targets[0], ast.Name)]  # not name, output
    return {ast.unparse(line.targets[0]): ast.literal_eval(line.value) for line in single}


def _kind(value: Any) -> str:
    kinds = {dict: "a mapping", list: "a list", str: "text", int: "a number", float: "a number"}
    return kinds.get(type(value), "true or false" if isinstance(value, bool) else "a value")


def _curves_as_text(value: Any) -> Any:
    """papermill would turn the keys of {0: 0.02, 5: 0.04} into strings."""
    if isinstance(value, list):
        return list(map(_curves_as_text, value))
    if not isinstance(value, dict):
        return value
    numbered = all(isinstance(key, int | float) for key in value)
    nested = any(isinstance(x, dict) for x in value.values())
    if value and numbered and not nested:
        return "; ".join(f"{start}: {x}" for start, x in value.items())
    return {str(key): _curves_as_text(x) for key, x in value.items()}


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
            elif key in ("cases", "columns", "variants", "features") and isinstance(value, dict):
                for arguments in _mappings(list(value.values())):
                    _check_arguments(arguments, own)
        parameters = {**defaults, **given}
        if parameters.get("greeks") and not re.search(r"'fee':", str(parameters)):
            raise InputError("greeks are those of a price: give a fee in cases, such as 136bp.")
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
