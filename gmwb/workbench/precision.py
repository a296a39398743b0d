"""Work-precision tables: each method's error against its time, as the method is refined.

`work_precision` has three parts, which come in this order in the file:

1. A `Reference` stands for the truth. It holds accurate prices at three nearby fees.
2. A `Timer` takes each price in another process, which can be stopped if the price never returns.
3. Each method is refined step by step. A `Run` is one refinement level, priced at the three fees.

An error in a price is reported as the change of fee that would move the price as much:

    error in basis points = 10,000 × |price - reference price| / |d price / d fee|

The errors of a method can change sign, and so be small by luck. To guard against that, a run is
charged with the worst error at its three fees, and with the worst of every finer run.
"""

import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.errors import ConvergenceError, InputError, collected_warnings
from gmwb.induction.method import AnyMethod, GridMethod, Nearby, can_refine, refine
from gmwb.induction.problem import check_case
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.methods.cos import COS
from gmwb.methods.least_squares import LeastSquares
from gmwb.numerics.threads import limited_to, thread_count
from gmwb.valuation.fees import fair_fee
from gmwb.valuation.inputs import checked_fee, checked_method
from gmwb.valuation.pricing import price
from gmwb.valuation.proved import price_bounds
from gmwb.workbench.comparison import label, named

WIDTHS_BP = (0.1, 1.0)
"""The widths of proved bounds to try, in basis points of fee, from the narrowest."""


class Problem(NamedTuple):
    """All that a price needs, but for its fee and its method."""

    contract: BaseContract
    market: Market
    strategy: Any
    state: State | None = None


@dataclass(frozen=True)
class Reference:
    """The prices that stand for the truth, at three nearby fees.

    Attributes:
        source: Words that say how the prices were found.
        fees: The three fees, in increasing order.
        values: The price at each fee.
        estimated_error: The method's own estimate of the error in those prices, in currency.
        proved_error: A proved bound on that error, in currency, if there is one.
        resolution: The resolution of the `Convolution` that gave the prices, if one did.
        per_bp: The error in a price that counts as one basis point, if not the prices' own slope.
    """

    source: str
    fees: list[float]
    values: list[float]
    estimated_error: float
    proved_error: float | None = None
    resolution: float | None = None
    per_bp: float | None = None

    def in_bp(self, error: float) -> float:
        """Convert an error in the price to the change of fee, in basis points, that causes it."""
        if self.per_bp:
            return error / self.per_bp
        slope = (self.values[0] - self.values[-1]) / (self.fees[-1] - self.fees[0])
        if slope <= 0:
            raise InputError(
                f"fee={self.fees[1]:g} does not move the price, so no error is one of the fee: "
                "give a lower fee."
            )
        return 1e4 * error / slope

    @property
    def error_bp(self) -> float:
        """How far off the reference may be, in basis points of fee."""
        return self.in_bp(self.proved_error or self.estimated_error)


def reference_for(
    contract: BaseContract,
    market: Market,
    strategy: Any,
    fee: float | None,
    resolution: float | None,
) -> Reference:
    """The best reference that a case allows: proved bounds, else a fine grid, else regression.

    `fee` and `resolution` are the `fee` and the `reference_resolution` of `work_precision`.
    """
    try:
        price(contract, market, fee=fee or 0.0, strategy=strategy)
    except InputError:  # if the fault is not the grid's own, regression raises it again
        return _by_regression(contract, market, strategy, fee, resolution or 2)
    if fee is None:
        fee = fair_fee(contract, market, strategy=strategy).fee
    if resolution is None:
        resolution = 2 if market.second_factor or len(contract.opening()) > 1 else 4
    fees = fees_around(fee)
    fine = Convolution(resolution=resolution)
    found = [price(contract, market, fee=x, strategy=strategy, method=fine) for x in fees]
    values = [x.value for x in found]
    source = f"Convolution(resolution={resolution:g})"
    estimate = Reference(source, fees, values, found[1].error or 0.0, resolution=resolution)
    for width_bp in WIDTHS_BP:
        with suppress(InputError, ConvergenceError):
            return _proved(contract, market, strategy, estimate, width_bp)
    return estimate


def fees_around(fee: float) -> list[float]:
    """Three fees around a given one, 10% of it or at least 1 bp apart, and none negative."""
    step = max(0.1 * fee, 1e-4)
    return [max(fee, step) + side * step for side in (-1, 0, 1)]


def _proved(
    contract: BaseContract, market: Market, strategy: Any, estimate: Reference, width_bp: float
) -> Reference:
    """Clip a fine grid's prices to proved bounds, which gives them a proved error.

    The grid's prices are kept because they are far nearer to the truth than the bounds' midpoint.
    """
    width = width_bp / estimate.in_bp(contract.premium)
    values = []
    error = 0.0
    for fee, value in zip(estimate.fees, estimate.values, strict=True):
        bounds = price_bounds(contract, market, fee=fee, strategy=strategy, width=width)
        values.append(min(max(value, bounds.lower), bounds.upper))
        error = max(error, values[-1] - bounds.lower, bounds.upper - values[-1])
    source = f"proved bounds, around {estimate.source}"
    return replace(estimate, source=source, values=values, proved_error=error)


def _by_regression(
    contract: BaseContract, market: Market, strategy: Any, fee: float | None, resolution: float
) -> Reference:
    """A reference by least-squares Monte Carlo, for a case that no grid can serve.

    Its error is two standard errors, plus an allowance for bias. That allowance is how far the
    price moves when only a quarter of the paths are used.
    """
    # No method under test is likely to have this seed, so none shares the reference's noise.
    fine = LeastSquares(paths=round(100_000 * resolution**2), seed=2**61 - 1)
    if fee is None:
        with collected_warnings():  # any fee near the fair one serves
            fee = fair_fee(contract, market, strategy=strategy, method=fine.rough()).fee
    fees = fees_around(fee)
    cases = [Nearby(market, x, None) for x in (fees[1], fees[0], fees[2])]
    middle, low, high = np.array(
        [(*x,) for x in fine.nearby_values(contract, cases, strategy=strategy)]
    )
    value, standard_error = middle
    coarse = price(contract, market, fee=fees[1], strategy=strategy, method=fine.refined(0.5))
    error = 2 * standard_error + abs(value - coarse.value)
    source = f"LeastSquares(paths={fine.paths}), a lower bound"
    return Reference(source, fees, [low[0], value, high[0]], error)


class Timed(NamedTuple):
    """One price and the seconds that it took, or else the `error` that stopped it."""

    settings: str = ""
    seconds: float = 0.0
    value: float = 0.0
    standard_error: float | None = None
    warning: str = ""
    error: str = ""
    refused: bool = False
    """Whether the error is an `InputError`, by which a method declines a case or a setting."""


def is_built_in(method: AnyMethod) -> bool:
    return type(method).__module__.startswith("gmwb.")


class Job:
    """A case and a method to be timed, which is sent to the worker process as one object.

    It keeps each refinement of the method, so that whatever one has compiled serves its next price.
    """

    def __init__(self, problem: Problem, method: AnyMethod) -> None:
        self.method = method
        self._price = partial(price, **problem._asdict())
        self._refined = {1.0: method}
        self._cores = thread_count()

    def compile(self, fee: float) -> None:
        """Take a coarse price, so that our kernels compile before the timeout applies.

        A user's own code might never return, so `COS` stands in for a user's grid method: the two
        use the same kernels.
        """
        kind = type(self.method) if is_built_in(self.method) else COS
        if is_built_in(self.method) or isinstance(self.method, GridMethod):
            with suppress(Exception), collected_warnings():  # the timed price will report it
                self._price(fee=fee, method=kind().refined(0.1))

    def timed(self, factor: float, fee: float) -> Timed:
        """Time one price by the method refined by `factor`. A failure is returned, not raised."""
        settings = ""
        try:
            with limited_to(self._cores), collected_warnings() as warnings:
                if factor not in self._refined:
                    self._refined[factor] = refine(self.method, factor)
                method = self._refined[factor]
                settings = label(method)
                start = time.perf_counter()
                found = self._price(fee=fee, method=method)
                seconds = time.perf_counter() - start
        except InputError as error:
            return Timed(settings, error=str(error), refused=True)
        except BaseException as error:  # even sys.exit() must spoil no other method
            return Timed(settings, error=f"{type(error).__name__}: {error}")
        return Timed(settings, seconds, found.value, found.standard_error, " ".join(warnings))


class Timer:
    """Times prices in one worker process, and replaces the worker if a method hangs or kills it."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._pool: Any = None
        self._submit: Callable[[float, float], Future[Timed]]

    def prepare(self, job: Job, fee: float) -> None:
        """Start the worker, send it a job, and compile. The timeout does not apply to this.

        A job that cannot be sent to a process, such as one whose method holds a lock, runs in a
        thread instead.
        """
        from loky import ProcessPoolExecutor

        self._pool = self._pool or ProcessPoolExecutor(1)
        try:
            self._pool.submit(_hold, job, fee).result()
            self._submit = partial(self._pool.submit, _time_held)
        except Exception:
            self.close()
            job.compile(fee)
            self._submit = partial(_in_thread, job.timed)

    def price(self, factor: float, fee: float) -> Timed:
        """Time one price of the prepared job. A timeout or a crash comes back as its `error`."""
        future = self._submit(factor, fee)
        if not wait([future], self._timeout).done:
            self.close()
            return Timed(
                error=f"It ran out of time: a price took over timeout={self._timeout:g} s."
            )
        if error := future.exception():
            self.close()
            return Timed(error=f"Its process died ({type(error).__name__}).")
        return future.result()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool = None


def _in_thread(task: Callable[..., Timed], *arguments: Any) -> Future[Timed]:
    """Run a task in a daemon thread. A pool's thread that hung would keep Python from exiting."""
    future: Future[Timed] = Future()
    threading.Thread(target=lambda: future.set_result(task(*arguments)), daemon=True).start()
    return future


_held: list[Job] = []
"""In the worker process, the one job that is being timed."""


def _hold(job: Job, fee: float) -> None:
    _held[:] = [job]
    job.compile(fee)


def _time_held(factor: float, fee: float) -> Timed:
    return _held[0].timed(factor, fee)


FLOOR_BP = 1e-3
"""The smallest error of interest, in basis points of fee. Plots draw smaller ones at this."""

ROUGH_BP = 1.0
"""A method is made coarser until its error is above this, so that no start is held against it."""

FEWEST_RUNS = 3
MOST_COARSER = 10
MOST_RUNS = 24


class Run(NamedTuple):
    """One method at one refinement level, which is a row of `work_precision`'s table."""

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

    The methods run in a worker process. One that cannot be pickled runs in a thread, which a
    timeout abandons but cannot stop. `plot_work_precision` draws the result.

    Args:
        contract: The terms of the policy.
        market: The model of the fund and of interest.
        methods: A list of methods. Or a mapping from your own names, each to a method or to a list
            of starting settings of one method. A `Method` without `refined` gives one row.
        strategy: How the holder behaves, as for `price`.
        fee: Prices are taken at three fees around this one, a decimal a year. By default it is the
            fair fee.
        seconds: A method is refined until one price takes longer than this. It is also made
            coarser, until it has three runs and one is over 1 bp off.
        timeout: A price that takes longer than this many seconds is stopped, and reported.
        reference_resolution: The resolution of the `Convolution` that stands for the truth. By
            default it is 4, or 2 with a second factor or a third balance. Where no grid can serve,
            `LeastSquares` stands in, with 100,000 paths times the square of this (by default 2).

    Returns:
        A DataFrame with a row for each run. The columns are:

        - `method`, `settings`: the method's name, and its settings in this run.
        - `seconds`: the time of the quickest of the three prices, which leaves out compiling.
        - `error_bp`: the worst error of the three prices and of every finer run, in basis points
          of fee. It is at least `standard_error_bp`, and at least the reference's estimated error.
        - `standard_error_bp`: the sampling error of a method that simulates, and otherwise NaN.
        - `warning`, `error`: any warning, and the reason if the run failed and has no figures.
        - `reference`, `reference_error_bp`: what stood for the truth, and how far off it may be.

    A call takes some seconds for each method:

    >>> import gmwb
    >>> from gmwb.workbench import plot_work_precision, work_precision
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> runs = work_precision(contract, market, [gmwb.GHQC(), gmwb.FD()])  # doctest: +SKIP
    >>> figure = plot_work_precision(runs)  # doctest: +SKIP
    """
    check_case(contract, market, strategy)
    if reference_resolution is not None:
        checks.number("reference_resolution", reference_resolution, 0, above=True)
    fee = None if fee is None else checked_fee(fee)
    problems = [Problem(contract, market, strategy)]
    jobs = ((x, reference_for(*x[:3], fee, reference_resolution)) for x in problems)
    return timed_runs(methods, jobs, seconds, timeout)[0]


def timed_runs(
    methods: Any, jobs: Iterable[tuple[Problem, Reference]], seconds: float, timeout: float
) -> list[pd.DataFrame]:
    """The result of `work_precision` for each problem, against its reference."""
    seconds = checks.number("seconds", seconds, 0)
    timeout = checks.number("timeout", timeout, 0, 1e6, above=True)
    starts = [
        (name, checked_method(method))
        for name, own in named(methods).items()
        for method in (own if isinstance(own, list | tuple) else [own])
    ]
    if not starts:
        raise InputError(f"methods={methods!r} is empty: give some, such as [GHQC(), FD()].")
    frames = []
    with closing(Timer(timeout)) as timer:
        for problem, reference in jobs:
            rows = []
            for name, method in starts:
                timer.prepare(Job(problem, method), reference.fees[1])
                runs = _without_luck(_refinements(timer, method, reference, seconds))
                rows += [{"method": name, **run._asdict()} for run in runs]
            about = {"reference": reference.source, "reference_error_bp": reference.error_bp}
            frames.append(pd.DataFrame(rows).assign(**about))
    return frames


def _refinements(
    timer: Timer, method: AnyMethod, reference: Reference, seconds: float
) -> list[Run]:
    """One method's runs, from coarse to fine.

    Refining stops when a price takes over `seconds`, or its error is too small to measure. Coarser
    runs are added until there are enough for a line, and one is rough.
    """
    first, _ = _run(timer, 1.0, reference)
    if first.error or not (can_refine(method) or isinstance(method, GridMethod)):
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
            break  # the method has reached a limit of its settings, or of memory
        runs.append(run)
        if run.error:
            break
    for count in range(1, MOST_COARSER + 1):
        if runs[0].error_bp > ROUGH_BP and (len(runs) >= FEWEST_RUNS or runs[-1].error):
            break
        run, _ = _run(timer, step**-count, reference)
        if run.error or (run.settings, run.error_bp) == (runs[0].settings, runs[0].error_bp):
            break  # the method can be made no coarser
        runs.insert(0, run)
    return runs


def _shares_errors(method: AnyMethod, factor: float, reference: Reference) -> bool:
    """Whether a refined method is so like the reference that their errors would largely cancel."""
    limit = 0.6 * (reference.resolution or math.inf)
    return isinstance(method, Convolution) and method.resolution * factor > limit


def _run(timer: Timer, factor: float, reference: Reference) -> tuple[Run, bool]:
    """Price one refinement level at the three fees. Also return whether the method refused it."""
    seconds = math.inf
    noise = 0.0
    error = reference.estimated_error  # the reference cannot measure a smaller error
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
    """Give each run the worst error among itself and all the finer runs."""
    return [
        run
        if run.error
        else run._replace(error_bp=max(x.error_bp for x in runs[at:] if not x.error))
        for at, run in enumerate(runs)
    ]
