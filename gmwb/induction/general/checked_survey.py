"""A survey of a rule, with its guesses tested against what happens along real paths.

The paths come from `trials.walk`. At each state that they reach, the grid assumes some cash and
some landing for every choice. Where the rule itself gives something else, the shortcut behind that
assumption is dropped, and the survey is made again. A fault that no shortcut explains is left as
the survey's `doubt`, and becomes a warning.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from gmwb.contracts.base import rule_error
from gmwb.errors import InputError
from gmwb.induction.general.jumps import suspected_jumps
from gmwb.induction.general.survey import Shortcuts, Survey, cheapest_survey
from gmwb.induction.general.trials import Measures, Paths, Trial, outputs_of, walk
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats, Integers

AT_ONCE = 8192
"""The most states that the rule is given in one call."""

BETWEEN_PROBES = 2048
"""About this many of the paths' states are compared with the probes on either side of them."""


class Fault(NamedTuple):
    """An assumption that does not hold."""

    what: str
    """How the rule behaves, as words that follow "The rule of ..."."""
    shortcuts: tuple[str, ...] = ()
    """The fields of `Shortcuts` that may be the cause, with the likeliest first."""


def survey_of(problem: Problem) -> Survey:
    """The checked survey of a problem. It is cached, so a whole search for a fee makes only one."""
    if "survey" not in problem.cache:
        problem.cache["survey"] = _checked_survey(problem)
    return problem.cache["survey"]  # type: ignore[no-any-return]


def _checked_survey(problem: Problem) -> Survey:
    """Survey the rule again and again, dropping a shortcut each time, until the paths agree."""
    paths, shortcuts = walk(problem), Shortcuts()
    if not (survey := cheapest_survey(problem, paths, shortcuts)):
        raise _too_many_balances(problem)
    while fault := _first_fault(problem, survey, paths):
        suspects = [name for name in fault.shortcuts if getattr(shortcuts, name)]
        shortcuts = shortcuts._replace(**dict.fromkeys(suspects[:1], False))
        if not (suspects and (better := cheapest_survey(problem, paths, shortcuts))):
            survey.doubt = fault.what
            break
        survey = better
    return survey


def _too_many_balances(problem: Problem) -> InputError:
    """The error for a contract that fits no coordinates, and so no grid."""
    contract = problem.schedule.contract
    names = ["wealth", *contract.opening()]
    scales = "" if len(names) > 3 else ", and its rule does not scale with the account"
    return InputError(
        f"{type(contract).__name__} has {len(names)} balances, {', '.join(names)}{scales}. A grid "
        "serves two, or three if doubling every balance doubles every payment: merge some. As it "
        "is, price(), fair_fee() and greeks() take it with method=LeastSquares(), and simulate() "
        "with strategy='static' or a rule of your own. solve() and hedge() need a grid."
    )


def _first_fault(problem: Problem, survey: Survey, paths: Paths) -> Fault | None:
    """The first fault that the paths show in a survey, or None if the grid holds the rule truly."""
    dates_of: dict[Trial, list[int]] = {}
    for index, trial in enumerate(survey.trials[: len(paths.outputs)]):
        dates_of.setdefault(trial, []).append(index)
    case = _Case(problem, survey, paths)
    for test in case.other_results, case.between_probes, case.stray_labels, case.jumps:
        for trial, dates in dates_of.items():
            if fault := test(trial, dates):
                return fault
    return None


class _Case:
    """The four tests of a survey against the paths.

    Each test takes a trial and the dates for which the grid uses it, and returns a `Fault` or None.
    """

    def __init__(self, problem: Problem, survey: Survey, paths: Paths) -> None:
        self._problem = problem
        self._survey = survey
        self._paths = paths
        coordinates = survey.coordinates
        self._scale = np.broadcast_to(
            coordinates.scale(paths.account(paths.balances)), paths.balances.shape[1:]
        )
        self._on_grid = paths.balances.copy()
        """[balance, date, path]: each account at the scale 1."""
        for at, name in enumerate(paths.names):
            if name in coordinates.scaling or name == "wealth":
                self._on_grid[at] /= self._scale
        if coordinates.numeraire:  # it is at its reference, even where it has run out
            first, *others = map(paths.names.index, coordinates.numeraire)
            self._on_grid[first] = coordinates.reference - self._on_grid[others].sum(axis=0)

    def other_results(self, trial: Trial, dates: list[int]) -> Fault | None:
        """Test that the rule gives the paths the results that the grid assumes.

        The grid calls the rule on one date for all the dates that are alike, and at one scale for
        all scales.
        """
        count = self._scale.shape[1]
        step = 2 * AT_ONCE // count
        # Taking half of the paths at a time shows up a rule that mixes the accounts of one call.
        halves = slice(count // 2), slice(count // 2, None)
        for start, own in product(range(0, len(dates), step), halves):
            some = dates[start : start + step]
            if not self._agrees(trial, dates[-1], some, own, scaled=True):
                faults = (self._fault_on(trial, dates[-1], date, own) for date in some)
                if fault := next(filter(None, faults), None):
                    return fault
        return None

    def _agrees(
        self, trial: Trial, stand_in: int, dates: list[int], own: slice, scaled: bool
    ) -> bool | None:
        """Whether the rule, called on the date `stand_in`, gives what the paths `own` really got.

        If `scaled`, the rule is called at the grid's scale. The result is None if it offered
        another set of choices.
        """
        balances = self._on_grid if scaled else self._paths.balances
        found, measures = self._outputs(trial, stand_in, balances[:, dates, own])
        if any(len(self._paths.outputs[date]) != len(found) for date in dates):
            return None
        if scaled and self._survey.coordinates.numeraire:
            found[measures.scaled] *= self._scale[dates, own]
        by_date = [self._paths.outputs[date][:, own] for date in dates]
        if all(map(np.array_equal, found.swapaxes(0, 1), by_date)):
            return True
        real = np.stack(by_date, axis=1)
        allowed = 1e-9 * (np.abs(real) + measures.sizes[:, None, None])
        return not (np.abs(found - real) > allowed)[measures.stakes].any()

    def _fault_on(self, trial: Trial, stand_in: int, date: int, own: slice) -> Fault | None:
        """Find why the grid's result differs on a date, by making each assumption in turn.

        Raises:
            InputError: If an account's result depends on the other accounts in the same call.
        """
        # A rule may leave out a choice that none of its accounts has, but change no result.
        if self._agrees(trial, date, [date], own, scaled=False) is False:
            raise rule_error(
                self._problem.schedule.contract,
                self._problem.schedule.date(date),
                "its rule gives an account another result in other company: write np.maximum(a, "
                "b) for np.max, take no sum or mean over the arrays, and draw no random numbers",
            )
        if not self._agrees(trial, stand_in, [date], slice(None), scaled=False):
            what = f"is not the same {self._on(date)} as on the dates that it resembles"
            return Fault(what, ("traces_dates", "sparse_probes", "shares_dates"))
        if not self._agrees(trial, stand_in, [date], slice(None), scaled=True):
            return Fault(f"does not scale with the account {self._on(date)}", ("scales",))
        return None

    def between_probes(self, trial: Trial, dates: list[int]) -> Fault | None:
        """Test that the rule does nothing between two probes that the probes do not show.

        Across a single kink or jump, a result lies among three lines: the chord between the probes
        on either side, the line through the two probes below, and the line through the two above. A
        result far outside them means that the rule acts within a narrow band.
        """
        unit, probes = self._survey.coordinates.unit, trial.probes
        states = self._on_grid[:, dates].reshape(len(self._on_grid), -1)
        states = states[:, :: self._scale.size // BETWEEN_PROBES | 1]
        states = states[:, (states[0] > unit * probes[3]) & (states[0] < unit * probes[-3])]
        if not states.size:
            return None
        around = unit * probes[probes.searchsorted(states[0] / unit) + np.arange(-2, 2)[:, None]]
        accounts = np.repeat(states[:, None], 5, axis=1)
        accounts[0, 1:] = around
        # [output, the state and then its four probes, state]
        outputs, measures = self._outputs(trial, dates[-1], accounts)

        def line(first: int, output: slice | Integers, state: slice | Integers) -> Floats:
            """The line through the probes `first` and `first + 1` of the four, at the state."""
            below, above = around[first : first + 2, state]
            share = (states[0, state] - below) / (above - below)
            start = outputs[output, first + 1, state]
            return np.asarray(start + share * (outputs[output, first + 2, state] - start))

        least = 1e-4 * measures.sizes
        bent = np.abs(outputs[:, 0] - line(1, slice(None), slice(None))) > least[:, None]
        output, state = bent.nonzero()
        lines = np.array([line(first, output, state) for first in range(3)])
        low, high, real = lines.min(axis=0), lines.max(axis=0), outputs[output, 0, state]
        hidden = np.maximum(low - real, real - high) > high - low + least[output]
        if not hidden.any():
            return None
        where = self._shown(states[:, state[hidden.argmax()]])
        return Fault(f"changes within a narrow band of wealth around {where}", ("sparse_probes",))

    def stray_labels(self, trial: Trial, dates: list[int]) -> Fault | None:
        """Test that there is a column for each value that the paths give to the exact balances."""
        labels = self._survey.labels[dates[0]]
        if not labels.names:
            return None
        _, held = labels.find(dict(zip(self._paths.names, self._on_grid[:, dates], strict=True)))
        if held.all():
            return None
        date, path = np.argwhere(~held)[0]
        where = self._shown(self._paths.balances[:, dates[date], path])
        what = f"reaches {where} {self._on(dates[date])}, between the grid's columns"
        return Fault(what, ("sparse_probes", "counts"))

    def jumps(self, trial: Trial, dates: list[int]) -> Fault | None:
        """Test for the jumps that the grid cannot follow.

        The grid locates a jump in the wealth, but not one at a wealth of 0, nor one in the
        interpolated balance.
        """
        if trial.jumps_when_empty:
            return Fault("jumps where the account is empty")
        if not (span := self._survey.span):
            return None
        # Sweep a few accounts through every value that the balance has had on any date.
        at = self._paths.names.index(span.name)
        along = _spread(self._on_grid[at].clip(span.low, span.high), 200)
        width = along[-1] - along[0]
        if not width:
            return None
        # The first and the last of these lie just inside the ends, where accounts may gather.
        along = np.append(along, along[0] + width * np.linspace(1e-8, 1 - 1e-8, 200))
        along = _spread(along, len(along), gap=1e-9 * width)
        wealths = _spread(self._on_grid[0, :, : self._paths.likely], 7)
        labels = self._survey.labels[dates[0]]
        for row in labels.table[:: len(labels) // 4 + 1]:
            on_axes = dict(zip(labels.names, row, strict=True)) | {span.name: along}
            coordinates = self._survey.coordinates
            account = vars(coordinates.account(wealths[:, None] / coordinates.unit, on_axes))
            balances = np.array(np.broadcast_arrays(*(account[x] for x in self._paths.names)))
            outputs, measures = self._outputs(trial, dates[-1], balances)
            outputs = (outputs / measures.sizes[:, None, None])[measures.firm]
            found = suspected_jumps(outputs, (along - along[0]) / width)
            found[..., [0, -1]] = np.abs(np.diff(outputs)[..., [0, -1]]) > 1e-4
            # A jump that moves with the wealth is one in the wealth, which the grid does find.
            if (found.any(axis=0).sum(axis=0) > 1).any():
                return Fault(f"jumps at some value of {span.name}")
        return None

    def _outputs(self, trial: Trial, index: int, balances: Floats) -> tuple[Floats, Measures]:
        """The rule's outputs on a date for balances[balance, ...], and how to compare them."""
        problem, account = self._problem, self._paths.account(balances)
        date = problem.schedule.date(index)
        decision = problem.decision(date, account, last=index == len(problem.schedule) - 1)
        outputs = outputs_of(account, decision, problem.unchosen(date, account))
        return outputs, trial.measures(decision)

    def _on(self, index: int) -> str:
        return f"on {self._problem.schedule.date(index)}"

    def _shown(self, balances: Floats) -> str:
        return ", ".join(f"{k}={x:.6g}" for k, x in zip(self._paths.names, balances, strict=True))


def _spread(values: Floats, count: int, gap: float = 0.0) -> Floats:
    """Up to `count` of the values, from the least to the greatest, and more than `gap` apart."""
    ordered = np.sort(values, axis=None)
    picked = ordered[np.linspace(0, len(ordered) - 1, count).astype(int)]
    return np.asarray(picked[np.diff(picked, prepend=-np.inf) > gap])
