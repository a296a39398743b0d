"""The Jupyter kernel that runs experiments. It is run as a script, so that it loads no gmwb."""

import sys
from contextlib import suppress
from typing import Any

if __name__ == "__main__" and not sys.flags.safe_path:
    del sys.path[0]  # or our tables.py would hide the package of that name

import psutil
from ipykernel.ipkernel import IPythonKernel
from ipykernel.kernelapp import IPKernelApp


class Kernel(IPythonKernel):
    """Does not wait for a process pool's resource trackers, which end only after it has.

    Otherwise it is killed after a pause, and a file that the notebook left open loses its text.
    ipykernel has no public setting for which children it waits for, so this overrides a private
    method. Should that go, the kernel is the ordinary one.
    """

    def _process_children(self) -> list[Any]:
        children = super()._process_children()  # type: ignore[no-untyped-call]
        return [child for child in children if not _is_tracker(child)]


def _is_tracker(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return "resource_tracker" in " ".join(process.cmdline())
    return False


if __name__ == "__main__":
    IPKernelApp.launch_instance(kernel_class=Kernel)
