"""Contracts of the user's own, and the general step that prices any rule."""

import dataclasses
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_contracts import (
    Accumulation,
    Average,
    Barrier,
    Digital,
    FixedAmount,
    ForLife,
    Put,
    Reset,
    StepUp,
    WithDeathBase,
)
from support import (
    CONTRACT,
    FOR_LIFE,
    GRID_METHODS,
    HOLDER,
    JUMPS,
    MARKET,
    NORMAL,
    RANDOM_RATE,
    RANDOM_VARIANCE,
    SOLD,
    YEARLY,
    assert_monte_carlo_agrees,
    assert_simulation_agrees,
    charged_contracts,
    class_name,
    fees,
    floor_option,
    lifetime_contracts,
    markets,
    mortal_contracts,
    value,
    without_accelerators,
)

import gmwb
from gmwb import workbench
from gmwb.contracts.schedule import Schedule
from gmwb.induction.accelerators import step_for
from gmwb.induction.general import any_rule as general
from gmwb.induction.problem import dated_problem

YEARLY_STEP_UP = StepUp(maturity=6, withdrawal_rate=0.2, withdrawals_per_year=1)
STEPPED_UP = gmwb.State(time=2.3, wealth=70_000, guarantee=81_000, allowance=24_000)


@pytest.mark.parametrize("method", GRID_METHODS, ids=class_name)
def test_a_put_is_black_and_scholess(method):
    found = value(Put(maturity=5, floor=1.1, premium=100), method=method)
    allowed = 1e-4 if type(method) is gmwb.Convolution else 0.02
    assert found == pytest.approx(floor_option(100, 110, 0.25, 0.2, 0.05), abs=allowed)


@pytest.mark.parametrize("dates", [0.2, 1, 4])
def test_a_payoff_that_jumps_is_a_digital_option(dates):
    below = NORMAL.cdf((math.log(1.1) - 0.1) / math.sqrt(0.2))
    exact = math.exp(-0.05) + 0.2 * math.exp(-0.25) * below
    found = value(Digital(maturity=5, floor=1.1, withdrawals_per_year=dates))
    assert found == pytest.approx(exact, abs=3e-6)


def test_its_greeks_are_the_closed_form():
    state = gmwb.State(time=3.5, wealth=0.9, guarantee=1)
    found = gmwb.greeks(Put(maturity=5), MARKET, fee=0, state=state)
    d = (math.log(0.9) + 0.07 * 1.5) / (0.2 * 1.5**0.5)
    assert found.delta == pytest.approx(NORMAL.cdf(d), abs=2e-5)
    assert found.vega == pytest.approx(0.9 * NORMAL.pdf(d) * 1.5**0.5, abs=1e-4)


def test_the_built_in_contracts_can_be_written_by_a_user():
    own = value(FixedAmount(maturity=10))
    paper = replace(CONTRACT, penalty=0)
    assert own == pytest.approx(value(paper, strategy="bang-bang"), abs=3e-6)
    for_life = replace(FOR_LIFE, bonus=0.05, ratchet_years=1)
    own = gmwb.fair_fee(ForLife(maturity=66, life=HOLDER, withdrawals_per_year=1), MARKET)
    assert own.fee_bp == pytest.approx(gmwb.fair_fee(for_life, MARKET).fee_bp, abs=0.02)


@given(
    mortal_contracts | charged_contracts | lifetime_contracts,
    markets,
    fees,
    st.sampled_from(["optimal", "static", "bang-bang"]),
    st.booleans(),
    st.booleans(),
)
def test_without_its_accelerator_a_result_stays(contract, market, fee, strategy, leaves, new):
    if isinstance(contract, gmwb.Contract):
        rate = max(contract.withdrawal_rate, 0.07 * contract.withdrawals_per_year)
        contract = replace(contract, withdrawal_rate=rate, surrender=leaves)
    state = None if new else gmwb.State(time=1.1, wealth=0.62, guarantee=0.713)
    options = {"strategy": strategy, "state": state}
    with without_accelerators():
        found = value(contract, market, fee, **options)
    assert found == pytest.approx(value(contract, market, fee, **options), abs=1e-5, rel=1e-5)


@pytest.mark.parametrize("contract", [SOLD, replace(YEARLY, surrender=True)], ids=class_name)
def test_without_its_accelerator_a_simulation_stays(contract):
    def results():
        paths = gmwb.MonteCarlo(paths=1000)
        books = gmwb.simulate(contract, MARKET, fee=0.02, paths=1000)
        return [value(contract, strategy="static", method=paths), books.value, books.penalties]

    tuned = results()
    with without_accelerators():
        found = results()
    assert found[0] == pytest.approx(tuned[0], abs=1e-12)
    assert found[1:] == pytest.approx(tuned[1:], abs=2e-4)  # a few paths choose otherwise


def test_a_term_that_the_accelerators_do_not_know_takes_the_general_step(monkeypatch):
    def step(contract):
        return step_for(dated_problem(contract, MARKET, "optimal", None, "")).__name__

    monkeypatch.delitem(gmwb.contracts.tabulated.LIFETIME, "bonus")
    assert [step(FOR_LIFE), step(replace(FOR_LIFE, bonus=0.05))] == ["LifetimeStep", "GeneralStep"]


@pytest.mark.parametrize(
    "contract",
    [
        Accumulation(maturity=6, roll_up=0.02, life=HOLDER, management_fee=0.01),
        Accumulation(maturity=6, cap=1.1, withdrawals_per_year=1),
        Barrier(maturity=5, fee_base="guarantee"),
        Reset(maturity=6, withdrawals_per_year=1),
        FixedAmount(maturity=5, rate=0.17, step_up=True, withdrawals_per_year=1),
        YEARLY_STEP_UP,
        WithDeathBase(maturity=12, life=replace(HOLDER, age=80), withdrawals_per_year=1),
        Average(maturity=4, withdrawals_per_year=1),
    ],
    ids=class_name,
)
def test_a_finer_grid_and_simulation_agree(contract):
    found = gmwb.price(contract, MARKET, fee=0.01)
    missed = abs(found.value - value(contract, method=gmwb.Convolution(resolution=2)))
    assert missed < min(1e-5, 2 * found.error)
    assert_simulation_agrees(contract, MARKET, paths=20_000)
    assert_monte_carlo_agrees(contract, MARKET)


@pytest.mark.parametrize("market", [JUMPS, RANDOM_RATE, RANDOM_VARIANCE], ids=class_name)
def test_every_market_serves_it_in_force(market):
    books = assert_simulation_agrees(YEARLY_STEP_UP, market, state=STEPPED_UP, paths=20_000)
    assert books.sample_paths["allowance"].min() == 24_000


@pytest.mark.parametrize(
    "share",
    [
        lambda date: 0.01 if date.time % 1 == 0 and date.age < 67 else 0.0,
        lambda date: 0.01 * (2 < date.time <= 3) + 0.01 * (date.age >= 68),
        lambda date: (date.time > 1) + (date.time > 2) + 0.0,
        lambda date: np.where((date.time > 1) & (date.time < 3), 0.01, 0),
        lambda date: np.interp(date.age, [66, 67], [0, 0.01]),
        lambda date: 0.01 * min(date.time, 2) / (1 + date.time) ** 2 * math.exp(-date.time),
        lambda date: {0: 0.01, 1: 0.02}.get(date.time // 2, 0) + [0, 0.01][int(date.age) % 2],
        lambda date: 0.01 * date.time.is_integer() + 0.01 * (date.time in {0.5, 2.25}),
        lambda date: date.value_of({0: 0.01, 1.5: 0}) + 1 / (date.age - date.time),
    ],
)
def test_dates_share_their_work_only_if_the_rule_cannot_tell_them_apart(share):
    class Coupons(gmwb.CustomContract):
        def choices(self, date, account):
            return {"draw": (share(date) * account.guarantee, account)}

    contract, times = Coupons(maturity=4, life=HOLDER), np.arange(1, 16) / 4
    dates = map(Schedule.of(contract).date, range(15))
    exact = 1 + np.exp(-0.05 * times) * HOLDER.survival(times) @ [share(date) for date in dates]
    assert value(contract, fee=0) == pytest.approx(exact, abs=1e-7)


def test_dates_that_are_tabulated_in_batches_give_the_same(monkeypatch):
    contract = FixedAmount(maturity=5, rate=0.17)
    whole = value(contract), value(contract, method=gmwb.FD())
    monkeypatch.setattr(general, "TABLE_BYTES", 1e5)
    assert (value(contract), value(contract, method=gmwb.FD())) == whole


def test_a_solution_names_its_choices_and_is_a_rule():
    contract = Reset(maturity=6, withdrawals_per_year=1)
    solution = gmwb.solve(contract, MARKET, fee=0.01)
    assert list(solution.choice(2, [0.5, 2.0], 1.0)) == ["wait", "reset"]
    after = value(contract, state=gmwb.State(time=2, wealth=1.94, guarantee=1.94))
    assert solution.value_before(2, 2.0, 1.0) == pytest.approx(after, abs=1e-5)
    own = gmwb.simulate(contract, MARKET, fee=0.01, strategy=solution.choice, paths=1000)
    assert own.value == gmwb.simulate(contract, MARKET, fee=0.01, paths=1000).value
    with pytest.raises(gmwb.InputError, match=r"returned 'rest'.*\['wait', 'reset'\]"):
        gmwb.simulate(contract, MARKET, fee=0.01, strategy=lambda *_: "rest", paths=100)


def test_a_solution_refuses_a_balance_that_it_does_not_hold():
    solution = gmwb.solve(FixedAmount(maturity=5), MARKET, fee=0.01)
    with pytest.raises(gmwb.InputError, match=r"guarantee=0\.5.*cannot reach"):
        solution.value_before(1, 1.0, 0.51 + 0.025)
    with pytest.raises(gmwb.InputError, match="beyond this solution's grid"):
        gmwb.solve(YEARLY_STEP_UP, MARKET, fee=0.01).value_before(1, 1, 1, allowance=0.01)


@pytest.mark.parametrize(
    "contract", [YEARLY_STEP_UP, FixedAmount(maturity=3), Average(maturity=2)], ids=class_name
)
def test_the_workbench_takes_it(contract):
    solution = gmwb.solve(contract, MARKET, fee=0.01)
    (ax,) = workbench.plot_strategy(solution).axes
    assert {text.get_text() for text in ax.get_legend().get_texts()} <= {"wait", "draw"}
    assert workbench.plot_value(solution, 1).axes[0].lines
    assert workbench.plot_simulation(gmwb.simulate(contract, MARKET, fee=0.01, paths=100)).axes


def test_compare_takes_it():
    table = workbench.compare(Accumulation(maturity=5, withdrawals_per_year=1), MARKET, [gmwb.FD()])
    assert abs(table["difference_bp"].iloc[0]) < table["error_bp"].iloc[0] < 1


def test_a_state_takes_balances_by_name():
    assert replace(STEPPED_UP, wealth=1).allowance == 24_000
    assert replace(STEPPED_UP, allowance=3) != STEPPED_UP == gmwb.State(**vars(STEPPED_UP))
    assert [field.name for field in dataclasses.fields(STEPPED_UP)][-1] == "withdrawal_rate"
    many = value(YEARLY_STEP_UP, state=replace(STEPPED_UP, allowance=[24_000, 30_000]))
    assert many[0] == value(YEARLY_STEP_UP, state=STEPPED_UP) < many[1]
    with pytest.raises(gmwb.InputError, match="allowance is missing"):
        value(YEARLY_STEP_UP, state=gmwb.State(time=1, wealth=1, guarantee=1))
    with pytest.raises(gmwb.InputError, match="allowance in the State is no balance"):
        value(YEARLY, state=replace(STEPPED_UP, wealth=1, guarantee=1))


def with_rule(choices, balances=None):
    @dataclass(frozen=True, kw_only=True)
    class Mine(gmwb.CustomContract):
        def opening(self):
            return balances or {"guarantee": 1.0}

        def choices(self, date, account):
            return choices(account) if date.time == 1.5 else {"wait": (0.0, account)}

    return Mine(maturity=2)


def in_place(account):
    wealth = account.wealth
    wealth -= 1


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (
            lambda a: {"draw": (np.where(a.wealth < 1, np.nan, 0), a)},
            "'draw' pays NaN where wealth=",
        ),
        (lambda a: {"draw": (1, a.replace(wealth=a.wealth - 1))}, "'draw' leaves wealth at -"),
        (lambda a: {"draw": (0, a.replace(guarante=1))}, "'draw' sets 'guarante'.*'guarantee'"),
        (lambda a: {"draw": (a.bonus, a)}, "no balance 'bonus'"),
        (lambda a: {"draw": (max(a.wealth, 1), a)}, "cannot take arrays"),
        (lambda a: {"draw": (math.sqrt(a.wealth), a)}, "cannot take arrays"),
        (lambda a: {"draw": (np.zeros(3), a)}, r"'draw' pays an array of the shape \(3,\)"),
        (lambda a: {"draw": a}, "'draw' is no pair"),
        (lambda a: None, "return a dict"),
        (lambda a: {"take": (0, a)}, "a static holder takes 'draw' or 'wait'"),
        (in_place, "changes a balance in place"),
    ],
)
@pytest.mark.parametrize("method", [None, gmwb.MonteCarlo(paths=100)], ids=["grid", "paths"])
def test_a_wrong_rule_is_named_with_its_date(choices, message, method):
    with pytest.raises(gmwb.InputError, match=f"Mine, on the date 1.5: .*{message}"):
        value(with_rule(choices), strategy="static", method=method)


def test_a_rule_that_mixes_its_accounts_is_refused():
    with pytest.raises(gmwb.InputError, match="another result in other company"):
        value(with_rule(lambda a: {"draw": (np.max(a.wealth), a)}))


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_too_many_balances_are_named_and_still_simulate(names):
    contract = with_rule(lambda a: {"draw": (0.1, a)}, dict.fromkeys(names, 1.0))
    with pytest.raises(gmwb.InputError, match=f"balances, wealth, {', '.join(names)}"):
        value(contract)
    found = gmwb.simulate(contract, MARKET, fee=0, strategy="static", paths=100).value
    assert found == pytest.approx(1 + 0.1 * math.exp(-0.075))


def test_a_jump_at_an_empty_account_gets_a_warning():
    with pytest.warns(gmwb.AccuracyWarning, match="jumps where the account is empty"):
        value(with_rule(lambda a: {"draw": (0.1 * (a.wealth > 0), a)}))


def test_a_jump_in_another_balance_gets_a_warning():
    class Capped(Average):
        def at_maturity(self, date, account):
            return account.wealth + 0.1 * (account.total > 0.8)

    with pytest.warns(gmwb.AccuracyWarning, match="jumps at some value of total"):
        value(Capped(maturity=3, withdrawals_per_year=1))


def test_a_misspelt_part_of_the_rule_is_refused():
    class Slip(ForLife):
        def at_maturty(self, date, account):
            return account.guarantee

    with pytest.raises(gmwb.InputError, match=r"at_maturty.*name it at_maturity"):
        Slip(maturity=5)


def test_a_feature_of_the_lifetime_contract_need_not_scale(monkeypatch):
    def capped(contract, date, account, amount):
        cash, left = withdraw(contract, date, account, amount)
        return cash, left.replace(guarantee=np.minimum(left.guarantee, 1.3))

    withdraw = gmwb.LifetimeContract.withdraw
    monkeypatch.setattr(gmwb.LifetimeContract, "withdraw", capped)
    contract = replace(FOR_LIFE, life=replace(HOLDER, age=85), withdrawal_rate=0.1, ratchet_years=1)
    with without_accelerators():
        assert_simulation_agrees(contract, MARKET, paths=10_000)
        monkeypatch.setattr(gmwb.LifetimeContract, "on_death", lambda _, __, x: x.guarantee)
        with pytest.raises(gmwb.InputError, match="'immediate' can pay only the wealth"):
            value(replace(contract, death_benefit="immediate"))


def test_the_bounds_refuse_it_by_name():
    with pytest.raises(gmwb.InputError, match=r"no proved bounds for contract=Put"):
        gmwb.price_bounds(Put(maturity=5), MARKET, fee=0.01)
