"""Tables whose rows are counted beforehand, and of which any range can be read."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa

from graphfh.io.tables.block import Block
from graphfh.io.tables.table import BLOCK_BYTES, BLOCK_ROWS, OnBadRow, Piece, Table


class RangedTable(Table):
    """A subclass sets `rows`. Ranges start and end at multiples of `stride`."""

    rows: int
    stride = 1

    @abstractmethod
    def read(self, start: int, stop: int, positions: list[int]) -> dict[int, pa.Array]:
        """Those columns of those rows."""

    def place(self, row: int) -> str:
        """What a message calls a row, which is counted from 1."""
        return f"row {row}"

    def estimate_rows(self) -> int:
        return self.rows

    def pieces(self, target_bytes: int) -> list[Piece]:
        ranges = self._ranges(0, self.rows, self.rows * target_bytes // self.size)
        pieces = [Piece(a, b, max(1, (b - a) * self.size // self.rows)) for a, b in ranges]
        return pieces or super().pieces(target_bytes)

    def _field(self, position: int) -> pa.Field:
        return pa.field(self.columns[position], self.read(0, 0, [position])[position].type)

    def empty_block(self) -> Block:
        stored = [i for i in range(len(self.columns)) if i not in self.constants]
        arrays = {i: pa.nulls(0, value.type) for i, value in self.constants.items()}
        return Block(self, self.read(0, 0, stored) | arrays, np.arange(0), str)

    def _blocks(self, piece: Piece, positions: list[int], on_bad_row: OnBadRow) -> Iterator[Block]:
        most = min(BLOCK_ROWS, BLOCK_BYTES // (8 * len(positions)))
        for a, b in self._ranges(piece.start, piece.stop or self.rows, most):
            yield self._block(a, b, positions)

    def _block(self, start: int, stop: int, positions: list[int]) -> Block:
        return Block(
            self, self.read(start, stop, positions), np.arange(start, stop) + 1, self.place
        )

    def _ranges(self, start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
        return pairwise([*range(start, stop, max(1, size // self.stride) * self.stride), stop])
