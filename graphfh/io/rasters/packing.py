"""How a raster stores a value: as the number (value − offset) / scale, of some type."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Packing:
    """`marks` are the stored numbers that mean a gap. So do those below `low` or above `high`."""

    dtype: np.dtype
    scale: float = 1.0
    offset: float = 0.0
    marks: tuple[float, ...] = ()
    low: float = -np.inf
    high: float = np.inf

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def is_outside(self, stored: np.ndarray) -> np.ndarray:
        return (stored < self.low) | (stored > self.high)

    def pack(self, values: np.ndarray) -> tuple[np.ndarray, int]:
        """The nearest stored numbers that mean no gap, and how many lay beyond their range."""
        is_float = self.dtype.kind == "f"
        limits = np.finfo(self.dtype) if is_float else np.iinfo(self.dtype)
        low = max(self.low, float(limits.min))
        high = min(self.high, float(np.nextafter(limits.max + 1.0, 0)))
        exact = (values.astype(float) - self.offset) / self.scale
        rounded = exact if is_float else np.rint(exact)
        stored = np.clip(rounded, low, high).astype(self.dtype)
        up = np.where(stored + 1.0 > high, False, (exact >= stored) | (stored - 1.0 < low))
        for _ in self.marks:  # the next number may mark a gap too
            if is_float:
                beside = np.nextafter(stored, np.where(up, high, low).astype(self.dtype))
            else:
                beside = np.where(up, stored + 1, stored - 1)
            stored = np.where(np.isin(stored, self.marks), beside, stored)
        return stored, int(np.count_nonzero((rounded < low) | (rounded > high)))
