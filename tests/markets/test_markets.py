"""Hull-White, Heston, variance gamma, and laws that are known by their transform."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from closed_forms import vasicek_period
from scipy.integrate import solve_ivp
from scipy.special import gamma
from support import (
    CONTRACT,
    CURVE,
    FITTED_RATE,
    GRID_METHODS,
    HOLDER,
    JUMPS,
    MARKET,
    RANDOM_CLOCK,
    RANDOM_RATE,
    RANDOM_VARIANCE,
    SOLD,
    YEARLY,
    assert_monte_carlo_agrees,
    assert_simulation_agrees,
    class_name,
    floor_option,
    value,
)

import gmwb
from gmwb import workbench
from gmwb.cli import main
from gmwb.induction.problem import dated_problem

NEW = [FITTED_RATE, RANDOM_VARIANCE, RANDOM_CLOCK]
IN_FORCE = gmwb.State(time=5.4, wealth=0.5, guarantee=0.53)
LEWIS = gmwb.Heston(
    rate=0.01,
    volatility=0.2,
    mean_reversion=4,
    long_volatility=0.5,
    variance_volatility=1,
    correlation=-0.5,
)


def call(market, dividend, **options):
    """S = K = 100 for a year: the contract pays max(W, 1), and its fee is the dividend."""
    contract = gmwb.Contract(withdrawal_rate=1, withdrawals_per_year=1)
    return 100 * (
        value(contract, market, dividend, strategy="static", **options) - math.exp(-market.rate)
    )


def by_operator(method, market, dividend, periods):
    """The same, by the operator alone, in several periods."""
    problem = dated_problem(
        gmwb.Contract(withdrawal_rate=1, withdrawals_per_year=periods), market, "static", None, ""
    )
    grid = method.grid_for(problem)
    step = method.operator(grid, problem.period(1, dividend))
    values = np.tile([np.maximum(grid.wealth - 1, 0), 0 * grid.wealth + 1], grid.rows).T
    for _ in range(periods):
        values = step(values)
    option, bond = np.einsum(
        "r,rmc->cm", problem.today_among(grid.axis), values.reshape(grid.rows, -1, 2)
    )
    return 100 * np.interp(1, grid.wealth, option), bond[5]


@dataclass(frozen=True)
class Levy(gmwb.Law):
    """A law from its exponent: E[exp(zX)] = exp(length × exponent(z)), less the drift."""

    exponent: object
    length: float

    discount = property(lambda self: math.exp(-0.05 * self.length))
    mean = property(lambda self: np.log(self.characteristic(1e-4)).imag / 1e-4)
    deviation = property(lambda self: math.sqrt(-2 * np.log(self.characteristic(0.01)).real) / 0.01)

    def characteristic(self, u):
        return np.exp(self.length * (1j * u * (0.05 - self.exponent(1)) + self.exponent(1j * u)))


@dataclass(frozen=True)
class LevyFund(gmwb.Market):
    exponent: object
    rate = 0.05

    def law(self, start, length):
        return Levy(self.exponent, length)


NIG = LevyFund(lambda z: 0.5 * (math.sqrt(15**2 - 5**2) - np.sqrt(15**2 - (z - 5) ** 2)))
CGMY = LevyFund(
    lambda z: 0.02 * gamma(-1.2) * ((15 - z) ** 1.2 - 15**1.2 + (5 + z) ** 1.2 - 5**1.2)
)
CALLS = [  # from the tests of jkirkby3/fypy, and Lewis's case from those of QuantLib
    (
        gmwb.VarianceGamma(rate=0.05, volatility=0.2, variance_rate=0.85, skew=0.1),
        0.01,
        10.13935063,
    ),
    (NIG, 0.01, 9.63000693),
    (CGMY, 0.01, 5.80222164),
    (LEWIS, 0.02, 16.070154917),
]


@pytest.mark.parametrize(
    ("market", "dividend", "published"), CALLS, ids=["VG", "NIG", "CGMY", "Heston"]
)
def test_european_calls(market, dividend, published):
    assert call(market, dividend) == pytest.approx(published, abs=3e-4)
    option, bond = by_operator(gmwb.Convolution(resolution=3), market, dividend, 4)
    assert option == pytest.approx(published, abs=5e-3)  # its kink is not corrected here
    assert bond == pytest.approx(math.exp(-market.rate), abs=1e-6)


def test_adi_and_monte_carlo_price_lewiss_call():
    adi = gmwb.FD(wealth_steps=800)
    assert call(LEWIS, 0.02, method=adi) == pytest.approx(16.070154917, abs=5e-3)
    assert by_operator(adi, LEWIS, 0.02, 2)[1] == pytest.approx(math.exp(-0.01), abs=1e-8)
    drawn = call(LEWIS, 0.02, method=gmwb.MonteCarlo(control_variate=True))
    assert drawn == pytest.approx(16.070154917, abs=0.05)  # four standard errors


def test_a_users_law_serves_an_optimal_holder():
    fine = value(CONTRACT, CGMY, method=gmwb.Convolution(resolution=3))
    assert value(CONTRACT, CGMY) == pytest.approx(fine, abs=2e-5)
    with pytest.raises(gmwb.InputError, match=r"needs moments.* use Convolution\(\)\.$"):
        value(CONTRACT, CGMY, method=gmwb.GHQCM())


@pytest.mark.parametrize("method", GRID_METHODS, ids=class_name)
def test_hull_white_reprices_the_curve_from_the_valuation_time(method):
    state, years = replace(IN_FORCE, wealth=0, guarantee=0.5), np.arange(5) + 0.6
    found = value(YEARLY, FITTED_RATE, strategy="static", state=state, method=method)
    assert found == pytest.approx(0.1 * CURVE.discount(years).sum(), abs=2e-6)


def test_hull_white_prices_an_option():
    contract = gmwb.Contract(withdrawal_rate=0.2, withdrawals_per_year=0.2)
    _, variance = vasicek_period(
        replace(RANDOM_RATE, rate_volatility=0.012, correlation=-0.3), 0, 5
    )
    exact = floor_option(1, 1, 5 * math.log(1.038), variance, 0.05)
    assert value(contract, FITTED_RATE) == pytest.approx(exact, abs=3e-6)


@pytest.mark.parametrize("method", [*GRID_METHODS[:2], gmwb.FD(wealth_steps=100)], ids=class_name)
def test_hull_white_on_vasiceks_own_curve_is_vasicek(method):
    tenors = np.arange(1, 51) / 10
    rates = [vasicek_period(RANDOM_RATE, 0.05, tenor)[0] / tenor for tenor in tenors]
    curve = gmwb.YieldCurve(tenors=tenors, zero_rates=rates, compounding="continuous")
    fitted = replace(FITTED_RATE, rate=curve, rate_volatility=0.02, correlation=0.3)
    ours, vasicek = (value(YEARLY, x, state=IN_FORCE, method=method) for x in (fitted, RANDOM_RATE))
    assert ours == pytest.approx(vasicek, abs=1e-5)


@pytest.mark.parametrize(
    "market",
    [
        replace(FITTED_RATE, rate=0.05, rate_volatility=0),
        replace(RANDOM_VARIANCE, variance_volatility=0),
        replace(RANDOM_VARIANCE, variance_volatility=1e-5, mean_reversion=0),
        replace(RANDOM_CLOCK, volatility=0.2, variance_rate=1e-7),
    ],
    ids=class_name,
)
def test_still_markets_are_black_and_scholes(market):
    assert value(YEARLY, market) == pytest.approx(value(YEARLY, MARKET), abs=1e-5)
    assert_monte_carlo_agrees(YEARLY, market, paths=20_000)


def test_a_certain_variance_is_its_curve():
    market = replace(RANDOM_VARIANCE, volatility=0.4, mean_reversion=0.5, variance_volatility=0)
    curve = {
        t: math.sqrt(0.04 + 0.24 * (math.exp(-t / 2) - math.exp(-(t + 1) / 2))) for t in range(10)
    }
    assert value(YEARLY, market) == pytest.approx(
        value(YEARLY, replace(MARKET, volatility=curve)), abs=1e-5
    )


def test_adi_agrees_on_optimal_withdrawals_under_heston():
    contract = replace(CONTRACT, withdrawal_rate=0.2)
    adi = gmwb.FD(wealth_steps=300, rate_steps=80)
    slope = (value(contract, RANDOM_VARIANCE, 0.031) - value(contract, RANDOM_VARIANCE, 0.029)) / 20
    gap = value(contract, RANDOM_VARIANCE, 0.03, method=adi) - value(
        contract, RANDOM_VARIANCE, 0.03
    )
    assert abs(gap / slope) < 0.3  # in bp of fee


@pytest.mark.parametrize("market", NEW, ids=class_name)
@pytest.mark.parametrize(
    ("contract", "state"),
    [
        (YEARLY, {}),
        (CONTRACT, {"state": IN_FORCE}),
        (replace(SOLD, life=replace(HOLDER, age=80)), {}),
    ],
    ids=["new", "in force", "for life"],
)
def test_simulation_agrees(market, contract, state):
    assert_monte_carlo_agrees(contract, market, paths=40_000, **state)
    assert_simulation_agrees(contract, market, paths=20_000, **state)


def test_moment_matching_serves_variance_gamma():
    market = replace(RANDOM_CLOCK, variance_rate=0.02)
    found = value(YEARLY, market, method=gmwb.GHQCM(quadrature_points=16))
    assert found == pytest.approx(value(YEARLY, market), abs=3e-4)


@pytest.mark.parametrize("market", NEW, ids=class_name)
def test_greeks_are_differences_of_prices(market):
    def difference(up, down, bump):
        return (value(YEARLY, up[0], state=up[1]) - value(YEARLY, down[0], state=down[1])) / (
            2 * bump
        )

    found = gmwb.greeks(YEARLY, market, fee=0.01, state=IN_FORCE)
    ends = [(market, replace(IN_FORCE, wealth=w)) for w in (0.505, 0.495)]
    assert found.delta == pytest.approx(difference(*ends, 0.005), abs=1e-3)
    ends = [(replace(market, volatility=market.volatility + x), IN_FORCE) for x in (0.01, -0.01)]
    assert found.vega == pytest.approx(difference(*ends, 0.01), abs=1e-3)


@pytest.mark.parametrize("market", NEW, ids=class_name)
def test_a_tolerance_is_met(market):
    contract = replace(YEARLY, withdrawal_rate=0.2)
    found, plain = (gmwb.fair_fee(contract, market, tolerance_bp=x) for x in (0.05, None))
    assert found.error_bp < 0.05
    assert found.fee_bp == pytest.approx(plain.fee_bp, abs=0.1)


def test_a_solution_takes_the_volatility_and_the_whole_rate():
    solution = gmwb.solve(YEARLY, RANDOM_VARIANCE, fee=0.01)
    taken = solution.withdrawal(5, 0.3, 0.5, volatility=0.27)
    state = gmwb.State(time=5, wealth=max(0.3 - taken, 0), guarantee=0.5 - taken)
    after = value(YEARLY, replace(RANDOM_VARIANCE, volatility=0.27), state=state)
    found = solution.value_before(5, 0.3, 0.5, volatility=0.27)
    assert found == pytest.approx(after + taken - 0.1 * max(taken - 0.1, 0), abs=2e-5)
    assert workbench.plot_strategy(solution, 5, volatility=0.27).axes
    with pytest.raises(gmwb.InputError, match=r"rate=0\.05 means nothing"):
        solution.value_before(5, 0.6, 0.6, rate=0.05)
    means = {}

    def rule(time, wealth, guarantee, rate):
        means[time] = rate.mean()
        return 0.0

    gmwb.simulate(YEARLY, FITTED_RATE, fee=0.01, strategy=rule, paths=100)
    assert means[2] == pytest.approx(math.log(1.04**2 / 1.045), abs=3e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(RANDOM_CLOCK, variance_rate=2, skew=0.5), "leaves the fund no mean"),
        (lambda: replace(RANDOM_VARIANCE, long_volatility=20), "write 0.2 for 20%"),
        (lambda: replace(RANDOM_RATE, rate=CURVE), "use HullWhite"),
        (lambda: value(YEARLY, RANDOM_VARIANCE, method=gmwb.GHQC()), "use Convolution.. or FD"),
        (
            lambda: value(YEARLY, RANDOM_VARIANCE, method=gmwb.GHQCM()),
            "use Convolution.. or FD",
        ),
        (lambda: value(YEARLY, RANDOM_CLOCK, method=gmwb.GHQC()), "use Convolution.. or GHQCM"),
        (lambda: value(YEARLY, RANDOM_CLOCK, method=gmwb.FD()), "use Convolution"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(gmwb.InputError, match=message):
        call()


def test_case_files_and_options_name_a_market(save, capsys):
    save("tenor,zero rate\n3M,5%\n1Y,4.5%\n2Y,4%\n5Y,3.8%\n10Y,4.2%\n30Y,4.5%\n", "curve.csv")
    cases = """market,withdrawal_rate,withdrawals_per_year,fee,rate,volatility,mean_reversion,\
rate_volatility,correlation,long_volatility,variance_volatility,variance_rate,skew
Hull White,10%,1,1%,curve.csv; compounding=annual,20%,0.1,1.2%,-0.3,,,,
Heston,10%,1,1%,5%,20%,1.5,,-0.7,20%,0.5,,
VarianceGamma,10%,1,1%,5%,15%,,,,,,0.5,-0.15
,10%,1,1%,5%,20%,0.1,1.2%,-0.3,,,,
"""
    results = workbench.sweep(workbench.read_cases(save(cases)))
    assert list(results["value"][:3]) == pytest.approx([value(YEARLY, x) for x in NEW], abs=1e-12)
    assert "give market='hull-white'" in results["error"].iloc[3]
    words = "fee --withdrawal-rate 20% --rate 5% --volatility 15% --variance-rate 0.5 --skew -0.15"
    assert main([*words.split(), "--market", "variance-gamma"]) == 0
    assert main(words.split()) == 2
    assert "give market='variance-gamma'" in capsys.readouterr().err


def test_hestons_characteristic_function_prices_lewiss_call():
    u = np.arange(0.005, 200, 0.01)
    moneyness = -0.02  # the log of the fund after its dividend, over the strike
    transform = np.exp(1j * u * moneyness) * LEWIS.law(0, 1).characteristic(u - 0.5j)
    capped = (
        math.exp(moneyness / 2 - 0.01) / math.pi * 0.01 * (transform.real / (u**2 + 0.25)).sum()
    )
    assert 100 * (math.exp(-0.02) - capped) == pytest.approx(16.070154917, abs=1e-8)


@pytest.mark.parametrize(
    ("kappa", "eta"), [(1.5, 0.5), (0.1, 2), (0, 0.5), (1, 0), (0, 0), (1, 1e-7)]
)
def test_hestons_characteristic_function_solves_its_riccati_equations(kappa, eta):
    u = np.array([0, 0.3, -2, 7])
    market = replace(RANDOM_VARIANCE, mean_reversion=kappa, variance_volatility=eta, volatility=0.3)

    def slopes(_, both):
        b = both[:4]
        slope = -(u**2 + 1j * u) / 2 + (-0.7j * eta * u - kappa) * b + eta**2 * b**2 / 2
        return np.append(slope, kappa * 0.04 * b + 0.05j * u)

    end = solve_ivp(slopes, (0, 20), np.zeros(8, complex), rtol=1e-10, atol=1e-12).y[:, -1]
    expected = np.exp(0.09 * end[:4] + end[4:])
    assert market.law(0, 20).characteristic(u) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("market", "name", "arguments"),
    [
        (RANDOM_VARIANCE, "density", [0.0]),
        (RANDOM_VARIANCE, "sample", [None, 1]),
    ],
)
def test_a_law_does_not_say_that_a_method_needs_what_it_does_without(market, name, arguments):
    with pytest.raises(gmwb.InputError, match=rf"has no {name}\(\), and .* in another way: call"):
        getattr(market.law(0, 1), name)(*arguments)


@pytest.mark.parametrize("market", [MARKET, JUMPS, RANDOM_RATE], ids=class_name)
def test_a_characteristic_function_is_the_transform_of_the_density(market):
    law, x, u = market.law(0, 2), np.linspace(-12, 6, 4001), np.array([0, 0.7, 2, 9])
    transform = np.exp(1j * np.outer(u, x)) @ law.density(x) * (x[1] - x[0])
    assert law.characteristic(u) == pytest.approx(transform, abs=1e-9)
