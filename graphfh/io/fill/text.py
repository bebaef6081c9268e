"""Filling a text file: every byte outside the filled cells stays as it is."""

import codecs
import hashlib
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.io.arrow import to_arrow
from graphfh.io.fill.fills import Fills, between
from graphfh.io.fill.proof import Contents
from graphfh.io.source import is_gzip, open_bytes
from graphfh.io.tables.delimited import DelimitedTable
from graphfh.io.tables.sinks import quote, spell

_CHUNK = 1 << 22


def patch(table: DelimitedTable, path: Path, fills: dict[str, Fills]) -> int:
    field, separator = table.dialect.raw_patterns()
    start = "\ufeff?+" + "[ \t]*+" * (table.separator == " ")
    record = re.compile(f"{start}{field}(?:{separator}{field})*[ \t]*[\r\n]*")
    cells = [
        re.compile(f"{start}(?:{field}{separator}){{{table.position(name)}}}({field})")
        for name in fills
    ]
    with (
        _lines(table) as source,
        pa.output_stream(path, "gzip" if is_gzip(table.path) else None, 1 << 20) as stream,
    ):
        target, passed = codecs.getwriter(table.encoding)(stream), 0
        for line, values in _filled_lines(table, fills):
            for unchanged in islice(source, line - passed):
                target.write(unchanged)
            text, passed = next(source), line + 1
            while '"' in text and not record.fullmatch(text):  # the line ends inside quotes
                text, passed = text + next(source), passed + 1
            for cell, value in zip(cells, values, strict=True):
                if value and (old := cell.match(text)):
                    text = text[: old.start(1)] + value + text[old.end(1) :]
            target.write(text)
        while rest := source.read(_CHUNK):
            target.write(rest)
    return 0


def _filled_lines(
    table: DelimitedTable, fills: dict[str, Fills]
) -> Iterator[tuple[int, list[str]]]:
    """The first line of each row that has a fill, with text for each column, or none."""
    start = 0
    for block in table.blocks(columns=[]) if any(map(len, fills.values())) else ():
        own = between(fills, start, start + len(block)).values()
        rows = np.unique(np.concatenate([each.rows for each in own]))
        columns = (spell(to_arrow(each.column(len(block))[rows]), table.decimal) for each in own)
        texts = [quote(cells, table.separator).to_pylist() for cells in columns]
        for line, *values in zip(block.rows[rows].tolist(), *texts, strict=True):
            yield line, values
        start += len(block)


def contents(table: DelimitedTable, fills: dict[str, Fills]) -> Contents:
    comments, marks = hashlib.blake2b(), Counter[str]()
    with _lines(table) as source:
        yield "its titles or its header", list(islice(source, table.skip))
        while text := "".join(source.readlines(_CHUNK)):
            comments.update("".join(re.findall(r"(?<![^\r\n])#[ \t][^\r\n]*", text)).encode())
            marks.update({mark: text.count(mark) for mark in "\r\n"})
    yield "its comments", comments.digest()
    yield "its lines", marks


def _lines(table: DelimitedTable) -> io.TextIOWrapper:
    return io.TextIOWrapper(open_bytes(table.path), table.encoding, newline="")
