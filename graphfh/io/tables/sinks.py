"""Columns into a text file or a Parquet file."""

import gzip
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from graphfh.io.arrow import TEXT, as_text, is_numeric, joined_bytes, matches, strings
from graphfh.io.source import open_bytes
from graphfh.io.spelling import FORMULA, NUMBER
from graphfh.io.tables.parquet import ParquetTable
from graphfh.io.tables.table import BLOCK_BYTES, Table

# Level 9, the default, takes several times as long to save a few per cent.
_GZIP_LEVEL = 3


class TextSink:
    """UTF-8 with line feeds, and quotes only where a cell needs them."""

    def __init__(self, path: Path, separator: str, header: bool) -> None:
        self._raw = open(path, "wb")  # noqa: SIM115  (closed by `close`)
        self._file: Any = self._raw
        if path.suffix.lower() == ".gz":  # no name and no time, so equal tables are equal files
            self._file = gzip.GzipFile("", "wb", _GZIP_LEVEL, self._raw, mtime=0)
        self._path, self._separator = path, separator
        self._has_header = self._header = header
        self._width = 0

    def write(self, names: list[str], arrays: list[pa.Array]) -> None:
        self._width = len(names)
        if self._header:
            self._header = False
            self.write(names, [strings([name]) for name in names])
        cells = [quote(array, self._separator) for array in arrays]
        if len(cells) == 1:  # an empty line would not count as a row
            cells = [pc.replace_substring_regex(cells[0], "^$", "NA")]
        self._file.write(joined_bytes(_join(_join(*cells, between=self._separator), "\n")))

    def close(self) -> None:
        with self._raw:
            self._file.close()

    def read_back(self) -> Iterator[list[pa.Array]]:
        """The columns of the closed file as text, block by block."""
        names = list(map(str, range(self._width)))
        with open_bytes(self._path) if self._path.stat().st_size else BytesIO() as file:
            if not file.read(1):  # Arrow refuses an empty file
                return
            file.seek(0)
            batches = pyarrow.csv.open_csv(
                file,
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=BLOCK_BYTES, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=self._separator, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT)),
            )
            for number, batch in enumerate(batches):
                yield batch[int(self._has_header and not number) :].columns


def spell(array: pa.Array, decimal: str) -> pa.Array:
    """Typed cells as text. Text that a spreadsheet would run as a formula gets an apostrophe."""
    cells = as_text(array)
    if is_numeric(array.type) or pa.types.is_decimal(array.type):
        return cells if decimal == "." else pc.replace_substring(cells, ".", ",")
    if (formula := matches(cells, f"^{FORMULA}")).any():
        harmless = matches(cells, f"{NUMBER}|^--?$")
        return pc.if_else(formula & ~harmless, _join("'", cells), cells)
    return cells


def quote(cells: pa.Array, separator: str) -> pa.Array:
    data = joined_bytes(cells)
    if not any(mark in data for mark in f'"\n\r#{separator}'.encode()):
        return cells
    needed = pc.match_substring_regex(cells, f'["\n\r{separator}]|^#(\\s|$)')
    return pc.if_else(needed, _join('"', pc.replace_substring(cells, '"', '""'), '"'), cells)


class ParquetSink:
    """One row group a block."""

    def __init__(self, path: Path, schema: pa.Schema, like: Table | None = None) -> None:
        """The file is stored in the manner of `like`."""
        self._path, self._schema = path, schema
        self._writer = pq.ParquetWriter(
            path,
            schema,
            compression=like.compression() if like else "snappy",
            use_deprecated_int96_timestamps=bool(like and like.has_int96),
        )

    def write(self, names: list[str], arrays: list[pa.Array]) -> None:
        if len(arrays[0]):
            self._writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=self._schema))

    def close(self) -> None:
        self._writer.close()

    def read_back(self) -> Iterator[list[pa.Array]]:
        """The columns of the closed file, block by block."""
        stored = range(len(self._schema))
        for block in ParquetTable(self._path, ()).blocks(None, stored):
            yield [block.raw(i) for i in stored]


def _join(*parts: pa.Array | str, between: str = "") -> pa.Array:
    typed = (pa.scalar(p, TEXT) if isinstance(p, str) else p for p in (*parts, between))
    return pc.binary_join_element_wise(*typed)
