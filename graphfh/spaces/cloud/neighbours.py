"""Nearest neighbours, and what they tell of a cloud's dimension."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from graphfh.base.machine import in_threads, openmp_threads, slices, thread_count
from graphfh.spaces.cloud.cells import Cells

# Above this many columns a tree visits most of its leaves, and matrix products are faster.
_TREE_COLUMNS = 12
# From so many points and queries on, grouping the points costs less than it saves.
_CELL_POINTS, _CELL_QUERIES = 2000, 1000
# Keeping several neighbours through the cells costs three times as much for each pair.
_CELL_SHARE = 1 / 3
# Few enough to stay on a curved surface, enough for a steady estimate.
_DIMENSION_NEIGHBOURS = 12
# The median over this many points is good to about 1 %.
_DIMENSION_POINTS = 3000
# A neighbourhood thinner than this share of its width is curved or noisy, but not solid.
_THIN = 0.3


class Search:
    """Exact nearest neighbours among fixed points."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self.tree = cKDTree(points, leafsize=12) if points.shape[1] <= _TREE_COLUMNS else None

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.points)

    def query(self, points: np.ndarray, k: int) -> np.ndarray:
        """The numbers of the `k` nearest, nearest first."""
        if not len(points):
            return np.empty((0, k), dtype=np.intp)
        if self.tree is not None:
            workers = thread_count() if len(points) > 1000 else 1
            return self.tree.query(points, k, workers=workers)[1].reshape(-1, k)
        if len(self.points) >= _CELL_POINTS and len(points) >= _CELL_QUERIES:
            some = points[:: len(points) // 100]
            if k == 1 or self._cells.share_visited(some, k) < _CELL_SHARE:
                return self._cells.query(points, k)
        from sklearn.neighbors import NearestNeighbors

        search = NearestNeighbors(n_neighbors=k, algorithm="brute").fit(self.points)
        with openmp_threads():
            return search.kneighbors(points, return_distance=False)


def distances(points: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """From each point to each of its neighbours."""

    def block(rows: slice) -> np.ndarray:
        offsets = points[neighbours[rows]] - points[rows, None]
        return np.sqrt(np.einsum("nkd,nkd->nk", offsets, offsets))

    step = 2**19 // (neighbours.shape[1] * points.shape[1])
    return np.vstack(in_threads(block, slices(len(points), step)))


def probes(size: int) -> slice:
    """The nodes at which the dimension is measured."""
    return slice(None, None, 1 + size // _DIMENSION_POINTS)


def intrinsic_dimension(points: np.ndarray, neighbours: np.ndarray) -> int:
    """From sorted neighbours whose first is the point itself."""

    def around(some: np.ndarray) -> np.ndarray:
        offsets = points[some[:, 1:]] - points[some[:, :1]]
        if offsets.shape[2] <= offsets.shape[1]:
            return offsets
        # The same shapes, in as few columns as there are neighbours.
        values, vectors = np.linalg.eigh(offsets @ offsets.mT)
        return vectors * np.sqrt(values.clip(0))[:, None]

    some = neighbours[probes(len(points))]
    step = 1_000_000 // (some.shape[1] * points.shape[1])
    offsets = np.concatenate([around(some[part]) for part in slices(len(some), step)])
    return local_dimension(np.linalg.norm(offsets, axis=2), offsets)


def local_dimension(lengths: np.ndarray, offsets: np.ndarray | None) -> int:
    """Levina and Bickel's estimate, from some points' sorted distances to their neighbours.

    It runs high on evenly spaced points, so it is capped by the directions that neighbours span.
    """
    k = min(_DIMENSION_NEIGHBOURS, lengths.shape[1])
    if k < 3:
        return 1
    lengths = np.maximum(lengths[:, :k], 1e-300)
    near = np.maximum(lengths[:, :-1], 1e-6 * lengths[:, -1:])
    estimate = 1 / max(np.median(np.log(lengths[:, -1:] / near).mean(axis=1)) * 1.03, 1e-2)
    if offsets is None:
        return max(1, round(estimate))
    return max(1, min(round(estimate), spanned_directions(offsets)))


def spanned_directions(near: np.ndarray) -> int:
    """In how many directions most of these sets of points are not thin."""
    widths = np.linalg.svd(near - near.mean(axis=1, keepdims=True), compute_uv=False)
    return int(np.count_nonzero(np.median(widths - _THIN * widths[:, :1], axis=0) > 0))


def across_strands(points: np.ndarray, neighbours: np.ndarray) -> np.ndarray | None:
    """For a cloud of scan lines, neighbourhoods that span the lines beside each point.

    Returns None unless the nearest neighbours form three or more curves that run side by side.
    """
    size, k = neighbours.shape
    near = neighbours[:, : min(k, _DIMENSION_NEIGHBOURS)]
    links = (np.ones(near.size), near.ravel(), near.shape[1] * np.arange(size + 1))
    count, strand = connected_components(sparse.csr_array(links, (size, size)), directed=False)
    if count < 3:
        return None
    # Two strands differ in some bit of their numbers, so these few searches meet every pair.
    found = []
    for bit in range(int(count - 1).bit_length()):
        side, other = (strand >> bit) & 1 == 1, np.empty(size, dtype=np.intp)
        for here in (side, ~side):
            other[here] = np.flatnonzero(~here)[Search(points[~here]).query(points[here], 1)[:, 0]]
        found.append(other)
    candidates = np.column_stack(found)
    apart = distances(points, candidates)
    rows = np.arange(size)
    first = candidates[rows, apart.argmin(axis=1)]
    length = np.bincount(strand, distances(points, near).max(axis=1)) * 2 / near.shape[1]
    if np.median(apart.min(axis=1) / length[strand]) > 0.2:  # far apart for their length
        return None
    # The line on the other side is the nearest to the first one's mirror image.
    second = Search(points).query(2 * points - points[first], 1)[:, 0]
    second = np.where(strand[second] == strand, first[first], second)
    share = k // 4
    joined = np.hstack(
        [neighbours[:, : k - 2 * share], neighbours[first, :share], neighbours[second, :share]]
    )
    spare = np.hstack([joined, neighbours])
    order = np.argsort(spare, axis=1, kind="stable")
    repeated = np.zeros(spare.shape, dtype=bool)
    ordered = np.take_along_axis(spare, order, axis=1)
    np.put_along_axis(repeated, order[:, 1:], ordered[:, 1:] == ordered[:, :-1], axis=1)
    joined = np.take_along_axis(spare, np.argsort(repeated, axis=1, kind="stable")[:, :k], axis=1)
    return np.take_along_axis(joined, np.argsort(distances(points, joined), axis=1), axis=1)
