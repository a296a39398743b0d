import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support import CONTRACT, JUMPS, MARKET, RANDOM_RATE, YEARLY, class_name, value

import gmwb
from gmwb.numerics.sampling import Tally
from gmwb.numerics.threads import limited_to


def price(contract=YEARLY, market=MARKET, fee=0.01, **settings):
    method = gmwb.MonteCarlo(**{"paths": 100_000} | settings)
    return gmwb.price(contract, market, fee=fee, strategy="static", method=method)


def test_the_kernel_is_the_plain_recursion():
    stream = np.random.SFC64(np.random.SeedSequence(7, spawn_key=(0,)))
    draws = np.random.Generator(stream).standard_normal((10, 500))
    wealth, paid = np.ones(1000), 0.0
    for year, shocks in enumerate(np.hstack([draws, -draws]), 1):
        wealth = wealth * np.exp(0.05 - 0.01 - 0.02 + 0.2 * shocks)
        paid += np.exp(-0.05 * year) * (0.1 if year < 10 else np.maximum(wealth, 0.1))
        wealth = np.maximum(wealth - 0.1, 0)
    pairs, found = paid.reshape(2, 500).mean(axis=0), price(paths=1000, seed=7)
    assert found.value == pytest.approx(pairs.mean(), rel=1e-12)
    assert found.standard_error == pytest.approx(pairs.std(ddof=1) / 500**0.5, rel=1e-9)


@pytest.mark.parametrize("volatility", [0.01, 0.2, 1.0, 1.5])
def test_growths_are_the_exponentials_of_the_draws(volatility):
    law = gmwb.BlackScholes(rate=0.05, volatility=volatility).law(0, 1)
    draws, growths = (x(np.random.default_rng(5), 100_000) for x in (law.sample, law.growths))
    assert np.abs(growths / np.exp(draws) - 1).max() < 1e-14


def test_tallies_add_as_their_samples_join():
    quantities, controls = np.random.default_rng(0).random((2, 3, 2, 100))
    parts = [
        Tally.of(*(x[..., part].reshape(3, -1) for x in (quantities, controls)))
        for part in (slice(30), slice(30, 100), slice(100))
    ]
    assert np.allclose((parts[0] + parts[1]).estimates(True), parts[2].estimates(True), rtol=1e-12)


@pytest.mark.parametrize("market", [MARKET, JUMPS, RANDOM_RATE], ids=class_name)
def test_a_seed_gives_one_result_on_any_threads(market):
    with limited_to(1):
        alone = price(market=market, seed=3)
    with limited_to(3):
        assert price(market=market, seed=3) == alone
    assert price(market=market, seed=4).value != alone.value


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        with limited_to(1):
            price(paths=paths)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    price()
    assert peak(2_000_000) < 1.2 * peak(100_000)


def test_the_papers_two_standard_errors_of_the_fee_agree():
    """One moves the price by its standard error each way; the other divides by the slope."""
    method = gmwb.MonteCarlo(paths=200_000)
    found = gmwb.fair_fee(CONTRACT, MARKET, strategy="static", method=method)
    fees = found.fee + np.linspace(-5e-4, 5e-4, 5)
    prices = [price(CONTRACT, fee=fee, paths=method.paths) for fee in fees]
    assert prices[2].value == pytest.approx(1, abs=1e-7)
    low, high = (
        np.interp(-1, [-(p.value + sign * p.standard_error) for p in prices], fees)
        for sign in (-1, 1)
    )
    assert found.standard_error_bp == pytest.approx(1e4 * (high - low) / 2, rel=0.01)


@pytest.mark.parametrize("controlled", [False, True])
def test_the_standard_error_is_the_spread_over_seeds(controlled):
    runs = [price(paths=4000, seed=seed, control_variate=controlled) for seed in range(300)]
    truth = value(YEARLY, strategy="static")
    scores = np.array([(run.value - truth) / run.standard_error for run in runs])
    assert scores.std() == pytest.approx(1, abs=0.15)
    assert abs(scores.mean()) < 4 / 300**0.5


def test_the_control_variate_reports_what_it_removes():
    plain, controlled = price(), price(control_variate=True)
    left = (controlled.standard_error / plain.standard_error) ** 2
    assert plain.variance_removed is None
    assert controlled.variance_removed == pytest.approx(1 - left)
    assert left < 0.1


def test_a_tolerance_adds_paths():
    method = gmwb.MonteCarlo(paths=1000, control_variate=True)
    found = gmwb.fair_fee(YEARLY, MARKET, strategy="static", method=method, tolerance_bp=1)
    assert found.error_bp < 1
    assert found.method == replace(method, paths=found.method.paths) != method
