"""A cloud that is known only through distances: what `PointCloud` makes of such data.

Where the distances between a node's neighbours are known too, classical scaling gives the
neighbourhood coordinates, and with them the Laplacian that the same points have in `PointCloud`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.inputs import as_floats, names_of, refuse, refuse_mask, square_by_name
from graphfh.spaces.cloud.laplacians import local_laplacian
from graphfh.spaces.cloud.metrics import refuse_distances
from graphfh.spaces.cloud.neighbour_space import (
    VOLUME_DIMENSIONS,
    NeighbourSpace,
    above_zero,
    shepard,
)
from graphfh.spaces.cloud.neighbourhoods import NEIGHBOURHOOD, PATCH
from graphfh.spaces.cloud.neighbours import local_dimension, probes
from graphfh.spaces.cloud.node_choice import summed_over_copies
from graphfh.spaces.cloud.rulers import Nearest, Ruler, survey
from graphfh.spaces.cloud.sizes import require_room
from graphfh.spaces.laplacian import Laplacian

# A new point takes its value from so many nodes, less one.
_SUPPORT = 13
# A point nearer to a node than this share of the spacing is that node, measured again.
_AT_NODE = 1e-3


class DistanceCloud(NeighbourSpace):
    """A located point is its distances to its nearest nodes, then those nodes, the nearest last."""

    _DEFINING: ClassVar[tuple[str, ...]] = ("metric", "dim", "_ruler", "_neighbours", "_apart")
    _DEFINING += ("_volume", "_given", "_is_tunable", "_geometry")
    _DERIVED: ClassVar[tuple[str, ...]] = ("_laplacian", "_spacing", "_reach", "_names")
    lonlat = _on_landmarks = False
    metric: str
    _ruler: Ruler
    _apart: np.ndarray  # from each node to its neighbours
    _volume: tuple[Laplacian, np.ndarray] | None

    def __init__(self, X: Any, metric: str, n_neighbors: int | None, laplacian: Any) -> None:
        names = names_of(X) if not sparse.issparse(X) else ()
        X, rows = square_by_name(X, "X")
        names = tuple(map(str, rows)) if names and rows else names
        if (X := _as_matrix(X)).ndim != 2 or 0 in X.shape:
            raise InputError(
                f"X must have a row for each point, and its shape is {X.shape}: "
                "for the distances from pdist, pass their squareform"
            )
        if metric != "precomputed":
            refuse_distances(X)
        require_room(X.shape[0], X.shape[0], n_neighbors)
        k = NEIGHBOURHOOD - 1 if n_neighbors is None else n_neighbors
        ruler, nearest, between = survey(X, metric, max(k, PATCH - 1))
        if n_neighbors and nearest.nodes.shape[1] < min(k, len(nearest.nodes) - 1):
            raise InputError(
                f"n_neighbors is {k}, but the graph X holds {nearest.nodes.shape[1]} neighbours "
                "of each point: ask for fewer, or build it with more"
            )
        neighbours, lengths = _from_itself(nearest)
        offsets = between and (lambda some: _local_coordinates(between(some)))
        some = probes(len(neighbours))
        dim = local_dimension(lengths[some, 1:], offsets(neighbours[some]) if offsets else None)
        neighbours, lengths = neighbours[:, : k + 1].astype(np.int32), lengths[:, : k + 1].copy()
        given = laplacian and summed_over_copies(Laplacian.of_pair(laplacian), ruler.node)
        volume = None
        if given is None and dim <= VOLUME_DIMENSIONS and len(neighbours) > 1:
            volume = local_laplacian(_of_rows(offsets, neighbours), neighbours, lengths, dim)
        self.__dict__.update(
            metric=metric, dim=dim, _ruler=ruler, _neighbours=neighbours, _apart=lengths,
            _volume=volume, _given=given, _is_tunable=not (given or n_neighbors), _names=names,
        )  # fmt: skip
        self.__dict__["_geometry"] = self.geometries[0]

    @property
    def _lengths(self) -> np.ndarray:
        return self._apart

    @property
    def _manifold(self) -> tuple[Laplacian, np.ndarray]:
        assert self._volume is not None
        return self._volume

    def _node_inputs(self) -> np.ndarray:
        return self._ruler.rows

    def _signal_points(self) -> np.ndarray:
        return np.arange(len(self._ruler.node))

    @property
    def _support(self) -> int:
        return min(_SUPPORT, len(self._neighbours))

    def as_dense(self, X: Any) -> np.ndarray:
        """Located points, behind a column of −∞ by which `locate` knows them."""
        return np.column_stack([np.full(X.shape[0], -np.inf), self.locate(X)])

    def locate(self, X: Any) -> np.ndarray:
        """`X` holds rows like those that the cloud was made from, or the numbers of those."""
        if not sparse.issparse(X):
            refuse_mask(np.ravel(X)[:1], "numbers of the rows")
        X, width, k = _as_matrix(X), self._ruler.width, self._support
        if X.shape[1:] == (1 + 2 * k,) and not sparse.issparse(X) and (X[:, 0] == -np.inf).all():
            return X[:, 1:]
        if X.shape[1:] == (width,):
            lengths, nodes = self._ruler.nearest(X, k)
        elif X.shape[1:] in ((), (1,)) and not sparse.issparse(X):
            lengths, nodes = np.zeros((len(X), k)), self._numbered(X.ravel())[:, None]
        else:
            what = "distance to each of the cloud's" if self.metric == "precomputed" else "cloud's"
            raise InputError(
                f"X has {X.shape[-1]:,} columns, and must have the {what} {width:,}"
                f"{' points' * (self.metric == 'precomputed')}, or be the numbers of its rows"
            )
        refuse(np.isinf(lengths[:, 0]), "it has no distance to any point of the cloud")
        is_node = lengths[:, :1] <= _AT_NODE * self._spacing[nodes[:, :1]]
        # Where the nodes run out, the last one known stands for the rest.
        lengths = np.where(is_node, 0, lengths)
        last = np.isfinite(lengths).cumsum(axis=1) - 1
        nodes = np.take_along_axis(nodes, np.where(is_node, 0, last), axis=1)
        return np.hstack([np.take_along_axis(lengths, last, axis=1), nodes[:, ::-1]])

    def _numbered(self, rows: np.ndarray) -> np.ndarray:
        count = len(self._ruler.node)
        is_known = (rows >= 0) & (rows < count) & (rows == np.floor(rows))
        refuse(~is_known, f"X must be the number of a row of the cloud, from 0 to {count - 1:,}")
        return self._ruler.node[rows.astype(np.intp)]

    def _distance(self, points: np.ndarray) -> np.ndarray:
        return points[:, 0]

    _off_node = _distance

    def _extension(self, points: np.ndarray) -> sparse.csr_array:
        lengths, nodes = np.hsplit(points, 2)
        return shepard(lengths, nodes[:, ::-1].astype(np.intp), len(self._neighbours))

    @cached_property
    def _links(self) -> sparse.csr_array:
        size, k = self._neighbours.shape
        entries = self._apart.flatten(), self._neighbours.flatten(), k * np.arange(size + 1)
        links = sparse.csr_array(entries, shape=(size, size))
        return sparse.csr_array(links.maximum(links.T))

    def _edge_lengths(self, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A user's Laplacian may join two nodes that are not neighbours."""
        lengths = self._links[a, b] if len(a) else np.empty(0)
        return np.where(lengths > 0, lengths, np.maximum(self._apart[a, -1], self._apart[b, -1]))

    def laid_on(self, page: Any) -> Any:
        basis = self.basis(n_modes=3)
        modes = np.eye(len(basis), 2, -1)
        points = self.locate(self._node_inputs())
        if page.rows is not None:
            points = np.vstack([points, page.rows[self._distance(page.rows) > 0]])
        return page.dots(points, lambda points: basis.synthesize_at(points, modes))


def _as_matrix(X: Any) -> Any:
    if not sparse.issparse(X):
        return as_floats(X, "X")
    if X.dtype.kind == "c":
        raise InputError("Complex data not supported: pass the two parts of X as columns")
    X = sparse.csr_array(X, dtype=float, copy=True)
    X.sum_duplicates()
    return X


def _from_itself(nearest: Nearest) -> tuple[np.ndarray, np.ndarray]:
    """Each node's neighbours and their distances, with itself first and wherever they run out."""
    itself, is_known = np.arange(len(nearest.nodes))[:, None], np.isfinite(nearest.lengths)
    radius = nearest.lengths.max(axis=1, where=is_known, initial=0, keepdims=True)
    radius[radius == 0] = radius.max() or 1.0
    lengths = np.hstack([0.0 * itself, np.where(is_known, nearest.lengths, radius)])
    neighbours = np.hstack([itself, np.where(is_known, nearest.nodes, itself)])
    return neighbours[:, : len(itself)], above_zero(lengths[:, : len(itself)])


def _local_coordinates(between: np.ndarray) -> np.ndarray:
    """Classical scaling of each set about its first point: where the others lie from it."""
    top = between.max(axis=(1, 2), where=np.isfinite(between), initial=0, keepdims=True)
    squares = np.minimum(between, top) ** 2
    inner = (squares[:, :1, 1:] + squares[:, 1:, :1] - squares[:, 1:, 1:]) / 2
    values, vectors = np.linalg.eigh(inner)
    return vectors * np.sqrt(values.clip(0))[:, None]


def _of_rows(offsets: Any, neighbours: np.ndarray) -> Callable[[slice], np.ndarray] | None:
    return offsets and (lambda rows: offsets(neighbours[rows]))
