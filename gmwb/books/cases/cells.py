"""From the text of a cell or an option to an argument's value."""

import dataclasses
import datetime
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.contracts.base import CONTINUOUS
from gmwb.contracts.by_age import ByAge
from gmwb.errors import InputError, warn
from gmwb.files import dates, numbers
from gmwb.files.text import plain
from gmwb.holders.behaviour import DynamicLapse
from gmwb.markets.curves import OF_MARKETS, Curve, Piecewise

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
_FILE = r"(?i)\.(csv|tsv|txt|dat|xlsx?)\b|compounding ?="
OF_REGIMES = (
    *("rate", "volatility", "jump_intensity", "jump_mean", "jump_volatility"),
    *("variance_rate", "skew"),
)
"""The arguments in which one regime may differ from another."""

_AGE = re.compile(r"(?i)\b(?:by |from )?age[sd]?[ :]*(?=[{\d])")


class Unreadable(str):
    """A cell's own text, kept with the reason why it gives no value. It fails its row alone."""

    reason: str

    @classmethod
    def of(cls, text: str, reason: str) -> "Unreadable":
        cell = cls(text)
        cell.reason = reason
        return cell


@dataclasses.dataclass(frozen=True)
class OtherRegimes:
    """For each regime after the first, the arguments in which it differs, as (name, value)."""

    changes: tuple[tuple[tuple[str, float], ...], ...]

    def __str__(self) -> str:
        return " | ".join("; ".join(f"{k}={x:.12g}" for k, x in own) for own in self.changes)

    def changed(self, name: str, change: Callable[[float], float]) -> "OtherRegimes":
        """A copy in which each regime's own value of an argument has undergone a `change`."""
        return OtherRegimes(
            tuple(tuple((k, change(x) if k == name else x) for k, x in own) for own in self.changes)
        )


class Reading(NamedTuple):
    """A cell's value, and the largest decimal in it that came with no unit (or else 0)."""

    value: Any
    bare: float = 0.0


class Doubts(NamedTuple):
    """What a column says about its bare decimals. Each limit is the largest that is spared."""

    refused: float
    warned: float
    witness: float
    """A number in it that can only be in per cent, or else 0."""

    def reason(self, name: str, bare: float) -> str:
        """Why a bare decimal is in doubt."""
        readings = f"{bare:g}% or {bare / 100:g}"
        if name == "fee" and bare > 5:
            readings = f"{bare:g}bp or {bare / 1e4:g}"
        if abs(bare) > ARGUMENTS[name].doubtful:
            return f"{name}={bare:g} is ambiguous without a unit: write {readings}."
        beside = f", but its column also holds {self.witness:g}" if self.witness else ""
        if abs(bare) > self.refused:
            return (
                f"{name}={bare:g} has no unit{beside}, and seems to be in per cent: write "
                f"{bare:g}%, or put (%) in the heading."
            )
        return (
            f"{name}={bare:g} has no unit, and was read as {100 * bare:g}%{beside}: write "
            f"{100 * bare:g}% to confirm that, or else {readings}."
        )


def judged(name: str, chunks: Iterable[Sequence[Any]], unit: str = "") -> Doubts:
    """Judge a unit by all the bare decimals of a column, which comes in chunks.

    If some can only be in per cent, and most are at least unusual, the whole column is in per cent.
    If they are few, they may be typing errors, and the ordinary ones get a warning.
    """
    argument = ARGUMENTS[name]
    witness = 0.0
    unusual = 0
    total = 0
    for cells in chunks:
        _, counts = _readings(name, cells, "", unit)
        del counts[0]
        witness = max([witness, *counts], key=abs)
        unusual += sum(count for x, count in counts.items() if abs(x) > argument.usual)
        total += counts.total()
    if abs(witness) <= argument.doubtful:
        return Doubts(argument.doubtful, argument.usual, 0.0)
    return Doubts(0.0 if 2 * unusual > total else argument.usual, 0.0, witness)


def parse(name: str, text: str, order: str = "") -> Any:
    """The value of the argument `name`, with nothing but its own text to go by; None if blank."""
    if ARGUMENTS[name].kind == "date":
        value = read_date(name, text, order)
        warnings = dates.doubts(name, {text: value})
    else:
        (value,), warnings = read_column(name, [text], judged(name, [[text]]))
    if isinstance(value, Unreadable):
        raise InputError(value.reason)
    for warning in warnings.values():
        warn(warning)
    return value


def read_column(
    name: str, given: Sequence[Any], doubts: Doubts, mark: str = "", unit: str = ""
) -> tuple[list[Any], dict[Any, str]]:
    """The values of some cells, text or not, and a warning for each whose unit is in doubt.

    `doubts` are those of their whole column. See `numbers.parse` for `mark` and `unit`.
    """
    if ARGUMENTS[name].kind in ("amount", "number") and str in set(map(type, given)):
        # Most of these are plain, and few come twice.
        given = [numbers.plain_number(x, mark) or x if type(x) is str else x for x in given]
    readings, _ = _readings(name, given, mark, unit)
    warnings = {}
    for cell, (value, size) in readings.items():
        if not isinstance(cell, str) and abs(size) > ARGUMENTS[name].doubtful:
            continue  # a program's own number: the library takes it, or says why not
        if abs(size) > doubts.refused:
            readings[cell] = Reading(Unreadable.of(str(cell), doubts.reason(name, size)))
        elif abs(size) > doubts.warned:
            warnings[value] = doubts.reason(name, size)
    changed = {cell: found.value for cell, found in readings.items() if found.value is not cell}
    if changed:
        given = [changed.get(x, x) if isinstance(x, (str, float, int)) else x for x in given]
    return list(given), warnings


def _readings(
    name: str, given: Sequence[Any], mark: str, unit: str
) -> tuple[dict[Any, Reading], Counter[float]]:
    """That of each different cell, and how often each bare decimal comes."""
    readings: dict[Any, Reading] = {}
    kinds: Any = (str, float, int) if ARGUMENTS[name].kind in ("curve", "decimal") else str
    bare = Counter[float]()
    wanted = {kind: issubclass(kind, kinds) for kind in set(map(type, given))}
    cells = given if all(wanted.values()) else (x for x in given if wanted[type(x)])
    for cell, count in Counter(cells if any(wanted.values()) else ()).items():
        if isinstance(cell, Unreadable):
            continue
        try:
            if isinstance(cell, str) or unit:
                readings[cell] = read(name, str(cell), mark=mark, unit=unit)
            else:
                readings[cell] = Reading(cell, cell if abs(cell) <= sys.float_info.max else 0.0)
        except InputError as error:
            readings[cell] = Reading(Unreadable.of(str(cell), str(error)))
        bare[readings[cell].bare] += count
    return readings, bare


def read_date(name: str, cell: Any, order: str) -> datetime.date | Unreadable | None:
    """A cell's date, from its text or from a date or a time. `order` is that of its column."""
    text = "" if cell is None else str(cell)
    try:
        return dates.parse(name, text, order) if plain(text) else None
    except InputError as error:
        return cell if isinstance(cell, Unreadable) else Unreadable.of(text, str(error))


def read(name: str, text: str, *, mark: str = "", unit: str = "") -> Reading:
    """A cell whose unit is yet to be judged. See `numbers.parse`."""
    kind = ARGUMENTS[name].kind
    clean = plain(text)
    if name == "rate" and re.search(_FILE, clean):
        return Reading(text.strip())
    if name == "dynamic_lapse" and clean:
        return Reading(_dynamic_lapse(clean))
    if name == "other_regimes" and clean:
        return Reading(OtherRegimes(tuple(_regime(text, part) for part in clean.split("|"))))
    if name == "switch_rates" and clean:
        return Reading(_switch_rates(clean))
    if kind == "curve" and re.search(_FILE, clean):
        raise InputError(
            f"{name}={text!r} names a file, which only a rate or a life table may: write the curve "
            "itself, as in '0: 2%; 3: 8%'. Each key is the years elapsed since issue, from which "
            "its value holds, so the first policy year has the key 0."
        )
    if kind == "curve" and _AGE.match(clean):
        return _curve_by_age(name, clean, unit)
    if kind == "curve" and ":" in clean:
        return _curve(name, clean, unit)
    if clean and kind in ("curve", "decimal"):
        return _decimal(name, clean, unit)
    return Reading(_other(name, text, mark))


def _other(name: str, text: str, mark: str) -> Any:
    kind = ARGUMENTS[name].kind
    clean = plain(text)
    word = re.sub(r"[\s_]+", "-", clean.lower())
    if not clean:
        return None
    if kind == "text":
        return text.strip()
    if kind == "word":
        return word
    if kind == "flag":
        if name == "surrender" and word == "account":
            return word
        if word not in _FLAGS:
            third = ", or account" if name == "surrender" else ""
            raise InputError(f"{name}={text!r} is unknown: write yes or no{third}.")
        return _FLAGS[word]
    if kind == "frequency" and word in _FREQUENCIES:
        return _FREQUENCIES[word]
    if name == "seed" and clean.isdecimal():
        return int(clean)  # a float would drop a long seed's last digits
    if name.endswith("_bp"):
        clean = re.sub("(?i)bps?$", "", clean)
    value, unit = numbers.parse(name, clean, amount=kind == "amount", mark=mark)
    if unit and name not in ("mean_reversion", "jump_intensity"):
        raise InputError(f"{name}={text!r} is not a share of anything: leave out the {unit}.")
    return int(value) if value.is_integer() else value


def _decimal(name: str, text: str, unit: str) -> Reading:
    value, unit = numbers.parse(name, text, unit=unit)
    return Reading(value, 0.0 if unit else value)


def _dynamic_lapse(text: str) -> DynamicLapse | None:
    """`slope=1.25; trigger=1.1; floor=0.5; cap=1`, in any order, or `none`."""
    if text.lower() in ("none", "no"):
        return None
    inner = re.sub(r"^dynamiclapse\((.*)\)$", r"\1", text.lower())
    names, texts = _pairs(inner)
    if sorted(names) != sorted(field.name for field in dataclasses.fields(DynamicLapse)):
        raise InputError(
            f"dynamic_lapse={text!r} needs each of its four numbers once: write one such as "
            "'slope=1.25; trigger=1.1; floor=0.5; cap=1'."
        )
    try:
        values = [numbers.parse(name, x).value for name, x in zip(names, texts, strict=True)]
        return DynamicLapse(**dict(zip(names, values, strict=True)))
    except InputError as error:
        raise InputError(f"dynamic_lapse={text!r}: {error}") from None


def _pairs(text: str) -> tuple[list[str], list[str]]:
    """The names in a text such as `slope=1.25; cap=1`, and the text of each one's value."""
    _, *parts = re.split(r"[\s;,|]*([a-z_]+) ?[=:] ?", text.lower().rstrip("; "))
    return parts[::2], parts[1::2]


def _regime(cell: str, text: str) -> tuple[tuple[str, float], ...]:
    """One regime in a `cell` of `other_regimes`, from text such as `rate=2%; volatility=30%`."""
    names, texts = _pairs(text)
    is_named = re.match(r"(?i)\s*[a-z_]+ ?[=:]", text) and set(names) <= set(OF_REGIMES)
    if not is_named or len(set(names)) < len(names):
        raise InputError(
            f"other_regimes={cell!r} must say how each regime differs from the first: write one "
            f"such as 'volatility=27% | rate=2%; volatility=40%', from {', '.join(OF_REGIMES)}."
        )
    readings = [_decimal(name, x, "") for name, x in zip(names, texts, strict=True)]
    for name, (_, bare) in zip(names, readings, strict=True):
        if ARGUMENTS[name].kind != "number" and abs(bare) > ARGUMENTS[name].usual:
            raise InputError(
                f"other_regimes={cell!r} has {name}={bare:g} with no unit: write {bare:g}% or "
                f"{100 * bare:g}%."
            )
    return tuple((name, x.value) for name, x in zip(names, readings, strict=True))


def _switch_rates(text: str) -> tuple[tuple[float, ...], ...]:
    """`0 0.5 | 2 0`, or `[[0, 0.5], [2, 0]]`. Only within brackets does every comma separate."""
    between = r"[\s,]+" if text[0] in "[(" else r",?\s+"
    rows = [row.strip("[(, ") for row in re.split(r"[|;\])]", text)]
    return tuple(
        tuple(numbers.parse("switch_rates", x).value for x in re.split(between, row))
        for row in rows
        if row
    )


def _curve_by_age(name: str, text: str, unit: str) -> Reading:
    """`age 60: 4%; 65: 5%`. Each band may repeat the word."""
    if name in OF_MARKETS:
        raise InputError(
            f"{name}={text!r} is by age, and a market has none: give a curve by year, such as "
            "'0: 2%; 5: 4%'."
        )
    try:
        bands, bare = _curve(name, _AGE.sub("", text), unit)
        return Reading(ByAge(dict(bands)), bare)
    except InputError:
        raise InputError(
            f"{name}={text!r} is not a curve by age: give the first age of each band, once, as in "
            "'age 60: 4%; 65: 5%'."
        ) from None


def _curve(name: str, text: str, unit: str) -> Reading:
    """`0: 2%; 5: 4%`, or `{0: 0.02, 5: 0.04}`. Either may follow `today` or `issue`."""
    clock = re.match(r"(?i)\{? *(?:from |since )?(today|issue)[ :;,]*(?=[{\d])", text)
    inner = re.sub(r"\s*:\s*", ":", text[clock.end() if clock else 0 :].strip("{} "))
    steps = re.split(r"\s*[;|]\s*|,?\s+(?=[\d.,]+:)|,(?=[\d.]+:)", inner)
    pairs = [step.split(":") for step in steps if step]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{name}={text!r} is not a curve: write one such as '0: 2%; 5: 4%'.")
    if name == "rate" and any(re.search("[a-zA-Z]$", start) for start, _ in pairs):
        raise InputError(
            f"rate={text!r} looks like zero rates by tenor: put them in a file, and name it, as in "
            "'curve.csv; compounding=annual'. In Python, give a YieldCurve."
        )
    pieces = {numbers.parse(name, a).value: _decimal(name, b, unit) for a, b in pairs}
    if len(pieces) < len(pairs):
        raise InputError(f"{name}={text!r} has a start year twice: give each once.")
    values = {start: piece.value for start, piece in pieces.items()}
    curve = Piecewise(values, since=clock[1].lower()) if clock else Curve(values)
    return Reading(curve, max((piece.bare for piece in pieces.values()), key=abs))
