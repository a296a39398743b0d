"""Whatever happens to the cache of compiled kernels, no result is wrong."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ROOT, python

from gmwb.induction import operators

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

READ_ONLY = """
import pathlib, tempfile
def refuse(*_, dir, real=tempfile.TemporaryFile):  # permissions would not stop the superuser
    if {!r} in pathlib.Path(dir).as_posix():
        raise PermissionError(13, "read-only")
    return real(dir=dir)
tempfile.TemporaryFile = refuse
"""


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
        READ_ONLY.format("/"),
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


def test_a_warm_cache_serves_from_a_read_only_folder(run, tmp_path):
    run()
    assert run(READ_ONLY.format("/") + BOTH) == "2.0 7.0 2"
    (tmp_path / "constants.py").write_text("SIZE = 3")
    outdated = READ_ONLY.format("/cache/") + BOTH  # so the next folder takes the new kernels
    assert [run(outdated), run(outdated)] == ["3.0 8.0 0", "3.0 8.0 2"]
    assert len(list(tmp_path.glob("__pycache__/*outer*.kernel"))) == 2


SPLINE = """
import numpy as np
from gmwb.numerics.spline import Splines
nodes = np.linspace(0, 2, 30)
print(*Splines.on(nodes).through(np.sin(nodes), np.array([0.33, 1.41])).round(13))
"""


def test_the_package_runs_from_a_zip_file_and_keeps_its_kernels(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "gmwb", tmp_path / "source/gmwb", ignore=skipped)
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "source")
    code = f"""{SPLINE}
import gmwb
from gmwb.books.journal import code_digest
from gmwb.workbench import published
print(code_digest(), len(published()), "packed.zip" in gmwb.__file__)"""
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(tmp_path / "home"))
    zipped = python(code, cwd=tmp_path, PYTHONPATH=archive, NUMBA_CACHE_DIR="", **home)
    assert zipped == python(code).replace("False", "True")
    assert list((tmp_path / "home").rglob("spline.*.kernel"))


CHANGES_IN_NUMBA = {
    "a module has gone": "sys.modules['gmwb.numerics.compiler'] = None",
    "a pass is renamed": "import gmwb.numerics.compiler as c; c.untyped_passes = None",
    "a step fails late": "import gmwb.numerics.compiler as c; c._relink = c.binding = None",
    "another version": "numba.version_info = numba.version_info._replace(short=(0, 99))",
    "saving has changed": "del numba.core.compiler.CompileResult._reduce",
    "the cache has changed": "numba.core.caching.NullCache.unheard_of = lambda self: None",
}


@pytest.mark.parametrize("change", CHANGES_IN_NUMBA)
def test_a_change_in_numbas_private_parts_changes_no_result(change, tmp_path):
    code = f"import numba, numba.core.caching, sys\n{CHANGES_IN_NUMBA[change]}\n{SPLINE}"
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == python(SPLINE)


def test_a_kernel_that_cannot_be_loaded_is_compiled_again(run):
    run()
    assert run(f"import numba; del numba.core.compiler.CompileResult._rebuild\n{BOTH}")[-1] == "0"


@pytest.mark.long
def test_plain_numba_gives_the_same_prices(tmp_path):
    code = """
import gmwb
market, life = gmwb.BlackScholes(rate=0.05, volatility=0.2), gmwb.Life(age=65, table="gompertz-makeham")
for contract in gmwb.Contract(withdrawal_rate=0.1), gmwb.LifetimeContract(withdrawal_rate=0.05, life=life):
    for strategy in "optimal", gmwb.Behaviour(lapse_rate=0.03):
        print(round(gmwb.price(contract, market, fee=0.01, strategy=strategy).value, 10))"""  # noqa: E501
    plain = f"import sys; {CHANGES_IN_NUMBA['a module has gone']}{code}"
    assert python(plain, NUMBA_CACHE_DIR=str(tmp_path)) == python(code)


def test_the_two_forms_of_the_date_loop_have_names_of_their_own():
    assert operators.expect_wide.__qualname__ != operators.expect_narrow.__qualname__
