"""What graphs, clouds and meshes share: values on nodes, extended to points by a sparse P."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.filters import FilterLike
from graphfh.inputs import as_floats, by_node, column_order
from graphfh.spaces.chebyshev import filter_signal
from graphfh.spaces.differences import Field
from graphfh.spaces.laplacian import Laplacian, require_modes
from graphfh.spaces.node_spans import NodalBasis, NodeSpan
from graphfh.spaces.rule import Rule
from graphfh.spaces.space import Geometry, Space
from graphfh.spaces.span import SAME_FREQUENCY, Basis, Span

# On so few nodes, even all the modes take under a gigabyte.
_ANY_MODES_FIT = 5000


class NodalSpace(Space):
    """A space that stands on nodes, and may offer several Laplacians on them to choose from."""

    _geometry: Geometry  # the one in use
    _DEFINING: ClassVar[tuple[str, ...]]
    # Cached properties that rest on chosen constants, and are therefore saved too.
    _DERIVED: ClassVar[tuple[str, ...]] = ()
    _names: tuple[str, ...] = ()  # of the coordinates, if the nodes came in a frame
    _rows: Any = None  # that a cloud was made from. They are neither copied nor saved.

    @abstractmethod
    def _build_laplacian(self, geometry: Geometry) -> Laplacian: ...

    @abstractmethod
    def _node_inputs(self) -> Any:
        """The nodes, in the form that `locate` takes."""

    @abstractmethod
    def _extension(self, points: np.ndarray) -> sparse.csr_array:
        """P, of shape (rows, nodes). Each row sums to 1."""

    @abstractmethod
    def _nearest(self, points: np.ndarray) -> np.ndarray:
        """Each point's nearest node."""

    def _edge_lengths(self, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of the edges from the nodes `a` to the nodes `b`."""
        return 1 / weights

    def _off_node(self, points: np.ndarray) -> np.ndarray:
        """The distance to the nearest node, in the unit of the edges' lengths."""
        return np.zeros(len(points))

    def _blend(self, points: np.ndarray, count: int) -> sparse.csr_array | None:
        """As `Span.blend`; None where the nearest node serves."""
        return None

    def _gap(self, points: np.ndarray, blend: sparse.csr_array) -> np.ndarray:
        """The distance from the graph, in units of the spacing of the nodes there."""
        return np.zeros(len(points))

    @cached_property
    def _shared(self) -> dict[Any, Any]:
        """Results that serve this space under all its Laplacians."""
        return {}

    @cached_property
    def _laplacian(self) -> Laplacian:
        key = self._geometry.laplacian, self._geometry.neighbours, self._geometry.stretch
        if key not in self._shared:
            self._shared[key] = self._build_laplacian(self._geometry)
        return self._shared[key]

    def column_order(self, names: Sequence[str | None]) -> list[int]:
        if "lonlat" in self.point_forms and set(names) != set(self._names):
            return super().column_order(names)
        return column_order(names, self._names)

    def gradient(self, field: Field, X: np.ndarray, frequency: float) -> np.ndarray:
        raise InputError(
            f"a gradient needs coordinates, and {self!r} has only links or distances between its "
            "nodes: take the differences of the predictions along those"
        )

    def under(self, geometry: Geometry | None) -> Self:
        if geometry in (None, self._geometry):
            return self
        if geometry not in self._shared:
            other = self._shared[geometry] = copy.copy(self)
            for name in ("_laplacian", "_kriging", "_own_metric"):
                other.__dict__.pop(name, None)
            other.__dict__.update(_geometry=geometry, _shared=self._shared)
        return self._shared[geometry]

    @property
    def stiffness(self) -> sparse.csr_array:
        """L, of shape (nodes, nodes)."""
        return self._laplacian.stiffness.copy()

    @property
    def mass(self) -> np.ndarray:
        """The diagonal of M. The measure is M divided by its sum."""
        return self._laplacian.mass.copy()

    @property
    def closed_under_products(self) -> bool:
        return False

    @property
    def needs_footprint(self) -> bool:
        return False

    @cached_property
    def node_span(self) -> NodeSpan:
        """One function a node."""
        return NodeSpan(self)

    def span_of_sums(self, modes: Callable[[], Span]) -> Span:
        return self.node_span

    def nodes_under(self, geometry: Geometry | None, is_final: bool = True) -> NodeSpan:
        return self.under(geometry).node_span

    @property
    def mode_limit(self) -> float:
        return len(self.node_span)

    def mode_count(self, n_modes: int) -> int:
        # Each further component adds a mode of frequency 0, which must not use up the basis.
        return n_modes + int(self._laplacian.components.max())

    def _fewest_modes(self, degree: float | None) -> int:
        """A count from below of those up to a frequency, by interlacing and Markov's inequality."""
        if not degree:
            return 0
        diagonal = self._laplacian.stiffness.diagonal() / self._laplacian.mass
        return int((1 - diagonal[diagonal < degree**2] / degree**2).sum())

    def require_modes(self, degree: float | None, n_modes: int | None) -> None:
        size = len(self.node_span)
        require_modes(size, n_modes or self._fewest_modes(degree and 2 * degree))
        if degree and size > _ANY_MODES_FIT:
            require_modes(size, self._laplacian.fewest_modes_below(2 * degree))

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        size = len(self.node_span)
        limit = -1 if degree is None else (degree * (1 + SAME_FREQUENCY)) ** 2
        count = max(self.mode_count(n_modes or 32), self._fewest_modes(degree))
        values, vectors = self._laplacian.modes(count)
        while len(values) < size and values[-1] <= limit:
            # On a surface the count grows with the eigenvalue (Weyl's law).
            growth = np.clip(1.2 * limit / max(values[-1], 1e-300), 1.5, 8)
            values, vectors = self._laplacian.modes(int(growth * len(values)) + 1)
        return NodalBasis(self, values, vectors)

    def _signal_points(self) -> Any:
        """The points at which a signal is given by default, in the form that `locate` takes."""
        if not {"coordinates", "lonlat"} & set(self.point_forms):
            return self._node_inputs()
        if self._rows is None:
            raise InputError("this cloud has not kept its rows: pass the signal's points as X")
        return self._rows

    def filter(
        self, signal: Any, degree: float, filter: FilterLike = "flattop", *, X: Any = None
    ) -> np.ndarray:
        """Σ H(λ/n) ⟨f, φ⟩ φ for a signal f that is known everywhere, with no eigenvectors.

        H is expanded in Chebyshev polynomials of the Laplacian, to an error of 1e-8.

        Parameters
        ----------
        signal : array or sparse matrix of shape (points,) or (points, columns)
            In the order of a graph's `nodes`, a mesh's vertices, or the rows that a cloud was made
            from. So is the result. A series or a frame is matched with a graph's nodes by index.
        degree : float
            n, a frequency.
        X : points of the space, optional
            Where the signal is, if not at those. Each node takes the mean of the points nearest it.

        Examples
        --------
        >>> import networkx as nx, graphfh as fh
        >>> fh.Graph(nx.cycle_graph(4)).filter([2, 0, 2, 0], degree=0.9).round(6)
        array([1., 1., 1., 1.])
        """
        if X is None and "label" in self.point_forms:
            signal = by_node(signal, self._node_inputs().tolist(), "signal")
        values = as_floats(signal.toarray() if sparse.issparse(signal) else signal, "signal")
        points, span = self.locate(self._signal_points() if X is None else X), self.node_span
        members = span.at_sites(self._nearest(points)).T
        counts = members.sum(axis=1)[:, None]
        is_whole = values.ndim in (1, 2) and len(values) == len(points) and counts.all()
        if not (is_whole and np.isfinite(values).all()):
            where = f"{len(points):,} points" if counts.all() else f"{len(span):,} nodes"
            raise InputError(
                f"signal must have a finite value on each of the {where}: "
                "FHRegressor fits one with gaps"
            )
        means = members @ values.reshape(len(points), -1) / counts
        smooth = filter_signal(self._laplacian, means, degree, filter)
        return span.synthesize_at(points, smooth).reshape(values.shape)

    def rule(self, degree: float = np.inf) -> Rule:
        """Every node with its measure, which is exact whatever the degree."""
        return Rule(self._node_inputs(), self._laplacian.measure.copy(), degree)

    def representatives(self, size: int, random_state: Any) -> Rule:
        return self.rule(0)

    def sample(self, n: int, random_state: Any = None) -> Any:
        rng = np.random.default_rng(random_state)
        return self._node_inputs()[rng.choice(len(self.node_span), n, p=self._laplacian.measure)]

    def measure_weights(self, points: np.ndarray, team: Team) -> tuple[np.ndarray, float] | None:
        nearest = self._nearest(points)
        off_node = np.count_nonzero(np.diff(self._extension(points).indptr) > 1)
        counts = team.sum(
            np.r_[np.bincount(nearest, minlength=len(self.node_span)), float(off_node)]
        )
        if counts[-1] or not counts[:-1].all():
            return None
        return (self._laplacian.measure / counts[:-1])[nearest], np.inf

    def affordable_modes(self, n_rows: int) -> int:
        # Eigenvectors cost nodes × modes² flops; beyond this the sparse solve serves better.
        return int(min(2 * n_rows + 16, np.clip(np.sqrt(2e9 / len(self.node_span)), 100, 1000)))

    def report_facts(self) -> dict[str, Any]:
        laplacian = self._laplacian
        return {
            "name": repr(self),
            "nodes": len(laplacian.mass),
            "edges": int(sparse.triu(laplacian.stiffness, 1).nnz),
            "components": int(laplacian.components.max()) + 1,
        }

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable: build another")

    def stored_state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._DEFINING}

    def derived_state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._DERIVED}

    @classmethod
    def from_stored_state(cls, state: dict[str, Any]) -> Self:
        space = cls.__new__(cls)
        space.__dict__.update(state)
        return space

    def __getstate__(self) -> dict[str, Any]:
        known = {name: value for name, value in vars(self).items() if name in self._DERIVED}
        return self.stored_state() | known
