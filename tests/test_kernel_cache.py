"""Whatever happens to the cache of compiled kernels, no result is wrong."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from support import python

KERNELS = """
from gmwb.numerics.compute import kernel
from constants import SIZE

@kernel
def inner(x):
    return SIZE * x

@kernel
def outer(x, y):
    if y is None:
        return inner(x)
    return inner(x) + y
"""
BOTH = "from kernels import outer; print(outer(1.0, None), outer(1.0, 5.0), "
BOTH += "sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "constants.py").write_text("SIZE = 2")
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    return lambda code=BOTH: python(code, cwd=tmp_path, **settings)


def test_two_cold_processes_that_save_at_once_keep_their_signatures_apart(run):
    meet = """
import os, time, kernels
from pathlib import Path
cache = kernels.outer._cache
save = cache.save_overload
def together(*arguments):
    Path(f"ready{os.getpid()}").touch()
    deadline = time.monotonic() + 120
    while len(list(Path().glob("ready*"))) < 2:
        assert time.monotonic() < deadline, "the other process never came"
        time.sleep(0.001)
    save(*arguments)
cache.save_overload = together
"""
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, [f"{meet}kernels.outer(1.0, {y})" for y in (None, 5.0)]))
    assert run() == "2.0 7.0 2"


def test_a_damaged_file_is_compiled_again(run, tmp_path):
    assert run() == "2.0 7.0 0"
    files = list(tmp_path.rglob("*outer*.kernel"))
    first, second = (file.read_bytes() for file in files)
    cut = first[: len(first) // 2], b""
    swapped = second, first
    for spoilt in cut, swapped:
        for file, content in zip(files, spoilt, strict=True):
            file.write_bytes(content)
        assert run() == "2.0 7.0 0"
        assert run() == "2.0 7.0 2"


def test_saved_kernels_load_without_the_rest_of_the_compiler(run):
    code = f"{BOTH}; import sys; print('numba.np.arraymath' in sys.modules)"
    assert run(code).splitlines() == ["2.0 7.0 0", "True"]
    assert run(code).splitlines() == ["2.0 7.0 2", "False"]


def test_a_constant_from_another_file_is_followed_through_a_callee(run, tmp_path):
    run()
    (tmp_path / "constants.py").write_text("SIZE = 3")
    assert run() == "3.0 8.0 0"
    assert len(list(tmp_path.rglob("*outer*.kernel"))) == 2


@pytest.mark.parametrize(
    "trouble",
    [
        "import pathlib\ndef full(*_): raise OSError(28, 'full')\npathlib.Path.write_bytes = full",
        "from numba.core import caching\ncaching.CacheImpl._locator_classes = []",
    ],
    ids=["a full disk", "no folder"],
)
def test_a_cache_that_cannot_be_written_only_costs_time_and_says_so_once(run, trouble):
    said = run(f"import sys\nsys.stderr = sys.stdout\n{trouble}\n{BOTH}")
    assert said.endswith("2.0 7.0 0")
    assert said.count("set NUMBA_CACHE_DIR") == 1


def test_a_named_tuple_whose_fields_change_places_is_compiled_again(run, tmp_path):
    (tmp_path / "gap.py").write_text(
        "from gmwb.numerics.compute import kernel\n"
        "@kernel\n"
        "def gap(outer): return outer.ranges[0].high - outer.ranges[0].low"
    )
    code = """
from collections import namedtuple
from gap import gap
Range = namedtuple("Range", {!r})
Outer = namedtuple("Outer", "ranges")
print(gap(Outer((Range(low=1.0, high=3.0),))))"""
    assert [run(code.format(fields)) for fields in ("low high", "high low")] == ["2.0", "2.0"]
