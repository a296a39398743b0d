"""Each tuned kernel beside its plain twin. `make test` also runs these with bounds checked."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from statistics import NormalDist
from threading import get_ident

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_contracts import Barrier, StepUp
from scipy.linalg import expm
from support import (
    CONTRACT,
    FLAT_LIFE,
    FOR_LIFE,
    GRID_METHODS,
    HOLDER,
    MARKET,
    RANDOM_RATE,
    SOLD,
    YEARLY,
    class_name,
    contracts,
    fees,
    lifetime_contracts,
    markets,
    value,
    without_accelerators,
)

import gmwb
from gmwb.contracts.account import Account
from gmwb.errors import collected_warnings
from gmwb.induction.backward import Induction
from gmwb.induction.general import weighing
from gmwb.induction.general.sampling import Samples
from gmwb.induction.problem import dated_problem
from gmwb.induction.step import FirstDate
from gmwb.markets.base import Axis
from gmwb.methods import finite_differences
from gmwb.methods.finite_differences import OPENING
from gmwb.numerics.compute import as_kernel
from gmwb.numerics.differences import differences
from gmwb.numerics.fourier import exponentials
from gmwb.numerics.polynomials import quintics
from gmwb.numerics.sampling import antithetic_normals
from gmwb.numerics.spline import Splines
from gmwb.numerics.threads import limited_to

NODES = 0.3 * np.sinh(np.linspace(0, 4, 31))
PERIOD = gmwb.Period(MARKET.law(0, 0.25), 0.25, 0.01)


def plain_spline(nodes, values):
    """The natural cubic spline through each column: level below, and a chord above."""
    h, system, right = np.diff(nodes), np.eye(len(nodes)), np.zeros_like(values)
    for m in range(1, len(nodes) - 1):
        system[m, m - 1 : m + 2] = h[m - 1] / 6, (h[m - 1] + h[m]) / 3, h[m] / 6
    right[1:-1] = np.diff(np.diff(values, axis=0) / h[:, None], axis=0)
    bend = np.linalg.solve(system, right)

    def at(points, column):
        i = np.clip(np.searchsorted(nodes, points) - 1, 0, len(nodes) - 2)
        b = np.maximum(points - nodes[i], 0) / h[i]
        a, scale = 1 - b, (b < 1) * h[i] ** 2 / 6
        cubic = (a**3 - a) * bend[i, column] + (b**3 - b) * bend[i + 1, column]
        return a * values[i, column] + b * values[i + 1, column] + scale * cubic

    return at


def tridiagonal(rows):
    return np.diag(rows[1:, 0], -1) + np.diag(rows[:, 1]) + np.diag(rows[:-1, 2], 1)


def columns(rows, count):
    return np.random.default_rng(count).random((rows, count))


def test_spline():
    values, points = columns(len(NODES), 1), np.random.default_rng(0).uniform(-1, 10, 200)
    found = Splines.on(NODES).through(values[:, 0], points)
    assert found == pytest.approx(plain_spline(NODES, values)(points, 0))


def test_lagrange_is_exact_for_a_quintic():
    points = np.linspace(NODES[3], NODES[-4], 50)
    first, weights = quintics(NODES).weights(points)
    found = (weights * (NODES[first[:, None] + np.arange(6)] - 1) ** 5).sum(axis=1)
    assert found == pytest.approx((points - 1) ** 5)


@pytest.mark.parametrize("width", [1, 8, 19, 32])
def test_ghqc_is_quadrature_on_a_spline_in_log_wealth(width):
    logs, (z, weights) = np.linspace(-3, 3, 42), np.polynomial.hermite_e.hermegauss(9)
    values, moves = columns(42, width), (0.05 - 0.01 - 0.02) / 4 + 0.1 * z
    ends = plain_spline(logs, values)(logs[:, None, None] + moves, np.arange(width)[:, None])
    plain = np.exp(-0.05 / 4) * ends @ weights / weights.sum()
    found = gmwb.GHQC().operator(gmwb.Grid(np.exp(logs)), PERIOD)(values)
    assert found[:-4] == pytest.approx(plain[:-4], abs=1e-9)  # past the top it is linear in W


@pytest.mark.parametrize("width", [1, 16, 19])
def test_crank_nicolson_is_its_matrices(width):
    slope, bend = map(tridiagonal, differences(NODES))
    generator = 0.04 * NODES[:, None] * slope + 0.02 * NODES[:, None] ** 2 * bend
    one = np.eye(len(NODES))
    solve = np.linalg.inv(one - 0.25 / (3 + OPENING) / 2 * generator)
    opening = (1 + 2**0.5) * solve @ solve - 2**0.5 * solve
    whole = np.exp(-0.05 / 4) * np.linalg.matrix_power(2 * solve - one, 3) @ opening
    operator = gmwb.FD(time_steps_per_year=20).operator(gmwb.Grid(NODES), PERIOD)
    assert operator(columns(31, width)) == pytest.approx(whole @ columns(31, width))


def test_adi_is_its_matrices():
    rates, one = np.linspace(0, 0.1, 6), np.eye(6 * 31)
    (slope, bend), (rate_slope, rate_bend) = (
        map(tridiagonal, differences(x)) for x in (NODES, rates)
    )
    drift, spread = NODES[:, None] * slope, 0.02 * NODES[:, None] ** 2 * bend
    in_wealth = np.kron(np.diag(rates - 0.01), drift) + np.kron(np.eye(6), spread)
    in_wealth -= np.kron(np.diag(rates), np.eye(31))
    in_rate = np.kron(0.1 * (0.04 - rates[:, None]) * rate_slope + 0.0002 * rate_bend, np.eye(31))
    whole = (in_wealth + in_rate + 0.3 * 0.2 * 0.02 * np.kron(rate_slope, drift)) / 8
    implicit = (one - finite_differences.THETA / 8 * in_wealth) @ (
        one - finite_differences.THETA / 8 * in_rate
    )
    plain = columns(6 * 31, 11)
    for _ in range(2):
        a = np.linalg.solve(implicit, whole @ plain)
        plain = plain + a + np.linalg.solve(implicit, whole @ plain - a + whole @ a / 2)
    operator = finite_differences.adi_operator(
        gmwb.Grid(NODES, Axis(rates)), RANDOM_RATE.law(0, 0.25), 0.01, 8
    )
    assert operator(columns(6 * 31, 11)) == pytest.approx(plain)


def exhaustive(induction, fee):
    """The backward induction as the paper writes it, with every withdrawal tried."""
    problem, nodes, levels = induction.problem, induction.grid.wealth, induction.step.guarantees(0)
    schedule, contract = problem.schedule, problem.schedule.contract
    account = Account(wealth=nodes[:, None], guarantee=levels)
    values = contract.at_maturity(schedule.date(-1), account)
    for index in reversed(range(len(schedule))):
        dead = contract.on_death(schedule.date(index), account)
        values = values + schedule.death[index] * (dead - values)
        after = induction.method.operator(induction.grid, problem.period(index, fee))(values)
        if index == 1:
            return after
        date, spline = schedule.date(index - 1), plain_spline(nodes, after)
        values = np.full_like(after, -np.inf)
        for k, level in enumerate(levels):
            amounts = levels[k:] - level
            worth = contract.cash(date, amounts) + spline(account.wealth - amounts, k)
            values[:, k:] = np.maximum(values[:, k:], worth)
        if contract.surrender:
            values = np.maximum(values, contract.surrender_value(date, account))


@dataclass(frozen=True, kw_only=True)
class Uncorrected(gmwb.Convolution):
    corrects_kinks = shifts = False


@given(
    contracts,
    markets,
    fees,
    st.sampled_from([(Uncorrected(), 2e-5), (gmwb.GHQC(), 3e-4)]),
    st.sampled_from([{}, {"surrender": True}, {"life": FLAT_LIFE, "death_benefit": "guarantee"}]),
)
def test_the_fast_search_finds_what_the_exhaustive_one_does(contract, market, fee, grid, riders):
    """They part only where the spline itself rings, so by less than the grid's own error."""
    method, grid_error = grid
    contract = replace(contract, withdrawal_rate=max(contract.withdrawal_rate, 0.14), **riders)
    induction = Induction(dated_problem(contract, market, "optimal", None, ""), method)
    misses = np.abs(
        induction.solve(fee).splines[0][0, 0, :, : len(induction.step.guarantees(0))]
        - exhaustive(induction, fee)
    )
    near = misses[induction.grid.wealth < 3]
    assert near.max() < grid_error
    assert near.mean() < 1e-6


@given(lifetime_contracts, markets, fees, st.sampled_from(["optimal", "static"]), st.booleans())
def test_a_step_for_life_is_the_contracts_own_rule(contract, market, fee, strategy, tuned):
    problem = dated_problem(contract, market, strategy, None, "")
    with nullcontext() if tuned else without_accelerators():
        induction = Induction(problem, Uncorrected())
    schedule, solved, nodes = (
        problem.schedule,
        induction.solve(fee, keep=True),
        induction.grid.wealth,
    )

    def rates(index):
        if tuned:
            return induction.step.rates
        return induction.step.layout.on_axes(index)["withdrawal_rate"][:, 0]

    for index in (1, 2, 6, len(schedule) - 1):
        account = Account(wealth=nodes[:, None], guarantee=1.0, withdrawal_rate=rates(index))
        account, date = schedule.charged(index, account, fee), schedule.date(index)
        alive = np.zeros((len(nodes), len(rates(index))))
        if index < len(schedule) - 1:
            later = plain_spline(nodes, solved.splines[index][0, 0])
            choices = list(contract.choices(date, account).values())
            for worth, left in choices[: 1 if strategy == "static" else None]:
                if left:
                    column = rates(index + 1).searchsorted(left.withdrawal_rate)
                    worth = worth + left.guarantee * later(left.wealth / left.guarantee, column)
                alive = np.maximum(alive, worth)
            assert solved.value(index, account, 0.0) == pytest.approx(alive, rel=1e-9, abs=1e-12)
        before = alive + schedule.death[index] * (problem.on_death(date, account) - alive)
        operator = induction.method.operator(induction.grid, problem.period(index, fee))
        plain = operator(before) + schedule.paid_between_dates(fee)[index] * nodes[:, None]
        held = solved.splines[index - 1][0, 0, :, : plain.shape[1]]
        assert held == pytest.approx(plain, rel=1e-6, abs=1e-7)


def test_sampling_between_the_nodes_gives_a_kink_the_integral_of_the_finer_points():
    nodes = np.linspace(0, 4, 41)
    grid = gmwb.Grid(nodes)
    samples = Samples.on(grid, 4)
    values = np.abs(samples.wealth - 2.01)
    (found,) = samples.at_nodes(grid.splines, values[None])

    def integral(points, values):
        return points[1] * values @ [NormalDist(2, 0.3).pdf(x) for x in points]

    finer = integral(samples.wealth, values)
    # What is left is a cubic spline's own mean error, h⁴ V⁗ / 720. Here the slope jumps by 2.
    bend_of_density = NormalDist(2, 0.3).pdf(2.01) * ((0.01 / 0.3) ** 2 - 1) / 0.3**2
    left = 0.1**4 / 720 * 2 * bend_of_density
    assert integral(nodes, found) == pytest.approx(finer + left, abs=1e-6)
    assert abs(integral(nodes, values[::4]) - finer) > 1e-3


@pytest.mark.parametrize("amount", [0, 1e-4, 1e-3, 0.01, 0.1])
def test_a_date_amplifies_no_wave_however_little_it_moves_the_wealth(amount):
    grid = gmwb.Grid(0.25 * np.sinh(np.linspace(0, 5, 90)))
    samples = Samples.on(grid, 4)
    left = np.maximum(samples.wealth - amount, 0)
    read = np.array([grid.splines.through(own, left) for own in np.eye(90)])
    date = samples.at_nodes(grid.splines, read).T
    assert np.abs(np.linalg.matrix_power(date, 50_000)).sum(axis=1).max() < 10
    if not amount:
        assert date == pytest.approx(np.eye(90), abs=1e-12)


@pytest.mark.parametrize("growth", [1.1, 1.25, 1.5, 2.2])
@pytest.mark.parametrize("cap", [1.02, 1.1, 1.5, 3])
def test_a_date_amplifies_no_wave_where_the_cells_widen(growth, cap):
    """The date is a ratchet that raises the base by at most the factor `cap`.

    With a second factor, the cells of an error estimate's coarsest grid widen by up to 2.2.
    """
    grid = gmwb.Grid(0.25 * np.sinh(np.log(growth) * np.arange(30)))
    samples = Samples.on(grid, 4)
    base = samples.wealth.clip(1, cap)
    read = [base * grid.splines.through(own, samples.wealth / base) for own in np.eye(30)]
    date = samples.at_nodes(grid.splines, np.array(read)).T
    assert np.abs(np.linalg.eigvals(date)).max() < 1 + 1e-4


def test_the_general_kernels_keep_within_their_arrays():
    """`make test` runs this with bounds checked: jumps, an interpolated balance, and a factor."""
    coarse = {"method": gmwb.Convolution(resolution=0.4)}
    for contract in Barrier(maturity=2), StepUp(maturity=3):
        found = value(contract, RANDOM_RATE, **coarse)
        assert found == pytest.approx(value(contract, RANDOM_RATE), abs=3e-4)


@pytest.mark.parametrize("method", [gmwb.Convolution(), gmwb.MonteCarlo(paths=100)], ids=class_name)
@pytest.mark.parametrize("contract", [SOLD, replace(YEARLY, fee_base="guarantee")], ids=class_name)
def test_the_tuned_static_holder_follows_the_contracts_own_rule(contract, method):
    still = gmwb.BlackScholes(rate=0.09, volatility=0)
    with collected_warnings():
        found = value(contract, still, strategy="static", method=method)
    plain = gmwb.simulate(contract, still, fee=0.01, strategy="static", paths=100).value
    assert found == pytest.approx(plain, abs=1e-12 if isinstance(method, gmwb.MonteCarlo) else 2e-3)


@pytest.mark.parametrize("method", GRID_METHODS, ids=class_name)
@pytest.mark.parametrize("strategy", ["optimal", "bang-bang"])
def test_threads_change_no_result(method, strategy, monkeypatch):
    contract = gmwb.Contract(withdrawal_rate=0.07, withdrawals_per_year=12, surrender=True)
    results, ran, run = [], set(), Induction._go_back
    monkeypatch.setattr("gmwb.induction.backward.WORK_PER_THREAD", 1000)
    monkeypatch.setattr(Induction, "_go_back", lambda *x: ran.add(get_ident()) or run(*x))
    for count in (1, 2, 3):
        ran.clear()
        with limited_to(count):
            results.append(value(contract, method=method, strategy=strategy))
        assert len(ran) == count
    assert results == pytest.approx([results[0]] * 3, abs=1e-13)


def test_threads_change_no_result_with_a_random_rate():
    with limited_to(1):
        alone = value(CONTRACT, RANDOM_RATE)
    with limited_to(3):
        assert value(CONTRACT, RANDOM_RATE) == pytest.approx(alone, abs=1e-13)


def test_concurrent_calls_are_safe():
    methods = [*GRID_METHODS, gmwb.MonteCarlo(paths=40_000, control_variate=True)] * 4

    def price(method):
        strategy = "static" if isinstance(method, gmwb.MonteCarlo) else "optimal"
        return value(YEARLY, method=method, strategy=strategy)

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(price, methods)) == list(map(price, methods))


def test_exponentials_are_scipys():
    draws = np.random.default_rng(0).normal(size=(2, 6, 5, 5))
    sizes = np.array([30, 0, 0.01, 300, 1, 3])[:, None, None]
    matrices = sizes * (0.1 * (draws[0] + 1j * draws[1]) - np.diag(np.arange(5.0)))
    for found, matrix in zip(exponentials(matrices), matrices, strict=True):
        expected = expm(matrix)
        assert np.abs(found - expected).max() < 1e-9 * np.abs(expected).max()


@pytest.mark.parametrize("bits", [np.random.SFC64, np.random.PCG64])
def test_normal_draws_are_numpys_own(bits):
    generator = np.random.Generator(bits(5))
    twin = np.random.Generator(bits(5))
    draws = antithetic_normals(generator, 0.3, 2.0, 200_000)
    shocks = 2 * twin.standard_normal(200_000)
    assert shocks.min() < -8 < 8 < shocks.max()  # both tails are reached
    np.testing.assert_allclose(draws, [0.3 + shocks, 0.3 - shocks], rtol=0, atol=1e-12)
    assert generator.random() == twin.random()


@dataclass(frozen=True, kw_only=True)
class Menu(gmwb.CustomContract):
    """Offers twelve amounts, which make runs of columns unless they cut the guarantee pro rata."""

    pro_rata: bool = False

    def choices(self, date, account):
        def take(amount):
            wealth = np.maximum(account.wealth - amount, 0)
            left = account.guarantee - amount
            if self.pro_rata:
                left = np.minimum(left, left * (wealth + 0.5) / (account.wealth + 0.4))
            cash = amount - 0.05 * np.maximum(amount - 0.05, 0)
            return cash, account.replace(wealth=wealth, guarantee=left)

        amounts = {f"{n}": take(np.minimum(0.05 * n, account.guarantee)) for n in range(12)}
        return amounts | {"surrender": (0.9 * np.maximum(account.wealth, account.guarantee), None)}

    def at_maturity(self, date, account):
        return np.maximum(account.wealth, 0.95 * account.guarantee)


LAPSING = gmwb.Behaviour(
    lapse_rate=0.1,
    dynamic_lapse=gmwb.DynamicLapse(slope=1.25, trigger=1.1, floor=0.5, cap=1),
    rationality=0.4,
)


@pytest.mark.parametrize(
    ("contract", "market", "strategy"),
    [
        (Menu(maturity=2, life=HOLDER), MARKET, "optimal"),
        (Menu(maturity=2, pro_rata=True), MARKET, "optimal"),
        (gmwb.Contract(withdrawal_rate=0.2, fee_base="guarantee"), RANDOM_RATE, LAPSING),
        (replace(FOR_LIFE, bonus=0.05, ratchet_years=1), MARKET, replace(LAPSING, start_rate=0.3)),
    ],
)
def test_the_general_kernel_gives_what_its_plain_twin_does(contract, market, strategy):
    problem = dated_problem(contract, market, strategy, None, "")
    induction = Induction(problem, gmwb.Convolution(resolution=0.3))
    solved = induction.solve(0.02, keep=True)
    step, grid, date = induction.step, induction.grid, 5
    (block,) = step.blocks([], 0.02, solved.notes)
    spline, samples = solved.splines[date], step.samples
    plain = weighing.plain_values(block.work, date, spline)

    # The twin's tables are right: the rule itself gives the same at every sample.
    account = step.layout.coordinates.account(samples.wealth, step.layout.on_axes(date))
    start = FirstDate(date, account, problem.schedule.death[date])
    for row in 0, grid.rows - 1:
        by_rule = solved._replace(start=start).first_value(samples.wealth, float(row))
        assert plain[row] == pytest.approx(by_rule, rel=1e-11)

    expected = np.array([samples.at_nodes(grid.splines, x).T for x in plain])
    as_kernel(weighing.choose)(block.work, date, spline, block.values)
    assert block.values[..., : plain.shape[1]] == pytest.approx(expected, rel=1e-11, abs=2e-5)
    block.work.tables.kinds["narrows"] = False
    as_kernel(weighing.choose)(block.work, date, spline, block.values)
    assert block.values[..., : plain.shape[1]] == pytest.approx(expected, rel=1e-11)


def test_a_choice_that_is_alike_in_every_column_is_stored_once():
    problem = dated_problem(Menu(maturity=5), MARKET, "optimal", None, "")
    step = Induction(problem, gmwb.Convolution(resolution=0.3)).step
    tables = step.tables_for(range(len(problem.schedule) - 1, 0, -1), 0.01).tables
    kind = tables.kinds[-1]
    runs = tables.runs[kind["first"] : kind["end"]]
    assert (step.columns, len(np.unique(runs[runs >= 0]))) == (21, 12)
