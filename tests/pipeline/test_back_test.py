"""The optional history behind the experiment on hedging."""

import sys

import numpy as np
import pytest
from support import ROOT, run_here

from experiments.studies.hedging import monthly_history


def test_the_history_is_monthly_and_in_decimals():
    pytest.importorskip("arch")
    history = monthly_history()
    assert (np.diff(12 * history.index.year + history.index.month) == 1).all()
    assert f"{history['returns'].idxmin():%Y-%m}" == "1931-09"
    assert -0.35 < history["returns"].min() < -0.25
    assert 0.12 < history.loc["1981", "rates"].mean() < 0.16


def test_without_arch_the_experiment_says_how_to_get_it_and_does_the_rest(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "arch.data", None)
    case = {"withdrawal_rate": 0.25, "withdrawals_per_year": 1, "rate": 0.05, "volatility": 0.2}
    notebook = ROOT / "notebooks/templates/hedging.ipynb"
    variables, _ = run_here(notebook, case=case, paths=100, lapse_rate=0.01)
    assert 'pip install ".[history]"' in capsys.readouterr().out
    assert list(variables["losses"]["Case"])[-1] == "All are optimal"
