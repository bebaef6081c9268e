"""GeoParquet: a Parquet table whose points also give columns of coordinates."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.inputs import LATITUDE, LONGITUDE
from graphfh.io.crs import WGS84, horizontal_wkt, plane_names
from graphfh.io.points.geometry import coordinates_of
from graphfh.io.source import reading
from graphfh.io.tables import Block, OnBadRow, ParquetTable, Piece


class GeoParquetTable(ParquetTable):
    """One that has columns of coordinates already, or no points, stays the plain table it is."""

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        if any(map(self.has, LONGITUDE)) and any(map(self.has, LATITUDE)):
            return
        try:
            with reading(path, "GeoParquet"):
                self._find_points()
        except InputError as error:
            self.notes.append(f"the geometry gives no coordinates: {error}.")

    def _find_points(self) -> None:
        facts = json.loads(self.metadata[b"geo"])
        self._geometry = self.position(facts["primary_column"])
        column = facts["columns"][facts["primary_column"]]
        if others := [kind for kind in column.get("geometry_types", []) if "Point" not in kind]:
            raise InputError(f"{self.path} holds a {others[0]}, and only points are read")
        first = next(self.blocks(), self.empty_block())
        points = coordinates_of(first.raw(self._geometry), self.path)
        crs = horizontal_wkt(column.get("crs", WGS84))
        if self.has("x") and self.has("y"):
            given = np.column_stack([first.loose_numbers(axis) for axis in "xy"])
            if np.allclose(given, points[:, :2], equal_nan=True):
                self.axes, self.crs = [self.find(axis) for axis in "xyz" if self.has(axis)], crs
            return
        names = plane_names(crs) + ["z"] * bool(np.nan_to_num(points[:, 2]).any())
        self.axes = [name + "_geometry" * self.has(name) for name in names]
        self.crs, self.derived = crs, [len(self.columns) + i for i in range(len(names))]
        self.columns += self.axes

    def _field(self, position: int) -> pa.Field:
        if position in self.derived:
            return pa.field(self.columns[position], pa.float64())
        return super()._field(position)

    def _blocks(self, piece: Piece, positions: list[int], on_bad_row: OnBadRow) -> Iterator[Block]:
        stored = sorted({self._geometry if i in self.derived else i for i in positions})
        for block in super()._blocks(piece, stored, on_bad_row):
            if len(block) and set(positions) & set(self.derived):
                with reading(self.path, "GeoParquet"):
                    points = coordinates_of(block.raw(self._geometry), self.path, block.rows[0])
                block.arrays |= dict(zip(self.derived, map(pa.array, points.T), strict=False))
            yield block
