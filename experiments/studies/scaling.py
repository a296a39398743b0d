"""How time and memory grow, and what threads, features and the cache are worth."""

import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from tqdm import tqdm

from gmwb.books.cases.case import Case
from gmwb.numerics.threads import limited_to, thread_count
from gmwb.pipeline.own_code import checked_case
from gmwb.pipeline.studies.stopwatch import fastest, in_new_process
from gmwb.valuation import inputs

Terms = Mapping[str, Any]

_SOLVE = "from gmwb.books.cases.case import Case; Case.of({!r}).solve()"
_SMALL = {"withdrawal_rate": 0.25, "rate": 0.05, "volatility": 0.2}


def growth(base: Terms, variants: Mapping[str, Terms], seconds: float) -> pd.DataFrame:
    """One price for each variant of a case: its size, its time on one and all cores, its memory."""
    rows = []
    for title, changes in tqdm(variants.items(), unit="case"):
        case = checked_case(base, changes)
        method = inputs.grid_method(case.method, "a grid")
        given = inputs.Inputs(case.contract, case.market, 0.0, case.strategy, method)
        induction = inputs.grid_pricers(given)(method).inductions[-1]
        dates = len(induction.problem.schedule)
        levels = len(induction.step.guarantees(0))
        nodes = len(induction.grid.wealth) * len(induction.grid.axis.nodes)
        one, every = fastest([partial(_solve, case, n) for n in (1, thread_count())], seconds)
        memory = in_new_process(_SOLVE.format(_SMALL), _SOLVE.format({**base, **changes}))
        rows.append(
            {"case": title, "dates": dates, "levels": levels, "nodes": nodes}
            | {"ms, one thread": 1e3 * one, "ms, all cores": 1e3 * every, "gain": one / every}
            | {"ns a state and date": 1e9 * one / (dates * levels * nodes)}
            | {"peak MB": memory["peak_mb"], "of it the price's": memory["added_mb"]}
        )
    return pd.DataFrame(rows)


def _solve(case: Case, thread_limit: int) -> None:
    with limited_to(thread_limit):
        case.solve()


def feature_costs(base: Terms, features: Mapping[str, Terms], seconds: float) -> pd.DataFrame:
    """The time of a price with each feature, over that of the plain contract."""
    cases = [checked_case(base, changes) for changes in ({}, *features.values())]
    times = pd.Series(fastest([partial(_solve, case, 1) for case in cases], seconds))
    return pd.DataFrame(
        {"contract": ["plain", *features], "ms": 1e3 * times, "ratio": times / times[0]}
    )


def first_result(case: Terms, seconds: float) -> pd.DataFrame:
    """From `import gmwb` to a result, before and after the kernels are cached; and a repeat."""
    with tempfile.TemporaryDirectory() as cache:
        runs = [in_new_process("", _SOLVE.format(case), NUMBA_CACHE_DIR=cache) for _ in range(2)]
    times = [run["seconds"] for run in runs] + fastest([checked_case(case).solve], seconds)
    stages = ["new process, cold cache", "new process, warm cache", "a later call"]
    return pd.DataFrame({"when": stages, "seconds": times})


def sweep_growth(counts: Sequence[int]) -> pd.DataFrame:
    """Sweeps of quarterly fair fees. The memory is that of the process that gathers the rows."""
    before = "import numpy as np; from gmwb.workbench import sweep"
    rows = []
    for count in counts:
        volatilities = f"np.linspace(0.15, 0.3, {int(count)})"
        grid = f"dict(withdrawal_rate=0.1, rate=0.05, volatility={volatilities})"
        run = in_new_process(before, f"assert sweep({grid}, progress=False).fee_bp.notna().all()")
        rows.append((int(count), run["seconds"], 1e3 * run["seconds"] / count, run["peak_mb"]))
    return pd.DataFrame(rows, columns=["cases", "seconds", "ms a case", "peak MB"])
