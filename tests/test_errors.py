"""Where progress is written: to standard error, except in a notebook."""

import io
from contextlib import redirect_stderr, redirect_stdout

import pandas as pd
import pytest

from gmwb.errors import PROGRESS_ON_STDERR
from gmwb.workbench import sweep


class KernelStream(io.StringIO):
    """Stands in for the standard error of a Jupyter kernel."""

    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize("place", ["terminal", "notebook", "make"])
def test_progress_is_on_standard_error_except_in_a_notebook(place, monkeypatch):
    if place == "make":
        monkeypatch.setenv(PROGRESS_ON_STDERR, "1")
    out, err = io.StringIO(), io.StringIO() if place == "terminal" else KernelStream()
    case = {"withdrawal_rate": 0.2, "rate": 0.05, "volatility": 0.2, "fee": 0.01}
    with redirect_stdout(out), redirect_stderr(err):
        sweep(pd.DataFrame([case]))
    used, unused = (out, err) if place == "notebook" else (err, out)
    assert "1/1" in used.getvalue()
    assert "liability" in used.getvalue()
    assert not unused.getvalue()
