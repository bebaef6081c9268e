"""GeoTIFF, in and out, through rasterio."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.errors import InputError
from graphfh.io.crs import horizontal_wkt, plane_names
from graphfh.io.extra import geo_library
from graphfh.io.rasters.grid import Grid, Layer
from graphfh.io.rasters.raster import RasterTable, pack
from graphfh.io.source import listing, reading
from graphfh.io.spelling import name_key

_LOSSLESS = ("none", "deflate", "lzw", "packbits", "zstd", "lzma")


class GeoTiffTable(RasterTable):
    """The centre of each cell, and its bands: by their descriptions, or as band_1, band_2, ..."""

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        with self._open() as file:
            if "complex" in file.dtypes[0]:
                raise ValueError("its values are complex: save their amplitude, or each part")
            self.set_shape(file.shape)
            self.crs = horizontal_wkt(file.crs and file.crs.to_wkt(version="WKT2_2019"))
            self._transform = file.transform
            self.axes = plane_names(self.crs)
            bands = [i for i in file.indexes if file.colorinterp[i - 1].name != "alpha"]
            names = [file.descriptions[i - 1] or f"band_{i}" for i in bands]
            if len(set(map(name_key, self.axes + names))) < 2 + len(names):
                names = [f"band_{i}" for i in bands]
            self._has_mask = any(flag.name == "per_dataset" for flag in file.mask_flag_enums[0])
        self._bands = dict(zip(names, bands, strict=True))
        self.layers, self.columns = names, self.axes + names
        self.stacks = {f"band_{i}": [name] for name, i in self._bands.items()}
        self.stacks |= {name: [name] for name in names}  # a description wins over a number
        if self._transform.is_identity:
            self.notes.append(f"{path} has no transform, so x and y count its columns and rows.")

    def window(self, lines: slice, names: list[str]) -> list[np.ndarray]:
        found = dict(zip(self.axes, self._centres(lines), strict=True))
        if bands := {name: self._bands[name] for name in names if name in self._bands}:
            with self._open() as file:
                window = (lines.start, lines.stop), (0, file.width)
                stack = file.read(list(bands.values()), window=window, masked=True)
                for (name, band), values in zip(bands.items(), stack, strict=True):
                    scale, offset = file.scales[band - 1], file.offsets[band - 1]
                    if file.nodata is not None:  # which GDAL ignores where there is a mask too
                        values = np.ma.masked_where(values.data == file.nodata, values)
                    is_packed = (scale, offset) != (1, 0)
                    found[name] = values.astype(float) * scale + offset if is_packed else values
        return [found[name] for name in names]

    def grid(self) -> Grid:
        x, y = self._centres(slice(0, self.shape[0]))
        centres = (x[0], y[:, 0]) if self._transform.b == self._transform.d == 0 else (x, y)
        return Grid(dict(zip(self.axes, centres, strict=True)), self.crs, self._transform[:6])

    def check_fill(self, names: list[str]) -> None:
        if self._has_mask and (others := [name for name in self.layers if name not in names]):
            raise InputError(
                f"the bands of {self.path} share one mask, so --fill must fill them all: "
                f"add {listing(others)} to --target"
            )

    def write_filled(self, path: Path, fills: dict[str, np.ndarray]) -> int:
        rasterio, clipped = geo_library("rasterio", path), 0
        copy = geo_library("rasterio.shutil", path).copy
        with _in_memory(path) as final, self._open() as old, rasterio.MemoryFile() as draft:
            copy(old, draft.name, driver="GTiff", bigtiff="if_safer")  # with all its metadata
            with rasterio.open(draft.name, "r+") as new:
                for name, values in fills.items():
                    band, gaps = self._bands[name], ~np.isnan(values)
                    cells, marks = new.read(band), [] if new.nodata is None else [new.nodata]
                    values = (values[gaps] - new.offsets[band - 1]) / new.scales[band - 1]
                    cells[gaps], count = pack(values, cells.dtype, marks, -np.inf, np.inf)
                    clipped += count
                    new.write(cells, band)
                    # Statistics that GIS programs have cached are no longer true.
                    cached = [key for key in new.tags(band) if key.startswith("STATISTICS_")]
                    new.update_tags(band, **dict.fromkeys(cached, ""))
                if self._has_mask:
                    _unmask(new, np.isfinite(np.sum(list(fills.values()), axis=0)))
                if factors := old.overviews(1):
                    new.build_overviews(factors)
            copy(draft.name, final.name, driver="GTiff", copy_src_overviews=True, **_storage(old))
        return clipped

    def write_like(self, path: Path, layers: dict[str, Layer]) -> None:
        with self._open() as old:
            place = {"crs": old.crs, "transform": old.transform, "rpcs": old.rpcs}
            if old.gcps[0]:
                place = {"gcps": old.gcps[0], "crs": old.gcps[1]}
            kind = old.tags().get("AREA_OR_POINT", "Area")
        _write(path, layers, place, kind)

    def _centres(self, lines: slice) -> tuple[np.ndarray, np.ndarray]:
        columns, rows = np.meshgrid(np.arange(self.shape[1]), np.arange(lines.start, lines.stop))
        a, b, c, d, e, f = self._transform[:6]
        x, y = (
            (columns + 0.5) * a + (rows + 0.5) * b + c,
            (columns + 0.5) * d + (rows + 0.5) * e + f,
        )
        if self.axes[1] == "lat":  # rounding must not carry a row past a pole
            y = np.where(np.isclose(abs(y), 90, rtol=1e-12), 90 * np.sign(y), y)
        return x, y

    @contextmanager
    def _open(self) -> Iterator[Any]:
        rasterio = geo_library("rasterio", self.path)
        with (
            reading(self.path, "GeoTIFF"),
            rasterio.open(self.path.absolute(), driver="GTiff") as f,
        ):
            yield f


def write_geotiff(path: Path, grid: Grid, layers: dict[str, Layer]) -> None:
    """A band for each layer, with north up, as GIS programs expect."""
    assert grid.transform
    a, b, c, d, e, f = grid.transform
    if e > 0:
        e, f = -e, f + e * grid.shape[0]
        layers = {name: replace(v, values=v.values[::-1]) for name, v in layers.items()}
    transform = geo_library("rasterio", path).Affine(a, b, c, d, e, f)
    _write(path, layers, {"crs": grid.crs, "transform": transform}, "Area")


def holds_crs(path: str, crs: str) -> bool:
    """Whether GeoTIFF has keys for it. GDAL would leave out any other, such as a rotated pole."""
    rasterio = geo_library("rasterio", path)
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile() as memory:
        memory.open("GTiff", 1, 1, 1, crs, rasterio.Affine.scale(2), "uint8").close()
        with memory.open() as file:
            return bool(file.crs)


def _write(path: Path, layers: dict[str, Layer], place: dict[str, Any], kind: str) -> None:
    height, width = next(iter(layers.values())).values.shape
    profile = {"driver": "GTiff", "height": height, "width": width, "count": len(layers)}
    profile |= {"dtype": "float64", "nodata": np.nan, "compress": "deflate", "interleave": "band"}
    with _in_memory(path) as memory, memory.open(**profile, **place, bigtiff="if_safer") as file:
        file.update_tags(AREA_OR_POINT=kind)
        for band, (name, layer) in enumerate(layers.items(), 1):
            file.write(layer.values, band)
            file.set_band_description(band, name)
            file.update_tags(band, **{f"class_{i}": c for i, c in enumerate(layer.classes)})


def _unmask(file: Any, filled: np.ndarray) -> None:
    if file.colorinterp[-1].name == "alpha":
        alpha = file.read(file.count)
        file.write(np.where(filled, np.iinfo(alpha.dtype).max, alpha), file.count)
    else:
        file.write_mask(filled | (file.read_masks(1) > 0))


def _storage(file: Any) -> dict[str, Any]:
    """The file's own layout. A lossy compression would change the cells that were not filled."""
    kept = ("tiled", "blockxsize", "blockysize", "interleave", "compress")
    storage = {key: value for key, value in file.profile.items() if key in kept}
    if storage.get("compress", "none") not in _LOSSLESS:
        storage["compress"] = "deflate"
    predictor = file.tags(ns="IMAGE_STRUCTURE").get("PREDICTOR", 1)
    return storage | {"predictor": predictor, "bigtiff": "if_safer"}


@contextmanager
def _in_memory(path: Path) -> Iterator[Any]:
    """GDAL would leave side files beside a file on disk, and only log that the disk is full."""
    rasterio = geo_library("rasterio", path)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.MemoryFile(ext="tif") as memory:
        with warnings.catch_warnings(action="ignore"):  # that a plain picture has no transform
            yield memory
        path.write_bytes(memory.getbuffer())
