"""Behaviour, rates by age and two lives, as columns and options, against the library itself."""

import json
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import gmwb
from gmwb.books import journal
from gmwb.books.cases import cells
from gmwb.books.cases.case import Case
from gmwb.cli import main
from gmwb.workbench import read_cases, sweep, write_results

TABLE = "gompertz-makeham"
MARKET = gmwb.BlackScholes(rate=0.04, volatility=0.18)
TERM = {"withdrawal_rate": 0.2, "withdrawals_per_year": 1, "rate": 0.04, "volatility": 0.18}
TERM |= {"fee": 0.01}
FOR_LIFE = TERM | {"contract": "lifetime", "withdrawal_rate": "age 60: 4%; 85: 6%", "table": TABLE}
BANDS = gmwb.ByAge({60: 0.04, 85: 0.06})
DYNAMIC = gmwb.DynamicLapse(slope=1.25, trigger=1.1, floor=0.5, cap=1)
SPELT = "slope=1.25; trigger=1.1; floor=0.5; cap=1"


def life(age):
    return gmwb.Life(age=age, table=TABLE)


def term_value(strategy, **terms):
    contract = gmwb.Contract(withdrawal_rate=0.2, withdrawals_per_year=1, **terms)
    return gmwb.price(contract, MARKET, fee=0.01, strategy=strategy).value


def lifetime_value(lives, strategy, state=None, **terms):
    contract = gmwb.LifetimeContract(
        withdrawal_rate=BANDS, withdrawals_per_year=1, life=lives, **terms
    )
    return gmwb.price(contract, MARKET, fee=0.01, strategy=strategy, state=state).value


def test_the_command_line_takes_every_term(capsys):
    given = FOR_LIFE | {"age": 84, "second_age": 82, "second_table": TABLE, "bonus": "5%"}
    given |= {"bonus_years": 2, "lapse_rate": "4%", "dynamic_lapse": SPELT, "start_rate": "30%"}
    given |= {"utilisation": "90%", "rationality": "0: 0%; 3: 20%"}
    assert main(["price", "--json", *(f"--{name}={x}" for name, x in given.items())]) == 0
    holder = gmwb.Behaviour(
        lapse_rate=0.04,
        dynamic_lapse=DYNAMIC,
        start_rate=0.3,
        utilisation=0.9,
        rationality={0: 0, 3: 0.2},
    )
    both = gmwb.JointLife(life(84), life(82))
    expected = lifetime_value(both, holder, bonus=0.05, bonus_years=2)
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(expected, rel=1e-12)


def test_each_row_of_a_book_has_its_own_second_life(save, tmp_path):
    rows = [f"{1937 + n}-01-01," for n in range(4)] + [",", "1937-01-01,first"]
    path = save("wealth,Spouse DOB,dead\n" + "".join(f"0.8,{row}\n" for row in rows))
    common = FOR_LIFE | {"birth_date": "1936-01-01", "second_table": TABLE, "guarantee": 1}
    common |= {"issue_date": "2020-01-01", "valuation_date": "2022-01-01"}
    common |= {"lapse_rate": "age 80: 3%", "dynamic_lapse": SPELT, "penalty": 0.1}
    columns = {"second_birth_date": "Spouse DOB", "dead": "dead"}
    found = sweep(read_cases(path, columns=columns, common=common))
    lives = [gmwb.JointLife(life(84), life(83 - n)) for n in range(4)]
    lives += [life(84), gmwb.JointLife(life(84), life(83), dead="first")]
    holder = gmwb.Behaviour(lapse_rate=gmwb.ByAge({80: 0.03}), dynamic_lapse=DYNAMIC)
    state = gmwb.State(time=2, wealth=0.8, guarantee=1)
    assert list(found["value"]) == pytest.approx([lifetime_value(x, holder, state) for x in lives])
    assert set(found["warning"]) == {""}

    write_results(found, tmp_path / "results.csv")
    named = {name: name for name in [*columns, *common]}
    again = sweep(read_cases(tmp_path / "results.csv", columns=named))
    assert list(again["value"]) == list(found["value"])


def test_a_grid_takes_objects():
    both = gmwb.JointLife(life(84), life(82))
    holders = [gmwb.Behaviour(lapse_rate=x) for x in (0.02, 0.1)]
    grid = TERM | {"contract": "lifetime", "withdrawal_rate": BANDS, "life": both}
    found = sweep(grid | {"strategy": holders})
    assert list(found["value"]) == pytest.approx([lifetime_value(both, x) for x in holders])


def test_surrender_for_the_account():
    found = sweep(TERM | {"surrender": ["Account", "yes"]})
    expected = [term_value("optimal", surrender=x) for x in ("account", True)]
    assert list(found["value"]) == pytest.approx(expected)


def test_a_new_column_is_read_only_when_named():
    cases = pd.DataFrame([TERM | {"lapse_rate": 0.1}, TERM])
    unnamed = sweep(cases)
    assert list(unnamed["value"]) == pytest.approx([term_value("optimal")] * 2)
    assert "--column lapse_rate=lapse_rate" in unnamed["warning"][0]
    named = sweep(cases, columns={"lapse_rate": "lapse_rate"})
    assert named["value"][0] == pytest.approx(term_value(gmwb.Behaviour(lapse_rate=0.1)))
    assert "lapse_rate is blank, so the holder is optimal" in named["warning"][1]


def test_a_lifetime_file_keeps_its_own_bonus_years():
    cases = pd.DataFrame([FOR_LIFE | {"age": 84, "bonus": 0.2, "bonus_years": 1}])
    found = sweep(cases).iloc[0]
    assert found["value"] == pytest.approx(lifetime_value(life(84), "optimal", bonus=0.2))
    assert "--column bonus_years=bonus_years" in found["warning"]


def test_a_cohort_follows_the_second_birth_date():
    sources = []

    def load(name, source):
        sources.append(source)
        return TABLE

    improved = "life.csv; improved=scale.csv; base_year=2012"
    row = FOR_LIFE | {"table": improved, "second_table": improved, "issue_date": "2020-01-01"}
    Case.of(row | {"birth_date": "1950-01-01", "second_birth_date": "1956-01-01"}, load)
    assert sources == [f"{improved}; birth_year={year}" for year in (1950, 1956)]


def test_a_checkpoint_tells_rows_apart():
    row = FOR_LIFE | {"age": 84, "second_age": 82, "second_table": TABLE, "lapse_rate": "3%"}
    changes = [{}, {"second_age": 81}, {"dead": "first"}, {"lapse_rate": "age 0: 3%"}]
    changes += [{"dynamic_lapse": SPELT}, {"dynamic_lapse": SPELT + ".1"}]
    keys = [[journal.key(Case.of(row | x)) for x in changes] for _ in range(2)]
    assert keys[0] == keys[1]
    assert len(set(keys[0])) == len(changes)


def test_a_checkpoint_never_reuses_a_function(tmp_path):
    factor = [1.0]
    grid = TERM | {"lapse_rate": 0.1, "dynamic_lapse": lambda _: factor[0]}
    with ThreadPoolExecutor(1) as executor:
        sweep(grid, checkpoint=tmp_path / "kept", executor=executor)
        factor[0] = 2.0
        found = sweep(grid, checkpoint=tmp_path / "kept", executor=executor)
    assert found["value"][0] == pytest.approx(term_value(gmwb.Behaviour(lapse_rate=0.2)))


@pytest.mark.parametrize("text", ["Age 60: 4%, age 85: 6%", "by age {60: 0.04, 85: 0.06}"])
def test_spellings_by_age(text):
    assert cells.parse("withdrawal_rate", text) == BANDS


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"strategy": "optimal", "lapse_rate": "4%"}, "lapse_rate=0.04 contradicts strategy="),
        ({"strategy": gmwb.Behaviour(utilisation=0.5), "utilisation": 1}, "contradicts"),
        ({"lapse_rate": "4"}, "write 4% or 0.04"),
        ({"dynamic_lapse": SPELT}, "lapse_rate is not given"),
        ({"dynamic_lapse": "slope=1"}, "each of its four numbers"),
        ({"second_age": 60}, "second_table is not given"),
        ({"second_table": TABLE}, "is for two lives"),
        ({"dead": "first"}, "dead='first' is for two lives"),
        ({"second_age": -1, "second_table": TABLE}, "second_age=-1"),
        ({"life": life(60)}, "both given"),
        ({"rate": "age 60: 4%"}, "a market has none"),
        ({"penalty": "age 60-64: 4%"}, "not a curve by age"),
    ],
)
def test_errors_name_the_column_and_the_mend(given, message):
    with pytest.raises(gmwb.InputError, match=message):
        Case.of(FOR_LIFE | {"age": 84} | given)
