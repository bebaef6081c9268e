"""What GeoTIFF and NetCDF files share: cells as rows."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphfh.io.rasters.grid import WINDOW_CELLS, Grid, Layer, windows
from graphfh.io.rasters.packing import Packing
from graphfh.io.tables import Block, RangedTable, is_among, numbers_in


class RasterTable(RangedTable):
    """A row for each cell, with x running fastest. A gap is a null."""

    # The columns that hold values, as opposed to coordinates, with how each is stored.
    packings: dict[str, Packing]

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        # Fill values are matched here, where the stored numbers are known, and never in the axes.
        super().__init__(path, ())
        self._declared = numbers_in(missing)
        self._stored_marks: dict[str, list[float]] = {}

    @property
    def layers(self) -> list[str]:
        return list(self.packings)

    def set_shape(self, shape: Sequence[int]) -> None:
        self.shape = tuple(shape)
        self.rows, self.stride = int(np.prod(shape)), max(1, int(np.prod(shape[1:])))

    def place(self, row: int) -> str:
        return f"cell {tuple(map(int, np.unravel_index(row - 1, self.shape)))}"

    def read(self, start: int, stop: int, positions: list[int]) -> dict[int, pa.Array]:
        lines = slice(start // self.stride, stop // self.stride)
        names = [self.columns[i] for i in positions]
        cells = (np.ma.ravel(values) for values in self.window(lines, names))
        return dict(zip(positions, map(pa.array, cells), strict=True))

    def whole(self, name: str) -> np.ndarray:
        """A column in the raster's shape, with NaN in its gaps."""
        (values,) = self.window(slice(0, self.shape[0]), [name])
        return np.ma.filled(values.astype(float), np.nan)

    def window(self, lines: slice, names: list[str]) -> list[np.ndarray]:
        """Those columns on some lines of cells, unpacked, and masked in their gaps."""
        found = []
        for name, (stored, values) in zip(names, self._cells(lines, names), strict=True):
            if self._declared and name in self.packings:
                marks = self._declared_marks(name)
                others = [value for value in self._declared if value not in marks]
                is_gap = is_among(stored, marks) | is_among(np.ma.getdata(values), others)
                values = np.ma.masked_where(is_gap, values)
            found.append(values)
        return found

    def large_blocks(self, positions: Sequence[int]) -> Iterator[Block]:
        """As `blocks`, but of more lines, so that fewer tiles are unpacked twice."""
        size = WINDOW_CELLS // max(len(positions), 1)
        return (self._block(a, b, list(positions)) for a, b in self._ranges(0, self.rows, size))

    def stored_cells(self, name: str) -> Iterator[np.ndarray]:
        """A layer's numbers as the file holds them, in windows."""
        for lines in windows(self.shape):
            yield self._cells(lines, [name])[0][0]

    def packing(self, name: str) -> Packing:
        """Of a layer, with the fill values of `--missing` among its marks."""
        packing = self.packings[name]
        return replace(packing, marks=(*packing.marks, *self._declared_marks(name)))

    def _declared_marks(self, name: str) -> list[float]:
        """The fill values that are stored numbers. One that no cell stores is an unpacked value."""
        if not (self._declared and self.packings[name].is_scaled):
            return self._declared
        if name not in self._stored_marks:
            steps = next(names for names in self.stacks.values() if name in names)
            windows = (stored for step in steps for stored in self.stored_cells(step))
            marks = {v for cells in windows for v in self._declared if is_among(cells, [v]).any()}
            self._stored_marks |= dict.fromkeys(steps, sorted(marks))
        return self._stored_marks[name]

    @abstractmethod
    def _cells(self, lines: slice, names: list[str]) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each column, its stored numbers on those lines, and their masked values."""

    @abstractmethod
    def grid(self) -> Grid | None:
        """Where the cells lie, if they lie in rows and columns."""

    @abstractmethod
    def write_like(self, path: Path, layers: dict[str, Layer]) -> None:
        """A file of the same format and georeferencing, with these layers."""
