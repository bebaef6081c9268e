"""Fill values, such as −9999, that mark gaps and were not declared. They are never fitted.

A value is taken for one if it lies far from all the others of its column, and is also spelled as
fill values are. In a Gaussian target, a value far enough away to decide the fit is refused too.
"""

import re
from contextvars import ContextVar

from graphfh.base.errors import InputError
from graphfh.inputs.extremes import Ends

# What `--missing ''` says of all the files that a command reads.
has_no_fill_values: ContextVar[bool] = ContextVar("has_no_fill_values", default=False)

# In seven digits, and without the point.
_USUAL = re.compile(
    r"""-99+0* | 9{3,}\d?0* | -9{3,}\d+  # -99, 999.9, 9998, -9999.9
    | -?(7{4,}|8{4,}) | -[78]{3}  # -8888
    | -10{3,} | -?1e\+\d+ | -?9{3,}e\+\d+  # -1000, 1e10, 999999900
    | -?3276[6-8] | 6553[45] | -?2147484e\+09 | 4294967e\+09  # the ends of the integer types
    | -?\d+e\+(1[89]|[2-9]\d|\d{3})  # 1e18 or more, as the ends of the other types are
    """,
    re.VERBOSE,
)
# These are ordinary numbers too. Among the many columns of covariates and features, and in the
# skewed targets that other likelihoods are for, they would often stand apart by chance.
_SHORT = (0, -1, -9, 99, 127, -127, -128, 254, 255)
# Smaller numbers are no fill values, whatever their digits.
LEAST_FILL_VALUE = 9.9
# A row that lies so many times the others' range away outweighs 10,000 of them in least squares.
_OVERWHELMING = 100


def fill_values(ends: Ends, is_gaussian_target: bool = False) -> list[float]:
    """The values among a column's extremes that are taken for fill values."""
    far = ends.far()
    if has_no_fill_values.get() or not far.any():
        return []
    low, high = ends.values[~far][[0, -1]]
    reach = _OVERWHELMING * (high - low)

    def is_fill(value: float) -> bool:
        digits = f"{value:.7g}".replace(".", "")
        if abs(value) >= LEAST_FILL_VALUE and _USUAL.fullmatch(digits):
            return True
        # Others that differ only by rounding are one level, and this value is another.
        if not is_gaussian_target or high - low < 1e-12 * abs(value - low):
            return False
        return value in _SHORT or not low - reach <= value <= high + reach

    return list(filter(is_fill, ends.values[far].tolist()))


def refusal(name: str, ends: Ends, values: list[float], where: str) -> InputError:
    """The error for a column's fill `values`. `where` names the first row that holds the first."""
    low, high = ends.values[~ends.far()][[0, -1]]
    count = int(ends.counts[ends.values == values[0]][0])
    # With enough digits for `--missing` to match.
    flags = " ".join(f"--missing {value:.9g}" for value in values)
    return InputError(
        f"{where}: {name} has the value {values[0]:.9g} in {count:,} row{'s' * (count > 1)}, far "
        f"from its others, which run from {low:.4g} to {high:.4g}. If it marks a gap, add {flags} "
        "(in Python, make it a gap). If it is a slip, correct it. If it is right, add --missing ''"
    )
