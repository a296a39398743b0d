"""Stopping a valuation from another thread."""

import threading
from concurrent.futures import CancelledError

import pytest
from support import MARKET, YEARLY

import gmwb
from gmwb.numerics.threads import abandoned_on


def test_an_abandoned_induction_stops_and_spoils_no_later_one():
    event = threading.Event()
    with abandoned_on(event):
        before = gmwb.price(YEARLY, MARKET, fee=0.01).value
        event.set()
        with pytest.raises(CancelledError):
            gmwb.price(YEARLY, MARKET, fee=0.01)
    assert gmwb.price(YEARLY, MARKET, fee=0.01).value == before
