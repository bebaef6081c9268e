"""Where a cloud without coordinates gets its distances: from the user, or from wide sparse rows.

A *ruler* finds the nearest nodes of any rows. Copies of a row are one node.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphfh.base.errors import InputError
from graphfh.base.hashing import hash_rows
from graphfh.base.machine import in_threads, slices
from graphfh.base.stored import Stored
from graphfh.inputs import refuse
from graphfh.spaces.cloud.metrics import require_directions

# Distances held at once by each thread.
_BLOCK = 2**22
# Shares of the usual distance. Below the first, two rows are copies: distances computed from inner
# products keep half their digits. Up to the second, a diagonal or an asymmetry is rounding.
_COPY, _ROUNDING = 1e-7, 2e-3


class Nearest(NamedTuple):
    """Each of shape (rows, k), nearest first. Where there are fewer, the distance is infinite."""

    lengths: np.ndarray
    nodes: np.ndarray


class Survey(NamedTuple):
    """What the rows that define a cloud tell of each other."""

    ruler: "Ruler"
    nearest: Nearest  # other nodes, of each node
    between: Callable[[np.ndarray], np.ndarray] | None  # (sets, k) nodes to (sets, k, k) distances


@dataclass(frozen=True, eq=False)
class Ruler(Stored):
    """For distances that the user gives: a column for each of the cloud's rows."""

    node: np.ndarray  # of each row
    keys: np.ndarray  # of each sparse row. Rows of a neighbour graph need not hold their own 0.

    @property
    def width(self) -> int:
        return len(self.node)

    @cached_property
    def rows(self) -> np.ndarray:
        """The first of each node."""
        return np.unique(self.node, return_index=True)[1]

    def nearest(self, X: Any, k: int) -> Nearest:
        if not sparse.issparse(X):
            _check_distances(X)
            return _nearest_in_blocks(len(X), self.width, lambda s: X[s][:, self.rows].clip(0), k)
        node = self._recognised(X)
        links = sparse.coo_array(X[node < 0])
        _check_distances(X)
        total, count = _summed(links.data.clip(0), links.row, self.node[links.col], links.shape)
        return _with_known(node, _nearest_entries(total, count, k))

    def _recognised(self, X: sparse.csr_array) -> np.ndarray:
        """The node of each row that the cloud was made from, and −1 for others."""
        if not len(self.keys):
            return np.full(X.shape[0], -1)
        keys, order = _keys(X), np.argsort(self.keys, kind="stable")
        if np.array_equal(keys, self.keys):  # also tells apart rows with the same neighbours
            return self.node
        row = order[np.searchsorted(self.keys[order], keys).clip(max=len(order) - 1)]
        return np.where(self.keys[row] == keys, self.node[row], -1)


@dataclass(frozen=True, eq=False)
class SparseRuler(Ruler):
    """For rows of so many columns that they stay sparse, as counts of words or genes do."""

    points: sparse.csr_array  # the nodes, scaled
    means: np.ndarray  # times √columns; zeros unless the rows are centred
    metric: str

    @property
    def width(self) -> int:
        return int(self.points.shape[1])

    @classmethod
    def of(cls, X: sparse.csr_array, metric: str) -> Self:
        points, means = _scaled(X, metric)
        rounded = points.copy()  # so that the multiples of a row are its copies
        rounded.data = rounded.data.round(11) if metric != "euclidean" else rounded.data
        _, rows, node = np.unique(_keys(rounded), return_index=True, return_inverse=True)
        return cls(node, _keys(_without_zeros(X)), points[rows], means[rows], metric)

    def nearest(self, X: Any, k: int) -> Nearest:
        X = _without_zeros(X)
        (points, means), node = _scaled(X, self.metric), self._recognised(X)
        return _with_known(node, self.among_nodes(points[node < 0], means[node < 0], k))

    def among_nodes(self, points: sparse.csr_array, means: np.ndarray, k: int) -> Nearest:
        columns, own = sparse.csr_array(self.points.T), _squares(self.points, self.means)

        def block(rows: slice) -> np.ndarray:
            squares = -2 * ((points[rows] @ columns).toarray() - np.outer(means[rows], self.means))
            squares += own + _squares(points[rows], means[rows])[:, None]
            return squares

        squares, nodes = _nearest_in_blocks(len(means), len(own), block, k)
        return Nearest(np.sqrt(squares.clip(0)), nodes)

    def between(self, sets: np.ndarray) -> np.ndarray:
        inner = np.array([(rows @ rows.T).toarray() for rows in map(self.points.__getitem__, sets)])
        inner -= self.means[sets][:, None] * self.means[sets][..., None]
        own = np.einsum("nii->ni", inner)
        return np.sqrt((own[:, None] + own[..., None] - 2 * inner).clip(0))


def survey(X: Any, metric: str, k: int) -> Survey:
    """Of a float array or a CSR array, with up to `k` neighbours for each node."""
    if metric != "precomputed":
        ruler = SparseRuler.of(_without_zeros(X), metric)
        found = ruler.among_nodes(ruler.points, ruler.means, k + 1)
        return Survey(ruler, _others(found), ruler.between)
    if X.shape[0] != X.shape[1]:
        raise InputError(f"precomputed distances must be square, and X has the shape {X.shape}")
    _check_distances(X)
    some = X.data if sparse.issparse(X) else X[:: 1 + len(X) // 200]
    usual = float(np.median(known)) if len(known := some[np.isfinite(some) & (some > 0)]) else 0.0
    refuse(
        X.diagonal() > _ROUNDING * usual,
        "its distance from itself is not 0: if X holds similarities, turn them into distances, "
        "or take them as the weights of Graph(X)",
    )
    return (_survey_graph if sparse.issparse(X) else _survey_matrix)(X, usual, k)


def _survey_matrix(X: np.ndarray, usual: float, k: int) -> Survey:
    first = np.empty(len(X), dtype=np.intp)
    advice = "if X is a neighbour graph, pass it as a sparse matrix"
    for rows in slices(len(X), _BLOCK // len(X)):
        agree = np.isclose(X[rows], X[:, rows].T, rtol=_ROUNDING, atol=_ROUNDING * usual)
        if not agree.all():
            i, j = np.argwhere(~agree)[0] + [rows.start, 0]
            raise InputError(
                f"precomputed distances must be symmetric, but X[{i}, {j}] is {X[i, j]:g} and "
                f"X[{j}, {i}] is {X[j, i]:g}: put the columns in the rows' order or, {advice}"
            )
        is_copy = X[rows] <= _COPY * usual
        is_copy[np.arange(len(is_copy)), np.arange(rows.start, rows.stop)] = True
        first[rows] = is_copy.argmax(axis=1)
    copies = np.flatnonzero(first != np.arange(len(X)))
    some = copies[:: 1 + len(copies) // 200]
    is_same = np.isclose(X[some], X[first[some]], atol=_ROUNDING * usual).all(axis=1)
    if 2 * len(copies) > len(X) and not is_same.all():
        raise InputError(f"X has many zeros between rows that differ elsewhere: {advice}")
    ruler = Ruler(_groups(copies, first[copies], len(X)), np.empty(0, dtype=np.uint64))
    kept = ruler.rows
    found = _nearest_in_blocks(len(kept), len(X), lambda s: X[kept[s]][:, kept].clip(0), k + 1)
    return Survey(ruler, _others(found), lambda s: X[kept[s][:, None], kept[s][..., None]])


def _survey_graph(X: sparse.csr_array, usual: float, k: int) -> Survey:
    links = sparse.coo_array(X)
    is_copy = links.data <= _COPY * usual
    node = _groups(links.row[is_copy], links.col[is_copy], X.shape[0])
    a, b, size = node[links.row], node[links.col], node.max() + 1
    kept = (a != b) & np.isfinite(links.data)
    if size > 1 and not kept.any():
        raise InputError("the neighbour graph X holds no distance between two points")
    # Beyond the count that was sought, the links that others hold to a node are not its nearest.
    counts = np.bincount(links.row[links.row != links.col], minlength=1)
    k = min(k, int(np.median(counts[counts > 0]))) if size > 1 else k
    total, count = _summed(links.data[kept], a[kept], b[kept], (size, size), both_ways=True)
    return Survey(Ruler(node, _keys(X)), _nearest_entries(total, count, k), None)


def _check_distances(X: Any) -> None:
    """Infinity stands for no link, and rounding may leave a distance just below 0."""
    values = X.data if sparse.issparse(X) else X
    if values.min(initial=0) >= 0:
        return
    bad = ~(values >= -1e-5 * values.max(initial=0, where=np.isfinite(values)))
    if sparse.issparse(X):
        bad = np.bincount(sparse.coo_array(X).row[bad], minlength=X.shape[0]) > 0
    refuse(bad, "a distance is missing or negative")


def _groups(a: np.ndarray, b: np.ndarray, size: int) -> np.ndarray:
    pairs = sparse.csr_array((np.ones(len(a)), (a, b)), shape=(size, size))
    return connected_components(pairs, directed=False)[1]


def _keys(X: sparse.csr_array) -> np.ndarray:
    """A hash of each row's entries, in whatever order they are held."""
    hashes = hash_rows(np.column_stack([X.indices, X.data]), 0)
    running = np.r_[np.zeros(1, np.uint64), np.cumsum(hashes)]
    return np.diff(running[X.indptr])


def _summed(
    lengths: np.ndarray, a: np.ndarray, b: np.ndarray, shape: Any, both_ways: bool = False
) -> tuple[sparse.csr_array, np.ndarray]:
    """The sum of the lengths given for each link, and their count. A length of 0 stays a link."""
    links = sparse.csr_array((lengths + 1j, (a, b)), shape=shape)
    links = sparse.csr_array(links + links.T) if both_ways else links
    return links, links.data.imag


def _nearest_entries(total: sparse.csr_array, count: np.ndarray, k: int) -> Nearest:
    lengths, size = total.data.real / count, total.shape[0]
    row = np.repeat(np.arange(size), np.diff(total.indptr))
    order, place = np.lexsort((lengths, row)), np.arange(len(row)) - total.indptr[row]
    found, kept = Nearest(np.full((size, k), np.inf), np.zeros((size, k), np.intp)), place < k
    found.lengths[row[kept], place[kept]] = lengths[order[kept]]
    found.nodes[row[kept], place[kept]] = total.indices[order[kept]]
    return found


def _nearest_in_blocks(
    size: int, width: int, distances: Callable[[slice], np.ndarray], k: int
) -> Nearest:
    def block(rows: slice) -> Nearest:
        apart = distances(rows)
        nodes = np.argpartition(apart, min(k, apart.shape[1]) - 1, axis=1)[:, :k]
        lengths = np.take_along_axis(apart, nodes, axis=1)
        order = np.lexsort((nodes, lengths))
        return Nearest(*(np.take_along_axis(array, order, axis=1) for array in (lengths, nodes)))

    blocks = in_threads(block, slices(size, _BLOCK // width) or [slice(0)])
    return Nearest(*map(np.vstack, zip(*blocks, strict=True)))


def _others(found: Nearest) -> Nearest:
    """Without each node itself, which rounding need not have ranked first."""
    is_itself = found.nodes == np.arange(len(found.nodes))[:, None]
    order = np.argsort(is_itself, axis=1, kind="stable")[:, :-1]
    return Nearest(*(np.take_along_axis(array, order, axis=1) for array in found))


def _with_known(node: np.ndarray, others: Nearest) -> Nearest:
    """Of all rows, from that of the rows whose node is −1."""
    nodes = np.repeat(node[:, None], others.nodes.shape[1], axis=1)
    lengths = np.zeros(nodes.shape)
    lengths[node < 0], nodes[node < 0] = others
    return Nearest(lengths, nodes)


def _without_zeros(X: Any) -> sparse.csr_array:
    X = sparse.csr_array(X, copy=True)
    X.eliminate_zeros()
    return X


def _squares(points: sparse.csr_array, means: np.ndarray) -> np.ndarray:
    return points.power(2).sum(axis=1) - means**2


def _scaled(X: sparse.csr_array, metric: str) -> tuple[sparse.csr_array, np.ndarray]:
    """As `metrics.directions`, but the means are kept aside, so that the rows stay sparse."""
    refuse(~np.isfinite(X.sum(axis=1)), "a coordinate is missing, NaN or infinite")
    means = X.sum(axis=1) / np.sqrt(X.shape[1]) * (metric == "correlation")
    if metric == "euclidean":
        return X, means
    squares = _squares(X, means)
    require_directions(1.0 * (squares > 1e-12 * means**2), metric)
    lengths = np.sqrt(squares)
    return sparse.csr_array(sparse.diags_array(1 / lengths) @ X), means / lengths
