"""What follows from each node's nearest neighbours, with or without coordinates."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.spaces.cloud.curves import chain_neighbours
from graphfh.spaces.cloud.laplacians import neighbour_laplacian, typical_radius
from graphfh.spaces.laplacian import Laplacian
from graphfh.spaces.nodes import NodalSpace
from graphfh.spaces.space import Geometry

# The density is averaged over this many cells.
DENSITY_NODES = 16
# The share of the volume that an open cloud is taken to have beyond its rim.
BEYOND_RIM = 0.1
# Above this dimension no sample is dense enough to estimate volumes.
VOLUME_DIMENSIONS = 4
# Nothing is known beyond this many neighbourhood radii from the nearest node.
REACH = 1.5


class NeighbourSpace(NodalSpace):
    """A cloud's Laplacians, spacing and reach. A point's last column is its nearest node."""

    _neighbours: np.ndarray  # of each node, nearest first, starting with itself
    _given: Laplacian | None
    _is_tunable: bool
    _on_landmarks: bool

    @property
    @abstractmethod
    def _lengths(self) -> np.ndarray:
        """From each node to each of its neighbours."""

    @abstractmethod
    def _distance(self, points: np.ndarray) -> np.ndarray:
        """From each point to its nearest node."""

    @property
    def _lone_spacing(self) -> float:
        """The spacing of a cloud of one node."""
        return 1e-9

    def __repr__(self) -> str:
        kind = "landmarks" if self._on_landmarks else "points"
        return f"PointCloud({len(self._neighbours):,} {kind})"

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        return points[:, -1].astype(np.intp)

    @cached_property
    def _spacing(self) -> np.ndarray:
        """The usual distance from a node to its nearest, around each node."""
        if len(self._neighbours) == 1:
            return np.full(1, self._lone_spacing)
        return np.median(self._lengths[self._neighbours[:, :8], 1], axis=1)

    @cached_property
    def _reach(self) -> np.ndarray:
        if len(self._neighbours) == 1:
            return self._spacing
        radius = typical_radius(self._neighbours, self._lengths)
        # A hole in a dense part is no worse than the space between the sparse parts' points.
        return REACH * np.maximum(radius, np.quantile(radius, 0.9))

    def _gap(self, points: np.ndarray, blend: sparse.csr_array) -> np.ndarray:
        return self._distance(points) / (blend @ self._spacing)

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        return self._distance(points) / self._reach[self._nearest(points)]

    @property
    def geometries(self) -> tuple[Geometry, ...]:
        if self._given is not None:
            return (Geometry("given"),)
        k = self._neighbours.shape[1] - 1
        volume = (Geometry("volume"),) * (self.dim <= VOLUME_DIMENSIONS)
        if not self._is_tunable or k < 10:
            return volume or (Geometry("knn", k),)
        if self.dim > 2:
            return (*volume, *(Geometry("knn", count) for count in (10, 5, k)))
        opened = (Geometry("open"),) * bool(self._manifold[1].any())
        return (*volume, *opened, Geometry("density"), Geometry("knn", 10))

    def along_curve(self) -> Self:
        # A cloud that is known for a curve already joins only the points beside each other.
        if self.dim == 1 or self._given is not None or getattr(self, "_strands", None):
            return self
        count = chain_neighbours(self._neighbours, self._lengths)
        return self.under(Geometry("knn", count)) if count else self

    @property
    @abstractmethod
    def _manifold(self) -> tuple[Laplacian, np.ndarray]:
        """The Laplace–Beltrami operator, and each node's share of the boundary."""

    def _build_laplacian(self, geometry: Geometry) -> Laplacian:
        if self._given is not None:
            return self._given
        if len(self._neighbours) == 1:
            return Laplacian(sparse.csr_array((1, 1)), np.ones(1))
        if geometry.neighbours:
            columns = geometry.neighbours + 1
            return neighbour_laplacian(self._neighbours[:, :columns], self._lengths[:, :columns])
        volume, rim = self._manifold
        if geometry.laplacian == "volume":
            return volume
        if geometry.laplacian == "open":
            # Modes are flat across a boundary. Mass on the rim, as if there were none, frees them.
            beyond = BEYOND_RIM * volume.mass.sum() * rim / rim.sum()
            return Laplacian(volume.stiffness, volume.mass + beyond)
        # The same cells, stretched until the points are evenly dense: detail where the data is.
        around = volume.mass[self._neighbours[:, :DENSITY_NODES]].mean(axis=1)
        return Laplacian(volume.stiffness, volume.mass / around)

    def report_facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"dimension": self.dim, "notes": [], "warnings": []}
        if Geometry("volume") in self.geometries:
            facts["volume"] = float(self.under(Geometry("volume"))._laplacian.mass.sum())
        facts["resolution"] = float(np.median(self._spacing))
        facts.update(unit="in the distances' unit", on_landmarks=self._on_landmarks)
        return super().report_facts() | facts


def above_zero(lengths: np.ndarray) -> np.ndarray:
    """Distances to the neighbours that a Laplacian may divide by."""
    return np.maximum(lengths, 1e-9 * lengths[:, -1:]) if lengths.any() else lengths + 1


def shepard(lengths: np.ndarray, nodes: np.ndarray, size: int) -> sparse.csr_array:
    """Weights (1/d − 1/R)² on each point's nearest nodes, which reach 0 at the last, R away."""
    near = lengths[:, :1] / np.where(lengths > 0, lengths, 1.0)
    weights = (near - near[:, -1:]) ** 2
    is_level = ~weights.any(axis=1)  # at a node, or as far from all
    weights[is_level] = np.where(lengths[is_level, :1], 1.0, np.eye(1, lengths.shape[1]))
    weights /= weights.sum(axis=1, keepdims=True)
    entries = weights.ravel(), nodes.ravel(), lengths.shape[1] * np.arange(len(nodes) + 1)
    matrix = sparse.csr_array(entries, shape=(len(nodes), size))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
