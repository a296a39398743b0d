"""A solution and a simulation as xarray datasets, whose axes are labelled."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gmwb import checks
from gmwb.contracts.account import SAME_AMOUNT, SURRENDER
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.holders.behaviour import Behaviour
from gmwb.induction.paths import SHARES
from gmwb.valuation.projection import Projection
from gmwb.valuation.solution import Solution

REGIONS = ("nothing", "up to the contractual amount", "more", "surrender")
"""The kinds of withdrawal that a built-in contract's `region` tells apart."""


def acts_by_chance(solution: Solution) -> bool:
    """Whether the holder acts at random, so that no single choice belongs to a state."""
    return isinstance(solution.strategy, Behaviour) and solution.strategy.rationality != 1


def surface(
    solution: Solution,
    time: float,
    *,
    wealth: ArrayLike | None = None,
    rate: float | None = None,
    volatility: float | None = None,
    withdrawal_rate: float | None = None,
    **balances: Any,
) -> xr.Dataset:
    """Tabulate the value and the holder's choice by wealth and guarantee, just before a date.

    Args:
        solution: The result of `solve`.
        time: A withdrawal date, in years since the start.
        wealth: The wealths at which to tabulate, in currency. By default there are 201, from 0 to
            twice the premium or twice the benefit base.
        rate: The short rate on that date, if it is random. See `Solution.value_before`.
        volatility: The volatility on that date, if it is random.
        withdrawal_rate: For a `LifetimeContract`, the rate that has been locked in, or 0 for none.
        **balances: Your own contract's other balances by name, and any `regime` on that date.

    Returns:
        An xarray Dataset over (wealth, guarantee), where the guarantees are
        `solution.guarantees(time)`. Its variables are:

        - `value`: the policy's value to a living holder, in currency.
        - `withdrawal`: the amount that the holder takes, or `SURRENDER`.
        - `region`: the kind of choice, as an index into the list `region.attrs["names"]`.
        - `amount`, if the holder ever picks one in an `AnyAmount`: that amount, or NaN.

        A `Behaviour` that is not wholly rational acts by chance, and gives `value` alone.

    >>> import gmwb
    >>> from gmwb.workbench import surface
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> data = surface(gmwb.solve(contract, market, fee=0.01), time=2)
    >>> data["value"].dims
    ('wealth', 'guarantee')
    >>> data["region"].attrs["names"]
    ['nothing', 'up to the contractual amount', 'more', 'surrender']
    """
    checks.instance("solution", solution, Solution, "solve(contract, market, fee=0.01)")
    date, schedule = solution.date_of(time), solution.solved.problem.schedule
    guarantee, rates = solution.guarantees(time), solution.factors(time, rate, volatility, balances)
    nodes = np.linspace(0, 2 * schedule.unit, 201) if wealth is None else np.ravel(wealth)
    balances["withdrawal_rate"] = withdrawal_rate
    if "guarantee" in vars(schedule.account):
        balances["guarantee"] = guarantee
    account = solution.account(time, nodes[:, None], rates, **balances)
    position = solution.solved.step.grid.axis.position(rates)
    value = solution.solved.value(date, account, position, exhaustive=True)
    axes = ("wealth", "guarantee")
    values = xr.Dataset(
        {"value": (axes, value)},
        # Rounded, so that `.sel(guarantee=0.7)` finds the level.
        coords={
            "wealth": [float(f"{x:.12g}") for x in nodes],
            "guarantee": [float(f"{x:.12g}") for x in guarantee],
            "time": schedule.times[date],
        },
    )
    if acts_by_chance(solution):
        return values
    payment = solution.payment(time, account, rates)
    withdrawal = payment.withdrawal
    if isinstance(solution.contract, WithdrawalContract):
        free = solution.contract.free_amount(schedule.date(date), account)
        taken = withdrawal - 10 * SAME_AMOUNT * schedule.unit
        region = np.sum([taken > 0, taken > free, withdrawal == SURRENDER], axis=0)
        names = list(REGIONS)
    else:
        found, region = np.unique(solution.named(time, account, payment), return_inverse=True)
        region, names = region.reshape(value.shape), found.tolist()
    if not np.isnan(payment.amount).all():
        values["amount"] = axes, np.broadcast_to(payment.amount, value.shape)
    return values.assign(withdrawal=(axes, withdrawal), region=(axes, region, {"names": names}))


def history(simulation: Projection) -> xr.Dataset:
    """Gather a simulation's or a projection's figures by date into one labelled dataset.

    Args:
        simulation: The result of `simulate` or of `project`.

    Returns:
        An xarray Dataset whose coordinate `time` is in years. Its variables are:

        - By time, each of `simulation.cash_flows`: mean undiscounted amounts, in currency.
        - By time, the shares of policies `depleted`, `waiting`, `in_force`, `lapsed`, `dead` and
          `started`. If a balance of your own contract has one of those names, the balance keeps
          it, and the share's name ends in `_share`.
        - By (path, time), each of `simulation.sample_paths`. A projection has none.

    >>> import gmwb
    >>> from gmwb.workbench import history
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> simulation = gmwb.simulate(contract, market, fee=0.01, strategy="static", paths=1000)
    >>> dict(history(simulation)["wealth"].sizes)
    {'path': 20, 'time': 10}
    """
    checks.instance("simulation", simulation, Projection, "simulate(contract, market, fee=0.01)")
    paths = getattr(simulation, "sample_paths", {})
    by_time = dict(simulation.cash_flows)
    for name in SHARES:
        label = f"{name}_share" if name in paths else name
        by_time[label] = getattr(simulation, name)
    return xr.Dataset(
        {name: ("time", x) for name, x in by_time.items()}
        | {name: (("path", "time"), x) for name, x in paths.items()},
        coords={"time": simulation.times},
    )
