"""Arguments and their values, as captions and axes show them."""

from collections.abc import Mapping
from typing import Any

from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.books.result_files import cell_text
from gmwb.display import percent

SYMBOLS = {
    "withdrawal_rate": "g",
    "penalty": "β",
    "rate": "r",
    "volatility": "σ",
    "withdrawals_per_year": "dates a year",
}
MARKETS = {"heston": "Heston", "hull-white": "Hull–White", "variance-gamma": "variance gamma"}


def label(name: str) -> str:
    """The paper's symbol, or else the name in words."""
    return SYMBOLS.get(name, name.replace("_", " "))


def in_percent(name: str) -> bool:
    """Whether people quote this argument in per cent."""
    return (
        name in ARGUMENTS
        and ARGUMENTS[name].kind in ("decimal", "curve")
        and name
        not in (
            "correlation",
            "jump_mean",
            "variance_volatility",
            "variance_rate",
            "skew",
        )
    )


def shown(name: str, value: Any) -> str:
    """A value, in per cent if that is usual."""
    if name == "market":
        return MARKETS.get(value, cell_text(value))
    if isinstance(value, str) and in_percent(name):
        value = cells.read(name, value).value
    return (
        percent(value)
        if in_percent(name) and isinstance(value, float | int | Mapping)
        else cell_text(value)
    )


def described(values: Mapping[str, Any]) -> str:
    """Such as "g = 10%, strategy = static"."""
    return ", ".join(f"{label(name)} = {shown(name, value)}" for name, value in values.items())


def in_words(values: Mapping[str, Any]) -> str:
    """For a title: such as "Static withdrawals, aged 60"."""
    phrases = {"strategy": "{} withdrawals", "age": "aged {}", "rate": "interest of {}"}
    parts = (
        phrases.get(name, f"{name.replace('_', ' ')} of {{}}").format(shown(name, x))
        for name, x in values.items()
    )
    text = ", ".join(parts)
    return text[:1].upper() + text[1:]
