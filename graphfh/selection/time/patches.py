"""A large network is fitted in overlapping patches of stations."""

import numpy as np
from scipy.linalg import eigh
from sklearn.utils.extmath import randomized_svd

from graphfh.model import Grid
from graphfh.spaces import Search


def patches(positions: np.ndarray, most: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Sets of at most `most` stations, as their numbers and whether each is of the set's core.

    The cores divide the stations among them, and the others are the nearest to the core.
    """
    everyone = np.arange(len(positions))
    if len(positions) <= most:
        return [(everyone, np.ones(len(positions), dtype=bool))]

    def halves(members: np.ndarray, count: int) -> list[np.ndarray]:
        if count == 1:
            return [members]
        centred = positions[members] - positions[members].mean(axis=0)
        axis = eigh(centred.T @ centred)[1][:, -1]
        order = np.argsort(centred @ axis * np.sign(axis[abs(axis).argmax()]), kind="stable")
        first, second = np.split(members[order], [len(members) * (count // 2) // count])
        return halves(first, count // 2) + halves(second, count - count // 2)

    search, found = Search(positions), []
    for core in halves(everyone, -(-len(positions) // (most * 2 // 3))):
        by_rank = np.r_[core, search.query(positions[core], most // 4).T.ravel()]
        members = np.sort(by_rank[np.sort(np.unique(by_rank, return_index=True)[1])][:most])
        found.append((members, np.isin(members, core)))
    return found


def likeness(grid: Grid) -> np.ndarray:
    """Positions for stations that have none: their loadings on the series' main components."""
    y, seen = (each[:, :: 1 + len(grid.times) // 2000] for each in (grid.y, grid.seen))
    y = seen * (y - y.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1))
    y /= np.linalg.norm(y, axis=1, keepdims=True) + 1e-300
    vectors, values, _ = randomized_svd(y, 12, random_state=0)
    return vectors * values
