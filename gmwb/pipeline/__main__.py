"""What the Makefile runs: `run EXPERIMENT.yaml`, or `collect NAME...` for tables/fees.csv."""

import sys
import time
from pathlib import Path

from gmwb.errors import InputError
from gmwb.pipeline.experiment import read_experiment
from gmwb.pipeline.slips import located


def main(command: str, *names: str) -> str | None:
    """Returns the reason for a failure."""
    if command == "collect":
        from gmwb.pipeline.studies.fee_tables import collect

        collect(names, Path())
        return None
    path, start = Path(names[0]), time.perf_counter()
    try:
        experiment = read_experiment(path, Path("notebooks"))
    except InputError as error:
        return located(path, str(error))
    print(f"{path}: running {experiment.notebook}", flush=True)
    from papermill import PapermillExecutionError  # slow to load, so not before the checks

    from gmwb.pipeline.runner import run

    try:
        made = run(experiment, Path())
    except InputError as error:
        return f"{path}: {error}"
    except PapermillExecutionError as error:
        reason = error.evalue if error.ename == "InputError" else f"{error.ename}: {error.evalue}"
        return located(path, f"{reason} (see build/{path.stem}.failed.ipynb)")
    except KeyboardInterrupt:
        return f"{path}: interrupted"
    shown = ", ".join(str(file) for file in made if file.parts[0] != "build")
    print(f"{path}: wrote {shown or 'nothing'} in {time.perf_counter() - start:.0f} s")
    return None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
