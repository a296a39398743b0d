"""Figures of a solution, a simulation and a hedge.

Each public `plot_` function returns a matplotlib figure, and uses none of pyplot's global state.
The figure shows itself in Jupyter, and `figure.savefig(path)` saves it. To draw in a figure of your
own, give its axes as `ax`. The colours and the layout come from `style.py`.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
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
from gmwb.valuation.projection import Projection
from gmwb.valuation.solution import Solution
from gmwb.workbench import style
from gmwb.workbench.surfaces import REGIONS, acts_by_chance, history, surface

FEW_LEVELS = 26
"""With at most this many guarantee levels, a strategy map draws each as a separate band."""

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
"""The choices that always get the same colour, as indices into `REGION_COLOURS`."""

AMOUNT_COLOURS = "YlOrBr"
"""From pale for the least amount to dark for the most. It has neither the blue nor the pink."""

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
    """Draw a map of what the holder does in each state. Its axes depend on the contract.

    - For a `Contract` they are the wealth and the guarantee, on the one date `time`.
    - For a `LifetimeContract` they are the age, and the wealth over the benefit base.
    - For a contract of your own they are the year and the wealth. Where the holder picks an amount
      of an `AnyAmount`, a scale of colours shows it.

    Args:
        solution: The result of `solve`.
        time: A withdrawal date, in years since the start. A `Contract` needs one. On the other
            maps, which show many dates, it is marked by a line.
        rate: The short rate at which to draw, if that is random. See `Solution.value_before`.
        volatility: The volatility at which to draw, if that is random.
        withdrawal_rate: For a `LifetimeContract`, the rate that has been locked in, if any.
        ax: The matplotlib axes to draw in. By default a new figure is made.
        **balances: Your own contract's other balances, by name. One that is not named keeps its
            present value, but a `guarantee` takes the nearest that is possible on each date. Under
            `RegimeSwitching`, `regime` is the regime in which to draw.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If there is no map to draw, as for a `Behaviour` that acts by chance, or for a
            `Contract` whose holder can have only one guarantee balance on that date.

    >>> import gmwb
    >>> from gmwb.workbench import plot_strategy
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> figure = plot_strategy(gmwb.solve(contract, market, fee=0.01), time=2)
    >>> figure.axes[0].get_title()
    "The holder's withdrawal in year 2"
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
    """The map of choices by date and wealth, for a lifetime contract or a user's own.

    It leaves out the last date, and those after which at most 1% of holders are alive.
    """
    schedule, contract = solution.solved.problem.schedule, solution.contract
    for_life = isinstance(contract, LifetimeContract)
    times = schedule.times[: max(min((schedule.alive[1:] > 0.01).sum(), len(schedule) - 1), 1)]
    wealth = schedule.unit * np.linspace(0, 2.5, 501)
    choices, accounts, amounts = [], [], []
    for date in times:
        own: dict[str, Any] = dict(balances)
        if "guarantee" in vars(schedule.account) and "guarantee" not in own:
            held = solution.guarantees(date)
            own["guarantee"] = held[np.abs(held - schedule.account.guarantee).argmin()]
        factors = solution.factors(date, *factor, own)
        account = solution.account(date, wealth, factors, **own)
        accounts.append(account)
        payment = solution.payment(date, account, factors)
        names = solution.named(date, account, payment)
        amounts.append(np.broadcast_to(payment.amount, wealth.shape))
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
    rows, picked = np.linspace(0, top, len(wealth) + 1), np.ma.masked_invalid(amounts).T
    colours, labels = _coloured(np.transpose(choices))
    _regions(ax, edges, rows, np.where(np.ma.getmaskarray(picked), colours, np.nan), labels)
    if picked.count():
        ranges = ", ".join(
            map(style.literal, np.unique(np.transpose(choices)[~np.isnan(amounts).T]))
        )
        mesh = ax.pcolormesh(edges, rows, picked, cmap=AMOUNT_COLOURS, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=f"Amount of “{ranges}”")
    if time is not None:
        ax.axvline(origin + schedule.times[solution.date_of(time)], color=style.GREY, linestyle=":")
    if for_life:
        age = "Age of the younger life" if isinstance(contract.life, JointLife) else "Age"
        ax.set(xlabel=age, ylabel="Wealth over benefit base")
    else:
        ax.set(xlabel="Year", ylabel="Wealth in the account (currency)")
    return figure


def _coloured(choices: Any) -> tuple[Any, list[str]]:
    """Turn an array of choices' names into indices of colours, and give each colour's label."""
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
    """Colour the cells of a map whose edges are x and y, and put a legend below it."""
    colours = ListedColormap(REGION_COLOURS)
    ax.pcolormesh(x, y, region, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5, rasterized=True)
    shown = np.unique(region[~np.isnan(region)]).astype(int)
    keys = [Patch(fc=REGION_COLOURS[i], ec="0.5", label=names[i]) for i in shown]
    ax.grid(False)
    if not keys:
        return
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
    """Plot the policy's value against the wealth just before a date, for up to five guarantees.

    Args:
        solution: The result of `solve`.
        time: A withdrawal date, in years since the start.
        rate: The short rate on that date, if it is random. See `Solution.value_before`.
        volatility: The volatility on that date, if it is random.
        ax: The matplotlib axes to draw in. By default a new figure is made.
        **balances: Your own contract's other balances, by name.

    Returns:
        The matplotlib figure.
    """
    value = surface(solution, time, rate=rate, volatility=volatility, **balances)["value"]
    figure, ax = _canvas(ax, f"The policy's value in year {time:.4g}")
    levels = np.unique(np.linspace(value.sizes["guarantee"] - 1, 0, 5).round().astype(int))
    for level, colour in zip(levels[::-1], style.SERIES, strict=False):
        line = value.isel(guarantee=level)
        ax.plot(line["wealth"], line, color=colour, label=f"{float(line['guarantee']):,.6g}")
    ax.set(ylabel="Value (currency)")
    ax.legend(title="Guarantee balance", fontsize="small", frameon=False)
    return figure


def plot_simulation(simulation: Projection) -> Figure:
    """Plot sample paths, the mean cash flows by date, and what has become of the policies.

    Args:
        simulation: The result of `simulate` or of `project`.

    Returns:
        A matplotlib figure with four panels. The top two show sample paths of the wealth and of the
        guarantee, or of another balance if there is no guarantee. Below are the mean cash flows on
        every date but the last, and the shares of policies that are in force, have started, have
        lapsed, have ended by death or have run dry. A projection has no paths, and so gets only
        the lower two.
    """
    data = history(simulation)
    balances = list(getattr(simulation, "sample_paths", ()))
    rows = 2 if balances else 1
    figure, (*top, flows, shares) = style.panels(rows, 2, size=(4.4, 2.9), sharex=True)
    drawn = ["wealth", "guarantee"] if "guarantee" in balances else balances[:2]
    for ax, name in zip(top, drawn, strict=True):
        ax.plot(data["time"], data[name].T, color=style.BLUE, alpha=0.4, linewidth=0.9)
        ax.set(title=f"Sample paths of the {style.literal(name)}", ylabel="Currency")
    for name, colour in zip(simulation.cash_flows, style.SERIES, strict=False):
        # The last date pays out the account, and would dwarf the others.
        flows.plot(data["time"][:-1], data[name][:-1], color=colour, label=style.literal(name))
    flows.set(title="Mean cash flow, but for the last date", xlabel="Year", ylabel="Currency")
    flows.legend(fontsize="small", frameon=False)
    draw_shares(simulation, shares)
    return figure


def draw_shares(simulation: Projection, ax: Axes) -> None:
    """Draw by date the shares of policies that are in force, started, lapsed, dead and run dry."""
    times = simulation.times
    ax.plot(times, simulation.depleted, color=style.RED, label="run dry, if alive")
    for name, colour in SHARE_COLOURS.items():
        if (share := getattr(simulation, name)).any():
            # The share that has started is dashed, as it often lies on the share in force.
            dashes = "--" if name == "started" else "-"
            ax.plot(times, share, dashes, color=colour, label=style.literal(name))
    ax.set(title="What has become of the policies", xlabel="Year", ylabel="Share of policies")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.legend(fontsize="small", frameon=False)


def _canvas(ax: Axes | None, title: str) -> tuple[Figure, Axes]:
    """The figure and the axes to draw in, with a title, and with the wealth as the x label."""
    ax = style.given_or_new(ax)
    ax.set(title=title, xlabel="Wealth in the account (currency)")
    return ax.figure.figure, ax


LEVEL = 0.95
"""The level of the VaR and the CTE that `plot_loss` marks."""

FEWEST_PATHS = 20
"""The paths needed to mark the VaR and the CTE. With fewer, none lies beyond the quantile."""

BINS = 80


def plot_loss(result: Hedge, ax: Axes | None = None) -> Figure:
    """Plot histograms of the insurer's loss, with the hedge and without it.

    The loss is a present value, in the premium's currency. If there are 20 paths or more, lines
    mark the value at risk (VaR) and the conditional tail expectation (CTE) of each loss at 95%.

    Args:
        result: The result of `hedge`.
        ax: The matplotlib axes to draw in. By default a new figure is made.

    Returns:
        The matplotlib figure.
    """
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
    """Plot what the hedge has gained along one path, against what the hedge has to cover.

    The amount to cover is the rise in the liability, plus guarantee payments, less fees and
    penalties. Both lines are present values, and a perfect hedge would make them coincide.

    Args:
        result: The result of `hedge`.
        path: Which of the result's `sample_paths` to draw, counted from 0.
        ax: The matplotlib axes to draw in. By default a new figure is made.

    Returns:
        The matplotlib figure.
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
