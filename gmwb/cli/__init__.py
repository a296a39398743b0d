"""The `gmwb` command line. `main` parses the options, and runs one of the commands.

    options.py  Every command's options and help, and `tell`, which writes to standard error.
    policy.py   `gmwb fee`, `gmwb price` and `gmwb greeks`, which value one policy.
    hedge.py    `gmwb hedge`, which follows one policy's delta hedge.
    books.py    `gmwb sweep`, which values a file of cases, and `gmwb basis`, which drafts a basis.

Results go to standard output or to a file. Warnings, errors and progress go to standard error.
"""

import os
import sys
from collections.abc import Sequence

from gmwb.books.cases.case import REFUSALS
from gmwb.cli.books import draft_basis, sweep_file
from gmwb.cli.hedge import hedge_policy
from gmwb.cli.options import parsed, tell
from gmwb.cli.policy import value_policy
from gmwb.errors import InputError, collected_warnings


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, which by default is the process's own command line.

    Returns:
        The exit status: 0 on success, 1 if there is no result or a row failed, 2 for bad input,
        and 130 after Ctrl-C. Bad usage and `--help` raise `SystemExit` instead.
    """
    options = parsed(sys.argv[1:] if argv is None else argv)
    try:
        with collected_warnings(lambda warning: tell(f"warning: {warning}")) as warnings:
            if options.command == "sweep":
                return sweep_file(options)
            if options.command == "basis":
                return draft_basis(options)
            if options.command == "hedge":
                return hedge_policy(options, warnings)
            return value_policy(options, warnings)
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
