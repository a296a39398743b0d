"""`GHQC(steps_per_year=)` and `GHQCM(steps_per_year=)`."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import CONTRACT, FITTED_RATE, JUMPS, MARKET, YEARLY, value

import gmwb
from gmwb.cli import main
from gmwb.markets.base import divided_moments
from gmwb.workbench import read_cases, sweep


@pytest.mark.parametrize("kind", [gmwb.GHQC, gmwb.GHQCM])
def test_steps_mend_the_yearly_fee(kind):
    """A separate solver's converged fee is 129.18 bp."""
    stepped = gmwb.fair_fee(YEARLY, MARKET, method=kind(steps_per_year=8))
    assert abs(stepped.fee_bp - 129.18) < min(0.15, stepped.error_bp)
    assert abs(gmwb.fair_fee(YEARLY, MARKET, method=kind()).fee_bp - 129.18) > 0.3


def test_a_period_takes_at_least_one_step():
    plain = value(CONTRACT, method=gmwb.GHQC())
    assert [value(CONTRACT, method=gmwb.GHQC(steps_per_year=n)) for n in (1, 4)] == [plain] * 2
    assert value(CONTRACT, method=gmwb.GHQC(steps_per_year=5)) != plain


@pytest.mark.parametrize(
    "market",
    [
        replace(MARKET, rate={0: 0.02, 1.4: 0.06}, volatility={0: 0.15, 2.3: 0.3}),
        replace(JUMPS, volatility=0.18, jump_intensity=3, jump_mean=-0.03, jump_volatility=0.03),
        replace(FITTED_RATE, volatility={0: 0.15, 2.3: 0.3}),
    ],
    ids=["curves", "jumps", "a random rate"],
)
def test_the_steps_make_up_the_periods_own_law(market):
    contract = replace(YEARLY, withdrawal_rate=0.15, management_fee=0.01)
    found = value(contract, market, method=gmwb.GHQCM(steps_per_year=6, wealth_steps=800))
    assert found == pytest.approx(value(contract, market), abs=6e-5)


def test_a_part_of_a_law_has_the_moments_of_a_shorter_period():
    divided = divided_moments(JUMPS.law(0, 1).moments(19), 4)
    np.testing.assert_allclose(divided, JUMPS.law(0, 0.25).moments(19), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("steps", [0, 2.5, "8"])
def test_bad_steps_are_named(steps):
    with pytest.raises(gmwb.InputError, match="steps_per_year"):
        gmwb.GHQC(steps_per_year=steps)


def test_it_is_an_option_and_a_column_that_is_read_only_when_named(save, capsys):
    wanted = value(YEARLY, method=gmwb.GHQC(steps_per_year=8))
    words = "price --withdrawal-rate 10% --withdrawals-per-year 1 --rate 5% --volatility 20%"
    main([*words.split(), *["--fee", "1%", "--method", "GHQC", "--steps-per-year", "8", "--json"]])
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(wanted)

    text = "withdrawal_rate,withdrawals_per_year,rate,volatility,fee,method,steps_per_year\n"
    text += "0.1,1,0.05,0.2,0.01,GHQC,8\n"
    named = read_cases(save(text), columns={"steps_per_year": "steps_per_year"})
    assert sweep(named)["value"].item() == pytest.approx(wanted)
    unread = sweep(pd.read_csv(io.StringIO(text)))
    assert unread["value"][0] == pytest.approx(value(YEARLY, method=gmwb.GHQC()))
