"""Exact nearest neighbours in many columns, by matrix products with the cells that could hold one.

The points are grouped around centres. Along the line from a query's own centre to another, that
other cell begins at a known place, and the query's distance to there is a lower bound. The bound
is taken in one direction, so noise in the other columns does not weaken it. Points near a manifold
leave a few cells to visit, and points that fill their columns leave all.
"""

import numpy as np
from scipy import sparse

from graphfh.base.machine import in_threads, slices

# Products with smaller cells waste their time on gathering the queries.
_SMALLEST_CELL = 96
# Steps of k-means. They only round the cells: the answers do not depend on them.
_ROUNDS = 2
# Bounds that a thread holds at once.
_BLOCK = 2**21


class Cells:
    def __init__(self, points: np.ndarray) -> None:
        size = max(_SMALLEST_CELL, int(np.sqrt(len(points))))
        self.centres = points[np.random.default_rng(0).permutation(len(points))[::size]]
        blocks = slices(len(points), _BLOCK // len(self.centres))
        for _ in range(_ROUNDS):
            cell = np.concatenate([self._scores(points[s]).argmin(axis=1) for s in blocks])
            cell = np.unique(cell, return_inverse=True)[1]
            sums = sparse.csr_array((np.ones(len(cell)), (cell, np.arange(len(cell))))) @ points
            self.centres = sums / np.bincount(cell)[:, None]
        self.members = np.split(np.argsort(cell, kind="stable"), np.cumsum(np.bincount(cell))[:-1])
        self.factors = [_factor(points[members]) for members in self.members]
        # For a point x, (|x − a|² − |x − b|²) / 2|a − b| is its place on the line from a to b.
        apart = np.array([np.linalg.norm(self.centres - each, axis=1) for each in self.centres])
        self.scale = np.divide(0.5, apart, out=np.zeros_like(apart), where=apart > 0)
        scores = (self._scores(points[members]) for members in self.members)
        self.starts = np.array([(s - s[:, [b]]).min(axis=0) for b, s in enumerate(scores)])
        self.rounding = 1e-12 * np.vecdot(points, points).max()

    def _scores(self, points: np.ndarray) -> np.ndarray:
        """The squared distances to the centres, less each point's own square."""
        return _extended(points) @ _factor(self.centres)

    def query(self, points: np.ndarray, k: int) -> np.ndarray:
        blocks = slices(len(points), _BLOCK // len(self.centres))
        return np.vstack(in_threads(lambda rows: self._query(points[rows], k)[0], blocks))

    def share_visited(self, points: np.ndarray, k: int) -> float:
        """Of the cells, by the queries of these points."""
        return self._query(points, k)[1] / (len(points) * len(self.centres))

    def _query(self, points: np.ndarray, k: int) -> tuple[np.ndarray, int]:
        rows, squares = _extended(points), np.vecdot(points, points)
        scores = rows @ _factor(self.centres)
        own = scores.argmin(axis=1)
        scores -= np.take_along_axis(scores, own[:, None], axis=1)
        scores = np.ascontiguousarray(scores.T)
        best, found = np.full((len(rows), k), np.inf), np.zeros((len(rows), k), dtype=np.intp)
        last, visits = best[:, 0].copy(), []

        def visit(cell: int, some: np.ndarray) -> None:
            visits.append(len(some))
            new = rows.take(some, axis=0) @ self.factors[cell]
            nearest = new.argmin(axis=1)
            least, node = new[np.arange(len(some)), nearest], self.members[cell][nearest]
            is_nearer = least < last[some]
            if k == 1:  # a tie goes to the first point, as it does in a plain search
                is_nearer |= (least == last[some]) & (node < found[some, 0])
                last[some[is_nearer]], found[some[is_nearer], 0] = least[is_nearer], node[is_nearer]
                return
            some = some[is_nearer]
            new = np.hstack([best[some], new[is_nearer]])
            kept = np.argpartition(new, k - 1, axis=1)[:, :k]
            old = np.take_along_axis(found[some], kept.clip(max=k - 1), axis=1)
            found[some] = np.where(kept < k, old, self.members[cell][(kept - k).clip(0)])
            best[some] = np.take_along_axis(new, kept, axis=1)
            last[some] = best[some, -1]

        for cell in range(len(self.centres)):
            visit(cell, np.flatnonzero(own == cell))
        for cell, (score, start, scale) in enumerate(
            zip(scores, self.starts, self.scale, strict=True)
        ):
            bound = np.maximum(score + start[own] - self.rounding, 0) * scale[own]
            is_open = bound**2 <= last + squares * (1 + 1e-12) + self.rounding
            visit(cell, np.flatnonzero(is_open & (own != cell)))
        if k > 1:
            found = np.take_along_axis(found, np.lexsort((found, best)), axis=1)
        return found, sum(visits)


def _extended(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points, np.ones(len(points))])


def _factor(points: np.ndarray) -> np.ndarray:
    """[x, 1] times this is |p|² − 2x·p, for each point p."""
    return np.vstack([-2 * points.T, np.vecdot(points, points)])
