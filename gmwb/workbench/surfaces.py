"""A solution and a simulation as labelled arrays."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gmwb import checks
from gmwb.contracts.account import SAME_AMOUNT, SURRENDER
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.holders.behaviour import Behaviour
from gmwb.induction.forward import SHARES
from gmwb.valuation.simulation import Simulation
from gmwb.valuation.solution import Solution

REGIONS = ("nothing", "up to the contractual amount", "more", "surrender")


def acts_by_chance(solution: Solution) -> bool:
    """Whether the strategy gives chances, and so no one choice in a state."""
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
    """`value`, `withdrawal` and `region` over (wealth, guarantee), just before a date.

    `region` indexes its attribute `names`. `wealth` runs from 0 to twice the premium, or the
    benefit base, unless given. The other options are as for `Solution.value_before`. A `Behaviour`
    that is not wholly rational has no one choice in a state, and gives `value` alone.
    """
    checks.instance("solution", solution, Solution, "solve(contract, market, fee=0.01)")
    date, schedule = solution.date_of(time), solution.solved.problem.schedule
    guarantee, rates = solution.guarantees(time), solution.factors(time, rate, volatility)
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
    return values.assign(withdrawal=(axes, withdrawal), region=(axes, region, {"names": names}))


def history(simulation: Simulation) -> xr.Dataset:
    """The mean cash flows and the shares by time, and sample paths by (path, time).

    The shares are `depleted`, `waiting`, `in_force`, `lapsed`, `dead` and `started`. Where a
    balance of your own contract has such a name, it keeps it, and the share ends in `_share`.
    """
    checks.instance("simulation", simulation, Simulation, "simulate(contract, market, fee=0.01)")
    by_time = dict(simulation.cash_flows)
    for name in SHARES:
        label = f"{name}_share" if name in simulation.sample_paths else name
        by_time[label] = getattr(simulation, name)
    return xr.Dataset(
        {name: ("time", x) for name, x in by_time.items()}
        | {name: (("path", "time"), x) for name, x in simulation.sample_paths.items()},
        coords={"time": simulation.times},
    )
