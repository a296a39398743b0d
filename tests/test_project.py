"""The package, its environment file and its documents."""

import inspect
import re
import shlex
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from support import ROOT, python

import gmwb
from gmwb import textbook, workbench
from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.cli import main
from gmwb.pipeline.experiment import output_names, read_experiment

PAGES = [ROOT / folder / "README.md" for folder in (".", "notebooks", "tables", "figures")]
PAGES += sorted((ROOT / "docs").glob("*.md"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def test_importing_gmwb_loads_no_tables_plots_or_notebooks():
    loaded = python(
        "from gmwb import *; import gmwb.cli.hedge, gmwb.cli.policy, sys; print(*sys.modules)"
    ).split()
    assert not {"scipy.linalg", "scipy.special", "scipy.optimize"} & set(loaded)
    assert "numba" in loaded
    assert not {"pandas", "matplotlib", "IPython", "ipykernel", "xarray"}.intersection(loaded)


def test_a_sweep_loads_no_plots():
    loaded = python("from gmwb.workbench import sweep; import sys; print(*sys.modules)").split()
    assert {"pandas", "matplotlib", "xarray"} & set(loaded) == {"pandas"}


def test_the_conda_environment_is_in_step():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = (name for names in project["optional-dependencies"].values() for name in names)
    needed = {f"python{project['requires-python']}", *project["dependencies"], *extras}
    needed = {name for name in needed if ";" not in name}  # markers choose among PyPI's wheels
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert {*conda, *pip["pip"]} == needed | {"pip", "-e ."}


def test_an_intel_mac_gets_a_numba_that_has_a_wheel_for_it():
    def allows_the_latest(platform, machine):
        project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
        system = {"sys_platform": platform, "platform_machine": machine}
        return all(
            "0.63" in x.specifier
            for x in map(Requirement, project["dependencies"])
            if x.name == "numba" and (not x.marker or x.marker.evaluate(system))
        )

    assert not allows_the_latest("darwin", "x86_64")
    assert allows_the_latest("darwin", "arm64")
    assert allows_the_latest("linux", "x86_64")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(
        r"`(\S+\.(?:csv|yaml))`:\n\n```(?:csv|yaml)\n(.*?)```", page.read_text("utf-8"), re.S
    ):
        (tmp_path / name).write_text(text, encoding="utf-8")
    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("gmwb "):
            assert main(shlex.split(line, comments=True)[1:]) == 0
    for link in re.findall(r"\]\((?!https:|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link
    for image in re.findall(r'<img src="([^"]+)"', page.read_text("utf-8")):
        assert (page.parent / image).exists(), image


def test_the_page_on_books_values_every_stress_with_no_warning(tmp_path):
    page = ROOT / "docs/book.md"
    texts = [*blocks(page, "csv"), *blocks(page, "yaml")]
    for name, text in zip(("extract.csv", "curve.csv", "basis.yaml"), texts, strict=True):
        (tmp_path / name).write_text(text, encoding="utf-8")
    found = workbench.sweep(tmp_path / "extract.csv", basis=tmp_path / "basis.yaml", progress=False)
    assert set(found["warning"]) == set(found["error"]) == {""}
    sums = found.attrs["totals"]
    # These policies' fees exceed their claims, so the insurer loses by a lapse.
    assert sums["total liability"] < 0
    for worse in "equity", "interest down", "longevity", "lapses up", "mass lapse":
        assert sums[f"total liability ({worse})"] > sums["total liability"]
    for better in "interest up", "mortality", "lapses down":
        assert sums[f"total liability ({better})"] < sums["total liability"]
    assert (sums["rows skipped"], sums["rows left out (mass lapse)"]) == (1, 0)


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    names = gmwb.__all__ + workbench.__all__ + textbook.__all__
    assert [x for x in names if f"`{x}" not in reference] == []
    columns = (ROOT / "docs/cases.md").read_text("utf-8")
    assert [name for name in ARGUMENTS if f"`{name}`" not in columns] == []


@pytest.mark.parametrize("folder", ["tables", "figures"])
def test_an_index_names_the_target_that_makes_each_of_our_files(folder):
    listed = {}
    for row in (ROOT / folder / "README.md").read_text("utf-8").splitlines():
        if target := re.search(r"\| `make (\w+)` \|$", row):
            listed |= dict.fromkeys(re.findall(r"\((\w+)\.\w+\)", row), target[1])
    made = {"fees": "tables"}
    for path in (ROOT / "experiments").rglob("*.yaml"):
        if path.parent.name != "experiments" or path.stem in listed.values():  # else a user's own
            notebook = read_experiment(path, ROOT / "notebooks").notebook
            made |= dict.fromkeys(output_names(path.stem, notebook), path.stem)
    there = {path.stem for path in (ROOT / folder).iterdir()}
    assert listed == {name: target for name, target in made.items() if name in there}


def test_every_public_name_is_explained():
    for module in gmwb, workbench, textbook:
        for name in set(module.__all__) - {"SURRENDER"}:
            thing = getattr(module, name)
            words = inspect.getdoc(thing)
            assert words, name
            assert not words.startswith(f"{name}("), name  # which a dataclass makes up


def test_nothing_needs_a_module_that_windows_lacks():
    code = """
import importlib, pkgutil, sys, psutil  # its part for Linux has its own needs
import gmwb
sys.modules["resource"] = None
for module in pkgutil.walk_packages(gmwb.__path__, "gmwb."):
    importlib.import_module(module.name)
from gmwb.pipeline.studies import stopwatch
stopwatch._from_proc = lambda *_: None
sys.platform = "win32"
print(stopwatch.peak_mb())"""
    assert 50 < float(python(code)) < 2000
