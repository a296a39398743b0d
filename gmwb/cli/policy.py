"""`gmwb fee`, `gmwb price` and `gmwb greeks`, which value one policy."""

import argparse
import json
from dataclasses import replace
from typing import Any

from gmwb import FairFee, fair_fee_bounds
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import GREEKS
from gmwb.books.cases.case import Case, figures
from gmwb.books.cases.headings import checked_common
from gmwb.cli.options import given_arguments
from gmwb.errors import InputError
from gmwb.files.dates import checked_order


def value_policy(options: argparse.Namespace, warnings: list[str]) -> int:
    """Run `gmwb fee`, `price` or `greeks`: print the result, and return the exit status.

    `warnings` is the list in which the caller collects warnings, which `--json` adds to the result.
    """
    found: dict[str, Any]
    case = Case.of(checked_common(given_arguments(options), checked_order(options.dates)))
    if options.command == "greeks":
        found = replace(case, moved=("volatility", "rate")).results()
        text = "\n".join(
            f"{name:<16}{x:>14,.7g}  {GREEKS.get(name, 'in currency')}" for name, x in found.items()
        )
    elif getattr(options, "bounds", None):
        if case.method or case.tolerance_bp:
            raise InputError(
                "--bounds has a method of its own: leave out the method and its settings."
            )
        width = cells.parse("tolerance_bp", options.bounds)
        bounds = fair_fee_bounds(case.contract, case.market, strategy=case.strategy, width_bp=width)
        found = vars(bounds)
        text = str(bounds)
    else:
        result = case.solve()
        if isinstance(result, FairFee):
            found = {"fee": result.fee}
        else:
            found = {"liability": result.liability, "error": result.error}
        found |= figures(result) | {"strategy": str(result.strategy), "method": repr(result.method)}
        text = str(result)
    print(json.dumps(found | {"warnings": warnings}) if options.json else text, flush=True)
    return 0
