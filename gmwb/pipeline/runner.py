"""Running a notebook with papermill, so that only a finished run replaces earlier results."""

import json
import logging
import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import papermill

from gmwb.files.writing import write_atomically
from gmwb.pipeline.experiment import Experiment


def execute(notebook: Path, executed: Path, parameters: Mapping[str, Any]) -> None:
    """Run it on this very Python, whatever other kernels the user has installed."""
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "kernels", "gmwb", "kernel.json")
        spec.parent.mkdir(parents=True)
        kernel = Path(__file__).with_name("kernel.py")
        argv = [sys.executable, str(kernel), "-f", "{connection_file}"]
        argv += ["--IPKernelApp.log_level=ERROR"]
        spec.write_text(json.dumps({"argv": argv, "display_name": "gmwb", "language": "python"}))
        os.environ["JUPYTER_PATH"] = folder
        logging.getLogger("papermill").setLevel(logging.ERROR)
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


def run(experiment: Experiment, root: Path) -> list[Path]:
    """Make the experiment's outputs under `root`, and list them.

    build/NAME.ipynb is the executed notebook, and make's target. build/NAME.d tells make what
    else that stands for. A failed run leaves build/NAME.failed.ipynb.
    """
    build = root / "build"
    build.mkdir(exist_ok=True)
    done, failed = (build / f"{experiment.name}{end}.ipynb" for end in ("", ".failed"))
    with tempfile.TemporaryDirectory(dir=build, prefix="staging-") as staging:
        settings = {"name": experiment.name, "output": staging}
        execute(experiment.notebook, failed, experiment.parameters | settings)
        made = sorted(p.relative_to(staging) for p in Path(staging).rglob("*") if p.is_file())
        for path in made:
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            Path(staging, path).replace(root / path)
    needs = " ".join(path.as_posix() for path in [experiment.notebook, *made])
    write_atomically(done.with_suffix(".d"), f"build/{done.name}: {needs}\n{needs}:\n")
    failed.replace(done)
    done.touch()
    return made
