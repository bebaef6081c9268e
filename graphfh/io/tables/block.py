"""Some consecutive rows of a table."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphfh.base.errors import InputError
from graphfh.io import spelling
from graphfh.io.arrow import as_text, is_numeric, joined_bytes, matches, to_numpy
from graphfh.io.source import quoted, reading
from graphfh.io.tables.numbers import is_among, numbers_in, parse_numbers
from graphfh.io.tables.schema import Column, Schema

# A leading zero, or more digits than a float holds, makes a code of a number.
_BELOW = r"^\s*(<=?|≤)\s*([-+−]?[.,]?\d.*)$"
_CODE = re.compile(r"0\d+|\d{16,}")


class Block:
    """Cells as the file holds them, by the position of their column, converted on request.

    `locate` turns one of `rows` into a place in the file, such as "line 17". `is_withheld` marks
    the rows that the file itself says are not to be used.
    """

    def __init__(
        self,
        table: Schema,
        arrays: dict[int, pa.Array],
        rows: np.ndarray,
        locate: Callable[[int], str],
        is_withheld: np.ndarray | None = None,
    ) -> None:
        self.table, self.arrays, self.rows, self._locate = table, arrays, rows, locate
        self.is_withheld = np.zeros(len(rows), bool) if is_withheld is None else is_withheld

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, row: int) -> str:
        """The file and line of a row. It may read the file again, so it is for errors only."""
        return f"{self.table.path}, {self._locate(int(self.rows[row]))}"

    def take(self, mask: np.ndarray) -> "Block":
        """The rows that a mask, or an array of row numbers, selects."""
        chosen = np.arange(len(self))[mask]
        arrays = {key: array.take(chosen) for key, array in self.arrays.items()}
        return Block(self.table, arrays, self.rows[chosen], self._locate, self.is_withheld[chosen])

    def sliced(self, rows: slice) -> "Block":
        """A range of the rows, with no copy."""
        arrays = {key: array[rows] for key, array in self.arrays.items()}
        return Block(self.table, arrays, self.rows[rows], self._locate, self.is_withheld[rows])

    def raw(self, column: Column) -> pa.Array:
        """The cells untouched."""
        return self.arrays[self.table.position(column)]

    def cells(self, column: Column) -> pa.Array:
        """The cells as text, not stripped."""
        with reading(self.table.path, "a table"):
            return as_text(self.raw(column))

    def text(self, column: Column) -> np.ndarray:
        """The cells as ids: an object array of stripped strings."""
        labels, codes = self.labels(column)
        return labels[codes]

    def labels(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """Ids, and for each row the number of its id: equal cells share one Python string."""
        encoded = self.cells(column).dictionary_encode()
        labels = [spelling.clean_id(cell) for cell in encoded.dictionary.to_pylist()]
        return np.array(labels, object), to_numpy(encoded.indices, np.int64)

    def numbers(
        self, column: Column, on_bad: Callable[[np.ndarray], object] | None = None
    ) -> np.ndarray:
        """The cells as float64, with NaN where they are missing.

        Other text is refused, or else its rows are passed to `on_bad` and it becomes NaN. A value
        that could be either of two numbers is always refused: skipping those would bias a fit.
        """
        values, bad = self._parse(column)
        if bad.any():
            rows = np.flatnonzero(bad)
            if on_bad is None:
                raise self._refusal(column, rows[0], "is not a number")
            on_bad(rows)
        self._refuse_doubtful(column)
        return values

    def without_limits(self, column: Column) -> tuple["Block", np.ndarray]:
        """With the plain number in each cell such as <0.5; and which cells those were."""
        if is_numeric(self.raw(column).type):
            return self, np.zeros(len(self), bool)
        cells = self.cells(column)
        if not (below := matches(cells, _BELOW)).any():
            return self, below
        arrays = self.arrays | {
            self.table.position(column): pc.replace_substring_regex(cells, _BELOW, r"\2")
        }
        return Block(self.table, arrays, self.rows, self._locate, self.is_withheld), below

    def instants(self, column: Column) -> np.ndarray | None:
        """The cells as NumPy's dates in UTC or its durations, if that is their type."""
        cells = self.raw(column)
        if pa.types.is_timestamp(cells.type):
            return cells.cast(pa.timestamp(cells.type.unit)).to_numpy(zero_copy_only=False)
        if pa.types.is_time(cells.type):
            cells = cells.cast(pa.time64("ns")).view(pa.duration("ns"))
        if pa.types.is_date(cells.type) or pa.types.is_duration(cells.type):
            return cells.to_numpy(zero_copy_only=False)
        return None

    def is_missing(self, column: Column, words: Sequence[str] = ()) -> np.ndarray:
        """`words` are values, even if they are spelled like gaps."""
        values, bad = self._parse(column)
        missing = np.isnan(values) & ~bad
        if words := [word for word in words if word in spelling.MISSING]:
            missing &= ~np.isin(self.text(column), words) | self.is_declared(column)
        return missing

    def is_declared(self, column: Column) -> np.ndarray:
        """Whether each cell is one of the table's own fill values."""
        declared = is_among(self._as_written(column)[0], numbers_in(self.table.missing))
        return declared | np.isin(self.text(column), self.table.missing)

    def is_number(self, column: Column) -> np.ndarray:
        return ~np.isnan(self.loose_numbers(column))

    def loose_numbers(self, column: Column) -> np.ndarray:
        """For looking, not for fitting: nothing is refused, and a lone mark counts as decimal."""
        return self._parse(column)[0]

    def both_ways(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """The cells as text, with None for a gap, and as loose numbers: see `plain_cells`."""
        text = np.array(self.cells(column).to_pylist(), object)
        text[self.is_missing(column)] = None
        return text, self.loose_numbers(column)

    def _parse(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        values, bad = self._as_written(column)
        if self.table.missing:
            values[is_among(values, numbers_in(self.table.missing))] = np.nan
            if bad.any():
                bad &= ~np.isin(self.text(column), self.table.missing)
        return values, bad

    def _as_written(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        if is_numeric((array := self.raw(column)).type):
            return to_numpy(array, float), np.zeros(len(self), bool)
        values, bad = parse_numbers(self.cells(column))
        for _, rows in self._thousands(column) if self.table.named_decimal else ():
            values[rows] = np.round(1000 * values[rows])
        return values, bad

    def _thousands(self, column: Column) -> Iterator[tuple[str, np.ndarray]]:
        """Cells such as 1,234 whose mark is not the column's decimal mark, with that mark."""
        cells, table, position = self.cells(column), self.table, self.table.position(column)
        for mark, pattern in [(",", spelling.DOUBTFUL_COMMA), (".", spelling.DOUBTFUL_POINT)]:
            if (mark == "," or table.may_use_comma(position)) and mark.encode() in joined_bytes(
                cells
            ):
                plain = pc.replace_substring(pc.utf8_trim_whitespace(cells), "−", "-")
                doubtful = matches(plain, pattern)
                if not doubtful.any():
                    continue
                is_grouped = mark == "." and table.looks_grouped(position)
                if is_grouped or table.uses_comma(position) != (mark == ","):
                    yield mark, doubtful
                elif mark == ".":
                    table.note_point(position, [plain[int(doubtful.argmax())].as_py()])

    def _refuse_doubtful(self, column: Column) -> None:
        if not self.table.named_decimal and not is_numeric(self.raw(column).type):
            for mark, rows in self._thousands(column):
                raise self._refusal(
                    column,
                    int(rows.argmax()),
                    f"is ambiguous, as {mark!r} could mark either decimals or thousands: "
                    "add --decimal point or --decimal comma",
                )

    def _refusal(self, column: Column, row: int, problem: str) -> InputError:
        name = self.table.columns[self.table.position(column)].strip()
        cell = quoted(self.cells(column)[int(row)].as_py().strip())
        return InputError(f"{self.where(row)}, column {name!r}: {cell} {problem}")


def plain_cells(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[Any]:
    """A column, from its blocks' `both_ways`: whole numbers, numbers or text; None for a gap."""
    cells = [cell for text, numbers in parts for cell in zip(text, numbers.tolist(), strict=True)]
    known = [(text.strip(), number) for text, number in cells if text is not None]
    if any(number != number or _CODE.fullmatch(text) for text, number in known):
        return [text for text, _ in cells]
    kind = int if all(text.lstrip("-").isdecimal() for text, _ in known) else float
    return [None if text is None else kind(number) for text, number in cells]
