"""Giving freed memory back to the system."""

import ctypes
import sys
from contextlib import suppress


def release() -> None:
    """glibc keeps what large arrays leave, and the next chunk's Python objects cannot use it."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)
