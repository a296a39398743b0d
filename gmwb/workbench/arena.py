"""A standard suite of problems, and the time that each method needs to solve them.

The idea is that of the BENCHOP project for options: fixed problems, references
that can be trusted, and the time to reach a tolerance. Each case is chosen for one difficulty. Its
reference is in `data/suite.csv`, which `make suite-references` rebuilds. No reference rests on the
default method.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any, NamedTuple

import pandas as pd

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.lives import Life
from gmwb.contracts.term import Contract
from gmwb.errors import InputError
from gmwb.holders.behaviour import Behaviour, DynamicLapse
from gmwb.holders.strategies import Strategy
from gmwb.markets.base import Market
from gmwb.markets.bates import Bates
from gmwb.markets.black_scholes import BlackScholes
from gmwb.markets.heston import Heston
from gmwb.markets.merton import Merton
from gmwb.markets.regimes import RegimeSwitching
from gmwb.markets.variance_gamma import VarianceGamma
from gmwb.markets.vasicek import Vasicek
from gmwb.workbench.precision import Problem, Reference, fees_around, timed_runs

TARGETS_BP = (1.0, 0.1, 0.01)


def problems() -> dict[str, tuple[str, Problem, float]]:
    """The suite without its references: each case's difficulty, its problem and its fee."""
    paper = Contract(withdrawal_rate=0.10)
    yearly = replace(paper, withdrawals_per_year=1)
    usual = BlackScholes(rate=0.05, volatility=0.20)
    life = Life(age=65, table="gompertz-makeham")
    for_life = LifetimeContract(withdrawal_rate=0.05, withdrawals_per_year=1, life=life)
    dynamic = DynamicLapse(slope=1.25, trigger=1.1, floor=0.5, cap=1)
    jumps = Merton(
        rate=0.05, volatility=0.15, jump_intensity=0.1, jump_mean=-0.4, jump_volatility=0.3
    )
    clock = VarianceGamma(rate=0.05, volatility=0.15, variance_rate=0.5, skew=-0.15)
    short_rate = Vasicek(
        rate=0.05,
        volatility=0.2,
        mean_reversion=0.1,
        long_rate=0.04,
        rate_volatility=0.02,
        correlation=0.3,
    )
    variance = Heston(
        rate=0.05,
        volatility=0.2,
        mean_reversion=1.5,
        long_volatility=0.2,
        variance_volatility=0.5,
        correlation=-0.7,
    )
    both = Bates(**vars(variance), jump_intensity=0.2, jump_mean=-0.15, jump_volatility=0.12)
    regimes = RegimeSwitching(
        regimes=[replace(usual, volatility=0.12), BlackScholes(rate=0.03, volatility=0.3)],
        switch_rates=[[0, 0.4], [1.5, 0]],
    )

    def case(
        why: str,
        fee_bp: float,
        contract: BaseContract = paper,
        market: Market = usual,
        strategy: Strategy = "optimal",
        **state: float,
    ) -> tuple[str, Problem, float]:
        return (
            why,
            Problem(contract, market, strategy, State(**state) if state else None),
            fee_bp / 1e4,
        )

    return {
        "static": case("The paper's Table 1: no choices, and 40 dates", 96, strategy="static"),
        "static, long": case(
            "Table 1's longest contract: 100 dates",
            18,
            Contract(withdrawal_rate=0.04),
            strategy="static",
        ),
        "optimal": case("The paper's Table 2: any amount on each of 40 dates", 136),
        "optimal, yearly": case("The paper's Table 5: long periods, with sharp kinks", 129, yearly),
        "high volatility": case(
            "Table 5 at a volatility of 30%: a wide grid",
            293,
            yearly,
            replace(usual, volatility=0.3),
        ),
        "low volatility": case(
            "At a volatility of 5% the kinks are hardly smoothed",
            10,
            market=BlackScholes(rate=0.02, volatility=0.05),
        ),
        "monthly": case(
            "120 dates, and as many levels of the guarantee",
            137,
            replace(paper, withdrawals_per_year=12),
        ),
        "one period": case(
            "A European put: one kink, and nothing to hide it",
            300,
            Contract(withdrawal_rate=0.2, withdrawals_per_year=0.2),
        ),
        "nearly empty": case(
            "The account hardly covers the two withdrawals that are left",
            136,
            time=3.1,
            wealth=0.045,
            guarantee=0.05,
        ),
        "before a date": case(
            "A day before a date, whose kinks are not yet smoothed",
            136,
            time=2.997,
            wealth=0.7,
            guarantee=0.725,
        ),
        "surrender": case(
            "The holder may leave, at a boundary that moves",
            150,
            replace(yearly, penalty=0.08, surrender=True),
        ),
        "mortality": case(
            "Deaths, which pay at least the guarantee",
            140,
            replace(paper, life=life, death_benefit="guarantee"),
        ),
        "for life": case(
            "Withdrawals for life: a horizon of 65 years", 40, for_life, strategy="static"
        ),
        "ratchet": case(
            "A yearly ratchet and a bonus, which move the base",
            90,
            replace(for_life, ratchet_years=1, bonus=0.05),
        ),
        "behaviour": case(
            "Lapses that depend on the account",
            45,
            replace(for_life, penalty=0.03, ratchet_years=1),
            strategy=Behaviour(lapse_rate=0.04, dynamic_lapse=dynamic),
        ),
        "jumps": case("Merton's jumps: a fat lower tail", 140, market=jumps),
        "variance gamma": case("A density with a sharp peak", 70, market=clock, strategy="static"),
        "random rate": case("Vasicek's short rate, as a second factor", 250, yearly, short_rate),
        "random volatility": case(
            "Heston's variance, with Feller's condition broken", 100, yearly, variance, "static"
        ),
        "Bates": case("Heston's variance, with jumps too", 120, yearly, both, "static"),
        "regimes": case(
            "A calm and a wild regime, each with its rate", 85, yearly, regimes, "static"
        ),
    }


@dataclass(frozen=True, kw_only=True)
class SuiteCase:
    """One case of the suite, with its reference. The premium is 1.

    Attributes:
        difficulty: What makes it hard.
        contract: The terms of the policy.
        market: The model of the fund and of interest.
        strategy: The holder.
        state: The time and the balances of a policy in force, or None for a new one.
        fee: The fee at which it is priced, a decimal a year.
        value: The reference price.
        error: The most by which that price is off.
        delta: The reference for the price's derivative by the wealth.
        delta_error: The most by which that is off.
        source: Where the price comes from: proved bounds, a closed form, or two methods that agree.
        delta_source: Where the delta comes from.
        per_bp: How much a basis point of fee moves the price of a new policy. An error in a price
            is divided by this, to give it in basis points.
        nearby: The reference prices at fees 10% lower and 10% higher.
    """

    difficulty: str
    contract: BaseContract
    market: Market
    strategy: Strategy
    state: State | None
    fee: float
    value: float
    error: float
    delta: float
    delta_error: float
    source: str
    delta_source: str
    per_bp: float
    nearby: tuple[float, float]


def suite() -> dict[str, SuiteCase]:
    """The standard problems, by name. `docs/arena.md` lists them.

    Returns:
        A dict of cases. Each has a `contract`, `market`, `strategy`, `state` and `fee`. Its
        references are `value` and `delta`, which can be trusted to `error` and `delta_error`, and
        come from `source` and `delta_source`. `difficulty` says why the case was chosen.

    >>> import gmwb
    >>> from gmwb.workbench import suite
    >>> case = suite()["optimal"]
    >>> found = gmwb.price(case.contract, case.market, fee=case.fee, strategy=case.strategy)
    >>> abs(found.value - case.value) < 1e-5
    True
    """
    with (resources.files("gmwb.workbench") / "data" / "suite.csv").open(encoding="utf-8") as file:
        rows = pd.read_csv(file, index_col="case").to_dict("index")
    return {
        name: SuiteCase(
            difficulty=why,
            **problem._asdict(),
            fee=fee,
            nearby=(rows[name].pop("at_lower_fee"), rows[name].pop("at_higher_fee")),
            **rows[name],
        )
        for name, (why, problem, fee) in problems().items()
    }


def rank(
    methods: Any,
    cases: Mapping[str, SuiteCase] | Iterable[str] | None = None,
    *,
    seconds: float = 1.0,
    timeout: float = 60.0,
) -> pd.DataFrame:
    """Run `work_precision` on each case of the suite, against the suite's references.

    `time_to_reach` makes the result into a table, and `plot_rank` into a figure.

    Args:
        methods: A list of methods, or a mapping from your own names, as for `work_precision`.
        cases: A part of the mapping that `suite` gives, or a list of its names. By default all.
        seconds: A method is refined until one price takes longer than this. The whole suite takes
            some minutes a method at 1, and about a tenth of that at 0.1.
        timeout: A price that takes longer than this many seconds is stopped, and reported.

    Returns:
        The rows of `work_precision` for every case, after a column `case`. A method that cannot
        take a case, fails or runs out of time has a row with the reason in `error`.

    >>> import gmwb
    >>> from gmwb.workbench import rank, time_to_reach
    >>> runs = rank([gmwb.COS(), gmwb.MonteCarlo()], ["optimal"], seconds=0.01)  # doctest: +SKIP
    >>> time_to_reach(runs)  # doctest: +SKIP
    """
    every = suite()
    if not isinstance(cases, Mapping):
        names = every if cases is None else [cases] if isinstance(cases, str) else cases
        cases = {name: every[checks.choice("a case", name, list(every))] for name in names}
    if not cases:
        raise InputError(f"cases={cases!r} is empty: give some of suite(), or leave it out.")
    jobs = []
    for name, case in cases.items():
        checks.instance(f"cases[{name!r}]", case, SuiteCase, "suite()['optimal']")
        values = [case.nearby[0], case.value, case.nearby[1]]
        reference = Reference(
            case.source, fees_around(case.fee), values, case.error, per_bp=case.per_bp
        )
        jobs.append((Problem(case.contract, case.market, case.strategy, case.state), reference))
    frames = dict(zip(cases, timed_runs(methods, jobs, seconds, timeout), strict=True))
    return pd.concat(frames, names=["case"]).reset_index("case").reset_index(drop=True)


def time_to_reach(runs: pd.DataFrame, targets_bp: Sequence[float] = TARGETS_BP) -> pd.DataFrame:
    """The least time in which each method reached each error, case by case.

    Args:
        runs: The result of `rank` or of `work_precision`.
        targets_bp: The errors, in basis points of fee.

    Returns:
        A DataFrame with a row for each `case` and `method`. A column for each target, such as
        "0.1 bp, ms", has milliseconds, or NaN where it was not reached. `outcome` then says why:
        "cannot serve", "failed", "out of time", or "cannot judge" if that is too rough to
        tell. `reason` has the method's own message, or how near it came.
    """
    checks.instance("runs", runs, pd.DataFrame, "rank(methods)")
    rows = []
    for (case, method), own in runs.assign(case=runs.get("case", "")).groupby(
        ["case", "method"], sort=False
    ):
        row = {"case": case, "method": method}
        for target in targets_bp:
            row[f"{target:g} bp, ms"] = 1e3 * own["seconds"][own["error_bp"] <= target].min()
        missed = [x for x in targets_bp if not own["error_bp"].min() <= x]
        rows.append(row | _outcome(own, max(missed, default=None))._asdict())
    return pd.DataFrame(rows)


class _Outcome(NamedTuple):
    outcome: str = ""
    reason: str = ""


def _outcome(runs: pd.DataFrame, missed: float | None) -> _Outcome:
    """Why one method's runs on one case did not reach a target."""
    if missed is None:
        return _Outcome()
    if (doubt := runs["reference_error_bp"].max()) > missed and runs["error_bp"].notna().any():
        return _Outcome("cannot judge", f"The reference is good to {doubt:.2g} bp.")
    failed = runs[runs["error"].fillna("") != ""]
    if failed.empty:
        best = runs.loc[runs["error_bp"].idxmin()]
        words = (
            f"It reached {best['error_bp']:.2g} bp, and stopped at {runs['seconds'].max():.2g} s."
        )
        return _Outcome("out of time", words)
    message = failed["error"].iloc[0]
    if message.startswith("It ran out of time"):
        return _Outcome("out of time", message)
    raised = message.startswith("Its process died") or message.partition(":")[0].isidentifier()
    return _Outcome("failed" if raised else "cannot serve", message)
