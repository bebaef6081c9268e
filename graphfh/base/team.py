"""The processes that share a fit."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Team:
    """A team of one. `mpi_runner` subclasses it, so one fitting path serves any number of ranks.

    Every member must make the same calls in the same order, but for `poll`, `phase` and `record`.
    """

    rank = 0
    size = 1

    def sum(self, array: Any) -> Any:
        """The sum of the members' numbers or arrays of them, the same on every member."""
        return array

    def median(self, values: np.ndarray) -> float:
        """Of all members' values."""
        return float(np.median(values))

    def gather(self, value: T) -> list[T]:
        """Every member's value, in rank order, on every member."""
        return [value]

    def merge(self, value: T, combine: Callable[[T, T], T]) -> T:
        """The members' values, combined in pairs. Only the first member's result counts."""
        return value

    def share(self, compute: Callable[[], T]) -> T:
        """What `compute` gives on the first member, which alone runs it."""
        return compute()

    def phase(self, name: str) -> AbstractContextManager[None]:
        """The time within it counts toward this phase, in the report on the members."""
        return nullcontext()

    def poll(self) -> None:
        """Raise if another member has failed. Long loops call this between blocks."""

    def record(self, **facts: float) -> None:
        """Note facts about this member's own work, for the report on the ranks."""

    def report(self) -> dict[str, Any]:
        """What the members have recorded, as entries of a fit's report."""
        return {}


ALONE = Team()
