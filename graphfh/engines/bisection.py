"""Recursive bisection of a graph, on which nested dissection rests.

Smoothed distances from a few far nodes serve as coordinates. A part is cut where one of them, or
the difference of two, passes its mean: whichever crosses the fewest edges.
"""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from graphfh.base.compiled import compiled
from graphfh.base.machine import in_threads

# Smaller parts would spend their time moving numbers, larger ones on zeros.
_LEAF = 80
# The far nodes, the sweeps that smooth their distances, and the cuts before new ones are chosen.
_POLES, _SWEEPS, _CUTS = 8, 6, 3
_ROUNDS = 62 // _CUTS
_WAYS = np.array([*np.eye(_POLES), *(a - b for a, b in combinations(np.eye(_POLES), 2))], "f4")


def bisection_codes(links: sparse.csr_array) -> np.ndarray:
    """For each node an integer whose bits, from the highest, give its side of each cut."""
    size = links.shape[0]
    near = reverse_cuthill_mckee(links, symmetric_mode=True)  # neighbours share the cache
    links = links[near][:, near]
    graph = links.indptr.astype(np.int64), links.indices.astype(np.int32)
    codes, place, parts = np.zeros(size, np.int64), np.empty(size, np.int32), [np.arange(size)]

    def cut(nodes: np.ndarray) -> np.ndarray:
        own = _subgraph(*graph, nodes, codes, place)
        return _sides(*own, _smoothed(*own, _distances(*own)) @ _WAYS.T)

    for _ in range(_ROUNDS):
        if not (parts := [nodes for nodes in parts if len(nodes) > _LEAF]):
            break
        found = in_threads(cut, parts)
        codes <<= _CUTS
        codes[np.concatenate(parts)] += np.concatenate(found)
        parts = [
            nodes[sides == side]
            for nodes, sides in zip(parts, found, strict=True)
            if len(nodes) > 2 * _LEAF
            for side in range(2**_CUTS)
        ]
    return codes[np.argsort(near)]


@compiled
def _subgraph(
    pointers: np.ndarray, others: np.ndarray, nodes: np.ndarray, codes: np.ndarray,
    place: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    most = 0
    for a, node in enumerate(nodes):
        place[node] = a
        most += pointers[node + 1] - pointers[node]
    ends, found, count = np.zeros(len(nodes) + 1, np.uint64), np.empty(most, np.uint32), 0
    for a, node in enumerate(nodes):
        for other in others[pointers[node] : pointers[node + 1]]:
            if codes[other] == codes[node] and other != node:
                found[count] = place[other]
                count += 1
        ends[a + 1] = count
    return ends, found


@compiled
def _search(
    ends: np.ndarray, others: np.ndarray, start: int, level: int, hops: np.ndarray,
    queue: np.ndarray,
) -> int:  # fmt: skip
    """Breadth first, over the nodes whose `hops` are still below 0. Returns how many it met."""
    queue[0], hops[start], count, done = start, level, 1, 0
    while done < count:
        node = queue[done]
        done += 1
        for entry in range(ends[node], ends[node + 1]):
            if hops[others[entry]] < 0:
                hops[others[entry]], queue[count] = hops[node] + 1, others[entry]
                count += 1
    return count


@compiled
def _distances(ends: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From poles far apart in the largest component. The other components lie in a row."""
    size = len(ends) - 1
    hops, queue = np.full(size, -1, np.int32), np.empty(size, np.uint32)
    found, level, largest, pole = np.empty((size, _POLES), np.float32), 0, 0, np.int64(0)
    for node in range(size):
        if hops[node] < 0:
            count = _search(ends, others, node, np.int64(level), hops, queue)
            level = hops[queue[count - 1]] + 1
            if count > largest:
                largest, pole = count, np.int64(queue[count - 1])
        for column in range(_POLES):
            found[node, column] = hops[node]
    nearest = np.full(size, size, np.int32)
    for column in range(_POLES):
        for node in range(size):
            hops[node] = -1
        furthest = -1
        for node in queue[: _search(ends, others, pole, np.int64(0), hops, queue)]:
            found[node, column], nearest[node] = hops[node], min(nearest[node], hops[node])
            if nearest[node] > furthest:
                furthest, pole = nearest[node], np.int64(node)
    return found


@compiled
def _smoothed(ends: np.ndarray, others: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whole numbers of hops would make ragged cuts."""
    total = np.empty(_POLES, np.float32)
    for _ in range(_SWEEPS):
        for node in range(len(values)):
            for column in range(_POLES):
                total[column] = values[node, column]
            for entry in range(ends[node], ends[node + 1]):
                for column in range(_POLES):
                    total[column] += values[others[entry], column]
            share = np.float32(1 / (1.0 + ends[node + 1] - ends[node]))
            for column in range(_POLES):
                values[node, column] = share * total[column]
    return values


@compiled
def _sides(ends: np.ndarray, others: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The bits of the next few cuts, from each node's place `along` each way."""
    (size, ways), parts = along.shape, 2**_CUTS
    sides, above = np.zeros(size, np.int64), np.empty(size, np.int64)
    for _ in range(_CUTS):
        means, sizes = np.zeros((parts, ways)), np.zeros(parts)
        counts, crossed = np.zeros((parts, ways)), np.zeros((parts, ways))
        for node in range(size):
            sizes[sides[node]] += 1
            for way in range(ways):
                means[sides[node], way] += along[node, way]
        for node in range(size):
            part, bits = sides[node], 0
            for way in range(ways):
                is_above = along[node, way] * sizes[part] > means[part, way]
                counts[part, way] += is_above
                bits |= (1 if is_above else 0) << way
            above[node] = bits
        for node in range(size):
            bits = 0
            for entry in range(ends[node], ends[node + 1]):
                if sides[others[entry]] == sides[node]:
                    bits |= above[node] ^ above[others[entry]]
            for way in range(ways if bits else 0):
                crossed[sides[node], way] += (bits >> way) & 1
        best, met = np.full(parts, -1), np.zeros(parts)
        for part in range(parts):
            least = np.inf
            for way in range(ways):
                balance = counts[part, way] * (sizes[part] - counts[part, way])
                if balance > sizes[part] ** 2 / 8 and (crossed[part, way] + 1) / balance < least:
                    least, best[part] = (crossed[part, way] + 1) / balance, way
        for node in range(size):
            part = sides[node]
            met[part] += 1
            side = (
                (above[node] >> best[part]) & 1 if best[part] >= 0 else 2 * met[part] > sizes[part]
            )
            sides[node] = 2 * part + (side if sizes[part] > _LEAF else 0)
    return sides
