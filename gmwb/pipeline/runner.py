"""Running a notebook with papermill, so that only a finished run replaces earlier results."""

import json
import logging
import os
import re
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import papermill
import psutil

from gmwb.errors import PROGRESS_ON_STDERR
from gmwb.files.writing import write_atomically
from gmwb.pipeline.experiment import Experiment


class NotebookError(Exception):
    """A notebook did not reach its end. The message says why."""


_LESS_MEMORY = "make its grids, paths or books smaller, or set GMWB_THREADS=1"


def execute(notebook: Path, executed: Path, parameters: Mapping[str, Any]) -> None:
    """Run it on this very Python, whatever other kernels the user has installed."""
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "kernels", "gmwb", "kernel.json")
        spec.parent.mkdir(parents=True)
        kernel = Path(__file__).with_name("kernel.py")
        argv = [sys.executable, "-W", "ignore:resource_tracker"]  # which tidies up after Ctrl-C
        argv += [str(kernel), "-f", "{connection_file}"]
        argv += ["--IPKernelApp.log_level=ERROR"]
        settings = {"argv": argv, "env": {PROGRESS_ON_STDERR: "1"}}
        spec.write_text(json.dumps({**settings, "display_name": "gmwb", "language": "python"}))
        os.environ["JUPYTER_PATH"] = folder
        logging.getLogger("papermill").setLevel(logging.CRITICAL)  # `_explained` says it
        with _stopped_by_ctrl_c(), _explained():
            papermill.execute_notebook(
                notebook,
                executed,
                dict(parameters),
                kernel_name="gmwb",
                progress_bar=False,
                stdout_file=sys.stdout,
                stderr_file=sys.stderr,
            )
    content = json.loads(executed.read_text(encoding="utf-8"))
    content["metadata"]["kernelspec"]["name"] = "python3"  # so that it opens without that kernel
    write_atomically(executed, json.dumps(content, indent=1))


@contextmanager
def _explained() -> Iterator[None]:
    """Turn papermill's errors into one line each."""
    try:
        yield
    except papermill.PapermillExecutionError as error:
        if error.ename == "InputError":
            raise NotebookError(error.evalue) from error
        if error.ename.endswith("MemoryError"):
            detail = f" ({error.evalue})" if error.evalue else ""
            raise NotebookError(f"it ran out of memory{detail}: {_LESS_MEMORY}.") from error
        raise NotebookError(f"{error.ename}: {error.evalue}") from error
    except RuntimeError as error:
        if not str(error).startswith("Kernel "):  # Jupyter has no one class for these
            raise
        raise NotebookError(
            f"its kernel died or did not answer, most often for want of memory: {_LESS_MEMORY}."
        ) from error


@contextmanager
def _stopped_by_ctrl_c() -> Iterator[None]:
    """End the kernel, let papermill find it dead, and only then raise `KeyboardInterrupt`.

    Raised at once, it has the kernel's sockets closed under a running cell, with a traceback.
    """
    if threading.current_thread() is not threading.main_thread() or (
        signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    others = set(psutil.Process().children(recursive=True))
    pressed = threading.Event()

    def stop(*_: object) -> None:
        pressed.set()
        started = set(psutil.Process().children(recursive=True)) - others
        if not started:
            raise KeyboardInterrupt
        for process in started:
            with suppress(psutil.Error):
                process.terminate()

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():
            raise KeyboardInterrupt from None


def run(experiment: Experiment, root: Path) -> list[Path]:
    """Make the experiment's outputs under `root`, and list them.

    build/NAME.ipynb is the executed notebook, and make's target. build/NAME.d tells make what
    else that stands for. A failed run leaves build/NAME.failed.ipynb.
    """
    build = root / "build"
    build.mkdir(exist_ok=True)
    done = build / f"{experiment.name}.ipynb"
    failed = build / f"{experiment.name}.failed.ipynb"
    with tempfile.TemporaryDirectory(dir=build, prefix="staging-") as staging:
        settings = {"name": experiment.name, "output": staging}
        with _importable(experiment):
            execute(
                _with_objects(experiment, Path(staging)), failed, experiment.parameters | settings
            )
        made = sorted(
            p.relative_to(staging)
            for p in Path(staging).rglob("*")
            if p.is_file() and p.name != _COPY
        )
        for path in made:
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            Path(staging, path).replace(root / path)
    needs = " ".join(map(_for_make, [experiment.notebook, *experiment.modules, *made]))
    write_atomically(done.with_suffix(".d"), f"build/{done.name}: {needs}\n{needs}:\n")
    failed.replace(done)
    done.touch()
    return made


_COPY = ".with-objects.ipynb"


def _with_objects(experiment: Experiment, staging: Path) -> Path:
    """The notebook or, if it is given curves or life tables, a copy with a cell that makes them."""
    if not experiment.objects:
        return experiment.notebook
    notebook = json.loads(experiment.notebook.read_text(encoding="utf-8"))
    cells = notebook["cells"]
    at = next(n for n, x in enumerate(cells) if "parameters" in x["metadata"].get("tags", []))
    lines = ["from gmwb.pipeline.objects import as_objects\n"]
    for name, value in experiment.objects.items():
        lines.append(f"{name} = as_objects({name!r}, {value!r}, {str(experiment.folder)!r})\n")
    cell = cells[at] | {"metadata": {}, "source": lines}
    cells.insert(at + 1, cell | ({"id": "gmwb-objects"} if "id" in cell else {}))
    write_atomically(staging / _COPY, json.dumps(notebook))
    return staging / _COPY


@contextmanager
def _importable(experiment: Experiment) -> Iterator[None]:
    """Let the kernel, and its workers, find the modules beside the experiment."""
    before = os.environ.get("PYTHONPATH", "")
    if experiment.modules:
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(experiment.folder), before]))
    try:
        yield
    finally:
        os.environ["PYTHONPATH"] = before


def _for_make(path: Path) -> str:
    """A path as a word of a makefile's rule. What make cannot quote becomes the wildcard `?`."""
    text = re.sub(r"[%;=|*\[\]()\\\t\n]", "?", path.as_posix())
    return re.sub(r"[ #:]", r"\\\g<0>", text).replace("$", "$$")
