"""The one loader of YAML, for a basis and for an experiment.

`tree_of` parses a file into PyYAML's nodes, which know their lines, and constructs nothing. It
refuses what YAML would let pass in silence, such as a repeated key, and what would take time or
memory without bound.
"""

import re
from typing import Any

import yaml

from gmwb.errors import InputError
from gmwb.files.text import PathLike, decoded, plain, read_bytes

MOST_BYTES = 2_000_000
MOST_VALUES = 200_000
"""The most in one file. An alias counts for all the values that it repeats."""

DEEPEST = 20
"""Levels of nesting. Only an alias that holds itself has more."""

TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """Takes 1e6 for a number, which YAML 1.1 does not, and stops at `MOST_VALUES`."""

    values = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.values += 1
        _check_size(self.values, self.line)
        return super().compose_node(parent, index)


_Loader.add_implicit_resolver(
    TAG + "float", re.compile(r"[-+]?[\d.]+[eE][-+]?\d+$"), "-+.0123456789"
)


def text_of(path: PathLike) -> str:
    """A YAML file's text, with the line ends, spaces and tabs that YAML allows."""
    text = decoded(read_bytes(path, MOST_BYTES), path)
    return text.replace("\r", "\n").replace("\xa0", " ").expandtabs(2)


def tree_of(text: str) -> yaml.Node | None:
    """The root node, or None if the text holds nothing. Each error begins with "line N:"."""
    try:
        root: yaml.Node | None = yaml.compose(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        marks = [getattr(error, name, None) for name in ("context_mark", "problem_mark")]
        lines = [mark.line for mark in marks if mark]
        if "block" in str(getattr(error, "context", "")):
            lines = lines[-1:]  # a block's own start is far above the fault
        raise _error(
            lines[0] if lines else text.count("\n", 0, getattr(error, "position", 0)),
            "this is not YAML: check its brackets and indentation, and that a space follows each "
            'colon. Put quotes round a value that has a colon, as in "age 60: 4%; 65: 5%". A '
            "Windows path takes single quotes.",
        ) from None
    if root:
        _checked_size(root, 0)
    return root


def _checked_size(node: yaml.Node, depth: int) -> int:
    """Check a node and all within it, and return their number."""
    line = node.start_mark.line
    if depth > DEEPEST:
        raise _error(line, "this holds itself, or is nested too deeply: remove the alias.")
    if not re.fullmatch(rf"{TAG}\w+", node.tag):
        raise _error(line, f"{node.tag!r} is a tag, and the file may hold only data: remove it.")
    parts = node.value if isinstance(node, yaml.SequenceNode) else []
    if isinstance(node, yaml.MappingNode):
        lines: dict[str, int] = {}
        for key, value in node.value:
            line = key.start_mark.line
            if not isinstance(key, yaml.ScalarNode):
                raise _error(line, "a key is one name: give each its own line, or quote it.")
            if (name := plain(key.value)) in lines:
                mend = "list what it merges, as in `<<: [*a, *b]`" if name == "<<" else "keep one"
                raise _error(
                    line, f"{name!r} is given twice, here and at line {lines[name] + 1}: {mend}."
                )
            lines[name] = line
            parts += [key, value]
    size = 1
    for part in parts:
        size += _checked_size(part, depth + 1)
        _check_size(size, line)
    return size


def _check_size(values: int, line: int) -> None:
    if values > MOST_VALUES:
        raise _error(
            line,
            f"the file holds over {MOST_VALUES:,} values, which is the limit, with each alias "
            "spelt out: shorten it.",
        )


def _error(line: int, message: str) -> InputError:
    """PyYAML counts `line` from 0."""
    return InputError(f"line {line + 1}: {message}")
