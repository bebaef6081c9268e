"""A column of geometries as columns of coordinates, or as polygons, through shapely."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError, RowError
from graphfh.base.extras import geo_library
from graphfh.inputs import as_polygons
from graphfh.io.arrow import strings
from graphfh.io.source import reading
from graphfh.io.tables import Table

# The column that names polygons which have no names of their own.
PLACE = "place"


def shapes_of(geometries: pa.Array) -> np.ndarray:
    """From WKB. A ring that was left open is closed."""
    wkb = geometries.to_numpy(zero_copy_only=False)
    return geo_library("shapely", "a geometry").from_wkb(wkb, on_invalid="fix")


def polygons_of(table: Table) -> np.ndarray:
    """A valid one for each row."""
    if (geometries := table.geometries()) is None:
        raise InputError(f"{table.path} holds no polygons")
    with reading(table.path, "polygons"):
        try:
            return as_polygons(shapes_of(geometries), str(table.path))
        except RowError as error:
            raise InputError(f"{table.path}, row {error.row + 1}: {error.problem}") from None


def places_of(shapes: np.ndarray) -> pa.Array:
    """A point inside each polygon, as text: the same in any order, subset or format."""
    shapely = geo_library("shapely", "a geometry")
    points = shapely.bounds(shapely.point_on_surface(shapes))[:, :2]
    return strings(f"{x:.8g} {y:.8g}" for x, y in points.tolist())


def coordinates_of(geometries: pa.Array, path: Path, first_row: int = 1) -> np.ndarray:
    """x, y and z, with NaN where there is none. The geometries are WKB, or GeoArrow's points."""
    if isinstance(geometries, pa.ExtensionArray):
        geometries = geometries.storage
    found = np.full((len(geometries), 3), np.nan)
    if pa.types.is_struct(geometries.type):
        for field, values in zip(geometries.type, geometries.flatten(), strict=True):
            if field.name in ("x", "y", "z"):
                found[:, "xyz".index(field.name)] = values.to_numpy(zero_copy_only=False)
        return found
    shapely = geo_library("shapely", path)
    shapes = shapes_of(geometries)
    # A multipoint with one member, as GIS programs often write a point, passes too.
    if (several := shapely.get_num_coordinates(shapes) > 1).any():
        row = int(several.argmax())
        raise InputError(
            f"{path}, row {first_row + row}: the geometry is a {shapes[row].geom_type}, and a "
            "layer must hold single points or else polygons: save its centroid or its vertices"
        )
    points, rows = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    found[rows] = points
    return found
