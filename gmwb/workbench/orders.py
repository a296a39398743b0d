"""`convergence`: the table of a method's values as it is refined, and its observed order.

Let v_n be the value after n doublings. If the error is in proportion to h^p, where h halves at each
doubling, then each change v_n - v_{n-1} is 2^p times the next. So

    ratio = (v_{n-1} - v_{n-2}) / (v_n - v_{n-1})        and        order = log2(ratio)

No true value is needed. The changes of a method with random numbers are noise, so its ratio is that
of its standard errors.
"""

import math
import time
from typing import Any

import numpy as np
import pandas as pd

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.errors import InputError, collected_warnings
from gmwb.holders.strategies import Strategy
from gmwb.induction.method import AnyMethod, GridMethod, can_refine, refine
from gmwb.markets.base import Market
from gmwb.valuation.fees import fair_fee
from gmwb.valuation.inputs import checked_method
from gmwb.valuation.pricing import price
from gmwb.workbench.comparison import label

MOST_LEVELS = 20


def convergence(
    contract: BaseContract,
    market: Market,
    method: AnyMethod,
    *,
    fee: float | None = None,
    strategy: Strategy = "optimal",
    levels: int = 5,
    state: State | None = None,
) -> pd.DataFrame:
    """Refine a method by doublings, and give its value, its change and its order at each.

    A doubling is `method.refined(2)`. For a random method that has `paths`, it doubles those.
    `plot_convergence` draws the result, and `write_table` writes it for a paper.

    Args:
        contract: The terms of the policy.
        market: The model of the fund and of interest.
        method: The method at its coarsest. The last row can take thousands of times as long as the
            first, so start from coarse settings.
        fee: The fee at which to price, a decimal a year. Without one, each value is the fair fee.
        strategy: How the holder behaves, as for `price`.
        levels: The number of rows.
        state: A policy in force, as for `price`. It needs a `fee`.

    Returns:
        A DataFrame with a row for each level. The columns are:

        - `settings`: the method at that level.
        - `value`: the price in the premium's currency or, with no `fee`, the fair fee in basis
          points a year.
        - `change`: the value, less that of the row above.
        - `ratio`: the change in the row above, over this row's. For a random method it is that
          ratio of the standard errors.
        - `order`: the logarithm of the ratio's size, to the base 2. It means little where the ratio
          is negative, or has not settled.
        - `error`: the method's own estimate of the value's error. For a random method it is one
          standard error.
        - `seconds`: the time that the value took, without compiling.

    Raises:
        InputError: If the method cannot serve the case, or cannot be refined so far.

    >>> import gmwb
    >>> from gmwb.workbench import convergence
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> method = gmwb.FD(wealth_steps=50, time_steps_per_year=12)
    >>> table = convergence(contract, market, method, fee=0.01, strategy="static", levels=4)
    >>> round(table["order"].iloc[-1])
    2
    """
    method = checked_method(method)
    levels = checks.integer("levels", levels, 1, MOST_LEVELS)
    if state is not None and fee is None:
        raise InputError("state is a policy in force, which has no fair fee: give its fee.")
    if levels > 1 and not (can_refine(method) or isinstance(method, GridMethod)):
        raise InputError(
            f"method={label(method)} does not say how to refine itself: define refined(factor) on "
            "it, which returns the same method `factor` times as fine."
        )

    def row(own: AnyMethod) -> dict[str, Any]:
        start = time.perf_counter()
        if fee is None:
            fair = fair_fee(contract, market, strategy=strategy, method=own)
            seconds = time.perf_counter() - start
            value, noise, error = fair.fee_bp, fair.standard_error_bp, fair.error_bp
        else:
            found = price(contract, market, fee=fee, strategy=strategy, method=own, state=state)
            seconds = time.perf_counter() - start  # without the estimate, which takes more prices
            value, noise, error = found.value, found.standard_error, found.error
        error = error if noise is None else noise
        return {
            "settings": label(own),
            "value": value,
            "error": error,
            "seconds": seconds,
            "noise": noise,
        }

    with collected_warnings():  # this first call may compile
        is_random = row(method)["noise"] is not None
    doubling = 2.0
    if is_random and levels > 1 and (paths := getattr(method, "paths", None)):
        growth = refine(method, 4).paths / paths  # type: ignore[union-attr]
        doubling = 4 ** (1 / round(math.log2(growth))) if growth >= 2 else doubling
    try:
        methods = [refine(method, doubling**level) if level else method for level in range(levels)]
    except InputError as error:
        raise InputError(
            f"levels={levels} is more than {label(method)} can take: {error}"
        ) from None
    table = pd.DataFrame(map(row, methods)).astype({"error": float})
    table["change"] = table["value"].diff()
    falling = table["error" if is_random else "change"].replace(0.0, np.nan)
    table["ratio"] = falling.shift() / falling
    table["order"] = np.log2(table["ratio"].abs())
    table.attrs = {"unit": "bp of fee" if fee is None else "currency", "random": is_random}
    return table[["settings", "value", "change", "ratio", "order", "error", "seconds"]]
