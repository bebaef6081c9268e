"""Polygons as shapely, geopandas and GeoJSON hold them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from graphfh.base.errors import InputError, RowError
from graphfh.base.extras import geo_library

# shapely's numbers for kinds of geometry.
_POLYGON, _MULTIPOLYGON = 3, 6


def as_polygons(given: Any, name: str) -> np.ndarray:
    """Valid polygons, one for each of those given. One that crosses itself is mended."""
    shapely = geo_library("shapely", name)
    try:
        shapes = _shapes(shapely, given)
    except (TypeError, ValueError, LookupError, AttributeError, shapely.errors.ShapelyError):
        raise InputError(
            f"{name} must be polygons: a GeoDataFrame, shapely's, or anything with "
            f"__geo_interface__, not this {type(given).__name__}"
        ) from None
    if not len(shapes):
        raise InputError(f"{name} holds no polygon")
    is_area = np.isin(shapely.get_type_id(shapes), [_POLYGON, _MULTIPOLYGON])
    is_sound = is_area & shapely.is_valid(shapes) & ~shapely.is_empty(shapes)
    for row in np.flatnonzero(~is_sound).tolist():
        shapes[row] = _mended(shapely, shapes[row], row)
    return shapes


def _shapes(shapely: Any, given: Any) -> np.ndarray:
    given = getattr(given, "geometry", given)
    if not (hasattr(given, "__array__") or isinstance(given, list | tuple | shapely.Geometry)):
        given = given if isinstance(given, Mapping) else given.__geo_interface__
        given = given.get("features", [given])
    shapes = np.array(given, dtype=object, ndmin=1)
    for row in np.flatnonzero(~shapely.is_valid_input(shapes)):
        facts = getattr(shapes[row], "__geo_interface__", shapes[row])
        facts = facts.get("geometry", facts)
        shapes[row] = facts and shapely.geometry.shape(facts)
    return shapes


def _mended(shapely: Any, shape: Any, row: int) -> Any:
    if shape is None or shape.is_empty:
        raise RowError(row, "the polygon is missing: draw it, or drop the row")
    if shapely.get_dimensions(shape) < 2:
        raise RowError(row, f"the geometry is a {shape.geom_type}, where a polygon is needed")
    if np.isfinite(shapely.get_coordinates(shape)).all():
        # Parts that overlap are united, where the default method would cut their overlap out.
        whole = shapely.make_valid(shape, method="structure", keep_collapsed=False)
        parts = shapely.get_parts(shapely.get_parts(whole))
        if (has_area := shapely.area(parts) > 0).any():
            return shapely.union_all(parts[has_area])
    reason = shapely.is_valid_reason(shape)
    raise RowError(row, f"the polygon is invalid, and cannot be mended ({reason}): draw it again")
