"""Compiled loops over a cloud's rows. Rows go cell by cell, so each patch is loaded once.

They compute what `Patches.matrix` does, without ever storing P.
"""

import numpy as np

from graphfh._compiled import compiled


@compiled
def sort_by_cell(points: np.ndarray, n_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort on the last column: the order, and where each cell starts in it."""
    starts = np.zeros(n_cells + 1, dtype=np.int64)
    for row in range(len(points)):
        starts[int(points[row, -1]) + 1] += 1
    starts = np.cumsum(starts)
    free, order = starts.copy(), np.empty(len(points), dtype=np.int64)
    for row in range(len(points)):
        cell = int(points[row, -1])
        order[free[cell]] = row
        free[cell] += 1
    return order, starts


@compiled
def find_slots(members: np.ndarray, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Where each pair a ≤ b of each patch stands in an upper triangle with sorted rows."""
    size, k = members.shape
    slots = np.empty((size, k * (k + 1) // 2), dtype=indptr.dtype)
    for cell in range(size):
        pair = 0
        for a in range(k):
            for b in range(a, k):
                row = min(members[cell, a], members[cell, b])
                column = max(members[cell, a], members[cell, b])
                low, high = indptr[row], indptr[row + 1] - 1
                while low < high:
                    middle = (low + high) // 2
                    if indices[middle] < column:
                        low = middle + 1
                    else:
                        high = middle
                slots[cell, pair] = low
                pair += 1
    return slots


@compiled
def _load_patch(nodes: np.ndarray, members: np.ndarray, patch: np.ndarray) -> None:
    for a in range(len(members)):
        for axis in range(nodes.shape[1]):
            patch[axis, a] = nodes[members[a], axis]


@compiled
def _variogram(
    point: np.ndarray, patch: np.ndarray, radius: float, shape: float, gamma: np.ndarray
) -> bool:
    """Fill γ(r) − γ(r₀) for the patch; return whether the point is its first node."""
    k = len(gamma)
    for a in range(k):
        gamma[a] = 0.0
    for axis in range(len(patch)):
        for a in range(k):
            gamma[a] += (patch[axis, a] - point[axis]) ** 2
    on_node, unit = gamma[0] == 0, 1 / radius**2
    for a in range(k):
        gamma[a] = gamma[a] * unit / (shape + np.sqrt(gamma[a] * unit))
    first = gamma[0]
    for a in range(k):
        gamma[a] -= first
    return on_node


@compiled
def accumulate(
    points: np.ndarray, weights: np.ndarray, values: np.ndarray, fold: np.ndarray,
    order: np.ndarray, starts: np.ndarray, first: int, last: int,
    nodes: np.ndarray, members: np.ndarray, radius: np.ndarray, shape: float, inverse: np.ndarray,
    slots: np.ndarray, gram: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    """Add the rows of the cells first ≤ c < last to PᵀWP and PᵀWv, by fold."""
    k, folds, columns = members.shape[1], gram.shape[1], values.shape[1]
    patch, gamma, p = np.empty((nodes.shape[1], k)), np.empty(k), np.empty(k)
    local = np.empty((folds, k + columns, k))
    for cell in range(first, last):
        if starts[cell] == starts[cell + 1]:
            continue
        _load_patch(nodes, members[cell], patch)
        local[:] = 0.0
        for row in order[starts[cell] : starts[cell + 1]]:
            if _variogram(points[row], patch, radius[cell], shape, gamma):
                p[:] = 0.0
            else:
                for b in range(k):
                    p[b] = inverse[cell, k, b]
                for a in range(1, k):
                    for b in range(k):
                        p[b] += gamma[a] * inverse[cell, a, b]
            p[0] += 1 - p.sum()
            for a in range(k + columns):
                factor = weights[row] * (p[a] if a < k else values[row, a - k])
                for b in range(k):
                    local[fold[row], a, b] += factor * p[b]
        pair = 0
        for a in range(k):
            for b in range(a, k):
                for f in range(folds):
                    gram[slots[cell, pair], f] += local[f, a, b]
                pair += 1
            for f in range(folds):
                for c in range(columns):
                    sums[members[cell, a], f, c] += local[f, k + c, a]


@compiled
def interpolate(
    points: np.ndarray, nodes: np.ndarray, members: np.ndarray, radius: np.ndarray, shape: float,
    inverse: np.ndarray, coef: np.ndarray, values: np.ndarray,
) -> None:  # fmt: skip
    """values = P·coef."""
    k, columns = members.shape[1], coef.shape[1]
    order, starts = sort_by_cell(points, len(nodes))
    patch, gamma, dual = np.empty((nodes.shape[1], k)), np.empty(k), np.empty((columns, k + 1))
    for cell in range(len(nodes)):
        if starts[cell] == starts[cell + 1]:
            continue
        _load_patch(nodes, members[cell], patch)
        dual[:] = 0.0
        for c in range(columns):
            for b in range(1, k):
                step = coef[members[cell, b], c] - coef[cell, c]
                for a in range(k + 1):
                    dual[c, a] += inverse[cell, a, b] * step
        for row in order[starts[cell] : starts[cell + 1]]:
            on_node = _variogram(points[row], patch, radius[cell], shape, gamma)
            for c in range(columns):
                change = dual[c, k]
                for a in range(k):
                    change += gamma[a] * dual[c, a]
                values[row, c] = coef[cell, c] + (0.0 if on_node else change)
