"""From a survey of a rule to a grid: what the wealth nodes must resolve, and the columns."""

import math

import numpy as np

from gmwb.induction.general.columns import Columns
from gmwb.induction.general.survey import Span, Survey
from gmwb.induction.grid import Grid, Scales, sharpness_of
from gmwb.induction.problem import Problem
from gmwb.numerics.polynomials import Stencils

AXIS_SPACING = 0.8
"""The spacing of an interpolated balance's nodes, as a multiple of the wealth's at a like size."""

MARGIN = 4
"""The number of nodes that are added beyond the range that can be reached, on a side through which
accounts keep leaving."""


def scales_from(problem: Problem, survey: Survey) -> Scales:
    """What the wealth nodes must resolve, as far as a survey of the rule shows it."""
    schedule, trials = problem.schedule, survey.distinct
    bends = np.concatenate([trial.bends for trial in trials])

    # A full ratchet puts a ceiling on the wealth on the grid. It is certain if every choice has it.
    highest = trials[0].probes[-1] / 100
    ceilings = {trial: [x for x in trial.ceilings if 0 < x < highest] for trial in trials}
    always = {trial: 0 < len(ceilings[trial]) == len(trial.ceilings) for trial in trials}
    certain = [always[trial] for trial in survey.trials]
    gaps = np.diff([schedule.start, *schedule.times[certain], schedule.times[-1]])
    tops = [x for own in ceilings.values() for x in own]

    # A ratchet with a cap has no ceiling, and a partial one bites far below its ceiling.
    bites = {x: [at for at in x.step_ups if 0 < at < highest] or ceilings[x] for x in trials}
    offered = np.array([bool(bites[trial]) for trial in survey.trials])
    places = [x for own in bites.values() for x in own]
    return Scales(
        guarantee=1.0,
        # Finer nodes would multiply an interpolated balance's columns too, so that gets more slack.
        most_promised=survey.reach.stretch * (2 if survey.span else 1),
        highest_bend=max(min(float(bends.max(initial=0)), survey.reach.wealth), 1, *tops, *places),
        wandering=min(float(gaps.max()), problem.horizon),
        usual_amount=float(bends.min(initial=math.inf)),
        may_leave=any(trial.may_leave for trial in trials),
        lapses=any(trial.lapses for trial in trials),
        sharpness=sharpness_of(len(schedule)),
        ratchet=float(np.median(places)) if places else math.nan,
        ratchet_years=(schedule.times[-1] - schedule.start) / max(int(offered.sum()), 1e-9),
    )


def columns_of(problem: Problem, survey: Survey, grid: Grid, refinement: int) -> Columns:
    """The columns for a surveyed rule. An interpolated balance gets nodes as fine as the grid's."""
    if not survey.span:
        return Columns(survey.coordinates, survey.labels, None, Stencils.on(np.zeros(1)))
    at = int(grid.wealth.searchsorted(0.7 * survey.reach.stretch).clip(max=len(grid.wealth) - 1))
    spacing = AXIS_SPACING * math.log(grid.wealth[at] / grid.wealth[at - 1]) / refinement
    stencils = _axis(problem, survey, survey.span, spacing)
    return Columns(survey.coordinates, survey.labels, survey.span.name, stencils)


def _axis(problem: Problem, survey: Survey, span: Span, spacing: float) -> Stencils:
    """The nodes of the interpolated balance, with the weights of the cubics between them.

    The nodes are evenly spaced up to a little above the present balance, with a step of `spacing`
    times its size. Above that they are geometric, and sparser still where few accounts go. If
    withdrawals move the balance by one amount, the step is a whole fraction of that amount, and no
    cubic reaches across a multiple of it.
    """
    coordinates, (name, low, high) = survey.coordinates, span
    now = float(coordinates.along_axes(problem.account, coordinates.scale(problem.account))[name])
    in_currency = name in coordinates.scaling or not coordinates.numeraire
    size = min(max(abs(now), coordinates.unit * in_currency) or math.inf, 1.5 * (high - low))
    step = spacing * size
    # A value has kinks where withdrawals of one amount would use a balance up exactly.
    shift = float(np.median([trial.shift for trial in survey.distinct if trial.shift] or [0]))
    parts = math.ceil(shift / step) if shift > 0.3 * step else 0
    parts = 2 if parts == 1 and shift > 0.6 * step else parts
    # A short last period adds kinks at a share of that amount, which a free amount seeks out.
    periods, share = problem.schedule.periods, 0.0
    if parts and periods[-1] != periods[0] and any(trial.ranges for trial in survey.distinct):
        share = float(periods[-1] / periods[0])
        misses = {
            n: round(abs(share - round(share * n) / n), 9) for n in range(parts, 2 * parts + 1)
        }
        parts = min(misses, key=misses.__getitem__)
    step = shift / parts if parts else step
    anchor = 0.0 if parts else low if low > 0 else min(max(0.0, low), high)

    reached = [own[name] for trial in survey.distinct for own in trial.landings]
    if min(float(x.min()) for x in reached) < low - 1e-9 * size:
        low = max(low - MARGIN * step, 0.0 if low >= 0 else -math.inf)
    drifts_up = any((x[:, 0] > high + 1e-9 * size).any() for x in reached)
    first = math.floor((low - anchor) / step + 1e-9)
    even_top = min(high, max(1.3 * size, 1.3 * now, low + 4 * step))
    counts = np.arange(first, math.ceil((even_top - anchor) / step - 1e-9) + 1)
    nodes = list(anchor + step * counts)
    deviation = problem.market.law(problem.schedule.start, problem.horizon).deviation
    base, spare = nodes[-1], MARGIN * drifts_up
    usual = max(survey.reach.usual(name) / 1.3 / base, 1.0) if base > 0 else 1.0
    while nodes[-1] < high - 1e-9 * size or len(nodes) < 4 or (spare := spare - 1) >= 0:
        growth = max(nodes[-1] / base, 1.0) if base > 0 else 1.0
        rarity = max(math.log(growth / usual), 0) / max(deviation, 0.2)
        nodes.append(nodes[-1] + step * growth * (1 + rarity))
    if not (parts or drifts_up):  # the top may be a cap, where the value has a kink
        nodes = list(np.interp(nodes, [nodes[0], nodes[-1]], [nodes[0], high]))
    kinks = np.zeros(len(nodes), bool)
    if parts > 1:
        further = round(share * parts) if 2 <= round(share * parts) <= parts - 2 else 0
        kinks[: len(counts)] = np.isin(counts % parts, [0, further])
    return Stencils.on(np.array(nodes), kinks)
