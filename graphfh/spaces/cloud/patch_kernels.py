"""Compiled loops over a cloud's rows. Rows go cell by cell, so each patch is loaded once.

They compute what `Patches.matrix` does, without ever storing P. The patch size comes as the
length of the tuple `width`, which makes it a constant that the compiler unrolls.
"""

import numpy as np

from graphfh.compiled import compiled, inlined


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
                start, stop = indptr[row], indptr[row + 1]
                slots[cell, pair] = start + np.searchsorted(indices[start:stop], column)
                pair += 1
    return slots


@compiled
def _load_patch(
    nodes: np.ndarray, members: np.ndarray, radius: np.ndarray, cell: int, patch: np.ndarray
) -> None:
    """Its nodes as columns, about the first and in units of its radius."""
    for a in range(members.shape[1]):
        for axis in range(nodes.shape[1]):
            patch[axis, a] = (nodes[members[cell, a], axis] - nodes[cell, axis]) / radius[cell]


@inlined
def _variogram(
    points: np.ndarray, row: int, nodes: np.ndarray, cell: int, unit: float, patch: np.ndarray,
    shape: float, gamma: np.ndarray, k: int,
) -> bool:  # fmt: skip
    """Fill γ(r) − γ(r₀) for the patch; return whether the point is its first node."""
    for a in range(k):
        gamma[a] = 0.0
    for axis in range(nodes.shape[1]):
        offset = (points[row, axis] - nodes[cell, axis]) * unit
        for a in range(k):
            gamma[a] += (patch[axis, a] - offset) ** 2
    on_node = gamma[0] == 0
    for a in range(k):
        gamma[a] /= shape + np.sqrt(gamma[a])
    first = gamma[0]
    for a in range(k):
        gamma[a] -= first
    return on_node


@compiled
def accumulate(
    points: np.ndarray, weights: np.ndarray, values: np.ndarray, fold: np.ndarray,
    starts: np.ndarray, first: int, last: int,
    nodes: np.ndarray, members: np.ndarray, radius: np.ndarray, shape: float, inverse: np.ndarray,
    width: tuple[int, ...], slots: np.ndarray, gram: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    """Add the rows of the cells first ≤ c < last to PᵀWP and PᵀWv, by fold.

    The arrays hold only those rows, sorted by cell: fetching them here would stall on each.
    """
    k, folds, columns = len(width), gram.shape[1], values.shape[1]
    patch, gamma, p = np.empty((nodes.shape[1], k)), np.empty(k), np.empty(k)
    solver = np.empty((k + 1, k))
    local = np.empty((folds, k + columns, k))
    for cell in range(first, last):
        if starts[cell] == starts[cell + 1]:
            continue
        _load_patch(nodes, members, radius, cell, patch)
        for a in range(k + 1):
            for b in range(k):
                solver[a, b] = inverse[cell, a, b]
        local[:] = 0.0
        for row in range(starts[cell] - starts[first], starts[cell + 1] - starts[first]):
            on_node = _variogram(points, row, nodes, cell, 1 / radius[cell], patch, shape, gamma, k)
            for b in range(k):
                p[b] = solver[k, b]
            for a in range(1, k):
                for b in range(k):
                    p[b] += gamma[a] * solver[a, b]
            total = 0.0
            for b in range(k):
                p[b] = 0.0 if on_node else p[b]
                total += p[b]
            p[0] += 1 - total
            mine = fold[row]
            for a in range(k):
                factor = weights[row] * p[a]
                for b in range(a, k):
                    local[mine, a, b] += factor * p[b]
            for c in range(columns):
                factor = weights[row] * values[row, c]
                for b in range(k):
                    local[mine, k + c, b] += factor * p[b]
        pair = 0
        for a in range(k):
            for b in range(a, k):
                slot = slots[cell, pair]
                for f in range(folds):
                    gram[slot, f] += local[f, a, b]
                pair += 1
            node = members[cell, a]
            for f in range(folds):
                for c in range(columns):
                    sums[node, f, c] += local[f, k + c, a]


@compiled
def interpolate(
    points: np.ndarray, nodes: np.ndarray, members: np.ndarray, radius: np.ndarray, shape: float,
    inverse: np.ndarray, width: tuple[int, ...], coef: np.ndarray, values: np.ndarray,
) -> None:  # fmt: skip
    """values = P·coef."""
    k, columns = len(width), coef.shape[1]
    order, starts = sort_by_cell(points, len(nodes))
    patch, gamma, dual = np.empty((nodes.shape[1], k)), np.empty(k), np.empty((columns, k + 1))
    for cell in range(len(nodes)):
        if starts[cell] == starts[cell + 1]:
            continue
        _load_patch(nodes, members, radius, cell, patch)
        dual[:] = 0.0
        for c in range(columns):
            for b in range(1, k):
                step = coef[members[cell, b], c] - coef[cell, c]
                for a in range(k + 1):
                    dual[c, a] += inverse[cell, a, b] * step
        for place in range(starts[cell], starts[cell + 1]):
            row = order[place]
            on_node = _variogram(points, row, nodes, cell, 1 / radius[cell], patch, shape, gamma, k)
            for c in range(columns):
                change = dual[c, k]
                for a in range(k):
                    change += gamma[a] * dual[c, a]
                values[row, c] = coef[cell, c] + (0.0 if on_node else change)
