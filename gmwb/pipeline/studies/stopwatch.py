"""Measuring time and memory."""

import json
import math
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from gmwb.numerics.threads import thread_count


def fastest(tasks: Sequence[Callable[[], object]], budget: float) -> list[float]:
    """Each task's best time in seconds. They take turns, so that a busy spell hits all alike.

    There are at least two rounds, as the first may compile, and more while `budget` seconds last.
    """
    best = [math.inf] * len(tasks)
    end = time.perf_counter() + budget
    rounds = 0
    while rounds < 2 or time.perf_counter() < end:
        for at, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[at] = min(best[at], time.perf_counter() - start)
        rounds += 1
    return best


def in_new_process(before: str, code: str, **environment: str) -> dict[str, float]:
    """The `seconds` that `code` takes, the `peak_mb` of memory, and its own part, `added_mb`.

    `all_mb` is the peak over that process and all that it starts, which is sampled as they run.
    With nothing `before` it, the time includes importing gmwb.
    """
    script = f"""
import json, time
start = time.perf_counter()
from gmwb.pipeline.studies.stopwatch import peak_mb
{before}
base = peak_mb()
{"start = time.perf_counter()" if before else ""}
{code}
seconds = time.perf_counter() - start
print(json.dumps(dict(seconds=seconds, peak_mb=peak_mb(), added_mb=peak_mb() - base)))"""
    command = [sys.executable, "-c", script]
    import psutil

    most = 0.0
    with psutil.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            with suppress(psutil.Error):  # one has just ended
                held = [x.memory_full_info() for x in (process, *process.children(recursive=True))]
                # Where the system can, a page that several share is counted once.
                most = max(most, sum(getattr(x, "pss", x.rss) for x in held) / 1e6)
            time.sleep(0.25)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        return dict(json.load(process.stdout), all_mb=most)


def peak_mb() -> float:
    """The most memory that this process has held."""
    # Linux's getrusage would count the parent's as well.
    if found := _from_proc("self/status", r"VmHWM:\s*(\d+)"):
        return int(found) / 1000
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    import psutil

    memory = psutil.Process().memory_info()
    return float(getattr(memory, "peak_wset", memory.rss)) / 1e6  # Windows keeps the peak


def machine() -> str:
    """For a caption."""
    name = _from_proc("cpuinfo", r"model name\s*: (.*)") or platform.machine()
    return f"Measured on {thread_count()} cores of {name}, Python {platform.python_version()}."


def _from_proc(file: str, pattern: str) -> str | None:
    path = Path("/proc", file)
    match = re.search(pattern, path.read_text()) if path.exists() else None
    return match[1] if match else None
