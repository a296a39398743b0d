"""Methods side by side on one case."""

import time
from collections.abc import Iterable

import pandas as pd

from gmwb.contracts.base import BaseContract
from gmwb.errors import ConvergenceError, InputError
from gmwb.holders.base import Strategy
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.valuation.fee import fair_fee
from gmwb.valuation.pricing import price
from gmwb.valuation.results import AnyMethod
from gmwb.valuation.setup import checked_method
from gmwb.workbench.method_names import named


def compare(
    contract: BaseContract,
    market: Market,
    methods: Iterable[AnyMethod],
    *,
    strategy: Strategy = "optimal",
) -> pd.DataFrame:
    """Each method's fair fee, and the time that it takes for one price.

    `difference_bp` is from the default method at four times its resolution. A method that cannot
    serve the case has its reason in `error`.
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
