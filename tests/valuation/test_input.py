"""Bad input gets an error that names the parameter, the value and the mend."""

import contextlib
import datetime
import inspect
import math
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest
from support import CONTINUOUS, CONTRACT, FLAT_LIFE, JUMPS, MARKET, RANDOM_RATE, YEARLY, value

import gmwb
from gmwb import workbench


def in_state(time=1, wealth=1, guarantee=1):
    return value(state=gmwb.State(time=time, wealth=wealth, guarantee=guarantee))


def life(ages, qx, age=60):
    return replace(CONTRACT, life=gmwb.Life(age=age, table=gmwb.LifeTable(ages=ages, qx=qx)))


def simulated(rule):
    return gmwb.simulate(CONTRACT, MARKET, fee=0, strategy=rule)


REFUSED = {
    "volatility=20 .* write 0.2 for 20%": lambda: replace(MARKET, volatility=20),
    "volatility=-0.2 .* at least 0": lambda: replace(MARKET, volatility=-0.2),
    "rate=5 .* write 0.05 for 5%": lambda: replace(MARKET, rate=5),
    "rate=nan .* finite": lambda: replace(MARKET, rate=math.nan),
    "rate='5%' is not a number": lambda: replace(MARKET, rate="5%"),
    r"rate\[5\]=4 .* 0.04": lambda: replace(MARKET, rate={0: 0.02, 5: 4}),
    "rate=.* is a list: .* mapping": lambda: replace(MARKET, rate=[0.02, 0.04]),
    "strategy takes .* .time, wealth, guarantee.": lambda: simulated(lambda wealth: 0),
    "second factor also passes its rate": lambda: simulated(lambda t, w, a, rate: 0),
    "shapes .3,., .2,.": lambda: gmwb.solve(CONTRACT, MARKET, fee=0).value_before(
        1, [0, 1, 2], [0, 1]
    ),
    "volatility=.* add the key 0": lambda: replace(MARKET, volatility={1: 0.2}),
    "fee=136 .* write 0.0136 for 136 bp": lambda: value(fee=136),
    "fee=-0.01": lambda: value(fee=-0.01),
    "penalty=1.5 .* at most 1": lambda: replace(CONTRACT, penalty=1.5),
    "withdrawal_rate=10 .* 0.1 for 10%": lambda: replace(CONTRACT, withdrawal_rate=10),
    "withdrawal_rate=True": lambda: replace(CONTRACT, withdrawal_rate=True),
    "withdrawals_per_year=0": lambda: replace(CONTRACT, withdrawals_per_year=0),
    "withdrawals_per_year='daily'": lambda: replace(CONTRACT, withdrawals_per_year="daily"),
    "withdrawals_per_year=1e.06 .* limit": lambda: replace(CONTRACT, withdrawals_per_year=1e6),
    "time=.* is a duration: give years": lambda: in_state(time=np.timedelta64(3, "D")),
    "years=.* is not numeric": lambda: FLAT_LIFE.survival(np.timedelta64(3, "D")),
    "surrender=2": lambda: replace(CONTRACT, surrender=2),
    "premium=0": lambda: replace(CONTRACT, premium=0),
    "surrender='no'": lambda: replace(CONTRACT, surrender="no"),
    "strategy='optimel' .* Did you mean 'optimal'": lambda: value(strategy="optimel"),
    "method='GHQC' is not a method": lambda: value(method="GHQC"),
    "market=.* is not a Market": lambda: value(market=CONTRACT),
    "wealth_steps=400.5": lambda: gmwb.GHQC(wealth_steps=400.5),
    "quadrature_points=64": lambda: gmwb.GHQCM(quadrature_points=64),
    "paths=0": lambda: gmwb.MonteCarlo(paths=0),
    "tolerance_bp=0": lambda: gmwb.fair_fee(CONTRACT, MARKET, tolerance_bp=0),
    "'optimal' .* use method=Convolution": lambda: value(method=gmwb.MonteCarlo()),
    "'continuous' has no dates": lambda: gmwb.solve(CONTINUOUS, MARKET, fee=0),
    "limit of 4 GB": lambda: value(method=gmwb.GHQC(wealth_steps=10**5, guarantee_refinement=99)),
    "operator .* limit of 4 GB": lambda: value(method=gmwb.Convolution(resolution=64)),
    "time=10 is not before the maturity": lambda: in_state(time=10),
    "wealth=-1": lambda: in_state(wealth=-1),
    "guarantee=70 is above premium=1": lambda: in_state(guarantee=70),
    "death_benefit='premium' .* add life": lambda: replace(CONTRACT, death_benefit="premium"),
    "death_benefit='all'": lambda: replace(CONTRACT, life=FLAT_LIFE, death_benefit="all"),
    "stops at age 64 with lives left": lambda: life(range(60, 65), [0.01] * 5),
    "gap from 60 to 62": lambda: life([60, 62], [0.01, 1]),
    "qx at age 61=1.2": lambda: life([60, 61], [0.01, 1.2]),
    "age=50 is outside the table": lambda: life([60, 61], [0.01, 1], age=50),
    "GHQC.. needs a normal .* use Convolution": lambda: value(market=JUMPS, method=gmwb.GHQC()),
    "FD.* use Conv": lambda: value(market=JUMPS, method=gmwb.FD()),
    "jump_mean=-40 .* -0.4": lambda: replace(JUMPS, jump_mean=-40),
    "correlation=30 .* 0.3": lambda: replace(RANDOM_RATE, correlation=30),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal(message):
    with pytest.raises(gmwb.InputError, match=message):
        REFUSED[message]()


def test_numpy_numbers_are_good_input():
    contract = gmwb.Contract(withdrawal_rate=np.float64(0.1), withdrawals_per_year=np.int64(4))
    assert contract == CONTRACT
    assert value(fee=np.float32(0.5)) == value(fee=0.5)


def test_terms_are_values():
    steps = {5: 0.05, 0: 0.1}
    contract = replace(CONTRACT, penalty=steps, life=FLAT_LIFE)
    steps[0] = 0.9
    assert contract.penalty == {0: 0.1, 5: 0.05}
    assert {contract} == {pickle.loads(pickle.dumps(contract))}
    with pytest.raises(FrozenInstanceError):
        contract.penalty = 0


def test_terms_and_results_print_well():
    assert "10% from year 0, 5% from year 5" in str(replace(CONTRACT, penalty={0: 0.1, 5: 0.05}))
    fee = gmwb.fair_fee(CONTRACT, MARKET)
    assert f"{fee.fee_bp:.3f} bp" in str(fee)
    assert "&lt;LifeTable" in replace(CONTRACT, life=FLAT_LIFE)._repr_html_()


def test_flags_may_be_numbers_and_a_curve_a_series():
    assert replace(CONTRACT, surrender=np.int64(1)).surrender is True
    assert replace(CONTRACT, surrender=0.0).surrender is False
    assert replace(MARKET, rate=pd.Series([0.02, 0.04], [0, 5])).rate == {0: 0.02, 5: 0.04}


JUNK = [None, "x", b"x", 1j, 10**400, [], [[1, "a"]], {"a": []}, object(), len, np.array([1, 2])]
JUNK += [
    np.timedelta64(1),
    datetime.date(2020, 1, 1),
    pd.NA,
    pd.DataFrame({"a": [1]}),
    pd.Series([1]),
]


def calls():
    """Each public function and class, with arguments that it takes."""
    case = {"contract": YEARLY, "market": MARKET}
    solution = gmwb.solve(**case, fee=0.01)
    books = gmwb.simulate(**case, fee=0.01, paths=100)
    state = gmwb.State(time=1, wealth=1, guarantee=1)
    methods = gmwb.Convolution(), gmwb.GHQC(), gmwb.FD(), gmwb.MonteCarlo()
    for thing in (YEARLY, MARKET, JUMPS, RANDOM_RATE, FLAT_LIFE, FLAT_LIFE.table, state, *methods):
        yield type(thing), {k: x for k, x in vars(thing).items() if not k.startswith("_")}
    for function in gmwb.price, gmwb.greeks, gmwb.solve:
        yield function, case | {"fee": 0.01}
    for function in workbench.surface, workbench.plot_strategy, workbench.plot_value:
        yield function, {"solution": solution, "time": 1}
    for function in workbench.history, workbench.plot_simulation:
        yield function, {"simulation": books}
    for method in methods[:3]:
        yield method.refined, {"factor": 2}
    yield gmwb.fair_fee, case
    yield gmwb.simulate, case | {"fee": 0.01, "paths": 100}
    yield gmwb.LifeTable.read, {"path": "life.csv"}
    yield gmwb.LifeTable.soa, {"table_id": 2581}
    yield gmwb.LifeTable.gompertz_makeham, {}
    yield FLAT_LIFE.survival, {"years": 1}
    yield solution.withdrawal, vars(state)
    yield solution.guarantees, {"time": 1}
    yield workbench.compare, case | {"methods": []}
    yield workbench.read_cases, {"path": "cases.csv"}
    yield workbench.write_results, {"results": pd.DataFrame({"a": [1]}), "path": "out.csv"}
    yield workbench.sweep, {"cases": workbench.read_cases("cases.csv"), "progress": False}

    def grid(withdrawal_rate=0.5, table=None, method=None, fee=None):
        return workbench.sweep(vars(MARKET) | {"age": 60} | locals(), progress=False)

    yield grid, {}


@pytest.mark.filterwarnings("ignore::gmwb.AccuracyWarning")
def test_no_argument_ends_in_another_error(tmp_path, monkeypatch, save):
    monkeypatch.chdir(tmp_path)
    save("age,qx\n60,0.1\n", "life.csv")
    save("withdrawal_rate,rate,volatility\n0.5,0.05,0.2\n")
    faults = {}
    for function, arguments in calls():
        for name in inspect.signature(function).parameters:
            for junk in JUNK:
                try:
                    with contextlib.suppress(gmwb.InputError):
                        function(**arguments | {name: junk})
                except Exception as error:
                    faults[function.__qualname__, name] = f"{junk!r:.20} {error!r:.80}"
    assert not faults, "\n".join(map(str, faults.items()))
