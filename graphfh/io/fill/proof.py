"""The check of a fill, for every format: the new file, read back, against the old one.

Its rows are compared cell by cell. What a file holds beside its rows, each format lists as its
*contents*, which must be equal.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphfh.base.errors import InputError
from graphfh.io.arrow import as_text, is_numeric, is_text, to_numpy
from graphfh.io.fill.fills import Fills, between
from graphfh.io.tables import Block, Table
from graphfh.io.tables.numbers import parse_numbers

# Things as a message calls them, each with a value that `==` compares.
Contents = Iterator[tuple[str, object]]
# Rounding may move the fills' mean by this share of the measurements' spread, or by the standard
# error that the mean of as many measurements has.
_HARMLESS_SHIFT = 0.05


def check_contents(path: str, old: Contents, new: Contents) -> None:
    for before, after in zip_longest(old, new):
        if before != after:
            _refuse(path, f"change {(before or after)[0]}")


def check_cells(
    path: str,
    like: Table,
    positions: Sequence[int],
    old: Iterable[Block],
    new: Iterable[list[pa.Array]],
    fills: dict[str, Fills],
) -> None:
    """`new` has the columns that stand at those `positions` in `like`, in blocks of any length."""
    start, sums = 0, {name: _Sums() for name in fills}
    names = {like.position(name): name for name in fills}
    for block, columns in _in_step(path, old, new):
        order, own = block.table.positions_like(like), between(fills, start, start + len(block))
        for position, cells in zip(positions, columns, strict=True):
            is_wrong = _differ(block.raw(order[position]), cells, like.decimal)
            if name := names.get(position):
                is_gap, rows = block.is_missing(name), own[name].rows
                is_wrong[rows] = ~(is_gap[rows] & is_wrong[rows])
                if own[name].values.dtype != object:
                    stored = _numbers(cells.take(rows))
                    is_wrong[rows] |= np.isnan(stored)
                    sums[name].add(block.loose_numbers(name), own[name].values, stored)
            if is_wrong.any():
                where = f"{block.where(int(is_wrong.argmax()))}, column {like.columns[position]!r}"
                _refuse(path, f"have a wrong value for {where}")
        start += len(block)
    for name, each in sums.items():
        if each.is_biased:
            raise InputError(
                f"{path} was not written: the fills of {name!r} have the mean "
                f"{each.predicted / each.fills:.4g}, but {each.stored / each.fills:.4g} as the "
                "file can store them. Leave out --fill, write CSV, or for classes add --classify"
            )


@dataclass
class _Sums:
    """Of a column: its fills, as predicted and as stored, and the spread of its measurements."""

    fills: int = 0
    predicted: float = 0.0
    stored: float = 0.0
    measured: int = 0
    mean: float = 0.0
    squares: float = 0.0  # about that mean

    def add(self, measured: np.ndarray, predicted: np.ndarray, stored: np.ndarray) -> None:
        self.fills += len(stored)
        self.predicted += predicted.sum()
        self.stored += stored.sum()
        if len(measured := measured[np.isfinite(measured)]):
            step, before = measured.mean() - self.mean, self.measured
            self.measured += len(measured)
            self.mean += step * len(measured) / self.measured
            self.squares += len(measured) * (measured.var() + step**2 * before / self.measured)

    @property
    def is_biased(self) -> bool:
        spread = np.sqrt(self.squares / max(self.measured, 1))
        if not self.fills or spread <= np.spacing(np.float32(abs(self.mean))):
            return False
        shift = abs(self.stored - self.predicted) / self.fills
        return bool(shift > spread * max(_HARMLESS_SHIFT, 1 / np.sqrt(self.fills)))


def _in_step(
    path: str, old: Iterable[Block], new: Iterable[list[pa.Array]]
) -> Iterator[tuple[Block, list[pa.Array]]]:
    """The old blocks and the new ones, cut so that each pair holds the same rows."""
    waiting = (columns for columns in new if len(columns[0]))
    columns = next(waiting, None)
    for block in old:
        while len(block):
            if columns is None:
                _refuse(path, f"end before {block.where(0)}")
            size = min(len(block), len(columns[0]))
            yield block.sliced(slice(size)), [cells[:size] for cells in columns]
            block, columns = block.sliced(slice(size, None)), [cells[size:] for cells in columns]
            columns = columns if len(columns[0]) else next(waiting, None)
    if columns is not None:
        _refuse(path, "have more rows than the input")


def _differ(old: pa.Array, new: pa.Array, decimal: str) -> np.ndarray:
    """For each cell, whether it has another value. `new` may be of a wider type, or text."""
    if old.equals(new):
        return np.zeros(len(old), bool)
    if old.type != new.type and not is_text(new.type) and not pa.types.is_dictionary(old.type):
        old = old.cast(new.type)
    if pa.types.is_floating(new.type):
        before, after = to_numpy(old, float), to_numpy(new, float)
        return (before != after) & ~(np.isnan(before) & np.isnan(after))
    text, written = as_text(old), as_text(new)
    differ = to_numpy(pc.not_equal(text, written), bool)
    if is_numeric(old.type) or pa.types.is_decimal(old.type):
        return differ & to_numpy(
            pc.not_equal(pc.replace_substring(text, ".", decimal), written), bool
        )
    # Text that a spreadsheet would run has gained an apostrophe.
    return differ & to_numpy(pc.not_equal(pc.utf8_replace_slice(text, 0, 0, "'"), written), bool)


def _numbers(cells: pa.Array) -> np.ndarray:
    return to_numpy(cells, float) if is_numeric(cells.type) else parse_numbers(as_text(cells))[0]


def _refuse(path: str, problem: str) -> NoReturn:
    raise InputError(
        f"{path} was not written, since the filled file would {problem}: "
        "write another format, or leave out --fill"
    )
