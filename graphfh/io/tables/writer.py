"""Tables written block by block: the input's columns as they came, and ours after them."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphfh.base.errors import InputError
from graphfh.io.arrow import as_text, is_whole, replaced, strings, to_arrow
from graphfh.io.atomic import atomic_path
from graphfh.io.crs import crs_mismatch
from graphfh.io.source import suffix_of
from graphfh.io.spelling import name_key
from graphfh.io.tables.arrow_schema import common_schema, widened, with_metadata
from graphfh.io.tables.block import Block
from graphfh.io.tables.parquet import PARQUET_SUFFIXES, ParquetTable
from graphfh.io.tables.sinks import ParquetSink, TextSink, spell
from graphfh.io.tables.table import Table

_TABS = (".tsv", ".tab", ".txt", ".xyz", ".dat")

Values = dict[str, np.ndarray]


class TableWriter:
    """What `write_table` yields. The first call of `write` fixes the columns."""

    def __init__(
        self, path: Path, like: Sequence[Table], header: bool, whole: bool, stack: ExitStack
    ) -> None:
        self._path, self._like, self._header, self._stack = path, like, header, stack
        self._is_parquet = suffix_of(path) in PARQUET_SUFFIXES
        self._decimal = like[0].decimal if like else "."
        # The positions, in the first table, of the columns that are written.
        self.kept = list(range(len(like[0].columns))) if like else []
        if self._is_parquet:  # it keeps the geometry
            self.kept = [i for i in self.kept if i not in like[0].derived]
        if self._is_parquet and whole and len(like) == 1:  # the metadata goes on holding these
            self.kept = [i for i in self.kept if i not in like[0].ranges]
        self._common = common_schema(like) if like and self._is_parquet else pa.schema([])
        self._sink: TextSink | ParquetSink | None = None

    def write(self, block: Block | None, added: Values, fill: Values | None = None) -> None:
        """Write a block's rows with the `added` columns after them.

        `fill` has new values for existing columns, with NaN or None wherever a cell is to stay.
        """
        arrays = [self._new(values) for values in added.values()]
        if block is not None:
            fills = {block.table.position(name): values for name, values in (fill or {}).items()}
            order = block.table.positions_like(self._like[0])
            arrays[:0] = [self._old(block, order[i], i, fills.get(order[i])) for i in self.kept]
        if self._sink is None:
            self._sink = self._stack.enter_context(closing(self._open(list(added), arrays)))
        self._sink.write(self._names, arrays)

    def read_back(self) -> Iterator[list[pa.Array]]:
        """End the file, which does not appear under its name yet, and read its columns again."""
        assert self._sink
        self._stack.close()
        return self._sink.read_back()

    def _new(self, values: np.ndarray) -> pa.Array:
        array = to_arrow(values)
        if not self._is_parquet:
            return spell(array, self._decimal)
        return pc.if_else(array.is_null(nan_is_null=True), None, array)

    def _old(self, block: Block, position: int, place: int, fill: np.ndarray | None) -> pa.Array:
        cells = block.raw(position)
        if self._is_parquet:
            cells = widened(cells, self._common[place])
        else:
            is_spelled = block.table.is_text and position not in block.table.constants
            cells = cells if is_spelled else spell(cells, self._decimal)
        if fill is None:
            return cells
        new = self._new(fill)
        if pa.types.is_floating(new.type) and is_whole(cells.type):  # rounding would bias the fills
            cells = _as_floats(cells, block, position)
        return replaced(cells, pc.not_equal(as_text(new), ""), new)

    def _open(self, added: list[str], arrays: list[pa.Array]) -> TextSink | ParquetSink:
        first = self._like[0] if self._like else None
        self._names = [*(self._like[0].columns[i] for i in self.kept), *added]
        if first:
            check_new_names(first, added)
        if not self._is_parquet:
            given = len(self.kept) if first and first.is_text else 0
            self._names[given:] = spell(strings(self._names[given:]), ".").to_pylist()
            semicolons = self._decimal == "," or (first and first.separator == ";")
            separator = "\t" if suffix_of(self._path) in _TABS else ";" if semicolons else ","
            return TextSink(self._path, separator, self._header)
        fields = [pa.field(n, array.type) for n, array in zip(self._names, arrays, strict=True)]
        if first is None:
            return ParquetSink(self._path, pa.schema(fields))
        # A column of nulls takes the type of what fills it.
        for place, i in enumerate(self.kept):
            fields[place] = self._common[i].with_type(arrays[place].type)
        return ParquetSink(self._path, with_metadata(pa.schema(fields), self._like), first)


def _as_floats(cells: pa.Array, block: Block, position: int) -> pa.Array:
    try:
        return cells.cast(pa.int64()).cast(pa.float64())
    except pa.ArrowInvalid:
        raise InputError(
            f"{block.table.path}, column {block.table.columns[position]!r}: its whole numbers are "
            "too long to share a column of floats with the fills, so write CSV instead"
        ) from None


@contextmanager
def write_table(
    path: str | os.PathLike[str], *like: Table, header: bool = True, whole: bool = True
) -> Iterator[TableWriter]:
    """Write CSV, TSV or Parquet, by the suffix, with the rows of the tables `like`.

    The first sets the order of the columns and the style. `whole` says that all rows will come.
    """
    check_suffix(path)
    with atomic_path(path) as temporary, ExitStack() as stack:
        yield TableWriter(temporary, like, header, whole, stack)


def check_suffix(path: str | os.PathLike[str]) -> None:
    if suffix_of(Path(path)) not in (*PARQUET_SUFFIXES, *_TABS, ".csv", ""):
        raise InputError(f"cannot write a table as {path}: end the name in .csv, .tsv or .parquet")


def check_one_table(tables: Sequence[Table], path: str) -> pa.Schema | None:
    """Refuse tables whose rows cannot all go into `path`. For Parquet, returns their types."""
    for table in tables:
        table.positions_like(tables[0])
        if names := crs_mismatch(*(each.points_crs or each.crs for each in (table, tables[0]))):
            raise InputError(
                f"{table.path} is in {names[0]}, and {tables[0].path} in {names[1]}, so their "
                f"rows cannot all go into {path}: save the model, and predict on each"
            )
    return common_schema(tables) if suffix_of(Path(path)) in PARQUET_SUFFIXES else None


def check_new_names(like: Table, names: list[str]) -> None:
    """Refuse to add a column that the table already has."""
    taken = set(map(name_key, like.columns))
    if clash := next((name for name in names if name_key(name) in taken), None):
        raise InputError(
            f"{like.path} already has a column {clash!r}, which the output would add: "
            "rename or remove it"
        )


def join_tables(parts: Sequence[Path], path: str | os.PathLike[str]) -> None:
    """Concatenate parts in the format of `path`, of which only the first has a header."""
    with atomic_path(path) as temporary:
        if suffix_of(Path(path)) in PARQUET_SUFFIXES:
            tables = [ParquetTable(part, ()) for part in parts]
            stored = range(len(tables[0].schema))
            with closing(ParquetSink(temporary, tables[0].schema, tables[0])) as sink:
                for block in (block for table in tables for block in table.blocks(None, stored)):
                    sink.write([], [block.raw(i) for i in stored])
            return
        with open(temporary, "wb") as joined:
            for part in parts:
                with open(part, "rb") as file:
                    shutil.copyfileobj(file, joined, 1 << 22)  # gzip members concatenate too
