"""What runs in a sweep's workers. It loads no pandas, so that they start quickly."""

import ctypes
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gmwb.books.cases.case import REFUSALS, Batch, Case
from gmwb.contracts.account import State
from gmwb.contracts.term import Contract
from gmwb.errors import collected_warnings
from gmwb.methods.convolution import Convolution
from gmwb.methods.least_squares import LeastSquares
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.methods.quasi_monte_carlo import QuasiMonteCarlo
from gmwb.numerics.threads import limited_to

LARGE_BATCH = 10_000
"""Policies whose arrays should not stay with an idle worker while the next chunk is prepared."""


def outcome(case: Case | Batch, thread_limit: int) -> dict[str, Any]:
    """What a worker returns: the figures and any warning, or else an error."""
    try:
        with limited_to(thread_limit), collected_warnings() as warnings:
            return {**case.results(), "warning": " ".join(warnings)}
    except REFUSALS as error:
        return {"error": str(error)}
    except Exception as error:  # a user's own method may raise anything, and spoils no other row
        return {"error": f"{type(error).__name__}: {error}"}
    finally:
        if isinstance(case, Batch) and len(case.policies.time) > LARGE_BATCH:
            release()


class Rehearsals:
    """Values a tiny case of each new kind, so that its kernels are compiled before workers ask."""

    def __init__(self) -> None:
        self._seen: set[Any] = set()

    def __call__(self, task: Case | Batch) -> None:
        case = task.case if isinstance(task, Batch) else task
        contract = case.contract
        method = case.method
        kind = (
            type(contract),
            contract.fee_base,
            type(case.market),
            type(method),
            case.strategy if isinstance(case.strategy, str) else type(case.strategy),
            type(task),
        )
        if kind in self._seen or not type(method).__module__.startswith(("gmwb.", "builtins")):
            return
        self._seen.add(kind)
        with suppress(Exception):  # the case itself will say what is wrong with it
            small = (
                {"withdrawal_rate": 1, "withdrawals_per_year": 4}
                if isinstance(contract, Contract)
                else {"withdrawals_per_year": 1, "ratchet_years": None}
            )
            contract = replace(contract, **small)  # type: ignore[type-var]
            if isinstance(method, MonteCarlo | LeastSquares | QuasiMonteCarlo):
                few = replace(method, paths=1000)
                outcome(replace(case, contract=contract, method=few, state=None), 1)
                return
            method = type(method or Convolution())().refined(0.2)
            wealth = np.ones(8 if isinstance(task, Batch) else 1) * contract.premium
            state = State(time=0, wealth=wealth, guarantee=wealth)
            outcome(Case(contract, case.market, case.strategy, method, 0.01, state, None), 1)


def serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed, which a pool's workers would not."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def release() -> None:
    """Give freed memory back. glibc keeps what large arrays leave, where Python cannot use it."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)
