"""Pictures of a hedge. Each returns its matplotlib figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmwb import checks
from gmwb.risk.outcome import Hedge
from gmwb.workbench import style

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
