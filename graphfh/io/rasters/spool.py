"""A layer's values on the disk, while a map that the memory may not hold is put together."""

import math
import tempfile
from pathlib import Path

import numpy as np


class Spool:
    """Values are appended cell by cell, and read by ranges of lines, as an array's are."""

    def __init__(self, folder: Path | None, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, 0
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115  (closed by `close`)

    def append(self, values: np.ndarray) -> None:
        self._file.seek(8 * self.size)
        self._file.write(np.ascontiguousarray(values, float).data)
        self.size += len(values)

    def cells(self, start: int, stop: int) -> np.ndarray:
        self._file.seek(8 * start)
        return np.frombuffer(self._file.read(8 * (stop - start)))

    def __getitem__(self, lines: slice) -> np.ndarray:
        (start, stop, _), size = lines.indices(self.shape[0]), math.prod(self.shape[1:])
        return self.cells(start * size, stop * size).reshape(-1, *self.shape[1:])

    def close(self) -> None:
        self._file.close()
