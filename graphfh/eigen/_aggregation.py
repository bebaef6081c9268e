"""The aggregates of a coarser graph: each is a node with its strongly joined neighbours.

This is Vaněk, Mandel and Brezina's greedy rule. pyamg has it too, but no wheel for Linux on Arm.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sp

# An edge weaker than this share of its ends' geometric mean degree does not join them, so that
# a loosely attached group of nodes keeps its own low eigenvector on the coarse graph.
STRENGTH = 0.02


def aggregate(matrix: sp.csr_array, is_large: bool) -> np.ndarray:
    """For each node, the number of its aggregate. A large graph repays compiling."""
    root = np.sqrt(abs(matrix.diagonal()))
    rows = np.repeat(np.arange(len(root), dtype=np.int32), np.diff(matrix.indptr))
    strong = abs(matrix.data) >= STRENGTH * root[rows] * root[matrix.indices]
    strong &= rows != matrix.indices
    starts = np.r_[0, np.cumsum(strong)][matrix.indptr]
    labels = (_compiled() if is_large else _grow)(starts, matrix.indices[strong].astype(np.int32))
    alone = labels < 0
    labels[alone] = labels.max() + 1 + np.arange(np.count_nonzero(alone))
    return labels


def _grow(starts: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """A node whose neighbours are all free founds an aggregate, and the rest join one."""
    founded, count = np.full(len(starts) - 1, -1, np.int32), 0
    for node in range(len(founded)):
        if founded[node] < 0:
            around = neighbours[starts[node] : starts[node + 1]]
            if len(around) and founded[around].max() < 0:
                founded[around] = founded[node] = count
                count += 1
    labels = founded.copy()
    for free in np.flatnonzero(founded < 0):
        for other in neighbours[starts[free] : starts[free + 1]]:
            if founded[other] >= 0:
                labels[free] = founded[other]
                break
    return labels


@cache
def _compiled() -> Callable[..., np.ndarray]:
    from graphfh.base.compiled import compiled

    return compiled(_grow)
