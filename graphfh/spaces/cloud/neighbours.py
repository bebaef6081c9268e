"""Nearest neighbours, and what they tell of a cloud's dimension."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from graphfh.machine import in_threads, openmp_threads, slices, thread_count

# Above this many columns a tree visits most of its leaves, and matrix products are faster.
_TREE_COLUMNS = 12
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

    def query(self, points: np.ndarray, k: int) -> np.ndarray:
        """The numbers of the `k` nearest, nearest first."""
        if not len(points):
            return np.empty((0, k), dtype=np.intp)
        if self.tree is not None:
            workers = thread_count() if len(points) > 1000 else 1
            return self.tree.query(points, k, workers=workers)[1].reshape(-1, k)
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


def intrinsic_dimension(points: np.ndarray, neighbours: np.ndarray) -> int:
    """Levina and Bickel's estimate, from sorted neighbours whose first is the point itself.

    It runs high on evenly spaced points, so it is capped by the directions that neighbours span.
    """
    k = min(_DIMENSION_NEIGHBOURS, neighbours.shape[1] - 1)
    if k < 3:
        return 1
    some = neighbours[:: 1 + len(points) // _DIMENSION_POINTS]
    offsets = points[some[:, 1:]] - points[some[:, :1]]
    lengths = np.maximum(np.linalg.norm(offsets[:, :k], axis=2), 1e-300)
    near = np.maximum(lengths[:, :-1], 1e-6 * lengths[:, -1:])
    estimate = 1 / max(np.median(np.log(lengths[:, -1:] / near).mean(axis=1)) * 1.03, 1e-2)
    widths = np.linalg.svd(offsets - offsets.mean(axis=1, keepdims=True), compute_uv=False)
    spanned = np.count_nonzero(np.median(widths - _THIN * widths[:, :1], axis=0) > 0)
    return max(1, min(round(estimate), int(spanned)))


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
