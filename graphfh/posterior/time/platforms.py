"""The posterior of readings at any places and times, each point kriged from those nearest to it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphfh.base.hashing import hash_rows
from graphfh.base.machine import in_threads, serial_blas, slices
from graphfh.engines import SMOOTH, Covariance, Stencils
from graphfh.model import Batch, Cycle
from graphfh.posterior.time.part import Answer, InTime, Sources
from graphfh.spaces import Positions, Search

# The columns that a search looks at: of a graph's positions, the lowest modes.
SEARCHED = 10
# Points whose stencils stay in the processor's cache.
BLOCK = 128
# For the errors' correlations, a row rests on so many readings.
_SOURCES = 32
# A group is held out as far as so many of the nearest readings hold it.
_GROUP = 500


@dataclass(frozen=True, eq=False)
class Platforms(InTime):
    where: Positions
    positions: np.ndarray
    times: np.ndarray
    y: np.ndarray  # less the linear terms and the cycles, and in units of `unit`
    weights: np.ndarray
    columns: np.ndarray  # the linear ones, less what the level and the cycles follow of them
    groups: np.ndarray | None
    cycles: Cycle
    coef: np.ndarray
    followed: np.ndarray  # the coefficients with which they follow those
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
        count, searches = min(count, len(self.times)), enumerate(self._searches)
        lists = [search.query(self._scaled(positions, times, k), count) for k, search in searches]
        ranked = np.stack(lists, axis=2).reshape(len(times), count * len(lists))
        order, is_repeat = np.argsort(ranked, axis=1, kind="stable"), np.zeros(ranked.shape, bool)
        repeats = np.diff(np.take_along_axis(ranked, order, 1), prepend=-1) == 0
        np.put_along_axis(is_repeat, order, repeats, 1)
        return first_of(ranked, is_repeat, count)

    def stencils(self, positions: np.ndarray, times: np.ndarray, near: np.ndarray) -> Stencils:
        offsets = self.positions[near] - positions[:, None], self.times[near] - times[:, None]
        return Stencils(*offsets, self.y[near], self.weights[near])

    def group_size(self, groups: np.ndarray) -> int:
        """How many of the nearest readings may have to be passed over."""
        return int(
            min(np.unique(groups, return_counts=True)[1].max(), _GROUP, (len(self.y) - 1) // 2)
        )

    def _in_blocks(self, work: Callable[[slice], np.ndarray], count: int) -> np.ndarray:
        first, *others = slices(count, BLOCK) or [slice(0)]
        with serial_blas():  # the first builds the searches, before the threads share them
            return np.hstack([work(first), *in_threads(work, others)])

    def at(self, batch: Batch, columns: np.ndarray) -> Answer:
        assert batch.times is not None
        times = batch.times

        def block(rows: slice) -> np.ndarray:
            positions = self.where(batch.X[rows])
            near = self.nearest(positions, times[rows], self.neighbours)
            weights, *found = self.stencils(positions, times[rows], near).predict(self.prior)
            return np.vstack([*found, np.einsum("nk,nkc->cn", weights, self.columns[near])])

        mean, variance, local, *kriged = self._in_blocks(block, len(batch))
        # The neighbours tell less of the local variance as they tell less of the value.
        known = np.sqrt(np.clip(1 - variance / (self.prior.total + self.prior.noise), 0, 1))
        factor = self.unit**2 * (self.scale * local**self.power) ** known
        design = self.cycles.design(times)
        cycle, left = self.coef[1:] @ design[1:], columns - design.T @ self.followed
        found = (
            self.coef[0] + cycle + self.unit * mean,
            factor * variance,
            factor * self.prior.noise,
        )
        return Answer(*found, cycle, left - np.transpose(kriged))

    def held_out(self, batch: Batch, columns: np.ndarray) -> np.ndarray:
        """Without the readings at a row's own place and time, or else those of its group."""
        assert batch.times is not None
        times, groups = batch.times, self.groups if batch.groups is not None else None
        spare = self.group_size(self._same if groups is None else groups)

        def block(rows: slice) -> np.ndarray:
            positions = self.where(batch.X[rows])
            ranked = self.nearest(positions, times[rows], self.neighbours + spare)
            is_out = self.times[ranked] == times[rows, None]
            is_out &= np.isclose(self.positions[ranked], positions[:, None], 1e-12, 1e-14).all(
                axis=2
            )
            if groups is not None and batch.groups is not None:
                is_out |= groups[ranked] == batch.groups[rows, None]
            return self.without(positions, times[rows], ranked, is_out)[1].predict(self.prior).mean

        return self.coef @ self.cycles.design(times) + self.unit * self._in_blocks(
            block, len(batch)
        )

    @cached_property
    def _same(self) -> np.ndarray:
        return hash_rows(np.column_stack([self.positions, self.times]), 0)

    def without(
        self, positions: np.ndarray, times: np.ndarray, ranked: np.ndarray, is_out: np.ndarray
    ) -> tuple[np.ndarray, Stencils]:
        """The first of the `ranked` readings that are not out. Any others count for nothing."""
        near, is_out = (first_of(each, is_out, self.neighbours) for each in (ranked, is_out))
        stencils = self.stencils(positions, times, near)
        stencils.weights = np.where(is_out, 1e-100, stencils.weights)
        return near, stencils

    def sources(self, batch: Batch) -> list[Sources]:
        assert batch.times is not None
        positions = self.where(batch.X)
        nearest = self.nearest(positions, batch.times, _SOURCES)
        used, near = np.unique(nearest, return_inverse=True)
        readings = np.column_stack([self.positions[used], self.times[used]]), self.weights[used]
        rows = np.arange(len(batch)), np.column_stack([positions, batch.times])
        return [Sources(self.prior, *rows, *readings, near.reshape(nearest.shape))]


def first_of(ranked: np.ndarray, is_out: np.ndarray, count: int) -> np.ndarray:
    """In each row, the first so many that are not out."""
    return np.take_along_axis(ranked, np.argsort(is_out, axis=1, kind="stable")[:, :count], 1)
