"""Carrying a field across the holes of a cloud, which its nodes' patches cannot span.

A point in a hole is kriged from the nodes around it and from the means of ever larger cells of
nodes, so it hears from all sides, and from wider areas the deeper it lies.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.indices import shuffled
from graphfh.base.machine import in_threads, slices
from graphfh.base.stored import Stored
from graphfh.spaces.cloud.neighbours import Search

# So many points between two nodes show a cloud's holes.
_PROBES = 2000
# A remoteness that evenly scattered points all but never leave.
_HOLE = 0.5


@dataclass(frozen=True, eq=False)
class Bridge(Stored):
    cloud: Any
    # Those taken from each level, whose cells hold four times the nodes of the last level's.
    neighbours: tuple[int, ...] = (16, 8, 8, 8)
    # Over the distance to the nearest node: detail finer than the gap does not cross it.
    nugget: float = 2.0

    def shares(self, points: np.ndarray) -> np.ndarray:
        """How far it takes over from the patches, which suit a smooth field for longer."""
        if self.cloud._geometry.extension == "rough":
            return np.clip(self.cloud._gap(points) - 1, 0, 1)
        return np.clip(self.cloud.remoteness(points) / _HOLE - 1, 0, 1)

    @cached_property
    def holes(self) -> np.ndarray:
        """For the points between two random nodes that lie in a hole, their distance from it."""
        cloud, order = self.cloud, shuffled(self.cloud._search.points)
        ends = [cloud._inputs[order[np.arange(_PROBES) * step % len(order)]] for step in (1, -1)]
        probes = ends[0] + np.linspace(0, 1, _PROBES)[:, None] * (ends[1] - ends[0])
        if cloud.lonlat:
            probes /= np.maximum(np.linalg.norm(probes, axis=1, keepdims=True), 1e-300)
        probes = (probes - cloud._centre) / cloud._scale
        points = np.column_stack([probes, cloud._search.query(probes, 1)])
        return cloud._distance(points)[cloud.remoteness(points) > _HOLE]

    @cached_property
    def _levels(self) -> list[tuple[Search, sparse.csr_array]]:
        """The cells' centres, and the matrix that averages over each."""
        nodes = self.cloud._in_own_metric(self.cloud._search.points)
        order, size, found = shuffled(nodes), len(nodes), []
        for level in range(len(self.neighbours)):
            seeds = order[: max(size // 4**level, 1)]
            cell = Search(nodes[seeds]).query(nodes, 1)[:, 0] if level else np.arange(size)
            mean = sparse.csr_array((1 / np.bincount(cell)[cell], (cell, np.arange(size))))
            found.append((Search(mean @ nodes), mean))
        return found

    def carry(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """From `values` on the nodes, of shape (nodes, columns), to points that are not nodes."""
        xyz, searches = (
            self.cloud._in_own_metric(points[:, :-1]),
            [search for search, _ in self._levels],
        )
        places = np.vstack([search.points for search in searches])
        means = np.vstack([mean @ values for _, mean in self._levels])
        starts = np.cumsum([0, *(len(search.points) for search in searches)])

        def block(rows: slice) -> np.ndarray:
            near = np.hstack(
                [
                    start + search.query(xyz[rows], min(count, len(search.points)))
                    for start, search, count in zip(starts, searches, self.neighbours, strict=False)
                ]
            )
            weights = _weights(places[near] - xyz[rows, None], self.nugget)
            return np.einsum("nk,nkc->nc", weights, means[near])

        return np.vstack(in_threads(block, slices(len(xyz), 256)))


def _weights(offsets: np.ndarray, nugget: float) -> np.ndarray:
    """Ordinary kriging at the origin, with a linear variogram."""
    count, k, _ = offsets.shape
    apart = np.linalg.norm(offsets, axis=2)
    unit = apart[:, :1, None]
    centred = (offsets - offsets[:, :1]) / unit
    squares = np.vecdot(centred, centred)
    system = np.ones((count, k + 1, k + 1))
    between = squares[:, None] + squares[..., None] - 2 * (centred @ centred.mT)
    system[:, :k, :k] = np.sqrt(np.maximum(between, 0))
    system[:, np.arange(k), np.arange(k)], system[:, k, k] = -nugget, 0.0
    right = np.concatenate([apart[..., None] / unit, np.ones((count, 1, 1))], axis=1)
    return np.linalg.solve(system, right)[:, :k, 0]
