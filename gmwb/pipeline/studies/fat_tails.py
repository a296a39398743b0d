"""GHQC-M's error as the tails of the fund's return grow fat."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gmwb.errors import collected_warnings
from gmwb.methods.moment_matching import FAT_TAILS
from gmwb.pipeline.studies.precision import checked_case
from gmwb.pipeline.studies.study import checked_sweep
from gmwb.workbench import style


def moment_errors(
    case: Mapping[str, Any],
    volatility: float,
    intensities: Sequence[float],
    shares: Sequence[float],
    points: Sequence[int],
) -> pd.DataFrame:
    """Under Merton's model, with `shares` of the variance in jumps that are mostly falls."""
    rows, tables = [], []
    for share, intensity in itertools.product(shares, intensities):
        size = volatility * math.sqrt(share / intensity)
        market = {"volatility": volatility * math.sqrt(1 - share), "jump_intensity": intensity}
        rows.append({**case, **market, "jump_mean": -0.8 * size, "jump_volatility": 0.6 * size})
        built = checked_case(rows[-1])
        law = built.market.law(0, 1 / float(built.contract.withdrawals_per_year))
        tables.append((share, intensity, law.moments(5)[4] - 3))
    cases = pd.DataFrame(rows)
    table = pd.DataFrame(tables, columns=["share in jumps", "jumps a year", "excess kurtosis"])
    table["fee, bp"] = checked_sweep(cases)["fee_bp"]
    parts = []
    for count in points:
        with collected_warnings():  # they go in the table
            found = checked_sweep(cases.assign(method="GHQC-M", quadrature_points=count))
        warns = found["warning"].map(lambda text: "yes" if text else "no")
        error = {"error, bp": found["fee_bp"] - table["fee, bp"]}
        parts.append(table.assign(points=count, **error, warns=warns))
    return pd.concat(parts).sort_values(["points", "excess kurtosis"])


def moment_figure(errors: pd.DataFrame) -> Figure:
    """The size of the error against the excess kurtosis."""
    figure, (ax,) = style.panels()
    for (count, own), marker in zip(errors.groupby("points"), itertools.cycle(style.MARKERS)):
        look: dict[str, Any] = {"fillstyle": "full" if marker == "o" else "none"}
        sizes, colour = own["error, bp"].abs(), style.METHODS["GHQC-M"]
        ax.loglog(
            own["excess kurtosis"], sizes, marker, color=colour, label=f"{count} points", **look
        )
    ax.axvline(FAT_TAILS, color=style.GREY, linestyle="--", linewidth=1, label="Warns above this")
    ax.set(xlabel="Excess kurtosis of one period's log return", ylabel="GHQC-M's error (bp of fee)")
    ax.legend(fontsize="small", frameon=False)
    return figure
