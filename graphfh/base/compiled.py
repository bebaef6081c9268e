"""The one way in which loops are compiled. Importing this loads numba, so do it late."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache

# Reordered sums let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "arcp"},
    "error_model": "numpy",
}


class _OptionalCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, and never the fit."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # whatever a damaged file does to pickle
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, keeping the result on disk if there is a place to write."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        # What `cache=True` does with its own class, which no option replaces.
        vars(dispatcher)["_cache"] = _OptionalCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a step of an inner loop: a call would count references to each array, row by row."""
    return numba.njit(inline="always", **_OPTIONS)(function)
