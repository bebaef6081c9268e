"""Linear finite elements on a filled cloud: its Laplacian, and its functions between nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm, expm_frechet

from graphfh.engines import Pencil, PencilSlope, Precision, SparsePrecision
from graphfh.spaces.filled.triangulation import Triangulation
from graphfh.spaces.node_spans import NodeSpan
from graphfh.spaces.space import Geometry
from graphfh.spaces.stretch import TURNS

# The diagonal of the cotangent Laplacian on well-shaped triangles.
_USUAL_DEGREE = 4.0


@dataclass(frozen=True, eq=False, repr=False)
class FilledSpan(NodeSpan):
    """One function for each node of a triangulation. The first are those of the cloud, `space`.

    L is the stiffness of −∇·H∇, for the tensor H of the geometry's stretch. M is the nodes' areas
    times the points' density to the power `geometry.density`: where they are dense, the field then
    has finer detail.
    """

    mesh: Triangulation
    geometry: Geometry

    def __len__(self) -> int:
        return len(self.mesh.places)

    def __getstate__(self) -> dict[str, Any]:
        return self.stored_state()

    @property
    def _own(self) -> slice:
        return slice(len(self.space.node_span))

    @cached_property
    def pencil(self) -> Pencil:
        """In the units of the cloud's own: its nodes' measure and diagonal each sum to about 1."""
        mass = self.mesh.areas * np.exp(self.geometry.density * self.mesh.log_density)
        stiffness = self._stiffness(expm(self._log_tensor))
        return Pencil(stiffness, mass / mass[self._own].sum(), np.zeros(len(self), np.intp))

    def pencil_slopes(self) -> dict[str, PencilSlope]:
        tensors = (expm_frechet(self._log_tensor, 2 * turn)[1] for turn in TURNS)
        north, northeast = (
            PencilSlope(self._stiffness(each), 0 * self.mesh.areas) for each in tensors
        )
        logs = self.mesh.log_density
        density = PencilSlope(
            sparse.csr_array((len(self),) * 2),
            logs - self.pencil.measure[self._own] @ logs[self._own],
        )
        return {"north": north, "northeast": northeast, "density": density}

    @property
    def _log_tensor(self) -> np.ndarray:
        stretch = self.geometry.stretch
        return 2 * np.tensordot(stretch.turn if stretch else np.zeros(2), TURNS, 1)

    def _stiffness(self, metric: np.ndarray) -> sparse.csr_array:
        return self.mesh.stiffness(metric) / (_USUAL_DEGREE * self._own.stop)

    def _corners(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Triangulation.weights`, for located points. A node takes its own value exactly."""
        corners = self.nearest_site(points)[:, None].repeat(3, axis=1)
        shares = np.tile(np.eye(1, 3), (len(points), 1))
        between = self.off_site(points) > 0
        corners[between], shares[between] = self.mesh.weights(self.coordinates(points[between]))
        return corners, shares

    def extension(self, points: np.ndarray) -> sparse.csr_array:
        return self.mesh.extension(*self._corners(points))

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        if len(points) < len(self):
            return super().synthesize_at(points, coef)
        return self.mesh.extended(*self._corners(points), coef)

    def blended(self, points: np.ndarray, values: np.ndarray, blend: Any) -> np.ndarray:
        corners, shares = self._corners(points)
        return np.einsum("nc,nct->nt", shares, values[corners])

    def from_outer(self, sums: np.ndarray) -> np.ndarray:
        """Sums that were formed on the cloud's nodes have none on the others."""
        return np.pad(sums, [(0, len(self) - len(sums)), *[(0, 0)] * (sums.ndim - 1)])

    @cached_property
    def points(self) -> np.ndarray:
        own = self.space.axes.points
        added = self.mesh.chart.lifted(self.mesh.places[len(own) :])
        return self.space._placed(np.vstack([own, added]))

    def from_other(self, span: Any, coef: np.ndarray) -> np.ndarray:
        return np.vstack([coef, span.synthesize_at(self.points[len(coef) :], coef)])

    def gram_matrix(self, sums: sparse.csr_array, size: int) -> sparse.csr_array:
        whole = super().gram_matrix(sums, size)
        whole.resize(len(self), len(self))
        return whole

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        return np.zeros(len(points))

    def blind(self, load: Any) -> np.ndarray | None:
        return None

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return points[:, :-1]

    @property
    def trend(self) -> np.ndarray:
        return self.space.axes.trend(self.mesh.chart.lifted(self.mesh.places))

    @property
    def integrals(self) -> np.ndarray:
        return self.from_outer(self.space.node_span.integrals)

    def variance_table(self, root: Any, load: np.ndarray, K: Precision) -> np.ndarray:
        """For each node its variance, and how far its rows keep that below the prior's step."""
        assert isinstance(K, SparsePrecision)
        # From the node's cell alone: its own edges may be far shorter than those between.
        measure = K.pencil.measure
        roughness = 1 / (self._own.stop * measure)
        precision = K.alpha * measure * np.prod([shift + roughness for shift in K.shifts], axis=0)
        variance = root.diagonal() ** 2
        step = 1 / (precision + K.gram.diagonal() * K.is_coupled)
        return np.column_stack([variance, (step - variance).clip(0)])

    def variance_at(self, points: np.ndarray, table: np.ndarray, blend: Any) -> tuple[Any, float]:
        """Inside a triangle the field is, on average, as free as at a node with no rows."""
        corners, shares = self._corners(points)
        at_corners, step = np.einsum("nc,nct->tn", shares, table[corners])
        return at_corners + 2 * (1 - np.vecdot(shares, shares)) * step, 0.0
