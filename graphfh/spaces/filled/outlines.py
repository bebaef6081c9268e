"""Polygons as plain arrays, which a model file can hold."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from graphfh.base.extras import geo_library
from graphfh.base.stored import Stored


@dataclass(frozen=True, eq=False)
class Outlines(Stored):
    """Areas of parts, parts of rings, and rings of points: each by where its members start."""

    points: np.ndarray
    rings: np.ndarray
    parts: np.ndarray
    areas: np.ndarray
    lonlat: bool

    @classmethod
    def of(cls, shapes: Any, lonlat: bool) -> Self:
        shapely = geo_library("shapely", "polygons")
        _, points, starts = shapely.to_ragged_array(shapes, include_z=False, include_m=False)
        rings, parts, areas = (*starts, np.arange(len(shapes) + 1))[:3]
        return cls(points, rings, parts, areas, lonlat)

    def __getstate__(self) -> dict[str, Any]:
        return self.stored_state()

    @cached_property
    def shapes(self) -> np.ndarray:
        """As shapely's, and prepared for many questions."""
        shapely, starts = geo_library("shapely", "polygons"), (self.rings, self.parts, self.areas)
        shapes = shapely.from_ragged_array(shapely.GeometryType.MULTIPOLYGON, self.points, starts)
        shapely.prepare(shapes)
        return shapes

    @property
    def lines(self) -> list[np.ndarray]:
        """The points of each ring."""
        return np.split(self.points, self.rings[1:-1])
