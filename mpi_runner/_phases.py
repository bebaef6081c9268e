"""Where a rank's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Phases:
    """Each second counts once, toward the innermost phase."""

    def __init__(self) -> None:
        self._open, self._since = ["other"], time.perf_counter()
        self._spent: dict[str, dict[str, float]] = defaultdict(
            lambda: {"seconds": 0.0, "waited_seconds": 0.0}
        )

    @contextmanager
    def during(self, name: str) -> Iterator[None]:
        self._book()
        self._open.append(name)
        try:
            yield
        finally:
            self._book()
            self._open.pop()

    def add(self, name: str, seconds: float) -> None:
        self._spent[name]["seconds"] += seconds

    def waited(self, seconds: float) -> None:
        self._spent[self._open[-1]]["waited_seconds"] += seconds

    def so_far(self) -> dict[str, dict[str, float]]:
        self._book()
        return {name: dict(times) for name, times in self._spent.items()}

    def _book(self) -> None:
        since, self._since = self._since, time.perf_counter()
        self.add(self._open[-1], self._since - since)
