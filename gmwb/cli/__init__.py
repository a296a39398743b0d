"""The command line: `gmwb fee`, `price`, `greeks`, `hedge`, `sweep` and `basis`."""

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
    """Run a command, and return the exit status."""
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
        # Python would try to write the rest as it exits, and complain again.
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
