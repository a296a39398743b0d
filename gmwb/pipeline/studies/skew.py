"""The fair fee in variance gamma markets that all have one variance."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gmwb.errors import InputError
from gmwb.pipeline.studies.study import Study, fee_study


def skew_study(
    case: Mapping[str, Any],
    total_volatility: float,
    skews: Sequence[float],
    variance_rates: Sequence[float],
) -> Study:
    """A row for each skew, and a column for each variance rate."""

    def market(skew: float, rate: float) -> dict[str, float]:
        if skew**2 * rate >= total_volatility**2:
            raise InputError(
                f"skew={skew:g} with variance_rate={rate:g} alone exceeds total_volatility="
                f"{total_volatility:g}: lower one of them."
            )
        return {
            "variance_rate": rate,
            "volatility": math.sqrt(total_volatility**2 - skew**2 * rate),
        }

    shared = {**case, "market": "variance-gamma", "volatility": total_volatility}
    rows = [
        fee_study(
            shared | {"skew": skew},
            {f"ν = {rate:g}": market(skew, rate) for rate in variance_rates},
        )
        for skew in skews
    ]
    columns = {
        label: pd.concat([row.columns[label] for row in rows], ignore_index=True)
        for label in rows[0].columns
    }
    return Study(shared, pd.DataFrame({"skew": skews}), columns)
