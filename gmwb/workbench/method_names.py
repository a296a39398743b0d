"""What tables and figures call a method."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from gmwb.errors import InputError
from gmwb.valuation.results import AnyMethod
from gmwb.valuation.setup import checked_method


def named(methods: Any) -> dict[str, Any]:
    """A list's methods, each under a name of its own. A mapping has its names already."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise InputError(f"methods={methods!r} is no list: give one such as [GHQC(), GHQCM()].")
    if isinstance(methods, Mapping):
        pairs = [(str(name), method) for name, method in methods.items()]
    else:
        pairs = [(label(method), method) for method in map(checked_method, methods)]
    found: dict[str, Any] = {}
    for name, method in pairs:
        candidates = (name, *(f"{name} ({count})" for count in range(2, len(found) + 2)))
        found[next(x for x in candidates if x not in found)] = method
    return found


def label(method: AnyMethod) -> str:
    """Its class, and the settings in which a dataclass differs from its default."""
    if not is_dataclass(method):
        return type(method).__name__
    settings = ((field, getattr(method, field.name)) for field in fields(method) if field.repr)
    changed = [f"{field.name}={x!r}" for field, x in settings if repr(x) != repr(field.default)]
    return type(method).__name__ + (f"({', '.join(changed)})" if changed else "")
