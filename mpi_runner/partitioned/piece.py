"""A rank's rows of a graph's weights, and the searches that cross from piece to piece."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from mpi_runner._team import RankTeam
from mpi_runner.partitioned.exchange import Route, Spread, distinct, total


@dataclass(frozen=True, eq=False)
class Piece:
    """The columns of `weights` are the rank's own nodes, and then the `ghosts` beside them."""

    spread: Spread
    weights: sparse.csr_array
    ghosts: np.ndarray

    @classmethod
    def of_rows(cls, spread: Spread, rows: sparse.csr_array) -> Self:
        """From rows whose columns are the nodes' numbers."""
        is_ghost = ~spread.owns(rows.indices)
        ghosts = distinct(rows.indices[is_ghost])
        columns = rows.indices - spread.start
        columns[is_ghost] = spread.count + np.searchsorted(ghosts, rows.indices[is_ghost])
        shape = spread.count, spread.count + len(ghosts)
        return cls(spread, csr(rows.data, columns, rows.indptr, shape), ghosts)

    @classmethod
    def of_arcs(cls, spread: Spread, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> Self:
        """From any rank's entries, of which repeats get their mean."""
        route, a = spread.route(a)
        pairs, shape = (a, route.send(b)), (spread.count, spread.size)
        weights = route.send(weights)
        del route
        rows = sparse.csr_array((weights, pairs), shape)
        if rows.nnz < len(a):
            rows.data /= sparse.csr_array((np.ones(len(a), np.float32), pairs), shape).data
        return cls.of_rows(spread, rows)

    @property
    def team(self) -> RankTeam:
        return self.spread.team

    @cached_property
    def degrees(self) -> np.ndarray:
        return self.weights.sum(axis=1)

    @cached_property
    def _from_ghosts(self) -> Any:
        return self.spread.fetcher(self.ghosts)

    def with_ghosts(self, own: np.ndarray) -> np.ndarray:
        """A row for each column of `weights`."""
        return np.concatenate([own, self._from_ghosts(own)])

    @property
    def sources(self) -> np.ndarray:
        """The row of each entry."""
        return np.repeat(np.arange(self.spread.count, dtype=np.int32), np.diff(self.weights.indptr))

    def rows(self, numbers: np.ndarray | None = None) -> sparse.csr_array:
        """The own rows, with the nodes' numbers or other `numbers` as their columns."""
        columns = np.r_[self.spread.own, self.ghosts] if numbers is None else numbers
        weights, shape = self.weights, (self.spread.count, self.spread.size)
        return csr(weights.data, columns[weights.indices], weights.indptr, shape)

    def rows_of(self, nodes: np.ndarray, numbers: np.ndarray | None = None) -> sparse.csr_array:
        """The same of any nodes, which must be in the order of their owners."""
        route, places = self.spread.route(nodes)
        columns = np.r_[self.spread.own, self.ghosts] if numbers is None else numbers
        rows, team = self.weights[places], self.team
        counts = np.diff(rows.indptr)
        sent = np.bincount(route.senders, counts, team.size).astype(int)
        received = team.counts(sent)
        data, columns = (team.deal(a, sent, received) for a in (rows.data, columns[rows.indices]))
        ends = np.r_[0, np.cumsum(route.back(counts))]
        return csr(data, columns, ends, (len(nodes), self.spread.size))

    @property
    def cut(self) -> float:
        """The share of the edges that join two ranks."""
        crossing = total(self.team, self.weights.indices >= self.spread.count)
        return crossing / max(total(self.team, self.weights.nnz), 1)

    def nearest(
        self, lengths: np.ndarray, names: np.ndarray, limit: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each node's distance to the nearest one whose name is not −1, and that name.

        Each rank runs Dijkstra's search, and again from the nodes that a ghost brings nearer.
        """
        count, edges = self.spread.count, self.weights
        outward = np.flatnonzero(edges.indices >= count)
        rim = np.searchsorted(edges.indptr, outward, side="right") - 1
        distance, names = np.where(names >= 0, 0.0, np.inf), names.copy()
        starts = np.flatnonzero(names >= 0)
        while total(self.team, len(starts)):
            found, origin = _searched(edges, lengths, starts, distance[starts], limit)
            nearer = np.flatnonzero(found[:count] < distance * (1 - 1e-12))
            distance[nearer], names[nearer] = found[nearer], names[origin[nearer]]
            ghost = edges.indices[outward] - count
            offers = self._from_ghosts(distance)[ghost] + lengths[outward]
            better = np.flatnonzero((offers < distance[rim] * (1 - 1e-12)) & (offers <= limit))
            better = better[np.argsort(-offers[better])]  # so that the best is assigned last
            distance[rim[better]] = offers[better]
            names[rim[better]] = self._from_ghosts(names)[ghost[better]]
            starts = distinct(rim[better])
        return distance, names

    @cached_property
    def components(self) -> np.ndarray:
        """For each node, the lowest number in its component."""
        edges, count = self.weights, self.spread.count
        ends = np.pad(edges.indptr, (0, len(self.ghosts)), mode="edge")
        square = csr(edges.data, edges.indices, ends, (edges.shape[1],) * 2)
        parts, part = connected_components(square, directed=False)
        first = self.spread.own
        while True:
            lowest = np.full(parts, self.spread.size)
            np.minimum.at(lowest, part, self.with_ghosts(first).astype(int))
            before, first = first, lowest[part[:count]]
            if not total(self.team, before != first):
                return first

    @cached_property
    def _members(self) -> tuple[sparse.csr_array, Route, sparse.csr_array]:
        """Nodes by the rank's components; those components' way to their first nodes; and there."""
        firsts = distinct(self.components)
        route, places = self.spread.route(firsts)
        return _members(self.components), route, _members(places)

    def by_component(self, values: np.ndarray) -> np.ndarray:
        """For each node, the sum of the values in its component."""
        here, route, there = self._members
        return here.T @ route.back(there.T @ (there @ route.send(here @ values)))

    @cached_property
    def count_components(self) -> int:
        return int(total(self.team, self.components == self.spread.own))

    def facts(self) -> dict[str, Any]:
        """For the report."""
        edges = int(total(self.team, self.weights.nnz)) // 2
        return {
            "nodes": self.spread.size,
            "edges": edges,
            "components": self.count_components,
            "cut": self.cut,
        }


def _members(groups: np.ndarray) -> sparse.csr_array:
    """The matrix that sums items by their groups, in the order of those."""
    names = distinct(groups)
    entries = np.ones(len(groups), bool), np.searchsorted(names, groups), np.arange(len(groups) + 1)
    return csr(*entries, (len(groups), len(names))).T


def csr(data: np.ndarray, columns: np.ndarray, ends: np.ndarray, shape: Any) -> sparse.csr_array:
    """With 32-bit indices where they serve, as SciPy's graph searches demand."""
    kind = np.int32 if max(*shape, len(data)) < 2**31 else np.int64
    indices = (each.astype(kind, copy=False) for each in (columns, ends))
    return sparse.csr_array((data, *indices), shape)


def among(rows: sparse.csr_array, nodes: np.ndarray) -> sparse.csr_array:
    """The columns `nodes`, which are sorted. SciPy would take memory for each column there is."""
    places = np.searchsorted(nodes, rows.indices)
    is_kept = np.r_[nodes, -1][places] == rows.indices
    ends = np.r_[0, np.cumsum(is_kept)][rows.indptr]
    return csr(rows.data[is_kept], places[is_kept], ends, (rows.shape[0], len(nodes)))


def _searched(
    edges: sparse.csr_array, lengths: np.ndarray, starts: np.ndarray, head: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Distances and origins, in a search from nodes that are at the distances `head` already."""
    # Each start gets a new node before it, with an edge of that length. Ghosts lead nowhere.
    count, width = edges.shape
    ends = [edges.indptr, np.full(width - count, edges.nnz), edges.nnz + 1 + np.arange(len(starts))]
    entries = np.r_[lengths, head], np.r_[edges.indices, starts.astype(edges.indices.dtype)]
    graph = csr(*entries, np.concatenate(ends), (width + len(starts),) * 2)
    distance, _, origin = dijkstra(
        graph,
        indices=width + np.arange(len(starts)),
        limit=limit,
        min_only=True,
        return_predecessors=True,
    )
    return distance, np.r_[starts, 0][np.where(origin < 0, -1, origin - width)]
