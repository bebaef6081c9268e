"""Edge lists: tables with one edge to a row."""

import re
from collections.abc import Iterable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.io.arrow import TEXT, to_numpy
from graphfh.io.graphs.network import Network, Record, natural_order
from graphfh.io.graphs.networkx_list import read_networkx_list, separator_in
from graphfh.io.graphs.unread import refuse_other_tables
from graphfh.io.source import listing, open_bytes, quoted, reading
from graphfh.io.spelling import clean_id, is_length_name, is_number, name_key
from graphfh.io.tables import LoadedTable, Table, open_table, plain_cells
from graphfh.io.text import decode

# Compared without case, punctuation, or "node" and "id" around them, as in FromNodeId.
_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("source", "destination"),
    ("origin", "destination"),
    ("start", "end"),
    ("head", "tail"),
    ("parent", "child"),
    ("u", "v"),
    ("i", "j"),
    ("row", "col"),
]


def read_edge_list(path: Path) -> Network:
    with reading(path, "an edge list"), open_bytes(path) as file:
        start = file.read(4096)
    if separator := separator_in(decode(start)):
        return read_networkx_list(path, separator)
    table = _edge_index(path) if start.startswith(b"\x93NUMPY") else None
    table = table or open_table(path)
    if not (named := _named_ends(table)):
        refuse_other_tables(table)
        _check_uncut(table)
    ends = named or _first_ends(table)
    index: dict[str, int] = {}
    pairs = _read_ends(table, ends, index)
    others = [i for i in range(len(table.columns)) if i not in ends]
    if not named and len(others) > 2 and len(table.columns) - pairs.shape[1] in (0, 1):
        raise InputError(
            f"{path} is square, like an adjacency matrix: list the edges under the header "
            "source,target, or save the matrix as .mtx or scipy .npz"
        )
    if not named and table.has_header and _header_is_an_edge(table, ends, others, index):
        first = [[index.setdefault(clean_id(table.columns[i]), len(index))] for i in ends]
        pairs, others = np.hstack([first, pairs]), []
    ids = list(index)
    order = natural_order(ids)
    source, target = np.argsort(order)[pairs]
    columns = {table.columns[i].strip() or str(i + 1): i for i in others}
    unnamed = [name for name, i in columns.items() if i == 2 and _is_unnamed(table, bool(named))]

    def edge_values(name: str) -> np.ndarray:
        blocks = table.blocks(columns=[columns[name]])
        return np.concatenate([[], *(block.numbers(columns[name]) for block in blocks)])

    def records() -> tuple[list[Record], list[Record]]:
        edges: list[dict[str, Any]] = [{} for _ in source]
        for name, position in columns.items():
            parts = [block.both_ways(position) for block in table.blocks(columns=[position])]
            for edge, cell in zip(edges, plain_cells(parts), strict=True):
                edge["weight" if name == third else name] = cell
        return [{} for _ in ids], [*edges]

    third = unnamed[0] if unnamed and _holds_numbers(table, [2]) else None
    notes = [note.removeprefix(f"{path}: ").removesuffix(".") for note in table.notes]
    return Network(
        np.array(ids, object)[order],
        source,
        target,
        list(columns),
        edge_values,
        third,
        notes=[note for note in notes if "no header" not in note],
        where=partial(_where, table),
        records=records,
    )


def _edge_index(path: Path) -> Table | None:
    """A row of sources above a row of targets, as PyTorch Geometric has them."""
    array = np.lib.format.open_memmap(path, "r")
    if array.ndim != 2 or len(array) != 2 or array.shape[1] <= 3:
        return None
    columns = [("source", np.array(array[0])), ("target", np.array(array[1]))]
    return LoadedTable(path, (), columns, "column", range(1, array.shape[1] + 1))


def _named_ends(table: Table) -> list[int]:
    bare = [re.sub(r"[\W_]", "", name_key(name)) for name in table.columns]
    for keys in (bare, [re.sub("^(node|id)|(node|n)?(id)?$", "", key) for key in bare]):
        for pair in _ENDS:
            if table.has_header and all(name in keys for name in pair):
                return [keys.index(name) for name in pair]
    return []


def _first_ends(table: Table) -> list[int]:
    """The first two columns, past a column of row numbers and the weights."""
    keys = [name_key(name) for name in table.columns]
    ends = [i for i, key in enumerate(keys) if key not in ("", "unnamed: 0", "weight")]
    ends = [i for i in ends if not is_length_name(keys[i])]
    if len(ends) > 2 and re.fullmatch("(edge|link)?[ _]?(id)?|index", keys[ends[0]]):
        del ends[0]
    if len(ends) < 2:
        raise InputError(
            f"{table.path} is not an edge list: that needs two columns of nodes, "
            f"and its columns are {listing(table.columns)}"
        )
    return ends[:2]


def _read_ends(table: Table, ends: list[int], index: dict[str, int]) -> np.ndarray:
    """The nodes of the edges, with shape (2, edges), as numbers that `index` hands out."""
    blocks = list(table.blocks(columns=ends))
    # Encoded all at once, so that Python meets each distinct id once, not once in every block.
    cells = pa.chunked_array([block.cells(end) for end in ends for block in blocks], TEXT)
    encoded = cells.combine_chunks().dictionary_encode()
    ids = map(clean_id, encoded.dictionary.to_pylist())
    numbers = np.fromiter((index.setdefault(node, len(index)) for node in ids), np.int64)
    pairs = numbers[to_numpy(encoded.indices, np.int64)].reshape(2, -1)
    if "" in index:
        edge = int((pairs == index[""]).any(axis=0).argmax())
        raise InputError(f"{_where(table, edge)}: the edge lacks a node")
    return pairs


def _where(table: Table, edge: int) -> str:
    for block in table.blocks(columns=[]):
        if edge < len(block):
            return block.where(edge)
        edge -= len(block)
    return str(table.path)


def _holds_numbers(table: Table, positions: list[int]) -> bool:
    block = next(table.blocks(columns=positions), None)
    return block is not None and any(block.is_number(i).any() for i in positions)


def _is_unnamed(table: Table, named_ends: bool) -> bool:
    """Whether the third column has no name. A comment of three words need not be a header."""
    name = table.columns[2]
    by_chance = table.names_in_comment and not named_ends and not is_length_name(name)
    return not table.has_header or not name.strip() or by_chance


def _header_is_an_edge(
    table: Table, ends: list[int], others: list[int], ids: Iterable[str]
) -> bool:
    """Above nothing but words, only the rest of the graph can tell names from nodes."""
    ids = set(ids)
    if not table.may_lack_header or _holds_numbers(table, others):
        return False
    if ids and 2 * sum(map(is_number, ids)) > len(ids):
        return False
    a, b = (clean_id(table.columns[i]) for i in ends)
    shapes = {re.sub("[0-9]+", "0", node) for node in [a, b, *ids]}
    if a in ids or b in ids or len(shapes) == 1 or max(map(len, shapes)) == 1:
        return True
    numbered = len(a) > 1 and a[:-1] == b[:-1]  # such as person1 and person2
    if numbered or table.has("weight") or table.has("id"):
        return False
    raise InputError(
        f"{table.path}: the first row, {quoted(a)} and {quoted(b)}, could be a header or an edge: "
        "start the file with the header source,target"
    )


def _check_uncut(table: Table) -> None:
    """Unquoted nodes that hold the separator fall into several columns, and show it."""
    for block in islice(table.blocks(), 1):
        rows = list(zip(*(block.text(i)[:1000] for i in range(len(table.columns))), strict=True))
        tuples = any(re.fullmatch(r"\([^)]*", cell) for row in rows for cell in row[:2])
        # In `Ann Lee Bob Ray`, the second pair of words names a node as the first does.
        halves = {row[:2] for row in rows} & {row[2:4] for row in rows}
        names = not table.has_header and any(not is_number(first) for first, _ in halves)
        if len(table.columns) > 2 and (tuples or names):
            raise InputError(
                f"{table.path}: its nodes seem to hold the separator, so that each falls into "
                "several columns: write it with a delimiter that no node has, such as a tab"
            )
