"""`gmwb basis`, which drafts a basis for an extract."""

import argparse
import sys

from gmwb.errors import InputError
from gmwb.files.writing import write_atomically


def draft_basis(options: argparse.Namespace) -> int:
    """Write the draft, and return the exit status."""
    from gmwb.books.basis.draft import draft  # it needs pandas, which is slow to load

    if options.output and options.output.expanduser().exists():
        raise InputError(f"--output {options.output} exists, and may be edited: choose a new name.")
    text = draft(options.cases, options.sheet, options.encoding)
    if options.output:
        write_atomically(options.output, text)
    else:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
    return 0
