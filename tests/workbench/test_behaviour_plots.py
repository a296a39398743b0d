"""The workbench with a Behaviour, rates by age and two lives."""

from dataclasses import dataclass

import numpy as np
import pytest
from support import MARKET

import gmwb
from gmwb import workbench

TERM = gmwb.Contract(withdrawal_rate=0.1, withdrawals_per_year=1)
COUPLE = gmwb.LifetimeContract(
    withdrawal_rate=gmwb.ByAge({65: 0.04, 70: 0.05}),
    life=gmwb.JointLife(*(gmwb.Life(age=x, table="gompertz-makeham") for x in (68, 62))),
    withdrawals_per_year=1,
)
LAPSING = gmwb.Behaviour(lapse_rate=0.02, start_rate=0.5, rationality=0.1)


@pytest.mark.parametrize("contract", [TERM, COUPLE])
def test_a_holder_who_acts_by_chance_has_values_and_no_map(contract):
    solution = gmwb.solve(contract, MARKET, fee=0.01, strategy=LAPSING)
    surface = workbench.surface(solution, 1, wealth=[0.8])
    assert list(surface) == ["value"]
    assert surface["value"].sel(guarantee=1).item() == pytest.approx(
        solution.value_before(1, 0.8, 1.0)
    )
    assert workbench.plot_value(solution, 5).axes[0].lines
    with pytest.raises(gmwb.InputError, match="no map: use plot_simulation"):
        workbench.plot_strategy(solution, 1)


def test_a_wholly_rational_couple_has_a_map_by_the_younger_age():
    solution = gmwb.solve(COUPLE, MARKET, fee=0.01, strategy=gmwb.Behaviour(rationality=1))
    (ax,) = workbench.plot_strategy(solution).axes
    assert ax.get_xlabel() == "Age of the younger life"
    assert ax.get_xlim()[0] == 62.5
    assert not workbench.surface(solution, 2)["withdrawal"].any()  # at 64 nothing is offered
    assert workbench.surface(solution, 3)["withdrawal"].max() == pytest.approx(0.04)


def test_the_history_and_its_plot_account_for_every_policy():
    simulation = gmwb.simulate(COUPLE, MARKET, fee=0.01, strategy=LAPSING, paths=200)
    history = workbench.history(simulation)
    assert np.allclose(history["in_force"] + history["lapsed"] + history["dead"], 1)
    assert not history["started"].sel(time=[1, 2]).any()
    lines = {x.get_label(): x for x in workbench.plot_simulation(simulation).axes[-1].lines}
    assert np.array_equal(lines["lapsed"].get_ydata(), simulation.lapsed)


def test_a_balance_keeps_a_name_that_a_share_has_too():
    @dataclass(frozen=True, kw_only=True)
    class Flagged(gmwb.CustomContract):
        def opening(self):
            return {"started": 0.0}

        def choices(self, date, account):
            return {"wait": (0.0, account)}

    simulation = gmwb.simulate(Flagged(maturity=1), MARKET, fee=0, strategy="static", paths=200)
    history = workbench.history(simulation)
    assert history["started"].dims == ("path", "time")
    assert history["started_share"].dims == ("time",)


def test_methods_are_compared_for_a_behaviour():
    table = workbench.compare(TERM, MARKET, [gmwb.GHQC()], strategy=gmwb.Behaviour())
    static = gmwb.fair_fee(TERM, MARKET, strategy="static")
    assert table.loc["GHQC", "fee_bp"] == pytest.approx(static.fee_bp, abs=0.5)
