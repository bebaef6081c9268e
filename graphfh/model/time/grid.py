"""Readings as a table of stations by times, with gaps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from graphfh.base.machine import require_memory, slices
from graphfh.model.time.readings import Readings

# A table emptier than this is of stations with clocks of their own, so near times are merged...
_FULL = 0.3
# ...over this share of the usual step.
_MERGED = 0.25
# Evenly spaced times lie whole steps apart, but for a rounding that depends on their origin. So
# that it decides nothing, a comparison with whole steps has this share of one to spare.
SLACK = 1e-4


@dataclass(frozen=True, eq=False)
class Grid:
    times: np.ndarray
    y: np.ndarray  # the mean of a cell's readings, and 0 in a gap
    weights: np.ndarray  # 1 for a usual reading, and 0 in a gap
    step: float
    least_noise: float = 0.0  # as that of the readings

    @classmethod
    def of(cls, readings: Readings) -> Self:
        blocks, n = slices(len(readings), 2**21), len(readings.points)
        times = np.unique(np.concatenate([np.unique(readings.times[rows]) for rows in blocks]))
        starts = np.arange(len(times))
        if len(readings) < _FULL * n * len(times):
            following, firsts = (
                np.searchsorted(times, times + (_MERGED + SLACK) * readings.step, "right"),
                [0],
            )
            while following[firsts[-1]] < len(times):
                firsts.append(following[firsts[-1]])
            starts = np.array(firsts)
        what = f"{n:,} stations by {len(starts):,} times"
        require_memory(40.0 * n * len(starts), what, "fit fewer stations or times at once")
        sums = np.zeros(n * len(starts))
        weights = np.zeros(len(sums), np.float32 if readings.weights is None else float)  # counts
        for rows in blocks:
            column = np.searchsorted(times[starts], readings.times[rows], "right") - 1
            cells = readings.place[rows].astype(int) * len(starts) + column
            each = np.float32(1) if readings.weights is None else readings.weights[rows]
            np.add.at(weights, cells, each)
            np.add.at(sums, cells, each * readings.y[rows])
        np.divide(sums, weights, out=sums, where=weights > 0)
        middles = times[starts + np.diff(starts, append=len(times)) // 2]
        cells = sums.reshape(n, -1), weights.reshape(n, -1)
        return cls(middles, *cells, readings.step, readings.least_noise)

    @cached_property
    def seen(self) -> np.ndarray:
        return self.weights > 0

    @cached_property
    def is_even(self) -> bool:
        """Whether all the readings have the weight 1."""
        return np.array_equal(self.weights, self.seen)

    @cached_property
    def usual_weights(self) -> np.ndarray:
        """The mean of each station's cells that have readings."""
        return self.weights.sum(axis=1) / self.seen.sum(axis=1)

    def take(self, stations: np.ndarray | slice, times: slice = slice(None)) -> Self:
        """Some cells, without the times at which none of them has a reading."""
        y, weights = self.y[stations, times], self.weights[stations, times]
        kept = weights.any(axis=0)
        y, weights = (
            np.compress(kept, each, axis=1).astype(float, copy=False) for each in (y, weights)
        )
        return replace(self, times=self.times[times][kept], y=y, weights=weights)

    def without(self, hidden: np.ndarray) -> Self:
        return replace(self, y=self.y * ~hidden, weights=self.weights * ~hidden).take(slice(None))

    def around(self) -> tuple[np.ndarray, np.ndarray]:
        """For each cell, the times of its station's last reading and next one, or infinities."""
        last = np.maximum.accumulate(np.where(self.seen, self.times, -np.inf), axis=1)
        following = np.minimum.accumulate(np.where(self.seen, self.times, np.inf)[:, ::-1], axis=1)
        return last, following[:, ::-1]

    def pairs(self, lag: float) -> tuple[np.ndarray, np.ndarray]:
        """The columns that lie about so many steps apart."""
        first = np.arange(len(self.times) - 1)
        wanted = np.interp(self.times[:-1] + lag * self.step, self.times, np.r_[first, len(first)])
        second = np.maximum(np.round(wanted + SLACK).astype(int), first + 1)
        apart = self.times[second] - self.times[first]
        near = apart <= (2 + SLACK) * np.median(apart)
        return first[near], second[near]

    def sketch(self) -> np.ndarray:
        """A first filling: by lines in short gaps, and elsewhere by what the others share."""
        return np.where(*self.guesses())

    def guesses(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells near a reading, their values by lines, and all cells' by the other stations."""
        seen, counts = self.seen, self.seen.sum(axis=1, keepdims=True)
        level = self.y.sum(axis=1, keepdims=True) / counts
        scale = np.sqrt(np.sum(seen * (self.y - level) ** 2, axis=1, keepdims=True) / counts)
        scale = np.maximum(scale, 0.1 * np.median(scale)) + 1e-100
        last, following = self.around()
        near = np.minimum(self.times - last, following - self.times) <= (2 + SLACK) * self.step
        lines = [
            np.interp(self.times, self.times[s], y[s]) for y, s in zip(self.y, seen, strict=True)
        ]
        known, counts = near * np.array(lines), near.sum(axis=1, keepdims=True)
        for _ in range(5):
            shared = np.sum(near * (known - level) / scale, axis=0) / (near.sum(axis=0) + 0.5)
            level = np.sum(near * (known - scale * shared), axis=1, keepdims=True) / counts
        return near, known, level + scale * shared
