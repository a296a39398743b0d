"""`hedge`: a delta hedge, followed along the paths of a world that need not be the insurer's model.

At each rebalancing the insurer holds the amount H = W × ∂L/∂W of the fund, where W is the wealth
and L is its liability. It finances H at the world's rate, and keeps its units until the next
rebalancing. With D for the discount factor from today to the start of an interval,

    the hedge gains   D × H × (the fund's growth × the interval's discount - 1)
    a trade costs     D × cost × |the change in H|

Time is cut into `Interval`s, at every date, rebalancing and step of any scenarios. The paths come
in blocks, and a `HedgeAccounts` keeps the insurer's books for each block. `deltas` supplies L and
H, `worlds` moves the fund, and `outcome` holds the result.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Payment, State
from gmwb.contracts.base import BaseContract
from gmwb.contracts.schedule import Outflows
from gmwb.errors import InputError, progress_stream
from gmwb.holders.strategies import Strategy
from gmwb.induction.backward import Induction
from gmwb.induction.method import GridMethod
from gmwb.induction.paths import Ledger, Passage, PathStrategy, PeriodTerms, each_path, on_date
from gmwb.induction.problem import Problem, check_case, dated_problem
from gmwb.markets.base import Market
from gmwb.numerics.compute import Floats, Integers
from gmwb.numerics.sampling import generator_of
from gmwb.numerics.threads import in_order
from gmwb.risk.deltas import AssumedHolder, Deltas, Snapshot
from gmwb.risk.outcome import Hedge
from gmwb.risk.scenarios import Scenarios
from gmwb.risk.worlds import MarketWorld, ScenarioWorld, World
from gmwb.valuation import inputs
from gmwb.valuation.simulation import rule_of


class Interval(NamedTuple):
    """The time from one event to the next: a date, a rebalancing or a step of the scenarios.

    Attributes:
        start: When it starts, in years since issue.
        length: How long it lasts, in years.
        date: The index of the next date, which is at its end or later.
        rebalances: Whether the insurer rebalances at its start.
        ends_on_date: Whether that next date is at its end.
    """

    start: float
    length: float
    date: int
    rebalances: bool
    ends_on_date: bool


@dataclass(frozen=True)
class HedgeSetup:
    """What all the paths of a hedge have in common.

    `problem` and `deltas` are what the insurer assumes. `world` and `rule` are the fund and the
    holder that it meets. `cost` is the share of each amount traded that a trade costs.
    """

    problem: Problem
    fee: float
    rule: PathStrategy
    deltas: Deltas
    world: World
    cost: float

    def terms(self, interval: Interval) -> PeriodTerms:
        """The fees and the chance of death over one interval, as a `Ledger` takes them."""
        schedule = self.problem.schedule
        age = self.deltas.age(interval.date, interval.start)
        outflows = Outflows.of(schedule.contract, self.fee, age, np.array([interval.length]))
        insurer, manager, heirs = np.ravel(outflows) * self.deltas.invested(
            interval.date, interval.start
        )
        return PeriodTerms(
            kept=np.exp(-schedule.contract.running_fee(self.fee) * interval.length),
            death=schedule.death[interval.date] * interval.ends_on_date,
            death_paid=schedule.death_paid[interval.date] * interval.ends_on_date,
            exposure=0.0,
            insurer=insurer,
            manager=manager,
            heirs=heirs,
        )


class HedgeAccounts:
    """The insurer's books and its holding of the fund, along one block of paths.

    Deaths and lapses are weights, and are not drawn. So each amount is a mean over all the policies
    that were in force at the start.

    Args:
        common: What all the blocks share.
        block: This block's paths, among all those of the world.
        generators: One for the fund and one for the holders, so that the fund follows the same
            paths whichever holder is met.
    """

    def __init__(
        self, common: HedgeSetup, block: slice, generators: list[np.random.Generator]
    ) -> None:
        count = block.stop - block.start
        self._common = common
        self._block = block
        self._for_fund, self._for_holders = generators
        self._account = each_path(common.problem.account, count)
        self._place = common.deltas.place(0, self._account)
        self._state: Floats | None = None
        self._ledger = Ledger(common.problem.account, count)
        self._holding, self._liability, self._gains, self._costs = np.zeros((4, count))

    def revalue(self, snapshot: Snapshot | None, time: float, rebalances: bool) -> None:
        """Update the liability at a time and, if the insurer `rebalances`, trade to the new delta.

        With no snapshot the contract has ended, so the liability and the wanted holding are 0.
        """
        paths = self._ledger.paths
        self._liability = wanted = np.zeros(len(self._holding))
        if snapshot:
            wealth, state = self._account.wealth, self._insurers_state(time)
            each = self._common.deltas.liability(snapshot, self._place, wealth, state)
            self._liability, wanted = (paths.in_force * x for x in each)
        if rebalances:
            self._costs += self._common.cost * paths.discount * np.abs(wanted - self._holding)
            self._holding = wanted

    def advance(self, interval: Interval, terms: PeriodTerms) -> None:
        """Move the fund over an interval, and book the hedge's gains, the fees and any payments."""
        common = self._common
        move = common.world.move(
            self._block, interval.start, interval.length, self._state, self._for_fund
        )
        self._state = move.state
        excess = move.growth * move.discount - 1
        self._gains += self._ledger.paths.discount * self._holding * excess
        self._holding = self._holding * move.growth

        grown = self._account.wealth * move.growth
        account = self._account.replace(wealth=grown * terms.kept)
        on_death, payment = 0.0, Payment(0.0, 0.0, account, False)
        if interval.ends_on_date:
            state = (
                self._insurers_state(interval.start + interval.length)
                if common.problem.factor
                else None
            )
            account, on_death, payment = on_date(
                common.problem,
                common.fee,
                common.rule,
                interval.date,
                account,
                move._replace(state=state),
                self._for_holders,
            )
        self._ledger.enter(Passage(move, grown, account, on_death, payment), terms)
        self._account = each_path(payment.account, len(grown))
        if interval.ends_on_date and interval.date + 1 < len(common.problem.schedule):
            self._place = common.deltas.place(interval.date + 1, self._account)

    def _insurers_state(self, time: float) -> Floats:
        """The state of the second factor in the insurer's market on each path, or 0 with none."""
        factor = self._common.problem.factor
        if not factor:
            return np.zeros(())
        return self._common.world.state_of(factor, self._block, time, self._state)

    def result(self) -> dict[str, Floats]:
        """This block's part of each array [path] of a `Hedge`, by the attribute's name."""
        present, discount = self._ledger.present, self._ledger.paths.discount
        return {name: present[name] for name in ("fees", "penalties", "guarantee_payments")} | {
            "hedge_gains": self._gains,
            "costs": self._costs,
            "liability_left": discount * self._liability,
            "discount": discount,
        }

    def sample(self, count: int) -> dict[str, Floats]:
        """The present entry of `Hedge.sample_paths` for each of the first `count` paths."""
        present = {name: x[:count] for name, x in self._ledger.present.items()}
        return {
            "wealth": self._account.wealth[:count].copy(),
            "holding": self._holding[:count].copy(),
            "liability": self._liability[:count].copy(),
            "cash": present["fees"] + present["penalties"] - present["guarantee_payments"],
            "hedge": self._gains[:count] - self._costs[:count],
            "discount": self._ledger.paths.discount[:count].copy(),
        }


PATHS = 100_000

SAMPLE_PATHS = 20

BYTES_PER_PATH = 300

SAME_MOMENT = 1e-5
"""A rebalancing within this many years of a date is taken to fall on that date."""


def hedge(
    contract: BaseContract,
    market: Market,
    *,
    fee: float,
    world: Market | Scenarios | None = None,
    equity_premium: float = 0.0,
    strategy: Strategy = "optimal",
    world_strategy: Strategy | None = None,
    state: State | None = None,
    rebalances_per_year: float = 12,
    horizon: float | None = None,
    cost: float = 0.0,
    paths: int | None = None,
    seed: int = 0,
    method: GridMethod | None = None,
    progress: bool = True,
) -> Hedge:
    """Simulate the profit of an insurer who sells a policy and delta hedges it with the fund.

    At each rebalancing the insurer holds the wealth times its `liability_delta` of the fund. The
    result shows what is left when that hedge is discrete, costs money, or rests on the wrong model
    or the wrong holder. Only the fund is hedged, so random rates or variance stay in the profit.

    Args:
        contract: The policy's terms. It must have dates, and not continuous withdrawals.
        market: The insurer's model, which gives its deltas and its liability.
        fee: The guarantee's fee, as a decimal a year: 0.0136 for 136 bp.
        world: What the fund really follows: a market, or `Scenarios`. It is `market` unless given.
        equity_premium: A decimal a year that is added to the fund's drift, if the world is a
            market. Scenarios have their own drift.
        strategy: The holder whom the insurer assumes. See `price`.
        world_strategy: The holder whom the insurer meets, who is the same unless given. If she
            weighs her choices, she does so in `market`.
        state: The time and the balances of one policy in force. Without it the policy is new.
        rebalances_per_year: How often the insurer trades, up to 366. With scenarios it must divide
            their `steps_per_year`.
        horizon: If given, stop this many years from now, and count the liability that is left.
        cost: What a trade costs, as a share of the amount traded: 0.001 for 10 bp.
        paths: How many paths of a market to draw, in antithetic pairs. It is 100,000 unless given.
            With scenarios, leave it out.
        seed: Fixes the random numbers. One seed gives one result, on any number of threads.
        method: The grid method that gives the deltas, which is `Convolution()` unless given.
        progress: Whether a run of over two seconds shows a progress bar.

    Returns:
        A `Hedge`, with the present value of the profit and of its parts on each path, in the
        premium's currency. Its `var` and `cte` measure the tail of the loss.

    Raises:
        InputError: An argument is invalid, or the scenarios are too short or too coarse.

    At about the fair fee, a monthly hedge removes most of the profit's standard deviation:

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> result = gmwb.hedge(contract, market, fee=0.0129, paths=2000, progress=False)
    >>> print(f"unhedged {result.unhedged.std():.2f}, hedged {result.profit.std():.2f}")
    unhedged 0.12, hedged 0.01
    >>> print(f"{result.cte(0.95):.2f}")  # the mean of the worst 5% of the hedged losses
    0.03
    """
    assumed = dated_problem(contract, market, strategy, state, "hedge()")
    fee = inputs.checked_fee(fee)
    method = inputs.grid_method(method, "a delta in every state", assumed)
    frequency = checks.number("rebalances_per_year", rebalances_per_year, 0, 366, above=True)
    cost = checks.number("cost", cost, 0, 0.05, units=[checks.BASIS_POINTS, checks.PERCENT])
    seed = checks.integer("seed", seed, 0, 2**128)
    end = float(assumed.schedule.times[-1])
    if horizon is not None:
        end = min(assumed.schedule.start + checks.number("horizon", horizon, 1e-4), end)
    if isinstance(world, Scenarios):
        real: World = _scenario_world(world, assumed, equity_premium, paths, frequency, end)
        count = len(world.returns)
    else:
        count = checks.integer("paths", PATHS if paths is None else paths, 2, 10**9)
        real = _market_world(market if world is None else world, assumed, equity_premium, count)
    checks.memory(BYTES_PER_PATH * count, f"paths={count:,}", "ask for fewer")

    met = assumed
    if world_strategy is not None and world_strategy != strategy:
        check_case(contract, market, world_strategy)
        met = replace(assumed, strategy=world_strategy)
        assumed = replace(assumed, strategy=AssumedHolder(assumed.holder, met.holder))
    induction = Induction(assumed, method)
    solved = induction.solve(fee, keep=True)
    wealth = assumed.schedule.wealth
    (value,) = induction.value_today(solved, np.array([wealth]))
    rule = rule_of(met, method, fee, solved if met is assumed else None)
    common = HedgeSetup(assumed, fee, rule, Deltas(solved, method), real, cost)

    intervals = _intervals(assumed, real, frequency, end)
    blocks, samples = _followed(common, intervals, seed, min(count, SAMPLE_PATHS), progress)
    results = [accounts.result() for accounts in blocks]
    overlapping = isinstance(world, Scenarios) and bool(world.overlapping)
    return Hedge(
        liability=assumed.schedule.unit * float(value - wealth),
        times=np.array([*(interval.start for interval in intervals), end]),
        sample_paths={name: np.transpose([x[name] for x in samples]) for name in samples[0]},
        notes=_notes(assumed, real, intervals, overlapping),
        starts=tuple(world.starts[:count]) if isinstance(world, Scenarios) else (),
        _draws=None if overlapping else _draws(real)[:count],
        **{name: np.concatenate([x[name] for x in results])[:count] for name in results[0]},
    )


def _market_world(world: Market, problem: Problem, equity_premium: float, paths: int) -> World:
    """Check the arguments that go with a market as the world, and build that world."""
    if not isinstance(world, Market):
        raise InputError(
            f"world is a {type(world).__name__}: give a market, or Scenarios(returns=..., "
            "steps_per_year=...)."
        )
    premium = checks.number("equity_premium", equity_premium, -0.5, 0.5, units=[checks.PERCENT])
    return MarketWorld(world, problem.schedule.start, premium, paths)


def _scenario_world(
    scenarios: Scenarios,
    problem: Problem,
    equity_premium: float,
    paths: int | None,
    frequency: float,
    end: float,
) -> World:
    """Check that the scenarios fit the other arguments and last to the `end`, and build a world."""
    if equity_premium:
        raise InputError(
            f"equity_premium={equity_premium!r} is for a market, and scenarios have their own "
            "drift: leave it out."
        )
    if paths is not None and paths != len(scenarios.returns):
        raise InputError(
            f"paths={paths!r}, and the scenarios have {len(scenarios.returns):,}: leave it out."
        )
    world = ScenarioWorld(scenarios, problem.market, problem.schedule.start)
    dates = problem.schedule.times
    world.check(frequency, np.append(dates[dates < end], end))
    return world


def _intervals(problem: Problem, world: World, frequency: float, end: float) -> list[Interval]:
    """Cut the time from now to the `end` at every date, rebalancing and step of the world."""
    start, dates = problem.schedule.start, problem.schedule.times
    rebalancings = world.origin + np.arange(math.ceil((end - world.origin) * frequency)) / frequency
    fixed = np.concatenate([[start], dates[dates < end + SAME_MOMENT]])
    if end > fixed[-1] + SAME_MOMENT:
        fixed = np.append(fixed, end)
    others = np.unique(np.append(rebalancings, world.step_times(end)).round(11))
    times = np.union1d(fixed, others[(others > start) & ~_near(others, fixed)])
    rebalances = _near(times, rebalancings) | (times == start)
    lengths = np.diff(times).round(12)  # so that rounding leaves equal steps with equal laws
    next_dates = dates.searchsorted(times[1:])
    columns = times[:-1], lengths, next_dates, rebalances[:-1], np.isin(times[1:], dates)
    return [Interval(*interval) for interval in zip(*(x.tolist() for x in columns), strict=True)]


def _near(times: Floats, marks: Floats) -> np.ndarray:
    """Whether each time is within `SAME_MOMENT` of one of the sorted `marks`."""
    return np.asarray(
        marks.searchsorted(times - SAME_MOMENT) < marks.searchsorted(times + SAME_MOMENT)
    )


def _followed(
    common: HedgeSetup, intervals: list[Interval], seed: int, keep: int, progress: bool
) -> tuple[list[HedgeAccounts], list[dict[str, Floats]]]:
    """Follow every block of paths through the intervals.

    All blocks take each interval together, so that only one snapshot of the deltas is ever held.
    Returns each block's books at the end, and the first `keep` paths at each time.
    """
    from tqdm import tqdm

    blocks = [
        HedgeAccounts(common, block, [generator_of(seed, 2 * at), generator_of(seed, 2 * at + 1)])
        for at, block in enumerate(common.world.blocks)
    ]
    samples = []

    def take(interval: Interval, snapshot: Snapshot, terms: PeriodTerms, at: int) -> None:
        blocks[at].revalue(snapshot, interval.start, interval.rebalances)
        if not at:
            samples.append(blocks[0].sample(keep))
        blocks[at].advance(interval, terms)

    for interval in tqdm(
        intervals,
        unit="step",
        delay=2,
        mininterval=1,
        leave=False,
        disable=not progress,
        file=progress_stream(),
    ):
        snapshot = common.deltas.snapshot(interval.date, interval.start)
        list(in_order(partial(take, interval, snapshot, common.terms(interval)), len(blocks)))

    last = intervals[-1]
    date, end = last.date + last.ends_on_date, last.start + last.length
    left = common.deltas.snapshot(date, end) if date < len(common.problem.schedule) else None
    for accounts in blocks:
        accounts.revalue(left, end, rebalances=left is None)
    return blocks, [*samples, blocks[0].sample(keep)]


def _draws(world: World) -> Integers:
    """A number for each path, which it shares with its antithetic twin if it has one."""
    if not isinstance(world, MarketWorld):
        return np.arange(world.blocks[-1].stop)
    return np.concatenate([np.tile(np.arange(x.start // 2, x.stop // 2), 2) for x in world.blocks])


def _notes(
    problem: Problem, world: World, intervals: list[Interval], overlapping: bool
) -> tuple[str, ...]:
    """Sentences for `Hedge.notes`, on what the hedge has had to assume or leave out."""
    notes = []
    if world.random_rates:
        notes.append("Rates are random, and only the fund is hedged.")
    seen = world.seen(world.blocks[0], problem.schedule.start, None)
    if (factor := problem.factor) and not (seen and seen.name == factor.argument):
        notes.append(
            f"The world has no random {factor.argument}, so the deltas take today's state of the "
            "insurer's throughout."
        )
    if any(last.ends_on_date and not interval.rebalances for last, interval in pairwise(intervals)):
        notes.append("Some dates are no rebalancing times, so the holding lags their withdrawals.")
    if overlapping:
        notes.append("The scenarios overlap, so there are no standard errors.")
    return tuple(notes)
