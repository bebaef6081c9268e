"""GeoTIFF files out, through rasterio, with the side files that GDAL reads beside them."""

import glob
import shutil
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.extras import geo_library
from graphfh.io.atomic import atomic_path
from graphfh.io.rasters.grid import Grid, Layer


def write_geotiff(path: Path, grid: Grid, layers: dict[str, Layer]) -> None:
    """A band for each layer, with its cells in the order that GIS programs expect."""
    transform, cells = grid.upright()
    layers = {name: replace(layer, values=layer.values[cells]) for name, layer in layers.items()}
    place = {"crs": grid.crs, "transform": geo_library("rasterio", path).Affine(*transform)}
    write_bands(path, layers, place, "Area")


def read_geotiff(path: Path, grid: Grid, names: list[str]) -> Iterator[np.ndarray]:
    """The layers that `write_geotiff` wrote, in the grid's own order."""
    _, cells = grid.upright()
    with _quietly(), geo_library("rasterio", path).open(path) as file:
        for name in names:
            values = np.empty(grid.shape)
            values[cells] = file.read(file.descriptions.index(name) + 1)
            yield values


def holds_crs(path: str, crs: str) -> bool:
    """Whether GeoTIFF has keys for it. GDAL would leave out any other, such as a rotated pole."""
    rasterio = geo_library("rasterio", path)
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile() as memory:
        memory.open("GTiff", 1, 1, 1, crs, rasterio.Affine.scale(2), "uint8").close()
        with memory.open() as file:
            return bool(file.crs)


def write_bands(path: Path, layers: dict[str, Layer], place: dict[str, Any], kind: str) -> None:
    """`place` has rasterio's arguments that say where the cells lie."""
    height, width = next(iter(layers.values())).values.shape
    profile = {"driver": "GTiff", "height": height, "width": width, "count": len(layers)}
    profile |= {"dtype": "float64", "nodata": np.nan, "compress": "deflate", "interleave": "band"}
    # In memory first, since GDAL would only log that the disk is full.
    with _quietly(), geo_library("rasterio", path).MemoryFile(ext="tif") as memory:
        with memory.open(**profile, **place, bigtiff="if_safer") as file:
            file.update_tags(AREA_OR_POINT=kind)
            for band, (name, layer) in enumerate(layers.items(), 1):
                file.write(layer.values, band)
                file.set_band_description(band, name)
                file.update_tags(band, **{f"class_{i}": c for i, c in enumerate(layer.classes)})
        path.write_bytes(memory.getbuffer())


@contextmanager
def atomic_geotiff(path: str) -> Iterator[Path]:
    """As `atomic_path`. The temporary file's side files follow it, and the old file's go."""
    final, sides = Path(path), list[Path]()
    try:
        with atomic_path(path) as draft:
            try:
                yield draft
            finally:
                sides = [p for p in draft.parent.glob(f"{glob.escape(draft.stem)}*") if p != draft]
        kept = [Path(shutil.move(side, side_name(side, draft, final))).name for side in sides]
    finally:
        for side in sides:
            side.unlink(missing_ok=True)
    with _quietly(), geo_library("rasterio", path).open(final.absolute()) as file:
        listed = [Path(name) for name in file.files[1:]]
    # Overviews, masks and statistics. GDAL also lists files that several rasters share.
    for side in listed:
        is_own = side.name.startswith(f"{final.name}.") or side.suffix.lower() == ".aux"
        if is_own and side.name not in kept:
            side.unlink(missing_ok=True)


def side_name(side: Path, owner: Path, new_owner: Path) -> Path:
    """What a side file, such as a.tif.ovr or a.tfw, is called beside another raster."""
    if side.name.startswith(owner.name):
        return new_owner.with_name(new_owner.name + side.name.removeprefix(owner.name))
    return new_owner.with_name(new_owner.stem + side.name.removeprefix(owner.stem))


def _quietly() -> AbstractContextManager[None]:
    """rasterio warns of a plain picture that it has no transform."""
    return warnings.catch_warnings(action="ignore")
