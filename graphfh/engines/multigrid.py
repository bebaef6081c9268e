"""Smoothed-aggregation multigrid for cL + D, for one Laplacian L and any diagonal D ≥ 0."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from graphfh.base.compiled import compiled
from graphfh.base.indices import narrow
from graphfh.eigen import aggregate

# The weight of the Jacobi step that smooths the aggregates.
_DAMPING = 0.8
# Where aggregates keep more of the edges than this, as on hubs, the sweeps reach far enough alone.
_KEPT_EDGES = 0.3
# With so many entries a coarse level is worth a second visit.
_LARGE = 5000


class Multigrid:
    def __init__(self, stiffness: sparse.csr_array) -> None:
        # With neighbours near each other in memory, a sweep is several times as fast.
        self._order = order = reverse_cuthill_mckee(narrow(stiffness), symmetric_mode=True)
        self._rank, self._level = np.argsort(order), _Level(stiffness[order][:, order])

    def cycle(self, c: float, extra: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        cycle = _Cycle(self._level, c, extra[self._order])
        return lambda right: cycle(right.take(self._order, axis=0)).take(self._rank, axis=0)


class _Level:
    """A Laplacian, and the coarser ones below it, down to one node for each component."""

    def __init__(self, stiffness: sparse.csr_array) -> None:
        self.links = links = narrow(stiffness - sparse.diags_array(stiffness.diagonal()))
        self.degree, self.coarse = -links.sum(axis=1), None
        if not len(nodes := np.flatnonzero(self.degree > 0)):
            return
        stiffness = sparse.csr_array(links + sparse.diags_array(self.degree))

        def members(groups: np.ndarray) -> sparse.csr_array:
            groups = np.unique(groups[nodes], return_inverse=True)[1]
            shape = len(self.degree), groups.max() + 1
            return sparse.csr_array((np.ones(len(nodes)), (nodes, groups)), shape)

        self.up = members(aggregate(stiffness, True))
        if (self.up.T @ links @ self.up).nnz > _KEPT_EDGES * links.nnz:
            self.up = members(connected_components(links, directed=False)[1])
        else:
            steps = sparse.diags_array(_DAMPING / np.where(self.degree > 0, self.degree, np.inf))
            self.up = self.up - steps @ (stiffness @ self.up)
        self.down = sparse.csr_array(self.up.T)
        self.coarse = _Level(self.down @ (stiffness @ self.up))


class _Cycle:
    """Near (cL + D)⁻¹, and symmetric. A W-cycle, since a power would compound a V's errors."""

    def __init__(self, level: _Level, c: float, extra: np.ndarray) -> None:
        self.level, self.c = level, c
        self.diagonal = (level.degree + extra / c).clip(1e-300)
        self.coarse = level.coarse and _Cycle(level.coarse, 1.0, abs(level.down @ extra) / c)

    def __call__(self, right: np.ndarray) -> np.ndarray:
        x, right, links = np.zeros(right.shape), np.ascontiguousarray(right), self.level.links
        own = links.indptr, links.indices, links.data, self.diagonal, right, x
        _sweeps(*own)
        if coarse := self.coarse:
            step = coarse(left := self.level.down @ self._left(right, x))
            if coarse.level.links.nnz > _LARGE:
                step += coarse(coarse._left(left, step))
            x += self.level.up @ step
            _sweeps(*own)
        return x / self.c

    def _left(self, right: np.ndarray, x: np.ndarray) -> np.ndarray:
        return right - self.diagonal[:, None] * x - self.level.links @ x


@compiled
def _sweeps(
    pointers: np.ndarray, columns: np.ndarray, values: np.ndarray, diagonal: np.ndarray,
    right: np.ndarray, x: np.ndarray,
) -> None:  # fmt: skip
    """Gauss and Seidel's, forward and back."""
    for number in range(2 * len(x)):
        row = np.uint32(min(number, 2 * len(x) - 1 - number))
        for column in range(np.uint32(x.shape[1])):
            left = right[row, column]
            for entry in range(np.uint32(pointers[row]), np.uint32(pointers[row + 1])):
                left -= values[entry] * x[np.uint32(columns[entry]), column]
            x[row, column] = left / diagonal[row]
