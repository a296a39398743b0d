"""Rho and vega by tenor, against prices in markets that this file moves by itself."""

from dataclasses import replace

import numpy as np
import own_contracts
import pytest
from support import (
    CONTRACT,
    FITTED_RATE,
    FOR_LIFE,
    JUMPS,
    MARKET,
    RANDOM_RATE,
    RANDOM_VARIANCE,
    SOLD,
    YEARLY,
    value,
    without_accelerators,
)

import gmwb

TENORS = [1.5, 4, 8]
IN_FORCE = gmwb.State(time=1.1, wealth=0.8, guarantee=0.9)
BEHAVING = gmwb.Behaviour(lapse_rate=0.04, start_rate=0.3)
FLAT_FITTED = replace(FITTED_RATE, rate=0.04)


def with_tent(market, at, amount, contract, state):
    """The market, with forward rates that move the zero rate to each date by a tent."""
    today, step = state.time if state else 0, 1 / contract.withdrawals_per_year
    years = np.append(0, [x - today for x in np.arange(0, 70, step) if x > today])
    rise = amount * years * np.interp(years, TENORS, np.eye(len(TENORS))[at])
    forwards = dict(zip(years[:-1], market.rate + np.diff(rise) / np.diff(years), strict=True))
    return replace(market, rate=gmwb.Piecewise(forwards, since="today"))


def with_step(market, at, amount, *_):
    steps = market.volatility + amount * np.eye(len(TENORS))[at]
    curve = dict(zip([0, *TENORS[:-1]], steps, strict=True))
    return replace(market, volatility=gmwb.Piecewise(curve, since="today"))


@pytest.mark.parametrize(
    ("contract", "market", "strategy", "state"),
    [
        (CONTRACT, MARKET, "optimal", IN_FORCE),
        (CONTRACT, JUMPS, "static", None),
        (SOLD, MARKET, "optimal", IN_FORCE),
        (replace(FOR_LIFE, ratchet_years=1), MARKET, BEHAVING, None),
        (own_contracts.Accumulation(maturity=10), MARKET, "optimal", None),
        (YEARLY, FLAT_FITTED, "optimal", IN_FORCE),
        (YEARLY, RANDOM_VARIANCE, "static", IN_FORCE),
    ],
)
def test_each_tenors_greek_is_a_bump(contract, market, strategy, state):
    options = {"strategy": strategy, "state": state}
    found = gmwb.greeks(contract, market, fee=0.01, tenors=TENORS, **options)
    sets = [("rho", with_tent, 2e-4), ("vega", with_step, 2e-3)]
    for name, moved, step in sets[: 1 if market is RANDOM_VARIANCE else 2]:
        parts = getattr(found, f"{name}_by_tenor")
        assert list(parts) == TENORS
        assert sum(parts.values()) == pytest.approx(getattr(found, name), abs=1e-9)
        for at, tenor in enumerate(TENORS):
            up, down = (
                value(contract, moved(market, at, x, contract, state), **options)
                for x in (step, -step)
            )
            assert parts[tenor] == pytest.approx((up - down) / (2 * step), abs=5e-3)


def test_bumps_give_the_same_parts_where_there_is_no_forward_pass():
    fast = gmwb.greeks(YEARLY, MARKET, fee=0.01, tenors=TENORS)
    with without_accelerators():
        plain = gmwb.greeks(YEARLY, MARKET, fee=0.01, tenors=TENORS)
    by_fd = gmwb.greeks(YEARLY, MARKET, fee=0.01, tenors=TENORS, method=gmwb.FD())
    for other in plain, by_fd:
        assert other.rho_by_tenor == pytest.approx(fast.rho_by_tenor, abs=5e-3)
        assert other.vega_by_tenor == pytest.approx(fast.vega_by_tenor, abs=5e-3)


def test_arrays_of_policies_get_arrays():
    state = replace(IN_FORCE, wealth=np.array([0.5, 1.0]))
    both = gmwb.greeks(YEARLY, MARKET, fee=0.01, state=state, tenors=TENORS)
    one = gmwb.greeks(YEARLY, MARKET, fee=0.01, state=replace(state, wealth=1.0), tenors=TENORS)
    assert both.rho_by_tenor[4][1] == one.rho_by_tenor[4] != both.rho_by_tenor[4][0]


@pytest.mark.parametrize(
    ("market", "refused", "given"),
    [(RANDOM_RATE, "rho", "vega"), (RANDOM_VARIANCE, "vega", "rho")],
)
def test_a_greek_that_is_no_parallel_move_is_not_split(market, refused, given):
    found = gmwb.greeks(YEARLY, market, fee=0.01, strategy="static", tenors=TENORS)
    assert sum(getattr(found, f"{given}_by_tenor").values()) == pytest.approx(getattr(found, given))
    with pytest.raises(gmwb.InputError, match="moves only today's"):
        getattr(found, f"{refused}_by_tenor")


@pytest.mark.parametrize(
    ("tenors", "message"),
    [
        ([5, 1], r"tenors\[1\]=1 comes after 5, so the tenors are not sorted"),
        ([1, 5, 5], r"tenors\[2\]=5 is repeated"),
        ([-1, 5], r"tenors\[0\]=-1 is negative"),
        ([1, np.nan], r"tenors\[1\]=nan"),
        ([], "0 entries"),
        (5, "is no list"),
        ("1,5", "is no list"),
    ],
)
def test_bad_tenors_are_refused(tenors, message):
    with pytest.raises(gmwb.InputError, match=message):
        gmwb.greeks(YEARLY, MARKET, fee=0.01, tenors=tenors)
