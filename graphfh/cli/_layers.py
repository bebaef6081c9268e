"""What lies over the points: `--crs`, `--mask`, `--raster`, and the polygons of `--mean-by`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.cli._files import expand
from graphfh.cli._options import Options
from graphfh.inputs import level_numbers
from graphfh.io import crs_name, holds_features, horizontal_wkt, name_key, reprojected, reshaped
from graphfh.io.points import FeatureTable, GeoParquetTable, polygons_of
from graphfh.io.rasters import Band
from graphfh.io.tables import PARQUET_SUFFIXES, Table
from graphfh.spaces.filled import Region


class Layers:
    """They take points in the fit's own reference system, which `meet` makes known."""

    def __init__(self, options: Options) -> None:
        given = vars(options)
        self.crs = _named_crs(given.get("crs"))
        self.bands = {name_key(n): Band(Path(path), n) for n, path in given.get("raster") or ()}
        self.mask_path = path = expand([given["mask"]])[0] if given.get("mask") else None
        self.mask_band = Band(path, "mask") if path and not holds_areas(path) else None
        self.system: str | None = None
        self.lonlat = False
        self.mask: Region | None = None
        self.area_means: dict[tuple[Path, Path], np.ndarray] = {}  # by raster and table
        # Which points are to be predicted, if not all.
        self.contains: Callable[[np.ndarray], np.ndarray] | None = None

    def meet(self, system: str | None, lonlat: bool) -> None:
        self.system, self.lonlat = system, lonlat
        for band in self.bands.values():
            self.crs_of(band)
        if self.mask_path and not self.mask:
            source: Any = self.mask_band or open_areas(self.mask_path)
            shapes = source.polygons() if self.mask_band else polygons_of(source)
            # United first, since reprojected neighbours would no longer meet exactly.
            self.mask = self.region(geo_library("shapely", "a mask").union_all(shapes), source)
            self.contains = self.mask.contains

    def crs_of(self, layer: Table | Band) -> str | None:
        """Its own, or else that of `--crs`. Either both it and the points have one, or neither."""
        crs = layer.crs or self.crs
        if self.system and not crs:
            raise InputError(
                f"{layer.path} has no reference system, and the points are in "
                f"{crs_name(self.system)}: name its system with --crs, as in --crs EPSG:32633"
            )
        if crs and not self.system and not layer.crs_is_assumed:
            raise InputError(
                f"{layer.path} is in {crs_name(crs)}, and the points have no reference system: "
                "name theirs with --crs, as in --crs EPSG:32633"
            )
        return crs

    def shapes(self, shapes: np.ndarray, layer: Table | Band) -> np.ndarray:
        """Some polygons of a layer, in the fit's system."""
        crs = self.crs_of(layer)
        try:
            return reshaped(shapes, crs, self.system)
        except InputError as error:
            raise InputError(f"{layer.path}: {error}") from None

    def region(self, shape: Any, layer: Table | Band) -> Region:
        parts = self.shapes(geo_library("shapely", layer.path).get_parts(shape), layer)
        try:
            return Region.united(parts, self.lonlat)
        except InputError as error:
            raise InputError(f"{layer.path}: {error}") from None

    def require_near(self, xy: np.ndarray) -> None:
        """Refuse a mask or a raster that misses the data, for which these points stand."""
        advice = "" if self.system else "If they are in different reference systems, add --crs"
        if self.mask:
            self.mask.require_near(xy[:, :2], f"the mask {self.mask_path}", advice)
        for band in self.bands.values():
            if np.isnan(self.values(band, xy)).all():
                frame = self.region(band.frame, band)
                frame.require_near(xy[:, :2], f"the raster {band.path}", advice)

    def inside(self, X: np.ndarray) -> np.ndarray:
        return self.contains(X[:, :2]) if self.contains else np.ones(len(X), bool)

    def band_for(self, name: str) -> Band | None:
        return self.bands.get(name_key(name))

    def values(self, band: Band, X: np.ndarray, levels: list[str] | None = None) -> np.ndarray:
        """At points; NaN where it has none. With `levels`, each value's place among them."""
        values = band.at(reprojected(X[:, :2], self.system, band.crs or self.crs))
        if levels is None:
            return values
        codes, which = np.unique(values, return_inverse=True)
        numbers = level_numbers([f"{code:.15g}" for code in codes], levels)[which]
        return np.where(numbers < 0, np.nan, numbers)


def holds_areas(path: Path) -> bool:
    return path.suffix.lower() in PARQUET_SUFFIXES or holds_features(path)


def open_areas(path: Path) -> Table:
    """A file's layer of polygons."""
    if not holds_areas(path):
        raise InputError(f"{path} is no layer of polygons, as .gpkg, .geojson and .shp files are")
    if path.suffix.lower() in PARQUET_SUFFIXES:
        return GeoParquetTable(path, ())
    return FeatureTable(path, (), kind="Polygon")


def _named_crs(text: str | None) -> str | None:
    try:
        return horizontal_wkt(text)
    except RuntimeError:  # pyproj's
        raise InputError(f"--crs {text} is no reference system, as EPSG:32633 is") from None
