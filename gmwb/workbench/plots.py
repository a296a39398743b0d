"""Pictures of a solution and of a simulation. Each returns its matplotlib figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from gmwb import checks
from gmwb.errors import InputError
from gmwb.valuation.simulation import Simulation
from gmwb.valuation.solution import Solution
from gmwb.workbench import style
from gmwb.workbench.surfaces import REGIONS, history, surface

REGION_COLOURS = ("#EEEEEE", style.SKY, style.ORANGE, style.PINK)


def plot_strategy(
    solution: Solution, time: float, *, rate: float | None = None, ax: Axes | None = None
) -> Figure:
    """Where the holder takes nothing, the contractual amount or more, or surrenders, on a date."""
    checks.instance("solution", solution, Solution, "solve(contract, market, fee=0.01)")
    wealth = np.linspace(0, 2 * solution.contract.premium, 401)
    region = surface(solution, time, wealth=wealth, rate=rate)["region"]
    if region.sizes["guarantee"] == 1:
        raise InputError(
            f"strategy={solution.strategy!r} with guarantee={float(region['guarantee'][0]):g} "
            "leaves no choice of balance, so there is no map: solve with strategy='optimal' and a "
            "guarantee above 0."
        )
    figure, ax = _canvas(ax, f"The holder's withdrawal in year {time:.4g}")
    colours = ListedColormap(REGION_COLOURS)
    ax.pcolormesh(
        wealth, region["guarantee"], region.T, cmap=colours, vmin=-0.5, vmax=3.5, rasterized=True
    )
    top = float(region["guarantee"].max())
    ax.set(ylabel="Guarantee balance (currency)", xlim=(0, wealth[-1]), ylim=(0, top))
    keys = [Patch(fc=REGION_COLOURS[i], ec="0.5", label=REGIONS[i]) for i in np.unique(region)]
    ax.legend(handles=keys, loc="lower right", fontsize="small", framealpha=0.95)
    return figure


def plot_value(
    solution: Solution, time: float, *, rate: float | None = None, ax: Axes | None = None
) -> Figure:
    """The value against the wealth just before a date, for a few guarantee balances."""
    value = surface(solution, time, rate=rate)["value"]
    figure, ax = _canvas(ax, f"The policy's value in year {time:.4g}")
    levels = np.unique(np.linspace(value.sizes["guarantee"] - 1, 0, 5).round().astype(int))
    for level, colour in zip(levels[::-1], style.SERIES, strict=False):
        line = value.isel(guarantee=level)
        ax.plot(line["wealth"], line, color=colour, label=f"{float(line['guarantee']):,.6g}")
    ax.set(ylabel="Value (currency)")
    ax.legend(title="Guarantee balance", fontsize="small", frameon=False)
    return figure


def plot_simulation(simulation: Simulation) -> Figure:
    """Sample paths, the mean cash flows by date, and the chance that the account has run dry."""
    data = history(simulation)
    figure, (wealth, guarantee, flows, dry) = style.panels(2, 2, size=(4.4, 2.9), sharex=True)
    for ax, name in (wealth, "wealth"), (guarantee, "guarantee"):
        ax.plot(data["time"], data[name].T, color=style.BLUE, alpha=0.4, linewidth=0.9)
        ax.set(title=f"Sample paths of the {name}", ylabel="Currency")
    for name, colour in zip(simulation.cash_flows, style.SERIES, strict=False):
        # The last date pays out the account, and would dwarf the others.
        flows.plot(data["time"][:-1], data[name][:-1], color=colour, label=style.literal(name))
    flows.set(title="Mean cash flow before maturity", xlabel="Year", ylabel="Currency")
    flows.legend(fontsize="small", frameon=False)
    dry.plot(data["time"], data["depleted"], color=style.RED)
    dry.set(title="Accounts that have run dry", xlabel="Year", ylabel="Share of paths")
    dry.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


def _canvas(ax: Axes | None, title: str) -> tuple[Figure, Axes]:
    ax = style.panels()[1][0] if ax is None else checks.instance("ax", ax, Axes, "plt.gca()")
    ax.set(title=title, xlabel="Wealth (currency)")
    return ax.figure.figure, ax
