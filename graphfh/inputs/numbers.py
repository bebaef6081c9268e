"""Inputs as floats, in which a gap is NaN and a date is its microseconds since 1970."""

import datetime
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from graphfh.base.errors import InputError, KindError, RowError
from graphfh.inputs.cells import as_array, instant, is_gap, refuse
from graphfh.inputs.table import Table, as_table, is_columns, require_columns

# The unit in which pandas and polars hold dates, and in which floats still hold today's exactly.
_TICK = datetime.timedelta(microseconds=1)
_EPOCH = datetime.datetime(1970, 1, 1)


def as_floats(given: Any, name: str) -> np.ndarray:
    """Of any shape, and with no check on the values."""
    if isinstance(given, Table) or hasattr(given, "columns"):
        table = as_table(given, name)
        if table.whole is None:
            names = [f"{name}[{label!r}]" if label else name for label in table.names]
            cells = [column.cells for column in table.columns]
            return np.stack(list(map(as_floats, cells, names))).T
        given = table.whole
    array = as_array(given, name)
    if (kind := array.dtype.kind) == "c":
        raise InputError(f"Complex data not supported: pass the two parts of {name} as columns")
    if kind in "mM":
        ticks = array.astype(f"{kind}8[us]")
        rest = (array - ticks) / np.timedelta64(_TICK) if "ns" in array.dtype.name else 0.0
        return np.where(np.isnat(array), np.nan, ticks.astype(np.int64) + rest)
    # NumPy's own dates would convert too, but each in its own unit.
    if kind != "O" or not {np.datetime64, np.timedelta64} & set(map(type, array.flat)):
        try:
            return array.astype(float, copy=False)
        except (TypeError, ValueError):
            pass
    places = np.ndenumerate(np.atleast_1d(array))
    return np.reshape([_number(cell, at[0], name) for at, cell in places], array.shape)


def _number(cell: Any, row: int, name: str) -> float:
    if is_gap(cell):
        return np.nan
    if isinstance(cell := instant(cell), datetime.datetime):
        cell -= _EPOCH
    try:
        return cell / _TICK if isinstance(cell, datetime.timedelta) else float(cell)
    except ValueError:
        raise RowError(row, f"{name} holds {str(cell)!r}, which is not a number") from None
    except TypeError as error:
        raise KindError(f"row {row}: {name} must hold numbers: {error}") from None


def as_numbers(given: Any, name: str, rows: int) -> np.ndarray:
    """Floats of shape (rows,) or (rows, columns), in which NaN may stand but infinity may not."""
    if is_columns(given) and len(given) != rows:
        given = as_table(given, name)
    elif getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
        times = as_array(given, name)  # a fit of durations answers in their own unit
        given = np.where(np.isnat(times), np.nan, times.astype(np.int64))
    numbers = as_floats(given, name)
    if numbers.ndim not in (1, 2) or len(numbers) != rows or 0 in numbers.shape[1:]:
        raise InputError(f"{name} has the shape {numbers.shape}, but X has {rows} rows")
    refuse(np.isinf(numbers), f"{name} is infinite")
    return numbers


def as_coordinates(
    X: Any,
    widths: Collection[int] = (),
    order: Callable[[list[str | None]], Sequence[int]] | None = None,
) -> np.ndarray:
    """Finite floats of shape (rows, columns), with one of the given column counts.

    `order` takes the names of the columns, and gives their positions in the order wanted.
    """
    if type(X) is not np.ndarray or X.dtype.names:
        require_columns(X, widths)
        table = as_table(X, "X", widths)
        X = table.select(order(table.names)) if order and any(table.names) else table
    points = as_floats(X, "X")
    if points.ndim == 1 and (not widths or 1 in widths):
        points = points[:, None]
    if points.shape == (0,) and widths:
        points = points.reshape(0, min(widths))
    if points.ndim != 2 or (widths and points.shape[1] not in widths):
        wanted = " or ".join(map(str, widths)) if widths else "columns"
        raise InputError(f"coordinates must have the shape (rows, {wanted}), not {points.shape}")
    if not np.isfinite(points).all():
        bad = ~np.isfinite(points).all(axis=1)
        problem = f"a coordinate is missing, NaN or infinite ({bad.sum():,} such rows)"
        refuse(bad, f"{problem}: fill or drop them")
    return points
