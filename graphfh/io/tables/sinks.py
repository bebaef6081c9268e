"""Columns into a text file or a Parquet file."""

import gzip
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from graphfh.errors import InputError
from graphfh.io.arrow import TEXT, as_text, joined_bytes, matches, strings
from graphfh.io.spelling import POINT

# Level 9, the default, takes several times as long to save a few per cent.
_GZIP_LEVEL = 3


class TextSink:
    """UTF-8 with line feeds, and quotes only where a cell needs them."""

    def __init__(self, path: Path, separator: str, decimal: str, header: bool) -> None:
        self._raw = open(path, "wb")  # noqa: SIM115  (closed by `close`)
        self._file: Any = self._raw
        if path.suffix.lower() == ".gz":  # no name and no time, so equal tables are equal files
            self._file = gzip.GzipFile("", "wb", _GZIP_LEVEL, self._raw, mtime=0)
        self._separator, self._decimal, self._header = separator, decimal, header

    def new_name(self, name: str) -> str:
        return self.new_cells(strings([name]))[0].as_py()

    def new_cells(self, array: pa.Array) -> pa.Array:
        """Cells that we add. Text that a spreadsheet would run as a formula gets an apostrophe."""
        cells = as_text(array)
        if array.type != TEXT:
            return cells if self._decimal == "." else pc.replace_substring(cells, ".", ",")
        formula = matches(cells, r"^\s*[=+\-@]|^[\t\r]") & ~matches(cells, POINT)
        return pc.if_else(formula, _join("'", cells), cells)

    def write(self, names: list[str], arrays: list[pa.Array]) -> None:
        if self._header:
            self._header = False
            self.write(names, [strings([name]) for name in names])
        if not arrays or not len(arrays[0]):
            return
        cells = [self._quoted(as_text(array)) for array in arrays]
        if len(cells) == 1:  # an empty line would not count as a row
            cells = [pc.replace_substring_regex(cells[0], "^$", "NA")]
        self._file.write(joined_bytes(_join(_join(*cells, between=self._separator), "\n")))

    def close(self) -> None:
        with self._raw:
            self._file.close()

    def _quoted(self, cells: pa.Array) -> pa.Array:
        data = joined_bytes(cells)
        if not any(mark in data for mark in f'"\n\r#{self._separator}'.encode()):
            return cells
        needed = pc.match_substring_regex(cells, f'["\n\r{self._separator}]|^#(\\s|$)')
        enclosed = _join('"', pc.replace_substring(cells, '"', '""'), '"')
        return pc.if_else(needed, enclosed, cells)


class ParquetSink:
    """One row group a block, with the types of the first block that has rows."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer: Any = None
        self._schema = pa.schema([])

    def new_name(self, name: str) -> str:
        return name

    def new_cells(self, array: pa.Array) -> pa.Array:
        if pa.types.is_floating(array.type):
            return pc.if_else(pc.is_nan(array), None, array)
        return array

    def write(self, names: list[str], arrays: list[pa.Array]) -> None:
        if self._writer is None:
            self._schema = pa.schema(zip(names, (array.type for array in arrays), strict=True))
        if arrays and len(arrays[0]):
            arrays = [_cast(*pair) for pair in zip(arrays, self._schema, strict=True)]
            self._open().write_batch(pa.RecordBatch.from_arrays(arrays, schema=self._schema))

    def close(self) -> None:
        self._open().close()

    def _open(self) -> Any:
        self._writer = self._writer or pq.ParquetWriter(self._path, self._schema)
        return self._writer


def _cast(array: pa.Array, field: pa.Field) -> pa.Array:
    try:
        return as_text(array) if field.type == TEXT else pc.cast(array, field.type)
    except pa.ArrowException as error:
        raise InputError(
            f"the column {field.name!r} is {field.type} in one file and {array.type} in another, "
            "which Parquet cannot mix: write CSV instead"
        ) from error


def _join(*parts: pa.Array | str, between: str = "") -> pa.Array:
    typed = (pa.scalar(p, TEXT) if isinstance(p, str) else p for p in (*parts, between))
    return pc.binary_join_element_wise(*typed)
