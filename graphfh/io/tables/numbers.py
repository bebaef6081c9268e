"""A column of text as numbers."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphfh.io import spelling
from graphfh.io.arrow import matches, strings, to_numpy

# A cast that fails is slow, so it is tried on this many cells first.
_TRIAL = 64
# The relative error of rounding to float32. Its largest value is often printed with six digits.
_FLOAT32, _SIX_DIGITS, _BEYOND_DATA = 2.0**-24, 1e-5, 1e30
# What the quick casts let through. The slow path must agree, or a cell's value would depend on
# its neighbours in the block.
_ALSO_CAST = r"^[+-]?(?:[0-9]+,(?:[eE][+-]?[0-9]+)?|(?i:nan(?:\([a-z0-9_]*\))?))$"


def parse_numbers(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The values, and which cells are neither a number nor missing. A lone comma is decimal."""
    none = np.zeros(len(cells), bool)
    if (values := _cast(cells)) is not None:
        return values, none
    cells = pc.utf8_trim_whitespace(cells)
    missing = pc.is_in(cells, value_set=strings(spelling.MISSING))
    cells = pc.if_else(missing, None, cells)
    if (values := _cast(pc.replace_substring(cells, ",", "."))) is not None:
        return values, none

    cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    cells = pc.if_else(matches(cells, f"{spelling.NUMBER}|{_ALSO_CAST}"), cells, None)
    bad = to_numpy(cells.is_null(), bool) & ~to_numpy(missing, bool)
    for pattern, grouping in [
        (spelling.GROUPED_BY_COMMAS, ","),
        (spelling.GROUPED_BY_POINTS, r"\."),
        (spelling.GROUPED_BY_GAPS, spelling.GAPS),
    ]:
        if (grouped := matches(cells, pattern)).any():
            bare = pc.replace_substring_regex(cells, grouping, "")
            cells = pc.if_else(grouped, bare, cells)
    cells = pc.replace_substring(pc.replace_substring(pc.ascii_lower(cells), "d", "e"), ",", ".")
    return to_numpy(pc.cast(cells, pa.float64()), float), bad


def numbers_in(cells: Sequence[str]) -> list[float]:
    """The values of the cells that are numbers."""
    values, _ = parse_numbers(strings(cells))
    return values[~np.isnan(values)].tolist()


def is_among(values: np.ndarray, fills: Sequence[float]) -> np.ndarray:
    """Whether each value is one of the `fills`, to float32, as rasters keep no-data values."""
    found = np.zeros(values.shape, bool)
    for fill in fills:
        precision = _SIX_DIGITS if abs(fill) > _BEYOND_DATA else _FLOAT32
        with np.errstate(all="ignore"):
            found |= np.isclose(values, fill, rtol=precision, atol=0)
    return found


def _cast(cells: pa.Array) -> np.ndarray | None:
    with suppress(pa.ArrowInvalid):
        pc.cast(cells[:_TRIAL], pa.float64())
        return to_numpy(pc.cast(cells, pa.float64()), float)
    return None
