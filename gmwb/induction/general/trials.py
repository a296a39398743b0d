"""Two ways of calling a rule to see what it does: at fixed probes, and along real paths.

A `Trial` holds one date's results at a wide range of wealths, called the probes, in some columns.
From its trials the survey guesses how the rule behaves everywhere.

`walk` guesses nothing. It follows up to 256 random paths, on which the rule gets true amounts and a
plain date, on every date in turn, and the holder picks among her outcomes at random. The survey
takes from these paths how far the balances reach, and `checked_survey` tests each guess against
them.

A rule's "outputs" are all the numbers that it gives for an account, in the order of `outputs_of`.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import Account, Amounts
from gmwb.contracts.amounts import AnyAmount, part_way
from gmwb.contracts.dates import Date
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.tabulated import LIFETIME, TERM
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.holders.strategies import Decision
from gmwb.induction.general.columns import Coordinates, wealth_first
from gmwb.induction.general.jumps import located_jumps
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats, Integers

UNCHOSEN = 2
"""The number of outputs before the first choice's."""

TWIN_SCALES = np.repeat([0.037, 1.61, 29.0], 13)
"""Some probes are tried again at these scales, to see whether the rule scales.

The paths cannot show that alone, as a `Solution` may be asked about accounts far from all of them.
"""


@lru_cache(maxsize=8)
def probes_up_to(top: float, sparse: bool) -> Floats:
    """Wealths from 0 to about `top`, about 8% apart if `sparse`, and else 1%."""
    step = 11.5 / 149 / (1 if sparse else 8)
    count = math.floor(math.asinh(top / 0.02) / step)
    return np.append([0, 1e-9], 0.02 * np.sinh(step * np.arange(1, count + 1)))


def is_tested(problem: Problem) -> bool:
    """Whether the rule is a built-in one with no jumps, so that the test suite vouches for it."""
    contract = problem.schedule.contract
    known = LIFETIME if isinstance(contract, LifetimeContract) else TERM
    built_in = isinstance(contract, WithdrawalContract) and not contract.terms_beyond(known)
    return built_in and problem.holder.is_continuous


def outputs_of(account: Account, decision: Decision, unchosen: Sequence[Amounts]) -> Floats:
    """All the numbers of a decision, as one array [output, *the account's shape].

    First come the two of `Problem.unchosen`, then the cash of each outcome, then the balances of
    each outcome that leaves an account, then the chance of each habit, and last what the holder
    keeps of each payment if she has `Preferences`.
    """
    parts = _parts_of(account, decision, unchosen)
    outputs = np.empty((len(parts), *np.broadcast(*vars(account).values()).shape))
    for at, part in enumerate(parts):
        outputs[at] = part
    return outputs


def _parts_of(account: Account, decision: Decision, unchosen: Sequence[Amounts]) -> list[Amounts]:
    """The outputs as the rule gave them, before they are broadcast."""
    outcomes, names = decision.outcomes, list(vars(account))
    parts = [*unchosen, *(cash for cash, _ in outcomes)]
    parts += [vars(after)[name] for _, after in outcomes if after for name in names]
    return [*parts, *decision.chances.values(), *_kept(decision, unchosen)]


def _kept(decision: Decision, unchosen: Sequence[Amounts]) -> list[Amounts]:
    """What is kept of a death benefit and of each outcome's cash, if that is not all of it."""
    if not decision.keeps:
        return []
    return list(map(decision.keeps, [unchosen[0], *(cash for cash, _ in decision.outcomes)]))


def fingerprint(decision: Decision, unchosen: Sequence[Amounts]) -> tuple[Any, ...]:
    """A hashable key, which is equal for two dates only if the rule gave the same on both."""
    parts = [
        decision.rationality,
        *unchosen,
        *decision.chances.values(),
        *_kept(decision, unchosen),
    ]
    for cash, after in decision.outcomes:
        parts += [cash, *vars(after).values()] if after else [cash, None]
    numbers = [x if x is None else np.asarray(x).tobytes() for x in parts]
    return *decision.options, *decision.habits, *numbers


class Measures(NamedTuple):
    """How to compare a decision's outputs. Each array has an entry for each output."""

    scaled: NDArray[np.bool_]
    """Whether the output is an amount that is taken to scale with the account."""
    stakes: NDArray[np.bool_]
    """Whether it is a payment, or one of the contract's own balances. The holder's chances and her
    own balances may jump where nothing is at stake, so most tests leave them out."""
    firm: NDArray[np.bool_]
    """Whether it is at stake, and a jump in it would be one in the value. An example of an amount
    may cross a threshold that the best amount stays short of."""
    sizes: Floats
    """The output's usual size, against which a difference is judged."""


class _FewerChoicesError(Exception):
    """The rule has left out a choice that none of some accounts has."""


class Trial:
    """What the rule gave on one date, at every probe in some columns.

    Attributes:
        probes: The wealths that were tried, in the schedule's unit.
        outputs: Every number that the rule gave, as [output, column, probe]. If there is a
            numeraire, the results at `TWIN_SCALES` follow those at the probes.
        choices: The number of outcomes.
        may_leave: Whether one of several outcomes ends the contract.
        lapses: Whether one of the holder's habits ends it.
        shift: The one amount by which a choice moves the interpolated balance, or 0 if there is
            none. `find_shift` sets it.
        ranges: Each `AnyAmount` in which the holder looks for the best amount.
        sliding: The balances on the axes that follow the amount of an `AnyAmount`.
        landings: For each choice that leaves an account, where that account lies on the grid: its
            "wealth" and its balance on each axis, as arrays [column, probe].
    """

    def __init__(
        self,
        problem: Problem,
        coordinates: Coordinates,
        probes: Floats,
        date: Date,
        is_last: bool,
        account: Account,
        decision: Decision,
        unchosen: Sequence[Amounts],
    ) -> None:
        problem.check(date, account, decision)
        self._problem = problem
        self._date = date
        self._is_last = is_last
        self._coordinates = coordinates
        self._account = account
        self.probes = probes
        self.outputs = outputs_of(account, decision, unchosen)
        parts = _parts_of(account, decision, unchosen)
        self._by_wealth = np.array([np.shape(part)[-1:] > (1,) for part in parts])
        self.choices = len(decision.outcomes)
        self.may_leave = self.choices > 1 and any(after is None for _, after in decision.outcomes)
        self.lapses = any(after is None for _, after in decision.habits.values())
        self.shift = 0.0
        self.ranges = decision.ranges
        self._is_continuous = is_tested(problem)
        self._left = [after for _, after in decision.outcomes if after]
        self._contracts_own = vars(problem.schedule.account).keys()
        self._measures = self.measures(decision)
        self.landings = [self._landing(after) for after in self._left]
        self.sliding = self._sliding(decision)

    @staticmethod
    def accounts(coordinates: Coordinates, probes: Floats, on_axes: dict[str, Floats]) -> Account:
        """The accounts at which to call the rule: each probe, and then any at `TWIN_SCALES`."""
        if not coordinates.numeraire:
            return coordinates.account(probes, on_axes)
        scales = np.append(np.ones(len(probes)), TWIN_SCALES)
        return coordinates.account(np.append(probes, probes[_twins(probes)]), on_axes, scales)

    def fits(self) -> bool:
        """Whether the rule scales as the coordinates suppose."""
        coordinates = self._coordinates
        if not coordinates.numeraire:
            return True
        scaled, stakes, _, sizes = self._measures
        twins = self.outputs[..., len(self.probes) :].copy()
        twins[scaled] /= TWIN_SCALES
        own = self.outputs[..., _twins(self.probes)]
        allowed = 1e-9 * (np.abs(own) + sizes[:, None, None])
        if (np.abs(twins - own) > allowed)[stakes].any():
            return False
        for after in self._left:  # a numeraire may vanish only with all that it measures
            total = sum(getattr(after, name) for name in coordinates.numeraire)
            largest = sum(np.abs(getattr(after, name)) for name in coordinates.scaling)
            if np.any(total < 1e-5 * largest - 1e-12 * coordinates.unit):
                return False
        return True

    def find_shift(self, axis: str | None) -> None:
        """Set `shift`, if some choice moves most of the columns along an axis by one amount.

        That choice may be the amount in a range at which a penalty begins.
        """
        if not axis:
            return
        corners = (choice.outcome(_corner(choice))[1] for choice in self.ranges.values())
        start = getattr(self._account, axis)[:, :1]
        rarer = 0.0  # a large amount, which only the highest columns can lose in full
        for landing in [*(self._landing(after) for after in corners if after), *self.landings]:
            moves = np.abs(landing[axis][:, :1] - start).ravel()
            for move in float(np.median(moves)), float(moves[-1]):
                if move > 1e-9 * np.abs(start).max() and len(moves) > 2:
                    share = (np.abs(moves - move) < 1e-9 * move).mean()
                    self.shift = move if share > 0.5 else self.shift
                    rarer = rarer or move * (share > 0.2)
        self.shift = self.shift or rarer * bool(self.ranges)

    def _sliding(self, decision: Decision) -> list[str]:
        """The balances to which the examples of one range give three or more different values."""
        keys = [
            k for k, (_, after) in (*decision.options.items(), *decision.habits.items()) if after
        ]
        examples: dict[str, list[dict[str, Floats]]] = {}
        for key, landing in zip(keys, self.landings, strict=True):
            if key in decision.picks:
                examples.setdefault(decision.picks[key].name, []).append(landing)
        sliding = []
        for name, landings in product(self._coordinates.axes, examples.values()):
            values = np.sort([landing[name] for landing in landings], axis=0)
            if ((np.diff(values, axis=0) > 1e-9 * np.abs(values).max()).sum(axis=0) > 1).any():
                sliding.append(name)
        return sliding

    def _landing(self, after: Account) -> dict[str, Floats]:
        """Where the accounts that one choice leaves lie on the grid, as an entry of `landings`."""
        scale = self._coordinates.scale(after)
        found = self._coordinates.along_axes(after, scale)
        found["wealth"] = after.wealth / (scale * self._coordinates.unit)
        shape = self.outputs.shape[1:]
        return {name: np.broadcast_to(x, shape)[:, : len(self.probes)] for name, x in found.items()}

    def measures(self, decision: Decision) -> Measures:
        """The `Measures` of the outputs of any decision on this trial's date."""
        names = list(vars(self._account))
        outcomes = [*decision.options.items(), *decision.habits.items()]
        going_on = [key for key, (_, after) in outcomes if after]
        # A payment is measured as the wealth is, and a chance belongs to no balance.
        owners = ["wealth"] * (UNCHOSEN + len(outcomes)) + names * len(going_on)
        owners += [""] * len(decision.chances)
        keys = [""] * UNCHOSEN + [key for key, _ in outcomes]
        keys += [key for key in going_on for _ in names] + [""] * len(decision.chances)
        if decision.keeps:
            owners += ["wealth"] * (1 + len(outcomes))
            keys += ["", *(key for key, _ in outcomes)]
        examples = {key for key, pick in decision.picks.items() if pick.is_example}
        stakes = np.array([x in self._contracts_own for x in owners])
        return Measures(
            scaled=np.array([x == "wealth" or x in self._coordinates.scaling for x in owners]),
            stakes=stakes,
            firm=stakes & [key not in examples for key in keys],
            sizes=np.array([self._sizes.get(x, 1.0) for x in owners]),
        )

    @cached_property
    def _sizes(self) -> dict[str, float]:
        """Roughly how large each balance is, before or after the date, at ordinary wealths."""
        ordinary = self.probes.searchsorted(9.0)
        names = list(vars(self._account))
        left = self.outputs[UNCHOSEN + self.choices :][: len(names) * len(self._left), :, :ordinary]
        after = np.abs(left).max(axis=(1, 2)).reshape(-1, len(names)).max(axis=0, initial=1e-300)
        before = [np.abs(x[:, 0]).max() for x in vars(self._account).values()]
        sizes = dict(zip(names, np.maximum(before, after).tolist(), strict=True))
        return sizes | {"wealth": self._coordinates.unit}

    @cached_property
    def _in_units(self) -> Floats:
        """The outputs that depend on the wealth, at the probes, each divided by its usual size."""
        outputs = self.outputs[self._by_wealth, :, : len(self.probes)]
        outputs /= self._measures.sizes[self._by_wealth, None, None]
        return outputs

    @cached_property
    def may_jump(self) -> bool:
        """Whether some output jumps as the wealth changes, away from 0."""
        if self._is_continuous:
            return False
        problem, date = self._problem, self._date

        def outputs_at(wealth: Floats, column: Integers) -> Floats:
            on_axes = {x: getattr(self._account, x)[column, 0] for x in self._coordinates.axes}
            account = self._coordinates.account(wealth, on_axes)
            decision = problem.decision(date, account, self._is_last)
            outputs = outputs_of(account, decision, problem.unchosen(date, account))
            if len(outputs) != len(self.outputs):
                raise _FewerChoicesError
            return np.asarray((outputs[:, 0] / self._measures.sizes[:, None])[self._by_wealth])

        try:
            return len(located_jumps(self._in_units[..., 1:], self.probes[1:], outputs_at)[0]) > 0
        except _FewerChoicesError:
            return True

    @property
    def jumps_when_empty(self) -> bool:
        """Whether a payment or a balance jumps between an empty account and a nearly empty one."""
        if self._is_continuous:
            return False
        outputs = self._in_units[self._measures.firm[self._by_wealth], :, :2]
        return bool(np.abs(outputs[..., 1] - outputs[..., 0]).max(initial=0) > 1e-5)

    @cached_property
    def bends(self) -> Floats:
        """The probes at which some output's slope in the wealth changes."""
        slopes = np.diff(self._in_units[..., 1:]) / np.diff(self.probes[1:])
        return np.asarray(
            self.probes[2:-1][np.abs(np.diff(slopes)).max(axis=(0, 1), initial=0) > 1e-7]
        )

    @cached_property
    def ceilings(self) -> list[float]:
        """For each choice that leaves an account, the highest wealth on the grid that it leaves."""
        return [float(landing["wealth"].max()) for landing in self.landings]

    @cached_property
    def step_ups(self) -> list[float]:
        """The wealths on the grid at which ratchets bite, if a cap or a share holds them back.

        Such a ratchet sets no level ceiling. It bites where the numeraire first grows along with
        the wealth. A choice that has no such ratchet has no entry.
        """
        if len(self._coordinates.numeraire) != 1:  # beside a sum, each column has another place
            return []
        places, middle = [], self.outputs.shape[1] // 2  # one column stands for all
        for after, landing in zip(self._left, self.landings, strict=True):
            scale = np.broadcast_to(self._coordinates.scale(after), self.outputs.shape[1:])
            scale, wealths = scale[middle, 1 : len(self.probes)], landing["wealth"][middle, 2:]
            grows = (scale[1:] > 1.001 * scale[:-1]) & (scale[1:] > 1)
            if grows.any() and not math.isclose(wealths[-1], wealths[-2]):
                places.append(float(wealths[grows.argmax()]))
        return places


def _corner(choice: AnyAmount) -> Amounts:
    """The amount at which the tangents to the cash at the two ends of a range meet.

    If the cash has one kink, this is its place.
    """
    shares = 0.0, 1e-3, 1 - 1e-3, 1.0
    least, above, below, most = (choice.outcome(part_way(choice, x))[0] for x in shares)
    first, last = (above - least) / 1e-3, (most - below) / 1e-3
    bent = np.abs(first - last) > 1e-6 * np.abs(first)
    share = np.where(bent, (most - least - last) / np.where(bent, first - last, 1), 0).clip(0, 1)
    return choice.least + share * (choice.most - choice.least)


def _twins(probes: Floats) -> NDArray[np.intp]:
    """Which probe is tried at each of `TWIN_SCALES`."""
    return np.tile(5 + (len(probes) - 6) // 12 * np.arange(13), 3)


STATES = 12_000
"""The walk visits about this many states over all its dates, but always has 64 to 256 paths."""

FARTHEST = 3.5
"""A quarter of the paths drift away from the rest, by up to so many standard deviations."""


class Paths(NamedTuple):
    """The states that `walk` visited, and what the rule gave in them.

    The arrays stop early if there is a date on which every choice ends the contract.
    """

    names: tuple[str, ...]
    """The names of the balances, with the wealth first."""
    balances: Floats
    """[balance, date, path], in currency, just before the holder chooses."""
    outputs: list[Floats]
    """For each date, every number that the rule gave, as `outputs_of` arranges them."""
    likely: int
    """The number of paths, the first ones, that have no added drift."""

    def account(self, balances: Floats) -> Account:
        """A read-only account from an array [balance, ...], so that the rule cannot change it."""
        if balances.flags.writeable:
            balances = balances.view()
            balances.flags.writeable = False
        return Account(**{name: balances[at] for at, name in enumerate(self.names)})


def walk(problem: Problem) -> Paths:
    """Follow the rule along random paths from the present balances.

    A rule that `is_tested` is not walked: its paths hold only today's account.
    """
    names = wealth_first(vars(problem.account))
    left = np.array([[getattr(problem.account, name)] for name in names], float)
    if is_tested(problem):
        return Paths(names, left[..., None], [], likely=1)
    dates = len(problem.schedule)
    count = min(max(STATES // dates, 64), 256)
    paths = Paths(names, np.empty((len(names), dates, count)), [], likely=count - count // 4)
    generator = np.random.default_rng(0)
    growths, picks = _growths(problem, paths, generator), _picks(dates, count, generator)
    each_path, read_only = np.arange(count), np.broadcast_to(paths.balances, paths.balances.shape)
    for index in range(dates):
        balances = paths.balances[:, index]
        balances[:] = left
        balances[0] *= growths[index]
        date, account = problem.schedule.date(index), paths.account(read_only[:, index])
        decision = problem.decision(date, account, last=index == dates - 1)
        try:
            outputs = outputs_of(account, decision, problem.unchosen(date, account))
        except (TypeError, ValueError):
            problem.check(date, account, decision)  # which names the fault
            raise
        paths.outputs.append(outputs)
        going_on = sum(after is not None for _, after in decision.outcomes)
        after = outputs[UNCHOSEN + len(decision.outcomes) :][: going_on * len(names)]
        after = after.reshape(-1, len(names), count)  # [outcome that goes on, balance, path]
        if not len(after):
            break
        if len(after) == 1:
            left = after[0]
        else:
            left = after[(picks[index] * len(after)).astype(int), :, each_path].T
        if not (left[0].min() >= 0 and math.isfinite(left.sum())):
            problem.check(date, account, decision)
    return paths._replace(balances=paths.balances[:, : len(paths.outputs)])


def _growths(problem: Problem, paths: Paths, generator: np.random.Generator) -> Floats:
    """The fund's growth over each period, as [date, path].

    It is lognormal, with the market's mean and variance over the horizon, and with an added drift
    on the paths that are not `likely`.
    """
    _, dates, count = paths.balances.shape
    law = problem.market.law(problem.schedule.start, problem.horizon)
    shares = problem.schedule.lengths[:, None] / problem.horizon
    drifts = np.zeros(count)
    drifts[paths.likely :] = np.linspace(-FARTHEST, FARTHEST, count - paths.likely)
    shocks = shares * drifts + np.sqrt(shares) * generator.standard_normal((dates, count))
    return np.asarray(np.exp(shares * law.mean + law.deviation * shocks))


def _picks(dates: int, count: int, generator: np.random.Generator) -> Floats:
    """[date, path]: where in the list of outcomes the holder picks, from 0 up to 1.

    Each holder has a favourite, and some always take it. Picks that were all independent would
    never reach the account of one who waits for twenty years.
    """
    favourite, loyalty = generator.random((2, count))
    chance, other = generator.random((2, dates, count))
    return np.asarray(np.where(chance < 2 * loyalty - 0.5, favourite, other))
