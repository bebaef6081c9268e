"""A cloud's sums and syntheses: many rows take compiled kernels, few never wait for them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.machine import in_threads, slices, thread_count
from graphfh.spaces.cloud.bridge import Bridge
from graphfh.spaces.cloud.patches import Patches
from graphfh.spaces.node_spans import NodeSpan

# From here on the rows cost more through sparse matrices than loading the compiler does.
COMPILED_ROWS = 60_000


@dataclass(frozen=True, eq=False, repr=False)
class CloudSpan(NodeSpan):
    def __len__(self) -> int:
        return len(self.space._inputs)

    @cached_property
    def bridge(self) -> Bridge | None:
        """Only where a straight line between two nodes stays on the manifold."""
        space = self.space
        is_flat = space.lonlat or space._inputs.shape[1] <= max(space.dim, 2) <= 3
        if space._strands or not (is_flat and space.axes):
            return None
        return Bridge(space)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return points[:, :-1]

    def aside(self, points: np.ndarray) -> tuple[np.ndarray, Any] | None:
        space, strands = self.space, self.space._strands
        if strands is None:
            return None
        if "aside" not in space._shared:
            space._shared["aside"] = Patches(space._search.points, space._members, strands.kriging)
        distance = strands.off_strand(space._offsets(points), 0.0)
        return distance, space._shared["aside"].matrix(points[:, :-1], space._nearest(points))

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
