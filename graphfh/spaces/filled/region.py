"""A part of the plane or of the globe."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from graphfh.base.errors import InputError, RowError
from graphfh.base.extras import geo_library
from graphfh.inputs import as_polygons
from graphfh.spaces.coordinates import western_edge
from graphfh.spaces.filled.outlines import Outlines


@dataclass(frozen=True, eq=False)
class Region(Outlines):
    """One area. On the globe its edges are straight in longitude and latitude, as in GeoJSON."""

    @classmethod
    def united(cls, polygons: Any, lonlat: bool) -> Self:
        if isinstance(polygons, cls):
            return polygons
        shapely = geo_library("shapely", "a region")
        try:
            parts = shapely.get_parts(as_polygons(polygons, "region"))
        except RowError as error:
            raise InputError(f"region, {error}") from None
        if lonlat and abs(shapely.bounds(parts)[:, 1::2]).max() > 90 + 1e-6:
            raise InputError("the region is not in longitude and latitude, as the points are")
        return cls.of([shapely.union_all(_side_by_side(parts) if lonlat else parts)], lonlat)

    @cached_property
    def box(self) -> np.ndarray:
        """(low, high) for each axis."""
        return np.column_stack([self.points.min(axis=0), self.points.max(axis=0)])

    def beside(self, xy: np.ndarray) -> np.ndarray:
        """The same points, with longitudes counted as the region's are."""
        if not self.lonlat:
            return xy
        return xy - np.outer(np.round((xy[:, 0] - self.box[0].mean()) / 360), [360, 0])

    def contains(self, xy: np.ndarray) -> np.ndarray:
        """Its outline counts as inside."""
        return geo_library("shapely", "a region").intersects_xy(self.shapes[0], self.beside(xy))

    def require_near(self, xy: np.ndarray, name: str, advice: str = "") -> None:
        """Refuse a region that holds none of some points, and does not lie among them."""
        shapely = geo_library("shapely", "a region")
        if self.lonlat:
            west, span = western_edge(xy[:, 0] % 360)
            xy = np.column_stack([(xy[:, 0] - west) % 360 + west, xy[:, 1]])
            xy[:, 0] -= 360 * round((west + span / 2 - self.box[0].mean()) / 360)
        if not self.shapes[0].intersects(shapely.convex_hull(shapely.multipoints(xy))):
            raise InputError(
                f"{name} misses the data: it spans {spell_box(self.points)}, and the data "
                f"{spell_box(xy)}. {advice or 'Are they in one reference system?'}"
            )


def spell_box(xy: np.ndarray) -> str:
    return " by ".join(f"{axis.min():.7g} to {axis.max():.7g}" for axis in xy.T)


def _side_by_side(parts: np.ndarray) -> np.ndarray:
    """With the parts that the date line has cut apart on one side of it."""
    shapely = geo_library("shapely", "a region")
    west, east = shapely.bounds(parts)[:, ::2].T
    start = western_edge(np.linspace(west, east, 37).ravel() % 360)[0]
    turns = np.floor((west - start + 1e-6) / 360)
    if np.ptp(np.r_[west - 360 * turns, east - 360 * turns]) >= np.ptp(np.r_[west, east]) - 1:
        return parts
    points, part = shapely.get_coordinates(parts, return_index=True)
    points[:, 0] -= 360 * (turns - turns.max())[part]
    return shapely.set_coordinates(parts.copy(), points)
