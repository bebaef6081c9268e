"""GeoTIFF files out, through rasterio, with the side files that GDAL reads beside them."""

import glob
import shutil
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.extras import geo_library
from graphfh.base.progress import progress
from graphfh.io.atomic import atomic_path
from graphfh.io.rasters.grid import Grid, Layer, windows

# By default GDAL would keep a twentieth of the memory.
_CACHE_BYTES = 1 << 26


def write_geotiff(path: Path, grid: Grid, layers: dict[str, Layer]) -> None:
    """A band for each layer, with its cells in the order that GIS programs expect."""
    transform, cells = grid.upright()
    place = {"crs": grid.crs, "transform": geo_library("rasterio", path).Affine(*transform)}
    write_bands(path, layers, place, "Area", cells)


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


def write_bands(
    path: Path, layers: dict[str, Layer], place: dict[str, Any], kind: str, cells: Any = None
) -> None:
    """`place` has rasterio's arguments that say where the cells lie, and `cells` their order."""
    rasterio = geo_library("rasterio", path)
    height, width = shape = next(iter(layers.values())).values.shape
    rows, columns = map(np.ravel, cells or map(np.arange, shape))
    profile = {"driver": "GTiff", "height": height, "width": width, "count": len(layers)}
    profile |= {"dtype": "float64", "nodata": np.nan, "compress": "deflate", "interleave": "band"}
    parts = [(band, lines) for band in range(1, len(layers) + 1) for lines in windows(shape)]
    by_band, sums = list(layers.values()), []
    with (
        _quietly(),
        rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
        progress("writing the map", 2 * len(parts), "windows") as advance,
    ):
        with rasterio.open(path, "w", **profile, **place, bigtiff="if_safer") as file:
            file.update_tags(AREA_OR_POINT=kind)
            for band, (name, layer) in enumerate(layers.items(), 1):
                file.set_band_description(band, name)
                file.update_tags(band, **{f"class_{i}": c for i, c in enumerate(layer.classes)})
            for band, lines in parts:
                own = rows[lines]
                values = by_band[band - 1].values[own.min() : own.max() + 1]
                values = values[np.ix_(own - own.min(), columns)].astype(float)
                file.write(values, band, window=((lines.start, lines.start + len(own)), (0, width)))
                sums.append(np.nansum(values))
                advance(1)
        # GDAL only logs that the disk is full, so the file is read again.
        with rasterio.open(path) as file:
            for (band, lines), expected in zip(parts, sums, strict=True):
                found = file.read(band, window=(lines.indices(height)[:2], (0, width)))
                if not np.array_equal(np.nansum(found), expected, equal_nan=True):
                    raise OSError("it came out incomplete: is the disk full?")
                advance(1)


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
