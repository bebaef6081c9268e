"""Parquet tables, as pandas and Spark write them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from graphfh.base.errors import InputError
from graphfh.io.source import reading
from graphfh.io.tables.block import Block
from graphfh.io.tables.table import BLOCK_BYTES, BLOCK_ROWS, OnBadRow, Piece, Table

PARQUET_SUFFIXES = (".parquet", ".pq")
# As a file states them, and as Arrow's writer takes them.
_CODECS = {codec: codec for codec in ("GZIP", "BROTLI", "ZSTD", "LZ4")} | {"UNCOMPRESSED": "NONE"}


def _open(path: Path) -> pq.ParquetFile:
    # Without a buffer size a row group's whole column is read at once, however long it is.
    # In nanoseconds, Spark's dates after 2262 would wrap around.
    return pq.ParquetFile(
        path, pre_buffer=False, buffer_size=1 << 20, coerce_int96_timestamp_unit="us"
    )


class ParquetTable(Table):
    """Pieces are ranges of row groups."""

    suffixes = PARQUET_SUFFIXES

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        with reading(path, "Parquet"), _open(path) as file:
            self.schema = file.schema_arrow
            self.columns, self.metadata = list(self.schema.names), self.schema.metadata or {}
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            counts = [group.num_rows for group in groups]
            self.has_int96 = any(column.physical_type == "INT96" for column in file.schema)
        if not self.columns or min(counts, default=0) < 0 or sum(counts) > 1 << 50:
            raise InputError(f"{path} has no columns, or an impossible number of rows")
        self._starts = np.cumsum([0, *counts])
        with suppress(LookupError, TypeError, ValueError):  # it is not pandas' own
            facts = self.schema.pandas_metadata
            self._find_index(facts["index_columns"])
            kinds = {column["field_name"]: column["pandas_type"] for column in facts["columns"]}
            self.categorical = [name for name in self.columns if kinds.get(name) == "categorical"]

    def _find_index(self, levels: list[Any]) -> None:
        self.index = [level for level in levels if level in self.columns]
        for level in levels:
            if isinstance(level, dict) and isinstance(level["name"], str):
                labels = range(level["start"], level["stop"], level["step"])
                if len(labels) == self.estimate_rows() and not self.has(level["name"]):
                    self.ranges[len(self.columns)] = labels
                    self.columns.append(level["name"])
                    self.index.append(level["name"])

    def at(self, path: Path) -> Self:
        return type(self)(path, self.missing)

    def compression(self) -> str:
        # Reading refuses a column whose description is damaged, on which Arrow would abort below.
        if next(self.blocks(columns=[0]), None) is None:
            return super().compression()
        with _open(self.path) as file:
            group = file.metadata.row_group(int(np.diff(self._starts).nonzero()[0][0]))
            return _CODECS.get(group.column(0).compression) or super().compression()

    def estimate_rows(self) -> int:
        return int(self._starts[-1])

    def pieces(self, target_bytes: int) -> list[Piece]:
        offsets = self._starts * (self.size / max(1, self._starts[-1]))
        pieces, start = [], 0
        for stop in range(1, len(offsets)):
            size = round(offsets[stop]) - round(offsets[start])
            if size >= target_bytes or stop == len(offsets) - 1:
                pieces.append(Piece(start, stop, size))
                start = stop
        return pieces or super().pieces(target_bytes)

    def _field(self, position: int) -> pa.Field:
        if position in self.ranges:
            return pa.field(self.columns[position], pa.int64())
        return self.schema.field(position)

    def _blocks(self, piece: Piece, positions: list[int], on_bad_row: OnBadRow) -> Iterator[Block]:
        distinct = len(set(self.columns)) == len(self.columns)
        names = [self.columns[i] for i in positions] if distinct else None
        rows = max(1, min(BLOCK_ROWS, BLOCK_BYTES // (8 * len(positions))))
        with reading(self.path, "Parquet"):
            file = _open(self.path)
        with file:
            # A reader of many groups keeps the buffers of all that it has passed.
            for group in range(len(self._starts) - 1)[piece.start : piece.stop]:
                start = self._starts[group]
                batches = file.iter_batches(rows, [group], names, use_threads=False)
                while True:
                    with reading(self.path, "Parquet"):
                        if (batch := next(batches, None)) is None:
                            break
                        batch.validate(full=True)
                        arrays = {i: batch[self.columns[i] if distinct else i] for i in positions}
                    yield Block(self, arrays, start + 1 + np.arange(len(batch)), "row {}".format)
                    start += len(batch)
