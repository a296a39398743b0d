"""The explorer, driven through its widgets as a browser would drive it."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from gmwb import workbench
from gmwb.numerics.threads import stop_if_abandoned
from gmwb.workbench import widgets


class Page:
    """An explorer, with its parts by name."""

    def __init__(self, monkeypatch):
        self.worker = ThreadPoolExecutor(1)
        monkeypatch.setattr(widgets, "ThreadPoolExecutor", lambda _: self.worker)
        left, right = workbench.explorer().children
        *self.rows, self.remark = left.children
        self.headline, self.picture, self.notes = right.children

    def visible(self):
        """The menus and boxes that are in view, by their labels."""
        rows = [getattr(x, "children", [x]) for x in self.rows if x.layout.display != "none"]
        return {row[0].description: row[-1] for row in rows}

    def choose(self, label, value):
        self.visible()[label].value = value

    def settled(self):
        """The headline, once the background thread has nothing left to do."""
        self.worker.submit(int).result()
        return self.headline.value

    def fee_after(self, label, value):
        self.choose(label, value)
        return float(re.search(r"Fair fee: ([\d.]+)", self.settled())[1])


@pytest.fixture
def page(monkeypatch):
    return Page(monkeypatch)


@pytest.fixture
def echo(monkeypatch):
    """A page that solves nothing. Its headline is the volatility that it was given."""
    monkeypatch.setattr(widgets, "_fee_view", lambda **x: widgets.View(str(x["volatility"]), ""))
    return Page(monkeypatch)


def test_the_fee_and_the_map_follow_the_controls(page):
    first = page.picture.value
    assert "135.94" in page.headline.value
    assert page.fee_after("penalty", "5%") == 216.81
    assert page.picture.value != first
    assert page.fee_after("the contract pays", "for life") > 0


def test_after_many_quick_moves_the_fee_is_that_of_the_last(page):
    page.choose("withdrawals a year", 12)
    for rate in "8%", "7%", "6%", "5%", "4%":
        page.choose("withdrawal rate", rate)
    fee, error = map(float, re.search(r"([\d.]+) ± ([\d.]+) bp", page.settled()).groups())
    assert abs(fee - 56.730) < error < 0.1  # the converged fee of Table 3


def test_the_explorer_has_lapses_and_rationality(page):
    assert "rationality" not in page.visible()
    lapsing = page.fee_after("the holder", "may lapse")
    dynamic = page.fee_after("dynamic lapses", True)
    static = page.fee_after("lapses a year", "0")
    assert static == pytest.approx(95.81, abs=0.05)  # Luo and Shevchenko's Table 1
    assert lapsing < dynamic < static < page.fee_after("rationality", "50%")


def test_no_fee_is_fair_without_interest(page):
    for rate in "0", "-1%":
        page.choose("interest rate", rate)
        assert "No fee is fair" in page.settled()
        assert "no lower withdrawal rate will help" in page.notes.value
        assert page.picture.layout.display == "none"
    page.choose("the contract pays", "for life")
    assert "No fee is fair" in page.settled()
    assert "give a positive rate" in page.notes.value


def test_a_fee_that_rests_on_lapses_alone_is_not_called_fair(page):
    page.choose("interest rate", "0")
    page.choose("the holder", "may lapse")
    assert "No fee is fair for a holder who stays" in page.settled()
    assert "only because of what those who lapse give up" in page.notes.value


@pytest.mark.parametrize("listens", [True, False])
def test_a_new_choice_abandons_the_old(echo, monkeypatch, listens):
    started, resume = threading.Event(), threading.Event()
    finished, shown = [], []

    def slow(volatility, **_):
        started.set()
        resume.wait()
        if listens:
            stop_if_abandoned()
        finished.append(volatility)
        return widgets.View(str(volatility), "")

    monkeypatch.setattr(widgets, "_fee_view", slow)
    echo.headline.observe(lambda change: shown.append(change.new), names="value")
    try:
        echo.choose("fund's volatility", "30%")
        started.wait()
        echo.choose("fund's volatility", "35%")
        echo.choose("fund's volatility", "40%")
    finally:
        resume.set()
    echo.settled()
    assert finished == ([0.4] if listens else [0.3, 0.4])
    assert shown == [widgets.WORKING, "<b>0.4</b>"]


def test_a_failure_does_not_leave_the_explorer_working(echo, monkeypatch):
    monkeypatch.setattr(widgets, "_fee_view", lambda **_: 1 / 0)
    echo.choose("penalty", "5%")
    assert "failed" in echo.settled()
    assert "ZeroDivisionError" in echo.notes.value


@pytest.mark.parametrize(
    ("label", "text", "box", "remark"),
    [
        ("fund's volatility", "25%", "25%", "^$"),
        ("fund's volatility", " 25 % ", "25%", "^$"),
        ("fund's volatility", "12,5%", "12.5%", "^$"),
        ("fund's volatility", "25", "25%", "read as 25%"),
        ("fund's volatility", "0.25", "25%", "read as 25%"),
        ("fund's volatility", "80%", "20%", "unchanged.*out of range.*from 5% to 50%"),
        ("fund's volatility", "0.25%", "20%", "out of range"),
        ("fund's volatility", "<b>high", "20%", "&lt;b&gt;high” is not a number"),
        ("fund's volatility", "", "20%", "not a number"),
        ("interest rate", "0.03", "5%", "ambiguous: type 0.03% or 3%"),
        ("interest rate", "0", "0%", "^$"),
        ("interest rate", "−0.5%", "-0.5%", "^$"),
        ("year shown in the map", "2", "2", "^$"),
        ("year shown in the map", "200%", "1", "not in years"),
        ("year shown in the map", "11", "1", "from 0 to 10"),
    ],
)
def test_what_is_typed_is_never_guessed_silently(echo, label, text, box, remark):
    echo.choose(label, text)
    assert echo.visible()[label].value == box
    assert re.search(remark, echo.remark.value)


def test_what_is_typed_is_what_is_priced(echo):
    echo.choose("fund's volatility", "12.3%")
    assert echo.settled() == "<b>0.123</b>"
