"""Tables that can only be read whole: a sheet, a mesh's vertices, a graph's nodes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.io.arrow import to_arrow
from graphfh.io.tables.block import Block
from graphfh.io.tables.table import BLOCK_ROWS, OnBadRow, Piece, Table


class LoadedTable(Table):
    """Columns in memory. Messages call a row by `noun` and its entry in `numbers`."""

    def __init__(
        self,
        path: Path,
        missing: Sequence[str],
        columns: Sequence[tuple[str, np.ndarray]],
        noun: str,
        numbers: Sequence[int],
    ) -> None:
        super().__init__(path, missing)
        self.columns = [name for name, _ in columns]
        self._arrays = [to_arrow(values) for _, values in columns]
        self._noun, self._numbers = noun, np.array(numbers, np.int64)

    def estimate_rows(self) -> int:
        return len(self._numbers)

    def _field(self, position: int) -> pa.Field:
        return pa.field(self.columns[position], self._arrays[position].type)

    def _blocks(self, piece: Piece, positions: list[int], on_bad_row: OnBadRow) -> Iterator[Block]:
        for start in range(0, len(self._numbers), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            arrays = {i: self._arrays[i][rows] for i in positions}
            yield Block(self, arrays, self._numbers[rows], lambda row: f"{self._noun} {row}")
