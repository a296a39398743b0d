"""The explorer: sliders on the left, and the fee and the strategy map following them."""

import html
import io
import time
from functools import lru_cache
from typing import Any

import numpy as np

from gmwb.cases.case import REFUSALS
from gmwb.contracts.term import Contract
from gmwb.errors import collected_warnings
from gmwb.markets.black_scholes import BlackScholes
from gmwb.methods.convolution import Convolution
from gmwb.valuation.fee import fair_fee
from gmwb.valuation.results import FairFee
from gmwb.valuation.solution import Solution, solve
from gmwb.workbench.plots import plot_strategy

SLIDERS = {
    "withdrawal_rate": ("withdrawal rate g", 0.10, 0.04, 0.25, 0.005),
    "volatility": ("volatility σ", 0.20, 0.05, 0.50, 0.01),
    "rate": ("interest rate r", 0.05, -0.01, 0.10, 0.0025),
    "penalty": ("penalty β", 0.10, 0.0, 0.30, 0.01),
    "progress": ("date, of the term", 0.10, 0.0, 1.0, 0.01),
}
"""Label, opening value, least, most and step."""

MANY_DATES = 120
"""With more, a coarser grid keeps the answer within a second. The error shown is that grid's."""


def explorer() -> Any:
    """A Jupyter widget that finds the fee and draws the strategy as its sliders move."""
    import ipywidgets as widgets

    look = {"style": {"description_width": "9em"}, "layout": {"width": "27em"}}
    controls = {
        name: widgets.FloatSlider(
            **dict(zip(("description", "value", "min", "max", "step"), slider, strict=True)),
            readout_format=".2%",
            continuous_update=False,
            **look,
        )
        for name, slider in SLIDERS.items()
    }
    controls["withdrawals_per_year"] = widgets.SelectionSlider(
        description="dates a year", options=[1, 2, 4, 12], value=4, continuous_update=False, **look
    )
    summary, picture = (
        widgets.HTML(layout={"width": "27em"}),
        widgets.Image(format="png", width=560),
    )

    def follow(_: Any = None) -> None:
        summary.value, image = _view(**{name: control.value for name, control in controls.items()})
        picture.value, picture.layout.visibility = image, "visible" if image else "hidden"

    for control in controls.values():
        control.observe(follow, names="value")
    follow()
    left = widgets.VBox([*controls.values(), summary])
    return widgets.HBox(
        [left, picture], layout={"flex_flow": "row wrap", "align_items": "flex-start"}
    )


def _view(volatility: float, rate: float, progress: float, **terms: Any) -> tuple[str, bytes]:
    """The fee as HTML, and the map as PNG; or the reason for neither."""
    start, image = time.perf_counter(), io.BytesIO()
    try:
        contract, market = Contract(**terms), BlackScholes(rate=rate, volatility=volatility)
        fee, solution, warnings = _solved(contract, market)
    except REFUSALS as error:
        return f"<p>{html.escape(str(error))}</p>", b""
    dates = solution.times[:-1]
    date = dates[np.abs(dates - progress * contract.maturity).argmin()]
    plot_strategy(solution, date).savefig(image, format="png", dpi=120)
    notes = [*warnings, f"Solved and drawn in {time.perf_counter() - start:.2f} s."]
    headline = f"<h3>Fair fee: {fee.fee_bp:.2f} ± {fee.error_bp:.2g} bp</h3>"
    return f"{headline}<p>{html.escape(' '.join(notes))}</p>", image.getvalue()


@lru_cache(maxsize=1)  # so that moving the date only draws again
def _solved(contract: Contract, market: BlackScholes) -> tuple[FairFee, Solution, list[str]]:
    dates = contract.maturity * float(contract.withdrawals_per_year)
    method = Convolution(resolution=min(MANY_DATES / dates, 1))
    with collected_warnings() as warnings:
        fee = fair_fee(contract, market, method=method)
        solution = solve(contract, market, fee=fee.fee, method=method)
    if dates > MANY_DATES:
        warnings.append("With so many dates the grid is coarser than the default, to keep up.")
    return fee, solution, warnings
