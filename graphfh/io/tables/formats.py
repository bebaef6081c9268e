"""Which reader a file of rows needs."""

from collections.abc import Sequence
from pathlib import Path

from graphfh.base.errors import InputError
from graphfh.io.source import first_bytes, suffix_of
from graphfh.io.tables.delimited import DelimitedTable
from graphfh.io.tables.npy import NpyTable
from graphfh.io.tables.parquet import PARQUET_SUFFIXES, ParquetTable
from graphfh.io.tables.table import Table
from graphfh.io.tables.workbook import workbook_table


def open_table(path: str | Path, *, missing: Sequence[str] = ()) -> Table:
    path = Path(path)
    start, suffix = first_bytes(path, 8), suffix_of(path)
    if start.startswith(b"PAR1") or suffix in PARQUET_SUFFIXES:
        return ParquetTable(path, missing)
    if start.startswith(b"\x93NUMPY") or suffix == ".npy":
        return NpyTable(path, missing)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted workbook: save it as .xlsx or .csv")
    return (workbook_table if start.startswith(b"PK\x03\x04") else DelimitedTable)(path, missing)
