"""Compiled loops over a cloud's rows. Rows go cell by cell, so each patch is loaded once.

They compute what `Patches.matrix` does, without ever storing P. The patch size comes as the
length of the tuple `width`, which makes it a constant that the compiler unrolls.
"""

import numpy as np

from graphfh.base.compiled import compiled, inlined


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
def _weights(
    points: np.ndarray, row: int, nodes: np.ndarray, cell: int, unit: float, patch: np.ndarray,
    kriging: tuple[float, float], solver: np.ndarray, work: np.ndarray, p: np.ndarray, k: int,
) -> None:  # fmt: skip
    """Fill `p` with the point's row of P. `work` gets its squared distances to the patch."""
    shape, bound = kriging
    for a in range(k):
        work[0, a] = 0.0
    for axis in range(nodes.shape[1]):
        offset = (points[row, axis] - nodes[cell, axis]) * unit
        for a in range(k):
            work[0, a] += (patch[axis, a] - offset) ** 2
    for a in range(k):
        work[1, a] = work[0, a] / (shape + np.sqrt(work[0, a]))
        p[a] = solver[k, a]
    for a in range(1, k):
        gamma = work[1, a] - work[1, 0]
        for b in range(k):
            p[b] += gamma * solver[a, b]
    total, on_node = 0.0, work[0, 0] == 0
    for b in range(k):
        p[b] = 0.0 if on_node else p[b]
        total += p[b]
    p[0] += 1 - total
    total = 0.0
    for b in range(k):
        total += abs(p[b])
    if total > bound:
        kept, safe = (bound / total) ** 2, 0.0
        for b in range(k):
            safe += 1 / work[0, b]
        for b in range(k):
            p[b] = kept * p[b] + (1 - kept) / (work[0, b] * safe)


@compiled
def accumulate(
    points: np.ndarray, weights: np.ndarray, values: np.ndarray, fold: np.ndarray,
    starts: np.ndarray, first: int, last: int,
    nodes: np.ndarray, members: np.ndarray, radius: np.ndarray, kriging: tuple[float, float],
    inverse: np.ndarray, width: tuple[int, ...], slots: np.ndarray, gram: np.ndarray,
    sums: np.ndarray,
) -> None:  # fmt: skip
    """Add the rows of the cells first ≤ c < last to PᵀWP and PᵀWv, by fold.

    The arrays hold only those rows, sorted by cell: fetching them here would stall on each.
    """
    k, folds, columns = len(width), gram.shape[1], values.shape[1]
    patch, work, p = np.empty((nodes.shape[1], k)), np.empty((2, k)), np.empty(k)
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
            unit = 1 / radius[cell]
            _weights(points, row, nodes, cell, unit, patch, kriging, solver, work, p, k)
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
    points: np.ndarray, nodes: np.ndarray, members: np.ndarray, radius: np.ndarray,
    kriging: tuple[float, float], inverse: np.ndarray, width: tuple[int, ...], coef: np.ndarray,
    values: np.ndarray,
) -> None:  # fmt: skip
    """values = P·coef."""
    k, columns = len(width), coef.shape[1]
    order, starts = sort_by_cell(points, len(nodes))
    patch, work, p = np.empty((nodes.shape[1], k)), np.empty((2, k)), np.empty(k)
    for cell in range(len(nodes)):
        if starts[cell] == starts[cell + 1]:
            continue
        _load_patch(nodes, members, radius, cell, patch)
        solver, near, unit = inverse[cell].copy(), coef[members[cell]], 1 / radius[cell]
        for place in range(starts[cell], starts[cell + 1]):
            row = order[place]
            _weights(points, row, nodes, cell, unit, patch, kriging, solver, work, p, k)
            for c in range(columns):
                value = 0.0
                for a in range(k):
                    value += p[a] * near[a, c]
                values[row, c] = value
