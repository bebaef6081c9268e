"""The order in which a sparse symmetric system is eliminated, as a tree of dense fronts."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spilu

from graphfh.base.indices import narrow

# Smaller fronts would spend their time in Python, larger ones on zeros.
_LEAF = 64
_PANEL = 192


@dataclass(frozen=True)
class Front:
    """The unknowns start ≤ i < stop, and the later ones that they are coupled to."""

    start: int
    stop: int
    border: np.ndarray
    children: list[int]
    places: list[np.ndarray]  # of each child's border among this front's rows
    entries: slice  # the matrix's own, in `Elimination.align`'s order
    spots: np.ndarray  # of those in the flattened front


class Elimination:
    """The symbolic analysis of one pattern, which serves every matrix that fits in it."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        size = pattern.shape[0]
        pattern = sparse.csr_array(
            (np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape
        )
        pattern = sparse.csr_array(pattern + sparse.eye_array(size))
        front_of, children = minimum_degree(pattern)
        self.order = np.argsort(front_of, kind="stable")
        self.rank = np.argsort(self.order)
        upper = self._upper(pattern)
        self._keys = self._keys_of(upper)
        self.diagonal = upper.indptr[self.rank]  # each unknown's place in an aligned array
        self.fronts: list[Front] = []
        stops = np.cumsum(np.bincount(front_of)).tolist()
        for start, stop, below in zip([0, *stops], stops, children, strict=False):
            entries = slice(upper.indptr[start], upper.indptr[stop])
            borders = [self.fronts[child].border for child in below]
            rows = np.unique(np.concatenate([upper.indices[entries], *borders]))
            column = np.repeat(np.arange(stop - start), np.diff(upper.indptr[start : stop + 1]))
            spots = np.searchsorted(rows, upper.indices[entries]) * len(rows) + column
            places = [np.searchsorted(rows, border) for border in borders]
            self.fronts.append(
                Front(start, stop, rows[stop - start :], below, places, entries, spots)
            )
        own = np.diff([0, *stops]).astype(float)
        border = np.array([len(front.border) for front in self.fronts])
        self.flops = float(np.sum(own**3 / 3 + own**2 * border + own * border**2))
        self.bytes = float(8 * np.sum(own * (own + border)) + 32 * np.max(own + border) ** 2)

    def align(self, matrix: sparse.csr_array) -> np.ndarray:
        """A symmetric matrix's entries in the pattern's order. Such arrays add as matrices do."""
        upper = self._upper(matrix)
        aligned = np.zeros(len(self._keys))
        aligned[np.searchsorted(self._keys, self._keys_of(upper))] = upper.data
        return aligned

    def _upper(self, matrix: sparse.csr_array) -> sparse.csr_array:
        entries = matrix.tocoo()
        row, column = self.rank[entries.row], self.rank[entries.col]
        keep = (row <= column) & (entries.data != 0)
        return sparse.csr_array((entries.data[keep], (row[keep], column[keep])), matrix.shape)

    @staticmethod
    def _keys_of(upper: sparse.csr_array) -> np.ndarray:
        size = upper.shape[0]
        return np.repeat(np.arange(size) * size, np.diff(upper.indptr)) + upper.indices


def minimum_degree(pattern: sparse.csr_array) -> tuple[np.ndarray, list[list[int]]]:
    """Each unknown's front, and the fronts' children."""
    order = _by_degree(pattern)
    front_of, children = _group(_elimination_tree(pattern[order][:, order]))
    return front_of[np.argsort(order)], children


def _by_degree(pattern: sparse.csr_array) -> np.ndarray:
    """SuperLU's ordering, from an incomplete factorisation that drops everything."""
    size = pattern.shape[0]
    dominant = narrow(pattern + 2.0 * size * sparse.eye_array(size)).tocsc()
    options = {"SymmetricMode": True}
    factor = spilu(
        dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options=options
    )
    return np.argsort(factor.perm_c)


def _elimination_tree(pattern: sparse.csr_array) -> list[int]:
    """Each unknown's parent. Joining components in order needs only a spanning tree's edges."""
    lower = sparse.tril(pattern, -1, format="coo")
    lower.data = lower.row.astype(float)
    edges = minimum_spanning_tree(narrow(lower)).tocoo()
    by_later = np.argsort(edges.data)
    earlier, later = np.sort([edges.row, edges.col], axis=0)[:, by_later].tolist()
    parent, root = [-1] * pattern.shape[0], list(range(pattern.shape[0]))
    for node, joined in zip(earlier, later, strict=True):
        while root[node] != node:
            root[node] = root[root[node]]
            node = root[node]
        parent[node] = root[node] = joined
    return parent


def _group(parent: list[int]) -> tuple[np.ndarray, list[list[int]]]:
    """Bin small subtrees and cut chains into panels: each unknown's front, and their children."""
    size = len(parent)
    below, branches = [1] * size + [_LEAF + 1], [0] * (size + 1)  # index −1 is above the roots
    for node, above in enumerate(parent):
        below[above] += below[node]
        branches[above] += below[node] > _LEAF
    front, filled = [0] * (size + 1), [_PANEL]
    children: list[list[int]] = [[]]
    open_bin: dict[int, int] = {}
    for node in reversed(range(size)):
        above = parent[node]
        host = front[above]
        if below[above] <= _LEAF:
            front[node] = host
            continue
        if below[node] > _LEAF:
            load, fits = 1, host if branches[above] == 1 and filled[host] < _PANEL else 0
        else:
            load, fits = below[node], open_bin.get(host, 0)
            fits = fits if filled[fits] + load <= _LEAF else 0
        if not fits:
            fits = len(filled)
            filled.append(0)
            children.append([])
            children[host].append(fits)
            if below[node] <= _LEAF:
                open_bin[host] = fits
        front[node] = fits
        filled[fits] += load
    # Children come just before their parent, so few update matrices wait at any time.
    visits, stack = [], list(children[0])
    while stack:
        visits.append(stack.pop())
        stack += children[visits[-1]]
    number = np.zeros(len(filled), dtype=np.intp)
    number[visits[::-1]] = np.arange(len(visits))
    return number[front[:size]], [number[children[f]].tolist() for f in reversed(visits)]
