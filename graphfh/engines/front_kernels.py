"""The compiled steps of a multifrontal Cholesky factorisation and of its selected inverse.

A front has p unknowns of its own and q on its border. Its panel holds L₁₁⁻¹ above L₂₁, column
by column. `plan` is `Tree.arrays`, and `held` has the dense matrices that fronts hand on.
"""

from typing import Any

import numpy as np

from graphfh.base.compiled import compiled, inlined
from graphfh.engines import blas
from graphfh.engines.blas import PLAIN, TURNED


@compiled
def find_borders(
    starts: np.ndarray, first: np.ndarray, links: tuple[np.ndarray, np.ndarray], hops: int,
    coupling: tuple[np.ndarray, np.ndarray], found: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Each front's border goes into `found`, unsorted. Returns their ends; none if it is full."""
    size = starts[-1]
    ends, queue = np.zeros(len(starts), np.int64), np.empty(size, np.int64)
    seen = np.zeros(size, np.int64)
    for front in range(len(first)):
        mark, stop, count = front + 1, starts[front + 1], 0
        for node in range(starts[front], stop):
            seen[node], queue[count] = mark, node
            count += 1
        own, done = count, 0
        for hop in range(hops + 1):
            pointers, others = links if hop < hops else coupling
            low, high = (done, count) if hop < hops else (0, own)
            for place in range(low, high):
                for entry in range(pointers[queue[place]], pointers[queue[place] + 1]):
                    if seen[others[entry]] != mark:
                        seen[others[entry]], queue[count] = mark, others[entry]
                        count += 1
            done = high
        child = front - 1
        while child >= first[front]:
            for entry in range(ends[child], ends[child + 1]):
                if seen[found[entry]] != mark:
                    seen[found[entry]], queue[count] = mark, found[entry]
                    count += 1
            child = first[child] - 1
        end = ends[front]
        if end + count > len(found):
            return ends[:0]
        for place in range(own, count):
            found[end] = queue[place]
            end += queue[place] >= stop
        ends[front + 1] = end
    return ends


@inlined
def _front(plan: Any, panels: np.ndarray, front: int) -> tuple[int, int, np.ndarray, np.ndarray]:
    """Its first unknown, p, its border and its panel."""
    starts, _, ends, borders, offsets = plan
    border, panel = borders[ends[front] : ends[front + 1]], panels[offsets[front] :]
    return starts[front], starts[front + 1] - starts[front], border, panel


@compiled
def assemble(
    low: int, high: int, plan: Any, panels: np.ndarray, matrix: Any, factor: float,
    order: np.ndarray, rank: np.ndarray,
) -> None:  # fmt: skip
    """Add a multiple of a symmetric matrix, whose row `order[i]` is the unknown i's."""
    pointers, columns, values = matrix
    place = np.empty(len(order), np.int32)
    for front in range(low, high):
        start, p, border, panel = _front(plan, panels, front)
        for a in range(p):
            place[start + a] = a
        for a in range(len(border)):
            place[border[a]] = p + a
        for a in range(p):
            base, row = a * (p + len(border)), order[start + a]
            for entry in range(pointers[row], pointers[row + 1]):
                other = rank[columns[entry]]
                if other >= start + a and values[entry] != 0:
                    panel[base + place[other]] += factor * values[entry]


@compiled
def _places(plan: Any, front: int, child: int) -> np.ndarray:
    """Of a child's border among a front's rows. Both are sorted."""
    starts, _, ends, borders, _ = plan
    places, at = np.empty(ends[child + 1] - ends[child], np.uint64), ends[front]
    for a in range(len(places)):
        node = borders[ends[child] + a]
        if node < starts[front + 1]:
            places[a] = node - starts[front]
        else:
            while borders[at] != node:
                at += 1
            places[a] = starts[front + 1] - starts[front] + at - ends[front]
    return places


@compiled
def _extend_add(
    target: np.ndarray, step: int, low: int, high: int, places: np.ndarray, update: np.ndarray
) -> None:
    """Add the columns of an update that fall in low ≤ j < high to a block that starts at `low`."""
    q, shift = len(places), np.uint64(low)
    for a in range(q):
        j = np.int64(places[a])
        if low <= j < high:
            column, source, rows = target[(j - low) * step :], update[a * q + a :], places[a:]
            for b in range(q - a):
                column[rows[b] - shift] += source[b]


@compiled
def eliminate(front: int, held: Any, base: int, plan: Any, panels: np.ndarray) -> bool:
    """Take the children's updates from `held`, and leave this front's. False if not definite."""
    starts, first, ends, _, offsets = plan
    p, q = starts[front + 1] - starts[front], ends[front + 1] - ends[front]
    panel, m, child = panels[offsets[front] :], p + q, front - 1
    while child >= first[front]:
        _extend_add(panel, m, np.int64(0), p, _places(plan, front, child), held[child - base])
        child = first[child] - 1
    if not blas.invert_root(p, panel, m):
        return False
    update, child = np.empty(q * q), front - 1
    if q:
        blas.times_triangle(np.int64(TURNED), q, p, panel, m, panel[p:], m)
        blas.minus_square(q, p, panel[p:], m, update)
    while child >= first[front]:
        _extend_add(update, q, p, m, _places(plan, front, child), held[child - base])
        held[child - base], child = np.empty(0), first[child] - 1
    held[front - base] = update
    return True


@compiled
def eliminate_subtree(low: int, high: int, plan: Any, panels: np.ndarray) -> tuple[bool, Any]:
    """Whether it is definite, and the last front's update."""
    held, is_definite = [np.empty(0)] * (high - low), True
    for front in range(low, high):
        is_definite = is_definite and eliminate(front, held, low, plan, panels)
    return is_definite, held[-1]


@compiled
def _for_child(plan: Any, front: int, child: int, inverse: np.ndarray, step: int) -> np.ndarray:
    """Room for the inverse on a child's rows, with its border's part filled in."""
    places, p = _places(plan, front, child), plan[0][child + 1] - plan[0][child]
    m = p + len(places)
    part = np.empty(m * m)
    for a in range(len(places)):
        column, source = part[(p + a) * (m + 1) :], inverse[np.int64(places[a]) * step :]
        rows = places[a:]
        for b in range(len(rows)):
            column[b] = source[rows[b]]
    return part


@compiled
def _takahashi(p: int, q: int, panel: np.ndarray, inverse: np.ndarray, out: np.ndarray) -> None:
    """The inverse's first p columns from its last q, and their diagonal."""
    m, coupling = p + q, np.empty(p * q)
    for a in range(p):
        column, own, below = panel[a * m :], inverse[a * m :], coupling[a * q :]
        for b in range(p):
            own[b] = column[b]
        column = column[p:]
        for b in range(q):
            below[b] = column[b]
    blas.square_triangle(p, inverse, m)
    if q:
        plain, turned = np.int64(PLAIN), np.int64(TURNED)
        blas.times_triangle(plain, q, p, panel, m, coupling, q)
        blas.minus_symmetric(q, p, inverse[p * (m + 1) :], m, coupling, inverse[p:])
        blas.subtract_product(turned, plain, p, p, q, coupling, q, inverse[p:], m, inverse, m)
    for a in range(p):
        out[a] = inverse[a * (m + 1)]


@compiled
def invert(
    front: int, held: Any, base: int, plan: Any, panels: np.ndarray, diagonal: np.ndarray
) -> None:
    """Take from `held` the inverse on this front's border, and leave that on its children's."""
    starts, first, ends, _, offsets = plan
    p, q = starts[front + 1] - starts[front], ends[front + 1] - ends[front]
    inverse, child = held[front - base] if q else np.empty(p * p), front - 1
    held[front - base] = np.empty(0)
    _takahashi(p, q, panels[offsets[front] :], inverse, diagonal[starts[front] :])
    while child >= first[front]:
        held[child - base] = _for_child(plan, front, child, inverse, p + q)
        child = first[child] - 1


@compiled
def invert_subtree(
    low: int, high: int, last: np.ndarray, plan: Any, panels: np.ndarray, diagonal: np.ndarray
) -> None:
    """`last` is what the last front's parent left for it."""
    held = [last] * (high - low)
    for front in range(high - 1, low - 1, -1):
        invert(front, held, low, plan, panels, diagonal)


@compiled
def _substitute_one(
    p: int, q: int, panel: np.ndarray, own: np.ndarray, rest: np.ndarray, is_forward: bool
) -> None:
    """For one vector, BLAS would take longer to copy the panel than to use it."""
    m = p + q
    if is_forward:
        for a in range(p - 1, -1, -1):
            value, column, later = own[a], panel[a * m + a :], own[a:]
            own[a] = 0.0
            for b in range(p - a):
                later[b] += value * column[b]
    for a in range(p):
        value, column = own[a], panel[a * m + p :]
        if is_forward:
            for b in range(q):
                rest[b] -= value * column[b]
        else:
            for b in range(q):
                value -= rest[b] * column[b]
            own[a] = value
    if not is_forward:
        for a in range(p):
            value, column, later = 0.0, panel[a * m + a :], own[a:]
            for b in range(p - a):
                value += later[b] * column[b]
            own[a] = value


@compiled
def substitute(
    fronts: np.ndarray, plan: Any, panels: np.ndarray, x: np.ndarray, k: int, is_forward: bool,
    beyond: np.ndarray, changes: np.ndarray,
) -> None:  # fmt: skip
    """Some fronts' steps of L⁻¹x or L⁻ᵀx, for k values of each unknown side by side.

    What they add to the unknowns `beyond`, which are sorted and come last, goes to `changes`.
    """
    plain, turned = np.int64(PLAIN), np.int64(TURNED)
    for front in fronts:
        start, p, border, panel = _front(plan, panels, front)
        q, own = len(border), x[start * k :]
        rest = np.zeros(q * k)
        for a in range(0 if is_forward else q):
            for c in range(k):
                rest[a * k + c] = x[border[a] * k + c]
        if k == 1:
            _substitute_one(p, q, panel, own, rest, is_forward)
        elif is_forward:
            blas.times_triangle(turned, k, p, panel, p + q, own, k)
            blas.subtract_product(plain, turned, k, q, p, own, k, panel[p:], p + q, rest, k)
        else:
            blas.subtract_product(plain, plain, k, p, q, rest, k, panel[p:], p + q, own, k)
            blas.times_triangle(plain, k, p, panel, p + q, own, k)
        for a in range(q if is_forward else 0):
            if len(beyond) and border[a] >= beyond[0]:
                at = np.searchsorted(beyond, border[a]) * k
                for c in range(k):
                    changes[at + c] += rest[a * k + c]
            else:
                for c in range(k):
                    x[border[a] * k + c] += rest[a * k + c]
