"""Two flat coordinates for the plane or the sphere that a cloud lies on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from graphfh.base.stored import Stored

# Points this far from a surface, as a share of their spread, still lie on it.
_ON_SURFACE = 1e-3
# A sphere is opened at the emptiest of so many places.
_OPENINGS = 200


@dataclass(frozen=True, eq=False)
class Chart(Stored):
    """A plane's own coordinates, or a sphere's stereographic projection.

    Both keep circles, so Delaunay triangles in the chart are those of the surface.
    """

    origin: np.ndarray  # a point of the plane, or the centre of the sphere
    axes: np.ndarray  # (columns, 2)
    pole: np.ndarray | None = None  # from the sphere's centre to the middle of the chart

    @classmethod
    def of(cls, points: np.ndarray) -> Self | None:
        """The chart of some points, or None if they lie on no plane and on no sphere."""
        centre = points.mean(axis=0)
        if points.shape[1] <= 2:
            return cls(centre, np.eye(points.shape[1], 2))
        offsets = points - centre
        squares, directions = np.linalg.eigh(offsets.T @ offsets / len(points))
        allowed = _ON_SURFACE**2 * squares.sum()
        if squares[:-2].sum() <= allowed:
            return cls(centre, directions[:, -2:])
        if points.shape[1] > 3:
            return None
        # On a sphere, |x|² is linear in x.
        middle = np.linalg.lstsq(2 * offsets, np.vecdot(offsets, offsets))[0]
        radii = np.linalg.norm(offsets - middle, axis=1)
        return cls.of_sphere(points, centre + middle) if radii.var() <= allowed else None

    @classmethod
    def of_sphere(cls, points: np.ndarray, centre: np.ndarray) -> Self:
        """The chart whose point at infinity is far from all the points."""
        offsets = points - centre
        radius = np.linalg.norm(offsets, axis=1).mean()
        openings = _units(np.random.default_rng(0).standard_normal((_OPENINGS, 3)))
        some = offsets[:: 1 + len(points) // (50 * _OPENINGS)]
        pole = -openings[cKDTree(some / radius).query(openings)[0].argmax()]
        return cls(centre, _east_and_north(pole).T, radius * pole)

    def flat(self, points: np.ndarray) -> np.ndarray:
        """The places of points in the chart, of shape (rows, 2)."""
        offsets = points - self.origin
        if self.pole is None:
            return offsets @ self.axes
        radius = np.linalg.norm(self.pole)
        height = 1 + _units(offsets) @ self.pole / radius
        return 2 * radius * (_units(offsets) @ self.axes) / height.clip(1e-15)[:, None]

    def lifted(self, places: np.ndarray) -> np.ndarray:
        """The points of the surface at some places: the inverse of `flat`."""
        if self.pole is None:
            return self.origin + places @ np.linalg.pinv(self.axes)
        squares = np.vecdot(places, places)[..., None] / (4 * self.pole @ self.pole)
        return self.origin + (places @ self.axes.T + (1 - squares) * self.pole) / (1 + squares)

    def unrolled(self, corners: np.ndarray) -> np.ndarray:
        """Triangles of shape (triangles, 3, 2) in true lengths, with the axes east and north."""
        if self.pole is None:
            return corners
        offsets = self.lifted(corners) - self.origin
        return offsets @ _east_and_north(offsets.mean(axis=1)).mT


def _units(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)


def _east_and_north(outward: np.ndarray) -> np.ndarray:
    """Unit vectors along a sphere, of shape (..., 2, 3)."""
    longitude = np.arctan2(outward[..., 1], outward[..., 0])
    east = np.stack([-np.sin(longitude), np.cos(longitude), 0 * longitude], axis=-1)
    return np.stack([east, np.cross(_units(outward), east)], axis=-2)
