"""Positions between which straight lines are fair distances on a space."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse.csgraph import dijkstra

from graphfh.base.stored import Stored
from graphfh.spaces.space import Space
from graphfh.spaces.span import Basis

# The modes that place a node. The biharmonic distance converges like a sum of λ⁻⁴.
_MODES = 200
# Added to the eigenvalues, as a share of their mean, so that one weak edge does not rule the rest.
_SHIFT = 0.1
# A cloud is unrolled from its distances to so many of its nodes, on at most so many axes.
_LANDMARKS, _AXES = 48, 6


@dataclass(frozen=True, eq=False)
class Positions(Stored):
    """Where points stand: at their coordinates, or else at φₖ/(λₖ² + κ²) on the lowest modes.

    With κ = 0 that gives the biharmonic distance, which follows a graph's edges. A cloud may also
    be unrolled, so that straight lines are about as long as the shortest paths through it.
    """

    space: Space
    basis: Basis | None = None
    on_nodes: np.ndarray | None = field(default=None, kw_only=True)  # if a cloud was unrolled
    is_blank: bool = False  # a graph with no edges, all of whose nodes stand at one place

    @classmethod
    def of(cls, space: Space, points: np.ndarray) -> Self:
        """The plainest that the space has, as some of its points show."""
        if space.coordinates(points[:1]) is not None:
            return cls(space)
        if space.report_facts().get("edges") == 0:
            return cls(space, is_blank=True)
        return cls(space, space.basis(n_modes=_MODES))

    @classmethod
    def unrolled(cls, space: Space) -> Self:
        """By de Silva and Tenenbaum's (2003) landmark Isomap."""
        links, landmarks, apart = space.nodes_under(None).links, [0], []
        for _ in range(min(_LANDMARKS, links.shape[0])):
            apart.append(dijkstra(links, indices=landmarks[-1]))
            landmarks.append(int(np.min(apart, axis=0).argmax()))
        squares = np.square(apart)
        squares = squares.clip(max=4 * squares[np.isfinite(squares)].max())  # between components
        squares -= squares[:, landmarks[:-1]].mean(axis=1, keepdims=True)
        inner = squares[:, landmarks[:-1]]
        values, vectors = np.linalg.eigh((inner.mean(axis=0) - inner) / 2)
        kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:_AXES]
        return cls(space, on_nodes=squares.T @ vectors[:, kept] / (-2 * np.sqrt(values[kept])))

    @property
    def are_coordinates(self) -> bool:
        return not (self.basis or self.is_blank) and self.on_nodes is None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.basis:
            return self.basis.synthesize_at(points, self._axes)
        if self.on_nodes is not None:
            return self.space.nodes_under(None).synthesize_at(points, self.on_nodes)
        own = self.space.coordinates(points)
        return np.zeros((len(points), 1)) if own is None else own

    @cached_property
    def _axes(self) -> np.ndarray:
        assert self.basis
        values = self.basis.eigenvalues
        flat = max(int(np.sum(values <= 0)), 1)
        varying = values[flat : flat + _MODES]
        shift, count = _SHIFT * varying.mean() if len(varying) else 1.0, min(flat - 1, 4)
        axes = np.zeros((len(values), count + len(varying) + 1))
        np.fill_diagonal(axes[flat:, count:], 1 / (varying + shift))
        # The constants of further components may be thousands, so they share a few axes.
        axes[1:flat, :count] = np.random.default_rng(0).standard_normal((flat - 1, count)) / shift
        return axes
