"""An extract as it is exported: the basis says what it means, and doubts are spoken."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gmwb
from gmwb.books import source
from gmwb.books.cases.case import Batch
from gmwb.cli import main
from gmwb.workbench import read_cases, sweep

TABLE = gmwb.LifeTable.gompertz_makeham()
COMMON = {"contract": "lifetime", "withdrawals_per_year": 1, "table": "gompertz-makeham"}
COMMON |= {"rate": "4%", "volatility": "18%", "withdrawal_rate": "5%", "fee": "1%", "penalty": 0}
STATIC = COMMON | {"strategy": "static"}
POLICY = {"age": 60, "time": 2, "wealth": 90_000, "guarantee": 100_000}
MARKET = gmwb.BlackScholes(rate=0.04, volatility=0.18)
CONTRACT = gmwb.LifetimeContract(
    withdrawal_rate=0.05, withdrawals_per_year=1, penalty=0, life=gmwb.Life(age=60, table=TABLE)
)


def by_hand(wealth=90_000, strategy="static", **terms):
    state = gmwb.State(time=2, wealth=wealth, guarantee=100_000)
    contract = replace(CONTRACT, **terms)
    return gmwb.price(contract, MARKET, fee=0.01, strategy=strategy, state=state).liability


@pytest.fixture(params=["file", "frame"])
def valued(request, save):
    def valued(rows, **basis):
        text = rows if isinstance(rows, str) else pd.DataFrame(rows).to_csv(index=False)
        frame = pd.read_csv(io.StringIO(text), keep_default_na=False, na_values=[""])
        extract = save(text) if request.param == "file" else frame
        found = sweep(extract, basis={"common": STATIC} | basis, progress=False)
        return found.reset_index(drop=True)

    return valued


@pytest.mark.parametrize(
    ("name", "title", "figure", "unit"),
    [
        ("time", "Duration (months)", 24, "months"),
        ("time", "DurMths", 24, "Months"),
        ("time", "Days in force", 730, "days"),
        ("time", "Days in force", 731, "days"),
        ("time", "dur_qtrs", 8, "quarters"),
        ("age", "Issue age (m)", 720, "months"),
        ("wealth", "AV ($000)", 90, 1000),
        ("wealth", "AV in thousands", 90, "1000"),
        ("wealth", "AV $m", 0.09, "1e6"),
        ("wealth", "av_k", 90, 1000),
        ("guarantee", "Base (cents)", 10_000_000, 0.01),
        ("fee", "Fee_pct", 1, "%"),
        ("fee", "Fee bps", 100, "bp"),
        ("fee", "Fee_bp", 100, 0.0001),
        ("fee", "Monthly fee", 0.01 / 12, 12),
    ],
)
def test_a_unit_is_spoken_of_until_the_basis_gives_it(valued, name, title, figure, unit):
    rows = [{k: x for k, x in POLICY.items() if k != name} | {title: figure}]
    basis = {"columns": {name: title}, "common": {k: x for k, x in STATIC.items() if k != name}}
    assert f"{title!r} seems to be in" in valued(rows, **basis)["warning"][0]
    found = valued(rows, **basis, units={title: unit})
    assert (found["liability"][0], found["warning"][0]) == (pytest.approx(by_hand()), "")


def test_a_unit_is_spoken_of_without_a_basis_and_in_a_row_of_units(save):
    path = save("age,time,AV ($000),guarantee\n60,2,90,100000\n")
    cases = read_cases(path, columns={"wealth": "AV ($000)"}, common=STATIC)
    assert "seems to be in thousands" in sweep(cases, progress=False)["warning"][2]
    path = save("age,Duration,wealth,guarantee\nyears,months,$,$\n60,24,90000,100000\n")
    basis = {"common": STATIC, "columns": {"time": "Duration"}}
    assert "seems to be in months" in sweep(path, basis=basis, progress=False)["warning"][3]
    found = sweep(path, basis=basis | {"units": {"Duration": "months"}}, progress=False)
    assert found["liability"][3] == pytest.approx(by_hand())


@pytest.mark.parametrize("title", ["Fund K", "Russell 1000", "MM fund", "Month end AV", "AV ($)"])
def test_an_ordinary_heading_gets_no_warning(valued, title):
    rows = [{"age": 60, "time": 2, title: 90_000, "guarantee": 100_000}]
    assert valued(rows, columns={"wealth": title})["warning"][0] == ""


EXPORT = """\
Policy,Status,Cover,age,time,Spouse,Equity,Bond,guarantee,Locked,N
A1,Active,Single,60,2,NULL,90000, -   ,100000,5.00,2
A2,Active,Joint,60,2,,50000,40000,100000,,1
A3,Active,Joint,60,2,57,50000,40000,100000,,1
A4,Surrendered,Gone,60,2,NULL,0,0,0,,7
A5,Active,Single,60,2,NULL,oops,0,100000,,3
"""
COLUMNS = {"second_age": "Spouse", "wealth": ["Equity", "Bond"], "locked_rate": "Locked"}
SAID = {
    "columns": COLUMNS | {"count": "N"},
    "id": "Policy",
    "units": {"Locked": "%"},
    "missing": ["NULL", "-"],
    "skip": {"Status": ["Surrendered", "Lapsed"]},
    "by": {"Cover": {"Single": {}, "Joint": {"second_table": "gompertz-makeham"}}},
    "totals": ["Status"],
}


def test_an_export_is_valued_as_its_basis_says(valued):
    found = valued(EXPORT, **SAID)
    couple = by_hand(life=gmwb.JointLife(CONTRACT.life, gmwb.Life(age=57, table=TABLE)))
    expected = [by_hand(), by_hand(), couple, np.nan, np.nan]
    assert found["liability"].tolist() == pytest.approx(expected, nan_ok=True)
    assert found["skipped"].tolist() == ["", "", "", "Status is Surrendered", ""]
    assert found["error"].astype(bool).tolist() == [False] * 4 + [True]
    assert found["warning"].str.contains("valued on one life").tolist() == [0, 1, 0, 0, 0]
    sums = found.attrs["totals"]
    assert sums["total liability"] == pytest.approx(3 * by_hand() + couple)
    assert [sums[f"{x} {y}"] for y in ("left out", "skipped") for x in ("rows", "policies")] == [
        *(1, 3, 1, 7)
    ]
    active, surrendered, _ = found.attrs["totals by group"]
    assert (active["rows left out"], active["rows skipped"]) == (1, 0)
    assert (surrendered["rows left out"], surrendered["policies skipped"]) == (0, 7)
    assert np.isnan(surrendered["total_liability"])


@pytest.mark.parametrize(("key", "mend"), [("missing", "missing: ['NULL']"), ("units", "units: {")])
def test_a_cell_that_fails_says_what_the_basis_lacks(save, key, mend):
    basis = {k: x for k, x in SAID.items() if k != key} | {"common": STATIC}
    assert mend in sweep(save(EXPORT), basis=basis, progress=False)["error"][2]


def test_a_number_may_mean_a_blank_and_a_code_must_match_exactly(valued):
    rows = [POLICY | {"Locked": -999, "St": code} for code in ("in", "out", "OUT")]
    found = valued(rows, columns={"locked_rate": "Locked"}, missing=-999, skip={"St": "out"})
    assert found["liability"].notna().tolist() == [True, False, True]
    assert "list 'OUT' too" in found["warning"][2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"id": "Status", "keep": "Policy"}, "the id 'Active' is repeated, in rows"),
        ({"id": ["Status", "Cover"], "keep": "Policy"}, "the id 'Active, Joint' is repeated"),
        ({"units": {"Locked": "months"}}, "no unit of locked_rate: give %, bp or a multiplier"),
        ({"units": {"Equity": "%"}}, "no unit of wealth: give a multiplier"),
        ({"units": {"Equity": -1000}}, "no unit of wealth"),
        ({"units": {"Policy": 1000}}, "holds no argument"),
        ({"skip": {"State": ["Lapsed"]}}, "no column is headed 'State'"),
        ({"skip": ["Lapsed"]}, "names and their values belong here"),
        ({"stresses": {"x": {"mass_lapse": 40}}}, "mass_lapse=40"),
        ({"stresses": {"x": {"Equty": "times 0.5"}}}, "'Equty' is no argument.*Equity"),
        ({"stresses": {"x": {"lapse_rate": "5%"}}}, "lapse_rate, which no row has"),
        ({"common": COMMON | {"lapse_rate": "lapse.csv"}}, "'0: 2%; 3: 8%'.*years elapsed"),
    ],
)
def test_a_mistake_in_the_basis_is_named(valued, change, message):
    with pytest.raises(gmwb.InputError, match=message):
        valued(EXPORT, **SAID | change)


def test_chunks_change_nothing(save, monkeypatch, capsys):
    basis = repr(SAID | {"common": STATIC, "stresses": {"fall": {"rate": "minus 1%"}}})
    command = ["sweep", str(save(EXPORT)), "--basis", str(save(basis, "basis.yaml"))]
    whole = main(command), capsys.readouterr()
    assert "rows skipped: 1" in whole[1].err
    monkeypatch.setattr(source, "CHUNK_ROWS", 2)
    assert (main(command), capsys.readouterr()) == whole
    save(EXPORT.replace("A5", "A1"))
    assert main(command) == 2
    assert "'A1' is repeated, in rows 2 and 6" in capsys.readouterr().err


def test_a_draft_gives_each_unit_and_serves_once_it_is_accepted(save, capsys):
    path = save(
        "Policy No,Status,Age,Duration (months),AV ($000),Base,Locked_pct\n"
        "A1,Active,60,24,90,100000,NULL\nA2,Lapsed,60,24,0,0,5.00\n"
    )
    assert main(["basis", str(path)]) == 0
    draft = capsys.readouterr().out
    assert "# id: Policy No" in draft
    accepted = re.sub(r"(?m)^( *)# ", r"\1", draft.split("\n", 1)[1])
    basis = save(accepted.replace("soa:2581", "gompertz-makeham"), "basis.yaml")
    found = sweep(path, basis=basis, progress=False)
    assert found["liability"][2] == pytest.approx(by_hand())
    assert found[["skipped", "warning"]].to_numpy().tolist() == [["", ""], ["Status is Lapsed", ""]]


def test_a_column_with_a_new_arguments_name_stays_the_users_own(valued):
    rows = [POLICY | {"term": "whole life", "skipped": "never"}]
    found = valued(rows, keep=["term", "skipped"], totals=["term"])
    assert found.loc[0, ["term", "skipped", "error"]].tolist() == ["whole life", "never", ""]


def test_a_group_named_as_the_whole_book_is_kept_apart(valued):
    found = valued([POLICY | {"Plan": x} for x in ("(all)", "Gold")], totals=["Plan"])
    groups = {x["Plan"]: x["total_liability"] / by_hand() for x in found.attrs["totals by group"]}
    assert groups == pytest.approx({"(all) (own)": 1, "Gold": 1, "(all)": 2})


def test_lapses_with_no_penalty_given_get_a_warning(valued):
    lapsing = {k: x for k, x in COMMON.items() if k != "penalty"} | {"lapse_rate": "4%"}
    assert "the paper's 10%" in valued([POLICY], common=lapsing)["warning"][0]
    assert valued([POLICY], common=lapsing | {"penalty": "10%"})["warning"][0] == ""


def test_a_policy_that_has_not_drawn_is_asked_for_its_term():
    common = {"withdrawal_rate": 0.07, "rate": 0.04, "volatility": 0.18, "fee": 0.005}
    rows = pd.DataFrame({"time": 12, "wealth": 0.7, "guarantee": [1, 0.16], "term": 27})
    found = sweep(rows, common=common, progress=False)  # `term` is read only when it is named
    assert found["warning"].str.contains("give its `term`").tolist() == [True, False]
    found = sweep(rows, common=common, columns={"term": "term"}, progress=False)
    contract = gmwb.Contract(withdrawal_rate=0.07, term=27)
    state = gmwb.State(time=12, wealth=0.7, guarantee=1)
    assert found["value"][0] == gmwb.price(contract, MARKET, fee=0.005, state=state).value
    assert not found["warning"].any()


# Stresses


def lapsing(rate=0.04, **habits):
    return gmwb.Behaviour(lapse_rate=rate, **habits)


FUNDS = [{"age": 60, "time": 2, "Equity": 50_000, "Bond": 40_000, "guarantee": 100_000}]
LAPSING = COMMON | {"lapse_rate": "4%"}


def stressed(valued, change, common=LAPSING):
    basis = {"columns": {"wealth": ["Equity", "Bond"]}, "stresses": {"x": change}}
    found = valued(FUNDS, common=common, **basis).iloc[0]
    assert found["error"] == ""
    return found["liability (x)"], found["warning"]


def scaled(factor):
    return gmwb.Life(age=60, table=TABLE.scaled(factor))


@pytest.mark.parametrize(
    ("change", "meant"),
    [
        ({"Equity": "times 0.61"}, {"wealth": 70_500}),
        ({"Equity": "minus 39%", "Bond": "plus 1000"}, {"wealth": 71_500}),
        ({"Bond": "set 0", "wealth": "times 2"}, {"wealth": 100_000}),
        ({"wealth": "minus 30%"}, {"wealth": 63_000}),
        ({"mortality": "times 1.15"}, {"life": scaled(1.15)}),
        ({"mortality": "times 0.8"}, {"life": scaled(0.8)}),
        ({"lapse_rate": "times 1.5"}, {"strategy": lapsing(0.06)}),
        ({"lapse_rate": "minus 1%"}, {"strategy": lapsing(0.03)}),
        ({"utilisation": "times 0.9"}, {"strategy": lapsing(utilisation=0.9)}),
        ({"management_fee": "plus 50bp"}, {"management_fee": 0.005}),
    ],
)
def test_a_stress_means_what_it_says(valued, change, meant):
    expected = by_hand(**{"strategy": lapsing()} | meant)
    assert stressed(valued, change) == (pytest.approx(expected, abs=0.5), "")


def test_a_static_holder_can_draw_less(valued):
    expected = by_hand(strategy=gmwb.Behaviour(utilisation=0.8))
    assert stressed(valued, {"utilisation": "80%"}, STATIC) == (pytest.approx(expected), "")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mortality": "minus 20%"}, "mostly to 0%.*`times 0.8`"),
        ({"mortality": "plus 15%"}, "by 15 points.*`times 1.15`"),
        ({"lapse_rate": "minus 50%"}, "mostly to 0%.*`times 0.5`"),
        ({"lapse_rate": "minus 5%"}, "mostly to 0%"),
        ({"utilisation": "times 1.2"}, "capped"),
        ({"wealth": "minus 0.3"}, "less than one unit.*`times 0.7`"),
        ({"Equity": "plus 0.1"}, "less than one unit.*`times 1.1`"),
        ({"lapse_rate": "0: 40%; 1: 4%"}, "years that are past.*mass_lapse"),
    ],
)
def test_a_stress_that_hits_a_bound_or_changes_next_to_nothing_speaks(valued, change, message):
    assert re.search(f"Under the stress 'x': .*{message}", stressed(valued, change)[1])


def test_a_zero_that_switches_a_term_off_stays(valued):
    off = STATIC | {"withdrawal_rate": "0: 0; 10: 5%", "locked_rate": 0, "ratchet_years": 0}
    change = {"withdrawal_rate": "plus 50bp", "locked_rate": "plus 50bp", "ratchet_years": "plus 1"}
    expected = by_hand(withdrawal_rate={0: 0, 10: 0.055})
    assert stressed(valued, change, off) == (pytest.approx(expected), "")


def test_lighter_mortality_needs_no_longer_table(valued, save):
    qx = np.minimum(TABLE.qx[:121], 0.4)  # as the usual tables for annuitants end
    table = save("age,qx\n" + "".join(f"{x},{q}\n" for x, q in enumerate(qx)), "life.csv")
    lighter = gmwb.LifeTable(ages=range(121), qx=0.5 * qx)
    with pytest.raises(gmwb.InputError, match="closed=121"):
        by_hand(life=gmwb.Life(age=60, table=lighter))
    expected = by_hand(life=gmwb.Life(age=60, table=lighter.closed(121)))
    found = stressed(valued, {"mortality": "times 0.5"}, STATIC | {"table": str(table)})
    assert found == (pytest.approx(expected), "")


@pytest.mark.parametrize("count", [1, 30])  # alone, and sharing their work
@pytest.mark.parametrize("kind", ["lifetime", "term"])
def test_a_mass_lapse_pays_the_contracts_own_surrender_value(valued, kind, count):
    time, wealth = np.linspace(2, 4.5, count), np.linspace(120_000, 2000, count)
    rows = POLICY | {"time": time, "wealth": wealth, "guarantee": 80_000, "premium": 100_000}
    common = STATIC | {"contract": kind, "penalty": "0: 8%; 3: 2%"}
    both = {"mass_lapse": "40%", "wealth": "times 0.5"}
    stresses = {"lapse": {"mass_lapse": "40%"}, "fall": {"wealth": "times 0.5"}, "both": both}
    found = valued(rows, common=common, stresses=stresses)
    for name, stays, account in ("lapse", "", wealth), ("both", " (fall)", wealth / 2):
        free = 4000 if kind == "lifetime" else 5000
        gross = np.maximum(account, free if kind == "lifetime" else 80_000)
        paid = gross - np.where(time < 3, 0.08, 0.02) * (gross - free)
        expected = 0.6 * found[f"liability{stays}"] + 0.4 * (paid - account)
        assert found[f"liability ({name})"].tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("dead", ["none", "first", "second"])
@pytest.mark.parametrize("holder", [{"strategy": "optimal"}, {"lapse_rate": 0.04}])
def test_couples_share_their_work_and_keep_their_own_values(monkeypatch, dead, holder):
    draw = np.random.default_rng(0).uniform
    rows = pd.DataFrame({"time": draw(0, 9, 60), "age": draw(61, 68, 60), "guarantee": 1.0})
    rows = rows.assign(wealth=draw(0.3, 1.3, 60), spouse=rows["age"] + draw(-6, 6, 60))
    common = COMMON | holder | {"withdrawal_rate": "age 60: 4%; 70: 5%", "penalty": 0.03}
    common |= {"second_table": "gompertz-makeham; scaled=0.7", "dead": dead, "ratchet_years": 1}
    given = {"columns": {"second_age": "spouse"}, "common": common, "progress": False}
    shared = []
    results = Batch.results
    monkeypatch.setattr(Batch, "results", lambda x: shared.extend(x.policies.age) or results(x))
    together = sweep(rows, greeks="delta", **given)
    assert len(shared) > 40
    alone = pd.concat(sweep(rows[n : n + 1], greeks="delta", **given) for n in range(0, 60, 6))
    for name, limit in {"value": 2e-5, "liability_delta": 5e-4}.items():
        assert together[name][::6].tolist() == pytest.approx(alone[name].tolist(), abs=limit)
