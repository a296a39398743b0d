"""The explorer: a Jupyter widget whose fair fee and picture of the holder follow its sliders."""

import html
import io
import time
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gmwb.books.cases.case import REFUSALS
from gmwb.contracts.base import BaseContract
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.lives import Life
from gmwb.contracts.term import Contract
from gmwb.errors import collected_warnings
from gmwb.holders.behaviour import Behaviour, DynamicLapse
from gmwb.markets.black_scholes import BlackScholes
from gmwb.valuation.fees import fair_fee
from gmwb.valuation.pricing import price
from gmwb.valuation.results import FairFee
from gmwb.valuation.simulation import simulate
from gmwb.valuation.solution import Solution, solve
from gmwb.workbench import style
from gmwb.workbench.plots import draw_shares, plot_strategy

TERM = "for a fixed term"
FOR_LIFE = "for life"
OPTIMAL = "is optimal"
LAPSING = "may lapse"

DYNAMIC_LAPSE = DynamicLapse(slope=1.25, trigger=1.1, floor=0.5, cap=1)
"""The dynamic lapses that the checkbox turns on: the American Academy of Actuaries' example."""


class Slider(NamedTuple):
    """The arguments of an `ipywidgets.FloatSlider`."""

    description: str
    value: float
    min: float
    max: float
    step: float
    readout_format: str


SLIDERS = {
    "withdrawal_rate": Slider("withdrawal rate", 0.10, 0.04, 0.25, 0.005, ".1%"),
    "lifetime_rate": Slider("withdrawal rate", 0.05, 0.02, 0.08, 0.0025, ".2%"),
    "volatility": Slider("fund's volatility", 0.20, 0.05, 0.50, 0.01, ".0%"),
    "rate": Slider("interest rate", 0.05, -0.01, 0.10, 0.0025, ".2%"),
    "penalty": Slider("penalty", 0.10, 0.0, 0.30, 0.01, ".0%"),
    "age": Slider("age at the start", 65, 50, 85, 1, ".0f"),
    "bonus": Slider("bonus for waiting", 0.06, 0.0, 0.10, 0.005, ".1%"),
    "ratchet_years": Slider("ratchet, every (years)", 3, 0, 10, 1, ".0f"),
    "year": Slider("year shown in the map", 1, 0, 10, 0.25, ".2f"),
    "lapse_rate": Slider("lapses a year", 0.03, 0.0, 0.15, 0.005, ".1%"),
    "rationality": Slider("rationality", 0.0, 0.0, 1.0, 0.05, ".0%"),
}

SHOWN_ONLY_FOR = {
    "withdrawal_rate": {TERM},
    "year": {TERM, OPTIMAL},
    "lifetime_rate": {FOR_LIFE},
    "age": {FOR_LIFE},
    "bonus": {FOR_LIFE},
    "ratchet_years": {FOR_LIFE},
    "lapse_rate": {LAPSING},
    "rationality": {LAPSING},
    "dynamic_lapse": {LAPSING},
}
"""The controls that are hidden unless a certain kind of contract or of holder is chosen."""


def explorer() -> Any:
    """Make a Jupyter widget that finds the fair fee and draws the strategy as its sliders move.

    The controls set a fixed-term or lifetime contract, a Black-Scholes market and the holder. For
    an optimal holder the picture is the map of `plot_strategy`. For a holder who may lapse, it
    shows what becomes of the policies. The widget needs the `notebooks` extra.

    Returns:
        An ipywidgets box, which shows itself as the last expression of a notebook's cell.
    """
    import ipywidgets as widgets

    def look() -> dict[str, Any]:
        return {"style": {"description_width": "12em"}, "layout": {"width": "29em"}}

    controls = {
        name: widgets.FloatSlider(**slider._asdict(), continuous_update=False, **look())
        for name, slider in SLIDERS.items()
    }
    controls["withdrawals_per_year"] = widgets.SelectionSlider(
        description="withdrawals a year",
        options=[1, 2, 4, 12],
        value=4,
        continuous_update=False,
        **look(),
    )
    controls["kind"] = widgets.Dropdown(
        description="the contract pays", options=[TERM, FOR_LIFE], **look()
    )
    controls["holder"] = widgets.Dropdown(
        description="the holder", options=[OPTIMAL, LAPSING], **look()
    )
    controls["dynamic_lapse"] = widgets.Checkbox(description="dynamic lapses", **look())
    status = widgets.HTML(layout={"width": "29em"})
    summary = widgets.HTML(layout={"width": "29em"})
    picture = widgets.Image(format="png", width=560)
    worker = ThreadPoolExecutor(1)
    latest: dict[str, Any] = {}

    def show(asked: dict[str, Any]) -> None:
        """Solve and show some settings, unless the user has changed them again in the meantime."""
        if asked is not latest:
            return
        text, image = _view(**asked)
        if asked is latest:
            picture.value = image
            picture.layout.visibility = "visible" if image else "hidden"
            summary.value = text
            status.value = ""

    def follow(_: Any = None) -> Any:
        """When a control changes, hide those that do not apply, and solve in the background."""
        nonlocal latest
        chosen = {controls["kind"].value, controls["holder"].value}
        for name, needed in SHOWN_ONLY_FOR.items():
            controls[name].layout.display = None if needed <= chosen else "none"
        controls["year"].max = 1 / controls["withdrawal_rate"].value
        latest = {name: control.value for name, control in controls.items()}
        status.value = "<b>Working…</b> What is shown is for the earlier settings."
        return worker.submit(show, latest)

    for control in controls.values():
        control.observe(follow, names="value")
    follow().result()
    left = widgets.VBox([*controls.values(), status, summary])
    return widgets.HBox(
        [left, picture], layout={"flex_flow": "row wrap", "align_items": "flex-start"}
    )


def _view(
    kind: str,
    holder: str,
    volatility: float,
    rate: float,
    year: float,
    lapse_rate: float,
    dynamic_lapse: bool,
    rationality: float,
    **given: Any,
) -> tuple[str, bytes]:
    """The fee as HTML and the picture as PNG, or a message and no picture if the case fails."""
    start = time.perf_counter()
    image = io.BytesIO()
    try:
        market = BlackScholes(rate=rate, volatility=volatility)
        contract = _contract(kind, **given)
        if holder == OPTIMAL:
            fee, figure, notes = _optimal_view(contract, market, year if kind == TERM else None)
        else:
            behaviour = Behaviour(
                lapse_rate=lapse_rate,
                dynamic_lapse=DYNAMIC_LAPSE if dynamic_lapse else None,
                rationality=rationality,
            )
            fee, figure, notes = _behaviour_view(contract, market, behaviour)
    except REFUSALS as error:
        return f"<p>{html.escape(str(error))}</p>", b""
    figure.savefig(image, format="png", dpi=120)
    notes = [*notes, f"Solved and drawn in {time.perf_counter() - start:.2f} s."]
    headline = f"<h3>Fair fee: {fee.fee_bp:.2f} ± {fee.error_bp:.2g} bp a year</h3>"
    return f"{headline}<p>{html.escape(' '.join(notes))}</p>", image.getvalue()


def _optimal_view(
    contract: BaseContract, market: BlackScholes, year: float | None
) -> tuple[FairFee, Figure, list[str]]:
    """The fair fee, the strategy map on the date nearest to `year` if given, and any warnings."""
    fee, solution, warnings = _solved(contract, market)
    dates = solution.times[:-1]
    date = None if year is None else dates[np.abs(dates - year).argmin()]
    return fee, plot_strategy(solution, date), warnings


def _behaviour_view(
    contract: BaseContract, market: BlackScholes, behaviour: Behaviour
) -> tuple[FairFee, Figure, list[str]]:
    """The fair fee, a figure of what becomes of the policies, and notes to show with them.

    A holder who may lapse acts by chance, so there is no strategy map to draw.
    """
    with collected_warnings() as warnings:
        fee = fair_fee(contract, market, strategy=behaviour)
        optimal = price(contract, market, fee=fee.fee).value / contract.premium
        simulation = simulate(contract, market, fee=fee.fee, strategy=behaviour, paths=4000)
    figure, (ax,) = style.panels()
    draw_shares(simulation, ax)
    worth = f"At this fee the policy is worth {optimal:.2%} of its premium to an optimal holder."
    return fee, figure, [worth, *warnings]


def _contract(
    kind: str,
    withdrawal_rate: float,
    lifetime_rate: float,
    age: float,
    bonus: float,
    ratchet_years: float,
    **shared: Any,
) -> BaseContract:
    if kind == TERM:
        return Contract(withdrawal_rate=withdrawal_rate, premium=100, **shared)
    life = Life(age=age, table="gompertz-makeham")
    ratchet = ratchet_years or None
    return LifetimeContract(
        withdrawal_rate=lifetime_rate,
        life=life,
        bonus=bonus,
        ratchet_years=ratchet,
        surrender=True,
        **shared,
    )


@lru_cache(maxsize=1)  # so that moving the year redraws the map without solving again
def _solved(contract: BaseContract, market: BlackScholes) -> tuple[FairFee, Solution, list[str]]:
    with collected_warnings() as warnings:
        fee = fair_fee(contract, market)
        solution = solve(contract, market, fee=fee.fee, method=fee.method)  # type: ignore[arg-type]
    return fee, solution, warnings
