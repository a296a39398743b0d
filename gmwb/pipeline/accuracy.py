"""The default method against a much finer solution, on seeded random contracts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gmwb.errors import ConvergenceError
from gmwb.workbench.sweeps import sweep

FINE = 5
"""The resolution of the solution that stands for the truth."""


def random_cases(count: int, seed: int, lowest_withdrawal_rate: float = 0.02) -> pd.DataFrame:
    """g 2-100%, 1-12 dates a year, σ 5-50%, r -1-10% and β 0-100%; a fifth of each are curves."""
    generator = np.random.default_rng(seed)

    def stepwise(draw: Callable[[], float], maturity: float) -> Any:
        starts = [0.0, *generator.uniform(0, maturity, generator.integers(1, 3)).round(2).tolist()]
        return {start: draw() for start in starts} if generator.random() < 0.2 else draw()

    def penalty() -> float:
        return generator.uniform(0, [0.0, 0.2, 0.2, 0.2, 0.2, 1.0, 1.0][generator.integers(7)])

    def case() -> dict[str, Any]:
        maturity = float(np.exp(generator.uniform(0, -np.log(lowest_withdrawal_rate))))
        return {
            "withdrawal_rate": 1 / maturity,
            "withdrawals_per_year": int(generator.choice([1, 2, 3, 4, 6, 12])),
            "penalty": stepwise(penalty, maturity),
            "rate": stepwise(lambda: generator.uniform(-0.01, 0.10), maturity),
            "volatility": stepwise(lambda: generator.uniform(0.05, 0.50), maturity),
            "strategy": "static" if generator.random() < 0.25 else "optimal",
        }

    return pd.DataFrame([case() for _ in range(count)])


def fee_errors(cases: pd.DataFrame) -> pd.DataFrame:
    """The default's `fee_bp` and `error_bp`, beside its `true_error_bp` and its `price_error`.

    The true fee is one Newton step from ours, on the fine solution. `sensitivity` is how far the
    price falls for a unit of fee. Where no fee is fair, the price is taken at 100 bp.
    """
    found = sweep(cases)
    if (failed := found["error"].str.contains(r"^(?!No fee)\S")).any():
        raise ConvergenceError(found["error"][failed].iloc[0])
    fee, bump = (found["fee_bp"] / 1e4).fillna(0.01), 1e-5
    value, above = (sweep(cases.assign(fee=fee + more))["value"] for more in (0, bump))
    fine = sweep(cases.assign(fee=fee, resolution=FINE))["value"]
    sensitivity = (value - above) / bump
    true_fee = (fee + (fine - 1) / sensitivity).clip(lower=0)
    return cases.assign(
        fee_bp=found["fee_bp"],
        error_bp=found["error_bp"],
        true_error_bp=(found["fee_bp"] - 1e4 * true_fee).abs(),
        sensitivity=sensitivity,
        price_error=(value - fine).abs(),
    )
