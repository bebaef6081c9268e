"""A team's rows as readings: a place, a time and values. Every member holds them all."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from graphfh.base.hashing import hash_rows
from graphfh.base.team import Team
from graphfh.model.rows import Batch

_BY_ROW = "times", "y", "weights", "groups", "covariates"


def place_keys(points: np.ndarray) -> np.ndarray:
    """A name for each located point, by which a station is recognised."""
    return hash_rows(points, 0)


@dataclass(frozen=True, eq=False)
class Readings:
    points: np.ndarray  # the distinct places, in the order of their keys
    place: np.ndarray  # each row's number among them
    times: np.ndarray
    y: np.ndarray  # (rows, targets), or (rows,) for one target
    weights: np.ndarray | None
    groups: np.ndarray | None
    covariates: np.ndarray  # with the columns of the user's terms and of the bends
    step: float = 0.0  # the usual time between two readings at one place; 0 if no place has two
    least_noise: float = 0.0  # of a reading of weight 1, where a likelihood knows it

    @classmethod
    def gathered(cls, located: Iterable[Batch], team: Team) -> Self:
        mine = []
        for batch in located:
            _, first, place = np.unique(place_keys(batch.X), return_index=True, return_inverse=True)
            assert batch.times is not None
            columns = batch.times, batch.y, batch.weights, batch.groups, batch.covariates
            mine.append(cls(batch.X[first], place.astype(np.int32), *columns))
        parts = [part for theirs in team.gather(mine) for part in theirs]
        parts = [part for part in parts if len(part)] or parts[:1]
        points = np.concatenate([part.points for part in parts])
        keys, first = np.unique(place_keys(points), return_index=True)
        places = [
            np.searchsorted(keys, place_keys(part.points)).astype(np.int32)[part.place]
            for part in parts
        ]

        def joined(name: str) -> np.ndarray | None:
            arrays = [vars(part).pop(name) for part in parts]  # so that memory holds one copy
            return None if arrays[0] is None else np.concatenate(arrays)

        others = map(joined, _BY_ROW)
        return cls(points[first], np.concatenate(places), *others)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.place)

    def take(self, rows: np.ndarray) -> Self:
        """Some rows, with only their own places."""
        cut = {name: a[rows] for name in _BY_ROW if (a := getattr(self, name)) is not None}
        is_used = np.bincount(place := self.place[rows], minlength=len(self.points)) > 0
        numbers = np.cumsum(is_used, dtype=np.int32) - 1
        return replace(self, points=self.points[is_used], place=numbers[place], **cut)

    def of_target(self, column: int, knows_noise: bool) -> Self:
        """Those that have a value, with weights that are 1 for a usual reading."""
        own = replace(self, y=self.y[:, column])
        own = own.take(~gaps) if (gaps := np.isnan(own.y)).any() else own
        if own.weights is not None and len(own):
            usual = float(own.weights.mean() if knows_noise else np.median(own.weights))
            own = replace(own, weights=own.weights / usual, least_noise=knows_noise / usual)
        return replace(own, step=own._usual_step())

    def by_place(self, values: np.ndarray) -> np.ndarray:
        """The mean of each column over each place's rows."""
        counts = np.bincount(self.place)
        means = [np.bincount(self.place, column) / counts for column in values.T]
        return np.reshape(means, (len(means), len(counts))).T

    def _usual_step(self) -> float:
        stride = 1 + len(self) // 2**21  # some places tell it as well as all
        rows = np.flatnonzero(self.place % stride == 0)
        rows = rows[np.lexsort([self.times[rows], self.place[rows]])]
        gaps = np.diff(self.times[rows])[np.diff(self.place[rows]) == 0]
        if not len(gaps := gaps[gaps > 0]):
            return 0.0
        middle = np.quantile(gaps, 0.5, method="lower")
        return float(gaps[abs(gaps / middle - 1) < 0.2].mean())  # a clock's jitter cancels
