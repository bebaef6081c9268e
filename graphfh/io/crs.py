"""Coordinate reference systems, through pyproj. Everywhere else a system is its WKT, or None."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library

WGS84 = "EPSG:4326"
# An outline is reprojected in at least so many pieces.
_PIECES = 400


def parse_crs(crs: Any) -> Any:
    return geo_library("pyproj", "a coordinate reference system").CRS.from_user_input(crs)


def horizontal_wkt(crs: Any) -> str | None:
    """The system of the first two coordinates. GeoPackage has stand-ins called Undefined."""
    if not crs or re.fullmatch("(?i)undefined.* SRS", (crs := parse_crs(crs)).name):
        return None
    return (crs.to_2d() if len(crs.axis_info) > 2 else crs).to_wkt()


def plane_names(wkt: str | None) -> list[str]:
    """What the first two coordinates are called: lon and lat only if they are those, in degrees."""
    crs = parse_crs(wkt) if wkt else None
    is_globe = crs is not None and crs.is_geographic and not crs.is_derived  # as a rotated pole is
    unit = crs.axis_info[0].unit_conversion_factor if crs and is_globe else 0
    return ["lon", "lat"] if math.isclose(unit, math.radians(1)) else ["x", "y"]


def metres_in(unit: str) -> float | None:
    """Of a unit of length as UDUNITS spells it, such as "km", "US_survey_feet" or "1000 m"."""
    database = geo_library("pyproj.database", "a coordinate reference system")
    known: dict[str, float] = {}
    for name, found in database.get_units_map(category="linear").items():
        known |= dict.fromkeys([_singular(name), found.proj_short_name], found.conv_factor)
    count = re.match(r"\d+(\.\d+)?(e-?\d+)? ?", unit)
    metres = known.get(_singular(unit[count.end() :] if count else unit))
    return metres and metres * (float(count[0]) if count else 1)


def _singular(unit: str) -> str:
    name = unit.lower().replace("_", " ").replace("meter", "metre").replace("feet", "foot")
    return name.removeprefix("international ").removesuffix("s")


def in_unit(wkt: str, unit: str, metres: float) -> str:
    """The same projection, with coordinates in a unit of so many metres."""
    crs = parse_crs(wkt)
    # People call the survey foot, which is 2 millionths longer, a foot too.
    if not crs.is_projected or math.isclose(
        crs.axis_info[0].unit_conversion_factor, metres, rel_tol=1e-5
    ):
        return wkt
    whole = crs.to_json_dict()
    projected = whole.get("source_crs", whole)
    projected.pop("id", None)
    projected["name"] += f" ({unit})"
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": unit, "conversion_factor": metres}
    return parse_crs(whole).to_wkt()


def crs_name(crs: str) -> str:
    return parse_crs(crs).name


@lru_cache
def crs_mismatch(a: str | None, b: str | None) -> tuple[str, str] | None:
    """Their names, if both are known and the same numbers mean other places in them."""
    if not a or not b or a == b:
        return None
    first, second = parse_crs(a), parse_crs(b)
    pyproj = geo_library("pyproj", "a coordinate reference system")
    # Formats spell one system in ways that compare as unequal, yet need no transformation.
    with suppress(pyproj.exceptions.ProjError):  # a site's own system is tied to no other
        if pyproj.Transformer.from_crs(first, second, always_xy=True).name == "noop":
            return None
    return None if first.equals(second, ignore_axis_order=True) else (first.name, second.name)


def reprojected(xy: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Points in another system: as they are if either is unknown, and NaN where it has none."""
    if not crs_mismatch(source, target):
        return xy
    moved = np.column_stack(_transformer(source, target).transform(xy[:, 0], xy[:, 1]))
    return np.column_stack([np.where(np.isfinite(moved), moved, np.nan), xy[:, 2:]])


def reshaped(shapes: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Polygons in another system, in which their long edges bend."""
    if not crs_mismatch(source, target):
        return shapes
    shapely = geo_library("shapely", "a geometry")
    dense = shapely.segmentize(shapes, shapely.length(shapes) / _PIECES)
    points, owner = shapely.get_coordinates(dense, return_index=True)
    points = reprojected(points, source, target)
    if plane_names(target) == ["lon", "lat"]:  # so that none leaps at the date line
        first = points[np.searchsorted(owner, owner), 0]
        points[:, 0] -= 360 * np.round((points[:, 0] - first) / 360)
    if np.isnan(points).any():
        raise InputError(f"it reaches beyond what {crs_name(target or '')} can show: clip it")
    return shapely.set_coordinates(shapely.force_2d(dense), points)


@lru_cache
def _transformer(source: str, target: str) -> Any:
    pyproj = geo_library("pyproj", "a coordinate reference system")
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        names = crs_name(source), crs_name(target)
        raise InputError("no transformation from {} to {} is known".format(*names)) from None
