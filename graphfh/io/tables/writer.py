"""Tables written block by block: the input's columns as they came, and ours after them."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphfh.errors import InputError
from graphfh.io.arrow import TEXT, as_text, to_arrow
from graphfh.io.atomic import atomic_path
from graphfh.io.source import suffix_of
from graphfh.io.spelling import name_key
from graphfh.io.tables.block import Block
from graphfh.io.tables.parquet import PARQUET_SUFFIXES, ParquetTable
from graphfh.io.tables.schema import Schema
from graphfh.io.tables.sinks import ParquetSink, TextSink

_TABS = (".tsv", ".tab", ".txt", ".xyz", ".dat")


class TableWriter:
    """What `write_table` yields."""

    def __init__(self, sink: TextSink | ParquetSink, like: Schema | None) -> None:
        self._sink, self._like = sink, like

    def write(
        self,
        block: Block | None,
        added: dict[str, np.ndarray],
        fill: dict[str, np.ndarray] | None = None,
    ) -> None:
        """Write a block's rows with the `added` columns after them.

        `fill` has, for existing columns, a value for each row, which only missing cells take; or
        else one value for each missing cell.
        """
        names: list[str] = []
        arrays: list[pa.Array] = []
        if block is not None:
            like = self._like or block.table
            fills = {block.table.position(name): values for name, values in (fill or {}).items()}
            names = list(like.columns)
            for i in check_same_columns(block.table, like):
                arrays.append(self._filled(block, i, fills[i]) if i in fills else block.raw(i))
            check_new_names(like, list(added))
        names += map(self._sink.new_name, added)
        arrays += [self._sink.new_cells(to_arrow(values)) for values in added.values()]
        self._sink.write(names, arrays)

    def _filled(self, block: Block, position: int, values: np.ndarray) -> pa.Array:
        old, new = block.raw(position), self._sink.new_cells(to_arrow(values))
        if new.type != TEXT and (pa.types.is_integer(old.type) or pa.types.is_floating(old.type)):
            if pa.types.is_floating(new.type):
                old = pc.cast(old, pa.float64(), safe=False)
            new = pc.cast(new, old.type)
        else:
            old, new = as_text(old), as_text(new)
        missing = block.is_missing(position)
        if len(new) == len(old):
            return pc.if_else(missing, new, old)
        return pc.replace_with_mask(old, missing, new)


@contextmanager
def write_table(
    path: str | os.PathLike[str], like: Schema | None = None, *, header: bool = True
) -> Iterator[TableWriter]:
    """Write CSV, TSV or Parquet, by the suffix. `like` sets the order of columns and the style."""
    suffix = check_suffix(path)
    with atomic_path(path) as temporary:
        sink: TextSink | ParquetSink
        if suffix in PARQUET_SUFFIXES:
            sink = ParquetSink(temporary)
        else:
            decimal = like.decimal if like else "."
            semicolons = like is not None and (like.separator == ";" or decimal == ",")
            separator = "\t" if suffix in _TABS else ";" if semicolons else ","
            sink = TextSink(temporary, separator, decimal, header)
        with closing(sink):
            yield TableWriter(sink, like)


def check_suffix(path: str | os.PathLike[str]) -> str:
    """The suffix of a table that can be written."""
    suffix = suffix_of(Path(path))
    if suffix not in (*PARQUET_SUFFIXES, *_TABS, ".csv", ""):
        raise InputError(f"cannot write a table as {path}: end the name in .csv, .tsv or .parquet")
    return suffix


def check_new_names(like: Schema, names: list[str]) -> None:
    """Refuse to add a column that the table already has."""
    taken = set(map(name_key, like.columns))
    if clash := next((name for name in names if name_key(name) in taken), None):
        raise InputError(
            f"{like.path} already has a column {clash!r}, which the output would add: "
            "rename or remove it"
        )


def join_tables(parts: Sequence[str | os.PathLike[str]], path: str | os.PathLike[str]) -> None:
    """Concatenate parts in the format of `path`, of which only the first has a header."""
    with atomic_path(path) as temporary:
        if suffix_of(Path(path)) in PARQUET_SUFFIXES:
            _join_parquet([Path(part) for part in parts], temporary)
            return
        with open(temporary, "wb") as joined:
            for part in parts:
                with open(part, "rb") as file:
                    shutil.copyfileobj(file, joined, 1 << 22)  # gzip members concatenate too


def _join_parquet(parts: list[Path], path: Path) -> None:
    with closing(ParquetSink(path)) as sink:
        tables = [ParquetTable(part, ()) for part in parts]
        # A part with no rows may not have known the types of its columns.
        for table in [table for table in tables if table.estimate_rows()] or tables[:1]:
            for block in table.blocks() if table.estimate_rows() else [table.empty_block()]:
                sink.write(table.columns, [block.raw(i) for i in range(len(table.columns))])


def check_same_columns(table: Schema, like: Schema) -> list[int]:
    """For each column of `like`, its position in `table`."""
    if table.columns == like.columns:
        return list(range(len(like.columns)))
    positions = [table.position(name) for name in like.columns]
    for i, name in enumerate(table.columns):
        if i not in positions and name.strip():
            raise InputError(
                f"{table.path} has a column {name!r} that {like.path} lacks, "
                "so their rows cannot go into one table"
            )
    return positions
