"""What runs in a sweep's workers. It loads no pandas, so that they start quickly."""

import os
import signal
import threading
import time
from typing import Any

from gmwb.cases.case import REFUSALS, Case, figures
from gmwb.errors import collected_warnings
from gmwb.numerics.compute import threads


def outcome(case: Case, thread_limit: int) -> dict[str, Any]:
    """What a worker returns: the figures and any warning, or else an error."""
    try:
        with threads(thread_limit), collected_warnings() as warnings:
            return {**figures(case.solve()), "warning": " ".join(warnings)}
    except REFUSALS as error:
        return {"error": str(error)}
    except Exception as error:  # a user's own method may raise anything, and spoils no other row
        return {"error": f"{type(error).__name__}: {error}"}


def serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed, which a pool's workers would not."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
