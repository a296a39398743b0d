"""Several methods side by side on one case, and the names that tables and figures give them."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmwb.contracts.base import BaseContract
from gmwb.errors import ConvergenceError, InputError
from gmwb.holders.strategies import Strategy
from gmwb.induction.method import AnyMethod, GridMethod
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.valuation.fees import fair_fee
from gmwb.valuation.inputs import checked_method
from gmwb.valuation.pricing import price


def compare(
    contract: BaseContract,
    market: Market,
    methods: Iterable[AnyMethod],
    *,
    strategy: Strategy = "optimal",
) -> pd.DataFrame:
    """Find the fair fee by each of several methods, and time one price by each.

    Args:
        contract: The terms of the policy.
        market: The model of the fund and of interest.
        methods: A list of methods, or a mapping from your own names to methods.
        strategy: How the holder behaves, as for `price`.

    Returns:
        A DataFrame with a row for each method, indexed by its name. The columns are:

        - `fee_bp`: the fair fee, in basis points a year.
        - `error_bp`: the method's own estimate of the error in that fee.
        - `difference_bp`: that fee, less the fee by `Convolution(resolution=4)`.
        - `seconds_per_price`: the time of one price at that fee.
        - `error`: why the method could not serve the case, or "" if it could. One method's failure
          does not stop the others.

    >>> import gmwb
    >>> from gmwb.workbench import compare
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> table = compare(contract, market, [gmwb.Convolution(), gmwb.GHQC()], strategy="static")
    >>> table["fee_bp"].round().to_dict()
    {'Convolution': 96.0, 'GHQC': 96.0}
    """
    by_name = {name: checked_method(method) for name, method in named(methods).items()}
    reference = fair_fee(contract, market, strategy=strategy, method=Convolution(resolution=4))
    rows = []
    for name, method in by_name.items():
        row: dict[str, object] = {"method": name, "error": ""}
        try:
            result = fair_fee(contract, market, strategy=strategy, method=method)
            start = time.perf_counter()
            price(contract, market, fee=result.fee, strategy=strategy, method=method)
            row["seconds_per_price"] = time.perf_counter() - start
            row["fee_bp"], row["error_bp"] = result.fee_bp, result.error_bp
            row["difference_bp"] = result.fee_bp - reference.fee_bp
        except (InputError, ConvergenceError) as error:
            row["error"] = str(error)
        except Exception as error:  # a fault in a user's method spoils no other
            row["error"] = f"{type(error).__name__}: {error}"
        rows.append(row)
    columns = ["method", "fee_bp", "error_bp", "difference_bp", "seconds_per_price", "error"]
    return pd.DataFrame(rows, columns=columns).set_index("method")


def named(methods: Any) -> dict[str, Any]:
    """Give each of some methods a distinct name.

    A list's methods are named by `label`, and a mapping's by its keys. A name that repeats gets a
    number, as in "GHQC (2)".
    """
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise InputError(f"methods={methods!r} is no list: give one such as [GHQC(), GHQCM()].")
    if isinstance(methods, Mapping):
        pairs = [(str(name), method) for name, method in methods.items()]
    else:
        pairs = [(label(method), method) for method in map(checked_method, methods)]
    found: dict[str, Any] = {}
    for name, method in pairs:
        candidates = (name, *(f"{name} ({count})" for count in range(2, len(found) + 2)))
        found[next(x for x in candidates if x not in found)] = method
    return found


def label(method: AnyMethod) -> str:
    """A method's class name, with any settings that are not the default: "FD(wealth_steps=800)"."""
    own = fields(method) if is_dataclass(method) else ()
    settings = ((field, getattr(method, field.name)) for field in own if field.repr)
    changed = [
        f"{field.name}={_rounded(x)!r}" for field, x in settings if repr(x) != repr(field.default)
    ]
    on_our_grid = all(
        getattr(type(method), name, None) is getattr(GridMethod, name)
        for name in ("grid_for", "place_nodes")
    )
    if isinstance(method, GridMethod) and on_our_grid and method._fineness != 1:
        changed.append(f"on {len(method.place_nodes(np.empty))} steps")
    return type(method).__name__ + (f"({', '.join(changed)})" if changed else "")


def _rounded(setting: object) -> object:
    """A setting without the noise that refining leaves in the last digits of a float."""
    return float(f"{setting:.12g}") if isinstance(setting, float) else setting
