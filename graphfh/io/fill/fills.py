"""The new values for a column's gaps, and rows written with them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Self

import numpy as np

from graphfh.io.points import LayerWriter
from graphfh.io.tables import Block, Table, TableWriter


@dataclass(frozen=True)
class Fills:
    """`rows` count from 0 and ascend. `values` are floats, or the labels of classes as objects."""

    rows: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    values: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        rows = np.concatenate([part.rows for part in parts])
        return cls(rows, np.concatenate([part.values for part in parts]))

    def shifted(self, rows: int) -> Self:
        return type(self)(self.rows + rows, self.values)

    def between(self, start: int, stop: int) -> Self:
        """Those of a range of rows, counted from its start."""
        inside = slice(*np.searchsorted(self.rows, [start, stop]))
        return type(self)(self.rows[inside] - start, self.values[inside])

    def column(self, length: int) -> np.ndarray:
        """A value for each of so many rows, with NaN where a cell is to stay."""
        values = np.full(length, np.nan, self.values.dtype)
        values[self.rows] = self.values
        return values


def between(fills: dict[str, Fills], start: int, stop: int) -> dict[str, Fills]:
    return {name: each.between(start, stop) for name, each in fills.items()}


def write_rows(
    writer: TableWriter | LayerWriter, like: Table, blocks: Iterable[Block], fills: dict[str, Fills]
) -> None:
    start = 0
    for block in chain([like.empty_block()], blocks):  # a header, even with no rows
        own = between(fills, start, start + len(block))
        writer.write(block, {}, {name: each.column(len(block)) for name, each in own.items()})
        start += len(block)
