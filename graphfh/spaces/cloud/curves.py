"""A curve that is sampled too coarsely to look like one, as the frames of a turning object are.

Each step changes so many pixels that the estimated dimension is too high, and the usual
neighbourhood reaches across the loop. The points still form a chain.
"""

import numpy as np

from graphfh.spaces.cloud.laplacians import neighbour_laplacian

# Of random points on a surface, under this share of the two nearest neighbours are mutual.
_MUTUAL = 0.7
# Two neighbours make the chain. A few more bridge a missing frame.
_COUNTS = 3, 4, 5


def chain_neighbours(neighbours: np.ndarray, lengths: np.ndarray) -> int | None:
    """The fewest neighbours that join a chain of points into one piece; None if it is no chain."""
    size = len(neighbours)
    if neighbours.shape[1] <= _COUNTS[-1] + 1:
        return None
    beyond = neighbours[neighbours[:, 1:3], 1:3]  # the two nearest of each one's two nearest
    mutual = (beyond == np.arange(size)[:, None, None]).any(axis=2).mean()
    # The third neighbour lies further along a chain, but on a grid it lies in the next row.
    along = (beyond == neighbours[:, 3, None, None]).any(axis=(1, 2)).mean()
    if mutual < _MUTUAL * (1 + size**-0.5) or along < 0.5:
        return None
    for count in _COUNTS:
        graph = neighbour_laplacian(neighbours[:, : count + 1], lengths[:, : count + 1])
        if not graph.components.any():
            return count
    return None
