"""The explorer: a Jupyter widget whose fair fee and picture of the holder follow its sliders.

`explorer` lays out the widgets, and `_view` works out what they show. `_view` runs on a background
thread, so that the controls stay alive. Each calculation has an event that the next choice sets,
and its induction then stops within a fraction of a second (see `threads.abandoned_on`). A step that
cannot be interrupted, such as compiling or drawing, runs to its end, but is never shown.
"""

import html
import io
import threading
import time
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gmwb.books.cases.case import REFUSALS
from gmwb.contracts.base import BaseContract
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.lives import Life
from gmwb.contracts.term import Contract
from gmwb.display import percent
from gmwb.errors import InputError, NoFairFeeError, collected_warnings
from gmwb.files import numbers
from gmwb.holders.behaviour import Behaviour, DynamicLapse
from gmwb.markets.black_scholes import BlackScholes
from gmwb.numerics.threads import abandoned_on, stop_if_abandoned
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
    """A slider's label, first value and range. A value that is not in per cent is in years."""

    description: str
    value: float
    min: float
    max: float
    step: float
    in_percent: bool = True


SLIDERS = {
    "withdrawal_rate": Slider("withdrawal rate", 0.10, 0.04, 0.25, 0.005),
    "lifetime_rate": Slider("withdrawal rate", 0.05, 0.02, 0.08, 0.0025),
    "volatility": Slider("fund's volatility", 0.20, 0.05, 0.50, 0.01),
    "rate": Slider("interest rate", 0.05, -0.01, 0.10, 0.0025),
    "penalty": Slider("penalty", 0.10, 0.0, 0.30, 0.01),
    "age": Slider("age at the start", 65, 50, 85, 1, in_percent=False),
    "bonus": Slider("bonus for waiting", 0.06, 0.0, 0.10, 0.005),
    "ratchet_years": Slider("ratchet, every (years)", 3, 0, 10, 1, in_percent=False),
    "year": Slider("year shown in the map", 1, 0, 10, 0.25, in_percent=False),
    "lapse_rate": Slider("lapses a year", 0.03, 0.0, 0.15, 0.005),
    "rationality": Slider("rationality", 0.0, 0.0, 1.0, 0.05),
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

WORKING = "<b>Working…</b>"
WHILE_WORKING = (
    "Any picture here is for earlier settings. A change to any control abandons this calculation."
)


class View(NamedTuple):
    """What the explorer shows for some settings. The texts are plain, and the picture is a PNG."""

    headline: str
    notes: str
    picture: bytes = b""


def explorer() -> Any:
    """Make a Jupyter widget that finds the fair fee and draws the strategy as its sliders move.

    The controls set a fixed-term or lifetime contract, a Black-Scholes market and the holder. For
    an optimal holder the picture is the map of `plot_strategy`. For a holder who may lapse, it
    shows what becomes of the policies. A change to any control abandons the calculation that is
    under way. The widget needs the `notebooks` extra.

    Returns:
        An ipywidgets box, which shows itself as the last expression of a notebook's cell.
    """
    import ipywidgets as widgets

    remark = widgets.HTML(style={"text_color": style.RED})
    controls, rows = _controls(remark)
    headline = widgets.HTML(style={"font_size": "15px"})
    picture = widgets.Image(format="png", layout={"max_width": "100%", "object_fit": "contain"})
    notes = widgets.HTML()

    worker = ThreadPoolExecutor(1)
    abandoned = threading.Event()  # each calculation gets a new one
    showing = threading.Lock()  # so that no control changes between the check and the display

    def show(settings: dict[str, Any], unwanted: threading.Event) -> None:
        """Solve and show some settings, unless the user changes them again in the meantime."""
        with abandoned_on(unwanted):
            view = _view(settings)
        with showing:
            if not unwanted.is_set():
                picture.value = view.picture
                picture.layout.display = None if view.picture else "none"
                notes.value = _paragraph(view.notes)
                headline.value = f"<b>{html.escape(view.headline)}</b>"

    def follow(_: Any = None) -> Future[None]:
        """When a control changes, hide those that do not apply, and solve in the background."""
        nonlocal abandoned
        chosen = {controls["kind"].value, controls["holder"].value}
        for name, needed in SHOWN_ONLY_FOR.items():
            rows[name].layout.display = None if needed <= chosen else "none"
        controls["year"].max = 1 / controls["withdrawal_rate"].value
        with showing:
            abandoned.set()
            abandoned = threading.Event()
            headline.value, notes.value, remark.value = WORKING, _paragraph(WHILE_WORKING), ""
        settings = {name: control.value for name, control in controls.items()}
        return worker.submit(show, settings, abandoned)

    for control in controls.values():
        control.observe(follow, names="value")
    follow().result()
    # Beside its file browser, JupyterLab leaves about 850 by 600 pixels of a laptop's screen.
    left = widgets.VBox([*rows.values(), remark], layout={"flex": "0 0 370px"})
    right = widgets.VBox(
        [headline, picture, notes], layout={"flex": "1 1 300px", "max_width": "520px"}
    )
    return widgets.HBox([left, right], layout={"flex_flow": "row wrap", "grid_gap": "0 12px"})


def _controls(remark: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The controls by name, and the row in which each is shown. Typing is answered in `remark`."""
    import ipywidgets as widgets

    def look() -> dict[str, Any]:
        return {"style": {"description_width": "155px"}, "layout": {"width": "auto"}}

    menus = {
        "kind": widgets.Dropdown(
            description="the contract pays", options=[TERM, FOR_LIFE], **look()
        ),
        "holder": widgets.Dropdown(description="the holder", options=[OPTIMAL, LAPSING], **look()),
        "withdrawals_per_year": widgets.Dropdown(
            description="withdrawals a year", options=[1, 2, 4, 12], value=4, **look()
        ),
    }
    sliders = {
        name: widgets.FloatSlider(
            description=slider.description,
            value=slider.value,
            min=slider.min,
            max=slider.max,
            step=slider.step,
            readout=False,
            continuous_update=False,
            **look(),
        )
        for name, slider in SLIDERS.items()
    }
    boxed = {name: _with_box(x, SLIDERS[name].in_percent, remark) for name, x in sliders.items()}
    checkbox = {"dynamic_lapse": widgets.Checkbox(description="dynamic lapses", **look())}
    return menus | sliders | checkbox, menus | boxed | checkbox


def _with_box(slider: Any, in_percent: bool, remark: Any) -> Any:
    """A row with a slider, and a box that shows its value and in which a value can be typed.

    The box replaces the slider's own, which reads "25%" as 25, and then moves silently to the
    nearest value in range.
    """
    import ipywidgets as widgets

    box = widgets.Text(continuous_update=False, layout={"width": "70px", "flex": "none"})

    def show_value(_: Any = None) -> None:
        box.value = _written(slider.value, in_percent)

    def read_value(_: Any) -> None:
        if box.value == _written(slider.value, in_percent):
            return
        try:
            slider.value, said = _typed(box.value, slider.min, slider.max, in_percent)
        except InputError as error:
            said = f"{slider.description.capitalize()} is unchanged. {error}"
        remark.value = _paragraph(said)
        show_value()

    show_value()
    slider.observe(show_value, names="value")
    box.observe(read_value, names="value")
    slider.layout.flex = "1"
    return widgets.HBox([slider, box])


def _typed(text: str, low: float, high: float, in_percent: bool) -> tuple[float, str]:
    """The value of what was typed in a slider's box, and a remark if its unit had to be inferred.

    For a percentage, a bare number may be in per cent or a decimal. It is accepted if only one of
    the two readings lies between `low` and `high`. Anything doubtful raises an `InputError`.

    >>> _typed("25%", 0.05, 0.5, in_percent=True)
    (0.25, '')
    >>> _typed("25", 0.05, 0.5, in_percent=True)
    (0.25, '“25” was read as 25%.')
    """
    mend = f"type a value from {_written(low, in_percent)} to {_written(high, in_percent)}."
    try:
        value, unit = numbers.parse("", text)
    except InputError:
        raise InputError(f"“{text}” is not a number: {mend}") from None
    if unit and not in_percent:
        raise InputError(f"“{text}” is not in years: {mend}")
    readings = {value}
    if in_percent and not unit:
        readings.add(numbers.parse("", text, unit="%").value)
    fitting = sorted(x for x in readings if low <= x <= high)
    if not fitting:
        raise InputError(f"“{text}” is out of range: {mend}")
    if len(fitting) > 1:
        raise InputError(f"“{text}” is ambiguous: type {' or '.join(map(percent, fitting))}.")
    (value,) = fitting
    return value, f"“{text}” was read as {percent(value)}." if len(readings) > 1 else ""


def _written(value: float, in_percent: bool) -> str:
    return percent(value) if in_percent else f"{value:g}"


def _paragraph(text: str) -> str:
    """Plain text as HTML, with its lines closer together than a widget would set them."""
    return f'<div style="line-height: 1.4">{html.escape(text)}</div>' if text else ""


def _view(settings: dict[str, Any]) -> View:
    """The view for the controls' values. If there is no fee to show, the view says why.

    This raises nothing, because an exception in a background thread would never be seen.
    """
    try:
        stop_if_abandoned()
        return _fee_view(**settings)
    except NoFairFeeError as error:
        finding, _, reason = str(error).partition(": ")
        return View(finding, reason[:1].upper() + reason[1:])
    except REFUSALS as error:
        return View("These settings cannot be priced", str(error))
    except CancelledError:
        return View("Abandoned", "")
    except Exception as error:
        return View("The calculation failed", f"{type(error).__name__}: {error}")


def _fee_view(
    kind: str,
    holder: str,
    volatility: float,
    rate: float,
    year: float,
    lapse_rate: float,
    dynamic_lapse: bool,
    rationality: float,
    **given: Any,
) -> View:
    """Find the fair fee, and draw the holder's picture."""
    start = time.perf_counter()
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
    amount = f"{fee.fee_bp:.2f} ± {fee.error_bp:.2g} bp a year"
    headline = f"Fair fee: {amount}"
    if kind == TERM and rate <= 0:  # a fee was found only because some holders leave
        headline = "No fee is fair for a holder who stays"
        why = (
            "When interest is not positive, the withdrawals alone are worth at least the premium. "
            f"The insurer breaks even at {amount} only because of what those who lapse give up."
        )
        notes = [why, *notes]
    stop_if_abandoned()
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    notes = [*notes, f"Solved and drawn in {time.perf_counter() - start:.2f} s."]
    return View(headline, " ".join(notes), image.getvalue())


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
