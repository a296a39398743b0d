"""A study as a table, and as rows for tables/fees.csv."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmwb.books.cases.case import METHODS, Case
from gmwb.books.result_files import cell_text
from gmwb.files.writing import csv_text, write_atomically
from gmwb.pipeline.studies.labels import described, label, method_in_words, shown
from gmwb.pipeline.studies.study import CASE, FIGURES, Study, case_of
from gmwb.valuation.inputs import checked_method
from gmwb.workbench.tables import Column, Table, formatted

FEES_HEADER = ("table", *CASE, "method", "fee_bp", "standard_error_bp")


def fee_table(study: Study) -> Table:
    """Each column's fees and their errors, with any published ones and the differences.

    If the cases have a fee, it has their prices and any greeks instead.

    The caption gives all that is needed to repeat the table: the terms, each column's own, and
    every method's settings.
    """
    columns = [
        Column(label(name), [shown(name, x) for x in xs], data=(name, list(map(cell_text, xs))))
        for name, xs in study.rows.items()
    ]
    sources: dict[str, list[str]] = {}
    are_prices = any("fee" in results for results in study.columns.values())
    for name, results in study.columns.items():
        columns += (_price_columns if are_prices else _columns)(name, results)
        for source in results["source"].dropna().unique():
            sources.setdefault(source, []).append(name)
    # A term that every column replaces is no term of the table's.
    own = [study.own_arguments.get(name, {}) for name in study.columns]
    constants = {name: x for name, x in study.constants.items() if not all(name in y for y in own)}
    subject = "Fair fee in basis points a year"
    if are_prices:
        subject = "Prices in the premium's currency, and any greeks for a unit of their parameter"
    notes = [f"{subject}, with {described(constants)}."]
    notes += [*_own_terms(study), *_methods(study, "price" if are_prices else "fee")]
    notes.append("Terms not named have their defaults. An error is the method's own estimate.")
    for source, names in sources.items():
        beside = " and ".join(f"“{name}”" for name in names)
        notes.append(f"The published fees beside {beside} are from {source}.")
    if study.refusals():
        notes.append("Where it says none, no fee is fair.")
    warned = [name for name, results in study.columns.items() if results["warning"].any()]
    notes += [f"{name}: {max(study.columns[name]['warning'])}" for name in warned]
    fixed = {name: cell_text(value) for name, value in constants.items()}
    record = {f"{name} settings": _settings(study, name) for name in study.columns}
    return Table(" ".join(notes), columns, fixed, keys=study.rows.shape[1], record=record)


def _own_terms(study: Study) -> Iterator[str]:
    """A sentence for each column that has terms of its own, and what those replace."""
    for name in study.columns:
        terms = _terms_of(study, name)
        replaced = {x: study.constants[x] for x in terms if x in study.constants}
        replaced = {x: value for x, value in replaced.items() if value != terms[x]}
        if terms:
            instead = f", in place of {described(replaced)}" if replaced else ""
            every_row = ", whatever the row says" if set(terms) & set(study.rows) else ""
            yield f"“{name}” has {described(terms)}{instead}{every_row}."


def _terms_of(study: Study, name: str) -> dict[str, Any]:
    """A column's own arguments, but for those that are about its method."""
    given = study.own_arguments.get(name, {})
    method = _first_case(study, name).method
    fields = dataclasses.fields(method) if method and dataclasses.is_dataclass(method) else ()
    about_method = {"method", "tolerance_bp", *(field.name for field in fields)}
    return {key: value for key, value in given.items() if key not in about_method}


def _methods(study: Study, figure: str) -> Iterator[str]:
    """A sentence for each method that is used, with its settings and the columns that use it."""
    users: dict[str, list[str]] = {}
    for name, results in study.columns.items():
        cases = map(case_of, results.to_dict("records"))
        users.setdefault(" or ".join(dict.fromkeys(map(_how, cases))), []).append(name)
    for how, names in users.items():
        listed = ", ".join(f"“{x}”" for x in names) + (" are" if len(names) > 1 else " is")
        yield f"{f'Every {figure} is' if len(users) == 1 else listed} by {how}."


def _how(case: Case) -> str:
    words = method_in_words(checked_method(case.method), bool(case.market.second_factor))
    if case.tolerance_bp:
        return f"{words}, refined until its error is below {case.tolerance_bp:g} bp"
    return (
        words
        if case.method or case.fee is not None
        else f"{words}, which refines itself towards 0.1 bp"
    )


def _settings(study: Study, name: str) -> str:
    """A column's method and its own terms, for a program to read."""
    case = _first_case(study, name)
    method = checked_method(case.method)
    given = {"tolerance_bp": case.tolerance_bp} if case.tolerance_bp else {}
    terms = (f"{key}={cell_text(x)}" for key, x in (given | _terms_of(study, name)).items())
    shown_method = repr(method) if dataclasses.is_dataclass(method) else type(method).__name__
    return "; ".join([shown_method, *terms])


def _first_case(study: Study, name: str) -> Case:
    return case_of(study.columns[name].iloc[0].to_dict())


def _columns(name: str, results: pd.DataFrame) -> Iterator[Column]:
    fees = results["fee_bp"]
    published = results["published"]
    yield Column("ours", [text or "none" for text in formatted(fees, ".2f")], name)
    if results["standard_error_bp"].notna().any():
        yield Column("s.e.", formatted(results["standard_error_bp"], ".3f"), name)
    elif results["error_bp"].notna().any():
        rounded_up = np.ceil(1000 * results["error_bp"].astype(float)) / 1000
        yield Column("error", formatted(rounded_up, ".3f"), name, last_in_csv=True)
    if published.notna().any():
        yield Column("published", formatted(published, ""), name)
        if results["published_error"].fillna("").any():
            yield Column("published s.e.", formatted(results["published_error"], ""), name)
        yield Column("difference", formatted(fees - pd.to_numeric(published), "+.2f"), name)


def _price_columns(name: str, results: pd.DataFrame) -> Iterator[Column]:
    size = math.floor(math.log10(max(results["value"].abs().max(), 1)))
    yield Column("value", formatted(results["value"], f".{max(6 - size, 0)}f"), name)
    if results["standard_error"].notna().any():
        yield Column("s.e.", formatted(results["standard_error"], ".1e"), name)
    elif "value_error" in results and results["value_error"].notna().any():
        yield Column("error", formatted(results["value_error"], ".1e"), name)
    for figure in results.columns.intersection(FIGURES):
        yield Column(
            figure.replace("_", " "),
            formatted(results[figure], "#.5g" if size < 3 else ".6g"),
            name,
        )


def fee_rows(study: Study) -> str:
    """CSV with a row for each fee, spelt as the published ones are, but for `table`."""
    rows = []
    for name, results in study.columns.items():
        for row in (
            results.dropna(subset="fee_bp").to_dict("records") if "fee_bp" in results else ()
        ):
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
