"""One band of a raster in any format that GDAL reads: its values at points, and its outline."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.io.crs import WGS84, horizontal_wkt, plane_names
from graphfh.io.rasters.grid import WINDOW_CELLS, Grid
from graphfh.io.source import first_bytes, listing, reading
from graphfh.io.spelling import name_key

# The side of the squares in which cells are read.
_TILE = int(np.sqrt(WINDOW_CELLS))


class Band:
    """The file's only band or variable, or else the one of that name. It holds no open file."""

    crs_is_assumed = False

    def __init__(self, path: Path, name: str) -> None:
        first_bytes(path, 1)
        self.path, self._source = path, str(path.absolute())
        with self._opened() as file:
            if not file.count:
                names = [each.rpartition(":")[2] for each in file.subdatasets]
                self._source = file.subdatasets[self._chosen(names, name)]
        with self._opened() as file:
            bands = [i for i in file.indexes if file.colorinterp[i - 1].name != "alpha"]
            names = [file.descriptions[i - 1] or f"band_{i}" for i in bands]
            self._band = bands[self._chosen(names, name)]
            self.holds_classes = file.colorinterp[self._band - 1].name == "palette"
            self.shape, self._transform = file.shape, file.transform
            self.crs = horizontal_wkt(file.crs and file.crs.to_wkt(version="WKT2_2019"))
            self.crs = self.crs or (WGS84 if "degrees_east" in file.tags().values() else None)
            self.files = list(map(Path, file.files))
        self._is_lonlat = plane_names(self.crs) == ["lon", "lat"]

    def _chosen(self, names: list[str], name: str) -> int:
        keys = list(map(name_key, names))
        if len(names) != 1 and name_key(name) not in keys:
            raise InputError(
                f"{self.path} has the layers {listing(names)}, and none is called {name!r}: "
                "save one by itself"
            )
        return keys.index(name_key(name)) if len(names) > 1 else 0

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        rasterio = geo_library("rasterio", self.path)
        with reading(self.path, "a raster"), rasterio.open(self._source) as file:
            yield file

    def _read(self, file: Any, window: Any = None) -> np.ndarray:
        stored = file.read(self._band, window=window, masked=True).astype(float).filled(np.nan)
        return stored * file.scales[self._band - 1] + file.offsets[self._band - 1]

    def grid(self, crs: str | None) -> Grid:
        return Grid.of(self._transform[:6], self.shape, crs)

    @property
    def frame(self) -> Any:
        """The polygon round all its cells."""
        height, width = self.shape
        corners = [
            self._transform * at for at in [(0, 0), (width, 0), (width, height), (0, height)]
        ]
        return geo_library("shapely", self.path).Polygon(corners)

    def at(self, xy: np.ndarray) -> np.ndarray:
        """The value of the cell that each point lies in; NaN outside, and in a gap."""
        x, y = xy.T
        if self._is_lonlat:
            x = x - 360 * np.round((x - self.frame.centroid.x) / 360)
        places = np.column_stack((~self._transform * (x, y))[::-1])
        inside = np.flatnonzero(((places >= 0) & (places <= self.shape)).all(axis=1))
        cells = np.minimum(places[inside].astype(int), np.subtract(self.shape, 1))
        tiles, values = (cells // _TILE) @ [self.shape[1], 1], np.full(len(xy), np.nan)
        for tile in np.unique(tiles):
            own = cells[tiles == tile]
            low, high = own.min(axis=0), own.max(axis=0) + 1
            with self._opened() as file:
                window = self._read(file, ((low[0], high[0]), (low[1], high[1])))
            values[inside[tiles == tile]] = window[*(own - low).T]
        return values

    def polygons(self) -> np.ndarray:
        """Round the cells that are neither zero nor gaps."""
        shapely, inside = geo_library("shapely", self.path), np.empty(self.shape, bool)
        step = max(WINDOW_CELLS // self.shape[1], 1)
        for start in range(0, self.shape[0], step):
            with self._opened() as file:
                window = (start, min(start + step, self.shape[0])), (0, self.shape[1])
                inside[start : start + step] = abs(self._read(file, window)) > 0
        if not inside.any():
            raise InputError(f"{self.path} is zero or empty in every cell, so it masks everything")
        traced = geo_library("rasterio.features", self.path).shapes(
            inside.view(np.uint8), inside, transform=self._transform
        )
        return np.array([shapely.geometry.shape(each) for each, _ in traced])
