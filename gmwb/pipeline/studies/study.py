"""An experiment's cases laid out for a sweep, and its fair fees beside any published ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pandas as pd

from gmwb import checks
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, RESULTS
from gmwb.books.cases.case import Case
from gmwb.books.defaults import TERMS
from gmwb.books.sweeps import combinations, grid, sweep, trusted
from gmwb.contracts.term import Contract
from gmwb.errors import InputError, NoFairFeeError, collected_warnings, warn
from gmwb.pipeline.own_code import checked_case, names_own_code, own_settings
from gmwb.pipeline.studies.labels import described
from gmwb.valuation.pricing import price
from gmwb.valuation.sensitivities import greeks
from gmwb.workbench.paper import as_printed

CASE = ("strategy", "withdrawal_rate", "withdrawals_per_year", "penalty", "rate", "volatility")
"""What tells the paper's cases apart."""

FIGURES = ("liability", "delta", "liability_delta", "gamma", "vega", "rho", "fee_sensitivity")
"""What a table of prices may show beside each."""

NO_FEE = "No fee"
"""How the message of every `NoFairFeeError` begins."""


@dataclass(frozen=True)
class Study:
    """`columns[label]` has a row for each of `rows`: the case, its results and `published`."""

    constants: dict[str, Any]
    rows: pd.DataFrame
    """The arguments that vary."""
    columns: dict[str, pd.DataFrame]
    own_arguments: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For each column, the arguments that it adds to those of the rows, or puts in their place."""

    @classmethod
    def of(
        cls, cases: Mapping[str, Any], columns: Mapping[str, Any], results: pd.DataFrame
    ) -> "Study":
        """From the results of a sweep of `case_table(cases, columns)`."""
        rows = _rows(cases, columns)
        varying = [name for name in rows if len(set(rows[name])) > 1]
        varying = varying or ["withdrawal_rate" if "withdrawal_rate" in rows else rows.columns[0]]
        constants = rows.drop(columns=varying).iloc[0].to_dict()
        found = beside_published(checked(results), columns)
        own = {
            label: {name: found[label][name].iloc[0] for name in given or {} if name in results}
            for label, given in columns.items()
        }
        return cls(constants, rows[varying], found, own)

    def refusals(self) -> list[str]:
        """Each cell with no fair fee, and the reason."""
        return [
            f"{label}, {described(self.rows.iloc[at].to_dict())}: {error}"
            for label, column in self.columns.items()
            for at, error in enumerate(column["error"])
            if error
        ]


def case_table(cases: Mapping[str, Any], columns: Mapping[str, Any]) -> pd.DataFrame:
    """For `sweep`: a grid of `cases` once for each column, whose arguments override the grid's.

    The index is the column's label, and the row's number in the grid.
    """
    rows = _rows(cases, columns)
    if not columns:
        raise InputError("columns is empty: add one such as `GHQC: {method: GHQC}`.")
    parts = {label: _column_cases(rows, label, settings) for label, settings in columns.items()}
    if len({"fee" in part for part in parts.values()}) > 1:
        raise InputError("fee is given in some columns: for prices, give it in all, or in cases.")
    for part in parts.values():
        for row in part.to_dict("records"):
            case_of(row)  # refuses a bad case before any is valued
    return in_decimals(pd.concat(parts))


def _column_cases(rows: pd.DataFrame, label: str, settings: Any) -> pd.DataFrame:
    if not isinstance(settings, Mapping | None):
        raise InputError(f"The column {label} is {settings!r}: write {{method: GHQC}}, or so.")
    settings = dict(settings or {})
    if "compare_with" in settings:
        methods = sorted(set(as_printed()["method"]))
        checks.choice("compare_with", settings.pop("compare_with"), methods)
    if any(isinstance(x, list) for x in settings.values()):
        raise InputError(f"The column {label} has a list: it finds one figure a row.")
    case = {**rows.iloc[0], **settings}
    parsed = _rows(case, {}).iloc[0]
    own = {name: [parsed[name]] * len(rows) for name in settings}
    if names_own_code(case):
        return rows.assign(**own).astype(object)  # whole numbers stay whole beside blanks
    # Else a term that only another column gives would be blank here, with a warning.
    defaults = {name: getattr(Contract, name) for name in TERMS if name not in rows}
    return rows.assign(**defaults | own)


def _rows(cases: Mapping[str, Any], columns: Mapping[str, Any]) -> pd.DataFrame:
    """A user's class has settings of its own, whose names are checked when it is built."""
    is_own = names_own_code({"cases": cases, "columns": columns})
    return _parsed(combinations(cases) if is_own else grid(cases))


def with_own_code(
    sweep: Callable[[pd.DataFrame], pd.DataFrame], table: pd.DataFrame
) -> pd.DataFrame:
    """`sweep(table)`. As a sweep imports nothing, rows that name a user's class are valued here."""
    is_own = pd.Series(list(map(names_own_code, table.to_dict("records"))), table.index)
    if not is_own.any():
        return sweep(table)
    own = table[is_own]
    results = pd.DataFrame(map(_own_results, own.to_dict("records")), own.index, list(RESULTS))
    parts = [own.join(results)]
    if not is_own.all():
        parts.append(sweep(in_decimals(table[~is_own].dropna(axis=1, how="all"))))
    return pd.concat(parts).loc[table.index]


def prices(table: pd.DataFrame, wanted: Sequence[str] = ()) -> pd.DataFrame:
    """For cases that have a fee: each one's price and error, and the greeks that are `wanted`."""
    wanted = [checks.choice("a name in greeks", name, FIGURES) for name in wanted]

    def row(arguments: Mapping[str, Any]) -> dict[str, Any]:
        case = case_of(arguments)
        terms = {name: getattr(case, name) for name in ("fee", "strategy", "method", "state")}
        with collected_warnings() as warnings:
            found = price(case.contract, case.market, **terms)
            more = greeks(case.contract, case.market, **terms) if wanted else None
        figures = {name: getattr(more, name) for name in wanted}
        figures |= {"value": found.value, "standard_error": found.standard_error}
        return figures | {"value_error": found.error, "warning": " ".join(warnings), "error": ""}

    return table.join(pd.DataFrame(map(row, table.to_dict("records")), table.index))


def _own_results(row: Mapping[str, Any]) -> dict[str, Any]:
    with collected_warnings() as warnings:
        try:
            found = {k: x for k, x in case_of(row).results().items() if x is not None}
        except NoFairFeeError as error:
            found = {"error": str(error)}
    return {"error": "", "warning": " ".join(warnings)} | found


def in_decimals(cases: pd.DataFrame) -> pd.DataFrame:
    """The cases, marked so that `sweep` does not ask whether 0.5 was meant as 0.5%."""
    return trusted(cases.copy())


def checked(results: pd.DataFrame, *, quiet: bool = False) -> pd.DataFrame:
    """A sweep's results, of which none may have failed, except for want of a fair fee.

    Their warnings are given too, unless `quiet`.
    """
    for error in results["error"]:
        if error and not error.startswith(NO_FEE):
            raise InputError(error)
    if not quiet:
        for warning in dict.fromkeys(filter(None, results["warning"])):
            warn(warning)
    return results


def beside_published(results: pd.DataFrame, columns: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """Each column's results, with the published fee in the cases that the paper has.

    That fee is by the method that the column is named after, or that its `compare_with` names.
    """
    found = {}
    for label in results.index.unique(level=0):
        method = (columns.get(label) or {}).get("compare_with", label)
        own = results.loc[label]
        fees = {} if "fee" in own else _published()
        matches = [fees.get((*_key(row), method), {}) for row in own.to_dict("records")]
        beside = pd.DataFrame(matches, own.index, ["published", "published_error", "source"])
        found[label] = own.join(beside)
    return found


def fee_study(cases: Mapping[str, Any], columns: Mapping[str, Any]) -> Study:
    """The steps of the notebook fee_table, in one call."""
    return Study.of(cases, columns, with_own_code(sweep, case_table(cases, columns)))


def case_of(row: Mapping[str, Any]) -> Case:
    """The case in a row of cases or of results."""
    names = {*ARGUMENTS, *own_settings(row)}
    return checked_case({name: x for name, x in row.items() if name in names and not _blank(x)})


def _blank(cell: Any) -> bool:
    return bool(pd.api.types.is_scalar(cell) and pd.isna(cell))


def _parsed(frame: pd.DataFrame) -> pd.DataFrame:
    def value(name: str, cell: Any) -> Any:
        if _blank(cell):
            raise InputError(f"{name} is blank: give it a value, or leave it out.")
        if name not in ARGUMENTS or names_own_code({name: cell}):
            return cell
        with collected_warnings():  # an experiment's numbers are decimals, as the library's are
            return cells.parse(name, cell) if isinstance(cell, str) else cell

    return pd.DataFrame(
        {name: [value(name, x) for x in frame[name]] for name in frame}, dtype=object
    )


def _key(row: Mapping[str, Any]) -> tuple[Any, ...]:
    """What a fair fee depends on."""
    case = case_of(row)
    terms = repr(vars(case.contract) | {"premium": 1.0})
    return type(case.contract), terms, case.market, case.strategy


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
