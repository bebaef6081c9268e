"""The k-dimensional subspaces of Rⁿ. Points are projection matrices, flattened.

Spheres cover some Grassmannians, which therefore have exact modes and rules.
A line is a pair ±v of unit vectors, and so is a hyperplane, through its normal. A plane of R⁴ is a
pair ±(a, b) of imaginary unit quaternions: the reflection 2P − I in it is the map x ↦ a x b. The
modes are the harmonics on the cover that the change of sign leaves alone: those of even degree.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from graphfh.base.errors import InputError, RowError
from graphfh.inputs import as_coordinates, as_floats, as_table, is_columns
from graphfh.spaces.cloud import PointCloud
from graphfh.spaces.differences import STEP, Field, partials
from graphfh.spaces.exact.hypersphere import harmonic_orders, harmonics, hypersphere_rule
from graphfh.spaces.exact.polynomials import GAUSS, IndexedBasis, draws, require_table, rule_degree
from graphfh.spaces.rule import Rule, check_count
from graphfh.spaces.space import Space
from graphfh.spaces.span import Basis

# A cloud of this size is built and solved in seconds, and leaves a few points to each mode of the
# largest automatic fit.
_CLOUD_POINTS = 8000
# In six dimensions and more, fewer neighbours blur the groups of eigenvalues into one another.
_NEIGHBOURS = 64
# Entries of a projection matrix that was written with four decimals are within this of it.
_PROJECTION_ERROR = 1e-3
# Unit columns with a singular value below this fix their span to fewer than half of the digits.
_DEPENDENT = 1e-8
# Basis sizes grow as a high power of the frequency, so the search for one takes small steps.
_GROWTH = 1.2


@dataclass(frozen=True, repr=False)
class Grassmannian(Space):
    """The k-dimensional subspaces of Rⁿ, with the measure that rotations preserve.

    `X` holds bases of shape (rows, n, k), which need not be orthonormal, or projection matrices
    of shape (rows, n, n), or either with each matrix flattened row by row. `rule` and `sample`
    give projection matrices. Distance is the norm of the principal angles, and a frequency is
    the square root of an eigenvalue of that metric's Laplacian.

    Modes and rules are exact for k = 1, k = n − 1 and Gr(2, 4). **Other sizes are approximate**:
    they stand on a `PointCloud` of 8,000 seeded random subspaces.

    Parameters
    ----------
    k, n : int
        With 1 ≤ k < n.

    Examples
    --------
    >>> import numpy as np, graphfh as fh
    >>> basis = fh.Grassmannian(2, 4).basis(degree=5)
    >>> np.unique(basis.eigenvalues, return_counts=True)
    (array([ 0.,  8., 12., 24.]), array([ 1,  9, 10, 25]))
    >>> basis([[[1, 1], [0, 2], [0, 0], [0, 0]]]).shape
    (1, 45)
    """

    k: int
    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", check_count("k", self.k, least=1))
        object.__setattr__(self, "n", check_count("n", self.n, least=self.k + 1))

    def __repr__(self) -> str:
        return f"Grassmannian({self.k}, {self.n})"

    @property
    def dim(self) -> int:  # type: ignore[override]
        return self.k * (self.n - self.k)

    @property
    def _exact(self) -> "type[LineBasis] | type[PlaneBasis] | None":
        if self.k in (1, self.n - 1):
            return LineBasis
        return PlaneBasis if self.n == 4 else None

    @cached_property
    def _cloud(self) -> Space:
        points = self.sample(_CLOUD_POINTS, random_state=0).reshape(_CLOUD_POINTS, -1)
        return PointCloud(points, n_neighbors=_NEIGHBOURS)

    def locate(self, X: Any) -> np.ndarray:
        n, k = self.n, self.k
        if is_columns(X) and np.ndim(X[0]) == 1:  # a tuple of matrices is points
            X = as_table(X, "X", [n * k, n * n])
        array = as_floats(X, "X")
        if array.ndim == 3:
            if array.shape[1:] not in [(n, k), (n, n)]:
                raise InputError(
                    f"X must hold bases of shape (rows, {n}, {k}) or projection matrices of "
                    f"shape (rows, {n}, {n}), not {array.shape}"
                )
            array = array.reshape(len(array), n * array.shape[2])
        flat = as_coordinates(array, [n * k, n * n])
        if flat.shape[1] == n * k:
            return _onto_span(flat.reshape(-1, n, k)).reshape(-1, n * n)
        return _nearest_projections(flat.reshape(-1, n, n), k).reshape(-1, n * n)

    def gradient(self, field: Field, X: np.ndarray, frequency: float) -> np.ndarray:
        """In the entries of the matrices as they were given, row by row."""
        if self._exact is None:
            raise InputError(f"the modes of {self!r} are approximate, and have no gradient")
        entries = as_floats(X, "X").reshape(len(X), np.prod(np.shape(X)[1:], dtype=int))
        size = abs(entries).max(axis=1, keepdims=True)
        size = size if entries.shape[1] == self.n * self.k else np.ones_like(size)
        # Longer steps would leave the matrices that pass for projections.
        step = min(STEP / (1 + frequency), _PROJECTION_ERROR / 10)
        slopes = partials(lambda moved: field(self.locate(moved)), entries / size, step)
        return slopes / size[..., None]

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        if self._exact is None:
            # A neighbour graph has no unit of length, but the first eigenvalue is known: 2n.
            unit = 2 * self.n / float(self._cloud.basis(n_modes=2).eigenvalues[1])
            reach = None if degree is None else degree / np.sqrt(unit)
            return SubspaceCloudBasis(self, self._cloud.basis(degree=reach, n_modes=n_modes), unit)
        if degree is not None:
            return self._exact.up_to(self, rule_degree(degree))
        assert n_modes is not None
        frequency = 1.0
        while len(basis := self._exact.up_to(self, frequency)) < n_modes:
            frequency *= _GROWTH
        return basis

    def rule(self, degree: float) -> Rule:
        """Projection matrices and positive weights, exact for the modes up to `degree`."""
        frequency = rule_degree(degree)
        if self._exact is None:
            rule = self._cloud.rule(degree)
            return replace(rule, points=rule.points.reshape(-1, self.n, self.n))
        return Rule(*self._exact.rule(self, frequency), degree, source=GAUSS)

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """The projection matrices of `n` uniform subspaces."""
        n, rng = draws(n, self.n**2, random_state)
        return _onto_span(rng.standard_normal((n, self.n, self.k)))

    @property
    def closed_under_products(self) -> bool:
        return self._exact is not None

    def report_facts(self) -> dict[str, Any]:
        facts = super().report_facts()
        if self._exact is None:
            facts["warnings"] = [
                f"{self!r} is approximate: its modes are those of a cloud of {_CLOUD_POINTS:,} "
                "random subspaces."
            ]
        return facts


def _onto_span(bases: np.ndarray) -> np.ndarray:
    """The projections on the spans of the columns of each matrix."""
    sizes = np.abs(bases).max(axis=1, keepdims=True)
    Q, singular, _ = np.linalg.svd(bases / np.where(sizes > 0, sizes, 1), full_matrices=False)
    if (bad := singular[:, -1] < _DEPENDENT).any():
        problem = f"the basis spans fewer than {bases.shape[2]} dimension(s)"
        raise RowError(int(bad.argmax()), f"{problem} ({bad.sum():,} such rows)")
    return Q @ Q.mT


def _nearest_projections(matrices: np.ndarray, rank: int) -> np.ndarray:
    """Projection matrices freed of their rounding. Anything else is refused."""
    Q = np.linalg.eigh(matrices / 2 + matrices.mT / 2)[1][:, :, -rank:]
    projections = Q @ Q.mT
    if (bad := np.abs(projections - matrices).max(axis=(1, 2)) > _PROJECTION_ERROR).any():
        problem = f"the matrix is not an orthogonal projection of rank {rank}"
        raise RowError(int(bad.argmax()), f"{problem} ({bad.sum():,} such rows)")
    return projections


@dataclass(frozen=True, eq=False, repr=False)
class SubspaceCloudBasis(Basis):
    """The modes of a cloud of subspaces, read as functions on the Grassmannian."""

    space: Grassmannian
    on_cloud: Basis
    unit: float

    @property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        return self.unit * self.on_cloud.eigenvalues

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return self.on_cloud.evaluate(self.on_cloud.space.locate(points))

    def head(self, size: int) -> Self:
        return replace(self, on_cloud=self.on_cloud.head(size))


def _quaternion_reflections() -> np.ndarray:
    """The matrices of x ↦ eᵢ x eⱼ for the imaginary units, of shape (3, 3, 4, 4)."""
    times = np.zeros((4, 4, 4))  # e_p e_q = Σ times[p, q, r] e_r
    times[0], times[:, 0] = np.eye(4), np.eye(4)
    for p, q, r in (1, 2, 3), (2, 3, 1), (3, 1, 2):
        times[p, p, 0], times[p, q, r], times[q, p, r] = -1, 1, -1
    return np.einsum("ixs,sjr->ijrx", times[1:], times[:, 1:])


_REFLECTIONS = _quaternion_reflections()


def _direction(rank_one: np.ndarray) -> np.ndarray:
    """±u for matrices u vᵀ of unit vectors, read from the longest column."""
    lengths = np.linalg.norm(rank_one, axis=1)
    rows, longest = np.arange(len(rank_one)), lengths.argmax(axis=1)
    return rank_one[rows, :, longest] / lengths[rows, longest, None]


def _top_degree(eigenvalue: float, dim: int) -> int:
    """The highest l with l(l + dim − 1) ≤ `eigenvalue`."""
    half = (dim - 1) / 2
    return int(np.sqrt(eigenvalue + half**2) - half)


@dataclass(frozen=True, eq=False, repr=False)
class LineBasis(IndexedBasis):
    """The modes of Gr(1, n) or Gr(n − 1, n): harmonics of even degree l on S^{n−1}."""

    @classmethod
    def up_to(cls, space: Any, frequency: float) -> Self:
        orders = harmonic_orders(space.dim, _top_degree(frequency**2, space.dim) // 2 * 2)
        return cls(space, orders[orders.sum(axis=1) % 2 == 0])

    @staticmethod
    def rule(space: Any, frequency: float) -> tuple[np.ndarray, np.ndarray]:
        """Projection matrices and weights: half of a rule on the sphere."""
        v, weights = hypersphere_rule(space.dim, _top_degree(frequency**2, space.dim) // 2 * 2)
        half = len(v) // 2
        require_table(half, space.n**2, f"a rule of degree {frequency:g} on {space!r}")
        lines = v[:half, :, None] * v[:half, None, :]
        return lines if space.k == 1 else np.eye(space.n) - lines, 2 * weights[:half]

    @cached_property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        degrees = self.orders.sum(axis=1)
        return degrees * (degrees + self.space.n - 2.0)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        n = self.space.n
        P = points.reshape(-1, n, n)
        return harmonics(_direction(P if self.space.k == 1 else np.eye(n) - P), self.orders)


@dataclass(frozen=True, eq=False, repr=False)
class PlaneBasis(IndexedBasis):
    """The modes of Gr(2, 4): products Y_l(a) Y_m(b) of harmonics on S², with l + m even.

    Each sphere has the radius 1/√2, so the eigenvalue is 2l(l + 1) + 2m(m + 1). `orders` has the
    shape (modes, 2, 3), for the two harmonics.
    """

    @classmethod
    def up_to(cls, space: Any, frequency: float) -> Self:
        single = harmonic_orders(2, _top_degree(frequency**2 / 2, 2))
        require_table(len(single) ** 2, 2, f"a basis of degree {frequency:g} on {space!r}")
        degrees = single.sum(axis=1)
        each = 2 * degrees * (degrees + 1)
        even = (degrees[:, None] + degrees) % 2 == 0
        pairs = np.argwhere(even & (each[:, None] + each <= frequency**2))
        return cls(space, single[pairs[np.argsort(each[pairs].sum(axis=1), kind="stable")]])

    @staticmethod
    def rule(space: Any, frequency: float) -> tuple[np.ndarray, np.ndarray]:
        """Projection matrices and weights: half of a rule on S², times the whole of it."""
        v, weights = hypersphere_rule(2, _top_degree(frequency**2 / 2, 2))
        half = len(v) // 2
        require_table(half * len(v), 16, f"a rule of degree {frequency:g} on {space!r}")
        reflections = np.einsum("pi,qj,ijrx->pqrx", v[:half], v, _REFLECTIONS, optimize=True)
        planes = (np.eye(4) + reflections.reshape(-1, 4, 4)) / 2
        return planes, 2 * np.outer(weights[:half], weights).ravel()

    @cached_property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        degrees = self.orders.sum(axis=2)
        return (2.0 * degrees * (degrees + 1)).sum(axis=1)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        # The nine reflections are orthogonal, traceless and of norm 2, so this is a bᵀ.
        outer = (points @ _REFLECTIONS.reshape(9, 16).T / 2).reshape(-1, 3, 3)
        a = _direction(outer)
        b = np.einsum("ri,rij->rj", a, outer)
        return harmonics(a, self.orders[:, 0]) * harmonics(b, self.orders[:, 1])
