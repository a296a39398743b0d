"""When the holder of a lifetime contract should start to draw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gmwb.contracts.lifetime import LifetimeContract
from gmwb.markets import curves
from gmwb.pipeline.studies.precision import checked_case
from gmwb.valuation.fee import fair_fee
from gmwb.valuation.pricing import price
from gmwb.valuation.simulation import simulate
from gmwb.workbench import style


def start_values(terms: Mapping[str, Any], ages: Sequence[float], years: int) -> pd.DataFrame:
    """For each age and start year, the value of waiting until that year and drawing from then on.

    The fee is the fair one for an optimal holder, whose value is therefore 1. `started` is the
    chance that this holder has drawn or left by the end of that year, if alive.
    """
    rows = []
    for age in ages:
        case = checked_case(terms, {"contract": "lifetime", "age": age})
        assert isinstance(case.contract, LifetimeContract)
        contract, market = replace(case.contract, premium=1.0), case.market
        fee = fair_fee(contract, market).fee
        books = simulate(contract, market, fee=fee, paths=20_000)
        for year in range(1, years + 1):
            rate = curves.before(contract.withdrawal_rate, year - 1 + books.times[0])
            if rate > 0:
                waits = replace(contract, withdrawal_rate={0: 0.0} | {year - 1: rate})
                value = price(waits, market, fee=fee, strategy="static").value
                started = 1 - books.waiting[books.times <= year][-1]
                rows.append((age, 1e4 * fee, year, value, started))
    return pd.DataFrame(rows, columns=["age", "fee_bp", "year", "value", "started"])


def best_years(values: pd.DataFrame) -> pd.DataFrame:
    """For each age, the best year to fix in advance, and the optimal holder's median year."""
    best = values.loc[values.groupby("age")["value"].idxmax()].set_index("age")
    median = values[values["started"] >= 0.5].groupby("age")["year"].min()
    columns = {
        "fair fee, bp": best["fee_bp"],
        "best fixed year": best["year"],
        "its value": best["value"],
    }
    return pd.DataFrame(columns | {"median year if optimal": median}).reset_index()


def start_figure(values: pd.DataFrame) -> Figure:
    """The value against the start year, with a dot at the best."""
    figure, (ax,) = style.panels()
    for (age, own), colour in zip(values.groupby("age"), style.SERIES, strict=False):
        best = own.loc[own["value"].idxmax()]
        ax.plot(own["year"], own["value"], color=colour, label=f"{age:g}")
        ax.plot(best["year"], best["value"], "o", color=colour)
    ax.axhline(1, color=style.GREY, linestyle=":", label="Optimal holder")
    ax.set(xlabel="Year of the first withdrawal", ylabel="Value (share of the premium)")
    ax.locator_params(axis="x", integer=True)
    figure.legend(
        title="Age at the start", fontsize="small", frameon=False, loc="outside right upper"
    )
    return figure
