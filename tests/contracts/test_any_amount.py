"""`AnyAmount` and `fee_due`, against the built-in contract, fine menus and closed forms."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from own_contracts import BarrierFee, Paper, PartialSurrender, ProRata, Put, contract
from support import (
    CONTRACT,
    GRID_METHODS,
    HOLDER,
    MARKET,
    RANDOM_RATE,
    YEARLY,
    assert_simulation_agrees,
    class_name,
    floor_option,
    value,
)

import gmwb
from gmwb import workbench
from gmwb.contracts.amounts import best_amount

ANY = Paper(maturity=10, withdrawals_per_year=1)
PARTLY = PartialSurrender(maturity=12, withdrawal_rate=0.05, charge=0.2, withdrawals_per_year=1)


def with_choices(original, change):
    """The same contract, but for what `change(choices, account)` makes of its choices."""

    @contract
    class Changed(type(original)):
        def choices(self, date, account):
            return change(super().choices(date, account), account)

    return Changed(**vars(original))


def as_menu(choices, _, count=97):
    menu = {}
    for name, x in choices.items():
        shares = np.linspace(0, 1, count) if isinstance(x, gmwb.AnyAmount) else []
        menu |= {f"{name} {s}": x.outcome(x.least + s * (x.most - x.least)) for s in shares}
        menu |= {} if len(shares) else {name: x}
    return menu


def range_alone(choices, _):
    return {"any": choices["any"]}


def test_the_papers_quarterly_fee_is_that_of_the_built_in_contract():
    found = gmwb.fair_fee(Paper(maturity=10), MARKET)
    assert found.fee_bp == pytest.approx(gmwb.fair_fee(CONTRACT, MARKET).fee_bp, abs=0.01)
    assert found.error_bp < 0.05


@pytest.mark.parametrize("own", [ANY, with_choices(ANY, range_alone)], ids=["draw", "no draw"])
@pytest.mark.parametrize(
    ("market", "state"),
    [
        (MARKET, None),
        (MARKET, gmwb.State(time=2.97, wealth=0.2, guarantee=0.873)),
        (RANDOM_RATE, gmwb.State(time=5.5, wealth=0.5, guarantee=0.62)),
    ],
)
def test_any_amount_gives_the_built_in_price(own, market, state):
    assert value(own, market, state=state) == pytest.approx(
        value(YEARLY, market, state=state), abs=5e-6
    )


@pytest.mark.parametrize("method", [*GRID_METHODS[1:], gmwb.COS()], ids=class_name)
def test_every_grid_method_takes_it(method):
    found = gmwb.price(ANY, MARKET, fee=0.01, method=method)
    assert abs(found.value - value(YEARLY)) < 1.5e-3


def test_regression_takes_it():
    short = replace(ANY, maturity=5)
    found = gmwb.price(short, MARKET, fee=0.02, method=gmwb.LeastSquares(paths=12_000))
    right = value(short, fee=0.02)
    by_the_ends = value(short, fee=0.02, strategy="bang-bang")
    assert (right + by_the_ends) / 2 < found.value < right + 4 * found.standard_error


@pytest.mark.parametrize(
    ("own", "fee"),
    [
        (replace(ANY, maturity=4, penalty=0.02), 0.03),
        (with_choices(replace(ANY, maturity=3.7), range_alone), 0.03),
        (ProRata(maturity=4, penalty=0.03, withdrawals_per_year=1), 0.02),
        (PARTLY, 0.02),
        (replace(PARTLY, charge=1.5, life=HOLDER, fee_base="guarantee"), 0.04),
    ],
)
@pytest.mark.filterwarnings("ignore:The rule of Changed jumps")  # a fixed share may; the best not
def test_it_is_never_worth_less_than_a_fine_menu(own, fee):
    found = gmwb.price(own, MARKET, fee=fee)
    by_menu = value(with_choices(own, as_menu), fee=fee)
    assert by_menu - found.error < found.value < by_menu + 5e-4
    assert found.error < 5e-5


def test_the_search_finds_a_smooth_peak_and_a_kink():
    peaks = np.array([0.0, 0.01, 0.3333, 0.71, 0.995, 1.0])
    choice = gmwb.AnyAmount(0.0, 1.0, lambda amount: (amount, None))
    for power, within in (2, 1e-4), (1, 1e-6):
        found = best_amount(choice, lambda x, n=power: -(np.abs(x[0] - peaks) ** n), 8, 1e-9)
        assert found == pytest.approx(peaks, abs=within)


def test_the_error_includes_what_a_poor_search_leaves(monkeypatch):
    right = value(PARTLY, fee=0.02)
    monkeypatch.setattr(gmwb.induction.general.ladders, "STEPS", 2)
    monkeypatch.setattr(gmwb.induction.general.ladders, "TOLERANCE", 1.0)
    poor = gmwb.price(PARTLY, MARKET, fee=0.02)
    assert 1e-4 < right - poor.value < poor.error


def test_memory_does_not_grow_with_the_amounts_that_are_tried():
    def peak(steps):
        choice = gmwb.AnyAmount(0.0, np.ones(10_000), lambda amount: (amount, None))
        tracemalloc.start()
        best_amount(choice, lambda x: -((x[0] - 0.3) ** 2), steps, 1e-12)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(1000) < 1.2 * peak(10)


def test_a_bang_bang_holder_takes_one_of_the_ends():
    ends = with_choices(ANY, lambda choices, account: as_menu(choices, account, count=2))
    for strategy in "bang-bang", gmwb.Behaviour(rationality=0.4):
        found = value(ANY, strategy=strategy)
        assert found == pytest.approx(value(ends, strategy=strategy), abs=1e-12)
        assert value(ANY, strategy="static") + 1e-3 < found < value(ANY) - 1e-3


def test_a_solution_and_its_map_show_the_amount():
    solution, built_in = (gmwb.solve(x, MARKET, fee=0.01) for x in (ANY, YEARLY))
    state = 1, [0.2, 1.0, 2.0], 1.0
    assert solution.choice(*state).tolist() == ["any", "any", "draw"]
    assert solution.amount(*state) == pytest.approx([0.8, 0, np.nan], abs=1e-4, nan_ok=True)
    assert solution.withdrawal(*state) == pytest.approx(built_in.withdrawal(*state), abs=1e-4)
    assert float(workbench.surface(solution, 1, wealth=[0.2])["amount"][0, -1]) == pytest.approx(
        0.8, abs=1e-4
    )
    figure = workbench.plot_strategy(solution)
    assert figure.axes[1].get_ylabel() == "Amount of “any”"
    assert figure.axes[0].collections[-1].get_array().max() == pytest.approx(0.9, abs=0.01)


def test_its_books_and_its_hedge_are_those_of_the_built_in_contract():
    own, built_in = (gmwb.simulate(x, MARKET, fee=0.01, paths=4000) for x in (ANY, YEARLY))
    for name in "value", "fees", "penalties", "guarantee_payments":
        assert getattr(own, name) == pytest.approx(getattr(built_in, name), abs=5e-5)
    options = {"fee": 0.01, "paths": 400, "rebalances_per_year": 2, "progress": False}
    for holders in {}, {"strategy": "static", "world_strategy": "optimal"}:
        own, built_in = (gmwb.hedge(x, MARKET, **options, **holders) for x in (ANY, YEARLY))
        assert np.abs(own.profit - built_in.profit).mean() < 1e-4
    assert_simulation_agrees(PARTLY, MARKET, 0.02, paths=10_000)


def test_a_rule_of_ones_own_picks_amounts():
    def worth(strategy, own=ANY):
        return gmwb.simulate(own, MARKET, fee=0.02, strategy=strategy, paths=500).value

    def steady(time, wealth, guarantee):
        return np.minimum(guarantee, 0.1)

    assert worth(steady) == worth(lambda *x: ("any", steady(*x))) == pytest.approx(worth("static"))
    solution = gmwb.solve(PARTLY, MARKET, fee=0.02)
    for answer in solution.choice, solution.withdrawal:
        assert worth(answer, PARTLY) == pytest.approx(worth("optimal", PARTLY), abs=1e-12)
    with pytest.raises(gmwb.InputError, match=r"took 2 of 'any' at time 1.* from 0 to 1"):
        worth(lambda *_: 2.0)
    with pytest.raises(gmwb.InputError, match=r"took nan of 'any'.*\(names, amounts\)"):
        worth(lambda *_: "any")


def test_a_list_of_outcomes_says_that_it_may_miss_the_best():
    problem = gmwb.ControlProblem(ANY, MARKET, fee=0.01)
    account = problem.grown(0, problem.account, np.ones(1))
    cash = [float(x[0]) for x, _ in problem.outcomes(0, account, amounts=3)]
    assert cash == pytest.approx([0.1, 0, 0.46, 0.91])
    with pytest.warns(gmwb.AccuracyWarning, match="only 25 amounts of 'any'"):
        problem.outcomes(0, account)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, a: replace(x, least=x.most, most=0.0), "'any' has reversed bounds"),
        (lambda x, a: replace(x, least=0.1), r"reversed bounds.*guarantee=0.*np.minimum"),
        (lambda x, a: replace(x, least=np.nan), "'any' has least = NaN"),
        (lambda x, a: replace(x, most=np.where(a.wealth > 3, np.nan, 0.0)), "has most = NaN where"),
        (lambda x, a: replace(x, most=np.inf), "has most = inf .* finite bounds"),
        (lambda x, a: replace(x, most=None), "has most = None: give a number"),
        (lambda x, a: replace(x, outcome=x.outcome(0.0)), "'any' has no function"),
        (lambda x, a: replace(x, outcome=lambda amount: amount), "'any' is no pair"),
        (lambda x, a: replace(x, outcome=lambda _: (np.nan, a)), "'any' pays NaN"),
        (lambda x, a: replace(x, outcome=lambda n: (max(n, 0), a)), "of 'any' cannot take arrays"),
    ],
)
def test_a_faulty_range_names_the_date_and_the_choice(change, message):
    faulty = with_choices(ANY, lambda choices, a: choices | {"any": change(choices["any"], a)})
    with pytest.raises(gmwb.InputError, match=rf"on the date \d+: .*{message}"):
        value(faulty)


@pytest.mark.parametrize("strategy", ["static", gmwb.Behaviour()])
def test_a_holder_who_weighs_nothing_cannot_be_given_a_range(strategy):
    with pytest.raises(gmwb.InputError, match="takes 'draw' whatever it is worth"):
        value(with_choices(ANY, lambda choices, _: {"draw": choices["any"]}), strategy=strategy)


def with_fee(due, original=None):
    original = original or Put(maturity=5, withdrawals_per_year=2)

    @contract
    class Charged(type(original)):
        def fee_due(self, date, account, fee):
            return due(date, account, fee)

    return Charged(**vars(original))


def test_a_share_of_the_wealth_on_each_date_has_a_closed_form():
    def share(date, account, fee):
        return fee * account.wealth * (date.time > 2)  # on the last six dates of ten

    put, kept = with_fee(share), 0.99**6
    exact = floor_option(1, 1, 0.25, 0.2, -np.log(kept))
    assert value(put) == pytest.approx(exact, abs=2e-6)
    books = assert_simulation_agrees(put, MARKET)
    assert books.fees == pytest.approx(1 - kept, abs=4 * books.standard_errors["fees"] + 1e-9)
    assert not books.cash_flows["fees"][:4].any()
    assert value(put, fee=gmwb.fair_fee(put, MARKET).fee) == pytest.approx(1, abs=1e-6)
    slope = (floor_option(1, 1, 0.25, 0.2, -6 * np.log(0.99 - 1e-6)) - exact) / 1e-6
    assert gmwb.greeks(put, MARKET, fee=0.01).fee_sensitivity == pytest.approx(slope, abs=2e-3)


def test_a_fee_on_the_guarantee_can_be_written_by_a_user():
    own = with_fee(lambda date, account, fee: fee * date.length * account.guarantee, ANY)
    own = replace(own, life=HOLDER, management_fee=0.01)
    built_in = replace(YEARLY, fee_base="guarantee", life=HOLDER, management_fee=0.01)
    assert value(own, fee=0.02) == pytest.approx(value(built_in, fee=0.02), abs=1e-5)


@pytest.mark.parametrize(
    "own",
    [
        BarrierFee(maturity=4, barrier=1.1, life=HOLDER),
        with_fee(lambda date, account, fee: 5 * fee, BarrierFee(maturity=4, barrier=1)),
        with_fee(lambda d, a, fee: np.minimum(fee * a.wealth, 0.03), PARTLY),
    ],
    ids=["a barrier", "an amount that does not scale, and may exceed the wealth", "a cap"],
)
def test_simulation_confirms_a_rules_own_fee(own):
    assert_simulation_agrees(own, MARKET, 0.03, paths=20_000)


def test_a_value_that_is_not_monotone_in_the_fee_is_reported():
    def falling(back):
        return with_fee(lambda d, a, fee: d.length * a.wealth * (fee if fee < 0.1 else back))

    plain = gmwb.fair_fee(with_fee(lambda d, a, fee: d.length * a.wealth * fee), MARKET).fee
    for back, message in (0.0, "not unique, and this is the lowest"), (0.04, "not monotone"):
        with pytest.warns(gmwb.AccuracyWarning, match=message):
            assert gmwb.fair_fee(falling(back), MARKET).fee == pytest.approx(plain, abs=1e-7)


def test_a_faulty_fee_is_named():
    with pytest.raises(gmwb.InputError, match=r"on the date 0.5: fee_due\(\) pays NaN"):
        value(with_fee(lambda *_: np.nan))
    with pytest.raises(gmwb.InputError, match="fee_base='guarantee' would have no effect"):
        replace(BarrierFee(maturity=4, barrier=1), fee_base="guarantee")
    for name, method in ("fees_due", lambda s, d, a, f: 0), ("fee_due", lambda s, d, a: 0):
        with pytest.warns(gmwb.AccuracyWarning, match=f"{name} is never called"):
            type("Mine", (Put,), {name: method})(maturity=1)
