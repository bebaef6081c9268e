"""Values on cells, written as GeoTIFF or NetCDF by the suffix."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.io.atomic import atomic_path
from graphfh.io.rasters.geotiff_writer import atomic_geotiff, holds_crs, read_geotiff, write_geotiff
from graphfh.io.rasters.grid import Grid, Layer
from graphfh.io.rasters.netcdf_writer import read_netcdf, write_netcdf
from graphfh.io.rasters.raster import RasterTable
from graphfh.io.source import GEOTIFF_SUFFIXES, suffix_of


def check_map(path: str, cells: Grid | RasterTable) -> None:
    """Refuse, before any work, a map that could not be written."""
    geo_library("rasterio" if _is_geotiff(path) else "netCDF4", path)
    geo_library("pyproj", path)
    if _is_geotiff(path) and cells.crs and not holds_crs(path, cells.crs):
        raise InputError(f"cannot write {path}: GeoTIFF lacks this reference system, so write .nc")
    if isinstance(cells, Grid) or not cells.has_format_of(path):
        _grid_for(path, cells)


def write_map(path: str, cells: Grid | RasterTable, layers: dict[str, Layer]) -> None:
    """The layers on a grid, or on the cells of a raster."""
    with atomic_map(path) as draft:
        if isinstance(cells, RasterTable) and cells.has_format_of(path):
            cells.write_like(draft, layers)
        else:
            write_layers(draft, cells, layers)


@contextmanager
def atomic_map(path: str) -> Iterator[Path]:
    """As `atomic_path`, and no overviews of an older map stay beside the new one."""
    with atomic_geotiff(path) if _is_geotiff(path) else atomic_path(path) as draft:
        yield draft
    if not _is_geotiff(path):
        Path(f"{path}.ovr").unlink(missing_ok=True)


def write_layers(path: Path, cells: Grid | RasterTable, layers: dict[str, Layer]) -> None:
    """A new file, which takes only the places of the cells from a raster."""
    (write_geotiff if _is_geotiff(path) else write_netcdf)(path, _grid_for(path, cells), layers)


def read_layers(path: Path, cells: Grid | RasterTable, names: list[str]) -> Iterator[np.ndarray]:
    """The inverse of `write_layers`."""
    return (read_geotiff if _is_geotiff(path) else read_netcdf)(path, _grid_for(path, cells), names)


def _grid_for(path: str | Path, cells: Grid | RasterTable) -> Grid:
    grid = cells if isinstance(cells, Grid) else cells.grid()
    if grid is None or (_is_geotiff(path) and not grid.transform):
        raise InputError(
            f"cannot write {path}: GeoTIFF needs evenly spaced cells along two axes, "
            "so write .nc or a table"
        )
    return grid


def _is_geotiff(path: str | Path) -> bool:
    return suffix_of(Path(path)) in GEOTIFF_SUFFIXES
