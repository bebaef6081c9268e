"""Filling a text file in place: every byte outside the filled cells stays as it is."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

import pyarrow as pa

from graphfh.io.atomic import atomic_path
from graphfh.io.source import is_gzip, open_bytes
from graphfh.io.tables.delimited import DelimitedTable
from graphfh.io.tables.sinks import quote, spell
from graphfh.io.tables.table import Table


def patch_text(table: Table, fills: Table) -> None:
    """`fills` has a row for each of the table's, and is empty wherever a cell is to stay."""
    assert isinstance(table, DelimitedTable)
    positions = [table.position(name) for name in fills.columns]
    lines = chain.from_iterable(block.rows.tolist() for block in table.blocks(columns=[]))
    field, separator = table.dialect.raw_patterns()
    indent = "[ \t]*+" * (table.separator == " ")
    record = re.compile(f"\ufeff?+{indent}{field}(?:{separator}{field})*[ \t]*[\r\n]*")
    cells = [
        re.compile(f"\ufeff?+{indent}(?:{field}{separator}){{{i}}}({field})") for i in positions
    ]
    with (
        atomic_path(table.path) as temporary,
        io.TextIOWrapper(open_bytes(table.path), table.encoding, newline="") as source,
        pa.output_stream(temporary, "gzip" if is_gzip(table.path) else None, 1 << 20) as stream,
    ):
        target, numbered = codecs.getwriter(table.encoding)(stream), enumerate(source)
        for line, values in zip(lines, _rows(fills, table), strict=True):
            while (found := next(numbered))[0] < line:
                target.write(found[1])
            text = found[1]
            while any(values) and '"' in text and not record.fullmatch(text):
                text += next(numbered)[1]  # the line ends inside quotes
            for cell, value in zip(cells, values, strict=True):
                if value and (old := cell.match(text)):
                    text = text[: old.start(1)] + value + text[old.end(1) :]
            target.write(text)
        target.write(source.read())


def _rows(fills: Table, like: Table) -> Iterator[tuple[str, ...]]:
    for block in fills.blocks():
        columns = (spell(block.raw(name), like.decimal) for name in fills.columns)
        yield from zip(*(quote(c, like.separator).to_pylist() for c in columns), strict=True)
