"""Tables, whatever their format, as pieces and blocks of rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from graphfh.io.arrow import TEXT
from graphfh.io.spelling import decimal_mark
from graphfh.io.tables.block import Block
from graphfh.io.tables.schema import Column, Schema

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


class StepAxis(NamedTuple):
    name: str
    cells: np.ndarray  # numbers, dates or durations; or the dates of another calendar, as text
    calendar: str  # if it is such a one
    is_time: bool


class Table(Schema, ABC):
    """A file of rows and named columns. It holds no open file, and can be pickled."""

    # How sure the names are: a comment may only look like a header, and so may a row of words.
    names_in_comment = False
    may_lack_header = False
    suffixes: tuple[str, ...] = ()  # of an output that can be a copy of it
    crs_is_assumed = False  # as GeoJSON's is, if the file names none
    has_int96 = False  # Spark's times, which it cannot read in every other form

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        self.size = path.stat().st_size
        self.notes: list[str] = []
        # From Parquet: pandas' index, and those of its columns that are ranges in the metadata.
        self.index: list[str] = []
        self.ranges: dict[int, range] = {}
        self.metadata: dict[bytes, bytes] = {}
        # The columns of numbers that stand for classes: pandas' categories, a palette, CF's flags.
        self.categorical: list[str] = []
        self.unusable: dict[int, str] = {}  # the columns that can only be passed on, and why
        self.side_files: list[Path] = []  # that are read with it, such as a raster's overviews
        # From maps and scans: the columns of coordinates, the reference system of the first two,
        # each variable's columns, and the columns that only repeat a geometry.
        self.axes: list[str] = []
        self.crs: str | None = None
        self.stacks: dict[str, list[str]] = {}
        # For a variable that has a column for each step along one axis: that axis.
        self.step_axes: dict[str, StepAxis] = {}
        self.derived: list[int] = []
        # From layers: the column that names each polygon, and the names that attributes keep.
        self.area_column: str | None = None
        self.attributes: dict[int, str] | None = None
        # The columns by which a command places the rows, with their reference system.
        self.points: list[str] = []
        self.points_crs: str | None = None
        self._marks: dict[int, str | None] = {}

    def has_format_of(self, path: str) -> bool:
        return Path(path).suffix.lower() in self.suffixes

    def geometries(self) -> pa.Array | None:
        """Of all the rows, as WKB, if the file has them."""
        return None

    def compression(self) -> str:
        """That of a Parquet file which holds its rows."""
        return "snappy"

    def at(self, path: Path) -> Self:
        """A copy of the file, read in just the same way."""
        twin = copy(self)
        twin.path, twin.size = path, path.stat().st_size
        return twin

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
        positions, piece = sorted(set(wanted)), piece or Piece(0, None, self.size)
        stored = [i for i in positions if i not in self.constants and i not in self.ranges]
        for block in filter(len, self._blocks(piece, stored or [0], on_bad_row)):
            for i in set(positions).intersection(self.constants):
                block.arrays[i] = pa.repeat(self.constants[i], len(block))
            for i in set(positions).intersection(self.ranges):
                labels = self.ranges[i]
                block.arrays[i] = pa.array(labels.start + labels.step * (block.rows - 1))
            yield block

    def empty_block(self) -> Block:
        """No rows, but the columns and their types."""
        arrays = {i: pa.nulls(0, self.field(i).type) for i in range(len(self.columns))}
        return Block(self, arrays, np.arange(0), str)

    def field(self, position: int) -> pa.Field:
        if position in self.constants:
            return pa.field(self.columns[position], self.constants[position].type)
        return self._field(position)

    def is_categorical(self, name: str) -> bool:
        """Whether the column's type says that its values are categories."""
        kind = self.field(self.position(name)).type
        return (
            kind == pa.bool_()
            or pa.types.is_dictionary(kind)
            or self.find(name) in self.categorical
        )

    def uses_comma(self, position: int) -> bool:
        """The whole file decides, never a block, so the answer does not depend on the cuts."""
        if position not in self._marks:
            blocks = self.blocks(columns=[position], on_bad_row=lambda message: None)
            cells = (cell for b in blocks for cell in b.cells(position).unique().to_pylist())
            self._marks[position] = decimal_mark(cells) or self.named_decimal
        return self._marks[position] == ","

    @abstractmethod
    def estimate_rows(self) -> int:
        """The number of rows, without reading them all."""

    @abstractmethod
    def _blocks(self, piece: Piece, positions: list[int], on_bad_row: OnBadRow) -> Iterator[Block]:
        """The blocks of a piece, of which some may be empty."""

    def _field(self, position: int) -> pa.Field:
        return pa.field(self.columns[position], TEXT)
