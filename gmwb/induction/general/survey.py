"""Finding out what a rule does, by trying it on every date.

The survey goes forward from the present balances. On each date it tries the rule at a wide range of
wealths, called the probes, in every column that has been reached. It finds whether the rule scales
with the account, which values each balance can take, which dates are alike, and where the payments
bend. It does so in several `Coordinates`, and keeps those that need the fewest columns.

The findings are guesses, since a rule may do anything between the probes. `checked_survey` tests
them against real paths.
"""

import math
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import Amounts
from gmwb.contracts.custom import CustomContract
from gmwb.contracts.dates import WatchedDate
from gmwb.errors import InputError
from gmwb.holders.strategies import Decision
from gmwb.induction.general.columns import Coordinates, Labels
from gmwb.induction.general.trials import Paths, Trial, fingerprint, probes_up_to
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats

MOST_LABELS = 700
"""A balance that can take more values on one date is interpolated."""

LOOK_AHEAD_AFTER = 3
"""Once the labels have grown on so many dates, the survey finds all that they will come to."""

TRIAL_NODES = 25
"""The number of values of an interpolated balance at which the rule is tried."""


class Shortcuts(NamedTuple):
    """What a survey may assume, to be quick or to need few columns."""

    scales: bool = True
    """A rule that scales at the probes scales everywhere."""
    traces_dates: bool = True
    """A rule knows nothing of a date but what it asks of it: see `WatchedDate`."""
    shares_dates: bool = True
    """Dates that give the same results at the probes have the same rule."""
    sparse_probes: bool = True
    """The rule does nothing within a band of wealth that is narrower than 8%."""
    looks_ahead: bool = True
    """The rule may be tried early in the columns that later dates will reach."""
    counts: bool = True
    """A balance that follows the wealth only in steps, as a counter does, takes no other values."""


class Span(NamedTuple):
    """The range of the balance that is interpolated."""

    name: str
    low: float
    high: float


class Reach(NamedTuple):
    """Where the likely paths go, in the survey's coordinates."""

    wealth: float
    """A wealth on the grid that few paths pass."""
    stretch: float
    """How many times further that wealth is than the market alone would take it; at least 1."""
    balances: dict[str, Floats]
    """The values that the paths give to each balance on the axes, in increasing order."""

    @classmethod
    def of(cls, problem: Problem, coordinates: Coordinates, paths: Paths) -> "Reach":
        schedule = problem.schedule
        law = problem.market.law(schedule.start, problem.horizon)
        by_market = max(schedule.wealth, 1.0) * math.exp(max(law.mean, 0) + 2 * law.deviation)
        dates = schedule.times.searchsorted(schedule.start + problem.horizon) + 1
        account = paths.account(paths.balances[:, :dates, : paths.likely])
        scale = coordinates.scale(account)
        # A numeraire that shrinks takes an account to high nodes, but to no bends up there.
        nodes = np.sort(account.wealth / np.maximum(scale, 1) / schedule.unit, axis=None)
        wealth = max(float(nodes[int(0.98 * len(nodes))]), by_market)
        along = coordinates.along_axes(account, scale)
        return cls(wealth, wealth / by_market, {k: np.sort(x, axis=None) for k, x in along.items()})

    def usual(self, name: str) -> float:
        """The upper quartile of a balance, over the dates of the likely paths."""
        return float(self.balances[name][int(0.75 * len(self.balances[name]))])


@dataclass
class Survey:
    """What trying a rule on every date has shown.

    Attributes:
        coordinates: How the accounts are scaled.
        reach: Where the likely paths go.
        span: The range of the balance that is interpolated, or None if every balance is exact.
        labels: For each date, the values that the exact balances can have just before it.
        trials: For each date, the rule's results. Dates on which it does the same share one trial.
        doubt: What the rule does that a grid cannot follow, if anything, as words for a warning.
    """

    coordinates: Coordinates
    reach: Reach
    span: Span | None
    labels: list[Labels] = field(default_factory=list)
    trials: list[Trial] = field(default_factory=list)
    doubt: str = ""

    @cached_property
    def distinct(self) -> list[Trial]:
        """Each trial once, however many dates share it."""
        return list({id(trial): trial for trial in self.trials}.values())


class _UnfitError(Exception):
    """The rule does not fit these coordinates."""


class _NotExactError(Exception):
    """The balance `args[0]` takes too many values for a column each."""


def cheapest_survey(problem: Problem, paths: Paths, shortcuts: Shortcuts) -> Survey | None:
    """Survey the rule in the coordinates that need the fewest columns. None if it fits none."""
    for alternatives in _candidates(problem, shortcuts):
        surveys = []
        for coordinates in alternatives:
            with suppress(_UnfitError):
                try:
                    surveys.append(_Surveyor(problem, coordinates, paths, shortcuts).survey())
                except InputError:  # the rule may have failed in a state that no policy is in
                    careful = shortcuts._replace(looks_ahead=False)
                    surveys.append(_Surveyor(problem, coordinates, paths, careful).survey())
        if surveys:
            return min(surveys, key=_cost)
    return None


def _candidates(problem: Problem, shortcuts: Shortcuts) -> Iterator[list[Coordinates]]:
    """Yield the coordinates that are worth trying, in groups from the cheapest to the dearest.

    With two balances beside the wealth, both may scale, with either one or their sum as the
    numeraire. Next, one balance may scale alone. Last, nothing scales.
    """
    schedule = problem.schedule
    opening = schedule.contract.opening()
    names = tuple(name for name in vars(problem.account) if name != "wealth")
    is_custom = isinstance(schedule.contract, CustomContract)

    def scaled_by(numeraire: tuple[str, ...], scaling: tuple[str, ...]) -> list[Coordinates]:
        at_issue = sum(opening[name] for name in numeraire) / schedule.contract.premium
        now = sum(getattr(problem.account, name) for name in numeraire)
        reference = now if now > 0 else at_issue * schedule.unit
        axes = tuple(name for name in names if name != numeraire[0])
        coordinates = Coordinates(schedule.unit, axes, scaling, numeraire, reference)
        return [coordinates] if reference > 0 and shortcuts.scales else []

    if len(opening) == 2 and is_custom:
        both = tuple(opening)
        yield [way for name in both for way in scaled_by((name,), both)]
        yield scaled_by(both, both)
    if len(opening) <= 2:
        for name in opening:  # the other balance, if any, is then a rate, a count or a flag
            yield scaled_by((name,), (name,))
    if len(opening) <= 1 or not is_custom or not shortcuts.scales:
        yield [Coordinates(schedule.unit, names)]


def _cost(survey: Survey) -> tuple[int, bool, float]:
    """A key that sorts surveys from the best.

    Exact columns come first, and the fewer the better. Next comes an interpolated balance that
    moves by whole steps. Ties go to the narrower range.
    """
    if not survey.span:
        return 0, False, max(map(len, survey.labels))
    _, low, high = survey.span
    aligned = any(trial.shift for trial in survey.distinct)
    return 1, not aligned, (high - low) / max(abs(low), abs(high))


class _Surveyor:
    """Surveys a rule in one set of coordinates."""

    def __init__(
        self, problem: Problem, coordinates: Coordinates, paths: Paths, shortcuts: Shortcuts
    ) -> None:
        self.problem = problem
        self.coordinates = coordinates
        self.shortcuts = shortcuts
        self.reach = Reach.of(problem, coordinates, paths)
        self.probes = probes_up_to(1000 * self.reach.stretch, shortcuts.sparse_probes)
        self._now = coordinates.along_axes(problem.account, coordinates.scale(problem.account))

    def survey(self) -> Survey:
        """Survey with every balance exact if possible, and otherwise with one interpolated.

        An interpolated balance takes two passes: one to find its range, and one over that range.

        Raises:
            _UnfitError: If the rule does not scale as supposed, or two balances need interpolating.
        """
        try:
            return self._through_dates(None)
        except _NotExactError as error:
            (name,) = error.args
        now, reached = float(self._now[name]), self.reach.balances[name]
        try:
            span = self._through_dates(Span(name, now, now), widening=True).span
            assert span
            return self._through_dates(_widened(span, [reached]))
        except _NotExactError:
            raise _UnfitError from None

    def _through_dates(self, span: Span | None, widening: bool = False) -> Survey:
        """Try the rule on each date in turn, in the columns that the dates before have reached.

        With `widening`, the span grows to hold every balance that a plausible wealth leads to.
        """
        survey = Survey(self.coordinates, self.reach, span)
        labels = self._present_labels(span)
        plausible = self.probes <= self._highest_wealth()
        columns: _TriedColumns | None = None
        growths = 0
        for index in range(len(self.problem.schedule)):
            if not columns or columns.labels is not labels or columns.span != survey.span:
                columns = _TriedColumns(self, labels, survey.span)
            trial = columns.trial(index)
            survey.labels.append(labels)
            survey.trials.append(trial)
            if trial not in columns.following:
                if not trial.fits():
                    raise _UnfitError
                following = self._following_labels(trial, labels)
                grows = len(following) > len(labels) and following.holds(labels.table).all()
                growths += grows
                if grows and growths == LOOK_AHEAD_AFTER and self.shortcuts.looks_ahead:
                    following = self._all_reachable(index, labels, following, survey.span)
                columns.following[trial] = following
                if widening and survey.span:
                    reached = [own[survey.span.name][:, plausible] for own in trial.landings]
                    survey.span = _widened(survey.span, reached)
            labels = columns.following[trial]
        return survey

    def _present_labels(self, span: Span | None) -> Labels:
        """Today's values of the exact balances, with each one's usual size for comparing values."""
        names = tuple(name for name in self.coordinates.axes if not span or name != span.name)
        opening = self.problem.schedule.contract.opening()
        sizes = [
            max(abs(self._now[x]), abs(opening.get(x, 0)), abs(self.reach.usual(x))) or 1.0
            for x in names
        ]
        return Labels(names, np.array(sizes), np.array([[self._now[x] for x in names]], float))

    def _following_labels(self, trial: Trial, labels: Labels) -> Labels:
        """The labels of the accounts that a date's choices leave.

        Raises:
            _NotExactError: If a balance slides with the wealth or an amount, or has many values.
        """
        if not labels.names or not trial.landings:
            return labels
        for name in trial.sliding:
            if name in labels.names:
                raise _NotExactError(name)
        rows = []
        for landing in trial.landings:
            new = np.zeros(landing["wealth"].shape, bool)  # [column, probe]
            new[:, 0] = True
            for name in labels.names:
                values = landing[name]
                if not values.strides[1]:  # the rule gave one number for every wealth
                    continue
                steps = np.abs(np.diff(values)) > 1e-9 * np.abs(values).max()
                slides = steps[:, 2:] & steps[:, 1:-1] & steps[:, :-2]  # a band has just 2 steps
                if (slides if self.shortcuts.counts else steps).any():
                    raise _NotExactError(name)
                new[:, 1:] |= steps
            rows.append(np.transpose([landing[name][new] for name in labels.names]))
        following = labels.like(np.concatenate(rows))
        if len(following) > MOST_LABELS:
            counts = [len(np.unique(values)) for values in following.table.T]
            raise _NotExactError(labels.names[np.argmax(counts)])
        return following

    def _all_reachable(
        self, index: int, before: Labels, known: Labels, span: Span | None
    ) -> Labels:
        """Add to the `known` labels all that repeating the rule of the date `index` would reach.

        A holder who may draw or wait has one more possible balance on each date, so that no two
        dates would share a table. They can share one if they all have the columns of the last.
        If the labels would go on growing beyond the last date, as a counter's do, none is added.
        """
        reached = known
        for _ in range(index, len(self.problem.schedule) + 1):
            newest = known.like(reached.table[~before.holds(reached.table)])
            trial = _TriedColumns(self, newest, span).trial(index)
            try:
                further = self._following_labels(trial, newest).table
            except _NotExactError:
                break
            before, reached = reached, reached.like(np.concatenate([reached.table, further]))
            if reached is before:
                return reached
            if len(reached) > MOST_LABELS:
                break
        return known

    def _highest_wealth(self) -> float:
        """A wealth on the grid that is so unlikely that nothing beyond it matters to the value."""
        problem = self.problem
        law = problem.market.law(problem.schedule.start, problem.horizon)
        by_market = math.exp(max(law.mean + law.deviation**2, 0) + 4.5 * law.deviation + 0.1)
        return max(problem.schedule.wealth, 1) * by_market * self.reach.stretch


class _TriedColumns:
    """The rule's trials on one set of columns. Dates that the rule cannot tell apart share one.

    `following` keeps the labels that each trial leads to.
    """

    def __init__(self, surveyor: _Surveyor, labels: Labels, span: Span | None) -> None:
        self.labels = labels
        self.span = span
        self.following: dict[Trial, Labels] = {}
        self._surveyor = surveyor
        self._traced = surveyor.shortcuts.traces_dates
        self._by_date: dict[int, Trial] = {}
        self._by_result: dict[Hashable, Trial] = {}
        nodes = _trial_nodes(span)
        table = np.repeat(labels.table, len(nodes), axis=0)
        on_axes = {name: table[:, [at]] for at, name in enumerate(labels.names)}
        if span:
            on_axes[span.name] = np.tile(nodes, len(labels))[:, None]
        self._account = Trial.accounts(surveyor.coordinates, surveyor.probes, on_axes)

    def trial(self, index: int) -> Trial:
        """The trial of a date: an earlier one if the date is alike, and otherwise a new one."""
        surveyor = self._surveyor
        last = index == len(surveyor.problem.schedule) - 1
        if index in self._by_date and not last:
            return self._by_date[index]
        date, decision, unchosen = self._call(index, last)
        result = fingerprint(decision, unchosen)
        trial = self._by_result.get(result) if surveyor.shortcuts.shares_dates else None
        if trial is None or trial.may_jump:  # a jump can move between two probes unseen
            layout = surveyor.coordinates, surveyor.probes
            trial = Trial(surveyor.problem, *layout, date, last, self._account, decision, unchosen)
            trial.find_shift(self.span and self.span.name)
            self._by_result[result] = trial
        self._by_date |= dict.fromkeys(date.alike(), trial)
        return trial

    def _call(self, index: int, last: bool) -> tuple[WatchedDate, Decision, Amounts]:
        """Call the rule on a date that records what is asked of it, and return the results too."""
        problem = self._surveyor.problem
        date = WatchedDate(problem.schedule.calendar, index, self._traced)
        try:
            decision = problem.decision(date, self._account, last)
            return date, decision, problem.unchosen(date, self._account)
        except InputError:
            if not self._traced:
                raise
            self._traced = False  # the fault may be that a traced number is no float
            return self._call(index, last)


def _trial_nodes(span: Span | None) -> Floats:
    """The values of the interpolated balance at which the rule is tried.

    In a wide span they crowd towards the low end, as the top may be many times the usual balance.
    """
    if not span or span.low == span.high:
        return np.array([span.low if span else 0.0])
    wide = span.high > 4 * max(span.low, 1e-300)
    return span.low + (span.high - span.low) * np.linspace(0, 1, TRIAL_NODES) ** (1 + wide)


def _widened(span: Span, reached: list[Floats]) -> Span:
    """The span, grown to hold all the values in `reached`."""
    low = min([span.low, *(float(x.min()) for x in reached)])
    high = max([span.high, *(float(x.max()) for x in reached)])
    return span if high - low <= (1 + 1e-9) * (span.high - span.low) else Span(span.name, low, high)
