"""`greeks`: the derivatives of a policy's value.

On a grid, delta and gamma are differences of the first period's expectation at nearby wealths, so
they need no further induction. Vega, rho and the fee's sensitivity come in one of two ways:

- By the forward pass, which gives all three from one induction, and as a part for each period. It
  serves the default method. See `by_period`.
- By central differences otherwise. Each parameter is "bumped" up and down, and the policy is valued
  again on the same grid, so that most of the grid's error cancels. See `bumps`.

A method with no grid takes every greek by differences of its values (`_by_any_method`).

Throughout, `moved` names the parameters to differentiate by, from the keys of `GREEKS`. A policy's
"figures" are its value, delta and gamma, and then its derivative by each of `moved`. Any
`tenors` are a `ByTenor`, which is filled in on the way.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gmwb.contracts.account import State
from gmwb.contracts.base import CONTINUOUS, BaseContract
from gmwb.contracts.schedule import Schedule, opening_of
from gmwb.errors import ConvergenceError, InputError, collected_warnings, warn
from gmwb.holders.strategies import Strategy
from gmwb.induction.backward import Induction
from gmwb.induction.method import AnyMethod, GridMethod, Method, Nearby
from gmwb.induction.problem import Problem, dated_problem
from gmwb.markets.base import Market, can_be_integrated
from gmwb.methods.convolution import Convolution
from gmwb.numerics.compute import Floats
from gmwb.numerics.polynomials import delta_and_gamma
from gmwb.numerics.threads import in_order
from gmwb.valuation import bumps, by_period
from gmwb.valuation.inputs import DEFAULT, GridPricer, Inputs, grid_pricers
from gmwb.valuation.results import Greeks
from gmwb.valuation.sharing import value_many
from gmwb.valuation.tenors import BY_TENOR, ByTenor, checked_tenors

GREEKS = {"volatility": "vega", "rate": "rho", "fee": "fee_sensitivity"}
"""The name of the derivative by each parameter."""


WEALTH_BUMP = 0.02
"""The largest share by which the wealth is moved for a method that has no grid. Near a date the
value bends within a narrower range of wealth, so `_wealth_bump` takes less."""

WIDER = 4
"""A method with no grid takes bumps this many times as wide, as its value may be less smooth."""


def greeks(
    contract: BaseContract,
    market: Market,
    *,
    fee: float,
    strategy: Strategy = "optimal",
    method: AnyMethod | None = None,
    state: State | None = None,
    tenors: Sequence[float] | None = None,
) -> Greeks:
    """A policy's value and its sensitivities to the wealth, the volatility, the rate and the fee.

    The holder re-optimises as a parameter moves. The greeks of any method but the default are
    compared with the default's, and a gap gets an `AccuracyWarning`. So does a rate or a fee at
    which the value has a kink, because the holder changes her plan there.

    Args:
        contract: The policy's terms, such as a `Contract` or a `LifetimeContract`.
        market: The model of the fund and of interest. It must have a `rate` and a `volatility`.
        fee: The guarantee's fee, as a decimal a year: 0.0136 for 136 bp.
        strategy: How the holder withdraws: "optimal", "static", "bang-bang" or a `Behaviour`. See
            `price`.
        method: The numerical method, which is `Convolution()` unless given.
        state: The time and the balances of a policy in force. Without it the policy is new. If it
            holds arrays, then each entry is a policy, and the result has arrays of that shape.
        tenors: Rising years from today, at which to split rho and vega. The part of rho at a tenor
            moves the continuous zero rates by a tent that peaks there, and is flat beyond the first
            tenor and the last. The part of vega moves the volatility from the tenor before to its
            own, and the last goes on for ever. Each set adds up to the parallel greek.

    Returns:
        A `Greeks`, with the `value`, `delta`, `gamma`, `vega`, `rho` and `fee_sensitivity`, and the
        insurer's `liability` and `liability_delta`. Amounts are in the premium's currency, and each
        derivative is per unit of its parameter, not per point. With `tenors` it also has
        `rho_by_tenor` and `vega_by_tenor`.

    Raises:
        InputError: An argument is invalid, or the method cannot serve this case.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> found = gmwb.greeks(contract, market, fee=0.01)
    >>> print(f"delta {found.delta:.3f}, vega {found.vega:.2f}, rho {found.rho:.1f}")
    delta 0.625, vega 0.65, rho -1.2
    >>> parts = gmwb.greeks(contract, market, fee=0.01, tenors=[2, 5, 10]).rho_by_tenor
    >>> {tenor: round(rho, 1) for tenor, rho in parts.items()}
    {2.0: -0.5, 5.0: -0.5, 10.0: -0.2}
    """
    inputs = Inputs.checked(contract, market, fee, strategy, method)
    moved = list(bumps.BUMPS)
    asked = None if tenors is None else checked_tenors(tenors)
    spreads: list[Any] = []
    parts: list[dict[str, Any]] = []

    def alone(one: State | None) -> list[float]:
        split = ByTenor(asked) if asked else None
        figures, errors = _with_errors(inputs, one, moved, split)
        spreads.append(errors)
        parts.extend([split.parts] if split else [])
        return figures

    many = isinstance(state, State) and state.shape
    figures = (
        list(value_many(inputs, state, moved, alone, not asked)) if many and state else alone(state)
    )
    names = "value", "delta", "gamma", *GREEKS.values()
    liability = figures[0] - (state.wealth if state else contract.premium)
    found = Greeks(**dict(zip(names, figures, strict=True)), liability=liability)
    if asked and parts:
        found.with_tenors(
            {BY_TENOR[x]: _gathered([own[x] for own in parts], asked, many) for x in BY_TENOR}
        )
    if not spreads or None in spreads:
        return found
    errors = np.reshape(np.transpose(spreads), (-1, *many)) if many else spreads[0]
    return found.with_standard_errors(dict(zip(names, errors, strict=True)))


def _gathered(parts: list[Any], tenors: Sequence[float], shape: Any) -> dict[float, Any] | str:
    """One greek by tenor, from each policy's parts; or the reason why some policy has none."""
    if reasons := [x for x in parts if isinstance(x, str)]:
        return reasons[0]
    by_tenor = np.transpose(parts).reshape(-1, *shape) if shape else parts[0].tolist()
    return dict(zip(tenors, by_tenor, strict=True))


def sensitivities(
    inputs: Inputs, state: State | None, moved: Sequence[str], tenors: ByTenor | None = None
) -> list[float]:
    """One policy's value, delta and gamma, and its derivative by each of `moved`, in currency."""
    return _with_errors(inputs, state, moved, tenors)[0]


def _with_errors(
    inputs: Inputs, state: State | None, moved: Sequence[str], tenors: ByTenor | None
) -> tuple[list[float], list[float] | None]:
    """One policy's figures, and their standard errors, which are None without random numbers."""
    method, errors = inputs.method, None
    if isinstance(method, Method):
        figures, errors = _by_any_method(inputs, method, state, moved)
        if tenors:

            def value_in(market: Market) -> float:
                return replace(inputs, market=market).estimate(method, inputs.fee, state).value

            problem = dated_problem(
                inputs.contract, inputs.market, inputs.strategy, state, "tenors"
            )
            tenors.by_bumps(problem, value_in, dict(zip(moved, figures[3:], strict=True)), WIDER)
    else:
        figures = _on_grid(inputs, method, state, moved, tenors)
        if type(method) is Convolution and inputs.market.second_factor:
            figures[1:] = _settled(inputs, method, state, moved, figures)[1:]
    if not (type(method) is Convolution and method.resolution >= 1):
        _warn_if_off(inputs, state, moved, figures, errors)
    return figures, errors


def _wealth_bump(inputs: Inputs, state: State | None) -> float:
    """The share by which to move the wealth: a tenth of the fund's move before the next date.

    It is kept from 1e-4 to `WEALTH_BUMP`.
    """
    if inputs.contract.withdrawals_per_year == CONTINUOUS:
        return WEALTH_BUMP
    law = Problem(Schedule.of(inputs.contract, state), inputs.market, inputs.strategy).law(0)
    return min(max(min(law.width, law.deviation) / 10, 1e-4), WEALTH_BUMP)


def _by_any_method(
    inputs: Inputs, method: Method, state: State | None, moved: Sequence[str]
) -> tuple[list[float], list[float] | None]:
    """The figures and their standard errors, by differences of the values of a gridless method.

    A derivative's standard error is taken from its spread over the method's batches of paths. It is
    NaN if the method reports a standard error but no batches.
    """
    market, fee = inputs.market, inputs.fee
    time, account = opening_of(inputs.contract, state)
    present = state or State(time=time, **vars(account))
    step = _wealth_bump(inputs, state) * (account.wealth or 0.01 * inputs.unit(state))
    wealths = [account.wealth + step * x for x in ((0, -1, 1) if account.wealth else (0, 1, 2))]
    states = [state, *(replace(present, wealth=wealth) for wealth in wealths[1:])]
    found = inputs.estimates(method, [Nearby(market, fee, own) for own in states])

    # Each bumped parameter is valued afresh. Choices that were fitted to the unbumped case would be
    # a little off, which barely changes a value, but does change its slope.
    widths = []
    for name in moved:
        # A small fee takes a narrower bump, so that it can still be moved both ways.
        times = min(max(0.99 * fee / bumps.BUMPS["fee"], 1), WIDER) if name == "fee" else WIDER
        up, down = bumps.both_ways(name, market, fee, times)
        widths.append(up.amount - down.amount)
        found += [
            replace(inputs, market=x.market).estimate(method, x.fee, state) for x in (up, down)
        ]

    def differenced(values: list[Any]) -> list[Any]:
        pairs = zip(values[3::2], values[4::2], widths, strict=True)
        slopes = [(up - down) / width for up, down, width in pairs]
        return [values[0], *delta_and_gamma(wealths, values[:3]), *slopes]

    figures = differenced([x.value for x in found])
    if found[0].standard_error is None:
        return figures, None
    errors = np.full(len(figures), np.nan)
    if found[0].batches is not None:
        batches = np.array(differenced([x.batches for x in found]))
        errors = batches.std(axis=1, ddof=1) / math.sqrt(batches.shape[1])
    return figures, [found[0].standard_error, *errors[1:].tolist()]


def _on_grid(
    inputs: Inputs,
    method: GridMethod,
    state: State | None,
    moved: Sequence[str],
    tenors: ByTenor | None = None,
) -> list[float]:
    """The figures by a grid method, in currency: by the forward pass, or else by bumps."""
    pricer = grid_pricers(inputs, state)(method)
    first, fee = pricer.first, inputs.fee
    unit = first.problem.schedule.unit
    found: dict[str, Any] = {}
    if moved and len(pricer.inductions) == 1 and by_period.serves(first, fee, bool(tenors)):
        by_wealth, found = by_period.derivatives(first, fee, moved)
        if tenors:
            tenors.from_periods(first.problem, {name: unit * x for name, x in found.items()})
    slopes = {name: float(x.sum()) for name, x in found.items()}
    rest = [name for name in moved if name not in found]
    if rest or not found:
        by_wealth, bumped = _by_bumps(pricer, fee, rest)
        slopes |= zip(rest, bumped, strict=True)
    if tenors and not found:

        def value_in(market: Market) -> float:
            case = bumps.Bump("volatility", market, fee)
            values = [_bumped_value(x, case, _first_periods_method(x)) for x in pricer.inductions]
            return unit * float(pricer.combined(values))

        finest = pricer.inductions[-1].problem
        tenors.by_bumps(finest, value_in, {name: unit * x for name, x in slopes.items()})
    total = np.array([*by_wealth, *map(slopes.get, moved)])
    return list((total * unit ** np.array([1, 0, -1] + [1] * len(moved))).tolist())


def _by_bumps(pricer: GridPricer, fee: float, moved: Sequence[str]) -> tuple[Any, Floats]:
    """The value, delta and gamma, and the derivative by each of `moved`, in the schedule's unit."""
    first = pricer.first
    # An extrapolation to continuous withdrawals magnifies small errors.
    smooth = len(pricer.inductions) == 1 and type(first.method) is Convolution
    # The value under `Preferences` jumps where her choice does, which a narrow bump would miss.
    jumps = first.problem.holder.has_own_value
    bumped = bumps.Bumps(first.problem, first.problem.market, fee, moved, smooth and not jumps)
    found = [_in_each_case(induction, bumped.cases) for induction in pricer.inductions]
    by_wealth, values = map(pricer.combined, zip(*found, strict=True))
    slopes = bumped.slopes(values)
    if jumps:
        _warn_if_uneven(bumped.cases, values, first.problem.schedule.unit)
    for at in np.flatnonzero(bumped.doubts(values) > 1).tolist():
        slopes[at] = _slope_near_kink(first, fee, moved[at], values[0], slopes[at])
    return by_wealth, slopes


def _warn_if_uneven(cases: list[bumps.Bump], values: Floats, unit: float) -> None:
    """Warn of each parameter whose slopes upwards and downwards differ by more than a tenth."""
    for up, down, higher, lower in zip(
        cases[1::2], cases[2::2], values[1::2], values[2::2], strict=True
    ):
        above = (higher - values[0]) / up.amount
        below = (lower - values[0]) / down.amount if down.amount else above
        if abs(above - below) > 0.05 * abs(above + below) + 2 * bumps.RIPPLE:
            warn(
                f"The holder changes her plan near this {up.name}, so {GREEKS[up.name]} is "
                f"{unit * below:.4g} over the {1e4 * up.amount:g} bp below it and "
                f"{unit * above:.4g} over those above. Their mean is given: for a steadier "
                f"figure, move the {up.name} by {2e4 * up.amount:g} bp."
            )


def _settled(
    inputs: Inputs,
    method: Convolution,
    state: State | None,
    moved: Sequence[str],
    figures: list[float],
) -> list[float]:
    """Return the `figures`, with delta and gamma from a grid that is fine enough for them.

    A variance that clings to 0 gives the fund's law a sharp edge. A grid that serves the price can
    then still be too coarse for these two. So the grid is refined, up to three times, until they
    barely differ from those of the level before. The error is at most about a third of the last
    change.
    """
    unit = inputs.unit(state)

    def on_level(level: int) -> list[float]:
        with collected_warnings():  # the first grid has already given these warnings
            return _on_grid(inputs, method.refined(2 ** (level / 2)), state, ())

    def have_settled() -> bool:
        gamma_moves = abs(found[2] - last[2]) / max(abs(found[2]), 1 / unit)
        return abs(found[1] - last[1]) < 0.003 and gamma_moves < 0.04

    last, found = on_level(-1), figures
    with suppress(InputError):  # a finer grid may need too much memory
        for level in range(1, 4):
            if not have_settled():
                last, found = found, on_level(level)
    if not have_settled():
        warn(
            f"delta and gamma have not settled: they are {found[1]:.4g} and {found[2]:.4g}, and "
            f"{last[1]:.4g} and {last[2]:.4g} on a coarser grid. Check them with "
            "method=LeastSquares()."
        )
    return [*found[:3], *figures[3:]]


def _in_each_case(induction: Induction, cases: list[bumps.Bump]) -> tuple[Floats, Floats]:
    """Value the policy in each of the bumped `cases`, in the schedule's unit.

    Returns two arrays. The first has the value, delta and gamma in the first case, where nothing is
    moved. The second has the value in every case, with the first period taken by
    `_first_periods_method`.
    """
    problem = induction.problem
    if len(cases) > 1 and induction.method.shifts:
        induction.operators.at(problem, cases[0].fee)  # the rate and the fee shift this operator
    opener = _first_periods_method(induction)

    def task(at: int) -> list[float]:
        if at:
            return [_bumped_value(induction, cases[at], opener)]
        fee, wealth = cases[0].fee, problem.schedule.wealth
        opening = partial(induction.value_today, induction.solve(fee))
        law = problem.law(0)
        width = min(law.width, law.deviation)
        width /= opener.resolution if isinstance(opener, Convolution) else 1
        figures = bumps.by_wealth(partial(opening, method=opener), wealth, width)
        own = figures[0] if opener is induction.method else opening(np.array([wealth]))[0]
        return [*figures, own]  # the value that is reported must be that of `price`

    (value, delta, gamma, own), *others = in_order(task, len(cases))
    return np.array([own, delta, gamma]), np.array([value, *(x for (x,) in others)])


def _first_periods_method(induction: Induction) -> GridMethod:
    """The method by which the greeks take the first period: the default, if it can serve the law.

    The default method integrates the first date's value exactly. Close to a date, that value bends
    within one cell of any grid, or between the points of a short quadrature rule. A price survives
    that, but its derivatives do not.
    """
    method, law = induction.method, induction.problem.law(0)
    if isinstance(method, Convolution) or not can_be_integrated(law):
        return method
    return DEFAULT


def _bumped_value(induction: Induction, case: bumps.Bump, opener: GridMethod) -> float:
    """The value in one bumped case, on the induction's grid. `opener` takes the first period."""
    if case.name != "fee":
        operators = None if case.name == "volatility" else induction.operators
        induction = induction.in_market(case.market, operators)
    wealth = np.array([induction.problem.schedule.wealth])
    return float(induction.value_today(induction.solve(case.fee), wealth, opener)[0])


def _slope_near_kink(
    induction: Induction, fee: float, name: str, value: float, wide: float
) -> float:
    """The derivative by the parameter `name`, where the usual bumps may have straddled a kink.

    It is taken from two narrow steps to either side. The two steps on one side have the same slope,
    unless a kink lies there, or one of the tiny jumps that a grid's value makes when the choice at
    a node changes. A side whose two slopes agree is `clear`, and is extrapolated to the point
    itself. If both sides are clear but differ, the kink is at this very point, and a warning says
    so.

    `value` is the unbumped value, and `wide` is the slope by the usual bumps. Both are in the
    schedule's unit, as is the result.
    """
    market, ripple = induction.problem.market, bumps.RIPPLE * max(abs(value), 1)
    near, far = (bumps.both_ways(name, market, fee, n * bumps.NARROW) for n in (1, 2))
    sides = []
    for first, second in zip(near, far, strict=True):
        if second.amount:
            further = [_bumped_value(induction, x, induction.method) for x in (first, second)]
            sides.append(np.diff([value, *further]) / first.amount)
    clear = [float(1.5 * x[0] - x[1] / 2) for x in sides if np.ptp(x) < ripple + 1e-3 * abs(wide)]
    if not clear and len(sides) == 1:
        own, next_up = induction.problem.schedule.unit * sides[0]
        warn(
            f"With next to no fee the holder hardly cares what she does, and {GREEKS[name]} "
            f"changes fast: it is {own:.4g} over the next 0.1 bp, and {next_up:.4g} over the one "
            "after. The first is given: for a steadier figure, take a fee of 1 bp."
        )
        return float(sides[0][0])
    if not clear:
        mean = float(np.mean(sides))
        return wide if abs(mean - wide) < np.ptp(sides) / 2 else mean
    if np.ptp(clear) > 4 * ripple:
        above, below = induction.problem.schedule.unit * np.array(clear)
        warn(
            f"The holder changes her plan at this very {name}, so {GREEKS[name]} is {below:.4g} "
            f"just below it and {above:.4g} just above. Their mean is given: for either, move "
            f"the {name} by 0.1 bp."
        )
    return float(np.mean(clear))


def _warn_if_off(
    inputs: Inputs,
    state: State | None,
    moved: Sequence[str],
    figures: list[float],
    errors: list[float] | None,
) -> None:
    """Warn if a method's greeks are far from those of the default method.

    Nothing is compared if the default cannot serve the case, or gives a warning of its own.
    """
    try:
        with collected_warnings() as doubts:
            right = np.array(sensitivities(replace(inputs, method=DEFAULT), state, moved))
    except (InputError, ConvergenceError):
        return
    if doubts:  # the default is then no judge, and what troubles its grid troubles any other
        for doubt in doubts if isinstance(inputs.method, GridMethod) else ():
            warn(doubt)
        return
    unit = inputs.unit(state)
    names = ["value", "delta", "gamma", *(GREEKS[name] for name in moved)]
    least = np.array([np.inf, 0.008, 0.05 / unit, *[0.03 * unit] * len(moved)])
    share = np.array([0, 0, 0.08, *[0.03] * len(moved)])
    noise = np.nan_to_num(errors or 0.0, nan=np.inf)
    off = np.abs(figures - right) > np.maximum(least, share * np.abs(right)) + 3.5 * noise
    if off.any():
        listed = (f"{names[at]} {figures[at]:.4g} for {right[at]:.4g}" for at in off.nonzero()[0])
        warn(
            f"method={inputs.method!r} gives greeks that are far from the default method's "
            f"({', '.join(listed)}): refine it, or leave method out."
        )
