"""Where the cells of a NetCDF file lie, by the CF conventions or else by the usual names."""

import re
from contextlib import suppress
from typing import Any

from graphfh.inputs import LATITUDE, LONGITUDE
from graphfh.io.crs import horizontal_wkt, plane_names
from graphfh.io.extra import geo_library

# For the eastward and the northward coordinate: its units, and its standard or own names.
_DEGREES = [("degrees?_?e(ast)?", LONGITUDE), ("degrees?_?n(orth)?", LATITUDE)]
_PLANE = [
    ("x", "projection_x_coordinate", "grid_longitude", "easting"),
    ("y", "projection_y_coordinate", "grid_latitude", "northing"),
]


def attribute(variable: Any, name: str) -> str:
    return str(variable.getncattr(name)) if name in variable.ncattrs() else ""


def numeric_variables(file: Any) -> dict[str, Any]:
    """Those with numbers along some dimension, but for the bounds of cells."""
    bounds = {attribute(variable, "bounds") for variable in file.variables.values()}
    return {
        name: variable
        for name, variable in file.variables.items()
        if name not in bounds and variable.ndim and _kind(variable) in "iuf"
    }


def find_plane(file: Any) -> tuple[list[str], bool, str | None]:
    """The variables of x and y, whether they are longitude and latitude, and their system."""
    variables, crs = numeric_variables(file), _crs(file)
    named = {
        name: {name.lower(), attribute(v, "standard_name"), attribute(v, "axis").lower()}
        for name, v in variables.items()
    }
    units = {name: attribute(v, "units").lower() for name, v in variables.items()}
    rank = {name: (name not in file.dimensions, v.ndim) for name, v in variables.items()}
    ordered = sorted(variables, key=rank.__getitem__)  # coordinate variables come first
    degrees = [
        next((n for n in ordered if named[n] & set(usual) or re.fullmatch(unit, units[n])), "")
        for unit, usual in _DEGREES
    ]
    plane = [next((n for n in ordered if named[n] & set(usual)), "") for usual in _PLANE]
    is_geographic = plane_names(crs) == ["lon", "lat"]
    # A system's lengths are in metres or feet, so it would misplace other units.
    is_usable = all(plane) and not re.match("km|kilom|rad", units[plane[0]])
    is_rotated = all(plane) and units[plane[0]].startswith("degree") and not is_geographic
    if crs and is_usable and not (all(degrees) and (is_geographic or is_rotated)):
        return plane, is_geographic, crs
    if all(degrees):
        return degrees, True, crs if is_geographic else None
    return plane if all(plane) else [], False, None


def _kind(variable: Any) -> str:
    """NumPy's letter for its type. Strings, lists and compounds have types of netCDF4's own."""
    return getattr(variable.datatype, "kind", "O")


def _crs(file: Any) -> str | None:
    mappings = (attribute(variable, "grid_mapping") for variable in file.variables.values())
    names = [re.split(r"[:\s]", mapping)[0] for mapping in mappings if mapping]
    for name in filter(file.variables.__contains__, [*names, "spatial_ref", "crs"]):
        pyproj = geo_library("pyproj", file.filepath())
        with suppress(pyproj.exceptions.CRSError, KeyError):  # it has too few parameters
            return horizontal_wkt(pyproj.CRS.from_cf(file[name].__dict__))
    return None
