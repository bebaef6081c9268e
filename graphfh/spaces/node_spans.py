"""The spans of a space on nodes: the columns of its extension P, and its modes Φ = PU."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

from graphfh.base.indices import narrow
from graphfh.base.machine import slices
from graphfh.engines import Factor, Pencil, PencilSlope, Precision, SparsePrecision
from graphfh.filters import Filter, FlatTop
from graphfh.spaces.chebyshev import can_filter, filter_signal
from graphfh.spaces.span import BLENDED, Basis, Span

# Rows of P held at once.
_BLOCK_ROWS = 2**16
# A sum of a few modes is smooth, so its variance grows only by this share between nodes.
_LEAST_GROWTH = 1 / 16
# A fit's polynomial follows H to this error, which is below that of a Laplacian on nodes.
_FIT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class NodeSpan(Span):
    """One function a node: the columns of P. They span all the modes, and their sums are sparse."""

    space: Any

    def __len__(self) -> int:
        return len(self.space._node_inputs())

    def __repr__(self) -> str:
        return f"<all {len(self):,} node functions of {self.space!r}>"

    def __getattr__(self, name: str) -> Any:
        if name in ("eigenvalues", "frequencies"):
            raise AttributeError(
                f"this fit solved for the values on the nodes, so its basis has no {name}: "
                "give n_modes to fit on modes, or see model.spectrum()"
            )
        raise AttributeError(name)

    def extension(self, points: np.ndarray) -> sparse.csr_array:
        """P, of shape (rows, nodes)."""
        return self.space._extension(points)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return self.extension(points).toarray()

    def row_blocks(self, points: np.ndarray) -> list[slice]:
        return slices(len(points), _BLOCK_ROWS)

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        values = np.empty((len(points), coef.shape[1]))
        for rows in self.row_blocks(points):
            values[rows] = self.extension(points[rows]) @ coef
        return values

    def analyze_at(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self), values.shape[1]))
        for rows in self.row_blocks(points):
            sums += self.extension(points[rows]).T @ values[rows]
        return sums

    def gram_sums(self, points: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        """The upper triangle of PᵀWP."""
        sums = sparse.csr_array((len(self), len(self)))
        for rows in self.row_blocks(points):
            extension = self.extension(points[rows])
            weighted = sparse.diags_array(weights[rows]) @ extension
            sums = sums + sparse.triu(extension.T @ weighted, format="csr")
        return sums

    def gram_matrix(self, sums: sparse.csr_array, size: int) -> sparse.csr_array:
        whole = sparse.csr_array(sums + sums.T)
        rows = np.arange(whole.shape[0], dtype=whole.indices.dtype).repeat(np.diff(whole.indptr))
        whole.data[whole.indices == rows] /= 2
        return whole

    @property
    def constant_coef(self) -> np.ndarray:
        return np.ones(len(self))

    def rule_quality(self, load: np.ndarray) -> dict[str, float]:
        return {"coverage": np.count_nonzero(load) / len(load)}

    def most_modes(self, n_labelled: int) -> int:
        return min(self.space.affordable_modes(n_labelled), len(self))

    def at_sites(self, sites: np.ndarray) -> sparse.csr_array:
        entries = np.ones(len(sites)), sites, np.arange(len(sites) + 1)
        return sparse.csr_array(entries, shape=(len(sites), len(self)))

    def nearest_site(self, points: np.ndarray) -> np.ndarray:
        return self.space._nearest(points)

    @cached_property
    def links(self) -> sparse.csr_array:
        edges = sparse.triu(self.space._laplacian.stiffness, 1, format="coo")
        edges.data = self.space._edge_lengths(edges.row, edges.col, abs(edges.data))
        return narrow(edges + edges.T)

    @cached_property
    def points(self) -> np.ndarray:
        """Its nodes, located."""
        return self.space.locate(self.space._node_inputs())

    def off_site(self, points: np.ndarray) -> np.ndarray:
        return self.space._off_node(points)

    def blend(self, points: np.ndarray, count: int = BLENDED) -> sparse.csr_array:
        if count > 1 and (found := self.space._blend(points, count)) is not None:
            return found
        return self.space.node_span.at_sites(self.nearest_site(points))

    def blind(self, load: Callable[[], np.ndarray]) -> np.ndarray | None:
        components = self.space._laplacian.components
        blind = (np.bincount(components, abs(load())) == 0)[components]
        return blind if blind.any() else None

    @property
    def pencil(self) -> Pencil:
        return self.space._laplacian.pencil

    def pencil_slopes(self) -> dict[str, PencilSlope]:
        """For each parameter of the geometry that evidence can tune."""
        return {}

    @property
    def trend(self) -> np.ndarray:
        """The linear functions of the coordinates."""
        return self.space.axes.trend(self.space.axes.points)

    @property
    def integrals(self) -> np.ndarray:
        return self.space._laplacian.measure

    def laplacian_of(self, coef: np.ndarray) -> np.ndarray:
        return -(self.space._laplacian.stiffness @ coef) / self.space._laplacian.mass[:, None]

    def low_pass(self, coef: np.ndarray, n: float) -> np.ndarray:
        return filter_signal(self.space._laplacian, coef, n, FlatTop())

    def filtered(
        self, coef: np.ndarray, n: float, filter: Filter, tolerance: float = _FIT_TOLERANCE
    ) -> np.ndarray:
        """H(λ/n) on some functions, with no eigenvectors."""
        return filter_signal(self.space._laplacian, coef, n, filter, tolerance)

    def can_filter(self, n: float, filter: Filter) -> bool:
        return can_filter(self.space._laplacian, n, filter, _FIT_TOLERANCE)

    def tour_places(self, points: np.ndarray) -> np.ndarray:
        """Where each point's node comes in a walk around the shortest tree of the links."""
        roots = np.unique(self.pencil.components, return_index=True)[1]
        joins = sparse.csr_array(
            (np.ones(len(roots) - 1), (roots[:-1], roots[1:])), self.links.shape
        )
        tree = narrow(sparse.csr_array(minimum_spanning_tree(self.links)) + joins)
        tour = depth_first_order(tree, 0, directed=False, return_predecessors=False)
        return np.argsort(tour)[self.nearest_site(points)]

    def spectrum_of(self, coef: np.ndarray, n_modes: int) -> tuple[Basis, np.ndarray]:
        basis = self.space.basis(n_modes=n_modes)
        return basis, basis.from_outer(self.integrals[:, None] * coef)

    @property
    def top_frequency(self) -> float:
        return 2 * self.space._laplacian.scale

    def covariance_root(self, factor: Factor, on_average: bool = False) -> sparse.csr_array:
        """Only the variances: between nodes, the covariance is out of reach."""
        return sparse.diags_array(np.sqrt(factor.variance(on_average).clip(0)), format="csr")

    def variance_table(self, root: Any, load: np.ndarray, K: Precision) -> np.ndarray:
        """For each node: its variance, the prior's step to a neighbour, and that step's power."""
        assert isinstance(K, SparsePrecision)
        prior, power = K.penalty_diagonal, np.clip(2 * len(K.shifts) - self.space.dim, 1, 2)
        if K.is_coupled:
            # Rows between the nodes have met that step already, and it is part of their noise.
            prior = prior + K.gram.diagonal()
        step = np.divide(1, prior, out=np.zeros_like(prior), where=prior > 0)
        return np.column_stack([root.diagonal() ** 2, step, np.full_like(step, power)])

    def variance_at(self, points: np.ndarray, table: np.ndarray, blend: Any) -> tuple[Any, Any]:
        at_node, step, power = (blend @ table).T
        return at_node, step * self.space._gap(points, blend) ** power


class BasisOnNodes(Basis):
    """Modes whose moments are kept on the nodes, and projected when they are needed."""

    @property
    def outer_span(self) -> NodeSpan:
        return self.space.node_span

    def gram_sums(self, points: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        return self.outer_span.gram_sums(points, weights)

    def gram_matrix(self, sums: sparse.csr_array, size: int) -> np.ndarray:
        """G = Uᵀ(PᵀWP)U, from the nodes that bear weight."""
        gram = self.outer_span.gram_matrix(sums, len(self.outer_span))
        used = np.flatnonzero(np.diff(gram.indptr))
        modes = self.head(size).at_sites(used)
        return modes.T @ (gram[used][:, used] @ modes)

    def covariance_root(self, factor: Factor, on_average: bool = False) -> np.ndarray:
        return factor.sample()

    def variance_table(self, root: Any, load: np.ndarray, K: Precision) -> np.ndarray:
        variance = np.square(self.to_outer(root)).sum(axis=1)
        # One spacing from a node, the fit is as unsure as it would be there without its rows.
        leverage = variance * load
        growth = np.maximum(leverage / np.maximum(1 - leverage, 1e-9), _LEAST_GROWTH)
        return np.column_stack([variance, growth * variance, np.full_like(variance, 2)])


@dataclass(frozen=True, eq=False, repr=False)
class NodalBasis(BasisOnNodes):
    """Φ = PU, for eigenvectors U on the nodes."""

    space: Any
    eigenvalues: np.ndarray
    vectors: np.ndarray

    def head(self, size: int) -> NodalBasis:
        return NodalBasis(self.space, self.eigenvalues[:size], self.vectors[:, :size])

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return self.outer_span.synthesize_at(points, np.ascontiguousarray(self.vectors))

    def from_outer(self, sums: np.ndarray) -> np.ndarray:
        return self.vectors.T @ sums

    def at_sites(self, sites: np.ndarray) -> np.ndarray:
        return self.vectors[sites]

    def to_outer(self, coef: np.ndarray) -> np.ndarray:
        return self.vectors @ coef

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        return self.outer_span.synthesize_at(points, self.to_outer(coef))

    def analyze_at(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.from_outer(self.outer_span.analyze_at(points, values))
