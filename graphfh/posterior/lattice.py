"""A random field of unit variance whose correlation length may differ from point to point.

It interpolates independent normal values on lattices, one for each octave of length. Hashes give
those values, so every batch and rank sees the same field without holding it.
"""

import numpy as np
from scipy import sparse, special

from graphfh.base.hashing import hash_rows

# Corners are numbered by their hashes: so many that two seldom meet.
CORNERS = 2**40
# More coordinates are projected on so many, which only raises correlations.
_AXES = 3


def corner_weights(places: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the corners that it rests on, and weights whose squares sum to 1."""
    if places.shape[1] > _AXES:
        places = places @ np.random.default_rng(0).normal(0, _AXES**-0.5, (places.shape[1], _AXES))
    coarser, finer = np.modf(np.log2(lengths) + 2048)  # a share, and a whole octave
    corners, weights = [], []
    for octave, share in [(finer - 2048, 1 - coarser), (finer - 2047, coarser)]:
        # The shift keeps the octaves' corners apart, and off a user's own grid.
        scaled = places / 2 ** octave[:, None] + 0.618 * octave[:, None] + 0.3
        cell = np.floor(scaled)
        # Kuhn's simplex: from the cell's corner, step along the axes in falling order of offset.
        order = np.argsort(cell - scaled, axis=1)
        offsets = np.take_along_axis(scaled - cell, order, axis=1)
        own = -np.diff(offsets, axis=1, prepend=1, append=0)
        weights.append(own * np.sqrt(share / np.vecdot(own, own))[:, None])
        for step in range(places.shape[1] + 1):
            corners.append(hash_rows(np.column_stack([cell, octave]), 0) % np.uint64(CORNERS))
            np.put_along_axis(
                cell, axis := order[:, step : step + 1], np.take_along_axis(cell, axis, 1) + 1, 1
            )
    return np.column_stack(corners).astype(np.int64), np.hstack(weights)


def field_at(corners: np.ndarray, weights: np.ndarray, seed: int, count: int) -> np.ndarray:
    """So many independent fields, as columns."""
    used, columns = np.unique(corners, return_inverse=True)
    starts = np.arange(len(corners) + 1) * corners.shape[1]
    matrix = sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(corners), len(used)))
    keys, values = used[:, None].astype(float), np.empty((len(corners), count))
    for column, own in enumerate(np.random.default_rng(seed).integers(2**62, size=count)):
        bits = hash_rows(keys, int(own)) >> np.uint64(12)
        values[:, column] = matrix @ special.ndtri((bits + 0.5) / 2**52)
    return values
