"""Filling a Parquet file, which can only be written anew."""

from pathlib import Path

from graphfh.io.fill.fills import Fills, write_rows
from graphfh.io.fill.proof import Contents
from graphfh.io.tables import ParquetTable, write_table

# They describe the columns' types, and are mended where a column of integers becomes floats.
_TYPE_METADATA = (b"pandas", b"org.apache.spark.sql.parquet.row.metadata", b"ARROW:schema")


def patch(table: ParquetTable, path: Path, fills: dict[str, Fills]) -> int:
    with write_table(path, table) as writer:
        write_rows(writer, table, table.blocks(), fills)
    return 0


def contents(table: ParquetTable, fills: dict[str, Fills]) -> Contents:
    yield "the columns", table.columns
    yield "the index", table.index
    for field in table.schema:
        kind = None if field.name in fills else field.type
        yield f"the type of {field.name!r}", (kind, field.nullable, field.metadata)
    for key in sorted(table.metadata.keys() - _TYPE_METADATA):
        yield f"the metadata {key.decode(errors='replace')!r}", table.metadata[key]
