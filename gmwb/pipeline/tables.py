"""A table of text, as CSV, Markdown, LaTeX and HTML."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from gmwb.files.writing import csv_text

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{mark: f"${mark}$" for mark in "<>|"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "×": r"$\times$", "±": r"$\pm$"},
    **{"σ": r"$\sigma$", "β": r"$\beta$", "ρ": r"$\rho$", "κ": r"$\kappa$", "θ": r"$\theta$"},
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
    return re.sub(r"^-(?=\d)", "$-$", text.translate(str.maketrans(_LATEX)))
