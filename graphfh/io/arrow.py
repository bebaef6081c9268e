"""Columns in Arrow: from and to NumPy, and as text."""

from decimal import Decimal
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pa.large_string()
strings = partial(pa.array, type=TEXT)


def to_arrow(values: np.ndarray) -> pa.Array:
    """A column of numbers or booleans, or else of text in which None and NaN are empty."""
    if values.dtype.kind not in "biuf":
        cells = ("" if v is None or v != v else str(v) for v in values.tolist())
        return strings([cell.encode(errors="replace") for cell in cells])
    usual = values.dtype.kind != "f" or values.dtype.itemsize in (4, 8)
    return pa.array(values.astype(values.dtype.newbyteorder("=") if usual else float, copy=False))


def to_numpy(array: pa.Array, dtype: type) -> np.ndarray:
    """A copy of the values. Nulls become NaN, or False."""
    return array.to_numpy(zero_copy_only=False).astype(dtype)


def is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)


def is_whole(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale <= 0)


def is_text(kind: pa.DataType) -> bool:
    return kind in (TEXT, pa.string(), pa.string_view())


def replaced(old: pa.Array, mask: pa.Array, new: pa.Array) -> pa.Array:
    """`new` where the mask is true, as the nearest values that the type of `old` holds."""
    kind, values = old.type, new.filter(mask)
    if kind == pa.null():
        return pc.if_else(mask, new, None)
    if pa.types.is_dictionary(kind):  # the categories keep their order, and new ones follow
        cells = replaced(old.dictionary_decode(), mask, new)
        levels = pa.concat_arrays([old.dictionary, cells.drop_null()]).unique()
        codes = pc.index_in(cells, levels).cast(kind.index_type)
        return pa.DictionaryArray.from_arrays(codes, levels, ordered=kind.ordered)
    if pa.types.is_duration(kind):
        return pc.if_else(mask, pc.round(new).cast(pa.int64()).cast(kind), old)
    if is_text(kind):
        return pc.if_else(mask, as_text(new), old.cast(TEXT)).cast(kind)
    if pa.types.is_floating(values.type):
        if pa.types.is_decimal(kind):
            most = Decimal(f"{10**kind.precision - 1}e{-kind.scale}")
            rounded = (Decimal(f"{value:.{kind.scale}f}") for value in values.to_pylist())
            values = pa.array([max(-most, min(value, most)) for value in rounded], kind)
        elif pa.types.is_boolean(kind):
            values = pc.greater(values, 0.5)
    return pc.replace_with_mask(old, mask, values.cast(kind))


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Whether each cell holds a match of the regular expression."""
    return to_numpy(pc.match_substring_regex(cells, pattern).fill_null(False), bool)


def search(data: bytes, pattern: str) -> bool:
    """Whether the bytes hold a match. Arrow's engine is linear, and far faster than `re`."""
    return pc.match_substring_regex(pa.scalar(data, pa.large_binary()), pattern).as_py()


def joined_bytes(cells: pa.Array) -> bytes:
    """The cells of a text column one after the other."""
    whole = pa.LargeListArray.from_arrays([0, len(cells)], cells)
    return pc.binary_join(whole, pa.scalar("", TEXT))[0].as_buffer().to_pybytes()


def as_text(array: pa.Array) -> pa.Array:
    """Any column as text: nulls and NaN are empty, and whole numbers have no point."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    try:
        text = array.cast(TEXT)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, structures, raw bytes
        cells = array.to_pylist()
        text = strings(c if c is None else c.hex() if type(c) is bytes else str(c) for c in cells)
    if pa.types.is_floating(array.type):
        values = to_numpy(array, float)
        # Arrow writes long whole numbers with an exponent, which would spoil an id.
        long = (np.abs(values) >= 1e9) & (np.abs(values) < 2.0**63) & (np.floor(values) == values)
        if long.any():
            text = pc.replace_with_mask(text, long, pa.array(values[long], pa.int64()).cast(TEXT))
        if (absent := np.isnan(values)).any():
            text = pc.if_else(absent, "", text)
    return text.fill_null("") if text.null_count else text
