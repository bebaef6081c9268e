"""Laser scans in LAS and LAZ, through laspy."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.io.crs import plane_names
from graphfh.io.points.las_crs import crs_of
from graphfh.io.source import first_bytes, reading
from graphfh.io.tables import Block, RangedTable

# LAZ is compressed in chunks, usually of so many points, and reading starts at the start of one.
_CHUNK = 50_000
_RECORD_BYTES = 54  # at least, for a variable-length record
# The classes of low noise, and in the point formats from 6 on of high noise.
_NOISE = (7, 18)


@dataclass(frozen=True)
class _Extra:
    """A column among a point's extra bytes, from the byte `start`."""

    name: str
    dtype: np.dtype
    start: int
    scale: float
    offset: float
    no_data: float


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
            self.crs = crs_of(header, path)
        self.axes = [*plane_names(self.crs), "z"]
        self._standard = ["x", "y", "z", *list(header.point_format.standard_dimension_names)[3:]]
        self._extra = _extra_columns(header)
        self.columns = [*self.axes, *self._standard[3:]]
        self.columns += [e.name + "_extra" * self.has(e.name) for e in self._extra]
        self.categorical = ["classification"]
        self._noise = _NOISE if header.point_format.id >= 6 else _NOISE[:1]
        self.read(max(0, self.rows - 1), self.rows, [0])  # a file that is cut short fails here

    def place(self, row: int) -> str:
        return f"point {row}"

    def read(self, start: int, stop: int, positions: list[int]) -> dict[int, pa.Array]:
        return self._block(start, stop, positions).arrays

    def _block(self, start: int, stop: int, positions: list[int]) -> Block:
        with self._open() as file:
            if start:
                file.seek(start)
            points = file.read_points(stop - start)
            if len(points) < stop - start:
                raise ValueError(f"it claims {self.rows:,} points but is too short for them")
            arrays = {i: self._column(points, i) for i in positions}
        is_withheld = np.asarray(points.withheld, bool) | np.isin(
            points.classification, self._noise
        )
        note = f"{self.path}: points that are withheld or classed as noise are not fitted."
        if is_withheld.any() and note not in self.notes:
            self.notes.append(note)
        return Block(self, arrays, np.arange(start, stop) + 1, self.place, is_withheld)

    def _column(self, points: Any, position: int) -> pa.Array:
        if position < len(self._standard):
            return pa.array(np.asarray(points[self._standard[position]]))
        extra = self._extra[position - len(self._standard)]
        field: Any = {"names": ["v"], "formats": [extra.dtype], "offsets": [extra.start]}
        stored = points.array.view(np.dtype(field | {"itemsize": points.array.itemsize}))["v"]
        is_scaled = (extra.scale, extra.offset) != (1, 0)
        values = stored.astype(float) * extra.scale + extra.offset if is_scaled else stored
        return pa.array(values, mask=stored == extra.no_data)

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


def _extra_columns(header: Any) -> list[_Extra]:
    """The extra bytes that the file describes, in a record or in an extended one."""
    records = [*header.vlrs, *(header.evlrs or ())]
    described = (getattr(record, "extra_bytes_structs", []) for record in records)
    columns, start = [], header.point_format.num_standard_bytes
    for struct in next(filter(None, described), []):
        dtype, count = struct.dtype().base, struct.num_elements()
        # For bytes of no type, the field of the options holds their number, and no options.
        options = (struct.scale, struct.offset, struct.no_data) if struct.data_type else [None] * 3
        for i in range(count):
            pairs = zip(options, (1, 0, np.nan), strict=True)
            facts = (default if given is None else given[i] for given, default in pairs)
            name = struct.format_name() + f"_{i}" * (count > 1)
            columns.append(_Extra(name, dtype, start, *facts))
            start += dtype.itemsize
    return columns


def _check_records(path: Path) -> None:
    """laspy would go on reading as many records as a damaged header claims."""
    header = first_bytes(path, 247)
    counts = [header[100:104], header[243:247] if header[25:26] >= b"\4" else b""]
    if (
        max(int.from_bytes(count, "little") for count in counts) * _RECORD_BYTES
        > path.stat().st_size
    ):
        raise InputError(f"cannot read {path} as LAS: its header is damaged, or of another format")
