"""Cutting and joining the user's `X`, whatever holds it, without changing its labels."""

from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from graphfh.base.errors import InputError
from graphfh.inputs import Column, Table, as_labels, as_table
from graphfh.spaces.graph import Graph
from graphfh.spaces.space import Space


def take_rows(X: Any, rows: np.ndarray) -> Any:
    """Some rows of an array, data frame or sequence."""
    if hasattr(X, "isel"):
        return X.isel({next(iter(X.dims)): rows})
    return _safe_indexing(X if hasattr(X, "shape") else list(X), rows)


def accepts(space: Space, width: int) -> bool:
    """Whether a space takes an `X` of so many columns."""
    if isinstance(space, Graph):
        return width == 1
    try:
        space.locate(np.empty((0, width)))
    except InputError:
        return False
    return True


def join_columns(*parts: tuple[Space, Any]) -> np.ndarray:
    """One table from the `X` of each space. It holds objects if a graph's labels are among them."""
    columns = []
    for space, X in parts:
        if isinstance(space, Graph):  # a label may be a tuple, which must stay in one cell
            columns.append(Column(np.fromiter(as_labels(X, "nodes"), object)))
        else:
            table = as_table(X)
            columns += table.select(space.column_order(table.names)).columns
    return np.asarray(Table(columns))
