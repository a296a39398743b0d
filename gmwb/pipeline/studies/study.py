"""Fair fees for a grid of cases, in several columns, beside any published ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from gmwb import checks
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.books.cases.case import Case
from gmwb.books.sweeps import grid, valued
from gmwb.books.unread_columns import TERMS
from gmwb.contracts.term import Contract
from gmwb.errors import InputError, collected_warnings, warn
from gmwb.pipeline.studies.labels import described
from gmwb.workbench.paper import as_printed

CASE = ("strategy", "withdrawal_rate", "withdrawals_per_year", "penalty", "rate", "volatility")
"""What tells the paper's cases apart."""

NO_FEE = "No fee"
"""How the message of every `NoFairFeeError` begins."""


@dataclass(frozen=True)
class Study:
    """`columns[label]` has a row for each of `rows`: the case, its results and `published`."""

    constants: dict[str, Any]
    rows: pd.DataFrame
    """The arguments that vary."""
    columns: dict[str, pd.DataFrame]

    def refusals(self) -> list[str]:
        """Each cell with no fair fee, and the reason."""
        return [
            f"{label}, {described(self.rows.iloc[at].to_dict())}: {error}"
            for label, column in self.columns.items()
            for at, error in enumerate(column["error"])
            if error
        ]


def fee_study(cases: Mapping[str, Any], columns: Mapping[str, Any]) -> Study:
    """Value a grid of `cases` once for each column, whose arguments override the grid's.

    A column is compared with the published fees of the method that it is named after, or that
    its `compare_with` names, in the cases that the paper has.
    """
    rows = _parsed(grid(cases))
    varying = [name for name in rows if len(set(rows[name])) > 1] or ["withdrawal_rate"]
    if not columns:
        raise InputError("columns is empty: add one such as `GHQC: {method: GHQC}`.")
    parts, rivals = {}, {}
    for label, settings in columns.items():
        if not isinstance(settings, Mapping | None):
            raise InputError(f"The column {label} is {settings!r}: write {{method: GHQC}}, or so.")
        settings = dict(settings or {})
        rivals[label] = settings.pop("compare_with", label)
        if "compare_with" in (columns[label] or {}):
            checks.choice("compare_with", rivals[label], sorted(set(as_printed()["method"])))
        if (
            "fee" in rows
            or "fee" in settings
            or any(isinstance(x, list) for x in settings.values())
        ):
            raise InputError(f"The column {label} has a fee or a list: it finds one fee a row.")
        own = _parsed(grid({**rows.iloc[0], **settings})).iloc[0]
        usual = {name: getattr(Contract, name) for name in TERMS if name not in rows}
        parts[label] = rows.assign(**usual | {name: [own[name]] * len(rows) for name in settings})
    keys = {label: list(map(_key, part.to_dict("records"))) for label, part in parts.items()}
    results = checked_sweep(pd.concat(parts))
    found = {}
    for label in columns:
        matches = [_published().get((*key, rivals[label]), {}) for key in keys[label]]
        beside = pd.DataFrame(matches, columns=["published", "published_error", "source"])
        found[label] = results.loc[label].join(beside)
    return Study(rows.drop(columns=varying).iloc[0].to_dict(), rows[varying], found)


def checked_sweep(cases: pd.DataFrame, greeks: bool = False) -> pd.DataFrame:
    """A sweep in which no row may fail, except for want of a fair fee."""
    results = valued(cases, greeks)
    for error in results["error"]:
        if error and not error.startswith(NO_FEE):
            raise InputError(error)
    for warning in dict.fromkeys(filter(None, results["warning"])):
        warn(warning)
    return results


def _parsed(frame: pd.DataFrame) -> pd.DataFrame:
    def value(name: str, cell: Any) -> Any:
        if cell is None or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
            raise InputError(f"{name} is blank: give it a value, or leave it out.")
        with collected_warnings():  # an experiment's numbers are decimals, as the library's are
            return cells.parse(name, cell) if isinstance(cell, str) else cell

    return pd.DataFrame(
        {name: [value(name, x) for x in frame[name]] for name in frame}, dtype=object
    )


def _key(row: Mapping[str, Any]) -> tuple[Any, ...]:
    """What a fair fee depends on. Building it refuses a bad case before any is valued."""
    case = Case.of({name: value for name, value in row.items() if name in ARGUMENTS})
    return repr(vars(case.contract) | {"premium": 1.0}), case.market, case.strategy


@cache
def _published() -> dict[tuple[Any, ...], dict[str, str]]:
    return {
        (*_key({name: row[name] for name in CASE}), row["method"]): {
            "published": row["fee_bp"],
            "published_error": row["standard_error_bp"],
            "source": row["source"],
        }
        for row in as_printed().to_dict("records")
    }
