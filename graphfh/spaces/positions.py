"""Positions between which straight lines are fair distances on a space."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from graphfh.base.stored import Stored
from graphfh.spaces.space import Space
from graphfh.spaces.span import Basis

# The modes that place a node. The biharmonic distance converges like a sum of λ⁻⁴.
_MODES = 200
# Added to the eigenvalues, as a share of their mean, so that one weak edge does not rule the rest.
_SHIFT = 0.1


@dataclass(frozen=True, eq=False)
class Positions(Stored):
    """Where points stand: at their coordinates, or else at φₖ/(λₖ² + κ²) on the lowest modes.

    With κ = 0 that gives the biharmonic distance, which follows a graph's edges.
    """

    space: Space
    basis: Basis | None = None
    is_blank: bool = False  # a graph with no edges, all of whose nodes stand at one place

    @classmethod
    def of(cls, space: Space, points: np.ndarray) -> Self:
        """The plainest that the space has, as some of its points show."""
        if space.coordinates(points[:1]) is not None:
            return cls(space)
        if space.report_facts().get("edges") == 0:
            return cls(space, is_blank=True)
        return cls.on_modes(space)

    @classmethod
    def on_modes(cls, space: Space) -> Self:
        return cls(space, space.basis(n_modes=_MODES))

    @property
    def are_coordinates(self) -> bool:
        return not (self.basis or self.is_blank)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.basis:
            return self.basis.synthesize_at(points, self._axes)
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
