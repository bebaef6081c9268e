"""What GeoTIFF and NetCDF files share: cells as rows, and gaps that can be filled."""

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.io.rasters.grid import Grid, Layer
from graphfh.io.tables import RangedTable


class RasterTable(RangedTable):
    """A row for each cell, with x running fastest. A gap is a null."""

    # The columns that hold values, as opposed to coordinates.
    layers: list[str]

    def set_shape(self, shape: Sequence[int]) -> None:
        self.shape = tuple(shape)
        self.rows, self.stride = int(np.prod(shape)), max(1, int(np.prod(shape[1:])))

    def place(self, row: int) -> str:
        return f"cell {tuple(map(int, np.unravel_index(row - 1, self.shape)))}"

    def read(self, start: int, stop: int, positions: list[int]) -> dict[int, pa.Array]:
        lines = slice(start // self.stride, stop // self.stride)
        names = [self.columns[i] for i in positions]
        cells = (np.ma.ravel(values) for values in self.window(lines, names))
        native = (values.astype(values.dtype.newbyteorder("=")) for values in cells)
        return dict(zip(positions, map(pa.array, native), strict=True))

    def whole(self, name: str) -> np.ndarray:
        """A column in the raster's shape, with NaN in its gaps."""
        (values,) = self.window(slice(0, self.shape[0]), [name])
        return np.ma.filled(values.astype(float), np.nan)

    @abstractmethod
    def window(self, lines: slice, names: list[str]) -> list[np.ndarray]:
        """Those columns on some lines of cells, unpacked, and masked in their gaps."""

    @abstractmethod
    def grid(self) -> Grid | None:
        """Where the cells lie, if they lie in rows and columns."""

    @abstractmethod
    def write_filled(self, path: Path, fills: dict[str, np.ndarray]) -> int:
        """A copy with new values where `fills` are not NaN. Returns how many were clipped."""

    @abstractmethod
    def write_like(self, path: Path, layers: dict[str, Layer]) -> None:
        """A file of the same format and georeferencing, with these layers."""

    def check_fill(self, names: list[str]) -> None:
        """Refuse layers that cannot be filled alone."""


def pack(
    values: np.ndarray, dtype: np.dtype, gaps: Sequence[float], low: float, high: float
) -> tuple[np.ndarray, int]:
    """The nearest numbers of that type and range that mark no gap; and how many were clipped."""
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    low, high = max(low, float(limits.min)), min(high, float(np.nextafter(limits.max + 1.0, 0)))
    rounded = values if dtype.kind == "f" else np.rint(values)
    stored = np.clip(rounded, low, high).astype(dtype)
    up = np.where(stored + 1.0 > high, False, (values >= stored) | (stored - 1.0 < low))
    for _ in gaps:  # the next number may mark a gap too
        if dtype.kind == "f":
            beside = np.nextafter(stored, np.where(up, high, low).astype(dtype))
        else:
            beside = np.where(up, stored + 1, stored - 1)
        stored = np.where(np.isin(stored, gaps), beside, stored)
    return stored, int(np.count_nonzero((rounded < low) | (rounded > high)))
