"""Holders as they behave, against closed forms, the named strategies and simulation."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from own_contracts import Accumulation, Put, StepUp
from support import (
    FITTED_RATE,
    FOR_LIFE,
    HOLDER,
    JUMPS,
    MARKET,
    RANDOM_VARIANCE,
    YEARLY,
    assert_simulation_agrees,
    class_name,
    value,
)

import gmwb
from gmwb import Behaviour, ByAge

DYNAMIC = gmwb.DynamicLapse(slope=1.25, trigger=1.1, floor=0.5, cap=1)
REAL = Behaviour(lapse_rate=0.05, dynamic_lapse=DYNAMIC, start_rate=0.3, utilisation=0.8)
STEP_UP = StepUp(maturity=6, withdrawal_rate=0.2, withdrawals_per_year=1)
CONTRACTS = [
    replace(YEARLY, surrender=True),
    replace(FOR_LIFE, bonus=0.06, surrender=True),
    STEP_UP,
]


@pytest.mark.parametrize("contract", CONTRACTS, ids=class_name)
def test_the_dial_runs_from_static_to_bang_bang(contract):
    dial = [value(contract, strategy=Behaviour(rationality=x)) for x in (0, 0.3, 0.7, 1)]
    assert dial[0] == pytest.approx(value(contract, strategy="static"), abs=1e-5)
    assert dial[-1] == pytest.approx(value(contract, strategy="bang-bang"), abs=1e-5)
    assert (np.diff(dial) > -1e-6).all()


@dataclass(frozen=True, kw_only=True)
class Savings(gmwb.CustomContract):
    """No guarantee at all."""

    def choices(self, date, account):
        return {"wait": (0.0, account), "surrender": (0.9 * account.wealth, None)}


def test_lapses_from_a_plain_account_have_a_closed_form():
    contract = Savings(maturity=5, withdrawals_per_year=4, life=HOLDER)
    holder = Behaviour(lapse_rate={0: 0.1, 2: 0.3})
    times = np.arange(1, 21) / 4
    stays = np.cumprod(np.where(times <= 2, 0.9, 0.7) ** 0.25)
    stays[-1] = stays[-2]
    before = np.append(1, stays[:-1])
    alive = HOLDER.survival(times)
    lapses = alive * (before - stays)
    deaths = before * -np.diff(alive, prepend=1)
    kept = np.exp(-0.01 * times)
    exact = kept @ (0.9 * lapses + deaths) + kept[-1] * alive[-1] * stays[-1]
    assert value(contract, strategy=holder) == pytest.approx(exact, abs=1e-7)

    books = gmwb.simulate(contract, MARKET, fee=0.01, strategy=holder, paths=1000)
    assert books.in_force == pytest.approx(alive * stays)
    assert books.lapsed == pytest.approx(lapses.cumsum())
    assert books.dead == pytest.approx(deaths.cumsum())
    assert not books.started.any()


def test_holders_start_at_their_rate():
    rich = gmwb.State(time=0, wealth=100, guarantee=1)  # so far above G that nobody is forced to
    holder = Behaviour(start_rate=ByAge({68: 0.5}))
    books = gmwb.simulate(FOR_LIFE, MARKET, fee=0.01, strategy=holder, state=rich, paths=40_000)
    started = books.started[:5] / books.in_force[:5]
    assert started == pytest.approx([0, 0, 0.5, 0.75, 0.875], abs=0.01)


def random_case(seed):
    random = np.random.default_rng(seed)
    life = gmwb.Life(age=random.uniform(70, 85), table="gompertz-makeham")
    shared = {
        "life": gmwb.JointLife(life, replace(life, age=78.4)) if seed % 2 else life,
        "withdrawals_per_year": int(random.choice([1, 2])),
        "management_fee": random.choice([0, 0.01]),
        "fee_base": random.choice(["wealth", "guarantee"]).item(),
    }
    built_in = {"penalty": {0: random.uniform(0, 0.1), 3: 0.0}, "surrender": seed % 3 == 0}
    contract = [
        gmwb.Contract(withdrawal_rate=0.2, **built_in, **shared),
        gmwb.LifetimeContract(
            withdrawal_rate=ByAge({75: 0.06, 82: 0.08}),
            bonus=0.05,
            bonus_years=5,
            ratchet_years=1,
            death_benefit="immediate",
            **built_in,
            **shared,
        ),
        Accumulation(maturity=6, **shared),
        replace(STEP_UP, **shared),
    ][seed % 7 % 4]
    holder = Behaviour(
        lapse_rate=0 if isinstance(contract, StepUp) else {0: random.uniform(0, 0.1), 3: 0.2},
        dynamic_lapse=DYNAMIC if random.random() < 0.7 else None,
        start_rate=random.uniform(0.1, 1),
        utilisation=1 if isinstance(contract, gmwb.CustomContract) else random.uniform(0.5, 1),
        rationality=random.choice([0, random.random()]),
    )
    in_force = not isinstance(contract, gmwb.CustomContract) and random.random() < 0.5
    state = gmwb.State(time=1.3, wealth=random.uniform(0.2, 1.2), guarantee=0.77)
    return contract, holder, {"state": state} if in_force else {}


@pytest.mark.parametrize("seed", range(14))
def test_simulation_follows_random_holders(seed):
    contract, holder, options = random_case(seed)
    books = assert_simulation_agrees(contract, MARKET, strategy=holder, **options)
    assert books.in_force + books.lapsed + books.dead == pytest.approx(1)
    assert (books.started <= books.in_force + 1e-12).all()


SHORT = replace(YEARLY, withdrawal_rate=0.2, penalty=0.03)


@pytest.mark.parametrize("market", [JUMPS, RANDOM_VARIANCE, FITTED_RATE], ids=class_name)
def test_it_serves_every_market(market):
    assert_simulation_agrees(SHORT, market, strategy=replace(REAL, rationality=0.3))


@pytest.mark.parametrize(
    "method",
    [
        gmwb.GHQC(quadrature_points=40),
        gmwb.FD(),
        gmwb.MonteCarlo(paths=100_000, control_variate=True),
        gmwb.LeastSquares(paths=12_000),
    ],
    ids=class_name,
)
def test_it_serves_every_method(method):
    found = gmwb.price(SHORT, MARKET, fee=0.01, strategy=REAL, method=method)
    allowed = 4 * found.standard_error if found.standard_error else 2e-4
    assert found.value == pytest.approx(value(SHORT, strategy=REAL), abs=allowed)


def test_its_greeks_are_the_slopes_of_its_price():
    def at(wealth=0.8, volatility=0.2):
        state = gmwb.State(time=2.4, wealth=wealth, guarantee=1.1)
        return value(FOR_LIFE, replace(MARKET, volatility=volatility), strategy=REAL, state=state)

    state = gmwb.State(time=2.4, wealth=0.8, guarantee=1.1)
    found = gmwb.greeks(FOR_LIFE, MARKET, fee=0.01, strategy=REAL, state=state)
    assert found.delta == pytest.approx((at(0.82) - at(0.78)) / 0.04, abs=5e-4)
    assert found.vega == pytest.approx((at(0.8, 0.21) - at(0.8, 0.19)) / 0.02, abs=2e-3)


def test_any_function_serves_as_a_dynamic_lapse():
    holder = Behaviour(lapse_rate=0.2, dynamic_lapse=lambda ratio: np.where(ratio > 1.1, 0.1, 1))
    assert_simulation_agrees(SHORT, MARKET, strategy=holder, paths=200_000)


def test_a_lapse_draws_on_no_guarantee():
    books = gmwb.simulate(SHORT, MARKET, fee=0.01, strategy=Behaviour(lapse_rate=0.3))
    static = gmwb.simulate(SHORT, MARKET, fee=0.01, strategy="static")
    assert 0 < books.guarantee_payments < static.guarantee_payments
    assert 0 < books.penalties < 0.03


def test_a_fee_that_is_tiny_absent_or_one_of_two_is_spoken_of():
    holder = Behaviour(lapse_rate=0.03)
    fee = gmwb.fair_fee(YEARLY, MARKET, strategy=holder).fee
    assert value(YEARLY, fee=fee, strategy=holder) == pytest.approx(1, abs=1e-6)
    with pytest.raises(gmwb.NoFairFeeError, match="No fee is needed"):
        gmwb.fair_fee(YEARLY, MARKET, strategy=Behaviour(lapse_rate=0.3))

    from scipy.optimize import brentq

    def excess(rate):
        return value(YEARLY, fee=2e-4, strategy=Behaviour(lapse_rate=rate)) - 1

    with pytest.warns(gmwb.AccuracyWarning, match="tiny"):
        gmwb.fair_fee(YEARLY, MARKET, strategy=Behaviour(lapse_rate=brentq(excess, 0.01, 0.3)))

    # An empty account is worth more than the premium here, and nobody lapses from one.
    low = gmwb.BlackScholes(rate=0.03, volatility=0.2)
    generous = replace(FOR_LIFE, withdrawal_rate=0.09, penalty=0)
    holder = Behaviour(lapse_rate=0.2)
    with pytest.warns(gmwb.AccuracyWarning, match="not unique"):
        fee = gmwb.fair_fee(generous, low, strategy=holder).fee
    found = [value(generous, low, x, strategy=holder) for x in (0.9 * fee, fee, 1.1 * fee, 1)]
    assert np.sign(np.round(np.subtract(found, 1), 5)).tolist() == [1, 0, -1, 1]


@pytest.mark.parametrize(
    ("contract", "arguments", "message"),
    [
        (YEARLY, {"lapse_rate": 5}, "write 0.05 for 5%"),
        (YEARLY, {"start_rate": {0: 0.5, 3: 1.2}}, r"start_rate\[3\]=1.2"),
        (YEARLY, {"rationality": ByAge({60: 30})}, "rationality at age 60=30"),
        (YEARLY, {"lapse_rate": ByAge({60: 0.03})}, "has no life"),
        (FOR_LIFE, {"lapse_rate": ByAge({140: 0.03})}, "beyond the life table"),
        (YEARLY, {"dynamic_lapse": 1.25}, "no function"),
        (YEARLY, {"lapse_rate": 0.1, "dynamic_lapse": lambda x: 1 - x}, "factor from 0"),
        (YEARLY, {"lapse_rate": 0.1, "dynamic_lapse": lambda x: max(x, 1)}, "np.maximum"),
        (Put(maturity=3), {"lapse_rate": 0.1}, "needs a choice 'surrender'"),
        (STEP_UP, {"utilisation": 0.5}, "part of a withdrawal"),
    ],
)
def test_bad_behaviour_is_refused(contract, arguments, message):
    with pytest.raises(gmwb.InputError, match=message):
        value(contract, strategy=Behaviour(**arguments))


def test_what_cannot_serve_it_says_so():
    with pytest.raises(gmwb.InputError, match=r"no proved bounds for strategy=Behaviour"):
        gmwb.price_bounds(YEARLY, MARKET, fee=0.01, strategy=REAL)
    with pytest.raises(gmwb.InputError, match="acts at random"):
        gmwb.solve(SHORT, MARKET, fee=0.01, strategy=REAL).withdrawal(1, 1.0, 1.0)
    with pytest.raises(gmwb.InputError, match="MonteCarlo cannot see"):
        value(SHORT, strategy=Behaviour(rationality=0.5), method=gmwb.MonteCarlo(paths=1000))
    with pytest.warns(gmwb.AccuracyWarning, match="write 0.01"):
        Behaviour(lapse_rate=1)
