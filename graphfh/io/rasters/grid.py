"""Where a map's cells lie, and the values on them."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from graphfh.base.machine import slices
from graphfh.io.crs import plane_names

# The cells in a window of a pass over a whole layer.
WINDOW_CELLS = 1 << 21
# Coordinates that were stored in single precision stray by up to this share of a step.
_STRAY = 0.01

# (a, b, c, d, e, f): the corner of a cell is at a·column + b·row + c, d·column + e·row + f.
Transform = tuple[float, ...]


@dataclass(frozen=True)
class Grid:
    """`axes` has the cells' centres, x first: along each axis, or else at every cell.

    Values have the `shape`, in which x is last.
    """

    axes: dict[str, np.ndarray]
    crs: str | None
    transform: Transform | None = None

    @classmethod
    def of(cls, transform: Transform, shape: tuple[int, ...], crs: str | None) -> Self:
        a, b, c, d, e, f = transform
        rows, columns = np.arange(shape[0]) + 0.5, np.arange(shape[1]) + 0.5
        x, y = a * columns + c, e * rows + f
        if b or d:
            x, y = x + b * rows[:, None], y[:, None] + d * columns
        names = plane_names(crs)
        if names[1] == "lat":  # rounding must not carry a row past a pole
            y = np.where(np.isclose(abs(y), 90, rtol=1e-12), 90 * np.sign(y), y)
        return cls(dict(zip(names, (x, y), strict=True)), crs, transform)

    def centres(self, start: int, stop: int) -> np.ndarray:
        """Of a range of the cells, in which x runs fastest."""
        index = np.unravel_index(np.arange(start, stop), self.shape)
        pairs = zip(self.axes.values(), index[::-1], strict=True)
        return np.column_stack([axis[index if axis.ndim > 1 else own] for axis, own in pairs])

    @property
    def shape(self) -> tuple[int, ...]:
        first, *others = self.axes.values()
        return first.shape if first.ndim > 1 else tuple(map(len, [first, *others]))[::-1]

    def upright(self) -> tuple[Transform, tuple[np.ndarray, ...]]:
        """A transform with north up and longitudes within ±180, and the index that goes with it."""
        assert self.transform
        a, b, c, d, e, f = self.transform
        rows, columns = map(np.arange, self.shape)
        if b == d == 0 and e > 0:
            rows, e, f = rows[::-1], -e, f + e * len(rows)
        if b == d == 0 and self.crs and plane_names(self.crs) == ["lon", "lat"]:
            width = a * len(columns)
            if abs(width - 360) < _STRAY * a:  # the globe starts at its first cell east of -180
                first = math.ceil((-180 - c) / a - 0.5 - _STRAY)
                columns, c = np.roll(columns, -first), c + a * first
            else:
                c -= 360 * round((c + width / 2) / 360)
        return (a, b, c, d, e, f), np.ix_(rows, columns)


@dataclass(frozen=True)
class Layer:
    """A value for each cell, with NaN for none, that was found for the column `target`.

    If there are `classes`, the values are places among them.
    """

    values: Any  # an array or a `Spool`
    target: str
    classes: tuple[str, ...] = ()


def windows(shape: tuple[int, ...]) -> list[slice]:
    """Ranges of whole lines of cells."""
    return slices(shape[0], max(1, WINDOW_CELLS // max(math.prod(shape[1:]), 1)))


def even_transform(x: np.ndarray, y: np.ndarray) -> Transform | None:
    """The transform of the cells with these centres, if they are evenly spaced along each axis."""
    if x.ndim > 1 or min(len(x), len(y)) < 2:
        return None
    dx, dy = ((axis[-1] - axis[0]) / (len(axis) - 1) for axis in (x, y))
    for axis, step in (x, dx), (y, dy):
        if not abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() < _STRAY * abs(step):
            return None
    return dx, 0.0, x[0] - dx / 2, 0.0, dy, y[0] - dy / 2
