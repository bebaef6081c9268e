"""Modes that a cloud takes from the space around it: the eigenfunctions of a kernel.

A cloud's own modes are flat across its boundary, and known only at its nodes. These are known
everywhere, but they jump across folds. The kernel's inverse plays the Laplacian's part, which makes
the Matérn filter with s = 1 a Gaussian process with that kernel.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import cdist

from graphfh.base.indices import outward
from graphfh.base.machine import serial_blas, slices
from graphfh.engines import ModalPrecision, Precision
from graphfh.spaces.cloud.extension import CloudSpan
from graphfh.spaces.node_spans import BasisOnNodes
from graphfh.spaces.span import BLOCK_ENTRIES, Span

# Enough for a dozen waves across a surface, and their eigenproblem takes 50 ms.
CENTRES = 600
# With more labels than so many for each centre, a point's variance is near that of the nodes by it.
_LABELS_A_CENTRE = 3
# The centres are chosen among so many nodes.
_CANDIDATES = 4000
# Up to this size the modes on the nodes are kept: every candidate and fold asks for them.
_KEPT_ENTRIES = 2**20
# An eigenvalue of the kernel below this share of the largest has under six digits.
_FAINTEST = 1e-10


def _squares(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Squared distances between centred points."""
    squares = a @ (-2 * b.T)
    squares += np.vecdot(a, a)[:, None]
    squares += np.vecdot(b, b)
    return np.maximum(squares, 0, out=squares)


class Shape(NamedTuple):
    """A kernel k, as functions of r² in units of its width."""

    less_one: Callable[[np.ndarray], np.ndarray]  # k − 1, which keeps the digits of a wide kernel
    slope: Callable[[np.ndarray], np.ndarray]  # dk/dr²


KERNELS = {
    "gaussian": Shape(lambda q: np.expm1(q / -2), lambda q: np.exp(q / -2) / -2),
    "matern": Shape(  # ν = 3/2
        lambda q: np.expm1(np.log1p(r := np.sqrt(3 * q)) - r),
        lambda q: -1.5 * np.exp(-np.sqrt(3 * q)),
    ),
    "rough": Shape(  # ν = 1/2
        lambda q: np.expm1(-np.sqrt(q)),
        lambda q: np.exp(-(r := np.sqrt(q))) / (-2 * r - 1e-12),
    ),
}


def _kernel(shape: str, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """k less each row's mean, and that mean less 1."""
    squares = _squares(a, b) if shape == "gaussian" else cdist(a, b, "sqeuclidean")
    values = KERNELS[shape].less_one(squares)
    means = values.mean(axis=1)
    return values - means[:, None], means


def _placed(xyz: np.ndarray, metric: np.ndarray | None, width: float) -> np.ndarray:
    return (xyz if metric is None else xyz @ metric) / width


def usual_distance(nodes: np.ndarray) -> float:
    """Between two of the nodes."""
    some = nodes[outward(nodes)[:: -(-len(nodes) // 200)]]
    return float(np.sqrt(np.median(_squares(some, some)))) or 1.0


def choose_centres(nodes: np.ndarray) -> np.ndarray:
    """Nodes that are each the furthest from those before."""
    if len(nodes) <= CENTRES:
        return np.arange(len(nodes))
    order = outward(nodes)[:: -(-len(nodes) // _CANDIDATES)]
    candidates, chosen, apart = nodes[order], [0], np.full(len(order), np.inf)
    lengths = np.vecdot(candidates, candidates)
    while len(chosen) < CENTRES:
        last = chosen[-1]
        apart = np.minimum(apart, lengths + lengths[last] - 2 * (candidates @ candidates[last]))
        apart[last] = -np.inf
        chosen.append(int(apart.argmax()))
    return order[chosen]


@dataclass(frozen=True, eq=False, repr=False)
class AmbientBasis(BasisOnNodes):
    """Nyström's eigenfunctions of the centred kernel. They are orthonormal on the centres."""

    space: Any
    eigenvalues: np.ndarray  # 1/(width²·μ), for the kernel's eigenvalues μ
    width: float
    centres: np.ndarray  # node numbers
    vectors: np.ndarray  # the modes there
    means: np.ndarray  # of the kernel's columns
    shape: str = "gaussian"
    metric: np.ndarray | None = None  # a stretch of the coordinates

    @classmethod
    def of(
        cls, space: Any, centres: np.ndarray, width: float, shape: str, metric: np.ndarray | None
    ) -> AmbientBasis:
        places = _placed(space._search.points[centres], metric, width)
        kernel = _kernel(shape, places, places)[0]
        means = kernel.mean(axis=0)
        with serial_blas():
            values, vectors = eigh((kernel - means) / len(centres), driver="evd")
        kept = np.flatnonzero(values > max(_FAINTEST * values[-1], 0))[::-1]
        modes = np.column_stack([np.ones(len(centres)), vectors[:, kept] * np.sqrt(len(centres))])
        eigenvalues = np.r_[0, 1 / (width**2 * values[kept])]
        return cls(space, eigenvalues, width, centres, modes, means, shape, metric)

    def head(self, size: int) -> AmbientBasis:
        if size == len(self):
            return self
        return replace(self, eigenvalues=self.eigenvalues[:size], vectors=self.vectors[:, :size])

    @cached_property
    def outer_span(self) -> AmbientSpan:
        return AmbientSpan(self.space, self)

    def has_modes_of(self, space: Any) -> bool:
        return False

    def _placed(self, xyz: np.ndarray) -> np.ndarray:
        return _placed(xyz, self.metric, self.width)

    def _at(self, xyz: np.ndarray, coef: np.ndarray | None = None) -> np.ndarray:
        """Φ·coef at centred coordinates; by default Φ."""
        dual = self.vectors * (self.eigenvalues * self.width**2 / len(self.centres))
        dual, level = (dual, self.constant_coef) if coef is None else (dual @ coef, coef[0])
        places, xyz = self._placed(self.space._search.points[self.centres]), self._placed(xyz)
        values = np.empty((len(xyz), dual.shape[1]))
        for rows in slices(len(xyz), BLOCK_ENTRIES // 8 // len(places)):
            kernel = _kernel(self.shape, xyz[rows], places)[0]
            values[rows] = (kernel - self.means) @ dual + level
        return values

    def variance_table(self, root: Any, load: np.ndarray, K: Precision) -> np.ndarray:
        """The root, under a row with the kernel's variance; with many labels, a row a node."""
        if np.count_nonzero(load) > _LABELS_A_CENTRE * len(self.centres) or len(self) < 2:
            return super().variance_table(root, load, K)
        assert isinstance(K, ModalPrecision)
        height = self.width**2 * self.eigenvalues[-1] * K.H[-1] / K.penalty[-1]
        return np.vstack(
            [np.full(max(len(self), 4), height), np.pad(root, [(0, 0), (0, max(4 - len(self), 0))])]
        )

    def variance_at(self, points: np.ndarray, table: np.ndarray, blend: Any) -> tuple[Any, Any]:
        """The modes' part, and that of the kernel's remainder, which the centres do not see."""
        places, xyz = self._placed(self.space._search.points[self.centres]), points[:, :-1]
        size, found = len(table) - 1, np.empty((2, len(points)))
        mean = _kernel(self.shape, places, places)[1].mean()
        for rows in slices(len(points), BLOCK_ENTRIES // len(places)):
            modes = self._at(xyz[rows])
            seen = modes[:, 1:] ** 2 @ (1 / (self.width**2 * self.eigenvalues[1:]))
            whole = mean - 2 * _kernel(self.shape, self._placed(xyz[rows]), places)[1]
            found[0, rows] = np.square(modes[:, :size] @ table[1:]).sum(axis=1)
            found[1, rows] = table[0, 0] * (whole - seen).clip(0)
        return found.sum(axis=0), 0.0

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return self._at(points[:, :-1])

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        return self._at(points[:, :-1], coef)

    def at_sites(self, sites: np.ndarray) -> np.ndarray:
        if len(self.space._inputs) * len(self) <= _KEPT_ENTRIES:
            return self._on_nodes[sites]
        # Folds and blocks ask again and again for some of the labelled sites.
        basis, place, values = self.space._shared.get("last modes", (None,) * 3)
        if basis is not self:
            place, values = np.full(len(self.space._inputs), -1), np.empty((0, len(self)))
        if len(new := sites[place[sites] < 0]):
            place = place.copy()
            place[new] = len(values) + np.arange(len(new))
            values = np.vstack([values, self._at(self.space._search.points[new])])
        if values.size <= 2 * BLOCK_ENTRIES:
            self.space._shared["last modes"] = self, place, values
        return values[place[sites]]

    @cached_property
    def _on_nodes(self) -> np.ndarray:
        return self._at(self.space._search.points)

    def to_outer(self, coef: np.ndarray) -> np.ndarray:
        return self._at(self.space._search.points, coef)

    def from_outer(self, sums: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(sums.reshape(len(sums), -1).any(axis=1))
        blocks = [used[rows] for rows in slices(len(used), BLOCK_ENTRIES // len(self))]
        start = np.zeros((len(self), *sums.shape[1:]))
        return sum((self.at_sites(nodes).T @ sums[nodes] for nodes in blocks), start)


@dataclass(frozen=True, eq=False, repr=False)
class AmbientSpan(CloudSpan):
    """Values on the nodes, which the ambient modes carry to the points between them."""

    basis: AmbientBasis

    def variance_at(self, points: np.ndarray, table: np.ndarray, blend: Any) -> tuple[Any, Any]:
        if table.shape[1] == 3:  # by node
            return super().variance_at(points, table, blend)
        return self.basis.variance_at(points, table, blend)

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        basis, values = self.basis, coef[self.space._nearest(points)]
        between, level = self.space._distance(points) > 0, coef[basis.centres].mean(axis=0)
        on_modes = basis.vectors.T @ (coef[basis.centres] - level) / len(basis.centres)
        values[between] = basis.synthesize_at(points[between], on_modes) + level
        return values

    def analyze_at(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The transpose of `synthesize_at`."""
        basis, between = self.basis, self.space._distance(points) > 0
        sums = super().analyze_at(points[~between], values[~between])
        on_modes = Span.analyze_at(basis, points[between], values[between])
        on_centres = basis.vectors @ on_modes
        on_centres += values[between].sum(axis=0) - on_centres.mean(axis=0)
        sums[basis.centres] += on_centres / len(basis.centres)
        return sums

    def sums_by_fold(self, *rows: Any) -> list[tuple[Any, np.ndarray]]:  # type: ignore[override]
        """They serve every candidate, so they go through the cloud's own extension."""
        return self.space.node_span.sums_by_fold(*rows)
