"""What the commands say on standard error."""

import sys
from contextlib import suppress


def tell(message: str) -> None:
    """Say it on one line."""
    with suppress(OSError):  # nobody is listening
        print("gmwb:", *message.split(), file=sys.stderr)
