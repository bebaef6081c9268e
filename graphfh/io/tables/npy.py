"""NumPy arrays as tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.io.arrow import to_arrow
from graphfh.io.source import first_bytes, reading
from graphfh.io.tables.block import Block
from graphfh.io.tables.header import numbered_columns
from graphfh.io.tables.table import BLOCK_BYTES, BLOCK_ROWS, OnBadRow, Piece, Table


class NpyTable(Table):
    """A vector, a matrix or a structured array. Pieces are ranges of rows."""

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        if first_bytes(path, 6) != b"\x93NUMPY":
            raise InputError(f"{path} is not a .npy file: write it with numpy.save")
        array = self._map()
        names = array.dtype.names
        kinds = [array.dtype[name] for name in names] if names else [array.dtype]
        flat = array.ndim == 1 or (array.ndim == 2 and not names)
        plain = all(kind.kind in "biufUS" and kind.itemsize for kind in kinds)
        if not (flat and plain and 0 < np.prod(array.shape[1:]) <= max(self.size, 1000)):
            raise InputError(
                f"{path} holds an array of shape {array.shape} and type {array.dtype}: "
                "a table needs rows and columns of real numbers or text"
            )
        self.has_header = bool(names)
        self.columns = list(names or numbered_columns(int(np.prod(array.shape[1:]))))
        self._rows = len(array)
        self._row_bytes = max(1, self.size // max(1, self._rows))

    def estimate_rows(self) -> int:
        return self._rows

    def pieces(self, target_bytes: int) -> list[Piece]:
        step = max(1, int(target_bytes) // self._row_bytes)
        ranges = [(start, min(start + step, self._rows)) for start in range(0, self._rows, step)]
        return [Piece(a, b, (b - a) * self._row_bytes) for a, b in ranges] or super().pieces(0)

    def _map(self) -> np.ndarray:
        # Mapping checks the header's shape against the file's size, and refuses pickles.
        with reading(self.path, "a NumPy array"):
            return np.lib.format.open_memmap(self.path, mode="r")

    def _read(self, start: int, stop: int, positions: list[int]) -> dict[int, pa.Array]:
        # Mapped anew each time, or the pages already read would stay in our memory.
        rows, arrays = self._map()[start:stop], {}
        with reading(self.path, "a NumPy array"):
            for i in positions:
                key = self.columns[i] if self.has_header else np.s_[:, i] if rows.ndim > 1 else ...
                column = np.array(rows[key])
                arrays[i] = to_arrow(np.char.decode(column) if column.dtype.kind == "S" else column)
        return arrays

    def _field(self, position: int) -> pa.Field:
        return pa.field(self.columns[position], self._read(0, 0, [position])[position].type)

    def _blocks(self, piece: Piece, positions: list[int], on_bad_row: OnBadRow) -> Iterator[Block]:
        step = max(1, min(BLOCK_ROWS, BLOCK_BYTES // self._row_bytes))
        end = self._rows if piece.stop is None else piece.stop
        for start in range(piece.start, end, step):
            stop = min(start + step, end)
            arrays = self._read(start, stop, positions)
            yield Block(self, arrays, np.arange(start, stop) + 1, "row {}".format)
