"""The team of a fit whose nodes are spread over the ranks, so that none can work for the others."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from graphfh.base.team import Team

T = TypeVar("T")


class Lockstep(Team):
    """Every member computes what is shared, each on its own nodes, and all get what is merged."""

    def __init__(self, team: Team) -> None:
        self._team, self.rank, self.size = team, team.rank, team.size

    def share(self, compute: Callable[[], T]) -> T:
        return compute()

    def merge(self, value: T, combine: Callable[[T, T], T]) -> T:
        merged = self._team.merge(value, combine)
        return self._team.share(lambda: merged)

    def sum(self, array: Any) -> Any:
        return self._team.sum(array)

    def gather(self, value: T) -> list[T]:
        return self._team.gather(value)

    def phase(self, name: str) -> AbstractContextManager[None]:
        return self._team.phase(name)

    def poll(self) -> None:
        self._team.poll()
