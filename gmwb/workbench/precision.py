"""Error against time, as each method is refined."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import pandas as pd

from gmwb import checks
from gmwb.contracts.base import BaseContract
from gmwb.errors import InputError
from gmwb.induction.any_method import can_refine
from gmwb.induction.problem import check_case
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.valuation.results import AnyMethod
from gmwb.valuation.setup import checked_fee, checked_method
from gmwb.workbench.method_names import named
from gmwb.workbench.reference import Reference, reference_for
from gmwb.workbench.timed_prices import Job, Timer, is_built_in

FLOOR_BP = 1e-3
"""No fee is wanted more closely."""

FEWEST_RUNS = 3
MOST_RUNS = 24


class Run(NamedTuple):
    settings: str
    seconds: float = math.nan
    error_bp: float = math.nan
    standard_error_bp: float = math.nan
    warning: str = ""
    error: str = ""


def work_precision(
    contract: BaseContract,
    market: Market,
    methods: Iterable[AnyMethod] | Mapping[str, AnyMethod | Sequence[AnyMethod]],
    *,
    strategy: Any = "optimal",
    fee: float | None = None,
    seconds: float = 1.0,
    timeout: float = 60.0,
    reference_resolution: float | None = None,
) -> pd.DataFrame:
    """Refine each method in turn, and measure the time and the error of one price.

    Args:
        contract: The terms.
        market: The model of the fund.
        methods: A list; or a mapping from your own names, each to a method or to several starting
            settings of one. A method without `refined` gives one row.
        strategy: As for `price`.
        fee: Near which to price. The fair one, unless given.
        seconds: A method is refined until a price takes longer.
        timeout: A price that takes longer is stopped, and reported.
        reference_resolution: Of the default method, as the reference. Unless given it is 4, or 2
            with a second factor or a third balance. Where regression stands in, it takes 100,000
            paths times the square of this.

    Returns:
        A row for each run. `seconds` is the least of three prices at nearby fees, so it leaves out
        compiling. `error_bp`, in bp of fee, is the worst of those and of every finer run, and at
        least `standard_error_bp`. A run that failed has its reason in `error`. `reference` says
        what stood for the truth, and `reference_error_bp` how far off that may be.
    """
    check_case(contract, market, strategy)
    seconds = checks.number("seconds", seconds, 0)
    timeout = checks.number("timeout", timeout, 0, 1e6, above=True)
    if reference_resolution is not None:
        checks.number("reference_resolution", reference_resolution, 0, above=True)
    starts = [
        (name, checked_method(method))
        for name, own in named(methods).items()
        for method in (own if isinstance(own, list | tuple) else [own])
    ]
    if not starts:
        raise InputError(f"methods={methods!r} is empty: give some, such as [GHQC(), FD()].")
    fee = None if fee is None else checked_fee(fee)
    reference = reference_for(contract, market, strategy, fee, reference_resolution)
    rows = []
    with closing(Timer(timeout)) as timer:
        for name, method in starts:
            timer.prepare(Job(contract, market, strategy, method), reference.fees[1])
            runs = _without_luck(_refinements(timer, method, reference, seconds))
            rows += [{"method": name, **run._asdict()} for run in runs]
    frame = pd.DataFrame(rows)
    return frame.assign(reference=reference.source, reference_error_bp=reference.error_bp)


def _refinements(
    timer: Timer, method: AnyMethod, reference: Reference, seconds: float
) -> list[Run]:
    """From coarse to fine. If few finer runs fit, coarser ones make up a line."""
    first, _ = _run(timer, 1.0, reference)
    if first.error or not can_refine(method):
        return [first]
    step = 2.0 if first.standard_error_bp > 0 else math.sqrt(2)
    enough = max(FLOOR_BP / 2, reference.in_bp(reference.estimated_error))
    runs = [first]
    while len(runs) < MOST_RUNS and runs[-1].seconds <= seconds and runs[-1].error_bp > enough:
        factor = step ** len(runs)
        if _shares_errors(method, factor, reference):
            break
        run, refused = _run(timer, factor, reference)
        if refused and is_built_in(method):
            break  # it has reached a limit of its settings, or of memory
        runs.append(run)
        if run.error:
            return runs
    for count in range(1, FEWEST_RUNS - len(runs) + 1):
        run, _ = _run(timer, step**-count, reference)
        if run.error or (run.settings, run.error_bp) == (runs[0].settings, runs[0].error_bp):
            break  # it gets no coarser
        runs.insert(0, run)
    return runs


def _shares_errors(method: AnyMethod, factor: float, reference: Reference) -> bool:
    """Whether it is so like the reference that their difference would flatter it."""
    limit = 0.6 * (reference.resolution or math.inf)
    return isinstance(method, Convolution) and method.resolution * factor > limit


def _run(timer: Timer, factor: float, reference: Reference) -> tuple[Run, bool]:
    """The run, and whether the method refused it."""
    seconds = math.inf
    noise = 0.0
    error = reference.estimated_error  # a smaller one cannot be seen
    for fee, truth in zip(reference.fees, reference.values, strict=True):
        found = timer.price(factor, fee)
        if found.error:
            return Run(found.settings, error=found.error), found.refused
        seconds = min(seconds, found.seconds)
        noise = max(noise, found.standard_error or 0.0)
        error = max(error, noise, abs(found.value - truth))
    noise_bp = math.nan if found.standard_error is None else reference.in_bp(noise)
    return Run(found.settings, seconds, reference.in_bp(error), noise_bp, found.warning), False


def _without_luck(runs: list[Run]) -> list[Run]:
    """Charge each run with the worst error of it and every finer one."""
    return [
        run
        if run.error
        else run._replace(error_bp=max(x.error_bp for x in runs[at:] if not x.error))
        for at, run in enumerate(runs)
    ]
