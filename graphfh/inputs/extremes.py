"""A column's extreme values, and those of them that lie beyond a gap in their ranking."""

from dataclasses import dataclass

import numpy as np

# The largest of Student-t(4) errors is this many times the next in one sample of 256.
GAP = 4.0
# More than this many beyond a gap are a population of their own, not slips.
MOST_FAR = 10
# So many sizes below a gap show how heavy the tail is.
_TAIL = 10
# The gap must exceed their span to this power, as a power law's largest does in at most 4 %.
_HEAVY = 1.5
RANKED = MOST_FAR + _TAIL + 1
# Among a handful of levels, a gap must be one that chance leaves once in so many times.
_ODDS = 500.0
# A value in this share of the rows is a level of the column: a dry day, a cap, a step.
_COMMON = 0.05


@dataclass(frozen=True)
class Ends:
    """A column's lowest and highest distinct values, with exact counts in any order of rows."""

    values: np.ndarray
    counts: np.ndarray
    rows: int

    @classmethod
    def of(cls, values: np.ndarray, counts: np.ndarray, rows: int) -> "Ends":
        inner = slice(RANKED, max(RANKED, len(values) - RANKED))
        return cls(np.delete(values, inner), np.delete(counts, inner), rows)

    def __add__(self, other: "Ends") -> "Ends":
        values, places = np.unique(np.r_[self.values, other.values], return_inverse=True)
        counts = np.bincount(places, np.r_[self.counts, other.counts]).astype(int)
        return self.of(values, counts, self.rows + other.rows)

    def including(self, y: np.ndarray) -> "Ends":
        gaps = np.isnan(y)
        wanted = ~gaps
        if len(self.values) == 2 * RANKED:  # so that, after the first batch, few rows are sorted
            wanted = (y <= self.values[RANKED - 1]) | (y >= self.values[RANKED])
        values, counts = np.unique(y[wanted] + 0.0, return_counts=True)  # + 0.0 turns −0.0 into 0.0
        return self + self.of(values, counts, len(y) - int(np.count_nonzero(gaps)))

    def common(self) -> np.ndarray:
        return self.values[self.counts > max(1, _COMMON * self.rows)]

    def far(self) -> np.ndarray:
        """Which values lie far from all others. Each counts once, so a fill may be in most rows."""
        far, size = np.zeros(len(self.values), bool), len(self.values)
        if size:
            # Between the two ends; or, where they meet, on the middle value that is no fill.
            middle = self.values[[(size - 1) // 2, size // 2]]
            centre = middle.mean() if size == 2 * RANKED else min(middle, key=abs)
            distances = abs(self.values - centre)
            far = distances >= beyond_gap(distances)
        return far & ~((self.values == 0) & np.isin(0, self.common()))


NO_ENDS = Ends(np.empty(0), np.empty(0, int), 0)


def beyond_gap(sizes: np.ndarray, floor: float = 0.0) -> float:
    """The least of the few sizes that dwarf all others, or infinity.

    They are `GAP` times the next, or more if the rest are heavy-tailed or only a handful.
    """
    ranked = np.maximum(np.sort(sizes)[::-1], floor)
    for few in range(min(MOST_FAR, len(ranked) // 2), 0, -1):
        rest = ranked[few:]
        if (tail := rest[min(_TAIL, (len(rest) - 1) // 2)]) > 0:
            last, first, tail = np.log([ranked[few - 1], rest[0], tail])  # ratios may overflow
            chance = np.log(_ODDS) / max(len(rest) - 1, 1)
            if last - first > max(np.log(GAP), _HEAVY * (first - tail), chance):
                return float(ranked[few - 1])
    return np.inf
