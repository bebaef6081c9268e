"""A column of geometries as columns of coordinates, through shapely."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library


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
    shapes = shapely.from_wkb(geometries.to_numpy(zero_copy_only=False))
    # A multipoint with one member, as GIS programs often write a point, passes too.
    if (several := shapely.get_num_coordinates(shapes) > 1).any():
        row = int(several.argmax())
        raise InputError(
            f"{path}, row {first_row + row}: the geometry is a {shapes[row].geom_type}, and only "
            "single points are read: save its centroid or its vertices as points"
        )
    points, rows = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    found[rows] = points
    return found
