"""The one way in which loops are compiled. Importing this loads numba, so do it late."""

from collections.abc import Callable
from typing import Any

import numba

# Reordered sums let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "arcp"},
    "error_model": "numpy",
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, keeping the result on disk if there is a place to write."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a step of an inner loop: a call would count references to each array, row by row."""
    return numba.njit(inline="always", **_OPTIONS)(function)
