"""Rows and columns, with the labels that a frame, a series or a tuple gave them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graphfh.base.errors import InputError
from graphfh.inputs.cells import as_array, as_objects

# A tuple of more sequences than this is a few points in many dimensions.
_MOST_COLUMNS = 12


@dataclass(frozen=True, eq=False)
class Column:
    cells: np.ndarray
    name: Any = None
    categories: list[Any] | None = None  # if its type says that it is categorical: their order


@dataclass(frozen=True, eq=False)
class Table:
    """Each column keeps its own type. `whole` is the user's array, where there was one."""

    columns: list[Column]
    whole: np.ndarray | None = None
    index: Any = None

    def __len__(self) -> int:
        return len(self.columns[0].cells if self.whole is None else self.whole)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), len(self.columns)) if self.whole is None else self.whole.shape

    @property
    def names(self) -> list[str | None]:
        """As in scikit-learn, only text is a name, and a lone series has none."""
        has_names = len(self.shape) == 2
        return [
            str(c.name) if has_names and isinstance(c.name, str) else None for c in self.columns
        ]

    @property
    def is_named(self) -> bool:
        return bool(self.columns) and None not in self.names

    def select(self, positions: Sequence[int]) -> Self:
        if list(positions) == list(range(len(self.columns))):
            return self
        none = None if positions else np.empty((len(self), 0))
        return replace(self, columns=[self.columns[at] for at in positions], whole=none)

    def named(self, names: Sequence[str]) -> Self:
        pairs = zip(self.columns, names, strict=True)
        return replace(self, columns=[replace(column, name=name) for column, name in pairs])

    def without_rows(self) -> Self:
        columns = [replace(column, cells=column.cells[:0].copy()) for column in self.columns]
        return type(self)(columns, None if self.whole is None else self.whole[:0].copy())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """Columns of several kinds become objects, so that large ids do not turn into floats."""
        if self.whole is not None:
            return np.array(self.whole, dtype, copy=copy or None)
        cells = [column.cells for column in self.columns]
        if len({part.dtype.kind for part in cells}) > 1:
            cells = list(map(as_objects, cells))
        # By columns, as a frame holds them: the order of a sum decides a point's last bit and fold.
        return np.asarray(np.stack(cells).T, dtype)


def as_table(given: Any, name: str = "X", widths: Collection[int] = ()) -> Table:
    """`widths` are the column counts that the caller takes, which settle what a tuple means."""
    if isinstance(given, Table):
        return given
    if is_columns(given, widths):
        parts = [as_table(part, name) for part in given]
        if len({len(part) for part in parts}) > 1:
            lengths = " and ".join(f"{len(part):,}" for part in parts)
            raise InputError(f"{name} is a tuple of columns, but they have {lengths} rows")
        return Table([column for part in parts for column in part.columns], None, parts[0].index)
    if series := _series_of(given, name):
        columns = [Column(as_array(s, name), label, _categories(s)) for label, s in series]
        return Table(columns, None, index_of(given))
    if isinstance(given, str | bytes) or not (array := as_array(given, name)).ndim:
        raise InputError(f"{name} must hold one entry a row, such as [{given!r}]")
    if array.ndim == 1:
        column = Column(array, getattr(given, "name", None), _categories(given))
        return Table([column], array, index_of(given))
    flat = array.reshape(len(array), np.prod(array.shape[1:], dtype=int))
    labels = index_of(given, axis=1) if array.ndim == 2 else None
    names = [None] * flat.shape[1] if labels is None else list(labels)
    return Table(list(map(Column, flat.T, names)), array, index_of(given))


def is_columns(given: Any, widths: Collection[int] = ()) -> bool:
    """Whether this is a tuple such as (x, y), and not a tuple of points."""
    if not isinstance(given, tuple) or len(given) < 2:
        return False
    are_arrays = all(len(getattr(part, "shape", ())) for part in given)
    if not all(isinstance(part, list | range) or len(getattr(part, "shape", ())) for part in given):
        return False
    count, length = len(given), len(given[0])
    if count in widths or length in widths:
        return count in widths and (are_arrays or length not in widths)
    return (are_arrays and count <= 3) or (count <= _MOST_COLUMNS and length > max(count, 3))


def joined(X: Any) -> Any:
    """With one item for each point, which a tuple of columns has not. Series keep their names."""
    if not is_columns(X, [len(X)] if isinstance(X, tuple) and len(X) == 2 else []):
        return X
    table = as_table(X, "X", [len(X)])
    if table.is_named and len(set(table.names)) == len(table.names):
        fields = [(column.name, column.cells.dtype) for column in table.columns]
        return np.rec.fromarrays([column.cells for column in table.columns], fields)
    return np.asarray(table)


def require_columns(given: Any, widths: Collection[int] = ()) -> None:
    """Refuse coordinates in a tuple whose parts are whole grids."""
    if is_columns(given, widths) and any(np.shape(part)[1:] not in ((), (1,)) for part in given):
        raise InputError("each part of a tuple (x, y) must be one column: ravel those of a grid")


def index_of(given: Any, axis: int = 0) -> Any:
    """The pandas index along an axis of a frame, a series or an xarray; or None."""
    if hasattr(given, "indexes") and hasattr(given, "dims"):
        dims = list(given.dims)
        return given.indexes.get(dims[axis]) if axis < len(dims) else None
    if isinstance(given, Table):
        return None if axis else given.index
    axes = getattr(given, "axes", ())
    return axes[axis] if hasattr(given, "iloc") and axis < len(axes) else None


def _series_of(given: Any, name: str) -> list[tuple[Any, Any]]:
    """The named columns of a frame; none for anything else."""
    if hasattr(given, "data_vars"):
        if len(given.dims) != 1:
            raise InputError(f"{name} has {len(given.dims)} dimensions: pass its to_dataframe()")
        return list(given.data_vars.items())
    if hasattr(given, "column_names"):  # Arrow
        return list(zip(given.column_names, given.columns, strict=True))
    if hasattr(given, "columns") and hasattr(given, "shape"):
        return list(given.items()) if hasattr(given, "iloc") else [(s.name, s) for s in given]
    if isinstance(given, np.ndarray) and given.dtype.names and given.ndim == 1:
        return [(field, given[field]) for field in given.dtype.names]
    return []


def _categories(series: Any) -> list[Any] | None:
    kind = getattr(series, "dtype", getattr(series, "type", None))
    if type(kind).__name__ in ("CategoricalDtype", "Enum"):  # pandas; polars
        return list(getattr(kind, "categories", ()))
    return [] if type(kind).__name__ in ("Categorical", "DictionaryType") else None
