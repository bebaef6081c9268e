"""The nearest node of very many points, by a walk from neighbour to neighbour.

A k-d tree, descended once, gives a node j near the point x. Any node nearer than the best so far,
b, lies within |x − j| + |x − b| of j, so j's sorted neighbours soon prove the answer. Where they
do not, or two nodes tie, the ordinary search decides: the result is always the same as its own.
"""

import numpy as np

from graphfh.base.compiled import compiled, inlined
from graphfh.base.machine import in_threads, slices
from graphfh.spaces.cloud.neighbours import Search, distances

# Enough for a proof at nearly every point, up to three dimensions.
_NEIGHBOURS = 24
# Distances that differ by less than this share may be ordered otherwise by other rounding.
_TIE = 1e-7
# Rows that descend the tree together, so that their loads overlap.
_LANES = 64
_BLOCK_ROWS = 2**15


class Walk:
    def __init__(self, search: Search) -> None:
        self.search, nodes = search, np.ascontiguousarray(search.points)
        neighbours = search.query(nodes, min(_NEIGHBOURS, len(nodes))).astype(np.int32)
        self._tables = (nodes, neighbours, distances(nodes, neighbours), *_balanced_tree(nodes))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        points, found = np.ascontiguousarray(points), np.empty(len(points), dtype=np.intp)
        in_threads(
            lambda rows: _find(points[rows], *self._tables, found[rows]),
            slices(len(points), _BLOCK_ROWS),
        )
        unproved = np.flatnonzero(found < 0)
        found[unproved] = self.search.query(points[unproved], 1)[:, 0]
        return found


def _balanced_tree(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The axis and the threshold of each fork, as a heap from 1, and the node at each leaf."""
    leaves = 1 << (len(nodes).bit_length() - 1)
    cells = (np.arange(leaves) * len(nodes) // leaves)[None]
    axes, thresholds = [np.zeros(1, dtype=np.intp)], [np.zeros(1)]
    while half := cells.shape[1] // 2:
        some = nodes[cells[:, :: 1 + half // 16]]
        axes.append(np.ptp(some, axis=1).argmax(axis=1))
        along = nodes[cells, axes[-1][:, None]]
        order = along.argsort(axis=1)
        thresholds.append(np.take_along_axis(along, order[:, half - 1 : half + 1], 1).mean(axis=1))
        cells = np.take_along_axis(cells, order, 1).reshape(-1, half)
    return np.concatenate(axes), np.concatenate(thresholds), cells.ravel()


@inlined
def _distance(points: np.ndarray, row: int, nodes: np.ndarray, node: int) -> float:
    square = 0.0
    for axis in range(points.shape[1]):
        square += (points[row, axis] - nodes[node, axis]) ** 2
    return np.sqrt(square)


@compiled
def _find(
    points: np.ndarray, nodes: np.ndarray, neighbours: np.ndarray, lengths: np.ndarray,
    axes: np.ndarray, thresholds: np.ndarray, leaves: np.ndarray, found: np.ndarray,
) -> None:  # fmt: skip
    """Each point's nearest node, or −1 if there is no proof of it."""
    found[:] = 1
    for first in range(0, len(points), _LANES):
        while found[first] < len(leaves):
            for row in range(first, min(first + _LANES, len(points))):
                fork = found[row]
                found[row] = 2 * fork + (points[row, axes[fork]] > thresholds[fork])
    for row in range(len(points)):
        best = leaves[found[row] - len(leaves)]
        here, is_proved = -1, False
        least = second = _distance(points, row, nodes, best)
        while best != here and not is_proved:
            here, away, second = best, least, np.inf
            for place in range(neighbours.shape[1]):
                if lengths[here, place] > (away + least) * (1 + _TIE):
                    is_proved = True
                    break
                node = np.intp(neighbours[here, place])
                if node != here:
                    distance = _distance(points, row, nodes, node)
                    second = min(second, max(least, distance))
                    best = node if distance < least else best
                    least = min(least, distance)
        found[row] = best if is_proved and second > least * (1 + _TIE) else -1
