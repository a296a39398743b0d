"""Rebuilds the references of `workbench.suite`, in `gmwb/workbench/data/suite.csv`.

The default method takes no part, and nor does `greeks`, which borrows it for the first period.

- Where the proof covers a case, its price is the middle of the proved bounds.
- The one case with a closed form takes that.
- Elsewhere two unlike methods are run at fine settings. The reference is the more accurate one's
  price. It is trusted to their difference, or to that method's own estimate if that is more.

Every delta but the closed form's comes from differences of prices by two unlike methods, likewise.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist
from typing import Any

import pandas as pd

import gmwb
from experiments.studies.split_fd import SplitFD
from gmwb.files.writing import write_atomically
from gmwb.workbench import arena
from gmwb.workbench.comparison import label
from gmwb.workbench.precision import Problem, fees_around

WIDTH = 2e-6
"""The width of the proved bounds, as a share of the premium."""

FD = gmwb.FD(wealth_steps=3200, time_steps_per_year=1600)
COS = gmwb.COS(wealth_steps=1600, cosine_terms=4096)
PATHS = gmwb.MonteCarlo(paths=40_000_000, control_variate=True)

PAIRS: dict[str, tuple[Any, Any]] = {
    "surrender": (replace(COS, guarantee_refinement=4), replace(FD, guarantee_refinement=4)),
    "behaviour": (FD, gmwb.QuasiMonteCarlo(paths=2**22)),
    "variance gamma": (COS, PATHS),
    "random rate": (gmwb.FD().refined(3), gmwb.GHQC(steps_per_year=16).refined(2)),
    "random volatility": (gmwb.FD().refined(4), PATHS),
    "Bates": (SplitFD().refined(4), PATHS),
    "regimes": (SplitFD(wealth_steps=800), PATHS),
}
"""The two methods for each case that the proof does not cover. The first is the more accurate."""


def reference(name: str, problem: Problem, fee: float) -> dict[str, Any]:
    """One row of the file."""
    fees = fees_around(fee)
    if name == "one period":
        values = [_put(problem, x)[0] for x in fees]
        error, delta, delta_error = 1e-14, _put(problem, fee)[1], 1e-14
        source = delta_source = "a closed form: Black and Scholes's put"
    elif name in PAIRS:
        first, second = PAIRS[name]
        found = [_price(first, problem, x) for x in fees]
        values = [x.value for x in found]
        error = max(found[1].error, abs(values[1] - _price(second, problem, fee).value))
        source = delta_source = f"two methods that agree: {label(first)} and {label(second)}"
        if second is PATHS:  # a difference on common paths needs fewer
            second = replace(PATHS, paths=4_000_000)
            delta_source = f"two methods that agree: {label(first)} and {label(second)}"
        delta, delta_error = _delta(
            problem, *(lambda x, m=m: _price(m, x, fee).value for m in (first, second))
        )
    else:
        bounds = [_bounds(problem, x, WIDTH) for x in fees]
        values = [(x.lower + x.upper) / 2 for x in bounds]
        error = max(x.upper - x.lower for x in bounds) / 2
        source = "proved bounds"
        delta_source = f"two methods that agree: {label(COS)} and the proof's lower bound"
        delta, delta_error = _delta(
            problem,
            lambda x: _price(COS, x, fee).value,
            lambda x: _bounds(x, fee, 10 * WIDTH).lower,
        )
    new = values
    if problem.state:
        new = [_price(gmwb.COS(), problem._replace(state=None), x).value for x in fees]
    return {
        "case": name,
        "value": f"{values[1]:.14f}" if error < 1e-12 else f"{values[1]:.10f}",
        "error": f"{1.05 * error:.2g}",
        "delta": f"{delta:.14f}" if error < 1e-12 else f"{delta:.7f}",
        "delta_error": f"{1.05 * delta_error:.2g}",
        "at_lower_fee": f"{values[0]:.10f}",
        "at_higher_fee": f"{values[2]:.10f}",
        "per_bp": f"{1e-4 * (new[0] - new[2]) / (fees[2] - fees[0]):.4g}",
        "source": source,
        "delta_source": delta_source,
    }


def _price(method: Any, problem: Problem, fee: float) -> gmwb.Valuation:
    return gmwb.price(**problem._asdict(), fee=fee, method=method)


def _bounds(problem: Problem, fee: float, width: float) -> gmwb.PriceBounds:
    return gmwb.price_bounds(**problem._asdict(), fee=fee, width=width)


def _delta(problem: Problem, *pricers: Callable[[Problem], float]) -> tuple[float, float]:
    """The first pricer's derivative by the wealth, and how far it may be off.

    Each is a central difference of the fourth order, over a part of the fund's move to the next
    date. The error is the gap between the two, and a tenth of the gap to the second order.
    """
    state = problem.state or gmwb.State(time=0, wealth=1, guarantee=1)
    law = gmwb.ControlProblem(**problem._asdict(), fee=0).period(0).law
    step = state.wealth * min(0.3 * law.deviation, 0.02)
    found = []
    for pricer in pricers:
        moved = (replace(state, wealth=state.wealth + n * step) for n in (-2, -1, 1, 2))
        far_down, down, up, far_up = (pricer(problem._replace(state=x)) for x in moved)
        near, far = (up - down) / (2 * step), (far_up - far_down) / (4 * step)
        found.append((near + (near - far) / 3, abs(near - far) / 30))
    (delta, truncation), (other, _) = found
    return delta, abs(delta - other) + truncation + 1e-6


def _put(problem: Problem, fee: float) -> tuple[float, float]:
    """The price and the delta of max(W, 1) at maturity, in a flat market."""
    years, market = problem.contract.maturity, vars(problem.market)
    spread = market["volatility"] * math.sqrt(years)
    d = (market["rate"] - fee) * years / spread + spread / 2
    delta = math.exp(-fee * years) * NormalDist().cdf(d)
    return delta + math.exp(-market["rate"] * years) * NormalDist().cdf(spread - d), delta


def main(*names: str) -> None:
    """Rebuild the cases that are named, or all. Each is saved as soon as it is done."""
    path = Path(arena.__file__).parent / "data" / "suite.csv"
    rows = (
        {x["case"]: x for x in pd.read_csv(path, dtype=str).to_dict("records")}
        if path.exists()
        else {}
    )
    problems = arena.problems()
    for name in names or problems:
        rows[name] = reference(name, *problems[name][1:])
        print(name, *list(rows[name].values())[1:5], flush=True)
        table = pd.DataFrame(rows[x] for x in problems if x in rows)
        write_atomically(path, table.to_csv(index=False, lineterminator="\n"))


if __name__ == "__main__":
    main(*sys.argv[1:])
