"""An experiment: a YAML file that names a notebook and sets its parameters."""

import ast
import json
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from gmwb import checks
from gmwb.errors import InputError
from gmwb.files.text import decoded, plain, read_bytes
from gmwb.pipeline import case_checks, own_code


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


class _Loader(yaml.SafeLoader):
    """YAML 1.1 keeps the last of two equal keys, and reads 1e6 as text and 010 as 8."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for at, (key, _) in enumerate(node.value):
            if key.value in keys[:at]:
                raise InputError(f"line {key.start_mark.line + 1}: {key.value} is given twice.")
        return super().construct_mapping(node, deep)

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


_TAG = "tag:yaml.org,2002:"
_Loader.add_implicit_resolver(
    _TAG + "float", re.compile(r"[-+]?[\d.]+[eE][-+]?\d+$"), "-+.0123456789"
)
_Loader.add_constructor(_TAG + "int", _Loader.construct_number)
_Loader.add_constructor(_TAG + "float", _Loader.construct_number)
# A date stays text, as if it were quoted: papermill can pass a notebook nothing but JSON.
_Loader.add_constructor(_TAG + "timestamp", _Loader.construct_yaml_str)
_Loader.add_constructor(_TAG + "seq", _Loader.construct_list)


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
        if _kind(value) != _kind(defaults[key]):
            raise InputError(f"{key}={value!r} is not {_kind(defaults[key])}: give one.")
    parameters = {key: _curves_as_text(x) for key, x in content.items()}
    if notebook.parent.name != "templates":  # in a user's own, the keys may mean anything
        return Experiment(path.stem, notebook, parameters)
    folder = path.parent.resolve()
    sys.path.insert(0, str(folder))
    try:
        modules = own_code.source_files(parameters)
        case_checks.check(parameters, defaults)
    finally:
        sys.path.remove(str(folder))
    return Experiment(path.stem, notebook, parameters, tuple(modules), folder)


def _content(path: Path, notebooks: Path) -> tuple[Path, dict[Any, Any]]:
    """The notebook that it names, and its other keys."""
    text = decoded(read_bytes(path), path).replace("\r", "\n").replace("\xa0", " ").expandtabs(2)
    try:
        content = yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}: " if mark else ""
        raise InputError(
            f"{place}it is not YAML from here on: check its "
            "brackets, quotes and indentation, and that a space follows each colon."
        ) from None
    if not isinstance(content, dict) or "notebook" not in content:
        raise InputError("it names no notebook: add a line such as `notebook: fee_table`.")
    files = [*sorted(notebooks.glob("templates/*.ipynb")), *sorted(notebooks.glob("*.ipynb"))]
    known = {file.stem: file for file in files}
    named = plain(str(content.pop("notebook"))).removesuffix(".ipynb")
    return known[checks.choice("notebook", named, list(known))], content


def _check_name(path: Path, notebook: Path, notebooks: Path) -> None:
    """Refuse a name under which its outputs would be another's, even where case does not count."""
    folder = notebooks.parent / "experiments"
    owners = {"fees": "the paper's fees in tables/fees.csv"}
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
