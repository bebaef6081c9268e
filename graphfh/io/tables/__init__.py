"""Tables, read in pieces and written block by block."""

from graphfh.io.tables.block import Block, plain_cells
from graphfh.io.tables.formats import open_table
from graphfh.io.tables.loaded import LoadedTable
from graphfh.io.tables.numbers import is_among, numbers_in
from graphfh.io.tables.parquet import PARQUET_SUFFIXES, ParquetTable
from graphfh.io.tables.partitions import add_partition_columns, partition_keys
from graphfh.io.tables.ranged import RangedTable
from graphfh.io.tables.table import OnBadRow, Piece, StepAxis, Table
from graphfh.io.tables.writer import (
    TableWriter,
    check_new_names,
    check_one_table,
    check_suffix,
    join_tables,
    write_table,
)
