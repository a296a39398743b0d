"""Pictures of a solution and of a simulation. Each returns its matplotlib figure.

Pictures of a hedge. Each returns its matplotlib figure.

The figure of error against time.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from gmwb import checks
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.lives import JointLife
from gmwb.contracts.term import Contract
from gmwb.display import percent
from gmwb.errors import InputError
from gmwb.risk.outcome import Hedge
from gmwb.valuation.simulation import Simulation
from gmwb.valuation.solution import Solution
from gmwb.workbench import style
from gmwb.workbench.precision import FLOOR_BP
from gmwb.workbench.surfaces import REGIONS, acts_by_chance, history, surface

FEW_LEVELS = 26

REGION_COLOURS = (
    "#D9D9D9",
    style.SKY,
    style.ORANGE,
    style.PINK,
    style.GREEN,
    style.BLUE,
    style.RED,
)
USUAL_COLOURS = {"wait": 0, "draw": 1, "surrender": 3}
SHARE_COLOURS = {
    "in_force": style.BLUE,
    "started": style.GREEN,
    "lapsed": style.ORANGE,
    "dead": style.GREY,
}


def plot_strategy(
    solution: Solution,
    time: float | None = None,
    *,
    rate: float | None = None,
    volatility: float | None = None,
    withdrawal_rate: float | None = None,
    ax: Axes | None = None,
    **balances: float,
) -> Figure:
    """A map of what the holder does.

    For a `Contract` it is by wealth and guarantee, on the date `time`. For a `LifetimeContract` it
    is by age and by wealth over base, with a line at any `time`; `withdrawal_rate` is the rate that
    has been locked in, if any. For a contract of your own it is by year and wealth, at the other
    balances that you name. Unless named they are the present ones, or the nearest that a date has.
    """
    checks.instance("solution", solution, Solution, "solve(contract, market, fee=0.01)")
    if acts_by_chance(solution):
        raise InputError(
            f"strategy={solution.strategy!r} gives chances, and no one choice in a state, so there "
            "is no map: use plot_simulation(simulate(...)) or plot_value, or solve with "
            "strategy='bang-bang'."
        )
    given = {"withdrawal_rate": withdrawal_rate, **balances}
    if not isinstance(solution.contract, Contract):
        return _strategy_by_date(solution, time, (rate, volatility), given, ax)
    if time is None:
        raise InputError(f"time is missing: give a date, such as {solution.times[0]:g}.")
    wealth = np.linspace(0, 2 * solution.contract.premium, 401)
    region = surface(solution, time, wealth=wealth, rate=rate, volatility=volatility, **given)[
        "region"
    ]
    if region.sizes["guarantee"] == 1:
        raise InputError(
            f"strategy={solution.strategy!r} with guarantee={float(region['guarantee'][0]):g} "
            "leaves no choice of balance, so there is no map: solve with strategy='optimal' and a "
            "guarantee above 0."
        )
    figure, ax = _canvas(ax, f"The holder's withdrawal in year {time:.4g}")
    levels, choices = region["guarantee"].to_numpy(), region.to_numpy().T[1:].astype(float)
    edges = np.append(levels[1:] - np.diff(levels) / 2, 1.5 * levels[-1] - levels[-2] / 2)
    if len(levels) <= FEW_LEVELS:  # the holder can have no balance in between: leave that blank
        half = 0.3 * np.diff(levels).min()
        edges = np.add.outer(levels[1:], [-half, half]).ravel()
        choices = np.insert(choices, range(1, len(choices)), np.nan, axis=0)
    _regions(ax, np.linspace(0, wealth[-1], len(wealth) + 1), edges, choices, REGIONS)
    ax.set(ylabel="Guarantee still owed (currency)", xlim=(0, wealth[-1]), ylim=(0, edges[-1]))
    return figure


def _strategy_by_date(
    solution: Solution,
    time: float | None,
    factor: tuple[float | None, float | None],
    balances: dict[str, Any],
    ax: Axes | None,
) -> Figure:
    schedule, contract = solution.solved.problem.schedule, solution.contract
    for_life = isinstance(contract, LifetimeContract)
    times = schedule.times[: max(min((schedule.alive[1:] > 0.01).sum(), len(schedule) - 1), 1)]
    wealth = schedule.unit * np.linspace(0, 2.5, 501)
    choices, accounts = [], []
    for date in times:
        own: dict[str, Any] = dict(balances)
        if "guarantee" in vars(schedule.account) and "guarantee" not in own:
            held = solution.guarantees(date)
            own["guarantee"] = held[np.abs(held - schedule.account.guarantee).argmin()]
        factors = solution.factors(date, *factor)
        account = solution.account(date, wealth, factors, **own)
        accounts.append(account)
        payment = solution.payment(date, account, factors)
        names = solution.named(date, account, payment)
        choices.append(np.where(payment.withdrawal == 0, "wait", names) if for_life else names)

    title = "The holder's choice"
    if for_life and solution.solved.step.columns > 1:
        locked = float(account.withdrawal_rate)
        title = "A holder who has not yet started"
        title = f"A holder who has locked in {percent(locked)}" if locked else title
    if not for_life:
        shown = (f"{k} {float(x):,.4g}" for k, x in vars(accounts[0]).items() if k != "wealth")
        title = style.literal(" at ".join(filter(None, [title, ", ".join(shown)])))
    figure, ax = _canvas(ax, title)
    origin = contract.life.age if for_life and contract.life else 0.0
    edges = origin + np.append(times[0] - schedule.periods[0], times) + schedule.periods[0] / 2
    top = wealth[-1] / (schedule.unit if for_life else 1)
    _regions(ax, edges, np.linspace(0, top, len(wealth) + 1), *_coloured(np.transpose(choices)))
    if time is not None:
        ax.axvline(origin + schedule.times[solution.date_of(time)], color=style.GREY, linestyle=":")
    if for_life:
        age = "Age of the younger life" if isinstance(contract.life, JointLife) else "Age"
        ax.set(xlabel=age, ylabel="Wealth over benefit base")
    else:
        ax.set(xlabel="Year", ylabel="Wealth in the account (currency)")
    return figure


def _coloured(choices: Any) -> tuple[Any, list[str]]:
    """For each choice an index into the colours, and the name that each colour stands for."""
    found, inverse = np.unique(choices, return_inverse=True)
    taken = {USUAL_COLOURS[name] for name in found if name in USUAL_COLOURS}
    spare = itertools.cycle(x for x in (2, 4, 5, 6, 1, 3, 0) if x not in taken)
    colours = [USUAL_COLOURS[name] if name in USUAL_COLOURS else next(spare) for name in found]
    names = [
        ", ".join(style.literal(x) for x, own in zip(found, colours, strict=True) if own == colour)
        for colour in range(len(REGION_COLOURS))
    ]
    return np.array(colours)[inverse].reshape(choices.shape), names


def _regions(ax: Axes, x: ArrayLike, y: ArrayLike, region: Any, names: Sequence[str]) -> None:
    colours = ListedColormap(REGION_COLOURS)
    ax.pcolormesh(x, y, region, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5, rasterized=True)
    shown = np.unique(region[~np.isnan(region)]).astype(int)
    keys = [Patch(fc=REGION_COLOURS[i], ec="0.5", label=names[i]) for i in shown]
    ax.grid(False)
    ax.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        ncols=4,
        fontsize="small",
        frameon=False,
        columnspacing=1,
    )


def plot_value(
    solution: Solution,
    time: float,
    *,
    rate: float | None = None,
    volatility: float | None = None,
    ax: Axes | None = None,
    **balances: float,
) -> Figure:
    """The value against the wealth just before a date, for a few guarantee balances."""
    value = surface(solution, time, rate=rate, volatility=volatility, **balances)["value"]
    figure, ax = _canvas(ax, f"The policy's value in year {time:.4g}")
    levels = np.unique(np.linspace(value.sizes["guarantee"] - 1, 0, 5).round().astype(int))
    for level, colour in zip(levels[::-1], style.SERIES, strict=False):
        line = value.isel(guarantee=level)
        ax.plot(line["wealth"], line, color=colour, label=f"{float(line['guarantee']):,.6g}")
    ax.set(ylabel="Value (currency)")
    ax.legend(title="Guarantee balance", fontsize="small", frameon=False)
    return figure


def plot_simulation(simulation: Simulation) -> Figure:
    """Sample paths, the mean cash flows by date, and what has become of the policies."""
    data = history(simulation)
    figure, (wealth, guarantee, flows, shares) = style.panels(2, 2, size=(4.4, 2.9), sharex=True)
    second = "guarantee" if "guarantee" in data else list(simulation.sample_paths)[1]
    for ax, name in (wealth, "wealth"), (guarantee, second):
        ax.plot(data["time"], data[name].T, color=style.BLUE, alpha=0.4, linewidth=0.9)
        ax.set(title=f"Sample paths of the {style.literal(name)}", ylabel="Currency")
    for name, colour in zip(simulation.cash_flows, style.SERIES, strict=False):
        # The last date pays out the account, and would dwarf the others.
        flows.plot(data["time"][:-1], data[name][:-1], color=colour, label=style.literal(name))
    flows.set(title="Mean cash flow, but for the last date", xlabel="Year", ylabel="Currency")
    flows.legend(fontsize="small", frameon=False)
    draw_shares(simulation, shares)
    return figure


def draw_shares(simulation: Simulation, ax: Axes) -> None:
    """Who is in force, started, lapsed and dead, and whose account has run dry."""
    times = simulation.times
    ax.plot(times, simulation.depleted, color=style.RED, label="run dry, if alive")
    for name, colour in SHARE_COLOURS.items():
        if (share := getattr(simulation, name)).any():
            # Dashed, as it often lies on the share in force.
            dashes = "--" if name == "started" else "-"
            ax.plot(times, share, dashes, color=colour, label=style.literal(name))
    ax.set(title="What has become of the policies", xlabel="Year", ylabel="Share of policies")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.legend(fontsize="small", frameon=False)


def _canvas(ax: Axes | None, title: str) -> tuple[Figure, Axes]:
    ax = style.given_or_new(ax)
    ax.set(title=title, xlabel="Wealth in the account (currency)")
    return ax.figure.figure, ax


LEVEL = 0.95

FEWEST_PATHS = 20
"""With fewer, no path lies beyond the quantile at `LEVEL`."""

BINS = 80


def plot_loss(result: Hedge, ax: Axes | None = None) -> Figure:
    """Histograms of the hedged and the unhedged loss, with the VaR and CTE of each at 95%."""
    _check(result)
    ax = style.given_or_new(ax)
    edges = np.histogram_bin_edges([-result.profit, -result.unhedged], BINS)
    for name, hedged, colour in ("Hedged", True, style.BLUE), ("Unhedged", False, style.ORANGE):
        loss = -(result.profit if hedged else result.unhedged)
        shares = np.histogram(loss, edges)[0] / len(loss)
        ax.stairs(100 * shares, edges, fill=True, color=colour, alpha=0.5, label=name)
        if len(loss) >= FEWEST_PATHS:
            for label, measure, dashes in ("VaR", result.var, "--"), ("CTE", result.cte, ":"):
                value = measure(LEVEL, hedged)
                text = f"{label} {LEVEL:.0%}: {_amount(value)}"
                ax.axvline(value, color=colour, linestyle=dashes, linewidth=1.2, label=text)
    ax.set(xlabel="Insurer's loss (present value, currency)", ylabel="Share of paths (%)")
    style.legend_above(ax, columns=2)
    return ax.figure.figure


def plot_hedge(result: Hedge, path: int = 0, ax: Axes | None = None) -> Figure:
    """Along one of the `sample_paths`, what the hedge has gained and what it has to cover.

    That is the rise in the liability, plus guarantee payments, less fees and penalties. A perfect
    hedge would make the two lines one.
    """
    _check(result)
    path = checks.integer("path", path, 0, len(result.sample_paths["hedge"]) - 1)
    along = {name: x[path] for name, x in result.sample_paths.items()}
    to_cover = along["discount"] * along["liability"] - result.liability - along["cash"]
    ax = style.given_or_new(ax)
    ax.plot(result.times, to_cover, color=style.ORANGE, label="Rise in liability, plus net outgo")
    ax.plot(result.times, along["hedge"], "--", color=style.BLUE, label="Hedge's gains, less costs")
    ax.set(xlabel="Year", ylabel="Present value (currency)")
    style.legend_above(ax, columns=1)
    return ax.figure.figure


def _check(result: Hedge) -> None:
    checks.instance("result", result, Hedge, "hedge(contract, market, fee=0.01)")


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def plot_work_precision(frame: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """The result of `work_precision`, with the runs that no faster run of the same method beats."""
    checks.instance("frame", frame, pd.DataFrame, "work_precision(contract, market, methods)")
    for column in ("method", "seconds", "error_bp"):
        if column not in frame:
            raise InputError(f"frame has no column {column}: give what work_precision() returns.")
    ax = style.given_or_new(ax)
    draw_runs(frame, ax, style.method_looks(frame["method"].unique()))
    if note := reference_note(frame):
        ax.set_xlabel(f"{ax.get_xlabel()}\n{note}", fontsize="small")
    ax.legend(fontsize="small", frameon=False)
    return ax.figure.figure


def draw_runs(frame: pd.DataFrame, ax: Axes, looks: Mapping[str, style.Look]) -> None:
    """A labelled line for each method, and a band where the reference is in doubt."""
    ax.set(xscale="log", yscale="log", xlabel="Time for one price (s)", ylabel="Error (bp of fee)")
    ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    for name, runs in frame.groupby("method", sort=False):
        line = runs.dropna(subset=["seconds", "error_bp"]).sort_values("seconds")
        line = line[line["error_bp"] <= line["error_bp"].cummin()].drop_duplicates("error_bp")
        ax.plot(
            line["seconds"],
            np.maximum(line["error_bp"], FLOOR_BP),
            color=looks[name].colour,
            marker=looks[name].marker,
            markersize=4,
            label=style.literal(name) + (" (failed)" if line.empty else ""),
        )
    if frame["error_bp"].isna().all():
        ax.set(xlim=(1e-3, 1), ylim=(FLOOR_BP, 10))  # a log axis needs some range
    if (frame["error_bp"] < FLOOR_BP).any():
        style.mark_floor(ax, FLOOR_BP)
    if reference_note(frame):
        doubt = frame["reference_error_bp"].max()
        bottom, top = ax.get_ylim()
        ax.axhspan(FLOOR_BP / 100, max(doubt, FLOOR_BP / 100), color="0.93", lw=0, zorder=0)
        ax.set_ylim(bottom / 2, top, auto=None)


def reference_note(frame: pd.DataFrame) -> str:
    """What the errors are measured against, if the frame says."""
    if frame.empty or not {"reference", "reference_error_bp"} <= set(frame):
        return ""
    doubt = frame["reference_error_bp"].max()
    return style.literal(f"Reference: {frame['reference'].iloc[0]}, ±{doubt:.2g} bp")
