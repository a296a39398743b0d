"""What the Makefile runs: `run EXPERIMENT.yaml`, or `collect NAME...` for tables/fees.csv."""

import sys
import time
from pathlib import Path

from gmwb.errors import InputError
from gmwb.pipeline.experiment import located, read_experiment


def main(command: str, *names: str) -> str | None:
    """Returns the reason for a failure."""
    subject = "tables/fees.csv" if command == "collect" else names[0]
    try:
        if command != "collect":
            return _run(Path(names[0]))
        from gmwb.pipeline.studies.fee_tables import collect

        collect(names, Path())
    except KeyboardInterrupt:
        return f"{subject}: interrupted"
    except MemoryError:
        return f"{subject}: the machine ran out of memory: close other programs, and run it again."
    return None


def _run(path: Path) -> str | None:
    start = time.perf_counter()
    try:
        experiment = read_experiment(path, Path("notebooks"))
    except InputError as error:
        return located(path, str(error))
    print(f"{path}: running {experiment.notebook}", flush=True)
    from gmwb.pipeline.runner import NotebookError, run  # slow to load, so not before the checks

    try:
        made = run(experiment, Path())
    except InputError as error:
        return f"{path}: {error}"
    except NotebookError as error:
        return located(path, f"{error} (see build/{path.stem}.failed.ipynb)")
    shown = ", ".join(str(file) for file in made if file.parts[0] != "build")
    print(f"{path}: wrote {shown or 'nothing'} in {time.perf_counter() - start:.0f} s")
    return None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
