"""The paper's tables, and the converged fees of the same cases."""

import pytest
from support import CONTRACT, MARKET, converged, paper_case, value

import gmwb
from gmwb.workbench import published

WITHIN_BP = {1: 0.06, 2: 0.2, 3: 0.3, 4: 0.8}


def label(row):
    names = "table", "method", "withdrawal_rate", "withdrawals_per_year", "volatility"
    return "-".join(str(row[name]) for name in names if name in row)


def printed(query):
    return pytest.mark.parametrize("row", published().query(query).to_dict("records"), ids=label)


def fee_bp(row, method):
    return gmwb.fair_fee(*paper_case(row), strategy=row["strategy"], method=method).fee_bp


@printed("table < 5 and method in ['GHQC', 'GHQC-M']")
def test_quadrature_gives_the_published_fee(row):
    method = gmwb.GHQC() if row["method"] == "GHQC" else gmwb.GHQCM()
    assert fee_bp(row, method) == pytest.approx(row["fee_bp"], abs=WITHIN_BP[row["table"]])


@printed("table == 5 and method == 'FD'")
def test_enough_points_give_chen_and_forsyths_fee(row):
    assert fee_bp(row, gmwb.GHQC(quadrature_points=64)) == pytest.approx(row["fee_bp"], abs=0.3)


@pytest.mark.parametrize("row", converged(), ids=label)
@pytest.mark.parametrize(
    ("method", "within"), [(None, 0.02), (gmwb.FD(), 0.3)], ids=["default", "FD"]
)
def test_converged_fee(row, method, within):
    assert fee_bp(row, method) == pytest.approx(float(row["fee_bp"]), abs=within)


@pytest.mark.parametrize("row", converged()[:8], ids=label)
def test_monte_carlo_gives_the_converged_fee(row):
    method = gmwb.MonteCarlo(paths=200_000, seed=1, control_variate=True)
    found = gmwb.fair_fee(*paper_case(row), strategy="static", method=method)
    assert abs(found.fee_bp - float(row["fee_bp"])) < 4 * found.standard_error_bp < 2


def test_continuous_withdrawals():
    """QuantPDE's GMWB example tends to about 107.733 per 100 at no fee."""
    contract = gmwb.Contract(withdrawal_rate=0.1, withdrawals_per_year="continuous")
    assert value(contract, fee=0) == pytest.approx(1.07733, abs=3e-5)
    assert gmwb.fair_fee(contract, MARKET).fee_bp == pytest.approx(138.45, abs=0.05)
    assert value(contract) > value(CONTRACT)


def test_every_published_figure_has_its_source():
    assert published()["source"].str.contains("Luo and Shevchenko").sum() == 96
