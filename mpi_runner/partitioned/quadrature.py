"""The paper's estimator in parts. It needs only the modes' values at the rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphfh import fitting
from graphfh.base.team import Team
from graphfh.model import Batch, Settings
from graphfh.posterior import Posterior
from graphfh.spaces import Basis, Space
from mpi_runner.partitioned.exchange import total
from mpi_runner.partitioned.space import SpaceInParts


@dataclass(frozen=True, eq=False)
class _ModeValues(Space):
    """A space whose points are a row's weight in the node measure, and then its values of φ."""

    eigenvalues: np.ndarray
    flat: int
    most: int  # that a search may try
    dim = 0

    def locate(self, X: Any) -> np.ndarray:
        return X

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        return _Columns(self, self.eigenvalues)

    def mode_count(self, n_modes: int) -> int:
        return n_modes + self.flat - 1

    def affordable_modes(self, n_rows: int) -> int:
        return self.most

    @property
    def mode_limit(self) -> float:
        return self.most

    def measure_weights(self, points: np.ndarray, team: Team) -> tuple[np.ndarray, float] | None:
        return (
            (points[:, 0], np.inf) if abs(team.sum(points[:, :1].sum(axis=0)) - 1) < 1e-12 else None
        )

    @property
    def closed_under_products(self) -> bool:
        return False

    @property
    def needs_footprint(self) -> bool:
        return False


@dataclass(frozen=True, eq=False, repr=False)
class _Columns(Basis):
    space: _ModeValues
    eigenvalues: np.ndarray

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return points[:, 1 : 1 + len(self)]

    def head(self, size: int) -> Basis:
        return _Columns(self.space, self.eigenvalues[:size])


def hyperinterpolated(space: SpaceInParts, rows: Batch, settings: Settings) -> Posterior:
    """Of located rows on the rank's own nodes."""
    team, span, nodes = space.piece.team, space.nodes_under(None), space.places(rows.X)
    most = space.affordable_modes(int(total(team, len(rows))))
    degree, n_modes = settings.degree and 2 * settings.degree, settings.n_modes or most
    modes: Any = space.compute_basis(degree, n_modes if degree is None else None)
    counts = np.bincount(nodes, minlength=len(span)) + 0.0
    points = np.column_stack([(span.integrals / counts.clip(1))[nodes], modes.vectors[nodes]])
    values = _ModeValues(modes.eigenvalues, space.piece.count_components, most)
    own = replace(settings, laplacian=None)
    fit = fitting.fit_likelihood(values, replace(rows, X=points).in_batches, own, team, None)
    blind, named = span.blind(lambda: counts), {"laplacian": str(space.geometry)}
    targets = [replace(t, span=span, blind=blind, settings=t.settings | named) for t in fit.targets]
    coef = modes.vectors[:, : len(fit.coef)] @ fit.coef
    return replace(fit, basis=span, coef=coef, targets=targets)
