"""Any array, series or sequence as a plain NumPy array, in which a gap is NaN or NaT."""

import datetime
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError, KindError, RowError

# Beyond this, floats no longer tell whole numbers apart, so such ids stay Python objects.
_EXACT = 2**53


def as_array(given: Any, name: str) -> np.ndarray:
    """Labels of mixed types stay as they are, and so do dates."""
    refuse_sparse(given, name)
    if np.ma.isMaskedArray(given):
        return _with_gaps(np.ma.getdata(given), np.ma.getmaskarray(given))
    if hasattr(given, "isna") and np.ndim(given) == 1 and not hasattr(given, "levels"):
        return _from_pandas(given)
    if hasattr(given, "__array__") or np.isscalar(given) or not hasattr(given, "__iter__"):
        return np.asarray(given)
    items = list(given)
    if any(map(np.ma.isMaskedArray, items)):
        items = [as_array(item, name)[()] for item in items]
    try:
        array = np.asarray(items)
        kind = array.dtype.kind
        is_plain = kind in "biucmM" or (kind == "f" and not (abs(array) > _EXACT).any())
        return array if is_plain else np.array(items, dtype=object)
    except ValueError:  # tuples of several lengths
        return np.fromiter(items, object, len(items))


def _from_pandas(series: Any) -> np.ndarray:
    if getattr(series.dtype, "tz", None):
        return series.to_numpy(dtype=f"datetime64[{series.dtype.unit}]")  # in UTC
    gaps = np.asarray(series.isna())
    if isinstance(series.dtype, np.dtype) or not gaps.any():
        return np.asarray(series)
    known = np.asarray(series[~gaps])  # with the gaps, large ids would turn into floats
    values = np.zeros(len(gaps), known.dtype)
    values[~gaps] = known
    return _with_gaps(values, gaps)


def _with_gaps(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    values, kind = np.asarray(values), values.dtype.kind
    if not gaps.any():
        return values
    if kind in "mM":
        return np.where(gaps, np.array("NaT", values.dtype), values)
    fits = kind in "fc" or (kind in "iu" and not (abs(values[~gaps]) > _EXACT).any())
    return np.where(gaps, np.nan, values if fits else values.astype(object))


def as_objects(array: np.ndarray) -> np.ndarray:
    """NumPy alone would make dates in nanoseconds plain integers."""
    kind = array.dtype.kind
    return (array.astype(f"{kind}8[us]") if kind in "mM" else array).astype(object)


def as_labels(given: Any, name: str) -> list[Any]:
    """Labels as a list of Python values. The rows of a wider array are tuples."""
    if isinstance(given, str | bytes) or not (
        hasattr(given, "__iter__") or hasattr(given, "__array__")
    ):
        raise InputError(f"give a sequence of {name}, such as [{given!r}]")
    if hasattr(given, "__array__") or sparse.issparse(given):
        array = as_objects(as_array(given, name))
        if array.ndim == 2 and array.shape[1] > 1:
            return list(map(tuple, array.tolist()))
        return array.ravel().tolist()
    scalars = np.generic | type(np.ma.masked)
    items = [as_objects(as_array(v, name)).item() if isinstance(v, scalars) else v for v in given]
    if items and isinstance(items[0], list):
        return [item[0] if len(item) == 1 else tuple(item) for item in items]
    return items


def is_gap(cell: Any) -> bool:
    """None, NaN, NaT, or pandas' NA. Text is never a gap."""
    if isinstance(cell, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(cell != cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


def instant(cell: Any) -> Any:
    """A date or a time of any library as a `datetime` in UTC; anything else as it is."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return as_objects(np.asarray(cell)).item()
    if hasattr(cell, "to_timestamp") and hasattr(cell, "ordinal"):  # pandas' Period
        cell = cell.to_timestamp()
    if isinstance(cell, datetime.datetime):
        return cell.astimezone(datetime.UTC).replace(tzinfo=None) if cell.tzinfo else cell
    if isinstance(cell, datetime.date):
        return datetime.datetime(cell.year, cell.month, cell.day)
    return cell


def refuse_sparse(given: Any, name: str) -> None:
    if sparse.issparse(given):
        graph = ", or Graph(X) as the space if it is an adjacency matrix" * (name == "X")
        raise KindError(f"{name} is sparse: pass a dense array, from its toarray(){graph}")


def refuse_mask(cells: Any, wanted: str) -> None:
    """True and False would pass for the numbers 1 and 0."""
    is_typed = isinstance(cells, np.ndarray) and cells.dtype != object
    if {bool, np.bool} & set(map(type, cells[:1] if is_typed else cells)):
        raise InputError(f"X is a Boolean mask: pass the {wanted} that it selects")


def refuse(bad: np.ndarray, problem: str) -> None:
    """Raise for the first row with a bad entry."""
    if bad.any():
        raise RowError(int(np.argwhere(bad)[0, 0]), problem)
