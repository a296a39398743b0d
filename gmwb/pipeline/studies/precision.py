"""Error against time, as each method is refined."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

from gmwb.books.cases import headings
from gmwb.books.cases.case import Case
from gmwb.errors import InputError
from gmwb.methods.convolution import Convolution
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.valuation.fee import fair_fee
from gmwb.valuation.pricing import price
from gmwb.valuation.results import AnyMethod, Valuation
from gmwb.valuation.setup import checked_method
from gmwb.workbench import style

NEARBY = (0.9, 1.0, 1.1)
"""Multiples of the fair fee. The worst error of three is seldom small by luck."""

FLOOR_BP = 1e-3
"""Below this the reference itself is in doubt."""


def checked_case(*parts: Mapping[str, Any]) -> Case:
    """The case that some mappings make together."""
    row = {name: value for part in parts for name, value in part.items()}
    headings.check_names(row)
    return Case.of(row)


@dataclass(frozen=True)
class Yardstick:
    """A case with far finer prices at three fees, against which a method is measured."""

    case: Case
    fees: list[float]
    values: list[float]

    @classmethod
    def of(cls, case: Case, resolution: float) -> "Yardstick":
        fee = fair_fee(case.contract, case.market, strategy=case.strategy).fee
        blank = cls(case, [fee * multiple for multiple in NEARBY], [])
        fine = Convolution(resolution=resolution)
        return replace(blank, values=[blank.price(fine, fee).value for fee in blank.fees])

    def price(self, method: AnyMethod, fee: float) -> Valuation:
        case = self.case
        return price(case.contract, case.market, fee=fee, strategy=case.strategy, method=method)

    def measure(self, method: AnyMethod) -> tuple[float, float]:
        """The seconds for one price, and its error as bp of fee: Monte Carlo's standard error."""
        seconds, error = math.inf, 0.0
        for fee, truth in zip(self.fees, self.values, strict=True):
            start = time.perf_counter()
            found = self.price(method, fee)
            seconds = min(seconds, time.perf_counter() - start)
            error = max(error, found.standard_error or abs(found.value - truth))
        slope = (self.values[0] - self.values[-1]) / (self.fees[-1] - self.fees[0])
        return seconds, 1e4 * error / slope


def work_precision(
    cases: Mapping[str, Mapping[str, Any]],
    ladders: Mapping[str, Sequence[Mapping[str, Any]]],
    seconds: float,
    reference: float,
) -> pd.DataFrame:
    """Refine each method from each of its starting settings, until a price takes `seconds`.

    A run's `error_bp` is the worst of it and every finer run on its ladder.
    """
    rows = []
    for title, terms in tqdm(cases.items(), unit="case"):
        yardstick = Yardstick.of(checked_case(terms), reference)
        for name, starts in ladders.items():
            for start in starts:
                method = checked_method(checked_case(terms, {"method": name}, start).method)
                if isinstance(method, MonteCarlo) and yardstick.case.strategy != "static":
                    continue
                runs = list(_climb(yardstick, method, seconds, reference))
                for at, (settings, took, _) in enumerate(runs):
                    error = max(error for _, _, error in runs[at:])
                    rows.append((title, name, repr(settings), took, error))
    return pd.DataFrame(rows, columns=["case", "method", "settings", "seconds", "error_bp"])


def _climb(
    yardstick: Yardstick, start: AnyMethod, seconds: float, reference: float
) -> Iterator[tuple[AnyMethod, float, float]]:
    for rung in range(30):
        try:
            if isinstance(start, MonteCarlo):
                method: AnyMethod = replace(start, paths=start.paths * 4**rung)
            else:
                method = start.refined(2 ** (rung / 2))
            if isinstance(method, Convolution) and method.resolution > 0.6 * reference:
                return
            took, error = yardstick.measure(method)
        except InputError:
            if rung == 0:
                raise
            return  # it has reached a limit of its settings, or of memory
        yield method, took, error
        if took > seconds or error < FLOOR_BP / 2:
            return


def time_to_reach(runs: pd.DataFrame, targets_bp: Sequence[float]) -> pd.DataFrame:
    """For each case and error, each method's least milliseconds; blank if it never got there."""
    rows = [
        {"case": title, "error, bp": target}
        | (1e3 * own[own["error_bp"] <= target].groupby("method")["seconds"].min()).to_dict()
        for title, own in runs.groupby("case", sort=False)
        for target in targets_bp
    ]
    return pd.DataFrame(rows, columns=["case", "error, bp", *runs["method"].unique()])


def precision_figure(runs: pd.DataFrame) -> Figure:
    """A panel for each case, with the runs that no faster run of the same method beats."""
    cases = runs.groupby("case", sort=False)
    across = min(len(cases), 2)
    figure, axes = style.panels(-(-len(cases) // 2), across, size=(4.4, 3.2), sharey=True)
    keys = {}
    for ax, (title, own) in zip(axes, cases, strict=False):
        for name, line in own.groupby("method", sort=False):
            line = line.sort_values("seconds")
            line = line[line["error_bp"] <= line["error_bp"].cummin()].drop_duplicates("error_bp")
            marker = style.MARKERS[list(style.METHODS).index(name)]
            errors = np.maximum(line["error_bp"], FLOOR_BP)
            (keys[name],) = ax.loglog(
                line["seconds"], errors, marker=marker, markersize=4, color=style.METHODS[name]
            )
        style.mark_floor(ax, FLOOR_BP)
        ax.set(title=style.literal(title), xlabel="Time for one price (s)")
        ax.set_xlim(runs["seconds"].min() / 1.3, runs["seconds"].max() * 1.3)
        ax.set_ylim(FLOOR_BP * 0.35, 30)
        ax.tick_params(which="minor", labelbottom=False)
    for ax in axes[len(cases) :]:
        ax.remove()
    for ax in axes[::across]:
        ax.set_ylabel("Error (bp of fee)")
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=5, frameon=False)
    return figure
