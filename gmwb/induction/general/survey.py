"""Finding out what a rule does, by trying it on every date.

A walk goes forward from the present balances, and tries the rule at a wide range of wealths in
every column that has been reached. It finds whether the rule scales with the account, which values
each balance can take, which dates are alike, and where the payments bend.
"""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import Account, Amounts
from gmwb.contracts.custom import CustomContract
from gmwb.contracts.dates import WatchedDate
from gmwb.contracts.rule_checks import rule_error
from gmwb.errors import InputError
from gmwb.holders.base import Decision
from gmwb.induction.general.coordinates import Coordinates, Labels
from gmwb.induction.general.trial import PROBES, Trial, fingerprint, suspected_jumps
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats

MOST_LABELS = 700
"""A balance that can take more values on one date is interpolated."""

TRIAL_NODES = 25
"""Of an interpolated balance, at which the rule is tried."""


class Span(NamedTuple):
    """The range of the balance that is interpolated."""

    name: str
    low: float
    high: float


@dataclass
class Survey:
    """What a walk has found. Lists have an entry for each date."""

    coordinates: Coordinates
    span: Span | None
    labels: list[Labels] = field(default_factory=list)
    trials: list[Trial] = field(default_factory=list)
    """Dates on which the rule does the same share one."""

    @cached_property
    def distinct(self) -> list[Trial]:
        return list({id(trial): trial for trial in self.trials}.values())


class _UnfitError(Exception):
    """The rule does not fit these coordinates."""


class _NotExactError(Exception):
    """The balance `args[0]` takes too many values for a column each."""


def survey_of(problem: Problem) -> Survey:
    """In the coordinates that need the fewest columns. A problem keeps its survey."""
    if "survey" not in problem.found:
        problem.found["survey"] = _best_survey(problem)
    return problem.found["survey"]  # type: ignore[no-any-return]


def _best_survey(problem: Problem) -> Survey:
    contract = problem.schedule.contract
    for alternatives in _candidates(problem):
        surveys = []
        for coordinates in alternatives:
            try:
                surveys.append(_surveyed(problem, coordinates))
            except _UnfitError:
                continue
        if surveys:
            return min(surveys, key=_cost)
    names = ["wealth", *contract.opening()]
    scales = "" if len(names) > 3 else ", and its rule does not scale with the account"
    raise InputError(
        f"{type(contract).__name__} has {len(names)} balances, {', '.join(names)}{scales}. A grid "
        "serves two, or three if doubling every balance doubles every payment: merge some, or "
        "use method=LeastSquares()."
    )


def _candidates(problem: Problem) -> Iterator[list[Coordinates]]:
    """Ways to lay out the balances, in groups from the cheapest."""
    schedule = problem.schedule
    opening = schedule.contract.opening()
    names = tuple(name for name in vars(problem.account) if name != "wealth")

    def scaled_by(numeraire: tuple[str, ...], scaling: tuple[str, ...]) -> list[Coordinates]:
        at_issue = sum(opening[name] for name in numeraire) / schedule.contract.premium
        now = sum(getattr(problem.account, name) for name in numeraire)
        reference = now if now > 0 else at_issue * schedule.unit
        axes = tuple(name for name in names if name != numeraire[0])
        coordinates = Coordinates(schedule.unit, axes, scaling, numeraire, reference)
        return [coordinates] if reference > 0 else []

    if len(opening) == 2 and isinstance(schedule.contract, CustomContract):
        both = tuple(opening)
        yield [way for name in both for way in scaled_by((name,), both)]
        yield scaled_by(both, both)
    if len(opening) <= 2:
        for name in opening:  # any other is a rate, a count or a flag
            yield scaled_by((name,), (name,))
    if len(opening) <= 1 or not isinstance(schedule.contract, CustomContract):
        yield [Coordinates(schedule.unit, names)]


def _cost(survey: Survey) -> tuple[int, bool, float]:
    """Exact columns are best, then an axis along which accounts move by whole steps."""
    if not survey.span:
        return 0, False, max(map(len, survey.labels))
    _, low, high = survey.span
    aligned = any(trial.shift for trial in survey.distinct)
    return 1, not aligned, (high - low) / max(abs(low), abs(high))


def _surveyed(problem: Problem, coordinates: Coordinates) -> Survey:
    try:
        return _walk(problem, coordinates, None)
    except _NotExactError as error:
        (name,) = error.args
    now = float(coordinates.along_axes(problem.account, coordinates.scale(problem.account))[name])
    try:
        reached = _walk(problem, coordinates, Span(name, now, now), widening=True).span
        return _walk(problem, coordinates, reached)
    except _NotExactError:
        raise _UnfitError from None


def _walk(
    problem: Problem, coordinates: Coordinates, span: Span | None, widening: bool = False
) -> Survey:
    """With `widening`, the span grows to hold all that a plausible wealth leads to."""
    dates = len(problem.schedule)
    survey = Survey(coordinates, span)
    labels = _present_labels(problem, coordinates, span)
    plausible = _highest_wealth(problem) >= PROBES
    columns: _TriedColumns | None = None
    for index in range(dates):
        if not columns or columns.labels is not labels or columns.span != survey.span:
            columns = _TriedColumns(problem, coordinates, labels, survey.span)
        trial = columns.trial(index)
        survey.labels.append(labels)
        survey.trials.append(trial)
        if trial not in columns.following:
            if not trial.fits():
                raise _UnfitError
            columns.following[trial] = _following_labels(trial, labels)
            if widening and survey.span:
                survey.span = _widened(survey.span, trial, plausible)
        labels = columns.following[trial]
    return survey


class _TriedColumns:
    """The rule on one set of columns. It is called once for the dates that it cannot tell apart."""

    def __init__(
        self, problem: Problem, coordinates: Coordinates, labels: Labels, span: Span | None
    ) -> None:
        self.labels = labels
        self.span = span
        self.following: dict[Trial, Labels] = {}
        self._problem = problem
        self._coordinates = coordinates
        self._last = len(problem.schedule) - 1
        self._traced = True
        self._by_date: dict[int, Trial] = {}
        self._by_result: dict[Hashable, Trial] = {}
        nodes = _trial_nodes(span)
        table = np.repeat(labels.table, len(nodes), axis=0)
        on_axes = {name: table[:, [at]] for at, name in enumerate(labels.names)}
        if span:
            on_axes[span.name] = np.tile(nodes, len(labels))[:, None]
        self._account = Trial.accounts(coordinates, on_axes)

    def trial(self, index: int) -> Trial:
        problem = self._problem
        last = index == self._last
        if index in self._by_date and not last:
            return self._by_date[index]
        date, decision, on_death = self._call(index, last)
        result = fingerprint(decision, on_death)
        trial = self._by_result.get(result)
        if trial is None or trial.may_jump:  # a jump can move between two probes unseen
            trial = Trial(problem, self._coordinates, date, self._account, decision, on_death)
            trial.find_shift(self.span and self.span.name)
            own = isinstance(problem.schedule.contract, CustomContract)
            if own and (len(self._by_result) < 2 or last):
                self._check_one_by_one(index, trial)
            self._by_result[result] = trial
        self._by_date |= dict.fromkeys(date.alike(), trial)
        return trial

    def _call(self, index: int, last: bool) -> tuple[WatchedDate, Decision, Amounts]:
        problem = self._problem
        date = WatchedDate(problem.schedule.calendar, index, self._traced)
        try:
            decision = problem.decision(date, self._account, last)
            return date, decision, problem.on_death(date, self._account)
        except InputError:
            if not self._traced:
                raise
            self._traced = False  # the fault may be that a traced number is no float
            return self._call(index, last)

    def _check_one_by_one(self, index: int, trial: Trial) -> None:
        """Refuse a rule whose result for one account depends on the others that it is given."""
        problem, date = self._problem, self._problem.schedule.date(index)
        some = slice(40, 70)
        balances = {k: x[:, some] if x.shape[1] > 1 else x for k, x in vars(self._account).items()}
        account = Account(**balances)
        decision = problem.decision(date, account, index == len(problem.schedule) - 1)
        again = Trial.outputs_of(account, decision, problem.on_death(date, account))
        whole = trial.outputs[..., some]
        if again.shape != whole.shape or np.abs(again - whole).max() > 1e-9 * np.abs(whole).max():
            raise rule_error(
                problem.schedule.contract,
                date,
                "its rule gives an account another result in other company: write np.maximum(a, "
                "b) for np.max, take no sum or mean over the arrays, and draw no random numbers",
            )


def jumps_along_span(problem: Problem, survey: Survey) -> bool:
    """Whether the rule jumps at one value of the interpolated balance, whatever the wealth."""
    if not survey.span:
        return False
    along = np.linspace(survey.span.low, survey.span.high, 1500)
    wealth = PROBES[25:75:8]
    firsts = [survey.trials.index(trial) for trial in survey.distinct]
    for index in {*firsts[:4], firsts[-1]}:
        labels, date = survey.labels[index], problem.schedule.date(index)
        on_axes = dict(zip(labels.names, labels.table[0], strict=True))
        account = survey.coordinates.account(wealth, on_axes | {survey.span.name: along[:, None]})
        decision = problem.decision(date, account, index == len(problem.schedule) - 1)
        outputs = Trial.outputs_of(account, decision, problem.on_death(date, account))
        outputs /= np.maximum(np.abs(outputs).max(axis=(1, 2), keepdims=True), 1e-300)
        jumps = suspected_jumps(outputs.transpose(0, 2, 1), np.linspace(0, 1, len(along)))
        if (jumps.any(axis=0).sum(axis=0) > 1).any():
            return True
    return False


def _trial_nodes(span: Span | None) -> Floats:
    """They crowd towards the low end, as the top may be many times the usual balance."""
    if not span or span.low == span.high:
        return np.array([span.low if span else 0.0])
    wide = span.high > 4 * max(span.low, 1e-300)
    return span.low + (span.high - span.low) * np.linspace(0, 1, TRIAL_NODES) ** (1 + wide)


def _present_labels(problem: Problem, coordinates: Coordinates, span: Span | None) -> Labels:
    now = coordinates.along_axes(problem.account, coordinates.scale(problem.account))
    names = tuple(name for name in coordinates.axes if not span or name != span.name)
    opening = problem.schedule.contract.opening()
    in_currency = coordinates.scaling or [name for name in opening if opening[name]]
    sizes = [coordinates.unit if name in in_currency else 1.0 for name in names]
    return Labels(names, np.array(sizes), np.array([[now[name] for name in names]], float))


def _following_labels(trial: Trial, labels: Labels) -> Labels:
    """Those of the accounts that a date leaves."""
    if not labels.names or not trial.landings:
        return labels
    for landing, name in itertools.product(trial.landings, labels.names):
        values = landing[name]
        if np.ptp(values, axis=1).max() > 1e-9 * np.abs(values).max():  # it follows the wealth
            raise _NotExactError(name)
    rows = [np.transpose([own[name][:, 0] for name in labels.names]) for own in trial.landings]
    following = labels.like(np.concatenate(rows))
    if len(following) > MOST_LABELS:
        counts = [len(np.unique(values)) for values in following.table.T]
        raise _NotExactError(labels.names[np.argmax(counts)])
    return following


def _widened(span: Span, trial: Trial, plausible: NDArray[np.bool_]) -> Span:
    reached = [landing[span.name][:, plausible] for landing in trial.landings]
    low = min([span.low, *(float(x.min()) for x in reached)])
    high = max([span.high, *(float(x.max()) for x in reached)])
    return span if high - low <= (1 + 1e-9) * (span.high - span.low) else Span(span.name, low, high)


def _highest_wealth(problem: Problem) -> float:
    """Beyond this the wealth has no weight in the value."""
    law = problem.market.law(problem.schedule.start, problem.horizon)
    drift = max(law.mean + law.deviation**2, 0)
    return max(problem.schedule.wealth, 1) * math.exp(drift + 4.5 * law.deviation + 0.1)
