"""The spans of a space in parts: one function a node, and the modes.

A located point is a node's number in a one-process fit, so the folds are the same as there.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.team import Team
from graphfh.model import FoldSums
from graphfh.spaces import NodalBasis, NodeSpan
from mpi_runner.partitioned.exchange import hashed, signs, total
from mpi_runner.partitioned.patches import PatchesInParts
from mpi_runner.partitioned.system import PencilInParts, Stiffness


@dataclass
class _Picks:
    """The sparse matrix that gives each of some points its node's row. Its `data` are all 1."""

    fetch: Callable[[np.ndarray], np.ndarray]
    data: np.ndarray

    def __matmul__(self, own: np.ndarray) -> np.ndarray:
        return self.fetch(own)


@dataclass(frozen=True, eq=False, repr=False)
class NodesInParts(NodeSpan):
    """The rank's own. It sums rows that lie on those, and gives values at the nodes of any rank."""

    def __len__(self) -> int:
        return self.space.piece.spread.count

    @property
    def holders(self) -> Team:
        return self.space.piece.team

    @property
    def whole_size(self) -> int:
        return self.space.piece.spread.size

    def extension(self, points: np.ndarray) -> sparse.csr_array:
        return self.at_sites(self.space.places(points))

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        return self.space.fetcher(points)(coef)

    def at_nearest(self, points: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
        return list(map(self.space.fetcher(points), arrays))

    def blend(self, points: np.ndarray, count: int = 1) -> Any:
        return _Picks(self.space.fetcher(points), np.ones(len(points)))

    def off_site(self, points: np.ndarray) -> np.ndarray:
        return np.zeros(len(points))

    def variance_at(self, points: np.ndarray, table: np.ndarray, blend: Any) -> tuple[Any, Any]:
        return blend @ table[:, 0], 0.0

    @cached_property
    def links(self) -> None:
        return None

    def patches(self, data: FoldSums) -> PatchesInParts:
        return PatchesInParts(self.space.balls(data.whole.seen), data)

    def signs(self, functions: np.ndarray, count: int) -> np.ndarray:
        keys = self.space.keys[functions]
        return np.column_stack([signs(hashed(keys, seed)) for seed in range(count)])

    def blind(self, load: Callable[[], np.ndarray]) -> np.ndarray | None:
        blind = self.space.piece.by_component(abs(load())) == 0
        return blind if self.holders.sum(blind.any()) else None

    @cached_property
    def pencil(self) -> PencilInParts:
        piece = self.space.piece
        return PencilInParts(Stiffness(piece), self.integrals, piece.components, self.space.solver)

    @cached_property
    def integrals(self) -> np.ndarray:
        mass = self.space.mass(self.space.geometry)
        return mass / total(self.space.piece.team, mass)

    def rule_quality(self, load: np.ndarray) -> dict[str, float]:
        return {}

    def most_modes(self, n_labelled: int) -> int:
        return self.space.affordable_modes(n_labelled)


@dataclass(frozen=True, eq=False, repr=False)
class ModesInParts(NodalBasis):
    """Every rank has all the coefficients, and the modes' values on its own nodes."""

    def head(self, size: int) -> ModesInParts:
        return ModesInParts(self.space, self.eigenvalues[:size], self.vectors[:, :size])

    def from_outer(self, sums: np.ndarray) -> np.ndarray:
        return self.outer_span.holders.sum(super().from_outer(sums))

    def gram_matrix(self, sums: sparse.csr_array, size: int) -> np.ndarray:
        return self.outer_span.holders.sum(super().gram_matrix(sums, size))
