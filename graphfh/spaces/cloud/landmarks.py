"""Choosing the nodes of a cloud from rows that are never all in memory."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from graphfh.base.hashing import hash_rows
from graphfh.base.stored import Stored

# Up to this many distinct points each is a node: the sparse solve then takes seconds.
ALL_POINTS = 50_000
# Beyond, this many landmarks resolve about 140 steps across a surface.
DEFAULT_LANDMARKS = 20_000
# Sampled points for each landmark: enough to space them evenly.
_OVERSAMPLING = 8


@dataclass(frozen=True)
class Sample(Stored):
    """The distinct points with the lowest hashes: the same however the rows are split."""

    size: int
    seed: int
    points: np.ndarray | None = None
    hashes: np.ndarray | None = None
    complete: bool = True  # whether it holds every distinct point seen

    @classmethod
    def for_landmarks(cls, landmarks: int | None, seed: int) -> Self:
        return cls(max(_OVERSAMPLING * (landmarks or DEFAULT_LANDMARKS), ALL_POINTS), seed)

    @classmethod
    def for_more_landmarks(cls, landmarks: int, seed: int) -> Self:
        """Where they are many, each has few rows, and spacing them evenly would take most time."""
        return cls(_OVERSAMPLING // 2 * landmarks, seed)

    def including(self, points: np.ndarray) -> "Sample":
        return self + Sample(self.size, self.seed, points, hash_rows(points, self.seed))

    def __add__(self, other: "Sample") -> "Sample":
        if other.points is None or other.hashes is None or not len(other.points):
            return self
        points, hashes = other.points, other.hashes
        complete = self.complete and other.complete
        if self.points is not None and self.hashes is not None:
            if len(self.hashes) == self.size:
                low = hashes <= self.hashes[-1]
                points, hashes, complete = points[low], hashes[low], complete and bool(low.all())
            points, hashes = np.vstack([self.points, points]), np.r_[self.hashes, hashes]
        elif len(hashes) > 4 * self.size:  # sort only the lowest, unless copies make them too few
            low = hashes <= np.partition(hashes, 2 * self.size)[2 * self.size]
            if not low.all() and len(np.unique(hashes[low])) > self.size:
                points, hashes = points[low], hashes[low]
        order = np.argsort(hashes)
        ordered = hashes[order]
        first = order[np.r_[True, ordered[1:] != ordered[:-1]]]
        keep = first[: self.size]
        complete = complete and len(first) <= self.size
        return Sample(self.size, self.seed, points[keep], hashes[keep], complete)


def spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """`count` of the points, evenly spaced at their own density.

    Cells are halved along their longest side until there are enough; each gives the point
    nearest its centre. Cells of equal counts keep every landmark equally well informed.
    """
    points = points - points.mean(axis=0)
    # The widest few directions are all that so many halvings can resolve.
    if points.shape[1] > 16:
        points = points @ np.linalg.eigh(points.T @ points)[1][:, -16:]
    order, shares = np.arange(len(points)), np.array([count])
    while True:
        starts = (np.cumsum(shares) - shares) * len(points) // count
        sizes = np.diff(np.r_[starts, len(points)])
        cell = np.repeat(np.arange(len(starts)), sizes)
        offsets = points - np.repeat(
            np.add.reduceat(points, starts) / sizes[:, None], sizes, axis=0
        )
        if len(shares) == count:
            return order[np.lexsort((np.vecdot(offsets, offsets), cell))[starts]]
        longest = np.add.reduceat(offsets**2, starts).argmax(axis=1)
        along = offsets[np.arange(len(points)), longest[cell]]
        extent = np.maximum.reduceat(abs(along), starts)[cell]
        step = np.argsort(cell + along / (2.5 * extent + 1e-300))
        order, points = order[step], points.take(step, axis=0)
        shares = np.column_stack([shares // 2, shares - shares // 2]).ravel()
        shares = shares[shares > 0]
