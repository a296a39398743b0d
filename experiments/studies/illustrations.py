"""Drawings of the induction's two steps."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gmwb.methods.quadrature import gauss_hermite
from gmwb.workbench import style


def quadrature(points: int) -> Figure:
    """One node's expectation, from quadrature points that fall between the later nodes."""
    figure, (ax,) = style.panels(size=(style.COLUMN, 3.6))
    nodes = np.arange(-5.0, 6.0)
    z, weights = gauss_hermite(points)
    mean = 0.45
    deviation = 4.2 / z.max()
    ends = mean + deviation * z
    dense = np.linspace(-5.4, 5.4, 200)
    density = np.exp(-(((dense - mean) / deviation) ** 2) / 2)
    ax.fill_betweenx(dense, 1, 1 + 0.3 * density, color="0.9", label="Law of the log wealth")
    for end, weight in zip(ends, weights, strict=True):
        ax.plot([0, 1], [0, end], color=style.ORANGE, linewidth=0.5 + 4 * weight, zorder=1)
    ax.plot(
        np.repeat([0, 1], len(nodes)),
        np.tile(nodes, 2),
        "o",
        color=style.BLUE,
        ms=5,
        label="Grid nodes",
    )
    ax.plot(
        np.ones(points), ends, "s", color=style.ORANGE, mec="k", ms=6, label="Quadrature points"
    )
    ax.plot(1.05, mean, "<", color=style.RED, label="Mean")
    ax.set_xticks([0, 1], ["$t_{n-1}$", "$t_n$"])
    ax.set_yticks([-1, 0, 1], ["$X_{m-1}$", "$X_m$", "$X_{m+1}$"])
    ax.set(xlabel="Time", ylabel="Log wealth", xlim=(-0.12, 1.4))
    ax.grid(False)
    figure.legend(loc="outside upper center", ncols=2, fontsize="small", frameon=False)
    return figure


def jump_condition(levels: int) -> Figure:
    """The withdrawals from one node, each of which lands on a level but between nodes."""
    figure, (ax,) = style.panels(size=(style.COLUMN, 3.6))
    wealth = 0.3 * np.sinh(np.linspace(0, 2.2, 13))
    guarantee = np.linspace(0, 1, levels + 1)
    ax.plot(
        *map(np.ravel, np.meshgrid(wealth, guarantee)),
        "o",
        color=style.BLUE,
        ms=3,
        label="Grid nodes",
    )
    start = wealth[9]
    landed = guarantee[:-1]
    path = np.maximum(start - 1 + landed, 0)
    ax.plot([start, 0, 0], [1, 1 - start, 0], color=style.ORANGE, linewidth=1.2, zorder=1)
    ax.plot(path, landed, "s", color=style.ORANGE, mec="k", ms=6, label="After a withdrawal")
    ax.plot(start, 1, "*", color=style.RED, ms=14, label="Before it")
    arrow: dict[str, Any] = {
        "arrowprops": {"arrowstyle": "->", "color": style.GREY},
        "fontsize": "small",
        "va": "center",
    }
    half = 0.5 / levels
    ax.annotate(
        "the contractual amount",
        (path[-1], landed[-1]),
        (path[-1] + 0.15, landed[-1] - half),
        **arrow,
    )
    ax.annotate("empty: the guarantee pays", (0, half), (0.3, half), **arrow)
    ax.set(xlabel="Wealth $W$ (premiums)", ylabel="Guarantee balance $A$ (premiums)")
    ax.grid(False)
    figure.legend(loc="outside upper center", ncols=2, fontsize="small", frameon=False)
    return figure
