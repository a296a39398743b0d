"""A row of arguments, built into the library's objects and valued.

A `Case` is one row: its contract, market, holder and method. A `Batch` is many policies of one
product, which a worker values together.
"""

import copy
import dataclasses
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.books.cases import cells, lives
from gmwb.books.cases.arguments import ARGUMENTS, CONTRACTS, GREEKS, REQUIRED
from gmwb.books.cases.lives import check_filled, checked_time_and_age
from gmwb.books.cases.markets import market_of
from gmwb.books.cases.parts import YEARLY, Asked
from gmwb.contracts.account import Account, State
from gmwb.contracts.base import CONTINUOUS, BaseContract
from gmwb.contracts.dates import Calendar
from gmwb.contracts.life_table import life_table_of
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.lives import BaseLife
from gmwb.contracts.term import Contract
from gmwb.errors import ConvergenceError, InputError, NoFairFeeError
from gmwb.holders.behaviour import Behaviour
from gmwb.holders.strategies import Strategy
from gmwb.induction.method import AnyMethod
from gmwb.induction.problem import check_case
from gmwb.markets.base import Market
from gmwb.markets.curves import SAME_TIME
from gmwb.markets.yield_curve import yield_curve_of
from gmwb.methods.convolution import Convolution
from gmwb.methods.cos import COS
from gmwb.methods.finite_differences import FD
from gmwb.methods.ghqc import GHQC, GHQCM
from gmwb.methods.least_squares import LeastSquares
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.methods.quasi_monte_carlo import QuasiMonteCarlo
from gmwb.numerics.compute import Floats
from gmwb.valuation import inputs
from gmwb.valuation.fees import fair_fee
from gmwb.valuation.inputs import checked_method
from gmwb.valuation.pricing import price
from gmwb.valuation.results import FairFee, Valuation
from gmwb.valuation.sensitivities import sensitivities
from gmwb.valuation.sharing.groups import Policies, Sharing
from gmwb.valuation.sharing.interpolated import value_together

METHODS: dict[str, type[AnyMethod]] = {
    "Convolution": Convolution,
    "GHQC": GHQC,
    "GHQC-M": GHQCM,
    "FD": FD,
    "MC": MonteCarlo,
    "LSMC": LeastSquares,
    "COS": COS,
    "QMC": QuasiMonteCarlo,
}
"""By the names that tables use. A case may also give the class's name."""

NO_PARTS = Asked()

FEE_RESULTS = ("fee_bp", "error_bp", "standard_error_bp")
PRICE_RESULTS = ("value", "standard_error")

REFUSALS = (InputError, NoFairFeeError, ConvergenceError, ImportError)
"""The errors whose message is written for the user."""


@dataclass(frozen=True)
class Case:
    """A price if it has a fee, and otherwise a fair fee."""

    contract: BaseContract
    market: Market
    strategy: Strategy
    method: AnyMethod | None
    fee: float | None
    state: State | None
    tolerance_bp: float | None
    moved: tuple[str, ...] | None = None
    """If given, it asks for the liability, its delta and gamma, and its derivatives by these."""
    asked: Asked = NO_PARTS

    @classmethod
    def of(cls, row: Mapping[str, Any], load: Callable[[str, Any], Any] | None = None) -> "Case":
        """From values or their text. None is "not given". `load` stands in for `loaded`."""
        load = load or loaded
        given: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, value in row.items():
            if isinstance(value, cells.Unreadable):
                raise InputError(value.reason)
            if isinstance(value, str):
                value = cells.parse(name, value)
            if value is not None:
                given[ARGUMENTS[name].owner][name] = value
        for name in REQUIRED:
            if name not in given[ARGUMENTS[name].owner]:
                raise InputError(f"{name} is blank: give it a value, such as 0.1 or 10%.")

        if "count" in row and not given["book"]:
            raise InputError("count is blank: give the number of policies that the row stands for.")
        checks.number("count", given["book"].get("count", 1), 0)

        holder = given["dates"] | given["state"] | given["life"]
        check_filled(row, holder)
        if given["dates"]:
            for name, value in checked_time_and_age(holder).items():
                given[ARGUMENTS[name].owner][name] = value
        asked = given["valuation"]
        life: BaseLife | None
        if "life" in given["python"]:
            life = lives.ready_made(given["python"]["life"], given["life"] | given["second life"])
        else:
            has_life = _whole(given, "life")
            first = lives.one_life(given["life"]["age"], holder, load) if has_life else None
            life = lives.with_second(first, given["second life"], holder, row, load)
        if isinstance(rate := given["market"]["rate"], str):
            given["market"]["rate"] = load("rate", rate)
        contract = _contract(given, life)
        locked = given["lifetime"].get("locked_rate") or None
        state = State(**given["state"], withdrawal_rate=locked) if _whole(given, "state") else None
        if locked and not state:
            raise InputError(
                "locked_rate is for a policy in force: give time, wealth and guarantee."
            )
        if state and "fee" not in asked:
            raise InputError("fee is blank, but a policy in force has one: give it, such as 136bp.")
        if "fee" in asked and "tolerance_bp" in asked:
            raise InputError("tolerance_bp is for a fair fee, but a fee is given: leave one out.")
        return cls(
            contract=contract,
            market=market_of(given["kind"].get("market"), given["market"], given["model"]),
            strategy=strategy_of(asked.get("strategy"), given["behaviour"]),
            method=_method(asked.get("method"), given["method"]),
            fee=asked.get("fee"),
            state=state,
            tolerance_bp=asked.get("tolerance_bp"),
        )

    def solve(self) -> FairFee | Valuation:
        """The library's own result."""
        both: dict[str, Any] = {"strategy": self.strategy, "method": self.method}
        if self.fee is None:
            return fair_fee(self.contract, self.market, tolerance_bp=self.tolerance_bp, **both)
        return price(self.contract, self.market, fee=self.fee, state=self.state, **both)

    @property
    def sharing(self) -> Sharing:
        """What it has in common with other policies."""
        if self.fee is None:
            raise InputError(
                "fee is blank, but greeks and flows are those of a price: give it, such as 136bp."
            )
        check_case(self.contract, self.market, self.strategy)
        return Sharing(
            self.contract,
            self.market,
            inputs.checked_fee(self.fee),
            self.strategy,
            checked_method(self.method),
        )

    @property
    def seconds(self) -> float:
        """A rough guess at how long it takes."""
        usual = self.method is None and self.tolerance_bp is None and not self.market.second_factor
        if not usual or self.contract.withdrawals_per_year == CONTINUOUS:
            return 0.5
        dates = self.contract.maturity * float(self.contract.withdrawals_per_year)
        tuned_for_life = isinstance(self.contract, LifetimeContract) and isinstance(
            self.strategy, str
        )
        a_second = 50_000 if tuned_for_life else 5000
        return (
            max(dates, 30)
            / a_second
            * (3 if self.fee is None or self.moved else 1)
            * (1 + 3 * bool(self.asked))
        )

    def results(self) -> dict[str, Any]:
        """Its figures, by the names of their columns."""
        parts, found = self.asked.of_one(self.sharing, self.state) if self.asked else ({}, [])
        if self.moved is None and not found:
            result = self.solve()
            priced = {"liability": result.liability} if isinstance(result, Valuation) else {}
            return figures(result) | priced | parts
        found = found or sensitivities(self.sharing, self.state, self.moved or ())
        return (
            with_greeks(found, self.state.wealth if self.state else self.contract.premium) | parts
        )


def on_surrender(task: "Case | Batch") -> Floats:
    """The liability of each policy if it surrenders today: what that pays, less the wealth.

    It is paid as a lapse on a date is, with the penalty that holds from today.
    """
    contract: Any = copy.copy((task.case if isinstance(task, Batch) else task).contract)
    if isinstance(task, Batch):
        policies = task.policies
    else:
        new = State(time=0, wealth=contract.premium, guarantee=contract.premium)
        policies = Policies.of(contract, task.state or new)
    checks.store(contract, premium=1.0)
    time, wealth, guarantee, locked, age, premium, *_ = policies
    frequency = contract.withdrawals_per_year
    today = SimpleNamespace(  # as a `Date`, but with an answer for each policy
        length=0 if frequency == CONTINUOUS else 1 / frequency,
        value_of=Calendar(time + 2 * SAME_TIME, time, age).values_of,  # type: ignore[arg-type]
    )
    account = Account(
        wealth=wealth / premium, guarantee=guarantee / premium, withdrawal_rate=locked
    )
    return np.asarray(premium * contract.surrender_value(today, account) - wealth)


def with_greeks(found: Sequence[Any], wealth: Any) -> dict[str, Any]:
    """Columns from the value, its delta and gamma, and any vega and rho."""
    value, delta, *others = found
    return {"value": value} | dict(zip(GREEKS, [value - wealth, delta - 1, *others], strict=False))


def loaded(name: str, source: Any) -> Any:
    """The life table that a `table` names, or the yield curve that a `rate` does."""
    return yield_curve_of(source) if name == "rate" else life_table_of(source)


def figures(result: FairFee | Valuation) -> dict[str, float | None]:
    """A result's numbers, by the names of their columns."""
    names = FEE_RESULTS if isinstance(result, FairFee) else PRICE_RESULTS
    return {name: getattr(result, name) for name in names}


def _whole(given: Mapping[str, Mapping[str, Any]], owner: str) -> bool:
    """Whether a group of arguments is given. It must be all or nothing."""
    names = [name for name, argument in ARGUMENTS.items() if argument.owner == owner]
    missing = [name for name in names if name not in given[owner]]
    if given[owner] and missing:
        raise InputError(
            f"{missing[0]} is not given, but {next(iter(given[owner]))} is: give all of "
            f"{', '.join(names)}, or none."
        )
    return not missing


def _contract(given: Mapping[str, Mapping[str, Any]], life: BaseLife | None) -> BaseContract:
    kind = checks.choice("contract", given["kind"].get("contract", "term"), CONTRACTS)
    own = {name: x for name, x in given["lifetime"].items() if x != 0}  # a book has 0 for none
    if kind == "term" and own:
        raise InputError(
            f"{next(iter(own))} is for contract='lifetime': give that, or leave it out."
        )
    if kind == "term":
        return Contract(**given["contract"], life=life)
    if life is None:
        raise InputError("age and table are blank, but a lifetime contract needs them: give both.")
    if "term" in given["contract"]:
        raise InputError("term is given, but a lifetime contract has none: leave it blank.")
    own.pop("locked_rate", None)
    own["bonus_years"] = given["lifetime"].get("bonus_years")  # here 0 is not the default
    return LifetimeContract(**given["contract"], **own, life=life)


def _method(named: Any, settings: Mapping[str, Any]) -> AnyMethod | None:
    if isinstance(named, str):
        letters = re.sub(r"[\W_]", "", named).lower().replace("cranknicolson", "fd")
        for label, kind in METHODS.items():
            if letters in (label.replace("-", "").lower(), kind.__name__.lower()):
                named = kind()
                break
        else:
            raise InputError(f"method={named!r} is unknown: choose one of {', '.join(METHODS)}.")
    if named is None and not settings:
        return None
    method = checked_method(named)
    fields = dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
    own = [field.name for field in fields if field.repr]
    for name, value in settings.items():
        if name not in own:
            raise InputError(
                f"{name}={value!r} is no setting of {type(method).__name__}, which has "
                f"{', '.join(own)}: leave it out, or give another method."
            )
    return dataclasses.replace(method, **settings) if settings else method  # type: ignore[type-var]


@dataclass(frozen=True)
class Batch:
    """`case` is that of the youngest holder, and gives all that the policies share."""

    case: Case
    policies: Policies
    inductions: int
    weights: Floats | None = None
    """[set, policy]: what each policy counts for in the yearly flows of some sets of policies."""

    @property
    def seconds(self) -> float:
        """A rough guess at how long it takes."""
        return self.inductions * self.case.seconds + len(self.policies.time) * 5e-5

    def results(self) -> dict[str, Any]:
        """A list for each column, with NaN for a policy that must be valued alone."""
        case, policies = self.case, self.policies
        found = value_together(case.sharing, policies, () if case.asked.tenors else case.moved)
        columns = (
            {"value": found[0], "liability": found[0] - policies.wealth}
            if case.moved is None
            else with_greeks(list(found), policies.wealth)
        )
        if case.asked:
            assert self.weights is not None
            valued = np.isfinite(found[0])
            parts, yearly = case.asked.of_many(case.sharing, policies, self.weights * valued)
            columns |= parts
            is_whole = valued & np.isfinite(parts["pv_fees"])
            columns = {name: np.where(is_whole, x, np.nan) for name, x in columns.items()}
            columns[YEARLY] = yearly
        return {name: column.tolist() for name, column in columns.items()}


_RATIONAL = {"lapse_rate": 0, "rationality": 1}
_IMPLIED = {"static": vars(Behaviour()), "bang-bang": _RATIONAL, "optimal": _RATIONAL}
"""The arguments that only repeat what a named strategy says."""


def strategy_of(named: Any, arguments: Mapping[str, Any]) -> Strategy:
    """`named` is the row's `strategy`, or None."""
    strategy: Strategy = "optimal" if named is None else named
    if named in ("behaviour", "behavior") or (named is None and arguments):
        strategy = Behaviour()
    if isinstance(strategy, Behaviour):
        return _completed(strategy, arguments)
    implied = _IMPLIED.get(strategy, {}) if isinstance(strategy, str) else {}
    for name, value in arguments.items():
        if value != implied.get(name):
            raise _contradiction(name, value, strategy)
    return strategy


def _completed(behaviour: Behaviour, arguments: Mapping[str, Any]) -> Behaviour:
    """With the arguments in place of its defaults."""
    if not arguments:
        return behaviour
    for name, value in arguments.items():
        if getattr(behaviour, name) not in (value, _IMPLIED["static"][name]):
            raise _contradiction(name, value, behaviour)
    if "dynamic_lapse" in arguments and not ("lapse_rate" in arguments or behaviour.lapse_rate):
        raise InputError(
            "lapse_rate is not given, but dynamic_lapse is, which only multiplies it: give a "
            "lapse_rate, such as 4%."
        )
    return replace(behaviour, **arguments)


def _contradiction(name: str, value: Any, strategy: Strategy) -> InputError:
    return InputError(
        f"{name}={value!r} contradicts strategy={strategy!r}: leave out the strategy, or {name}."
    )
