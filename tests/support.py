"""Cases and closed forms that the tests share. Nothing here calls the solvers."""

import csv
import json
import math
import os
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import NormalDist
from unittest import mock

import numpy as np
import pytest
from hypothesis import strategies as st

import gmwb

ROOT = Path(__file__).parent.parent
CONTRACT = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=4, penalty=0.10)
YEARLY = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1, penalty=0.10)
CONTINUOUS = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year="continuous", penalty=0.10)
ONE_PERIOD = gmwb.Contract(withdrawal_rate=0.5, withdrawals_per_year=0.5)
MARKET = gmwb.BlackScholes(rate=0.05, volatility=0.20)
JUMPS = gmwb.Merton(
    rate=0.05, volatility=0.15, jump_intensity=0.1, jump_mean=-0.4, jump_volatility=0.3
)
RANDOM_RATE = gmwb.Vasicek(
    rate=0.05,
    volatility=0.2,
    mean_reversion=0.1,
    long_rate=0.04,
    rate_volatility=0.02,
    correlation=0.3,
)
CURVE = gmwb.YieldCurve(
    tenors=["3M", 1, 2, 5, "10Y", 30],
    zero_rates=[0.05, 0.045, 0.04, 0.038, 0.042, 0.045],
    compounding="annual",
)
FITTED_RATE = gmwb.HullWhite(
    rate=CURVE, volatility=0.2, mean_reversion=0.1, rate_volatility=0.012, correlation=-0.3
)
RANDOM_VARIANCE = gmwb.Heston(
    rate=0.05,
    volatility=0.2,
    mean_reversion=1.5,
    long_volatility=0.2,
    variance_volatility=0.5,
    correlation=-0.7,
)
RANDOM_CLOCK = gmwb.VarianceGamma(rate=0.05, volatility=0.15, variance_rate=0.5, skew=-0.15)
FLAT_LIFE = gmwb.Life(age=60, table=gmwb.LifeTable(ages=range(121), qx=[0.02] * 121))
HOLDER = gmwb.Life(age=65, table="gompertz-makeham")
FOR_LIFE = gmwb.LifetimeContract(withdrawal_rate=0.05, withdrawals_per_year=1, life=HOLDER)
SOLD = replace(
    FOR_LIFE,
    withdrawal_rate={0: 0, 3: 0.04, 8: 0.05},
    bonus=0.05,
    ratchet_years=3,
    surrender=True,
    penalty={0: 0.05, 3: 0.02},
    management_fee=0.01,
    fee_base="guarantee",
    death_benefit="immediate",
)
GRID_METHODS = [gmwb.Convolution(), gmwb.GHQC(), gmwb.GHQCM(), gmwb.FD()]
NORMAL = NormalDist()


def value(contract=CONTRACT, market=MARKET, fee=0.01, **options):
    return gmwb.price(contract, market, fee=fee, **options).value


def assert_simulation_agrees(contract, market, fee=0.01, paths=40_000, **options):
    """Forward Monte Carlo confirms the grid's value, and its books balance."""
    books = gmwb.simulate(contract, market, fee=fee, paths=paths, **options)
    on_grid = value(contract, market, fee, **options)
    assert abs(books.value - on_grid) < 4 * books.standard_error + 2e-5
    wealth = options["state"].wealth if "state" in options else contract.premium
    balance = wealth - books.fees - books.penalties + books.guarantee_payments
    assert abs(balance - books.value) < 4 * sum(books.standard_errors.values()) + 1e-9
    return books


def assert_monte_carlo_agrees(contract, market, fee=0.01, paths=100_000, **options):
    method = gmwb.MonteCarlo(paths=paths, control_variate=True)
    drawn = gmwb.price(contract, market, fee=fee, strategy="static", method=method, **options)
    on_grid = value(contract, market, fee, strategy="static", **options)
    assert abs(drawn.value - on_grid) < 4 * drawn.standard_error + 2e-5


def without_accelerators():
    """Within this, every accelerator is off, and policies share nothing."""
    return mock.patch.dict(os.environ, GMWB_ACCELERATORS="off")


def class_name(thing):
    return type(thing).__name__


def floor_option(wealth, floor, interest, variance, charge):
    """Black and Scholes's value of max(W, floor) at the end of one period."""
    spread = math.sqrt(variance)
    d = (math.log(wealth / floor) + interest - charge) / spread + spread / 2
    bond = floor * math.exp(-interest)
    return wealth * math.exp(-charge) * NORMAL.cdf(d) + bond * NORMAL.cdf(spread - d)


def converged():
    """The paper's 36 cases with fees from a separate solver: see data/README.md."""
    with (ROOT / "tests/data/converged.csv").open() as file:
        return list(csv.DictReader(file))


def paper_case(row):
    terms = {n: float(row[n]) for n in ("withdrawal_rate", "withdrawals_per_year", "penalty")}
    market = gmwb.BlackScholes(rate=float(row["rate"]), volatility=float(row["volatility"]))
    return gmwb.Contract(**terms), market


def stepwise(low, high):
    values = st.floats(low, high)
    return values | st.builds(lambda a, t, b: {0: a, t: b}, values, st.floats(0.1, 8), values)


def since_issue(low, high):
    return stepwise(low, high).map(
        lambda x: gmwb.Piecewise(x, since="issue") if isinstance(x, dict) else x
    )


contracts = st.builds(
    gmwb.Contract,
    withdrawal_rate=st.floats(0.08, 0.6),
    withdrawals_per_year=st.sampled_from([1, 2, 4]),
    penalty=stepwise(0, 0.3),
)
markets = st.builds(
    gmwb.BlackScholes, rate=since_issue(-0.01, 0.1), volatility=since_issue(0.08, 0.45)
)
fees = st.floats(0, 0.05)

lives = st.builds(gmwb.Life, age=st.floats(50, 90), table=st.just("gompertz-makeham"))
mortal_contracts = st.builds(
    replace,
    contracts,
    life=lives,
    death_benefit=st.sampled_from(["account", "guarantee", "premium"]),
)
charges = {
    "management_fee": st.floats(0, 0.02),
    "fee_base": st.sampled_from(["wealth", "guarantee"]),
    "death_benefit": st.sampled_from(["account", "immediate"]),
}
charged_contracts = st.builds(replace, contracts, life=lives, **charges)
lifetime_contracts = st.builds(
    gmwb.LifetimeContract,
    withdrawal_rate=st.floats(0.03, 0.07) | st.just({0: 0, 2: 0.04, 6: 0.055}),
    life=lives,
    withdrawals_per_year=st.sampled_from([1, 2]),
    penalty=stepwise(0, 0.1),
    surrender=st.booleans(),
    bonus=st.floats(0, 0.07),
    ratchet_years=st.sampled_from([None, 1, 3]),
    **charges,
)
jumping_markets = st.builds(
    gmwb.Merton,
    rate=since_issue(-0.01, 0.1),
    volatility=since_issue(0.1, 0.35),
    jump_intensity=st.floats(0, 1),
    jump_mean=st.floats(-0.4, 0.1),
    jump_volatility=st.floats(0, 0.3),
)
random_rates = st.builds(
    gmwb.Vasicek,
    rate=st.floats(0, 0.08),
    volatility=since_issue(0.1, 0.35),
    mean_reversion=st.floats(0, 1),
    long_rate=st.floats(0, 0.08),
    rate_volatility=st.floats(0, 0.025),
    correlation=st.floats(-0.8, 0.8),
)
any_contracts = contracts | mortal_contracts
any_markets = markets | jumping_markets | random_rates


def run_here(notebook, **parameters):
    """Run a notebook in this process, which spares a kernel's seconds of imports.

    Returns its variables, and what its cells gave as their results.
    """
    from experiments.studies.notebook_figures import (
        run_cell,  # loads matplotlib, which few tests need
    )

    variables, results = {"__name__": notebook.stem}, []
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] != "code":
            continue
        results.append(run_cell("".join(cell["source"]), variables))
        if "parameters" in cell["metadata"].get("tags", []):
            variables |= parameters
    return variables, [result for result in results if result is not None]


def python(code, *, cwd=None, **environment):
    """What some code prints in a new process."""
    command, variables = [sys.executable, "-c", code], os.environ | environment
    return subprocess.check_output(command, text=True, cwd=cwd, env=variables).strip()


@dataclass(frozen=True, kw_only=True)
class Trapezoid(gmwb.GridMethod):
    def operator(self, grid, period):
        z = np.linspace(-6, 6, 61)
        weights = period.law.discount * np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
        ends = np.outer(
            grid.wealth, np.exp(period.law.mean + period.law.deviation * z - period.charge)
        )
        return lambda values: np.transpose(
            [np.interp(ends, grid.wealth, v) @ weights for v in values.T]
        )


def assert_greeks_agree(found, wanted, unit=1.0):
    """Within the limits that docs/book.md gives for a policy in a book."""
    assert found.value / unit == pytest.approx(wanted.value / unit, abs=2e-5)
    assert found.delta == pytest.approx(wanted.delta, abs=5e-4)
    assert np.all(unit * abs(found.gamma - wanted.gamma) < 0.02 * (1 + unit * abs(wanted.gamma)))
    assert found.vega / unit == pytest.approx(wanted.vega / unit, abs=3e-3)
    assert found.rho / unit == pytest.approx(wanted.rho / unit, abs=5e-3)
