"""The geometry of some nodes of a cloud that no one process holds, from their surroundings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from graphfh.base.errors import InputError
from graphfh.spaces.cloud import neighbour_space
from graphfh.spaces.cloud.laplacians import manifold_laplacian, neighbour_laplacian, typical_radius
from graphfh.spaces.cloud.neighbourhoods import NEIGHBOURHOOD, PATCH
from graphfh.spaces.cloud.neighbours import intrinsic_dimension
from graphfh.spaces.cloud.patches import KRIGING, Kriging
from graphfh.spaces.laplacian import Laplacian
from graphfh.spaces.space import Geometry


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The first `own` nodes, and after them the rings of others that their weights depend on."""

    own: int
    points: np.ndarray
    neighbours: np.ndarray
    lengths: np.ndarray
    total: Callable[[np.ndarray], float]  # the sum over the whole cloud, from the own nodes' values
    everywhere: Callable[[np.ndarray], np.ndarray]  # the same values at all these nodes

    NEIGHBOURHOOD: ClassVar[int] = NEIGHBOURHOOD
    PATCH: ClassVar[int] = PATCH
    KRIGING: ClassVar[dict[str, Kriging]] = KRIGING
    dimension = staticmethod(intrinsic_dimension)

    @staticmethod
    def geometry(name: str | None, dim: int, neighbours: int, is_tunable: bool) -> Geometry:
        """The one of that name, as a whole cloud would offer it; by default its first."""
        has_volume = dim <= neighbour_space.VOLUME_DIMENSIONS
        offers = [Geometry("volume")] * has_volume
        if is_tunable:
            offers += [Geometry("open"), Geometry("density")] * (dim <= 2)
            offers += [Geometry("knn", k) for k in ((10, 5, neighbours) if dim > 2 else (10,))]
        known = {str(each): each for each in offers or [Geometry("knn", neighbours)]}
        if name is not None and name not in known:
            raise InputError(
                f"--partition offers this cloud the Laplacians {', '.join(known)}, each with "
                f"+rough or +linear, and not {name!r}"
            )
        return known[name] if name else next(iter(known.values()))

    @staticmethod
    def rings(geometry: Geometry, dim: int) -> int:
        """A weight depends on a neighbour's radius; in a solid, on its neighbours' volumes too."""
        return 1 if geometry.neighbours else 2 if dim <= 2 else 3

    def laplacian(self, geometry: Geometry, dim: int) -> Laplacian:
        """Right in the rows of the own nodes."""
        neighbours, lengths, own = self.neighbours, self.lengths, slice(self.own)
        if geometry.neighbours:
            columns = geometry.neighbours + 1
            return neighbour_laplacian(neighbours[:, :columns], lengths[:, :columns])

        def total(values: np.ndarray) -> float:
            return self.total(values[own])

        volume, rim = manifold_laplacian(self.points, neighbours, lengths, dim, total)
        mass = self.everywhere(volume.mass[own])
        if geometry.laplacian == "open":
            mass = mass + neighbour_space.BEYOND_RIM * total(mass) * rim / (total(rim) or 1.0)
        elif geometry.laplacian == "density":
            mass = mass / mass[neighbours[:, : neighbour_space.DENSITY_NODES]].mean(axis=1)
        return Laplacian(volume.stiffness, mass)

    @property
    def spacing(self) -> np.ndarray:
        """The usual distance from a node to its nearest, around each own node."""
        return np.median(self.lengths[self.neighbours[: self.own, :8], 1], axis=1)

    def reach(self, quantile: Callable[[np.ndarray, float], float]) -> np.ndarray:
        """Beyond which nothing is known. `quantile` is that of the whole cloud."""
        radius = typical_radius(self.neighbours, self.lengths)[: self.own]
        return neighbour_space.REACH * np.maximum(radius, quantile(radius, 0.9))
