"""The points of a GeoPackage or a GeoJSON file, through pyogrio."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.errors import InputError
from graphfh.io.crs import horizontal_wkt, plane_names
from graphfh.io.extra import geo_library
from graphfh.io.points.geometry import coordinates_of
from graphfh.io.source import listing, reading
from graphfh.io.spelling import name_key
from graphfh.io.tables import RangedTable


class FeatureTable(RangedTable):
    """The coordinates, and then the attributes. GeoJSON can only be parsed whole, so both are."""

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        pyogrio = geo_library("pyogrio", path)
        with reading(path, "a layer of points"):
            layers = {name: kind for name, kind in pyogrio.list_layers(path.absolute()) if kind}
            names = [name for name, kind in layers.items() if "Point" in kind] or list(layers)
            if len(names) != 1:
                found = f"the layers {listing(names)}" if names else "no layer with a geometry"
                raise InputError(f"{path} has {found}: save one layer of points by itself")
            facts, table = pyogrio.read_arrow(path.absolute(), layer=names[0])
            geometry = facts["geometry_name"] or "wkb_geometry"
            points = coordinates_of(table[geometry].combine_chunks(), path)
            self.crs = horizontal_wkt(facts["crs"])
        if len(layers) > 1:
            self.notes.append(f"{path}: of its layers, only {names[0]!r} has points and is read.")
        table, self.rows = table.drop_columns(geometry), len(table)
        # Many programs give flat points a height of 0.
        self.axes = plane_names(self.crs) + ["z"] * bool(np.nan_to_num(points[:, 2]).any())
        self.columns = [*self.axes]
        self.columns += [n + "_attribute" * (name_key(n) in self.axes) for n in table.column_names]
        self._arrays = [pa.array(points[:, i]) for i in range(len(self.axes))]
        self._arrays += [column.combine_chunks() for column in table.columns]

    def read(self, start: int, stop: int, positions: list[int]) -> dict[int, pa.Array]:
        return {i: self._arrays[i][start:stop] for i in positions}
