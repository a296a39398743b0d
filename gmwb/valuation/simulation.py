"""`simulate`: a policy followed forward in time along random paths.

The holder acts by a `PathStrategy`. `rule_of` makes one from a named strategy or a `Behaviour`, by
a backward induction if she weighs her choices. `users_rule` makes one from a user's function, and
holds it to what the contract allows. `gmwb.induction.paths` then runs the paths.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from gmwb import checks
from gmwb.contracts.account import SURRENDER, Account, Payment, State
from gmwb.contracts.amounts import AnyAmount
from gmwb.contracts.base import BaseContract, checked_choices
from gmwb.contracts.dates import Date
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.errors import InputError
from gmwb.holders.strategies import Decision, Pick, Strategy
from gmwb.induction.backward import Induction
from gmwb.induction.method import GridMethod
from gmwb.induction.paths import FLOWS, SHARES, PathStrategy, run_forward, static_rule
from gmwb.induction.problem import Problem, check_case, dated_problem
from gmwb.induction.step import ValueFunction
from gmwb.markets.base import Market
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.numerics.compute import Floats
from gmwb.valuation import inputs
from gmwb.valuation.projection import Projection
from gmwb.valuation.solution import Solution


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation(Projection):
    """The result of `simulate`: a `Projection` from random paths, with its noise and a few paths.

    It has every attribute of a `Projection`, as a mean over the paths: the present values `value`,
    `fees`, `penalties`, `guarantee_payments` and `management_fees`; and by date the `times`, the
    `cash_flows`, and the chances `depleted`, `waiting`, `in_force`, `lapsed`, `dead` and `started`.
    No rule can beat the optimal one, so `value` is a lower bound on the optimal value, but for its
    standard error.

    Attributes:
        standard_error: The standard error of the value.
        standard_errors: The standard errors of the present values, by the attribute's name.
        sample_paths: The first few paths of a holder who lives, as arrays [path, date]. The keys
            are "wealth" and each other balance, just before each date, and "withdrawal".
    """

    standard_errors: dict[str, float] = field(repr=False)
    sample_paths: dict[str, Floats] = field(repr=False)

    @property
    def standard_error(self) -> float:
        """The standard error of the value."""
        return self.standard_errors["value"]

    def _rows(self) -> dict[str, str]:
        rows = {
            name.replace("_", " "): f"{getattr(self, name):,.6g} ± {error:.2g}"
            for name, error in self.standard_errors.items()
        }
        return rows | {"account runs dry": f"{self.depleted[-1]:.1%}"}


def simulate(
    contract: BaseContract,
    market: Market,
    *,
    fee: float,
    strategy: Strategy | Callable[..., ArrayLike] = "optimal",
    method: GridMethod | None = None,
    state: State | None = None,
    paths: int = 200_000,
    seed: int = 0,
    sample_paths: int = 20,
) -> Simulation:
    """Follow a policy along random paths, under the pricing measure.

    This shows where the value comes from, and values a withdrawal rule of your own. The paths come
    in antithetic pairs, and the present values are taken with a control variate.

    Args:
        contract: The policy's terms. It must have dates, and not continuous withdrawals.
        market: The model of the fund and of interest, such as `BlackScholes`.
        fee: The guarantee's fee, as a decimal a year: 0.0136 for 136 bp.
        strategy: A strategy that `price` takes, or a function of your own, as described below.
        method: The grid method that works out the holder's choices, if she weighs them. It is
            `Convolution()` unless given.
        state: The time and the balances of one policy in force. Without it the policy is new.
        paths: The number of paths, counting both halves of each antithetic pair.
        seed: Fixes the random numbers. One seed gives one result, on any number of threads.
        sample_paths: How many paths to keep whole in the result, up to 1,000.

    Returns:
        A `Simulation`, with present values and their standard errors, the mean cash flows and the
        chances of each outcome by date, and the sample paths.

    Raises:
        InputError: An argument is invalid, or your function does what the contract does not allow.

    A strategy of your own is a function `f(time, wealth, guarantee)`. It is called on each date but
    the last, from several threads, with the time in years and an array of each balance. It returns
    each path's withdrawal, from 0 to the most that is allowed, or `SURRENDER`.

    - If the short rate or the volatility is random, a parameter named `rate` or `volatility`
      receives its value on each path.
    - With a `LifetimeContract`, a parameter named `withdrawal_rate` receives the rate that has been
      locked in, or 0 before the first withdrawal.
    - With a `CustomContract`, the function takes each balance by name, and returns the names of
      the contract's choices. If one is an `AnyAmount`, it returns the pair (names, amounts). Where
      that is the contract's only range, the amounts alone will do.

    >>> import gmwb
    >>> import numpy as np
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> optimal = gmwb.simulate(contract, market, fee=0.01, paths=20_000)
    >>> print(f"value {optimal.value:.2f}, fees {optimal.fees:.2f}")
    value 1.01, fees 0.06

    A holder who always takes 10% of the premium pays no penalty:

    >>> def steady(time, wealth, guarantee):
    ...     return np.minimum(guarantee, 0.10)
    >>> own = gmwb.simulate(contract, market, fee=0.01, strategy=steady, paths=20_000)
    >>> print(f"value {own.value:.2f}, penalties {abs(own.penalties):.2f}")
    value 1.00, penalties 0.00
    """
    name = "bang-bang" if callable(strategy) else strategy  # a user's rule may take any choice
    check_case(contract, market, name)
    fee, draws = inputs.checked_fee(fee), MonteCarlo(paths=paths, seed=seed)
    keep = min(checks.integer("sample_paths", sample_paths, 0, 1000), draws.paths // 2)
    problem = dated_problem(contract, market, name, state, "simulate()")
    purpose = "a strategy (set paths= and seed= on simulate itself)"
    needs_grid = problem.holder.weighs and not callable(strategy)
    method = inputs.grid_method(method, purpose, problem if needs_grid else None)
    rule = users_rule(strategy, problem) if callable(strategy) else rule_of(problem, method, fee)
    books = run_forward(problem, fee, rule, draws.paths, draws.seed, keep)
    values, errors = zip(*books.present_values.estimates(True), strict=True)
    means = {name: x / (2 * books.present_values.count) for name, x in books.by_date.items()}
    flows = FLOWS if contract.management_fee else FLOWS[:-1]
    names = ("value", *flows[1:])
    figures: dict[str, Any] = dict(zip(names, values, strict=False))
    figures |= {name: means[name] for name in SHARES}
    return Simulation(
        **figures,
        standard_errors=dict(zip(names, errors, strict=False)),
        times=problem.schedule.times,
        cash_flows={name: means[name] for name in flows},
        sample_paths=books.samples,
    )


def rule_of(
    problem: Problem, method: GridMethod, fee: float, known: ValueFunction | None = None
) -> PathStrategy:
    """The rule by which the problem's own holder acts on each path.

    A holder who weighs her choices needs the value function on every date. An induction finds that,
    unless it is `known` already.
    """
    if not problem.holder.weighs:
        return static_rule(problem)
    solved = known or Induction(problem, method).solve(fee, keep=True)

    def rule(date: int, account: Account, state: Floats | None, generator: Generator) -> Payment:
        position = 0.0 if state is None else solved.step.grid.axis.position(state)
        return solved.payment(date, account, position, generator)

    return rule


def users_rule(function: Callable[..., ArrayLike], problem: Problem) -> PathStrategy:
    """Make a rule for the paths from a user's function, whose signature and results are checked.

    The function takes (time, wealth, guarantee) in order. It gets any other balance, or the
    market's second factor, by name if it asks for them.
    """
    contract, factor = problem.schedule.contract, problem.factor
    solution, signature = getattr(function, "__self__", None), inspect.signature(function)
    in_order = [name for name in ("wealth", "guarantee") if name in vars(problem.account)]
    balances = [name for name in vars(problem.account) if name not in in_order]
    offered = [*balances, *([factor.argument] if factor else [])]
    takes_any = any(x.kind is x.VAR_KEYWORD for x in signature.parameters.values())
    wanted = [x for x in offered if x in signature.parameters or (takes_any and x in balances)]
    try:
        signature.bind(0, *in_order, **dict.fromkeys(wanted))
    except TypeError:
        raise InputError(
            f"strategy takes {signature}: give it the parameters (time, {', '.join(in_order)}). "
            "Only a market with a second factor also passes its rate, volatility or regime, only a "
            "LifetimeContract a withdrawal_rate, and your own contract its other balances."
        ) from None

    def rule(index: int, account: Account, state: Floats | None, _: np.random.Generator) -> Payment:
        date = problem.schedule.date(index)
        known = dict(vars(account))
        if factor and state is not None:
            known[factor.argument] = factor.shown(date.time, state)
        by_name: dict[str, Any] = {name: np.array(known[name]) for name in wanted}
        arguments: list[Any] = [date.time, *(np.array(known[x]) for x in in_order)]
        returned: Any
        if isinstance(solution, Solution) and problem.decision(date, account, last=False).picks:
            # Neither of a solution's answers says all that she does, where she picks an amount.
            returned = [x(*arguments, **by_name) for x in (solution.choice, solution.amount)]
        else:
            returned = function(*arguments, **by_name)
        is_pair = isinstance(returned, tuple | list) and len(returned) == 2
        is_pair = is_pair and np.asarray(returned[0]).dtype.kind == "U"
        given, *amounts = (_on_each_path(x, account) for x in (returned if is_pair else [returned]))
        if isinstance(contract, WithdrawalContract) and given.dtype.kind != "U":
            return _by_amount(contract, date, account, given.astype(float))
        return _by_name(problem, date, account, given, *amounts)

    return rule


def _on_each_path(returned: Any, account: Account) -> Any:
    """What a user's function returned, as an array with an entry for each path."""
    given = np.asarray(returned)
    if given.shape not in ((), account.wealth.shape):
        raise InputError(
            f"strategy returned the shape {given.shape} for {len(account.wealth)} paths: "
            "return a number, or one withdrawal for each path."
        )
    return np.broadcast_to(given, account.wealth.shape)


def _by_amount(
    contract: WithdrawalContract, date: Date, account: Account, amount: Floats
) -> Payment:
    """Pay the amounts that a user's function returned, or raise if the contract forbids one."""
    most = np.asarray(contract.most(date, account))
    slack = 1e-9 * np.maximum(account.guarantee, contract.premium)
    leaves = (amount == SURRENDER) & bool(contract.surrender)
    allowed = leaves | ((amount >= -slack) & (amount <= most + slack))
    if not allowed.all():
        p = allowed.argmin()
        raise InputError(
            f"strategy withdrew {amount[p]:g} at time {date.time:g}, where the contract allows "
            f"from 0 to {most[p]:g}: keep within that, as with np.minimum. SURRENDER needs a "
            "contract with surrender=True."
        )
    return contract.payment(date, account, np.where(leaves, SURRENDER, amount.clip(0, most)))


def _by_name(
    problem: Problem, date: Date, account: Account, names: Any, amounts: Any = np.nan
) -> Payment:
    """Pay the choices that a user's function named, or raise if the contract lacks one."""
    choices = checked_choices(problem.schedule.contract, date, account)
    ranges = {name: x for name, x in choices.items() if isinstance(x, AnyAmount)}
    if len(ranges) == 1 and names.dtype.kind in "fiu":
        names, amounts = np.full(names.shape, next(iter(ranges))), names
    matches = np.array([names.astype(str) == name for name in choices])
    if not (known := matches.any(axis=0)).all():
        raise InputError(
            f"strategy returned {names[known.argmin()].item()!r} at time {date.time:g}: return "
            f"the name of one of the contract's choices, {list(choices)}."
        )
    options, picks = {}, {}
    for (name, choice), taken in zip(choices.items(), matches, strict=True):
        if isinstance(choice, AnyAmount):
            amount = _within(choice, np.where(taken, amounts, choice.least), name, date)
            picks[name], choice = Pick(name, amount), choice.outcome(amount)
        options[name] = choice
    decision = Decision(options, picks=picks)
    problem.check(date, account, decision)
    return decision.payment(problem.schedule.contract, account, matches.argmax(axis=0))


def _within(choice: AnyAmount, amount: Floats, name: str, date: Date) -> Floats:
    """The amounts that a user's function picked, which must lie in the range but for rounding."""
    least, most = (np.broadcast_to(x, amount.shape) for x in (choice.least, choice.most))
    clipped = np.clip(amount, least, most)
    allowed = np.abs(clipped - amount) <= 1e-9 * np.maximum(np.abs(least), np.abs(most)).max()
    if not allowed.all():
        p = allowed.argmin()
        raise InputError(
            f"strategy took {amount[p]:g} of {name!r} at time {date.time:g}, where the contract "
            f"allows from {least[p]:g} to {most[p]:g}: return (names, amounts), with each amount "
            "within that."
        )
    return np.asarray(clipped)
