"""A cheap look at a connected graph's shape, from a breadth-first search."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order


@dataclass(frozen=True, eq=False)
class Structure:
    """The order of a search from a far-out node, which keeps neighbours near in memory."""

    order: np.ndarray
    front: int  # the most nodes that the search held at once
    separator: int  # about the side of the largest dense block that factorising would make


def survey(matrix: sp.csr_array) -> Structure:
    """Search the graph twice: the node that the first search reaches last starts the second."""
    n = matrix.shape[0]
    far = breadth_first_order(matrix, 0, return_predecessors=False)[-1]
    order, parents = breadth_first_order(matrix, far)
    front = int(np.max(np.arange(1, n) - _places(order)[parents[order[1:]]]))
    # Leaves and chains are eliminated without fill, which leaves at most two nodes for each cycle.
    cycles = (matrix.nnz - n) // 2 - (n - 1)
    return Structure(order, front, min(front, 2 * cycles + 1))


def reordered(matrix: sp.csr_array, order: np.ndarray) -> sp.csr_array:
    """The matrix with its rows and columns in this order."""
    rows = matrix[order]
    indices = _places(order).astype(rows.indices.dtype)[rows.indices]
    return sp.csr_array((rows.data, indices, rows.indptr), shape=matrix.shape)


def _places(order: np.ndarray) -> np.ndarray:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places
