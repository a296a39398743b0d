"""Each method's order of convergence, as the slope of log error against log setting."""

import numpy as np
import pytest
from support import CONTRACT, MARKET, ONE_PERIOD, RANDOM_RATE, YEARLY, floor_option, value

import gmwb

OPTION = floor_option(1, 1, 0.1, 0.08, 0.02)


def order(settings, errors):
    return -np.polyfit(np.log(settings), np.log(np.abs(errors)), 1)[0]


def self_order(settings, price):
    """With no closed form, from the changes between settings in a geometric row."""
    return order(settings[1:], np.diff([price(setting) for setting in settings]))


def test_crank_nicolson_is_second_order_in_wealth():
    steps = [50, 100, 200, 400]
    methods = (gmwb.FD(wealth_steps=n, time_steps_per_year=2000) for n in steps)
    errors = [value(ONE_PERIOD, method=method) - OPTION for method in methods]
    assert order(steps, errors) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("market", [MARKET, RANDOM_RATE], ids=["one factor", "ADI"])
def test_finite_differences_are_second_order_in_time(market):
    def price(steps):
        method = gmwb.FD(wealth_steps=100, time_steps_per_year=steps, rate_steps=20)
        return value(YEARLY, market, strategy="static", method=method)

    assert self_order([16, 32, 64, 128], price) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("steps", [1500, pytest.param(8000, marks=pytest.mark.long)])
def test_ghqc_is_first_order_in_its_points_at_a_kink(steps):
    """Where the kink falls among the points is chance, so this takes the error over many."""
    counts, fees = [8, 32, 128], np.linspace(0, 0.1, 21)

    def error(count):
        method = gmwb.GHQC(wealth_steps=steps, quadrature_points=count)
        exact = [floor_option(1, 1, 0.1, 0.08, 2 * fee) for fee in fees]
        return np.std([value(ONE_PERIOD, fee=fee, method=method) for fee in fees] - np.array(exact))

    assert order(counts, [error(count) for count in counts]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("kind", [gmwb.GHQC, gmwb.GHQCM])
def test_the_spline_is_fourth_order_on_a_smooth_value(kind):
    state, steps = gmwb.State(time=5, wealth=0.7, guarantee=0), [50, 100, 200]
    values = [value(state=state, method=kind(wealth_steps=n)) for n in steps]
    assert order(steps, np.array(values) - 0.7 * np.exp(-0.05)) > 3


def test_convolution_is_better_than_second_order():
    resolutions = [0.2, 0.3, 0.45, 0.7, 1.0]
    truth = value(CONTRACT, method=gmwb.Convolution(resolution=5))
    errors = [value(CONTRACT, method=gmwb.Convolution(resolution=r)) - truth for r in resolutions]
    assert order(resolutions, errors) > 2.5


def test_monte_carlo_is_half_order():
    counts = [1000, 16_000, 256_000]

    def error(paths):
        methods = (gmwb.MonteCarlo(paths=paths, seed=seed) for seed in range(40))
        misses = [value(ONE_PERIOD, strategy="static", method=m) - OPTION for m in methods]
        return np.sqrt(np.mean(np.square(misses)))

    assert order(counts, [error(paths) for paths in counts]) == pytest.approx(0.5, abs=0.1)
