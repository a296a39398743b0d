"""A sweep outlives its executor's faults, and the command line ends without a traceback."""

from concurrent.futures import CancelledError, Executor, Future

import pytest

from gmwb.books.cases.case import Case
from gmwb.cli import main
from gmwb.workbench import sweep

GRID = {"withdrawal_rate": 0.5, "rate": 0.05, "volatility": [0.15, 0.2, 0.25], "fee": 0.01}


class CancelsTheFirst(Executor):
    def __init__(self, cancel):
        self.cancel = cancel

    def submit(self, function, *arguments):
        future = Future()
        if self.cancel:
            self.cancel(future)
            self.cancel = None
        else:
            future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize("cancel", [Future.cancel, lambda x: x.set_exception(CancelledError())])
def test_a_cancelled_case_is_valued_again(cancel):
    assert sweep(GRID, executor=CancelsTheFirst(cancel)).equals(sweep(GRID))


def test_a_checkpoint_may_be_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    sweep(GRID, checkpoint="~/j")
    assert "value" in (tmp_path / "j").read_text()


def test_a_lack_of_memory_takes_one_line(monkeypatch, capsys):
    def solve(_):
        raise MemoryError

    monkeypatch.setattr(Case, "solve", solve)
    assert main(["fee", "--withdrawal-rate=10%", "--rate=5%", "--volatility=20%"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "out of memory" in line
