"""Arrays between NumPy and Arrow, by their buffers: pyarrow's own converters import pandas."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pa.large_string()


def to_arrow(values: np.ndarray) -> pa.Array:
    """A column of numbers or booleans, or else of text in which None and NaN are empty."""
    values = np.asarray(values)
    if values.dtype.kind == "b":
        bits = pa.py_buffer(np.packbits(values, bitorder="little"))
        return pa.Array.from_buffers(pa.bool_(), len(values), [None, bits])
    if values.dtype.kind not in "iuf":
        return strings("" if v is None or v != v else str(v) for v in values.tolist())
    usual = values.dtype.kind != "f" or values.dtype.itemsize in (4, 8)
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("=") if usual else float)
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def strings(cells: Iterable[str]) -> pa.Array:
    encoded = [cell.encode("utf-8", "replace") for cell in cells]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(TEXT, len(encoded), buffers)


def string(cell: str) -> pa.Scalar:
    return strings([cell])[0]


def to_numpy(array: pa.Array, dtype: type) -> np.ndarray:
    """A copy of the values. Nulls become NaN, or zero where the type has no NaN."""
    if len(array) == 0:
        return np.empty(0, dtype)
    stored = np.dtype(np.uint8 if dtype is bool else dtype)
    array = pc.cast(array, pa.from_numpy_dtype(stored), safe=False)
    start = array.offset * stored.itemsize
    values: np.ndarray = np.frombuffer(array.buffers()[1], stored, len(array), start).astype(dtype)
    if array.null_count:
        values[to_numpy(array.is_null(), bool)] = np.nan if stored.kind == "f" else 0
    return values


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Whether each cell holds a match of the regular expression."""
    return to_numpy(pc.match_substring_regex(cells, pattern), bool)


def search(data: bytes, pattern: str) -> bool:
    """Whether the bytes hold a match. Arrow's engine is linear, and far faster than `re`."""
    buffers = [None, pa.py_buffer(np.array([0, len(data)], np.int64)), pa.py_buffer(data)]
    return bool(matches(pa.Array.from_buffers(pa.large_binary(), 1, buffers), pattern)[0])


def joined_bytes(cells: pa.Array) -> memoryview:
    """The cells of a text column one after the other, without a copy."""
    if len(cells) == 0:
        return memoryview(b"")
    _, offsets, data = cells.buffers()
    ends = np.frombuffer(offsets, np.int64, len(cells) + 1, 8 * cells.offset)
    return memoryview(data or b"")[ends[0] : ends[-1]]


def as_text(array: pa.Array) -> pa.Array:
    """Any column as text: nulls and NaN are empty, and whole numbers have no point."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    try:
        text = pc.cast(array, TEXT)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, structures, raw bytes
        cells = array.to_pylist()
        return strings("" if c is None else c.hex() if type(c) is bytes else str(c) for c in cells)
    if pa.types.is_floating(array.type):
        values = to_numpy(array, float)
        # Arrow writes long whole numbers with an exponent, which would spoil an id.
        long = (np.abs(values) >= 1e9) & (np.abs(values) < 2.0**63) & (np.floor(values) == values)
        if long.any():
            whole = to_arrow(np.where(long, values, 0).astype(np.int64))
            text = pc.if_else(to_arrow(long), pc.cast(whole, TEXT), text)
        if (absent := np.isnan(values)).any():
            text = pc.if_else(to_arrow(absent), string(""), text)
    return pc.coalesce(text, string("")) if text.null_count else text
