"""Error against time, for any method."""

import os
import threading
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from own_contracts import Put
from scipy.stats import norm
from support import MARKET

import gmwb
from gmwb import workbench

PUT = Put(maturity=2, withdrawals_per_year=1)
FEE = 0.02


def closed_form(fee):
    """The put's value under Black and Scholes, and its slope by the fee."""
    spread = 0.2 * np.sqrt(2)
    d = 2 * (0.05 - fee) / spread + spread / 2
    fund = np.exp(-2 * fee) * norm.cdf(d)
    return fund + np.exp(-0.1) * norm.cdf(spread - d), -2 * fund


class Biased(gmwb.Method):
    def __init__(self, bias):
        self.bias = bias

    def value(self, contract, market, *, fee, **_):
        return closed_form(fee)[0] + self.bias


class Converging(Biased):
    def refined(self, factor):
        return Converging(self.bias / factor**8)


class Lucky(Biased):
    def value(self, contract, market, *, fee, **_):
        return closed_form(fee)[0], self.bias


class Counting(Lucky):
    """Its standard error tells how many calls this very object has had."""

    def value(self, *arguments, **keywords):
        self.bias += 1e-4
        return super().value(*arguments, **keywords)


@dataclass(frozen=True)
class Faulty(gmwb.Method):
    fault: str

    def value(self, *_, **__):
        if self.fault == "hangs":
            time.sleep(1000)
        if self.fault == "crashes":
            os._exit(1)
        raise KeyError("my slip")


@pytest.fixture(scope="module")
def runs():
    locked = Biased(2e-4)
    locked.lock = threading.Lock()  # so it cannot be sent to a process
    methods = [Faulty("hangs"), Faulty("crashes"), Faulty("raises"), Biased(1e-4), Lucky(1e-3)]
    methods += [Converging(1e-3), Counting(0), locked]
    return workbench.work_precision(PUT, MARKET, methods, fee=FEE, timeout=2).set_index("method")


def in_bp(error):
    return pytest.approx(1e4 * error / -closed_form(FEE)[1], rel=0.01)


def test_an_error_is_in_basis_points_of_fee_and_twins_have_their_own_names(runs):
    assert runs.loc["Biased", "error_bp"] == in_bp(1e-4)
    assert runs.loc["Biased (2)", "error_bp"] == in_bp(2e-4)
    assert set(runs["reference"]) == {"Convolution(resolution=4)"}


def test_a_method_is_refined(runs):
    assert list(runs.loc["Converging", "error_bp"][:2]) == [in_bp(1e-3), in_bp(1e-3 / 16)]


def test_one_object_makes_all_three_prices_and_so_compiles_once(runs):
    assert runs.loc["Counting", "standard_error_bp"] == in_bp(3e-4)


def test_a_lucky_draw_is_charged_its_standard_error(runs):
    assert runs.loc["Lucky", "error_bp"] == in_bp(1e-3)


@pytest.mark.parametrize(
    ("fault", "reason"), [("hangs", "timeout=2"), ("crashes", "died"), ("raises", "my slip")]
)
def test_a_failure_is_reported(runs, fault, reason):
    run = runs.loc[f"Faulty(fault='{fault}')"]
    assert reason in run["error"]
    assert np.isnan(run["error_bp"])


def test_every_method_has_a_line_and_a_colour(runs):
    names = ["GHQC", "GHQC(wealth_steps=50)", "_$x^$", *map(str, range(12))]
    many = pd.DataFrame({"method": names, "seconds": 1.0, "error_bp": 1.0})
    for frame in many, runs.reset_index(), runs.reset_index()[:3]:
        figure = workbench.plot_work_precision(frame)
        figure.draw_without_rendering()
        lines, _ = figure.axes[0].get_legend_handles_labels()
        assert len({line.get_color() for line in lines}) == frame["method"].nunique()


def test_the_reference_is_proved_where_it_can_be():
    contract = gmwb.Contract(withdrawal_rate=0.25, withdrawals_per_year=1)
    frame = workbench.work_precision(contract, MARKET, [gmwb.FD()], seconds=0)
    assert frame["reference"].str.startswith("proved bounds").all()
    assert frame["reference_error_bp"].between(1e-4, 0.1).all()
    assert frame["error_bp"].iloc[-3:].max() < 1 < frame["error_bp"].iloc[0]  # it is made coarser


def test_compare_survives_a_faulty_method_and_names_twins():
    table = workbench.compare(PUT, MARKET, [Faulty("raises"), Biased(0), Biased(1e-3)])
    assert "my slip" in table["error"].iloc[0]
    assert (
        abs(table.loc["Biased", "difference_bp"]) < 0.01 < table.loc["Biased (2)", "difference_bp"]
    )


@pytest.mark.parametrize(
    "bad", [{"methods": []}, {"methods": gmwb.FD()}, {"timeout": 0}, {"seconds": -1}], ids=str
)
def test_bad_settings_are_named(bad):
    with pytest.raises(gmwb.InputError, match=next(iter(bad))):
        workbench.work_precision(PUT, MARKET, **{"methods": [gmwb.FD()]} | bad)
