"""Lifetime policies that have a lane each, against each one valued alone."""

from dataclasses import replace

import numpy as np
import pytest
from support import CURVE, FOR_LIFE, HOLDER, MARKET, value

import gmwb
from gmwb import Behaviour, ByAge
from gmwb.valuation.sensitivities import sensitivities
from gmwb.valuation.sharing.groups import Policies, Sharing
from gmwb.valuation.sharing.interpolated import value_together

SOLD = replace(
    FOR_LIFE,
    life=replace(HOLDER, age=66),
    withdrawal_rate=ByAge({68: 0.04, 71.3: 0.05}),
    withdrawals_per_year=2,
    penalty={0: 0.06, 3: 0.01},
    bonus=0.05,
    bonus_years=2,
    ratchet_years=1,
    management_fee=0.01,
    surrender=True,
)
REAL = Behaviour(
    lapse_rate=ByAge({0: 0.06, 72: 0.02}),
    dynamic_lapse=gmwb.DynamicLapse(slope=1.25, trigger=1.1, floor=0.5, cap=1),
    start_rate={0: 0.1, 2: 0.4},
    utilisation=0.9,
)
ON_CURVE = replace(MARKET, rate=CURVE)


@pytest.mark.parametrize(
    ("contract", "market", "strategy"),
    [
        (replace(SOLD, fee_base="guarantee"), ON_CURVE, REAL),
        (replace(SOLD, death_benefit="immediate"), MARKET, replace(REAL, rationality=0.3)),
        (SOLD, ON_CURVE, "optimal"),
        (replace(SOLD, withdrawal_rate=0.05), ON_CURVE, "static"),
    ],
)
def test_each_lane_is_its_own_policy(contract, market, strategy):
    random, count = np.random.default_rng(0), 60
    policies = Policies(
        time=random.uniform(0.1, 4, count),
        wealth=random.uniform(0, 130, count) * (np.arange(count) % 3 > 0),
        guarantee=random.uniform(90, 110, count),
        locked=random.choice([0, 0.05], count),
        age=random.uniform(66, 70.9, count),
        premium=np.full(count, 100.0),
        first_age=np.zeros(count),
        second_age=np.zeros(count),
    )
    sharing = Sharing(contract, market, 0.01, strategy, gmwb.Convolution())
    parts = sharing.parts(policies)
    assert sum(len(rows) for rows, _ in parts) >= count - 1  # one is minutes from its date
    for rows, _ in parts:
        some = policies.at(rows)
        assert not sharing.interpolates(some)
        together = value_together(sharing, some, ["volatility", "rate", "fee"])
        shared = np.flatnonzero(~np.isnan(together[0]))  # others are near a change of plan
        assert len(shared) > len(rows) / 2
        for at in shared[:4]:
            time, wealth, guarantee, locked, age, *_ = (x[at] for x in some)
            state = gmwb.State(
                time=time, wealth=wealth, guarantee=guarantee, withdrawal_rate=locked
            )
            own = replace(sharing, contract=sharing.at_age(age))
            alone = sensitivities(own, state, ["volatility", "rate", "fee"])
            assert together[0, at] == pytest.approx(alone[0], abs=2e-5 * guarantee)
            assert together[1, at] == pytest.approx(alone[1], abs=5e-4) or not wealth
            assert together[3:, at] == pytest.approx(alone[3:], abs=3e-3 * guarantee)


def test_interest_that_strays_far_is_valued_alone():
    market = replace(MARKET, rate=gmwb.Piecewise({0: 0.3, 5: 0.01}, since="today"))
    state = gmwb.State(time=np.linspace(0.2, 5.7, 12), wealth=1, guarantee=1)
    alone = [value(SOLD, market, state=replace(state, time=time)) for time in state.time]
    assert value(SOLD, market, state=state) == pytest.approx(alone, abs=1e-9)


@pytest.mark.parametrize("wealth", [0.15, 0.4])
def test_the_grid_follows_lapses_from_a_nearly_empty_account(wealth):
    contract = replace(SOLD, withdrawals_per_year=12, fee_base="guarantee")
    options = {"strategy": REAL, "state": gmwb.State(time=1.01, wealth=wealth, guarantee=1)}
    fine = value(contract, method=gmwb.Convolution(resolution=2.5), **options)
    assert value(contract, **options) == pytest.approx(fine, abs=1e-5)
