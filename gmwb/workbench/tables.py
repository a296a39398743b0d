"""A table of text, as CSV, Markdown, LaTeX and HTML."""

import html
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from gmwb import checks
from gmwb.books.result_files import cell_text
from gmwb.errors import InputError
from gmwb.files.text import PathLike, checked_path
from gmwb.files.writing import csv_text, write_atomically
from gmwb.workbench import latex


@dataclass(frozen=True)
class Column:
    """One column of a `Table`. Neighbours with one `group` share it as a heading in LaTeX."""

    heading: str
    cells: Sequence[str]
    group: str = ""
    data: tuple[str, Sequence[str]] | None = None
    """The heading and the cells for CSV, where they differ."""
    last_in_csv: bool = False
    """Whether CSV has it after the constants, so that programs find the others where they were."""

    @property
    def name(self) -> str:
        return self.group if self.heading == "ours" else f"{self.group} {self.heading}".strip()


def formatted(values: Iterable[Any], spec: str) -> list[str]:
    """Numbers in a format such as ".2f", with a blank for each that is missing."""
    texts = []
    for value in values:
        if pd.isna(value):
            texts.append("")
        else:
            text = value if isinstance(value, str) else format(value, spec)
            texts.append(re.sub(r"^[-+](?=0\.0+$)", "", text))  # a zero has no sign
    return texts


@dataclass(frozen=True)
class Table:
    """A caption and some columns. Every cell is written as text, whatever marks it holds."""

    caption: str
    columns: Sequence[Column]
    constants: Mapping[str, str] = field(default_factory=dict)
    """The parameters that the caption fixes. In CSV each is a last column."""
    keys: int = 1
    """How many columns say which row it is. They are repeated if LaTeX must split the table."""
    record: Mapping[str, str] = field(default_factory=dict)
    """How the table was made, which the caption says in words. CSV ends with a column for each."""

    @classmethod
    def of(
        cls,
        caption: str,
        frame: pd.DataFrame,
        specs: Mapping[str, str],
        constants: Mapping[str, Any] | None = None,
        groups: Sequence[str] = (),
    ) -> "Table":
        """From a DataFrame. A number has three significant digits unless `specs` says otherwise.

        Columns whose names begin with one of `groups` share that as a heading.
        """
        columns = []
        for name in frame:
            group = next((x for x in groups if name.startswith(f"{x} ")), "")
            spec = specs.get(name, "d" if frame[name].dtype.kind == "i" else ".3g")
            columns.append(
                Column(name.removeprefix(group).lstrip(), formatted(frame[name], spec), group)
            )
        return cls(caption, columns, {k: cell_text(x) for k, x in (constants or {}).items()})

    def csv(self) -> str:
        """A heading and a line for each row, with no caption."""

        def own(last: bool) -> list[list[str]]:
            chosen = (column for column in self.columns if column.last_in_csv == last)
            return [[name, *cells] for name, cells in (x.data or (x.name, x.cells) for x in chosen)]

        def fixed(texts: Mapping[str, str]) -> list[list[str]]:
            return [[name, *[text] * len(self.columns[0].cells)] for name, text in texts.items()]

        columns = own(last=False) + fixed(self.constants) + own(last=True) + fixed(self.record)
        return csv_text(zip(*columns, strict=True))

    def markdown(self) -> str:
        head, *body = (f"| {' | '.join(map(_markdown, row))} |" for row in self._rows())
        rule = "|" + "".join("---:|" if _numeric(c) else ":---|" for c in self.columns)
        return "\n".join([_markdown(self.caption), "", head, rule, *body, ""])

    def latex(self, label: str = "") -> str:
        """A table that fits the text of an A4 article. It needs the package booktabs."""
        columns = [latex.Column(c.group, c.heading, c.cells, _numeric(c)) for c in self.columns]
        return latex.table(self.caption, label, columns[: self.keys], columns[self.keys :])

    def __str__(self) -> str:
        return self.markdown()

    def _repr_html_(self) -> str:
        head, *body = self._rows()
        table = pd.DataFrame(body, columns=head).to_html(index=False)
        return f"<p>{html.escape(self.caption)}</p>{table}"

    def _rows(self) -> list[tuple[str, ...]]:
        return list(zip(*([c.name, *c.cells] for c in self.columns), strict=True))


def write_table(
    frame: pd.DataFrame,
    path: PathLike,
    *,
    caption: str = "",
    formats: Mapping[str, str] | None = None,
) -> Table:
    """Write a DataFrame as three files: CSV, Markdown, and LaTeX that fits an A4 article.

    The LaTeX needs the package booktabs. Text stays text in all three, whatever marks it holds.

    Args:
        frame: Any DataFrame. Its index is written too, unless that only numbers the rows.
        path: The files' path without an ending, such as "tables/mine". One that ends in .csv, .md
            or .tex gives that file alone. Its folder is made if need be.
        caption: The caption, for Markdown and LaTeX.
        formats: For some columns, a format of Python's such as ".2f". Any other number has four
            significant digits, or as many as set its column's figures apart. CSV has every digit.

    Returns:
        The table as it was written, which shows itself in a notebook.
    """
    checks.instance("frame", frame, pd.DataFrame, "convergence(contract, market, method)")
    path = Path(checked_path("path", path)).expanduser()
    table = table_of(frame, caption, formats)
    stem = path.stem if path.suffix in (".csv", ".md", ".tex") else path.name
    texts = {
        "csv": table.csv(),
        "md": table.markdown(),
        "tex": table.latex(re.sub(r"[^\w-]", "-", stem)),
    }
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path.parent} cannot be made ({error.strerror}): choose another."
        ) from None
    for ending, text in texts.items():
        if path.name in (stem, f"{stem}.{ending}"):
            write_atomically(path.with_name(f"{stem}.{ending}"), text)
    return table


def table_of(frame: pd.DataFrame, caption: str, formats: Mapping[str, str] | None = None) -> Table:
    """The `Table` that `write_table` writes."""
    keys = 1
    if any(frame.index.names) or frame.index.dtype.kind != "i":
        keys = frame.index.nlevels
        frame = frame.rename_axis([x or "" for x in frame.index.names]).reset_index(
            allow_duplicates=True
        )
    names = [
        " ".join(map(str, x)).strip() if isinstance(x, tuple) else str(x) for x in frame.columns
    ]
    if not names:
        raise InputError("frame has no columns: give one that has some.")
    specs = {checks.choice("a column in formats", k, names): x for k, x in (formats or {}).items()}
    columns = []
    for name, (_, column) in zip(names, frame.items(), strict=True):
        whole = list(map(cell_text, column.tolist()))
        spec = specs.get(name) or (_spec_for(column) if column.dtype.kind == "f" else "")
        try:
            cells = formatted(column, spec) if spec else whole
        except (ValueError, TypeError) as error:
            raise InputError(
                f"formats[{name!r}]={spec!r} does not fit ({error}): give one such as '.2f'."
            ) from None
        columns.append(Column(name, cells, data=(name, whole)))
    return Table(str(caption), columns, keys=keys)


def _spec_for(column: pd.Series) -> str:
    """Decimals that line up if the figures are of one size, and else significant digits."""
    sizes = column.abs()[lambda x: (x > 0) & (x < math.inf)]
    if sizes.empty or ((sizes % 1 == 0).all() and sizes.max() < 1e12):
        return ".0f"
    distinct = len({f"{x:.11g}" for x in sizes})
    digits = next(
        n for n in range(4, 12) if len({f"{x:.{n}g}" for x in sizes}) >= distinct or n == 11
    )
    if sizes.min() < 1e-3 or sizes.max() > 1e9:
        return ".2e"
    if sizes.max() > 10 * sizes.min():
        digits = 3
    return f".{max(digits - 1 - math.floor(math.log10(sizes.min())), 0)}f"


def _numeric(column: Column) -> bool:
    return any(re.fullmatch(r"[-+]?\d[\d.,e+%*-]*", cell) for cell in column.cells)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&#~])", r"\\\1", " ".join(text.split()))
