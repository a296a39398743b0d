"""A table in LaTeX that fits the text of an A4 article, at a size that can be read."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import groupby, repeat
from typing import NamedTuple

WIDTH = 340.0
"""Of the text in points, with a little to spare."""

GAP = 8.0
"""Points between columns."""

LINES = 46
"""Of a table, headings included, that fit on a page below a caption."""

SIZES = {"small": 9.25, "footnotesize": 8.5}
"""Points to an em."""

_SIGNS = {
    **{"×": "times", "±": "pm", "≥": "geq", "≤": "leq", "≠": "neq", "≈": "approx", "∞": "infty"},
    **{"→": "to", "←": "leftarrow", "√": "surd", "∂": "partial", "∑": "sum", "∈": "in"},
    **{"·": "cdot", "µ": "mu", "ς": "varsigma", "∆": "Delta"},
}
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
"""Greek letters that have no command."""

_TYPESET = "–—‘’“”…€£¥°§©"
"""What pdflatex sets as it is, beside Latin letters."""

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{mark: f"${mark}$" for mark in "<>|"},
    **{
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\n": " ",
        "\r": " ",
        "\t": " ",
        "‰": r"\textperthousand{}",
    },
    **{sign: f"$\\{name}$" for sign, name in _SIGNS.items()},
    **{"−": "$-$", "²": "$^2$", "³": "$^3$", "₀": "$_0$", "₁": "$_1$", "₂": "$_2$"},
}


class Column(NamedTuple):
    group: str
    heading: str
    cells: Sequence[str]
    numeric: bool

    @property
    def alignment(self) -> str:
        return "r" if self.numeric else "l"


def table(caption: str, label: str, keys: list[Column], others: list[Column]) -> str:
    """Long headings are broken into lines.

    A table that is still too wide comes in several panels, and one too long on several pages.
    """
    groups = [list(members) for _, members in groupby(others, lambda c: c.group or id(c))]
    for size, em in SIZES.items():  # noqa: B007 (the last serves if none fits)
        if len(panels := list(_panels(keys, groups, em))) == 1:
            break
    title = rf"\caption{{{_latex(caption)}}}" + (rf"\label{{tab:{label}}}" if label else "")
    lines = []
    for page, rows in enumerate(_pages(caption, panels, em)):
        lines += [
            r"\begin{table}[htbp]\centering\setlength{\belowcaptionskip}{6pt}",
            r"\addtocounter{table}{-1}\caption{Continued.}" if page else title,
            rf"\{size}\setlength{{\tabcolsep}}{{{GAP / 2:g}pt}}",
            "\n\\par\\medskip\n".join(_tabular(panel, rows, em) for panel in panels),
            "\\end{table}\n",
        ]
    return "\n".join(lines)


def _pages(caption: str, panels: list[list[Column]], em: float) -> Iterator[slice]:
    """The rows of each page, which take about the same height. A row may have several lines."""
    heights = [0] * len(panels[0][0].cells)
    for panel in panels:
        widths = _widths(panel, em)
        for at, cells in enumerate(zip(*(column.cells for column in panel), strict=True)):
            heights[at] += max(map(len, map(_broken, cells, widths, repeat(em))))
    room = max(LINES - 3 * len(panels), 1)  # each panel has its headings
    used = max(len(caption) // 70 - 5, 0)  # by a caption that is longer than usual
    whole = used + sum(heights)
    room = min(
        room, math.ceil(whole / max(math.ceil(whole / room), 1)) + max(heights, default=0) - 1
    )
    start = 0
    for at, height in enumerate(heights):
        if used + height > room and at > start:
            yield slice(start, at)
            start, used = at, 0
        used += height
    yield slice(start, None)


def _panels(keys: list[Column], groups: list[list[Column]], em: float) -> Iterator[list[Column]]:
    panel = list(keys)
    for group in groups:
        if len(panel) > len(keys) and sum(_widths(panel + group, em)) > WIDTH:
            yield panel
            panel = list(keys)
        panel += group
    yield panel


def _widths(columns: Sequence[Column], em: float) -> list[float]:
    """With their gaps. A column of words is broken into lines beyond half of the text."""
    widths = []
    for column in columns:
        words = column.heading.split()
        least = min(_points(column.heading, em), max(_points(column.heading, em) / 2.2, 38))
        widest = max(least, *(_points(text, em) for text in [*column.cells, *words]))
        widths.append(min(widest, WIDTH * {2: 0.75, 3: 0.55}.get(len(columns), 0.36)) + GAP)
    at = 0
    for group, members in groupby(column.group for column in columns):
        count = len(list(members))
        needed = max((_points(word, em) + GAP for word in group.split()), default=0)
        needed = max(needed, min(_points(group, em) / 2.2 + GAP, WIDTH / 4))
        widths[at] += max(needed - sum(widths[at : at + count]), 0)
        at += count
    return widths


def _points(text: str, em: float) -> float:
    """About the width of some text in Computer Modern."""
    narrow = len(re.findall(r"[ .,:;()ijlft]", text))
    wide = len(re.findall(r"[A-Z%+=×mw−-]", text))
    return em * (0.51 * len(text) - 0.2 * narrow + 0.28 * wide)


def _tabular(columns: list[Column], rows: slice, em: float) -> str:
    widths = _widths(columns, em)
    spans = []  # the groups' headings
    rules = ""  # under those
    headings = []
    at = 0
    for group, same in groupby(columns, lambda column: column.group):
        members = list(same)
        own = widths[at : at + len(members)]
        if group and [column.heading for column in members] == ["ours"]:
            members = [members[0]._replace(heading=group)]
            group = ""
        headings += [
            _lines(c.heading, width, em, c.alignment) for c, width in zip(members, own, strict=True)
        ]
        spans.append(rf"\multicolumn{{{len(members)}}}{{c}}{{{_lines(group, sum(own), em, 'c')}}}")
        rules += rf"\cmidrule(lr){{{at + 1}-{at + len(members)}}}" if group else ""
        at += len(members)
    cells = [
        [_lines(x, width, em, c.alignment, "t") for x in c.cells[rows]]
        for c, width in zip(columns, widths, strict=True)
    ]
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{''.join(column.alignment for column in columns)}}}\toprule",
            *([" & ".join(spans) + r" \\", rules] if rules else []),
            " & ".join(headings) + r" \\\midrule",
            *(" & ".join(row) + r" \\" for row in zip(*cells, strict=True)),
            r"\bottomrule\end{tabular}",
        ]
    )


def _broken(text: str, width: float, em: float) -> list[str]:
    """Text, broken at its spaces into lines that keep within a column."""
    lines = text.split()[:1] or [""]
    for word in text.split()[1:]:
        if _points(f"{lines[-1]} {word}", em) <= width - GAP + 0.01:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def _lines(text: str, width: float, em: float, side: str, end: str = "b") -> str:
    """A cell or a heading, on as many lines as it needs."""
    if len(lines := _broken(text, width, em)) == 1:
        return _latex(lines[0])
    return (
        rf"\begin{{tabular}}[{end}]{{@{{}}{side}@{{}}}}"
        + r"\\".join(map(_latex, lines))
        + r"\end{tabular}"
    )


def _latex(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", "".join(map(_letter, unicodedata.normalize("NFC", text))))


def _letter(letter: str) -> str:
    """A character as pdflatex takes it with no package, or its code if there is no such way."""
    if letter in _LATEX or " " <= letter <= "~" or letter in _TYPESET:
        return _LATEX.get(letter, letter)
    name = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        case, word = greek.groups()
        if letter in _LIKE_LATIN:
            return _LIKE_LATIN[letter]
        if "Α" <= letter <= "ω":
            return f"$\\{word.lower() if case == 'SMALL' else word.title()}$"
    accented = re.fullmatch(
        r"LATIN \w+ LETTER \w WITH (GRAVE|ACUTE|CIRCUMFLEX|TILDE|DIAERESIS|CARON)", name
    )
    if (accented and letter < "ƀ") or letter in "ßæÆøØåÅçÇœŒłŁ":
        return letter
    return " " if letter.isspace() else f"{{[U+{ord(letter):04X}]}}"
