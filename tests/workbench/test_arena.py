"""The standard suite, every method on it, orders of convergence, and a user's own method."""

import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from support import CONTRACT, MARKET, YEARLY

import gmwb
from gmwb import workbench
from gmwb.errors import collected_warnings
from gmwb.workbench import style

SUITE = workbench.suite()
STATIC = {"fee": 0.01, "strategy": "static"}
NORMAL = {name for name, case in SUITE.items() if type(case.market) is gmwb.BlackScholes}
NO_CHOICES = {name for name, case in SUITE.items() if case.strategy != "optimal"}
ONE_FACTOR = {name for name, case in SUITE.items() if not case.market.second_factor}
SERVED = {
    gmwb.Convolution(): SUITE.keys(),
    gmwb.FD(): SUITE.keys() - {"jumps", "variance gamma", "Bates", "regimes"},
    gmwb.GHQC(): NORMAL | {"random rate"},
    gmwb.GHQCM(): ONE_FACTOR | {"random rate"},
    gmwb.COS(): ONE_FACTOR,
    gmwb.MonteCarlo(paths=50_000, control_variate=True): NO_CHOICES,
    gmwb.QuasiMonteCarlo(paths=2**14): NORMAL & NO_CHOICES,
    gmwb.LeastSquares(paths=4000): SUITE.keys() - {"monthly"},  # which takes it too long for a test
}


def terms(case):
    return {
        name: getattr(case, name) for name in ("contract", "market", "strategy", "state", "fee")
    }


def entry(method, name):
    """Regression takes seconds on a case with choices, so only two such cases are quick tests."""
    is_slow = isinstance(method, gmwb.LeastSquares) and name not in NO_CHOICES
    marks = [pytest.mark.long] if is_slow and name not in ("optimal, yearly", "ratchet") else []
    return pytest.param(method, name, marks=marks, id=f"{type(method).__name__}-{name}")


@pytest.mark.parametrize(("method", "name"), [entry(x, name) for x in SERVED for name in SUITE])
def test_every_method_is_within_its_stated_error_or_refuses_by_name(method, name):
    case = SUITE[name]
    if name not in SERVED[method]:
        if not isinstance(method, gmwb.LeastSquares):
            with pytest.raises(gmwb.InputError, match=r"use \w+|use method="):
                gmwb.price(**terms(case), method=method)
        return
    with collected_warnings() as doubts:
        found = gmwb.price(**terms(case), method=method)
    miss = found.value - case.value
    if isinstance(method, gmwb.LeastSquares):  # a lower bound, whose bias no standard error holds
        assert -0.01 < miss < 2 * found.error + case.error
    elif doubts:
        assert isinstance(method, gmwb.GHQCM)
        assert "kurtosis" in doubts[0]
    else:
        assert abs(miss) < 2 * found.error + case.error


@pytest.mark.parametrize("name", SUITE)
def test_the_default_meets_each_reference_and_is_the_judge_of_none(name):
    case = SUITE[name]
    found = gmwb.greeks(**terms(case))
    assert found.value == pytest.approx(case.value, abs=1e-5 + case.error)
    assert found.delta == pytest.approx(case.delta, abs=5e-4 + case.delta_error)
    assert case.nearby[0] > case.value > case.nearby[1]
    assert "Convolution" not in case.source + case.delta_source
    assert case.source.startswith(("proved bounds", "a closed form", "two methods that agree"))


def test_a_reference_can_be_rebuilt():
    from experiments.studies.references import reference
    from gmwb.workbench.arena import problems

    row = reference("one period", *problems()["one period"][1:])
    assert (float(row["value"]), float(row["delta"])) == pytest.approx(
        (SUITE["one period"].value, SUITE["one period"].delta), abs=1e-13
    )


def order(table):
    """The slope over all the doublings, as single ratios scatter."""
    sizes = table["error" if table.attrs["random"] else "change"].abs().dropna()
    return -np.polyfit(sizes.index, np.log2(sizes), 1)[0]


@pytest.mark.parametrize(
    ("method", "low", "high"),
    [
        (gmwb.Convolution(resolution=0.25), 2.7, 6),
        (gmwb.FD(wealth_steps=50, time_steps_per_year=12), 1.8, 2.3),
        (gmwb.COS(wealth_steps=25, cosine_terms=128), 2.5, 6),
        (gmwb.GHQC(wealth_steps=100, quadrature_points=4), 1.5, 5),
        (gmwb.GHQCM(wealth_steps=50, quadrature_points=2), 1.5, np.inf),  # a Gauss rule starts fast
        (gmwb.MonteCarlo(paths=4000), 0.4, 0.6),
        (
            gmwb.LeastSquares(paths=12_000),
            0.35,
            0.65,
        ),  # with fewer, its fit and control improve too
        (gmwb.QuasiMonteCarlo(paths=2048), 0.7, 1.3),
    ],
    ids=lambda x: type(x).__name__ if not isinstance(x, float | int) else "",
)
def test_each_methods_order(method, low, high):
    levels = (
        4 if isinstance(method, gmwb.GHQCM | gmwb.LeastSquares) else 5
    )  # for 20 points, or one fit
    table = workbench.convergence(CONTRACT, MARKET, method, **STATIC, levels=levels)
    assert low < order(table) < high


@dataclass(frozen=True)
class Known(gmwb.Method):
    """Its error is exactly of the third order."""

    steps: float = 1

    def value(self, contract, market, *, fee, strategy, state):
        return 1.1 - 10 * fee + 0.01 / self.steps**3

    def refined(self, factor):
        return Known(self.steps * factor)


@pytest.mark.parametrize(("fee", "first"), [(0.01, 1.01), (None, 110)])
def test_the_table_of_a_method_whose_order_is_known(fee, first):
    table = workbench.convergence(CONTRACT, MARKET, Known(), fee=fee, levels=4)
    assert list(table) == ["settings", "value", "change", "ratio", "order", "error", "seconds"]
    assert table["value"][0] == pytest.approx(first)
    assert table["settings"][3] == "Known(steps=8.0)"
    assert table["ratio"].tolist() == pytest.approx([np.nan, np.nan, 8, 8], rel=1e-3, nan_ok=True)
    assert table["order"][3] == pytest.approx(3, abs=1e-3)
    assert (
        workbench.plot_convergence(table).axes[0].get_legend().texts[0].get_text()
        == "Known: order 3.0"
    )


class Fixed(gmwb.Method):
    def value(self, contract, market, **_):
        return 1 / 0


@pytest.mark.parametrize(
    ("method", "more", "message"),
    [
        (Fixed(), {}, r"define refined\(factor\)"),
        (gmwb.COS(), {"levels": 9}, r"levels=9 is more than COS can take"),
        (gmwb.COS(), {"levels": 0}, "levels=0"),
        (gmwb.COS(), {"fee": None, "state": SUITE["nearly empty"].state}, "give its fee"),
    ],
)
def test_a_table_that_cannot_be_made_says_why(method, more, message):
    with pytest.raises(gmwb.InputError, match=message):
        workbench.convergence(CONTRACT, MARKET, method, **STATIC | more)


@dataclass(frozen=True)
class Trapezoid(gmwb.GridMethod):
    points: int = 200

    def operator(self, grid, period):
        law, nodes = period.law, grid.wealth
        shocks = np.linspace(-7, 7, self.points)
        weights = np.exp(-(shocks**2) / 2)
        ends = np.outer(np.exp(law.mean + law.deviation * shocks - period.charge), nodes)
        spline = CubicSpline(nodes, np.eye(len(nodes)), bc_type="natural")
        matrix = sum(
            w
            * (
                spline(x.clip(max=nodes[-1]))
                + np.outer((x - nodes[-1]).clip(0), spline(nodes[-1], 1))
            )
            for w, x in zip(weights, ends, strict=True)
        )
        return lambda values: law.discount / weights.sum() * matrix @ values

    def refined(self, factor):
        return Trapezoid(round(self.points * factor))


def nodes_of(method):
    return len(gmwb.solve(YEARLY, MARKET, method=method, **STATIC).solved.step.grid.wealth)


def test_a_users_grid_is_refined_wherever_the_method_is():
    coarse = Trapezoid().refined(0.125)
    assert [nodes_of(x) for x in (coarse, coarse.refined(2), replace(coarse, points=9))] == [
        51,
        101,
        51,
    ]
    table = workbench.convergence(YEARLY, MARKET, coarse, levels=4, **STATIC)
    assert table["settings"][1] == "Trapezoid(points=50, on 100 steps)"
    assert order(table) > 2.5


def test_the_method_that_a_fee_reports_reprices_to_the_premium():
    fee = gmwb.fair_fee(YEARLY, MARKET, method=Trapezoid().refined(0.1), tolerance_bp=0.1)
    assert nodes_of(fee.method) > 60
    for method in fee.method, pickle.loads(pickle.dumps(fee.method)), replace(fee.method):
        assert gmwb.price(YEARLY, MARKET, fee=fee.fee, method=method).value == pytest.approx(
            1, abs=1e-8
        )


def with_nodes(function):
    return type("Mine", (Trapezoid,), {"place_nodes": lambda _, stretched: function(stretched)})(60)


def test_a_user_chooses_the_grid():
    even = with_nodes(lambda stretched: np.linspace(0, math.sqrt(stretched(10)[-1]), 150) ** 2)
    assert nodes_of(even) == 150
    right = gmwb.price(YEARLY, MARKET, **STATIC).value
    assert gmwb.price(YEARLY, MARKET, method=even, **STATIC).value == pytest.approx(right, abs=2e-5)
    with pytest.raises(gmwb.InputError, match=r"place_nodes\(\) returned"):
        nodes_of(with_nodes(lambda stretched: stretched(50)[::-1]))
    with pytest.warns(gmwb.AccuracyWarning, match="ends at 2,"):
        nodes_of(with_nodes(lambda _: np.linspace(0, 2, 50)))


def test_a_rank_shows_each_outcome_with_its_reason():
    methods = {"Grid": gmwb.Convolution(), "Paths": gmwb.MonteCarlo(paths=1000), "Mine": Fixed()}
    cases = {name: SUITE[name] for name in ("static", "before a date")}
    cases["rough"] = replace(SUITE["static"], error=SUITE["static"].per_bp / 20)
    runs = workbench.rank(methods, cases, seconds=0)
    times = workbench.time_to_reach(runs).set_index(["case", "method"])
    assert times.loc["static", "outcome"].tolist()[1:] == ["out of time", "failed"]
    assert times.loc[("static", "Mine"), "reason"] == "ZeroDivisionError: division by zero"
    assert times.loc[("before a date", "Paths"), "outcome"] == "cannot serve"
    assert times.loc[("rough", "Grid"), "outcome"] == "cannot judge"
    assert times.xs("Grid", level="method")["0.1 bp, ms"].notna().all()
    assert (
        runs.query("method == 'Grid' and case == 'static'")["error_bp"].max() > 0.3
    )  # made coarser
    words = {text.get_text() for text in workbench.plot_rank(runs).axes[0].texts}
    assert {"cannot", "failed", "no time", "no judge"} <= words
    figure = workbench.plot_work_precision(runs[runs["case"] == "static"])
    assert "Mine: ZeroDivisionError" in figure.axes[0].get_xlabel()
    with pytest.raises(gmwb.InputError, match="Did you mean 'static'"):
        workbench.rank(methods, ["statik"])


def test_no_two_lines_share_a_style():
    assert len({str(style.line_look(at)) for at in range(60)}) == 60
    assert len({x.colour for x in style.method_looks([*style.METHODS, *range(40)]).values()}) == 48


@pytest.mark.parametrize("count", [1, 3, 5, 12])
def test_panels_fit_a_page(count):
    figure, axes = style.on_a_page(count, 2.7, 0.8)
    assert len(axes) == count
    assert (figure.get_size_inches() <= np.add(style.PAGE, 1e-9)).all()


def test_any_frame_is_written_as_three_files(tmp_path):
    frame = pd.DataFrame(
        {"value": [1.01234561, 1.01234569], "a_%": [np.nan, 3e-7], "note": ["=1+1", "R&D | x"]},
        pd.Index(["one", "two"], name="method"),
    )
    workbench.write_table(frame, tmp_path / "new" / "mine", caption="50% off")
    csv, markdown, latex = ((tmp_path / f"new/mine.{x}").read_text() for x in ("csv", "md", "tex"))
    assert csv == "method,value,a_%,note\none,1.01234561,,'=1+1\ntwo,1.01234569,3e-07,R&D | x\n"
    assert r"| two | 1.0123457 | 3.00e-07 | R\&D \| x |" in markdown
    assert r"\caption{50\% off}" in latex
    workbench.write_table(frame, tmp_path / "only.tex", formats={"value": ".2f"})
    assert [x.name for x in tmp_path.glob("only*")] == ["only.tex"]
    with pytest.raises(gmwb.InputError, match=r"formats\['value'\]='d'"):
        workbench.write_table(frame, tmp_path / "bad", formats={"value": "d"})
