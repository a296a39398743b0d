"""A first draft of a basis, in which every guess is a comment."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable

from gmwb.books.cases import headings
from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.books.guesses import unread
from gmwb.books.guesses.columns import has, stated_unit
from gmwb.books.source import CHUNK_CELLS
from gmwb.files import dates, numbers
from gmwb.files.extra_rows import extra_rows
from gmwb.files.sheet import heading, read_long_sheet
from gmwb.files.text import PathLike, plain

MOST_CODES = 30
"""A column with more different values holds no codes."""

_IN_FORCE = (
    ("wealth",),
    ("guarantee",),
    ("issue_date", "time"),
    ("birth_date", "attained_age", "age"),
)
"""What a policy in force usually has, each with the arguments that can take its place."""

_ID = r"(policy|pol|contract|certificate|cert)(_?(id|no|nr|num|number|ref))?|id"
_MISSING = r"(?i)null|none|nil|nan|#?n/?a|[-.?]+|\\n|-9{3,}|9999-12-31"
_ENDED = r"(?i)surr|laps|termin|matur|expir|cancel|dead|death|deceas|annuiti|inactive|closed|void"

_COMMON = {
    "contract": "lifetime",
    "withdrawal_rate": "5%",
    "withdrawals_per_year": "1",
    "fee": "1%",
    "penalty": "0",
    "strategy": "static",
    "table": "soa:2581",
    "rate": "4%",
    "volatility": "18%",
    "valuation_date": "2026-12-31",
}


_BIRTH = "dob|birth|born|birthdate"

_CLUES = {
    "count": unread.COUNT,
    "birth_date": _BIRTH,
    "attained_age": "(attained|current)_age|age_(now|today)",
    "age": "age",
    "issue_date": "issue|issued|inception|effective|(start|entry|policy|contract)_(date|dt)",
    "valuation_date": "valuation|val_(date|dt)|as_(of|at)|extract_date",
    "time": "duration|dur|elapsed|in_?force|^(years|months)$",
    "guarantee": "gwb|gba|rbb|^base|(benefit|income|withdrawal)_base|guaranteed?(?!_(rate|fee))",
    "wealth": f"{unread.FUND}|account_(value|balance)|av|fund_value|equit(y|ies)|bonds?",
    "bonus_years": unread.BONUS_PERIOD,
    "lapse_rate": unread.LAPSES,
    "locked_rate": "locked|lock_in|current_(wd|withdrawal)",
    "withdrawal_rate": unread.LOCKED_RATE,
}
"""The first that fits is taken."""


def draft(path: PathLike, sheet: str | None, encoding: str | None) -> str:
    """The YAML for an extract."""
    columns = _values(path, sheet, encoding)
    guesses = {text: _guess(text) for text in columns}
    guessed: dict[str, list[str]] = defaultdict(list)
    for text, name in guesses.items():
        if name:
            guessed[name].append(text)
    others = [text for text, name in guesses.items() if not name]
    coded = [text for text in others if _holds_codes(text, columns[text])]

    lines = ["# A draft. Check each guess, and remove its # to accept it."]
    lines += [f"{k}: {_quoted(x)}" for k, x in (("sheet", sheet), ("encoding", encoding)) if x]
    lacking = [names[0] for names in _IN_FORCE if guessed.keys().isdisjoint(names)]
    hint = f". No guess for: {', '.join(lacking)}" if lacking else ""
    lines.append(f"columns:  # argument: heading. A list is summed{hint}")
    for name, texts in guessed.items():
        if texts == [name] and not ARGUMENTS[name].named and name != "age":  # it may be today's
            lines.append(f"  {name}: {name}")
        elif name == "wealth" and len(texts) > 1:
            lines.append(f"  # wealth: {_listed(texts)}  # a guess: the funds")
        else:
            for text in texts:
                unit = " It needs its line under units" * bool(stated_unit(text, name))
                lines.append(
                    f"  # {name}: {_quoted(text)}  # a guess: {ARGUMENTS[name].help}.{unit}"
                )
    lines.append("units:  # heading: days, months, quarters, %, bp or a multiplier")
    for text, name in guesses.items():
        if name and (unit := stated_unit(text, name)):
            lines.append(f"  # {_quoted(text)}: {_quoted(unit)}  # as its heading says")
    if ids := [text for text in others if re.fullmatch(_ID, heading(text).name)]:
        repeats = max(columns[ids[0]].values()) > 1
        note = "it repeats: a policy must have one row" if repeats else "a repeated one is refused"
        lines.append(f"# id: {_quoted(ids[0])}  # a guess; {note}")
    held = (x for counts in columns.values() for x in counts)
    if missing := sorted({x for x in held if re.fullmatch(_MISSING, x)}):
        lines.append(f"# missing: {_listed(missing)}  # a guess: texts that mean a blank cell")
    ended = {text: [x for x in columns[text] if re.match(_ENDED, x)] for text in coded}
    lines.append("skip:  # heading: the values of the rows that are not to be valued")
    lines += [
        f"  # {_quoted(x)}: {_listed(codes)}  # a guess" for x, codes in ended.items() if codes
    ]
    lines.append("keep:  # these pass through, and change no result")
    for text in others:
        if text not in coded:
            sample = _quoted(next(filter(None, columns[text]), "")[:30])
            lines.append(f"  # - {_quoted(text)}  # no guess; it holds such as {sample}")
    texts = [
        x for values in columns.values() for x in values if re.match(r"\d\d?[-/.]\d\d?[-/.]", x)
    ]
    if texts:
        order = dates.order_of(texts)
        note = "as the dates show" if order else "or: month first. The dates do not show which"
        lines.append(f"# dates: {order or dates.DAY_FIRST}  # {note}")
    lines.append("common:  # for every row. These are examples, and not from the extract")
    lines += [f"  # {name}: {x}" for name, x in _COMMON.items() if name not in guessed]
    lines.append("by:  # heading: its value: arguments, such as {table: soa:2582, fee: 1%}")
    for text in coded:
        lines.append(f"  # {_quoted(text)}:")
        lines += [f"  #   {_quoted(code)}: {{}}" for code in sorted(columns[text])]
    lines.append(f"# totals: {_listed(coded[:1])}")
    lines += ["stresses:", "  # equity: {wealth: times 0.61}", "  # rates: {rate: plus 100bp}"]
    lines.append("  # mass lapse: {mass_lapse: 40%}")
    return "\n".join(lines) + "\n"


def _guess(text: str) -> str | None:
    """The argument that a column may hold."""
    words = heading(text).name
    if (bare := heading(re.sub(r"[(\[].*", "", text)).name) in ARGUMENTS:
        return bare
    if has(words, unread.SEX):
        return None
    if has(words, unread.SECOND_LIFE):
        if re.search(_BIRTH, words):
            return "second_birth_date"
        return "second_age" if re.search("age", words) else None
    clues = [*_CLUES.items(), *unread.CLUES.items()]
    hinted = (name for name, clue in clues if has(words, clue))
    return next(hinted, None) or headings.meant(words, ())


def _values(path: PathLike, sheet: str | None, encoding: str | None) -> dict[str, dict[str, int]]:
    """For each heading, how often each of its first different values comes."""

    def known(text: str) -> bool:
        return plain(text)[:1].isalpha() and not re.search(r"\d{3}", text)

    table, body = read_long_sheet(
        path, known, "Policy, Fund value", sheet=sheet, encoding=encoding, cells_held=CHUNK_CELLS
    )
    numeric = [at for at, x in enumerate(next(iter(body)).cells) if numbers.is_number(x)]
    skipped = extra_rows(body, numeric)
    found: list[dict[str, int]] = [{} for _ in table.header]
    for number, cells in body:
        for counts, text in zip(
            found, () if number in skipped else map(plain, cells), strict=False
        ):
            if text in counts or len(counts) < 1000:
                counts[text] = counts.get(text, 0) + 1
    return {plain(text): x for text, x in zip(table.header, found, strict=True) if plain(text)}


def _holds_codes(text: str, counts: dict[str, int]) -> bool:
    """A few short values, which come again unless the heading is one that codes have."""
    named = has(
        heading(text).name, f"{unread.SEX}|plan|product|rider|type|class|option|status|smoker"
    )
    figures = any(re.match(r"\d+[-/.,]\d|\d{5}", value) for value in counts)
    repeats = sum(counts.values()) > len(counts)
    return len(counts) <= MOST_CODES and (named or (repeats and not figures))


def _quoted(text: str) -> str:
    if re.fullmatch(r"\w([\w .()%/-]*[\w.)%])?", text):
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _listed(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(_quoted, texts))}]"
