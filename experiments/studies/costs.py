"""What one task costs beside a like task, such as a user's rule beside the built-in contract."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

import gmwb
from gmwb.induction import accelerators
from gmwb.pipeline.studies.stopwatch import fastest
from gmwb.workbench import sweep

MARKET = gmwb.BlackScholes(rate=0.05, volatility=0.20)
VARIANCE = {"mean_reversion": 1.5, "long_volatility": 0.2, "variance_volatility": 0.4}
HESTON = gmwb.Heston(rate=0.05, volatility=0.20, correlation=-0.6, **VARIANCE)
BATES = gmwb.Bates(**vars(HESTON), jump_intensity=0.2, jump_mean=-0.15, jump_volatility=0.12)
REGIMES = gmwb.RegimeSwitching(
    regimes=[gmwb.BlackScholes(rate=0.05, volatility=x) for x in (0.15, 0.30)],
    switch_rates=[[0, 0.5], [1.5, 0]],
)
TERM = gmwb.Contract(withdrawal_rate=0.10)
HOLDER = gmwb.Life(age=65, table="gompertz-makeham")
FOR_LIFE = gmwb.LifetimeContract(withdrawal_rate=0.05, ratchet_years=1, bonus=0.05, life=HOLDER)


@dataclass(frozen=True, kw_only=True)
class Paper(gmwb.CustomContract):
    """`TERM` as a user would write it: with any amount, or with a menu of the multiples of G."""

    has_menu: bool = False

    def cash(self, amount: Any) -> Any:
        return amount - 0.10 * np.maximum(amount - 0.025, 0)

    def choices(self, date: Any, account: Any) -> Any:
        def take(amount: Any) -> Any:
            wealth = np.maximum(account.wealth - amount, 0)
            left = account.replace(wealth=wealth, guarantee=account.guarantee - amount)
            return self.cash(amount), left

        if self.has_menu:
            return {f"{n} G": take(np.minimum(0.025 * n, account.guarantee)) for n in range(41)}
        return {
            "draw": take(np.minimum(0.025, account.guarantee)),
            "any": gmwb.AnyAmount(0.0, account.guarantee, take),
        }

    def at_maturity(self, date: Any, account: Any) -> Any:
        return np.maximum(account.wealth, self.cash(account.guarantee))


Task = Callable[[], float]


class Pair(NamedTuple):
    """A task, and the `usual` one beside which it is timed. Each returns its main figure."""

    task: Task
    beside: str
    usual: Task


def price(contract: Any, market: Any = MARKET, **options: Any) -> Task:
    return lambda: gmwb.price(contract, market, fee=0.0136, **options).value


def fee_bp(contract: Any, market: Any = MARKET) -> Task:
    return lambda: gmwb.fair_fee(contract, market).fee_bp


def projected(contract: Any) -> Task:
    return lambda: gmwb.project(contract, MARKET, fee=0.0136).value


def by_tenor(contract: Any, count: int) -> Task:
    tenors = np.linspace(0, contract.maturity, count + 1)[1:].tolist()
    return lambda: gmwb.greeks(contract, MARKET, fee=0.0136, tenors=tenors).value


def book_liability(lapses: bool = True, **options: Any) -> Task:
    """The mean liability of 20,000 lifetime policies, for a base of 1."""
    draw = np.random.default_rng(0)
    ranges = {"age": (55, 75), "time": (0, 15), "wealth": (0.4, 1.3)}
    book = pd.DataFrame({name: draw.uniform(*ends, 20_000) for name, ends in ranges.items()})
    product = {"contract": "lifetime", "withdrawal_rate": 0.05, "withdrawals_per_year": 4}
    holder = {"penalty": 0.0, "table": "gompertz-makeham"} | (
        {"lapse_rate": 0.04} if lapses else {}
    )
    common = product | holder | {"guarantee": 1.0, "fee": 0.0136, "rate": 0.05, "volatility": 0.2}
    return lambda: float(sweep(book, common=common, progress=False, **options)["liability"].mean())


def by_general_step(task: Task) -> float:
    with patch.object(accelerators, "STEPS", ()):
        return task()


def without_accelerator(task: Task) -> Pair:
    return Pair(partial(by_general_step, task), "its accelerator", task)


PAIRS = {
    "price, AnyAmount": Pair(price(Paper(maturity=10)), "Contract", price(TERM)),
    "fee in bp, AnyAmount": Pair(fee_bp(Paper(maturity=10)), "Contract", fee_bp(TERM)),
    "price, a menu of 41": Pair(price(Paper(maturity=10, has_menu=True)), "Contract", price(TERM)),
    "price, general step": without_accelerator(price(TERM)),
    "static price, general step": without_accelerator(price(TERM, strategy="static")),
    "lifetime price, general step": without_accelerator(price(FOR_LIFE)),
    "lifetime fee in bp, general step": without_accelerator(fee_bp(FOR_LIFE)),
    "project": Pair(projected(TERM), "a price", price(TERM)),
    "greeks, 1 tenor": Pair(by_tenor(TERM, 1), "a price", price(TERM)),
    "greeks, 20 tenors": Pair(by_tenor(TERM, 20), "a price", price(TERM)),
    "lifetime project": Pair(projected(FOR_LIFE), "a price", price(FOR_LIFE)),
    "lifetime book, flows": Pair(book_liability(flows=True), "no flows", book_liability()),
    "interpolated book, flows": Pair(
        book_liability(lapses=False, flows=True), "no flows", book_liability(lapses=False)
    ),
    "lifetime book, greeks": Pair(
        book_liability(greeks=True), "delta alone", book_liability(greeks="delta")
    ),
    "fee in bp, two regimes": Pair(fee_bp(TERM, REGIMES), "Black–Scholes", fee_bp(TERM)),
    "fee in bp, Bates": Pair(fee_bp(TERM, BATES), "Heston", fee_bp(TERM, HESTON)),
}


def costs(names: Sequence[str], seconds: float) -> pd.DataFrame:
    """Time the named pairs, or all of them. The two tasks of a pair take turns for `seconds`."""
    rows = []
    for name in names or PAIRS:
        task, beside, usual = PAIRS[name]
        own, other = fastest([task, usual], seconds)
        rows.append(
            {"task": name, "ms": 1e3 * own, "result": task(), "beside": beside}
            | {"its ms": 1e3 * other, "its result": usual(), "ratio of times": own / other}
        )
    return pd.DataFrame(rows)
