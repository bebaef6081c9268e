"""Arrays whose rows are spread over the ranks, and the ways in which rows travel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from graphfh.base.hashing import hash_rows
from mpi_runner._team import RankTeam

# A quantile of so many values is good to half a per cent of them.
_QUANTILE_DRAWS = 20_000


class Route:
    """The journey of each of some rows to a rank, and that of an answer back."""

    def __init__(self, team: RankTeam, ranks: np.ndarray) -> None:
        ranks = ranks.astype(np.min_scalar_type(team.size))  # which NumPy sorts in linear time
        self._team, self._sent = team, np.bincount(ranks, minlength=team.size)
        self._order, self._received = np.argsort(ranks, kind="stable"), team.counts(self._sent)

    def send(self, rows: np.ndarray) -> np.ndarray:
        return self._team.deal(rows[self._order], self._sent, self._received)

    def back(self, answers: np.ndarray) -> np.ndarray:
        returned = self._team.deal(answers, self._received, self._sent)
        ordered = np.empty_like(returned)
        ordered[self._order] = returned
        return ordered

    @property
    def senders(self) -> np.ndarray:
        """The rank that each received row came from."""
        return np.repeat(np.arange(self._team.size), self._received)


@dataclass(frozen=True, eq=False)
class Spread:
    """The numbers 0, 1, ... of some items, of which each rank owns a consecutive range."""

    team: RankTeam
    starts: np.ndarray

    @classmethod
    def of(cls, team: RankTeam, count: int) -> Self:
        return cls(team, np.cumsum([0, *team.gather(count)]))

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def start(self) -> int:
        return int(self.starts[self.team.rank])

    @property
    def count(self) -> int:
        """Of this rank's items."""
        return int(self.starts[self.team.rank + 1]) - self.start

    @property
    def dtype(self) -> Any:
        return np.int32 if self.size < 2**31 else np.int64

    @property
    def own(self) -> np.ndarray:
        return np.arange(self.start, self.start + self.count, dtype=self.dtype)

    def owns(self, numbers: np.ndarray) -> np.ndarray:
        return (numbers >= self.start) & (numbers < self.start + self.count)

    def route(self, numbers: np.ndarray) -> tuple[Route, np.ndarray]:
        """The way to the owners of some items, and there the places of those that arrive."""
        route = Route(self.team, np.searchsorted(self.starts[1:], numbers, side="right"))
        return route, route.send(numbers.astype(self.dtype, copy=False)) - self.start

    def fetcher(self, numbers: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A function from the ranks' own rows of any array to the rows of these items."""
        route, places = self.route(numbers)
        return lambda own: route.back(own[places])

    def placed(self, numbers: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """This rank's rows of an array, whose every row some rank holds under its number."""
        route, places = self.route(numbers)
        own = np.empty((self.count, *rows.shape[1:]), rows.dtype)
        own[places] = route.send(rows)
        return own


def total(team: RankTeam, values: Any) -> float:
    """The sum of all ranks' values."""
    return float(team.sum(np.array([np.sum(values, dtype=float)]))[0])


def distinct(values: np.ndarray) -> np.ndarray:
    """In order. On many integers, sorting is several times as fast as `np.unique`."""
    values = np.sort(values, axis=None)
    return values[np.r_[True, values[1:] != values[:-1]][: len(values)]]


def hashed(keys: np.ndarray, seed: int) -> np.ndarray:
    """64 random bits for each key."""
    halves = np.column_stack([keys >> 31, keys & (2**31 - 1)])
    return hash_rows(halves.astype(float), seed)


def least(team: RankTeam, scores: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """On every rank, the rows with the lowest scores of all, in that order."""

    def cut(scores: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kept = np.argpartition(scores, count)[:count] if len(scores) > count else slice(None)
        order = np.argsort(scores[kept])
        return scores[kept][order], rows[kept][order]

    merged = team.merge(
        cut(scores, rows), lambda a, b: cut(*map(np.concatenate, zip(a, b, strict=True)))
    )
    return team.share(lambda: merged[1])


def sample(team: RankTeam, values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """On every rank, enough of all ranks' values to tell their quantiles. The keys choose them."""
    return least(team, hashed(keys, 0), values, _QUANTILE_DRAWS)


def quantile(team: RankTeam, values: np.ndarray, keys: np.ndarray, share: float) -> float:
    """Of all ranks' values; infinite if there are none."""
    drawn = sample(team, values, keys)
    return float(np.quantile(drawn, share)) if len(drawn) else np.inf


def signs(bits: np.ndarray) -> np.ndarray:
    return np.where(bits.view(np.int64) < 0, -1.0, 1.0)
