"""A table of text, as CSV, Markdown, LaTeX and HTML."""

import html
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from gmwb.files.writing import csv_text

_SIGNS = {
    **{"×": "times", "±": "pm", "≥": "geq", "≤": "leq", "≠": "neq", "≈": "approx", "∞": "infty"},
    **{"→": "to", "←": "leftarrow", "√": "surd", "∂": "partial", "∑": "sum", "∈": "in"},
    **{"·": "cdot", "µ": "mu", "ς": "varsigma", "∆": "Delta"},
}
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


@dataclass(frozen=True)
class Column:
    """Neighbours with one `group` share it as a heading in LaTeX."""

    heading: str
    cells: Sequence[str]
    group: str = ""
    data: tuple[str, Sequence[str]] | None = None
    """The heading and the cells for CSV, where they differ."""

    @property
    def name(self) -> str:
        return self.group if self.heading == "ours" else f"{self.group} {self.heading}".strip()


def formatted(values: Iterable[Any], spec: str) -> list[str]:
    """Numbers in a format such as ".2f", with a blank for each that is missing."""
    texts = ("" if pd.isna(x) else x if isinstance(x, str) else format(x, spec) for x in values)
    return [re.sub(r"^[-+](?=0\.0+$)", "", text) for text in texts]


@dataclass(frozen=True)
class Table:
    """Every cell is written as text, whatever marks it holds."""

    caption: str
    columns: Sequence[Column]

    @classmethod
    def of(cls, caption: str, frame: pd.DataFrame, specs: Mapping[str, str]) -> "Table":
        """From a DataFrame. A number has three significant digits unless `specs` says otherwise."""
        default = {name: "d" if frame[name].dtype.kind == "i" else ".3g" for name in frame}
        return cls(
            caption, [Column(n, formatted(frame[n], specs.get(n, default[n]))) for n in frame]
        )

    def csv(self) -> str:
        pairs = [column.data or (column.name, column.cells) for column in self.columns]
        return csv_text(zip(*([name, *cells] for name, cells in pairs), strict=True))

    def markdown(self) -> str:
        head, *body = (f"| {' | '.join(map(_markdown, row))} |" for row in self._rows())
        rule = "|" + "".join("---:|" if _numeric(c) else ":---|" for c in self.columns)
        return "\n".join([_markdown(self.caption), "", head, rule, *body, ""])

    def latex(self) -> str:
        """Needs the package booktabs."""
        spans, rules, at = [], "", 1
        for group, members in groupby(column.group for column in self.columns):
            count = len(list(members))
            spans.append(rf"\multicolumn{{{count}}}{{c}}{{{_latex(group)}}}")
            rules += rf"\cmidrule(lr){{{at}-{at + count - 1}}}" if group else ""
            at += count
        rows = [tuple(column.heading for column in self.columns), *self._rows()[1:]]
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in rows)
        alignment = "".join("r" if _numeric(column) else "l" for column in self.columns)
        letters = sum(max(map(len, cells)) + 1 for cells in zip(*rows, strict=True))
        size = r"\small" if letters < 90 else r"\scriptsize\setlength{\tabcolsep}{2pt}"
        lines = [
            r"\begin{table}[htbp]",
            rf"\caption{{{_latex(self.caption)}}}",
            size + r"\makebox[\linewidth]{%",
            rf"\begin{{tabular}}{{{alignment}}}\toprule",
            *([" & ".join(spans) + r" \\", rules] if rules else []),
            head + r"\midrule",
            *body,
            r"\bottomrule\end{tabular}}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"

    def _repr_html_(self) -> str:
        head, *body = self._rows()
        table = pd.DataFrame(body, columns=head).to_html(index=False)
        return f"<p>{html.escape(self.caption)}</p>{table}"

    def _rows(self) -> list[tuple[str, ...]]:
        return list(zip(*([c.name, *c.cells] for c in self.columns), strict=True))


def _numeric(column: Column) -> bool:
    return any(re.match(r"[-+]?\d", cell) for cell in column.cells)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&#~])", r"\\\1", " ".join(text.split()))


def _latex(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", "".join(map(_letter, unicodedata.normalize("NFC", text))))


def _letter(letter: str) -> str:
    """A character as pdflatex takes it with no package, or its code if there is no such way."""
    if letter in _LATEX or " " <= letter <= "~" or letter in _TYPESET:
        return _LATEX.get(letter, letter)
    name = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        if letter in "ΑΒΕΖΗΙΚΜΝΟΡΤΧο":  # these have no command, as they look like Latin letters
            return "ABEZHIKMNOPTXo"["ΑΒΕΖΗΙΚΜΝΟΡΤΧο".index(letter)]
        if "Α" <= letter <= "ω":
            return f"$\\{greek[2].lower() if greek[1] == 'SMALL' else greek[2].title()}$"
    accented = re.fullmatch(
        r"LATIN \w+ LETTER \w WITH (GRAVE|ACUTE|CIRCUMFLEX|TILDE|DIAERESIS|CARON)", name
    )
    if (accented and letter < "ƀ") or letter in "ßæÆøØåÅçÇœŒłŁ":
        return letter
    return " " if letter.isspace() else f"{{[U+{ord(letter):04X}]}}"
