"""Laser scans in LAS and LAZ, through laspy."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from graphfh.errors import InputError
from graphfh.io.crs import horizontal_wkt, plane_names
from graphfh.io.extra import geo_library
from graphfh.io.source import first_bytes, reading
from graphfh.io.tables import RangedTable

# LAZ is compressed in chunks, usually of so many points, and reading starts at the start of one.
_CHUNK = 50_000
_RECORD_BYTES = 54  # at least, for a variable-length record


class LasTable(RangedTable):
    """The scaled coordinates, and then every other dimension of the points."""

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        geo_library("pyproj", path)
        _check_records(path)
        with self._open() as file:
            header = file.header
            self.rows, self.stride = (
                header.point_count,
                _CHUNK if header.are_points_compressed else 1,
            )
            self.crs = horizontal_wkt(header.parse_crs())
            extras = [e for v in header.vlrs.get("ExtraBytesVlr") for e in v.extra_bytes_structs]
            self._no_data = {extra.format_name(): extra.no_data for extra in extras}
        self.axes = [*plane_names(self.crs), "z"]
        # Each column's dimension, and its place in one that is a vector.
        self._sources, self.columns = [(axis, 0) for axis in "xyz"], [*self.axes]
        for dimension in list(header.point_format.dimensions)[3:]:
            for i in range(count := dimension.num_elements):
                self._sources.append((dimension.name, i))
                self.columns.append(dimension.name + f"_{i}" * (count > 1))
        self.read(max(0, self.rows - 1), self.rows, [0])  # a file that is cut short fails here

    def place(self, row: int) -> str:
        return f"point {row}"

    def read(self, start: int, stop: int, positions: list[int]) -> dict[int, pa.Array]:
        with self._open() as file:
            if start:
                file.seek(start)
            points = file.read_points(stop - start)
            if len(points) < stop - start:
                raise ValueError(f"it claims {self.rows:,} points but is too short for them")
            return {i: self._column(points, *self._sources[i]) for i in positions}

    def _column(self, points: Any, name: str, place: int) -> pa.Array:
        values, gaps = np.asarray(points[name]), None
        if (no_data := self._no_data.get(name)) is not None:
            stored = points.array[name]
            gaps = (stored[:, place] if stored.ndim > 1 else stored) == no_data[place]
        return pa.array(values[:, place] if values.ndim > 1 else values, mask=gaps)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        laspy = geo_library("laspy", self.path)
        # In one thread, since the ranks already share out the cores.
        with (
            reading(self.path, "LAS"),
            laspy.open(self.path, laz_backend=laspy.LazBackend.Lazrs) as file,
        ):
            if file.header.are_points_compressed:
                geo_library("lazrs", self.path)
            yield file


def _check_records(path: Path) -> None:
    """laspy would go on reading as many records as a damaged header claims."""
    header = first_bytes(path, 247)
    counts = [header[100:104], header[243:247] if header[25:26] >= b"\4" else b""]
    if (
        max(int.from_bytes(count, "little") for count in counts) * _RECORD_BYTES
        > path.stat().st_size
    ):
        raise InputError(f"cannot read {path} as LAS: its header is damaged, or of another format")
