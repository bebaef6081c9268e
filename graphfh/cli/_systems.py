"""The reference system of each table's points, and the one in which they all meet."""

from graphfh.base.errors import InputError
from graphfh.cli._tables import Tables
from graphfh.inputs import LATITUDE, LONGITUDE
from graphfh.io import WGS84, crs_mismatch, name_key, plane_names


def are_lonlat(names: list[str]) -> bool:
    keys = list(map(name_key, names))
    return len(keys) > 1 and keys[0] in LONGITUDE and keys[1] in LATITUDE


def is_in_degrees(crs: str | None) -> bool:
    return plane_names(crs) == ["lon", "lat"]


def place_points(tables: Tables, points: list[str], crs: str | None, lonlat: bool) -> str | None:
    """Tell each table its points and their system. Returns the fit's: `crs`, if that is known."""
    first, given = tables.first, tables.layers.crs
    for table in tables.all:
        if table.axes and first.axes[:2] == points[:2] != table.axes[:2]:
            table.stand_ins = dict(zip(points[:2], table.axes, strict=False))
        table.points = [table.stand_ins.get(name, name) for name in points]
        table.points_crs = table.crs if table.axes[:2] == table.points[:2] else None
        if not table.points_crs and (is_in_degrees(given) or not are_lonlat(table.points)):
            table.points_crs = given
    owns = (table.points_crs for table in tables.all if table.points_crs)
    crs = crs or next((own for own in owns if not lonlat or is_in_degrees(own)), None)
    system = crs or (WGS84 if lonlat else None)
    for table in tables.all:
        is_projected = crs and not lonlat
        unnamed = WGS84 if is_projected and are_lonlat(table.points) else system
        table.points_crs = table.points_crs or unnamed
        if names := crs_mismatch(table.points_crs, system):
            tables.notes.append(f"{table.path} was reprojected from {names[0]} to {names[1]}.")
    tables.layers.meet(system, lonlat)
    return crs


def place_areas(tables: Tables) -> None:
    """For rows with no pair of coordinates. If they are polygons, those have a system."""
    first, layers = tables.first, tables.layers
    if layers.mask_path or (layers.bands and not first.area_column):
        flag = "--mask" if layers.mask_path else "--raster"
        raise InputError(f"{flag} needs rows that are placed by two coordinates or more")
    for table in tables.all:
        table.points_crs = table.area_column and (table.crs or layers.crs)
    layers.meet(first.points_crs, is_in_degrees(first.points_crs))
