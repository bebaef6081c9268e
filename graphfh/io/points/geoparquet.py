"""GeoParquet: a Parquet table whose geometries also give coordinates, or name areas."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.inputs import LATITUDE, LONGITUDE
from graphfh.io.arrow import TEXT
from graphfh.io.crs import WGS84, horizontal_wkt, plane_names
from graphfh.io.points.geometry import PLACE, coordinates_of, places_of, shapes_of
from graphfh.io.source import reading
from graphfh.io.tables import Block, OnBadRow, ParquetTable, Piece


class GeoParquetTable(ParquetTable):
    """One that has columns of coordinates already is placed by those."""

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        self._is_wkb = False
        try:
            with reading(path, "GeoParquet"):
                self._find_points()
        except InputError as error:
            self.notes.append(f"the geometry gives no coordinates: {error}.")

    def _find_points(self) -> None:
        facts = json.loads(self.metadata[b"geo"])
        self._geometry = self.position(facts["primary_column"])
        column = facts["columns"][facts["primary_column"]]
        crs = horizontal_wkt(column.get("crs", WGS84))
        first = next(self.blocks(), self.empty_block())
        if column.get("encoding", "WKB") == "WKB":
            self._is_wkb, self.crs = True, crs
        self.attributes = {i: name for i, name in enumerate(self.columns) if i != self._geometry}
        if any(map(self.has, LONGITUDE)) and any(map(self.has, LATITUDE)):
            return
        one = first.raw(self._geometry).drop_null()[:1]
        if self._is_wkb and any("Polygon" in shape.geom_type for shape in shapes_of(one)):
            if not (self.has("x") and self.has("y")):
                self.area_column = PLACE + "_geometry" * self.has(PLACE)
                self.derived = [len(self.columns)]
                self.columns.append(self.area_column)
            return
        points = coordinates_of(first.raw(self._geometry), self.path)
        if self.has("x") and self.has("y"):
            given = np.column_stack([first.loose_numbers(axis) for axis in "xy"])
            if np.allclose(given, points[:, :2], equal_nan=True):
                self.axes, self.crs = [self.find(axis) for axis in "xyz" if self.has(axis)], crs
            return
        names = plane_names(crs) + ["z"] * bool(np.nan_to_num(points[:, 2]).any())
        self.axes = [name + "_geometry" * self.has(name) for name in names]
        self.crs, self.derived = crs, [len(self.columns) + i for i in range(len(names))]
        self.columns += self.axes

    def geometries(self) -> pa.Array | None:
        if not self._is_wkb:
            return None
        blocks = [self.empty_block(), *self.blocks(columns=[self._geometry])]
        return pa.concat_arrays([block.raw(self._geometry) for block in blocks])

    def _field(self, position: int) -> pa.Field:
        if position in self.derived:
            return pa.field(self.columns[position], TEXT if self.area_column else pa.float64())
        return super()._field(position)

    def _blocks(self, piece: Piece, positions: list[int], on_bad_row: OnBadRow) -> Iterator[Block]:
        stored = sorted({self._geometry if i in self.derived else i for i in positions})
        for block in super()._blocks(piece, stored, on_bad_row):
            if len(block) and set(positions) & set(self.derived):
                with reading(self.path, "GeoParquet"):
                    block.arrays |= dict(zip(self.derived, self._derived(block), strict=False))
            yield block

    def _derived(self, block: Block) -> list[pa.Array]:
        geometries = block.raw(self._geometry)
        if self.area_column:
            return [places_of(shapes_of(geometries))]
        return list(map(pa.array, coordinates_of(geometries, self.path, block.rows[0]).T))
