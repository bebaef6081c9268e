"""Matching by name: columns with a space's, rows with each other, and an index with the nodes."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from graphfh.base.errors import InputError, TrustWarning
from graphfh.base.wording import listing
from graphfh.inputs.cells import as_array, as_labels, instant
from graphfh.inputs.numbers import as_floats
from graphfh.inputs.table import as_table, index_of, is_columns

LONGITUDE, LATITUDE = ("lon", "longitude", "long", "lng"), ("lat", "latitude")
Names = Sequence[str | None]


def lonlat_order(names: Names) -> list[int]:
    """Longitude first, for two columns with names such as 'Lat', 'pickup_lon' or 'y'."""
    if len(names) != 2:
        return list(range(len(names)))
    first, second = (
        {word.lower() for word in re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name or "")}
        for name in names
    )
    is_swapped = first & {*LATITUDE} or second & {*LONGITUDE} or (first, second) == ({"y"}, {"x"})
    return [1, 0] if is_swapped else [0, 1]


def names_of(X: Any, lonlat: bool = False) -> tuple[str, ...]:
    """The names of all the columns of a frame or a tuple of series, if they have any."""
    table = (
        as_table(X) if len(getattr(X, "shape", ())) or hasattr(X, "dims") or is_columns(X) else None
    )
    names = table.names if table is not None and table.is_named else []
    return tuple(str(names[at]) for at in (lonlat_order(names) if lonlat else range(len(names))))


def column_order(names: Names, known: Names) -> list[int]:
    """Where each of the columns that a space was made from stands among `names`."""
    as_given = list(range(len(names)))
    if len(names) != len(known) or None in (*names, *known) or list(names) == list(known):
        return as_given
    if len(set(names)) == len(names) and set(names) == set(known):
        return [names.index(name) for name in known]
    differ = f"X has the columns {listing(names)}, and the space {listing(known)}"
    if any(name in known and name != own for name, own in zip(names, known, strict=True)):
        raise InputError(f"{differ}: give them the same names")
    warnings.warn(f"{differ}: they were matched by position", TrustWarning, stacklevel=2)
    return as_given


def by_node(given: Any, nodes: Sequence[Any], name: str) -> Any:
    """One row for each node, in the nodes' order. Mere row numbers are taken as positions."""
    if (index := index_of(given)) is None:
        return given
    labels = as_labels(index, name)
    if (order := _order(labels, nodes)) is not None:
        return _take(given, order)
    known = set(map(_key, nodes))
    strangers = [label for label in labels if _key(label) not in known]
    numbers_rows = index.dtype.kind in "iu" and index.name is None and len(strangers) == len(labels)
    if numbers_rows or _counts(labels) or _counts(nodes):
        return given
    absent = known - set(map(_key, labels))
    problem = "it names a node twice"
    if strangers or absent:
        problem = f"it has {listing(strangers)}" if strangers else f"it lacks {listing([*absent])}"
    raise InputError(
        f"the index of {name} must name each node once, but {problem}: mend it, or pass "
        f"{name}.to_numpy() in the order of the nodes"
    )


def paired(given: Any, name: str, index: Any, nodes: Any = None) -> Any:
    """`given` in the order of X's rows, if its index holds X's `index`, or else its `nodes`."""
    own = index_of(given)
    if own is None or (own.equals(index) if index is not None else nodes is None):
        return given
    labels = as_labels(own, name)
    order = None if index is None else _order(labels, rows := as_labels(index, "X"))
    if order is not None:
        is_doubtful = _counts(labels) or _counts(rows)
    elif nodes is None or _counts(labels):
        return given
    else:
        order = _order(labels, as_labels(nodes, "nodes"))
        is_doubtful = own.name is None and set(labels) == set(range(len(labels)))
    if order is None or _counts(order):
        return given
    if not is_doubtful:
        return _take(given, order)
    # Row numbers may be left over from a sort, or be new since one.
    raise InputError(
        f"the index of {name} has the rows of X in another order, but may only number them: "
        f"reorder {name} with .loc, or to pair the rows by position pass {name}.to_numpy()"
    )


def square_by_name(
    matrix: Any, name: str, nodes: list[Any] | None = None
) -> tuple[Any, list[Any] | None]:
    """A matrix with its columns in its rows' order, and the rows' labels if it has any.

    `nodes` that are the matrix's own labels give it their order; others replace its labels.
    """
    if not (hasattr(matrix, "columns") or hasattr(matrix, "dims")) or len(matrix.shape) != 2:
        return as_array(matrix, name) if np.ma.isMaskedArray(matrix) else matrix, nodes
    table = as_table(matrix, name)
    count, columns = len(table), [column.name for column in table.columns]
    if len(columns) != count:
        return matrix, nodes
    rows = list(range(count)) if table.index is None else as_labels(table.index, name)
    # What pandas, xarray and polars call columns that were given no names.
    defaults = [list(range(count)), [None] * count, [f"column_{i}" for i in range(count)]]
    order = None if columns in defaults and _counts(rows) else _order(columns, rows)
    if order is None and columns not in defaults:
        if not _counts(rows):
            raise InputError(
                f"the rows of {name} are {listing(rows)}, and its columns {listing(columns)}: "
                "both must name the same nodes, each once"
            )
        rows = columns
    array = np.asarray(table.select(order) if order else table)
    array = as_floats(array, name) if array.dtype == object else array
    if nodes is not None and not _counts(rows) and (order := _order(rows, nodes)):
        array = array[np.ix_(order, order)]
    return array, rows if nodes is None else nodes


def _key(label: Any) -> str:
    """A file gives a frame's columns as text, and its index as numbers."""
    is_whole = isinstance(label, float) and label.is_integer()
    return str(int(label) if is_whole else instant(label))


def _order(labels: Sequence[Any], wanted: Sequence[Any]) -> list[int] | None:
    """The position of each wanted label, if the two hold the same ones, each once."""
    for spelled in (lambda label: label, _key):
        at = {spelled(label): position for position, label in enumerate(labels)}
        order = [at.get(spelled(label), -1) for label in wanted]
        if -1 not in order and len(set(order)) == len(order) == len(labels):
            return order
    return None


def _counts(labels: Sequence[Any]) -> bool:
    return list(labels) == list(range(len(labels)))


def _take(given: Any, order: list[int]) -> Any:
    if hasattr(given, "isel"):
        return given.isel({next(iter(given.dims)): order})
    return given.iloc[order] if hasattr(given, "iloc") else as_array(given, "rows")[order]
