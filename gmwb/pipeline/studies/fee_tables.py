"""A study as a table, and as rows for tables/fees.csv."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from gmwb.books.cases.case import METHODS
from gmwb.books.result_files import cell_text
from gmwb.files.writing import csv_text, write_atomically
from gmwb.pipeline.studies.labels import described, label, shown
from gmwb.pipeline.studies.study import CASE, Study, case_of
from gmwb.pipeline.tables import Column, Table, formatted
from gmwb.valuation.inputs import checked_method

FEES_HEADER = ("table", *CASE, "method", "fee_bp", "standard_error_bp")


def fee_table(study: Study) -> Table:
    """Each column's fees, with the published ones and the differences where there are any."""
    columns = [
        Column(label(name), [shown(name, x) for x in xs], data=(name, list(map(cell_text, xs))))
        for name, xs in study.rows.items()
    ]
    sources: dict[str, list[str]] = {}
    for name, results in study.columns.items():
        columns += _columns(name, results)
        for source in results["source"].dropna().unique():
            sources.setdefault(source, []).append(name)
    notes = [f"Fair fee in basis points a year, with {described(study.constants)}."]
    notes += [f"Published for {'; '.join(names)}: {source}." for source, names in sources.items()]
    if study.refusals():
        notes.append("Where it says none, no fee is fair.")
    warned = [name for name, results in study.columns.items() if results["warning"].any()]
    notes += [f"{name}: {max(study.columns[name]['warning'])}" for name in warned]
    constants = {name: cell_text(value) for name, value in study.constants.items()}
    return Table(" ".join(notes), columns, constants, keys=study.rows.shape[1])


def _columns(name: str, results: pd.DataFrame) -> Iterator[Column]:
    fees = results["fee_bp"]
    published = results["published"]
    yield Column("ours", [text or "none" for text in formatted(fees, ".2f")], name)
    if results["standard_error_bp"].notna().any():
        yield Column("s.e.", formatted(results["standard_error_bp"], ".3f"), name)
    if published.notna().any():
        yield Column("published", formatted(published, ""), name)
        if results["published_error"].fillna("").any():
            yield Column("published s.e.", formatted(results["published_error"], ""), name)
        yield Column("difference", formatted(fees - pd.to_numeric(published), "+.2f"), name)


def fee_rows(study: Study) -> str:
    """CSV with a row for each fee, spelt as the published ones are, but for `table`."""
    rows = []
    for name, results in study.columns.items():
        for row in results.dropna(subset="fee_bp").to_dict("records"):
            case = case_of(row)
            terms = {"strategy": case.strategy} | vars(case.contract) | vars(case.market)
            kind = type(checked_method(case.method))
            method = next((k for k, ours in METHODS.items() if ours is kind), kind.__name__)
            figures = formatted([row["fee_bp"], row["standard_error_bp"]], ".4f")
            variant = name if name.startswith(method) else method
            rows.append([*(_spelt(terms.get(term)) for term in CASE), variant, *figures])
    return csv_text(rows)


def _spelt(value: Any) -> str:
    return (
        f"{value:.2f}"
        if isinstance(value, float) and round(value, 2) == value
        else cell_text(value)
    )


def collect(names: Iterable[str], root: Path) -> None:
    """Gather the rows of the experiments table1, table2 and so on into tables/fees.csv."""
    lines = [csv_text([FEES_HEADER])]
    for name in names:
        rows = (root / "build" / f"{name}.csv").read_text(encoding="utf-8")
        lines += [f"{name.removeprefix('table')},{row}" for row in rows.splitlines(keepends=True)]
    write_atomically(root / "tables" / "fees.csv", "".join(lines))
