"""Cutting and joining the user's `X`, whatever holds it, without changing its labels."""

from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from graphfh.errors import InputError
from graphfh.spaces.graph import Graph
from graphfh.spaces.space import Space


def take_rows(X: Any, rows: np.ndarray) -> Any:
    """Some rows of an array, data frame or sequence."""
    return _safe_indexing(X if hasattr(X, "shape") else list(X), rows)


def as_table(X: Any) -> Any:
    """`X` as a data frame or a 2-D array."""
    table = X if hasattr(X, "shape") else np.array(X, dtype=object)
    if len(table.shape) != 2:
        raise InputError(
            f"X must be a tuple (X_a, X_b) or have the shape (rows, columns), not {table.shape}"
        )
    return table


def accepts(space: Space, width: int) -> bool:
    """Whether a space takes an `X` of so many columns."""
    if isinstance(space, Graph):
        return width == 1
    try:
        space.locate(np.empty((0, width)))
    except InputError:
        return False
    return True


def take_columns(space: Space, table: Any, start: int, stop: int) -> Any:
    """A space's `X` from some columns of a table."""
    columns = start if isinstance(space, Graph) else list(range(start, stop))
    return _safe_indexing(table, columns, axis=1)


def join_columns(*parts: tuple[Space, Any]) -> np.ndarray:
    """One table from the `X` of each space. It holds objects if a graph's labels are among them."""
    tables = []
    for space, X in parts:
        # A label may be a tuple, which must stay in one cell.
        array = np.fromiter(X, dtype=object) if isinstance(space, Graph) else np.asarray(X)
        tables.append(array.reshape(len(array), np.prod(array.shape[1:], dtype=int)))
    return np.hstack(tables)
