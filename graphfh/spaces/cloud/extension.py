"""A cloud's sums and syntheses: many rows take compiled kernels, few never wait for them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from graphfh.base.indices import narrow
from graphfh.base.machine import in_threads, slices, thread_count
from graphfh.spaces.node_spans import NodeSpan

# From here on the rows cost more through sparse matrices than loading the compiler does.
COMPILED_ROWS = 60_000
_LINKED_COMPONENTS = 3000


@dataclass(frozen=True, eq=False, repr=False)
class CloudSpan(NodeSpan):
    def __len__(self) -> int:
        return len(self.space._inputs)

    @cached_property
    def links(self) -> sparse.csr_array:
        """With the shortest tree between the components, which are no further apart than that."""
        links = super().links
        firsts = np.unique(self.space._laplacian.components, return_index=True)[1]
        if not 1 < len(firsts) <= _LINKED_COMPONENTS:
            return links
        a, b = firsts[
            np.array(
                minimum_spanning_tree(
                    squareform(pdist(self.space._search.points[firsts]))
                ).nonzero()
            )
        ]
        tree = sparse.csr_array((self.space._edge_lengths(a, b, None), (a, b)), links.shape)
        return narrow(links + tree + tree.T)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return points[:, :-1]

    def _geometry(self, points: np.ndarray) -> tuple[Any, ...]:
        """The patches of these points, as the kernels take them."""
        patches = self.space._patches
        inverse = patches.inverse(self.space._nearest(points))
        width = (0,) * patches.members.shape[1]
        return (
            patches.nodes,
            patches.members,
            patches.radius,
            (patches.shape, patches.bound),
            inverse,
            width,
        )

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        if len(points) < COMPILED_ROWS or coef.shape[1] > 16:
            return super().synthesize_at(points, coef)
        from graphfh.spaces.cloud.patch_kernels import interpolate

        points = np.ascontiguousarray(self.space._for_patches(points))
        geometry = self._geometry(points)
        coef, values = np.ascontiguousarray(coef), np.empty((len(points), coef.shape[1]))
        in_threads(
            lambda rows: interpolate(points[rows], *geometry, coef, values[rows]), _shares(points)
        )
        return values

    def sums_by_fold(
        self, points: np.ndarray, weights: np.ndarray, values: np.ndarray, folds: list[np.ndarray]
    ) -> list[tuple[Any, np.ndarray]]:
        if len(points) < COMPILED_ROWS or not self.space._on_landmarks:
            return super().sums_by_fold(points, weights, values, folds)
        from graphfh.spaces.cloud.patch_kernels import accumulate, sort_by_cell

        upper, slots = self.space._patches.pattern
        fold = np.zeros(len(points), dtype=np.uint8)
        for number, rows in enumerate(folds):
            fold[rows] = number
        points, weights, values = map(np.ascontiguousarray, (points, weights, values))
        order, starts = sort_by_cell(points, len(self))
        geometry = (*self._geometry(points), slots)

        def add_up(cells: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
            gram = np.zeros((upper.nnz, len(folds)))
            sums = np.zeros((len(self), len(folds), values.shape[1]))
            rows = order[starts[cells[0]] : starts[cells[1]]]
            mine = [array.take(rows, axis=0) for array in (points, weights, values, fold)]
            accumulate(*mine, starts, *cells, *geometry, gram, sums)
            return gram, sums

        cuts = [0, *np.searchsorted(starts, [rows.stop for rows in _shares(points)])]
        (gram, sums), *others = in_threads(add_up, pairwise(cuts))
        for more_gram, more_sums in others:
            gram += more_gram
            sums += more_sums
        return [
            (
                sparse.csr_array((gram[:, f].copy(), upper.indices, upper.indptr), upper.shape),
                sums[:, f],
            )
            for f in range(len(folds))
        ]


def _shares(points: np.ndarray) -> list[slice]:
    """One slice of the rows for each thread."""
    return slices(len(points), -(-len(points) // thread_count()))
