"""`--features`: columns of the table of nodes, a table of their own, or a matrix in a file."""

from copy import copy
from dataclasses import dataclass
from operator import add
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.cli._batches import Reader
from graphfh.cli._columns import is_pattern, listed, matching
from graphfh.cli._levels import excess_of_words
from graphfh.cli._node_column import node_column
from graphfh.cli._options import Options
from graphfh.cli._tables import Tables
from graphfh.inputs import Column, Table
from graphfh.io import quoted, read_matrix, suffix_of
from graphfh.io.tables import Block, is_among, numbers_in

_MATRICES = (".npz", ".npy")
# A name with one of these suffixes is a file, even if it is absent or a pattern.
_TABLES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx")


@dataclass(frozen=True)
class FeatureRows:
    """What the members have read. The first turns it into the features of the graph's nodes."""

    source: str
    ids: np.ndarray  # of each row of the table, in their order
    columns: list[Column] | None  # None if the source is a matrix
    missing: list[str]  # its fill values

    def for_nodes(self, nodes: list[str]) -> tuple[Any, list[str]]:
        """As `Graph` takes them; and notes."""
        if self.columns is None:
            return self._from_matrix(nodes)
        named = np.flatnonzero(self.ids != "")
        ids, first, again = np.unique(self.ids[named], return_index=True, return_inverse=True)
        columns = [
            Column(self._once(c, named, first, again), c.name, c.categories) for c in self.columns
        ]
        return Table(columns, None, ids), []

    def _once(self, column: Column, named: np.ndarray, first: np.ndarray, again: np.ndarray) -> Any:
        """One cell for each node. Its other rows may leave the cell empty, but not change it."""
        cells = column.cells[named]
        if len(first) == len(cells):
            return cells[first]
        known, kept = np.flatnonzero(cells == cells), cells[first]
        kept[again[known]] = cells[known]
        if len(differ := known[kept[again[known]] != cells[known]]):
            raise InputError(
                f"{self.source}: the node {quoted(self.ids[named[differ[0]]])} has several values "
                f"of {column.name!r}, and a feature has one: give such a column to --covariates"
            )
        return kept

    def _from_matrix(self, nodes: list[str]) -> tuple[Any, list[str]]:
        matrix = read_matrix(Path(self.source))
        if fills := numbers_in(self.missing):
            matrix = matrix.astype(float)
            values = matrix.data if sparse.issparse(matrix) else matrix
            values[is_among(values, fills)] = np.nan
        count = matrix.shape[0]
        is_number = [node.isdecimal() and len(node) < 19 for node in nodes]
        numbers = np.array(list(map(int, nodes)) if all(is_number) else [-1])
        in_table = {node: row for row, node in enumerate(self.ids.tolist())}
        if numbers.min() >= 0 and numbers.max() < count:
            rows, how = numbers, "the node k has the row k, counted from 0"
        elif len(self.ids) == len(in_table) == len(nodes) == count:
            rows, how = np.array([in_table[node] for node in nodes]), "its rows follow the table's"
        elif numbers.min() >= 1 and numbers.max() == count:
            rows, how = numbers - 1, "the node k has the row k, counted from 1"
        else:
            raise InputError(
                f"{self.source} has {count:,} rows, the graph {len(nodes):,} nodes, and the table "
                f"{len(self.ids):,} rows: number the nodes by their rows of features, or list "
                "each node once in the table, in the order of those rows"
            )
        return matrix[rows], [f"{self.source}: {how}"]


def features_file(options: Options, tables: Tables) -> str | None:
    """The file that `--features` names, if it names no columns."""
    text = vars(options).get("features")
    if not text or tables.first.has(text):
        return None
    is_file = suffix_of(Path(text)) in _MATRICES + _TABLES or tables.team.share(Path(text).is_file)
    return text if is_file else None


def feature_columns(options: Options, reader: Reader) -> list[str]:
    """Those of the table of nodes; none if the features are in a file of their own."""
    table, used, text = reader.tables.first, reader.columns.used, vars(options).get("features")
    if not text or features_file(options, reader.tables):
        return []
    names = matching(table, text, [*used]) if is_pattern(text) else listed(table, text)
    if twice := [
        name for name in names if name in (*reader.columns.points, *reader.columns.targets)
    ]:
        raise InputError(f"the column {twice[0]!r} is given two parts: it can have only one")
    reader.tables.require(names)
    return list(dict.fromkeys(names))


def read_features(options: Options, reader: Reader) -> FeatureRows | None:
    """Every member reads its rows. The first gets them all, unless the graph is in parts."""
    if not vars(options).get("features"):
        return None
    tables, node, names = reader.tables, reader.columns.points[0], feature_columns(options, reader)
    path = features_file(options, tables)
    if path and suffix_of(Path(path)) in _MATRICES and options.partition:
        raise InputError(f"{path} can only be read whole: give --partition the features as a table")
    if path and suffix_of(Path(path)) not in _MATRICES:
        own = copy(options)
        own.tables, own.local_files = [path], False
        tables = Tables(own, tables.team)
        node = node_column(tables.first, node if tables.first.has(node) else None, [])
        # A copy of the target would give away the answers.
        targets = [tables.first.find(n) for n in reader.columns.targets if tables.first.has(n)]
        names = [
            name for name in tables.first.columns if name not in (node, *targets) and name.strip()
        ]
        if not names:
            raise InputError(f"{path} has no columns of features beside {node!r}")
    typed = [any(table.is_categorical(name) for table in tables.all) for name in names]
    words = np.logical_or(typed, excess_of_words(tables, names) > 0)
    parts = [[np.empty(0, object), *(np.empty(0, object if each else float) for each in words)]]
    for _, block in tables.blocks("reading the features", [node, *names]):
        pairs = zip(names, words, strict=True)
        parts.append(
            [block.text(node), *(_cells(block, *each, options.skip_bad_rows) for each in pairs)]
        )
    parts = parts if options.partition else tables.team.merge(parts, add)
    ids, *cells = map(np.concatenate, zip(*parts, strict=True))
    if not tables.team.sum(len(ids)):
        raise InputError(f"{tables.first.path} has no rows of features")
    columns = [
        Column(c, n.strip(), [] if t else None) for c, n, t in zip(cells, names, typed, strict=True)
    ]
    return FeatureRows(path or str(tables.first.path), ids, columns or None, options.missing)


def _cells(block: Block, name: str, is_words: bool, skips_bad: bool) -> np.ndarray:
    """Text or numbers, with NaN for a gap."""
    if is_words:
        return np.where(block.is_missing(name), np.nan, block.text(name))
    return block.numbers(name, len if skips_bad else None)
