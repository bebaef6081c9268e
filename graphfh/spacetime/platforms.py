"""The model of moving platforms: time is one more coordinate, and each point is kriged from the
readings nearest to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphfh.base.machine import in_threads, serial_blas, slices
from graphfh.base.stored import Stored
from graphfh.spaces import Search
from graphfh.spacetime.cycles import Cycles
from graphfh.spacetime.places import Positions
from graphfh.spacetime.stencils import SMOOTH, Covariance, Stencils

# The columns that a search looks at: of a graph's positions, the lowest modes.
SEARCHED = 10
# Points whose stencils stay in the processor's cache.
BLOCK = 128


@dataclass(frozen=True, eq=False)
class Platforms(Stored):
    positions: np.ndarray
    times: np.ndarray
    y: np.ndarray  # less the level and the cycles, and in units of `unit`
    weights: np.ndarray
    cycles: Cycles
    coef: np.ndarray
    unit: float
    prior: Covariance
    # The variance is multiplied by scale·(the neighbours' own)^power.
    scale: float = 1.0
    power: float = 0.0
    neighbours: int = 64

    def _scaled(self, positions: np.ndarray, times: np.ndarray, term: int) -> np.ndarray:
        _, length, memory, stretch = self.prior.terms[:, term]
        scaled = np.column_stack([positions / length, times / memory])
        scaled[:, -2] *= stretch
        return np.delete(scaled, slice(SEARCHED, -1), axis=1)

    @cached_property
    def _searches(self) -> list[Search]:
        return [Search(self._scaled(self.positions, self.times, k)) for k in range(len(SMOOTH))]

    def nearest(self, positions: np.ndarray, times: np.ndarray, count: int) -> np.ndarray:
        """Each term's nearest readings in turn, with none twice."""
        count, searches = min(count, len(self.y)), enumerate(self._searches)
        lists = [search.query(self._scaled(positions, times, k), count) for k, search in searches]
        ranked = np.stack(lists, axis=2).reshape(len(times), -1)
        order, is_repeat = np.argsort(ranked, axis=1, kind="stable"), np.zeros(ranked.shape, bool)
        repeats = np.diff(np.take_along_axis(ranked, order, 1), prepend=-1) == 0
        np.put_along_axis(is_repeat, order, repeats, 1)
        return first_of(ranked, is_repeat, count)

    def stencils(self, positions: np.ndarray, times: np.ndarray, near: np.ndarray) -> Stencils:
        offsets = self.positions[near] - positions[:, None], self.times[near] - times[:, None]
        return Stencils(*offsets, self.y[near], self.weights[near])

    def at(self, points: np.ndarray, where: Positions, times: np.ndarray) -> np.ndarray:
        """The mean, the variance of a new reading, and the noise's part of it."""

        def block(rows: slice) -> np.ndarray:
            positions = where(points[rows])
            near = self.nearest(positions, times[rows], self.neighbours)
            return self.stencils(positions, times[rows], near).predict(self.prior)

        if not len(points):
            return np.empty((3, 0))
        block(slice(1))  # builds the searches before the threads share them
        with serial_blas():
            mean, variance, local = np.hstack(in_threads(block, slices(len(points), BLOCK)))
        # The neighbours tell less of the local variance as they tell less of the value.
        known = np.sqrt(np.clip(1 - variance / (self.prior.total + self.prior.noise), 0, 1))
        factor = self.unit**2 * (self.scale * local**self.power) ** known
        trend = self.coef @ self.cycles.design(times)
        return np.array([trend + self.unit * mean, factor * variance, factor * self.prior.noise])


def first_of(ranked: np.ndarray, is_out: np.ndarray, count: int) -> np.ndarray:
    """In each row, the first so many that are not out."""
    return np.take_along_axis(ranked, np.argsort(is_out, axis=1, kind="stable")[:, :count], 1)
