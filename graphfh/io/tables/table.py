"""The one way in for tables, whatever their format."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.errors import InputError
from graphfh.io.arrow import TEXT, strings
from graphfh.io.source import GRAPH_SUFFIXES, MESH_SUFFIXES, first_bytes, quoted, suffix_of
from graphfh.io.spelling import decimal_mark, name_key
from graphfh.io.tables.block import Block, Column
from graphfh.io.tables.numbers import parse_numbers

# Enough rows to hide the cost of a call, in few enough bytes to leave the memory to the fit.
BLOCK_ROWS = 300_000
BLOCK_BYTES = 1 << 25

OnBadRow = Callable[[str], object] | None


@dataclass(frozen=True)
class Piece:
    """A range of a table that can be read alone: bytes, rows or row groups, by the format.

    `size` is in bytes. A `stop` of None is the end of the file.
    """

    start: int
    stop: int | None
    size: int


class Table(ABC):
    """A file of rows and named columns. It holds no open file, and can be pickled."""

    separator = ","
    decimal = "."
    # How sure the names are: a comment may only look like a header, and so may a row of words.
    names_in_comment = False
    may_lack_header = False

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        self.path = path
        self.size = path.stat().st_size
        self.missing = [str(value).strip() for value in missing]
        self.fill_numbers = parse_numbers(strings(self.missing))[0]
        self.columns: list[str] = []
        self.has_header = True
        self.notes: list[str] = []
        self._marks: dict[int, str | None] = {}

    def has(self, name: str) -> bool:
        return bool(self._candidates(name))

    def find(self, name: str) -> str:
        """The column's name as the file writes it, which may differ in case and spaces."""
        return self.columns[self.position(name)]

    def position(self, column: Column) -> int:
        if not isinstance(column, str):
            return column
        found = self._candidates(column)
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns named {column!r}: rename one")
        if not found:
            names = ", ".join(quoted(name) for name in self.columns[:40])
            more = f" and {len(self.columns) - 40} more" if len(self.columns) > 40 else ""
            whose = "its columns are" if self.has_header else "it has no header, so its columns are"
            raise InputError(f"{self.path} has no column {column!r}; {whose} {names}{more}")
        return found[0]

    def pieces(self, target_bytes: int) -> list[Piece]:
        """Ranges of about that size, which together hold every row once, in order."""
        return [Piece(0, None, self.size)]

    def blocks(
        self,
        piece: Piece | None = None,
        columns: Sequence[Column] | None = None,
        on_bad_row: OnBadRow = None,
    ) -> Iterator[Block]:
        """The rows of a piece, or of the whole table, with only `columns` parsed.

        A row with the wrong number of fields is refused, or else skipped after `on_bad_row` has
        been given the message.
        """
        wanted = range(len(self.columns)) if columns is None else map(self.position, columns)
        positions = sorted(set(wanted)) or [0]
        return filter(len, self._blocks(piece or Piece(0, None, self.size), positions, on_bad_row))

    def empty_block(self) -> Block:
        """No rows, but the columns and their types."""
        arrays = {i: pa.nulls(0, self._type(i)) for i in range(len(self.columns))}
        return Block(self, arrays, np.arange(0), str)

    def uses_comma(self, position: int) -> bool:
        """Whether the column's decimal mark is a comma.

        The whole file decides, never a block, so the answer does not depend on how it is cut.
        """
        if position not in self._marks:
            blocks = self.blocks(columns=[position], on_bad_row=lambda message: None)
            cells = (cell for b in blocks for cell in b.cells(position).unique().to_pylist())
            self._marks[position] = decimal_mark(cells)
        return self._marks[position] == ","

    def may_use_comma(self, position: int) -> bool:
        """Whether there is any reason to doubt that 1.234 has a decimal point."""
        return False

    @abstractmethod
    def estimate_rows(self) -> int:
        """The number of rows, without reading them all."""

    @abstractmethod
    def _blocks(self, piece: Piece, positions: list[int], on_bad_row: OnBadRow) -> Iterator[Block]:
        """The blocks of a piece, of which some may be empty."""

    def _type(self, position: int) -> pa.DataType:
        return TEXT

    def _candidates(self, name: str) -> list[int]:
        exact = [i for i, column in enumerate(self.columns) if column == name]
        key = name_key(name)
        return exact or [i for i, column in enumerate(self.columns) if name_key(column) == key]


def open_table(path: str | os.PathLike[str], *, missing: Sequence[str] = ()) -> Table:
    """Find a table's format and columns. `missing` names fill values, such as "-9999"."""
    path = Path(path)
    start, suffix = first_bytes(path, 8), suffix_of(path)
    if start.startswith(b"PAR1") or suffix in (".parquet", ".pq"):
        from graphfh.io.tables.parquet import ParquetTable

        return ParquetTable(path, missing)
    if start.startswith(b"\x93NUMPY") or suffix == ".npy":
        from graphfh.io.tables.npy import NpyTable

        return NpyTable(path, missing)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted workbook: save it as .xlsx or .csv")
    if suffix in MESH_SUFFIXES or suffix in GRAPH_SUFFIXES:
        from graphfh.io.tables.loaded import node_table, vertex_table

        return (vertex_table if suffix in MESH_SUFFIXES else node_table)(path, missing)
    if start.startswith(b"PK\x03\x04"):
        from graphfh.io.tables.workbook import workbook_table

        return workbook_table(path, missing)
    from graphfh.io.tables.delimited import DelimitedTable

    return DelimitedTable(path, missing)
