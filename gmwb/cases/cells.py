"""From the text of a cell or an option to an argument's value."""

import re
from typing import Any

from gmwb.cases.arguments import ARGUMENTS
from gmwb.contract import CONTINUOUS
from gmwb.curve import Curve
from gmwb.errors import InputError
from gmwb.files import numbers
from gmwb.files.text import plain

_FREQUENCIES = {
    **dict.fromkeys(["yearly", "annual", "annually"], 1),
    **dict.fromkeys(["half-yearly", "semi-annual", "semiannual"], 2),
    "quarterly": 4,
    "monthly": 12,
    "weekly": 52,
    CONTINUOUS: CONTINUOUS,
}
_FLAGS = dict.fromkeys(["true", "yes", "y", "1", "1.0"], True)
_FLAGS |= dict.fromkeys(["false", "no", "n", "0", "0.0"], False)


class Unreadable(str):
    """A cell's own text, kept with the reason why it gives no value. It fails its row alone."""

    reason: str

    @classmethod
    def of(cls, text: str, reason: str) -> "Unreadable":
        cell = cls(text)
        cell.reason = reason
        return cell


def parse(name: str, text: str, *, mark: str = "", unit: str = "") -> Any:
    """The value of the argument `name`; None for a blank. See `numbers.parse` for the options."""
    kind, clean = ARGUMENTS[name].kind, plain(text)
    word = re.sub(r"[\s_]+", "-", clean.lower())
    if not clean:
        return None
    if kind == "text":
        return text.strip()
    if kind == "word":
        return word
    if kind == "flag":
        if word not in _FLAGS:
            raise InputError(f"{name}={text!r} is unknown: write yes or no.")
        return _FLAGS[word]
    if kind == "frequency" and word in _FREQUENCIES:
        return _FREQUENCIES[word]
    if kind == "curve" and ":" in clean:
        return _curve(name, clean, unit)
    if kind in ("curve", "decimal"):
        return _decimal(name, clean, unit)
    if name == "seed" and clean.isdecimal():
        return int(clean)  # a float would drop a long seed's last digits
    in_bp = name.endswith("_bp")
    value, unit = numbers.parse(
        name, re.sub("(?i)bps?$", "", clean) if in_bp else clean, amount=kind == "amount", mark=mark
    )
    if unit and name not in ("mean_reversion", "jump_intensity"):
        raise InputError(f"{name}={text!r} is not a share of anything: leave out the {unit}.")
    return int(value) if value.is_integer() else value


def _decimal(name: str, text: str, unit: str) -> float:
    value, unit = numbers.parse(name, text, unit=unit)
    if not unit and abs(value) > ARGUMENTS[name].doubtful:
        readings = f"{value:g}% or {value / 100:g}"
        if name == "fee" and value > 5:
            readings = f"{value:g}bp or {value / 1e4:g}"
        raise InputError(f"{name}={text} is ambiguous without a unit: write {readings}.")
    return value


def _curve(name: str, text: str, unit: str) -> Curve:
    """`0: 2%; 5: 4%`, or `{0: 0.02, 5: 0.04}`."""
    inner = re.sub(r"\s*:\s*", ":", text.strip("{} "))
    steps = re.split(r"\s*[;|]\s*|,?\s+(?=[\d.,]+:)|,(?=[\d.]+:)", inner)
    pairs = [step.split(":") for step in steps if step]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{name}={text!r} is not a curve: write one such as '0: 2%; 5: 4%'.")
    pieces = {numbers.parse(name, a).value: _decimal(name, b, unit) for a, b in pairs}
    if len(pieces) < len(pairs):
        raise InputError(f"{name}={text!r} has a start year twice: give each once.")
    return Curve(pieces)
