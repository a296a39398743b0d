"""The `gmwb` command line. `main` parses the options, and runs one of the commands.

    options.py  Every command's options and help, and `tell`, which writes to standard error.
    policy.py   `gmwb fee`, `gmwb price` and `gmwb greeks`, which value one policy.
    hedge.py    `gmwb hedge`, which follows one policy's delta hedge.
    books.py    `gmwb sweep`, which values a file of cases, and `gmwb basis`, which drafts a basis.

Results go to standard output or to a file. Warnings, errors and progress go to standard error.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

COMMANDS = {
    "sweep": "books.sweep_file",
    "basis": "books.draft_basis",
    "hedge": "hedge.hedge_policy",
}
"""The function of each command that is not one of `policy.py`. Only its own module is loaded."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, which by default is the process's own command line.

    Returns:
        The exit status: 0 on success, 1 if there is no result or a row failed, 2 for bad input,
        and 130 after Ctrl-C. Bad usage and `--help` raise `SystemExit` instead.
    """
    # Loading takes a second or two, and a library may turn Ctrl-C into an error of its own.
    is_program = argv is None and threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, _stop_loading) if is_program else None
    try:
        from gmwb.books.cases.case import REFUSALS
        from gmwb.cli.options import parsed, tell
        from gmwb.errors import InputError, collected_warnings

        options = parsed(sys.argv[1:] if argv is None else argv)
        module, name = COMMANDS.get(options.command, "policy.value_policy").split(".")
        run: Callable[..., int] = getattr(import_module(f"gmwb.cli.{module}"), name)
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
    if is_program:  # a half-written workbook would complain of a full disk again as it is freed
        sys.unraisablehook = lambda _: None
    try:
        with collected_warnings(lambda warning: tell(f"warning: {warning}")) as warnings:
            return run(options) if module == "books" else run(options, warnings)
    except OSError as error:
        # Discard what is left, or Python would try to write it on exit and complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        tell(f"error: the result could not be written in full: {error.strerror or error}.")
        return 1
    except REFUSALS as error:
        tell(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        tell("error: out of memory: close other programs, or use fewer rows or a coarser grid.")
        return 1
    except KeyboardInterrupt:
        tell("interrupted")
        return 130


def _stop_loading(*_: Any) -> None:
    os.write(2, b"gmwb: interrupted\n")
    os._exit(130)
