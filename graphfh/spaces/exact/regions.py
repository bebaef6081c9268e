"""The ball, the simplex and the cube, whose modes are all the polynomials, by total degree.

The ball of j + 1 dimensions is that of j, scaled by √(1 − t²), at the height t, with the density
(1 − t²)^{j/2}. For the simplex the scale is 1 − t, and the density (1 − t)^j. Both the polynomials
and the rules are built up that way. On the cube they are plain products of Legendre's.
"""

import sys
from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any, ClassVar

import numpy as np

from graphfh.base.errors import InputError, RowError
from graphfh.base.wording import listing
from graphfh.inputs import as_coordinates, as_floats
from graphfh.spaces.differences import STEP, Field, partials
from graphfh.spaces.exact.jacobi import gegenbauer, one_sided_jacobi
from graphfh.spaces.exact.polynomials import (
    GAUSS,
    PolynomialBasis,
    draws,
    gauss_product,
    graded_orders,
    multiply_factors,
    require_table,
    rule_degree,
)
from graphfh.spaces.rule import Rule, check_count
from graphfh.spaces.space import Space
from graphfh.spaces.span import Basis

# A point this far outside, relative to the space's size, is on the boundary: float32 and tables
# written with six digits miss it by that much.
_ON_BOUNDARY = 1e-5
_STANDARD = (-1.0, 1.0)


@dataclass(frozen=True, repr=False)
class Region(Space):
    """A region of R^dim, with the uniform measure."""

    dim: int
    _polynomials: ClassVar[type[PolynomialBasis]]

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", check_count("dim", self.dim, least=1))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.dim})"

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return points

    def gradient(self, field: Field, X: np.ndarray, frequency: float) -> np.ndarray:
        """Polynomials go on beyond the boundary, where their waves are as short as 1/degree²."""
        sides = np.ptp(self.map_box(None), axis=1)  # type: ignore[arg-type]
        return partials(field, self.locate(X), STEP * sides / (1 + frequency) ** 2)

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        dim = self.dim
        if degree is None:
            assert n_modes is not None
            degrees = range(min(n_modes, sys.maxsize))
            degree = bisect_left(degrees, n_modes, key=lambda n: comb(n + dim, dim))
        top = int(rule_degree(degree))
        require_table(comb(top + dim, dim), dim, f"a basis of degree {top:,} in {dim} dimensions")
        return self._polynomials(self, graded_orders([top] * dim, top))


@dataclass(frozen=True, eq=False, repr=False)
class BallBasis(PolynomialBasis):
    def evaluate(self, points: np.ndarray) -> np.ndarray:
        def factors(axis: int, lifts: int, degree: int) -> np.ndarray:
            radius2 = 1 - (points[:, axis + 1 :] ** 2).sum(axis=1)
            return gegenbauer(points[:, axis], radius2, axis / 2, lifts, degree)

        return multiply_factors(self.orders, factors)


@dataclass(frozen=True, repr=False)
class Ball(Region):
    """The ball ‖x‖ ≤ 1 with the uniform measure.

    The modes are orthonormal polynomials, and the frequency is the total degree n. The
    eigenvalues n(n + dim) are those of −div((I − xxᵀ)∇).

    Parameters
    ----------
    dim : int

    Examples
    --------
    >>> import graphfh as fh
    >>> rule = fh.Ball(3).rule(2)
    >>> print(rule.integrate((rule.points**2).sum(axis=1)).round(12))
    0.6
    """

    _polynomials = BallBasis

    def locate(self, X: Any) -> np.ndarray:
        points = as_coordinates(X, [self.dim])
        radius = np.hypot.reduce(np.abs(points), axis=1)
        _refuse_outside(radius > 1 + _ON_BOUNDARY, points, "the ball of radius 1")
        return points / np.maximum(radius, 1)[:, None]

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        return np.tile([-1.0, 1.0], (self.dim, 1))

    def laid_on(self, page: Any) -> Any:
        angles = np.radians(np.arange(361))
        rim = np.column_stack([np.cos(angles), np.sin(angles)])
        return page.box(self.map_box(None), "x", rim, lambda xy: np.linalg.norm(xy, axis=1))

    def map_contains(self, X: np.ndarray) -> np.ndarray:
        return np.linalg.norm(X, axis=1) <= 1

    def rule(self, degree: float) -> Rule:
        """A Gauss product rule: (⌊degree/2⌋ + 1)^dim points, exact up to `degree`."""
        points, weights = gauss_product([(j / 2, j / 2) for j in range(self.dim)], degree)
        for j in range(1, self.dim):
            points[:, :j] *= np.sqrt(1 - points[:, [j]] ** 2)
        return Rule(points, weights, degree, source=GAUSS)

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """`n` uniform points, of shape (n, dim)."""
        n, rng = draws(n, self.dim, random_state)
        # A uniform point of the sphere, less two of its coordinates, is uniform in the ball.
        normal = rng.standard_normal((n, self.dim + 2))
        return normal[:, 2:] / np.linalg.norm(normal, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False, repr=False)
class SimplexBasis(PolynomialBasis):
    def evaluate(self, points: np.ndarray) -> np.ndarray:
        def factors(axis: int, lifts: int, degree: int) -> np.ndarray:
            length = 1 - points[:, axis + 1 :].sum(axis=1)
            return one_sided_jacobi(points[:, axis], length, axis, lifts, degree)

        return multiply_factors(self.orders, factors)


@dataclass(frozen=True, repr=False)
class Simplex(Region):
    """The simplex x ≥ 0, Σx ≤ 1 with the uniform measure.

    The modes are orthonormal polynomials, and the frequency is the total degree n. The
    eigenvalues n(n + dim) are those of −div((diag(x) − xxᵀ)∇). For the dim + 1 shares of a
    mixture, which sum to 1, pass all but one.

    Parameters
    ----------
    dim : int

    Examples
    --------
    >>> import graphfh as fh
    >>> rule = fh.Simplex(3).rule(2)
    >>> print(rule.integrate(rule.points[:, 0] * rule.points[:, 1]).round(12))
    0.05
    """

    _polynomials = SimplexBasis

    def locate(self, X: Any) -> np.ndarray:
        points = as_coordinates(X, [self.dim])
        inside = np.clip(points, 0, 1)
        total = inside.sum(axis=1)
        excess = np.maximum(np.abs(points - inside).max(axis=1), total - 1)
        _refuse_outside(excess > _ON_BOUNDARY, points, "the simplex x ≥ 0, Σx ≤ 1")
        return inside / np.maximum(total, 1)[:, None]

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        return np.tile([0.0, 1.0], (self.dim, 1))

    def laid_on(self, page: Any) -> Any:
        corners = np.array([[0.0, 0], [1, 0], [0, 1], [0, 0]])
        return page.box(self.map_box(None), "x", corners, lambda xy: xy.sum(axis=1))

    def map_contains(self, X: np.ndarray) -> np.ndarray:
        return (X.min(axis=1) >= 0) & (X.sum(axis=1) <= 1)

    def rule(self, degree: float) -> Rule:
        """A Gauss product rule: (⌊degree/2⌋ + 1)^dim points, exact up to `degree`."""
        t, weights = gauss_product([(j, 0) for j in range(self.dim)], degree)
        points = (t + 1) / 2
        for j in range(1, self.dim):
            points[:, :j] *= 1 - points[:, [j]]
        return Rule(points, weights, degree, source=GAUSS)

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """`n` uniform points, of shape (n, dim)."""
        n, rng = draws(n, self.dim, random_state)
        return rng.dirichlet(np.ones(self.dim + 1), n)[:, 1:]


@dataclass(frozen=True, eq=False, repr=False)
class CubeBasis(PolynomialBasis):
    @cached_property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        return (self.orders * (self.orders + 1.0)).sum(axis=1)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        t = self.space._to_standard(points)

        def factors(axis: int, lifts: int, degree: int) -> np.ndarray:
            legendre = gegenbauer(t[:, axis], 1.0, 0, 0, degree)
            return np.broadcast_to(legendre, (degree + 1, lifts + 1, len(t)))

        return multiply_factors(self.orders, factors)


@dataclass(frozen=True, repr=False)
class Cube(Region):
    """The box ∏ [aᵢ, bᵢ] with the uniform measure.

    The modes are products of Legendre polynomials of degrees kᵢ, and the frequency is the total
    degree Σkᵢ. The eigenvalues Σkᵢ(kᵢ + 1) are those of −Σ ∂ᵢ (xᵢ − aᵢ)(bᵢ − xᵢ) ∂ᵢ. Modes are
    sorted by frequency, so in two or more dimensions the eigenvalues are not sorted.

    Parameters
    ----------
    dim : int
    bounds : (low, high), or one such pair for each axis

    Examples
    --------
    >>> import graphfh as fh
    >>> rule = fh.Cube(2, bounds=[(0, 1), (0, 3)]).rule(3)
    >>> x, y = rule.points.T
    >>> print(rule.integrate(x * y**2).round(12))
    1.5
    """

    bounds: Any = _STANDARD
    _polynomials = CubeBasis

    def __post_init__(self) -> None:
        super().__post_init__()
        problem = f"bounds must be a finite (low, high) with low < high, or {self.dim} such pairs"
        try:
            given = as_floats(self.bounds, "bounds")
        except (TypeError, ValueError):
            given = np.empty(0)
        fits = given.shape in [(2,), (self.dim, 2)]
        if not (fits and np.isfinite(given).all() and (np.diff(given) > 0).all()):
            raise InputError(f"{problem}, not {self.bounds!r}")
        pairs = np.broadcast_to(given, (self.dim, 2)).tolist()
        object.__setattr__(self, "bounds", tuple(map(tuple, pairs)))

    def __repr__(self) -> str:
        standard = set(self.bounds) == {_STANDARD}
        return f"Cube({self.dim})" if standard else f"Cube({self.dim}, bounds={self.bounds})"

    def _to_standard(self, points: np.ndarray) -> np.ndarray:
        low, high = np.transpose(self.bounds)
        return 2 * (points - low) / (high - low) - 1

    def _from_standard(self, t: np.ndarray) -> np.ndarray:
        low, high = np.transpose(self.bounds)
        return low + (t + 1) / 2 * (high - low)

    def locate(self, X: Any) -> np.ndarray:
        points = as_coordinates(X, [self.dim])
        outside = (np.abs(self._to_standard(points)) > 1 + _ON_BOUNDARY).any(axis=1)
        box = listing(self.bounds, lambda side: f"[{side[0]:g}, {side[1]:g}]", " × ")
        _refuse_outside(outside, points, f"the cube's bounds, {box}")
        return np.clip(points, *np.transpose(self.bounds))

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        return np.array(self.bounds)

    def laid_on(self, page: Any) -> Any:
        return page.box(self.bounds, "x")

    def map_contains(self, X: np.ndarray) -> np.ndarray:
        return (np.clip(X, *np.transpose(self.bounds)) == X).all(axis=1)

    def rule(self, degree: float) -> Rule:
        """The Gauss–Legendre product rule: (⌊degree/2⌋ + 1)^dim points, exact up to `degree`."""
        t, weights = gauss_product([(0, 0)] * self.dim, degree)
        return Rule(self._from_standard(t), weights, degree, source=GAUSS)

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """`n` uniform points, of shape (n, dim)."""
        n, rng = draws(n, self.dim, random_state)
        return self._from_standard(rng.uniform(-1, 1, (n, self.dim)))


def _refuse_outside(outside: np.ndarray, points: np.ndarray, where: str) -> None:
    """Name the first row that lies outside a space."""
    if outside.any():
        row = int(outside.argmax())
        point = listing(points[row], "{:g}".format)
        raise RowError(row, f"({point}) is outside {where} ({outside.sum():,} such rows)")
