"""Values on cells, written as GeoTIFF or NetCDF by the suffix."""

from pathlib import Path

import numpy as np

from graphfh.errors import InputError
from graphfh.io.atomic import atomic_path
from graphfh.io.extra import geo_library
from graphfh.io.rasters.geotiff import GeoTiffTable, holds_crs, write_geotiff
from graphfh.io.rasters.grid import Grid, Layer
from graphfh.io.rasters.netcdf import NetCdfTable
from graphfh.io.rasters.netcdf_writer import write_netcdf
from graphfh.io.rasters.raster import RasterTable
from graphfh.io.source import GEOTIFF_SUFFIXES, suffix_of


def check_map(path: str, cells: Grid | RasterTable, filled: list[str]) -> None:
    """Refuse, before any work, a map that could not be written."""
    geo_library("rasterio" if _is_geotiff(path) else "netCDF4", path)
    geo_library("pyproj", path)
    if _is_geotiff(path) and cells.crs and not holds_crs(path, cells.crs):
        raise InputError(f"cannot write {path}: GeoTIFF lacks this reference system, so write .nc")
    if isinstance(cells, RasterTable):
        if axes := [name for name in filled if name in cells.axes]:
            raise InputError(f"--fill cannot fill {axes[0]!r}, which is a coordinate of the cells")
        if _is_same_format(path, cells):
            return cells.check_fill(filled)
    grid = cells if isinstance(cells, Grid) else cells.grid()
    if grid is None or (_is_geotiff(path) and not grid.transform):
        raise InputError(
            f"cannot write {path}: GeoTIFF needs evenly spaced cells along two axes, "
            "so write .nc or a table"
        )


def write_map(path: str, cells: Grid | RasterTable, layers: dict[str, Layer]) -> None:
    """The layers on a grid, or on the cells of a raster."""
    with atomic_path(path) as temporary:
        if isinstance(cells, RasterTable) and _is_same_format(path, cells):
            cells.write_like(temporary, layers)
        else:
            grid = cells if isinstance(cells, Grid) else cells.grid()
            assert grid
            (write_geotiff if _is_geotiff(path) else write_netcdf)(temporary, grid, layers)


def fill_map(path: str, raster: RasterTable, fills: dict[str, np.ndarray]) -> int:
    """The raster, with new values where `fills` are not NaN. Returns how many were clipped."""
    if _is_same_format(path, raster):
        with atomic_path(path) as temporary:
            return raster.write_filled(temporary, fills)
    layers = {name: Layer(raster.whole(name), name) for name in raster.layers}
    for name, values in fills.items():
        np.copyto(layers[name].values, values, where=~np.isnan(values))
    write_map(path, raster, layers)
    return 0


def _is_geotiff(path: str) -> bool:
    return suffix_of(Path(path)) in GEOTIFF_SUFFIXES


def _is_same_format(path: str, raster: RasterTable) -> bool:
    return isinstance(raster, GeoTiffTable if _is_geotiff(path) else NetCdfTable)
