"""Where the cells of a NetCDF variable lie, by the CF conventions or else by the usual names."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from graphfh.base.extras import geo_library
from graphfh.inputs import LATITUDE, LONGITUDE
from graphfh.io.crs import horizontal_wkt, in_unit, metres_in, plane_names
from graphfh.io.rasters.cf_values import attribute

# For the eastward and the northward coordinate: its units, and its standard or own names.
_DEGREES = [("degrees?_?e(ast)?", LONGITUDE), ("degrees?_?n(orth)?", LATITUDE)]
_PLANE = [
    (
        "x",
        "projection_x_coordinate",
        "projection_x_angular_coordinate",
        "grid_longitude",
        "easting",
    ),
    (
        "y",
        "projection_y_coordinate",
        "projection_y_angular_coordinate",
        "grid_latitude",
        "northing",
    ),
]


@dataclass(frozen=True)
class Plane:
    """The variables of x and y, if there are any, and their reference system."""

    names: list[str]
    is_lonlat: bool = False
    crs: str | None = None


def numeric_variables(file: Any) -> dict[str, Any]:
    """Those with numbers along some dimension, but for the bounds of cells."""
    bounds = {attribute(variable, "bounds") for variable in file.variables.values()}
    return {
        name: variable
        for name, variable in file.variables.items()
        # Strings, lists and compounds have types of netCDF4's own, with no kind.
        if name not in bounds and variable.ndim and getattr(variable.datatype, "kind", "O") in "iuf"
    }


def find_plane(file: Any, target: Any = None) -> Plane:
    """That of the variable `target`, or else the file's first."""
    variables = _candidates(file, target)
    keys = {
        name: {name.lower(), attribute(v, "standard_name"), attribute(v, "axis").lower()}
        for name, v in variables.items()
    }
    units = {name: attribute(v, "units").lower() for name, v in variables.items()}
    degrees = [
        next((n for n in variables if keys[n] & set(usual) or re.fullmatch(unit, units[n])), "")
        for unit, usual in _DEGREES
    ]
    plane = [next((n for n in variables if keys[n] & set(usual)), "") for usual in _PLANE]
    crs = _crs(file, target, units.get(plane[0], ""))
    is_geographic = plane_names(crs) == ["lon", "lat"]
    is_rotated = all(plane) and units[plane[0]].startswith("degree") and not is_geographic
    if crs and all(plane) and not (all(degrees) and (is_geographic or is_rotated)):
        return Plane(plane, is_geographic, crs)
    if all(degrees):
        return Plane(degrees, True, crs if is_geographic else None)
    return Plane(plane if all(plane) else [])


def _candidates(file: Any, target: Any) -> dict[str, Any]:
    """The variables that may place the target: first those that it names, then its axes."""
    variables, named = numeric_variables(file), []
    if target is not None:
        named = attribute(target, "coordinates").split()
        if (mesh := attribute(target, "mesh")) in file.variables:  # UGRID
            named += attribute(file[mesh], f"{attribute(target, 'location')}_coordinates").split()
        along = set(target.dimensions)
        variables = {name: v for name, v in variables.items() if set(v.dimensions[-2:]) <= along}

    def rank(name: str) -> tuple[bool, bool, int]:
        return name not in named, name not in file.dimensions, variables[name].ndim

    return {name: variables[name] for name in sorted(variables, key=rank)}


def _crs(file: Any, target: Any, units: str) -> str | None:
    """The target's grid mapping, or else the file's, with its axes in those units."""
    users = [*([] if target is None else [target]), *file.variables.values()]
    mappings = (attribute(variable, "grid_mapping") for variable in users)
    names = [re.split(r"[:\s]", mapping)[0] for mapping in mappings if mapping]
    for name in filter(file.variables.__contains__, [*names, "spatial_ref", "crs"]):
        pyproj, facts = geo_library("pyproj", file.filepath()), dict(file[name].__dict__)
        metres = metres_in(units)
        if units.startswith("rad"):  # a geostationary satellite's angles of view
            metres = facts.get("perspective_point_height")
        # CF states these in the unit of the axes, and pyproj takes them for metres.
        for key in {"false_easting", "false_northing"} & set(facts):
            facts[key] = float(facts[key]) * (metres or 1)
        with suppress(pyproj.exceptions.CRSError, KeyError):  # it has too few parameters
            crs = horizontal_wkt(pyproj.CRS.from_cf(facts))
            return in_unit(crs, units, float(metres)) if crs and metres else crs
    return None
