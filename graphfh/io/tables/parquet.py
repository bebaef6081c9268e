"""Parquet tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from graphfh.errors import InputError
from graphfh.io.source import reading
from graphfh.io.tables.block import Block
from graphfh.io.tables.table import BLOCK_BYTES, BLOCK_ROWS, OnBadRow, Piece, Table

PARQUET_SUFFIXES = (".parquet", ".pq")


class ParquetTable(Table):
    """Pieces are ranges of row groups."""

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        with reading(path, "Parquet"), pq.ParquetFile(path) as file:
            self._schema = file.schema_arrow
            self.columns = list(self._schema.names)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            counts = [group.num_rows for group in groups]
        if not self.columns or min(counts, default=0) < 0 or sum(counts) > 1 << 50:
            raise InputError(f"{path} has no columns, or an impossible number of rows")
        self._starts = np.cumsum([0, *counts])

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

    def _type(self, position: int) -> pa.DataType:
        return self._schema.types[position]

    def _blocks(self, piece: Piece, positions: list[int], on_bad_row: OnBadRow) -> Iterator[Block]:
        distinct = len(set(self.columns)) == len(self.columns)
        names = [self.columns[i] for i in positions] if distinct else None
        rows = max(1, min(BLOCK_ROWS, BLOCK_BYTES // (8 * len(positions))))
        with reading(self.path, "Parquet"):
            # Without a buffer size a row group's whole column is read at once, however long.
            file = pq.ParquetFile(self.path, pre_buffer=False, buffer_size=1 << 20)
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
