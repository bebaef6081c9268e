"""Node features as a matrix with a row for each node, in which NaN is a gap."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError, RowError
from graphfh.base.wording import listing, quoted
from graphfh.inputs.cells import as_objects, is_gap
from graphfh.inputs.extremes import NO_ENDS
from graphfh.inputs.fill_values import LEAST_FILL_VALUE, fill_values, refusal
from graphfh.inputs.levels import _is_word, as_level, refuse_measurements
from graphfh.inputs.names import _counts, _key, by_node
from graphfh.inputs.numbers import as_floats
from graphfh.inputs.table import Column, Table, as_table, index_of


def as_features(given: Any, nodes: Sequence[Any]) -> tuple[Any, list[str], list[str]]:
    """A dense or CSC matrix, the names of its columns, and notes. A level is a column."""
    rows, notes = np.arange(len(nodes)), list[str]()
    if sparse.issparse(given):
        matrix, names = _from_sparse(given), None
    else:
        labels = None
        if isinstance(given, Mapping):
            labels, given = list(given), list(given.values())
        elif isinstance(given, Table):
            labels = None if given.index is None else list(given.index)
        elif (index := index_of(given)) is not None and not _may_be_positions(index, nodes):
            labels = as_objects(np.asarray(index)).tolist()
        table = as_table(by_node(given, nodes, "features") if labels is None else given, "features")
        if labels is not None:
            rows, notes = _rows_of(labels, nodes)
        matrix, names = _from_table(table, labels or nodes, notes)
        if labels is not None:
            matrix = _taken(matrix, rows)
    if matrix.shape[0] != len(nodes):
        raise InputError(
            f"features has {matrix.shape[0]:,} rows, but the graph has {len(nodes):,} nodes: give "
            "a row for each node, labelled or not, or a frame whose index names the nodes"
        )
    names = names or [f"column {number}" for number in range(matrix.shape[1])]
    if np.isinf(matrix.data if sparse.issparse(matrix) else matrix).any():
        row, column = (int(at[0]) for at in (abs(matrix) > np.finfo(float).max).nonzero())
        raise InputError(
            f"the feature {quoted(names[column])} is infinite at the node {nodes[row]!r}: "
            "make it a number, or a gap"
        )
    _refuse_fill_values(matrix, names, nodes)
    return matrix, names, notes


def _refuse_fill_values(matrix: Any, names: list[str], nodes: Sequence[Any]) -> None:
    if not matrix.shape[0]:
        return
    is_sparse = sparse.issparse(matrix)
    sizes = abs(matrix).nanmax(axis=0).toarray() if is_sparse else np.fmax.reduce(abs(matrix))
    for column in np.flatnonzero(np.ravel(sizes) >= LEAST_FILL_VALUE):
        values = matrix[:, [column]].toarray()[:, 0] if is_sparse else matrix[:, column]
        ends = NO_ENDS.including(values)
        if found := fill_values(ends):
            where = f"the node {quoted(nodes[int(np.argmax(values == found[0]))])}"
            raise refusal(f"the feature {quoted(names[column])}", ends, found, where)


def _may_be_positions(index: Any, nodes: Sequence[Any]) -> bool:
    """Whether an index only counts its rows, as one does that nobody has set."""
    if index.dtype.kind not in "iu" or index.name is not None:
        return False
    return _counts(index) or set(map(_key, nodes)).isdisjoint(map(_key, index.tolist()))


def _rows_of(labels: list[Any], nodes: Sequence[Any]) -> tuple[np.ndarray, list[str]]:
    """Each node's row, or −1."""
    at = {_key(label): row for row, label in enumerate(labels)}
    if len(at) < len(labels):
        ((twice, _),) = Counter(map(_key, labels)).most_common(1)
        raise InputError(f"features has several rows for the node {quoted(twice)}: keep one")
    rows = np.array([at.get(_key(node), -1) for node in nodes])
    found, notes = np.count_nonzero(rows >= 0), []
    if not found or 2 * found < min(len(labels), len(nodes)):
        raise InputError(
            f"the index of features must name the nodes, but it has {listing(labels[:3])}, and "
            f"the graph {listing(nodes[:3])}: spell them alike"
        )
    if found < len(nodes):
        example = quoted(nodes[int(rows.argmin())])
        notes.append(f"nodes with no row of features: {len(nodes) - found:,}, such as {example}")
    if found < len(labels):
        notes.append(f"rows of features that name no node: {len(labels) - found:,}")
    return rows, notes


def _taken(matrix: Any, rows: np.ndarray) -> Any:
    """The row −1 is all gaps."""
    if not sparse.issparse(matrix):
        return np.where(rows[:, None] < 0, np.nan, matrix[rows])
    # Where a column is mostly zeros a gap counts as one, and need not be stored.
    is_common = 4 * np.diff(matrix.indptr) > matrix.shape[0]
    gaps = sparse.csr_array(np.where(is_common, np.nan, 0)[None])
    return sparse.vstack([matrix, gaps], format="csr")[rows].tocsc()


def _from_sparse(given: Any) -> sparse.csc_array:
    if given.dtype.kind not in "biuf" or given.ndim != 2:
        raise InputError(
            f"features must be a matrix of real numbers, not {given.dtype} of shape {given.shape}"
        )
    matrix = sparse.csc_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _from_table(table: Table, nodes: Sequence[Any], notes: list[str]) -> tuple[Any, list[str]]:
    if len(table.shape) > 2 or not table.columns:
        raise InputError(f"features must have the shape (nodes, columns), not {table.shape}")
    given = [
        f"column {at}" if c.name is None else str(c.name) for at, c in enumerate(table.columns)
    ]
    parts, names = [], []
    for column, name in zip(table.columns, given, strict=True):
        if _is_category(column):
            if column.categories is None:
                seen = {as_level(cell) for cell in column.cells.tolist() if not is_gap(cell)}
                refuse_measurements(seen, f"the feature {quoted(name)}", "leave it out")
            part, levels = _indicators(column.cells)
            names += [f"{name}={level}" for level in levels]
            if not levels:
                notes.append(f"no two nodes share a value of the feature {quoted(name)}")
        else:
            try:
                part = as_floats(column.cells, f"the feature {quoted(name)}")[:, None]
            except RowError as error:
                node = f"node {nodes[error.row]!r}" if len(nodes) == len(table) else "features"
                raise InputError(f"{node}: {error.problem}") from None
            names.append(name)
        parts.append(part)
    if any(map(sparse.issparse, parts)):
        return sparse.hstack(list(map(sparse.csc_array, parts)), format="csc"), names
    return np.hstack(parts), names


def _is_category(column: Column) -> bool:
    """By its type, or if it is mostly words. A stray word among numbers is a mistake."""
    if column.categories is not None or column.cells.dtype.kind not in "OUST":
        return column.categories is not None
    cells = [cell for cell in column.cells.tolist() if not is_gap(cell)]
    try:
        counts = Counter(cells)
    except TypeError:
        raise InputError("a cell of features holds several values: give each a column") from None
    return 2 * sum(rows for cell, rows in counts.items() if _is_word(cell)) > len(cells)


def _indicators(cells: np.ndarray) -> tuple[sparse.csc_array, list[str]]:
    """A gap has no level. Nor has a value that only one node holds, which tells of no other."""
    given = as_objects(cells).tolist()
    spelled = {cell: "" if is_gap(cell) else as_level(cell) for cell in set(given)}
    texts = [spelled.get(cell, "") for cell in given]
    levels = sorted(level for level, rows in Counter(texts).items() if level and rows > 1)
    numbers = {level: number for number, level in enumerate(levels)}
    codes = np.array([numbers.get(text, -1) for text in texts])
    rows = np.flatnonzero(codes >= 0)
    entries = np.ones(len(rows)), (rows, codes[rows])
    return sparse.csc_array(entries, shape=(len(cells), len(levels))), levels
