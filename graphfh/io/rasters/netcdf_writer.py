"""NetCDF files out, through netCDF4, by the CF conventions."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.extras import geo_library
from graphfh.base.progress import progress
from graphfh.io.crs import parse_crs
from graphfh.io.rasters.grid import Grid, Layer, windows


def write_netcdf(path: Path, grid: Grid, layers: dict[str, Layer]) -> None:
    """A variable for each layer. Turned cells have their coordinates as variables too."""
    names = [_legal(name) for name in grid.axes]
    is_turned = len(grid.shape) > 1 and next(iter(grid.axes.values())).ndim > 1
    dimensions = ["row", "column"] if is_turned else names[::-1]
    crs = parse_crs(grid.crs) if grid.crs else None
    facts = {axis.get("axis"): axis for axis in crs.cs_to_cf()} if crs else {}
    with editing(path, "w") as file:
        file.Conventions = "CF-1.8"
        for name, size in zip(dimensions, grid.shape, strict=True):
            file.createDimension(name, size)
        for letter, name, centres in zip("XYZ", names, grid.axes.values(), strict=False):
            axis = file.createVariable(name, "f8", dimensions if is_turned else [name])
            axis[:] = centres
            axis.setncatts(facts.get(letter, {"axis": letter}))
        links = {"coordinates": " ".join(names)} if is_turned else {}
        if crs:
            mapping = file.createVariable("spatial_ref", "i4")
            mapping.setncatts(crs.to_cf() | {"spatial_ref": crs.to_wkt()})
            mapping.assignValue(0)
            if grid.transform:  # in GDAL's order
                mapping.GeoTransform = " ".join(str(grid.transform[i]) for i in (2, 0, 1, 5, 3, 4))
            coordinates = " ".join([*links.values(), "spatial_ref"])
            links = {"grid_mapping": "spatial_ref", "coordinates": coordinates}
        parts = windows(grid.shape)
        chunk = min(parts[0].stop, grid.shape[0]), *grid.shape[1:]
        with progress("writing the map", len(layers) * len(parts), "windows") as advance:
            for name, layer in layers.items():
                variable = add_variable(file, name, dimensions, layer, chunk)
                variable.setncatts(links)
                for lines in parts:
                    variable[lines] = layer.values[lines]
                    advance(1)


def read_netcdf(path: Path, grid: Grid, names: list[str]) -> Iterator[np.ndarray]:
    """The layers that `write_netcdf` wrote."""
    with editing(path, "r") as file:
        yield from (file[_legal(name)][:].filled(np.nan).reshape(grid.shape) for name in names)


def add_variable(
    file: Any, name: str, dimensions: Sequence[str], layer: Layer, chunk: Any = None
) -> Any:
    variable = file.createVariable(
        _legal(name), "f8", dimensions, zlib=True, fill_value=np.nan, chunksizes=chunk
    )
    if layer.classes:
        variable.flag_values = np.arange(len(layer.classes), dtype=float)
        variable.flag_meanings = " ".join("_".join(label.split()) for label in layer.classes)
    return variable


@contextmanager
def editing(path: Path, mode: str) -> Iterator[Any]:
    try:
        with geo_library("netCDF4", path).Dataset(path, mode) as file:
            yield file
    except RuntimeError as error:  # as the library reports a full disk, or a name that is taken
        raise OSError(str(error)) from error


def _legal(name: str) -> str:
    """A slash would start a group, and lists of names are split at spaces."""
    return re.sub(r"^\W|[/\s]", "_", name.strip())
