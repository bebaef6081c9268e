"""Folders called `key=value`, in which Spark, Hive and pandas keep a column that the files lack."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from graphfh.io.arrow import strings
from graphfh.io.tables.table import Table

_NULL = "__HIVE_DEFAULT_PARTITION__"


def partition_keys(folders: Iterable[str]) -> dict[str, str]:
    pairs = (folder.partition("=") for folder in folders)
    return {unquote(key): unquote(value) for key, equals, value in pairs if key and equals}


def add_partition_columns(tables: Sequence[Table], root: Path) -> None:
    """Give all the tables a column for each key in the folders between `root` and their files."""
    found = [partition_keys(t.path.absolute().parent.parts[len(root.parts) :]) for t in tables]
    for key in dict.fromkeys(key for keys in found for key in keys):
        cells = [None if (cell := keys.get(key, _NULL)) == _NULL else cell for keys in found]
        whole = all(re.fullmatch("0|-?[1-9][0-9]{0,17}", c) for c in cells if c is not None)
        values = strings(cells).cast(pa.int64()) if whole else strings(cells)
        for table, value in zip(tables, values, strict=True):
            if not table.has(key):
                table.constants[len(table.columns)] = value
                table.columns.append(key)
