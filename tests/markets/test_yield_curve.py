"""Today's yield curve, and its files."""

import math
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from support import (
    CONTINUOUS,
    CONTRACT,
    CURVE,
    GRID_METHODS,
    JUMPS,
    MARKET,
    YEARLY,
    class_name,
    value,
)

import gmwb

ON_CURVE = replace(MARKET, rate=CURVE)
SHORT = gmwb.YieldCurve(
    tenors=[0.5, 1, 10], zero_rates=[0.0425, 0.041, 0.045], compounding="annual"
)


@pytest.mark.parametrize(
    ("compounding", "bond"),
    [("annual", 1.04**-3), ("semiannual", 1.02**-6), ("continuous", math.exp(-0.12))],
)
def test_compounding(compounding, bond):
    curve = gmwb.YieldCurve(tenors=[3], zero_rates=[0.04], compounding=compounding)
    assert curve.discount([0, 1.5, 3, 6]) == pytest.approx([1, bond**0.5, bond, bond**2])


@pytest.mark.parametrize("method", GRID_METHODS, ids=class_name)
@pytest.mark.parametrize("time", [0, 2, 5.4])
def test_one_curve_discounts_for_policies_of_every_age(method, time):
    years = np.arange(math.floor(time) + 1, 11) - time
    state = gmwb.State(time=time, wealth=0, guarantee=0.1 * len(years))
    found = value(YEARLY, ON_CURVE, strategy="static", state=state, method=method)
    assert found == pytest.approx(0.1 * CURVE.discount(years).sum(), abs=1e-8)


@pytest.mark.parametrize("market", [ON_CURVE, replace(JUMPS, rate=CURVE)], ids=class_name)
def test_one_shifted_operator_does_what_one_for_each_period_does(market):
    class Unshifted(gmwb.Convolution):
        shifts = False

    assert value(CONTRACT, market) == pytest.approx(
        value(CONTRACT, market, method=Unshifted()), abs=1e-6
    )


def test_rho_moves_the_zero_rates_in_parallel():
    def market(shift):
        rates = np.log1p(CURVE.zero_rates) + shift
        return replace(MARKET, rate=replace(CURVE, zero_rates=rates, compounding="continuous"))

    # A difference of prices and the forward pass meet a grid's ripple in different ways.
    case = {"state": gmwb.State(time=3.1, wealth=0.6, guarantee=0.7)}
    case["method"] = gmwb.Convolution(resolution=4)
    up, down = (value(CONTRACT, market(x), **case) for x in (1e-4, -1e-4))
    found = gmwb.greeks(CONTRACT, ON_CURVE, fee=0.01, **case)
    assert found.rho == pytest.approx((up - down) / 2e-4, abs=1e-4)


def test_continuous_withdrawals_on_a_curve():
    contract = replace(CONTINUOUS, withdrawal_rate=0.17)
    fine = value(contract, ON_CURVE, method=gmwb.Convolution(resolution=3))
    assert value(contract, ON_CURVE) == pytest.approx(fine, abs=2e-5)


@pytest.mark.parametrize(("compounding", "times"), [("annual", 1), ("semiannual", 2)])
def test_bootstrapped_bonds_are_worth_par(compounding, times):
    tenors, yields = [0.25, 1, 2, 5, 10, 30], [0.05, 0.045, 0.04, 0.038, 0.042, 0.045]
    curve = gmwb.YieldCurve.from_par(tenors=tenors, par_yields=yields, compounding=compounding)
    assert curve.discount(0.25) == pytest.approx(1 / 1.0125)
    for tenor, coupon in zip(tenors[1:], yields[1:], strict=True):
        discounts = curve.discount(np.arange(1, tenor * times + 1) / times)
        assert coupon / times * discounts.sum() + discounts[-1] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("tenor,rate\n6M,4.25%\n1Y,4.1%\n10 Yr,4.5%\n", {}),
        ("Spot curve\n\nMaturity (years);Spot rate (%)\n10;4,5\n0,5;4,25\n1;4,1\nSource: us\n", {}),
        ("months,zero\n0,0.04\n6,0.0425\n12,0.041\n24,n/a\n120,0.045\n", {}),
        ("6 months\t1 year\t10 years\n4.25\t4.1\t4.5\n", {}),
        ("years:,0.5,1,10\nspot,4.25,4.1,4.5\n", {}),
        ("Date,6M,1Y,2Y,10Y\n1/2/26,1,1,1,1\n2/2/26,4.25,4.1,,4.5\n", {"rows": {"Date": "2/2/26"}}),
        ("term,EUR,USD\n0.5,1,425\n1,2,410\n10,3,450\n", {"column": "USD", "unit": "bp"}),
    ],
)
def test_files_as_people_write_them(save, text, options):
    assert gmwb.YieldCurve.read(save(text), compounding="annual", kind="zero", **options) == SHORT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,6M,1Y\n1/2/26,4,4\n2/2/26,4,4\n", "2 curves, one a row.* 1/2/26, 2/2/26"),
        ("term,EUR,USD\n1,2,4\n10,3,4\n", r"any of \['EUR', 'USD'\]"),
        ("date,tenor,rate\na,1Y,4\nb,1Y,4\n", "a tenor comes twice"),
        ("tenor,rate\n1,0.1\n10,0.4\n", "no sure unit"),
        ("tenor,rate\n1,-0.1\n10,0.1\n", "no sure unit"),
        ("tenor,rate\n6,4\n12,4\n60,4\n120,4\n", "may be months"),
        ("tenor,forward rate\n1,4\n10,4\n", "kind='forward'"),
        ("tenor,par yield\n1,4\n10,4\n", "kind='par'"),
        ("Date,1 Mo,10 Yr\n1/2/26,4.3,4.5\n", "kind='par'"),
        ("tenor,rate\n1,4,5\n10,4,6\n", "decimal comma"),
        ("tenor,rate\n1Y,4\n2Y,4\nsoon,4\n", "'soon' is no tenor"),
        ("tenor,rate\n,3\n2Y,4\n5Y,4\n", "the rate 3 in row 2 has no tenor"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not say what its rates are")
def test_an_ambiguous_file_says_why(save, text, message):
    with pytest.raises(gmwb.InputError, match=message):
        gmwb.YieldCurve.read(save(text), compounding="annual")


@pytest.mark.parametrize("rate", [{1: 0.03, 5: 0.04}, {"6M": 0.03}])
def test_a_mapping_by_tenor_points_to_the_yield_curve(rate):
    with pytest.raises(gmwb.InputError, match="give YieldCurve") as refusal:
        replace(MARKET, rate=rate)
    assert "key 0" not in str(refusal.value)


def test_rates_in_per_cent_and_a_missing_compounding_are_refused():
    with pytest.raises(gmwb.InputError, match=r"write 0\.0425 for 4\.25%"):
        replace(SHORT, zero_rates=[4.25, 4.1, 4.5])
    with pytest.raises(TypeError, match="compounding"):
        gmwb.YieldCurve(tenors=[1], zero_rates=[0.04])


BODY = "6M,4.25\n1Y,4.1\n10Y,4.5\n"


@pytest.mark.parametrize(
    "text",
    [
        f"tenor,Zero rate (%)\n{BODY}",
        f"Spot curve, 31 December\n\ntenor,rate\n{BODY}",
        f"From par yields\ntenor,spot\n{BODY}",
        "type,tenor,rate\nzero,6M,4.25\nzero,1Y,4.1\nzero,10Y,4.5\n",
        "years:,0.5,1,10\nspot,4.25,4.1,4.5\n",
    ],
)
def test_a_file_that_states_zero_rates_is_read_in_silence(save, text):
    assert gmwb.YieldCurve.read(save(text), compounding="annual") == SHORT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"tenor,rate\n{BODY}", "does not say what its rates are"),
        (f"Spot date: 2026-12-31\ntenor,rate\n{BODY}", "does not say"),
        ("tenor,zero rate,EUR\n6M,,4.25\n1Y,,4.1\n10Y,,4.5\n", "does not say"),
        ("Date,6 Mo,1 Yr,10 Yr\n12/18/2026,4.25,4.1,4.5\n", "kind='par' for par yields"),
        (f"Bond par yields\n\ntenor,yield (%)\n{BODY}", "'Bond par yields' suggests par"),
        (f"Spot rates and forward rates\ntenor,rate\n{BODY}", "suggests forward"),
        (f"tenor,YTM\n{BODY}", "suggests par"),
        ("type,tenor,rate\npar,6M,4.25\npar,1Y,4.1\npar,10Y,4.5\n", "suggests par"),
    ],
)
def test_any_other_is_read_as_zero_rates_with_a_warning_until_the_user_says(save, text, message):
    with pytest.warns(gmwb.AccuracyWarning, match=message):
        assert gmwb.YieldCurve.read(save(text), compounding="annual") == SHORT
    assert gmwb.YieldCurve.read(save(text), compounding="annual", kind="zero") == SHORT


def test_a_sheets_name_speaks_for_that_sheet_alone(tmp_path):
    book = openpyxl.Workbook()
    for name in ("spot curve", "fwd curve"):
        sheet = book.create_sheet(name)
        for line in f"tenor,rate\n{BODY}".split():
            sheet.append(line.split(","))
    book.save(path := tmp_path / "curves.xlsx")
    assert gmwb.YieldCurve.read(path, compounding="annual", sheet="spot curve") == SHORT
    with pytest.warns(gmwb.AccuracyWarning, match="'fwd curve' suggests forward"):
        gmwb.YieldCurve.read(path, compounding="annual", sheet="fwd curve")


def test_a_periods_forward_rate_holds_up_to_its_tenor(save):
    curve = gmwb.YieldCurve.read(
        save("years,forward\n1,2%\n3,4%\n"), compounding="annual", kind="forward"
    )
    assert curve.discount([1, 2, 5]) == pytest.approx(1 / 1.02 / 1.04 ** np.array([0, 1, 4]))


@pytest.mark.parametrize(
    ("title", "kind"), [("", "instantaneous"), ("Instantaneous forward curve\n", "forward")]
)
def test_instantaneous_forward_rates_are_linear_between_tenors(save, title, kind):
    path = save(f"{title}years,rate\n1,2%\n11,5%\n")
    curve = gmwb.YieldCurve.read(path, compounding="continuous", kind=kind)
    areas = np.array([0.01, 0.02 + 5 * 0.0275, 0.02 + 10 * 0.035 + 9 * 0.05])
    assert curve.discount([0.5, 6, 20]) == pytest.approx(np.exp(-areas), rel=1e-12)


def test_discount_factors_come_back(save):
    path = save("tenor,discount factor\n0,1\n1,1.002\n10,0.64\n")
    curve = gmwb.YieldCurve.read(path, compounding="annual", kind="discount")
    assert curve.discount([1, 10]) == pytest.approx([1.002, 0.64], rel=1e-12)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("tenor,forward\n0,2%\n1,3%\n", "forward", "where no period ends"),
        ("tenor,forward\n1,2%\n2,3%\n", "zero", "neither zero rates nor par"),
        ("tenor,df\n1,96\n2,92\n", "discount", "0.96 for 96%"),
        ("tenor,df\n0,0.96\n1,0.92\n", "discount", "must be 1"),
    ],
)
def test_figures_that_do_not_fit_their_kind_are_refused(save, text, kind, message):
    with pytest.raises(gmwb.InputError, match=message):
        gmwb.YieldCurve.read(save(text), compounding="annual", kind=kind)


def test_decimal_commas_do_not_pass_for_the_delimiter(tmp_path):
    (tmp_path / "curve.csv").write_text("Laufzeit;Zero rate\n1Y;2,4%\n10Y;3,1%\n")
    curve = gmwb.YieldCurve.read(tmp_path / "curve.csv", compounding="annual")
    assert curve.discount(10) == pytest.approx(1.031**-10)
