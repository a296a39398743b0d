"""`project`: a policy's expected cash flows by date, with no simulation.

The forward pass of `gmwb.induction.forward` gives sums over the states on each date. This module
weighs the deaths into them, and keeps the same books as `simulate` does along its paths.

A pass carries one kind of mass, so a projection takes several: one for the amounts, one for the
chance of being in force, and one each for the policies that have taken nothing and that have not
run dry. With random interest, the amounts are carried both with and without their discount.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.contracts.schedule import Outflows, Schedule
from gmwb.display import Printable
from gmwb.errors import InputError, warn
from gmwb.holders.strategies import Strategy
from gmwb.induction.backward import Induction
from gmwb.induction.forward import ForwardPass
from gmwb.induction.moves import AMOUNTS, CHANCES, FUNDED, WAITING
from gmwb.induction.operators import Operators
from gmwb.induction.paths import FLOWS
from gmwb.induction.problem import Problem, dated_problem
from gmwb.markets.base import FactorLaw, Market
from gmwb.markets.curves import SAME_TIME
from gmwb.methods.convolution import Convolution
from gmwb.numerics.compute import Floats
from gmwb.numerics.threads import in_order
from gmwb.valuation import inputs

PARTS = FLOWS[1:4]
"""The flows that make up the liability: the fees, the penalties and the guarantee payments."""

FINER = 16
"""The first period takes so many times the points of a price. A cash flow jumps where the holder's
choice changes, and a sum misses a jump by up to half of its step."""

UNBALANCED = 1e-4
"""A projection warns if its flows and its value differ by more, in the schedule's unit."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Projection(Printable):
    """The result of `project`: present values, cash flows and chances, under the pricing measure.

    Amounts are in the premium's currency, and the first five attributes are present values. The
    books balance: value = wealth now - fees - penalties + guarantee_payments. Each chance is an
    array with an entry for each of `times`.

    Attributes:
        value: What the holder and the fund's manager receive.
        fees: What the insurer charges to the account.
        penalties: What the insurer keeps of withdrawals and surrenders.
        guarantee_payments: What the insurer pays beyond the account, death benefits included.
        management_fees: What the fund's manager receives.
        times: The dates that are left, in years since issue.
        cash_flows: The mean undiscounted amount on each date, under the keys "holder", "fees",
            "penalties", "guarantee_payments" and any "management_fees". What is paid between two
            dates counts on the later one, with the fund's return until then.
        depleted: The chance that a living holder's account has run dry by each date.
        waiting: The chance that a living holder has taken nothing yet, after each date.
        in_force: The chance that the policy is in force after each date, or reaches the last date.
        lapsed: The chance that the policy has lapsed or been surrendered by each date.
        dead: The chance that a death has ended the policy by each date. Together, `in_force`,
            `lapsed` and `dead` add up to 1.
        started: The chance that the policy is in force, and that withdrawals have started.
    """

    value: float
    fees: float
    penalties: float
    guarantee_payments: float
    management_fees: float = 0.0
    times: Floats = field(repr=False)
    cash_flows: dict[str, Floats] = field(repr=False)
    depleted: Floats = field(repr=False)
    waiting: Floats = field(repr=False)
    in_force: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    lapsed: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    dead: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    started: Floats = field(default_factory=lambda: np.empty(0), repr=False)

    def _rows(self) -> dict[str, str]:
        names = ["value", *list(self.cash_flows)[1:]]
        rows = {name.replace("_", " "): f"{getattr(self, name):,.6g}" for name in names}
        return rows | {"account runs dry": f"{self.depleted[-1]:.1%}"}


def project(
    contract: BaseContract,
    market: Market,
    *,
    fee: float,
    strategy: Strategy = "optimal",
    method: Convolution | None = None,
    state: State | None = None,
) -> Projection:
    """A policy's expected cash flows, and what becomes of it, on each date and without noise.

    It gives what `simulate` gives, but for the sample paths, in about the time of a few prices.

    Args:
        contract: The policy's terms. It must have dates, and not continuous withdrawals.
        market: The model of the fund and of interest, such as `BlackScholes`.
        fee: The guarantee's fee, as a decimal a year: 0.0136 for 136 bp.
        strategy: How the holder withdraws. See `price`.
        method: A `Convolution`, if another resolution than the default's is wanted.
        state: The time and the balances of one policy in force. Without it the policy is new.

    Returns:
        A `Projection`, with the present values, and the cash flows and the chances by date.

    Raises:
        InputError: An argument is invalid, or no grid can hold the contract.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> found = gmwb.project(contract, market, fee=0.0129)
    >>> print(f"fees {found.fees:.3f}, claims {found.guarantee_payments:.3f}")
    fees 0.068, claims 0.090
    >>> found.cash_flows["fees"][:3].round(3).tolist()
    [0.013, 0.012, 0.01]
    """
    problem = dated_problem(contract, market, strategy, state, "project()")
    return projection(problem, inputs.checked_fee(fee), inputs.checked_method(method))


def projection(problem: Problem, fee: float, method: Any, shares: bool = True) -> Projection:
    """`project` for a problem. Without `shares`, the chances are left at 0, which saves passes."""
    if not isinstance(method, Convolution):
        raise InputError(
            f"method={method!r} has no forward pass: leave it out, or use simulate(), which takes "
            "any grid method."
        )
    problem = problem.to_be_itemised()
    schedule, induction = problem.schedule, Induction(problem, method)
    solved = induction.solve(fee, keep=True)
    (value,) = induction.value_today(solved, np.array([schedule.wealth]))

    period = problem.period(0, fee)
    finer = FINER // 4 if problem.has_two_axes else FINER
    undiscounted = period.law.undiscounted() if isinstance(period.law, FactorLaw) else None

    def passes(law: Any, operators: Operators, kinds: list[int]) -> list[Any]:
        rule = method.opening_rule(solved, law, finer)
        wealth = schedule.wealth * np.exp(rule.returns - period.charge)
        forward = ForwardPass(induction, solved, wealth, rule.positions)
        built = operators.at(problem, fee)
        return list(in_order(lambda at: forward.totals(kinds[at], rule.weights, built), len(kinds)))

    kinds = [AMOUNTS, WAITING, FUNDED, CHANCES][: 4 if induction.step.has_scales else 3]
    kinds = kinds if shares else kinds[:1]
    if undiscounted:
        (present,) = passes(period.law, induction.operators, [AMOUNTS])
        plain = passes(undiscounted, Operators(method, induction.grid, discounts=False), kinds)
        discounts = np.ones(len(schedule))
    else:
        plain = passes(period.law, induction.operators, kinds)
        present, discounts = plain[0], problem.discounts
    values = {name: float(x.sum()) for name, x in _flows(schedule, fee, present).items()}
    _check_balance(schedule, float(value), values)

    names = FLOWS if schedule.contract.management_fee else FLOWS[:-1]
    flows = _flows(schedule, fee, plain[0])
    counted = dict(zip(kinds, plain, strict=True))
    counted = {
        CHANCES: plain[0],
        WAITING: np.zeros_like(present),
        FUNDED: np.zeros_like(present),
    } | counted
    return Projection(
        value=schedule.unit * float(value),
        **{name: schedule.unit * values[name] for name in names[1:]},  # type: ignore[arg-type]
        times=schedule.times,
        cash_flows={name: schedule.unit * flows[name] / discounts for name in names},
        **_shares(problem, counted, discounts),  # type: ignore[arg-type]
    )


def flows_of(
    totals: Any, alive: Floats, death_paid: Floats, kept: Any, out: Outflows
) -> dict[str, Floats]:
    """Each of `FLOWS` by date, from a pass's `TOTALS`.

    Args:
        totals: The sums over the mass of amounts.
        alive: The chance of being alive today, and on each date.
        death_paid: The chance of a death that each date pays for.
        kept: The share of the wealth that each period's continuous fees leave.
        out: Each period's outflows.
    """
    living, dying = alive[1:], alive[:-1] * death_paid
    invested = alive[:-1] * totals["wealth"] / kept
    short_on_death = totals["on_death"] + totals["kept_on_death"]
    short_on_death = short_on_death - (totals["wealth"] - totals["charged"])
    return {
        "holder": living * totals["cash"] + dying * totals["on_death"] + out.heirs * invested,
        "fees": out.insurer * invested + (living + dying) * totals["charged"],
        "penalties": living * totals["penalties"] + dying * totals["kept_on_death"],
        "guarantee_payments": living * totals["guarantee_payments"] + dying * short_on_death,
        "management_fees": out.manager * invested,
    }


def by_year(years: Floats, flows: Floats, count: int = 0) -> Floats:
    """Add up flows[part, ...] by the year from today in which each falls, as [part, year].

    The year 1 ends a year from today, and the year 0 is today itself. There are at least `count`.
    """
    year = np.ceil(years - SAME_TIME).clip(1).astype(int).ravel()
    return np.array([np.bincount(year, own.ravel(), count) for own in flows])


def _flows(schedule: Schedule, fee: float, totals: Any) -> dict[str, Floats]:
    contract = schedule.contract
    kept = np.exp(-contract.running_fee(fee) * schedule.lengths)
    out = Outflows.of(contract, fee, schedule.ages, schedule.lengths)
    return flows_of(totals, schedule.alive, schedule.death_paid, kept, out)


def _shares(problem: Problem, counted: dict[int, Any], discounts: Floats) -> dict[str, Floats]:
    """Each of `SHARES` by date, from the totals of each kind of mass."""
    alive = problem.schedule.alive
    stayed = 1 - np.cumsum(counted[CHANCES]["ended"] / discounts).clip(0, 1)
    reached = np.append(1.0, stayed[:-1])
    waiting = (counted[WAITING]["staying"] / discounts).clip(0, stayed)
    waiting *= not vars(problem.account).get("withdrawal_rate")
    started = alive[1:] * (stayed - waiting)
    if len(started) > 1:  # what the last date pays is no withdrawal
        started[-1] = started[-2] * (1 - problem.schedule.death[-1])
    dry, emptied = (counted[FUNDED][name] / discounts for name in ("dry", "emptied"))
    return {
        "depleted": np.cumsum(dry + np.append(0.0, emptied[:-1])).clip(0, 1),
        "waiting": waiting,
        "in_force": alive[1:] * stayed,
        "lapsed": np.cumsum(alive[1:] * (reached - stayed)),
        "dead": np.cumsum(-np.diff(alive) * reached),
        "started": started,
    }


def _check_balance(schedule: Schedule, value: float, flows: dict[str, float]) -> None:
    """Warn unless the flows add up to the value, which the induction has found without them."""
    summed = schedule.wealth - flows["fees"] - flows["penalties"] + flows["guarantee_payments"]
    if abs(summed - value) > UNBALANCED * max(abs(value), 1):
        warn(
            f"The cash flows add up to {schedule.unit * summed:.6g}, and the value is "
            f"{schedule.unit * value:.6g}: give method=Convolution(resolution=2), or check the "
            "flows with simulate()."
        )
