"""GeoTIFF files as tables, through rasterio."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.extras import geo_library
from graphfh.io.crs import horizontal_wkt, plane_names
from graphfh.io.rasters.geotiff_writer import write_bands
from graphfh.io.rasters.grid import Grid, Layer
from graphfh.io.rasters.packing import Packing
from graphfh.io.rasters.raster import RasterTable
from graphfh.io.source import GEOTIFF_SUFFIXES, reading
from graphfh.io.spelling import name_key


class GeoTiffTable(RasterTable):
    """The centre of each cell, and its bands: by their descriptions, or as band_1, band_2, ..."""

    suffixes = GEOTIFF_SUFFIXES

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        with open_geotiff(path) as file:
            if "complex" in file.dtypes[0]:
                raise ValueError("its values are complex: save their amplitude, or each part")
            self.set_shape(file.shape)
            self.crs = horizontal_wkt(file.crs and file.crs.to_wkt(version="WKT2_2019"))
            self._transform = file.transform
            self.axes = plane_names(self.crs)
            kinds = {band: file.colorinterp[band - 1].name for band in file.indexes}
            bands = [band for band, kind in kinds.items() if kind != "alpha"]
            names = [file.descriptions[band - 1] or f"band_{band}" for band in bands]
            if len(set(map(name_key, self.axes + names))) < 2 + len(names):
                names = [f"band_{band}" for band in bands]
            self.bands = dict(zip(names, bands, strict=True))
            self.packings = {name: _packing(file, band) for name, band in self.bands.items()}
            self.has_mask = any(flag.name == "per_dataset" for flag in file.mask_flag_enums[0])
            self.side_files = [Path(name) for name in file.files[1:]]
            pages = len(file.subdatasets)
        self.columns = self.axes + names
        self.categorical = [name for name, band in self.bands.items() if kinds[band] == "palette"]
        self.stacks = {f"band_{band}": [name] for name, band in self.bands.items()}
        self.stacks |= {name: [name] for name in names}  # a description wins over a number
        if self._transform.is_identity:
            self.notes.append(f"{path} has no transform, so x and y count its columns and rows.")
        if pages > 1:
            self.notes.append(f"{path}: of its {pages:,} pages, only the first is read.")

    def _cells(self, lines: slice, names: list[str]) -> list[tuple[np.ndarray, np.ndarray]]:
        found = {}
        if set(names) & set(self.axes):
            xy = self._grid.centres(lines.start * self.stride, lines.stop * self.stride)
            pairs = zip(self.axes, xy.T.reshape(2, -1, self.shape[1]), strict=True)
            found = {axis: (centres, centres) for axis, centres in pairs}
        if bands := {name: self.bands[name] for name in names if name in self.bands}:
            with open_geotiff(self.path) as file:
                window = (lines.start, lines.stop), (0, file.width)
                stack = file.read(list(bands.values()), window=window, masked=True)
            for name, stored in zip(bands, stack, strict=True):
                packing = self.packings[name]
                # GDAL ignores the no-data value where there is a mask too.
                values = np.ma.masked_where(np.isin(stored.data, packing.marks), stored)
                if packing.is_scaled:
                    values = values.astype(float) * packing.scale + packing.offset
                found[name] = stored.data, values
        return [found[name] for name in names]

    @cached_property
    def _grid(self) -> Grid:
        return Grid.of(self._transform[:6], self.shape, self.crs)

    def grid(self) -> Grid:
        return self._grid

    def write_like(self, path: Path, layers: dict[str, Layer]) -> None:
        with open_geotiff(self.path) as old:
            place = {"crs": old.crs, "transform": old.transform, "rpcs": old.rpcs}
            if old.gcps[0]:
                place = {"gcps": old.gcps[0], "crs": old.gcps[1]}
            kind = old.tags().get("AREA_OR_POINT", "Area")
        write_bands(path, layers, place, kind)


@contextmanager
def open_geotiff(path: Path, **options: Any) -> Iterator[Any]:
    rasterio = geo_library("rasterio", path)
    with (
        reading(path, "GeoTIFF"),
        rasterio.open(path.absolute(), driver="GTiff", **options) as file,
    ):
        yield file


def _packing(file: Any, band: int) -> Packing:
    dtype = np.dtype(file.dtypes[band - 1])
    marks = () if file.nodata is None else (file.nodata,)
    bits = file.tags(band, ns="IMAGE_STRUCTURE").get("NBITS")
    high = 2 ** int(bits) - 1 if bits and dtype.kind == "u" else np.inf
    return Packing(dtype, file.scales[band - 1], file.offsets[band - 1], marks, high=high)
