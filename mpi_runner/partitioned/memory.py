"""Giving freed memory back between the steps of a fit."""

import ctypes
from contextlib import suppress

import pyarrow as pa


def release_memory() -> None:
    """Arrow's and the C library's allocators keep it otherwise, and the steps' peaks would add."""
    pa.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError, TypeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)
