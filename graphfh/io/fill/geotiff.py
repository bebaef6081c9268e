"""Filling a GeoTIFF, through rasterio.

The gaps are written into a copy of the file's bytes, which keeps even what GDAL does not know. A
compressed block that changes is then appended, and its old bytes stay. So a file of which GDAL
knows everything is written anew.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.base.machine import slices
from graphfh.io.fill.fills import Fills, between
from graphfh.io.fill.proof import Contents
from graphfh.io.rasters.geotiff import GeoTiffTable, open_geotiff
from graphfh.io.rasters.geotiff_writer import side_name
from graphfh.io.rasters.grid import WINDOW_CELLS
from graphfh.io.source import listing

_LOSSLESS = ("none", "deflate", "lzw", "packbits", "zstd", "lzma")
# GDAL derives these tags from the file's layout or name, or from files that many rasters share.
_DERIVED = {"IMAGE_STRUCTURE", "SUBDATASETS", "DERIVED_SUBDATASETS", "IMD", "IMAGERY"}
# The tags of the image's layout, its palette and its descriptions, and those of GeoTIFF and GDAL.
_KNOWN_TAGS = {
    254, 256, 257, 258, 259, 262, 273, 277, 278, 279, 284, 317, 320, 322, 323, 324, 325, 338, 339,
    269, 270, 282, 283, 296, 305, 306, 315, 316, 33432,
    33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50844,
}  # fmt: skip
_FACTS = (
    "shape", "dtypes", "nodatavals", "crs", "transform", "rpcs", "scales", "offsets", "units",
    "descriptions", "colorinterp", "mask_flag_enums",
)  # fmt: skip


def check_mask(table: GeoTiffTable, names: list[str]) -> None:
    if table.has_mask and (others := [name for name in table.layers if name not in names]):
        raise InputError(
            f"the bands of {table.path} share one mask, so --fill must fill them all: "
            f"add {listing(others)} to --target"
        )


def patch(table: GeoTiffTable, path: Path, fills: dict[str, Fills]) -> int:
    rasterio = geo_library("rasterio", path)
    library = geo_library("rasterio.shutil", path)
    with open_geotiff(table.path) as old:
        storage = _storage(old)
        is_optimised = old.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG"
        compression = old.profile.get("compress", "none")
    would_grow = compression != "none" and any(map(len, fills.values())) and not table.side_files
    is_lossy = compression not in _LOSSLESS
    is_rewritten = is_lossy or ((is_optimised or would_grow) and _is_plain(table))
    is_optimised &= is_rewritten
    draft = path.with_name(f"{path.stem}.draft") if is_rewritten else path
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        if is_rewritten:
            library.copy(table.path, draft, **storage | {"compress": "none", "predictor": 1})
        else:
            _copy_files(table, path)
        with _updating(draft) as file:
            clipped = sum(_patch_window(table, file, *each) for each in _windows(file, fills))
            file.clear_stats()
        if is_optimised:  # its overviews must lie before its cells
            _build_overviews(table, draft)
        if is_rewritten:
            library.copy(draft, path, copy_src_overviews=is_optimised, **storage)
            library.delete(draft)
        if not is_optimised:
            _build_overviews(table, path)
    return clipped


def _updating(path: Path) -> Any:
    return geo_library("rasterio", path).open(path, "r+", IGNORE_COG_LAYOUT_BREAK="YES")


def _is_plain(table: GeoTiffTable) -> bool:
    """Whether it is one page, with no tag that GDAL would leave out of a copy."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    with open_geotiff(table.path) as file, open(table.path, "rb") as stream:
        first = int(file.get_tag_item("IFD_OFFSET", "TIFF", bidx=1))
        is_big = b"+" in stream.peek()[2:4]  # BigTIFF, whose header is longer
        tags = ImageFileDirectory_v2(stream.read(16 if is_big else 8))
        stream.seek(first)
        tags.load(stream)
        spaces = {name for band in (0, *file.indexes) for name in file.tag_namespaces(band)}
        return not file.subdatasets and set(tags) <= _KNOWN_TAGS and spaces <= {*_DERIVED, "RPC"}


def _copy_files(table: GeoTiffTable, path: Path) -> None:
    shutil.copyfile(table.path, path)
    for side in table.side_files:
        if side.name.startswith(table.path.stem):
            shutil.copyfile(side, side_name(side, table.path, path))


def _storage(file: Any) -> dict[str, Any]:
    """The file's own layout. A lossy compression would change the cells that are not filled."""
    kept = ("tiled", "blockxsize", "blockysize", "interleave", "compress")
    storage = {key: value for key, value in file.profile.items() if key in kept}
    if storage.setdefault("compress", "none") not in _LOSSLESS:
        storage["compress"] = "deflate"
    predictor = file.tags(ns="IMAGE_STRUCTURE").get("PREDICTOR", "1")
    return storage | {"driver": "GTiff", "predictor": predictor, "bigtiff": "if_safer"}


def _build_overviews(table: GeoTiffTable, path: Path) -> None:
    """The table's, by the same method of resampling where its file records that."""
    with open_geotiff(table.path) as file:
        if not (factors := file.overviews(1)):
            return
        name = file.tags(ns="rio_overview").get("resampling")
        name = name or file.tags(ns="IMAGE_STRUCTURE").get("OVERVIEW_RESAMPLING", "")
    with open_geotiff(table.path, overview_level=0) as overview:
        name = overview.tags(1).get("RESAMPLING", name).lower().replace("_", "")
    methods = geo_library("rasterio.enums", path).Resampling
    named = {method.name.replace("_", ""): method for method in methods}
    # Opened anew, since GDAL fails at this while a file has unsaved changes.
    with _updating(path) as file:
        file.build_overviews(factors, named.get(name, methods.nearest))


def _windows(file: Any, fills: dict[str, Fills]) -> Iterator[tuple[Any, dict[str, Fills]]]:
    """Windows of whole lines, each with the fills inside it."""
    for lines in slices(file.height, max(1, WINDOW_CELLS // (file.width * file.count))):
        window = (lines.start, lines.stop), (0, file.width)
        yield window, between(fills, lines.start * file.width, lines.stop * file.width)


def _patch_window(table: GeoTiffTable, file: Any, window: Any, fills: dict[str, Fills]) -> int:
    clipped = 0
    for name, each in fills.items():
        if len(each):
            cells = file.read(table.bands[name], window=window)
            cells.flat[each.rows], count = table.packing(name).pack(each.values)
            file.write(cells, table.bands[name], window=window)
            clipped += count
    if table.has_mask and len(rows := _filled_rows(fills)):
        if file.colorinterp[-1].name == "alpha":
            alpha = file.read(file.count, window=window)
            opaque = np.iinfo(alpha.dtype).max if alpha.dtype.kind == "u" else 255
            alpha.flat[rows] = np.where(alpha.flat[rows], alpha.flat[rows], opaque)
            file.write(alpha, file.count, window=window)
        else:
            mask = file.read_masks(1, window=window)
            mask.flat[rows] = 255
            file.write_mask(mask, window=window)
    return clipped


def _filled_rows(fills: dict[str, Fills]) -> np.ndarray:
    return Fills.joined([Fills(), *fills.values()]).rows


def contents(table: GeoTiffTable, fills: dict[str, Fills]) -> Contents:
    with open_geotiff(table.path) as file:
        pages = file.subdatasets[1:]
        yield f"its {len(pages) + 1:,} pages", len(pages)
        yield "the number of its overviews", len(file.overviews(1))
        yield from _page(file, "", {table.bands[name]: name for name in fills}, fills)
        for number, name in enumerate(pages, 2):
            with geo_library("rasterio", table.path).open(name) as page:
                yield from _page(page, f" on page {number}", {}, {})


def _page(file: Any, place: str, names: dict[int, str], fills: dict[str, Fills]) -> Contents:
    """With zeros in the filled cells. `names` are those of the filled bands, by their numbers."""
    for fact in _FACTS:
        value = getattr(file, fact)
        yield f"the {fact}{place}", value if fact == "crs" else repr(value)
    yield f"the control points{place}", [point.asdict() for point in file.gcps[0]]
    for band in (0, *file.indexes):
        for space in None, *sorted(set(file.tag_namespaces(band)) - _DERIVED):
            tags = file.tags(band, ns=space).items()
            yield f"the tags{place}", {k: v for k, v in tags if not k.startswith("STATISTICS_")}
        if band and file.colorinterp[band - 1].name == "palette":
            yield f"the palette{place}", file.colormap(band)
    has_mask = [flag.name for flag in file.mask_flag_enums[0]] == ["per_dataset"]
    for window, own in _windows(file, fills):
        for band, cells in zip(file.indexes, file.read(window=window), strict=True):
            if file.colorinterp[band - 1].name == "alpha":
                cells.flat[_filled_rows(own)] = 0
            elif band in names:
                cells.flat[own[names[band]].rows] = 0
            yield f"measured cells of band {band}{place}", cells.tobytes()
        if has_mask:
            mask = file.read_masks(1, window=window)
            mask.flat[_filled_rows(own)] = 0
            yield f"the mask{place}", mask.tobytes()
