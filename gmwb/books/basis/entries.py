"""A basis as a tree whose every part knows where it was written.

YAML only gives the shape. Each scalar stays the text that was typed, so `no`, `01` and `1:30` are
not turned into False, 1 and 90, and no tag can construct anything.
"""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import yaml

from gmwb.errors import InputError, collected_warnings, warn
from gmwb.files.text import PathLike, plain

DEEPEST = 20
"""Levels of nesting. Only an alias that holds itself has more."""


class Entry(NamedTuple):
    """`content` is a dict or a list of entries, a text, or an object given in Python."""

    content: Any
    place: str
    original: Any = None
    """The mapping itself, if it was given in Python: it may be a curve."""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Errors and warnings from within name this place."""
        with collected_warnings() as warnings:
            try:
                yield
            except InputError as error:
                raise self.error(str(error)) from None
        for warning in warnings:
            warn(f"{self.place}: {warning}")

    @property
    def is_blank(self) -> bool:
        return self.content is None or (isinstance(self.content, str) and not plain(self.content))

    def mapping(self, example: str) -> dict[str, "Entry"]:
        if self.is_blank:
            return {}
        if not isinstance(self.content, dict):
            raise self.error(
                f"names and their values belong here: write them as in `{example}`, with a space "
                "after each colon."
            )
        return self.content

    def headings(self) -> list["Entry"]:
        """One, or a list of them."""
        found = self.content if isinstance(self.content, list) else [self]
        for entry in found:
            if isinstance(entry.content, dict | list):
                raise entry.error(
                    "a heading belongs here, or a list such as [Fund1, Fund2]: put quotes round "
                    "one that has a colon, a comma or brackets."
                )
        return [Entry(plain(str(x.content)), x.place) for x in found if not x.is_blank]


def from_python(value: Any, place: str = "basis") -> Entry:
    """The tree of a dict."""
    if isinstance(value, Mapping):
        entries = {}
        for key, part in value.items():
            name = "" if key is None else plain(str(key))
            if name in entries:
                raise InputError(f"{place}: {name!r} is given twice: keep one.")
            entries[name] = from_python(part, f"{place}[{key!r}]")
        return Entry(entries, place, value)
    if isinstance(value, list | tuple):
        return Entry([from_python(part, place) for part in value], place)
    return Entry(os.fspath(value) if isinstance(value, os.PathLike) else value, place)


def from_yaml(text: str, path: PathLike) -> Entry:
    """The tree of a file's text."""
    where = os.fspath(path)
    text = text.replace("\r", "\n").replace("\xa0", " ").expandtabs(2)
    text = re.sub("[“”]", '"', re.sub("‘(.*?)’", r"'\1'", text))  # a word processor's quotes
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        marks = [getattr(error, name, None) for name in ("context_mark", "problem_mark")]
        lines = [mark.line + 1 for mark in marks if mark]
        if "block" in str(getattr(error, "context", "")):
            lines = lines[-1:]  # a block's own start is far above the fault
        line = lines[0] if lines else text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(
            f"{where}, line {line}: this is not YAML: check its brackets and indentation, and put "
            'quotes round a value that has a colon, as in "age 60: 4%; 65: 5%". A Windows path '
            "takes single quotes."
        ) from None
    if root is None:
        raise InputError(f"{where} is empty: `gmwb basis EXTRACT` writes a first draft.")
    return _entry(root, root, where, 0)


def _entry(node: yaml.Node, label: yaml.Node, where: str, depth: int) -> Entry:
    """`label` is the node whose line it has: its key, if any."""
    entry = Entry(node.value, f"{where}, line {label.start_mark.line + 1}")
    if depth > DEEPEST:
        raise entry.error("this holds itself: remove the alias.")
    if not re.fullmatch(r"tag:yaml\.org,2002:(str|seq|map)", node.tag):
        raise entry.error(f"a basis holds only text, and {node.tag!r} is a tag: remove it.")
    if isinstance(node, yaml.SequenceNode):
        return Entry([_entry(x, x, where, depth + 1) for x in node.value], entry.place)
    if not isinstance(node, yaml.MappingNode):
        return entry
    own: dict[str, Entry] = {}
    merged: dict[str, Entry] = {}
    for key, value in node.value:
        part = _entry(value, key, where, depth + 1)
        if not isinstance(key, yaml.ScalarNode):
            raise part.error("a key is one name: give each its own line, or put quotes round it.")
        name = plain(key.value)
        if name == "<<":
            for source in part.content if isinstance(part.content, list) else [part]:
                merged = source.mapping("<<: *plan") | merged
        elif name in own:
            raise part.error(f"{name!r} is given twice, here and at {own[name].place}: keep one.")
        else:
            own[name] = part
    return Entry(merged | own, entry.place)
