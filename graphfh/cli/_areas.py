"""Polygons: a table of them as a graph, and the points that stand for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.base.machine import slices
from graphfh.cli._layers import Layers
from graphfh.cli._tables import Tables
from graphfh.io import quoted
from graphfh.io.points import polygons_of
from graphfh.io.rasters import Band
from graphfh.io.tables import Table
from graphfh.model import BATCH_ROWS

# The areas share so many points, and each gets between the other two numbers.
_POINTS, _FEWEST_POINTS, _MOST_POINTS = 500_000, 16, 4000
# A part that fills less of its box gets its points further apart.
_LEAST_FILLED = 1e-3


def named_areas(tables: Tables, node: str) -> tuple[list[str], np.ndarray]:
    """The distinct ids in a column, and the polygon of each. An area may have several rows."""
    shapely, found = geo_library("shapely", tables.first.path), dict[str, Any]()
    for table in tables.all:
        shapes = tables.layers.shapes(polygons_of(table), table)
        for block in table.blocks(columns=[node]):
            for row, (name, shape) in enumerate(
                zip(block.text(node), shapes[block.rows - 1], strict=True)
            ):
                first = found.setdefault(name, shape)
                if name and first is not shape and not shapely.equals(first, shape):
                    raise InputError(
                        f"{block.where(row)}: an earlier area is {quoted(name)} too, and has "
                        "another polygon: name a column of distinct ids with --node"
                    )
    found.pop("", None)  # such a row is refused, or skipped, when it is read
    return list(found), np.array(list(found.values()))


def lattice_in(
    shapes: np.ndarray, lonlat: bool, step: float | None = None, total: int | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Batches of the points of a lattice in each polygon: their owners, places and weights.

    The weights are areas. A part that holds no point is stood for by one inside it. `total` counts
    the polygons of which these are some.
    """
    count = np.clip(_POINTS // (total or len(shapes) or 1), _FEWEST_POINTS, _MOST_POINTS)
    waiting, size = [], 0
    for owner, shape in enumerate(shapes):
        for part in getattr(shape, "geoms", [shape]):
            room = max(shape.area, _LEAST_FILLED * part.envelope.area)
            for xy, area in _cells(part, step or np.sqrt(room / count)):
                weights = area * (np.cos(np.radians(xy[:, 1])) if lonlat else np.ones(len(xy)))
                waiting.append((np.full(len(xy), owner), xy, weights))
                if (size := size + len(xy)) >= BATCH_ROWS // 2:
                    yield tuple(map(np.concatenate, zip(*waiting, strict=True)))  # type: ignore[misc]
                    waiting, size = [], 0
    if waiting:
        yield tuple(map(np.concatenate, zip(*waiting, strict=True)))  # type: ignore[misc]


def _cells(part: Any, step: float) -> Iterator[tuple[np.ndarray, float]]:
    shapely, is_empty = geo_library("shapely", "polygons"), True
    shapely.prepare(part)
    ends = np.reshape(part.bounds, (2, 2)).T / step
    x, y = (step * (np.arange(np.floor(low), high) + 0.5) for low, high in ends)
    for lines in slices(len(y), BATCH_ROWS // len(x)):
        xy = np.column_stack([np.tile(x, len(y[lines])), y[lines].repeat(len(x))])
        if len(xy := xy[shapely.intersects_xy(part, xy)]):
            is_empty = False
            yield xy, step**2
    if is_empty:
        yield shapely.get_coordinates(part.point_on_surface()), part.area


def area_means(layers: Layers, band: Band, table: Table) -> np.ndarray:
    """A raster's mean over each polygon of a table; NaN where it has no value."""
    if (key := (band.path, table.path)) not in layers.area_means:
        shapes = layers.shapes(polygons_of(table), table)
        sums = np.zeros((2, len(shapes)))
        for owner, xy, weights in lattice_in(shapes, layers.lonlat):
            is_known = ~np.isnan(values := layers.values(band, xy))
            for row, each in zip(sums, (weights * values, weights), strict=True):
                row += np.bincount(owner[is_known], each[is_known], len(shapes))
        layers.area_means[key] = sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
    return layers.area_means[key]
