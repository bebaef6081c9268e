"""A box, with products of Legendre polynomials."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfh.errors import InputError
from graphfh.spaces.coordinates import as_coordinates
from graphfh.spaces.exact.jacobi import gauss, gegenbauer
from graphfh.spaces.exact.polynomials import (
    GAUSS,
    ON_BOUNDARY,
    PolynomialBasis,
    draws,
    multiply_factors,
    refuse_outside,
    rule_degree,
    tensor_rule,
    total_degree_orders,
)
from graphfh.spaces.rule import Rule, check_count
from graphfh.spaces.space import Space
from graphfh.spaces.span import Basis

_STANDARD = (-1.0, 1.0)


@dataclass(frozen=True, repr=False)
class Cube(Space):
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

    dim: int
    bounds: Any = _STANDARD

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", check_count("dim", self.dim, least=1))
        problem = f"bounds must be a finite (low, high) with low < high, or {self.dim} such pairs"
        try:
            given = np.asarray(self.bounds, dtype=float)
        except (TypeError, ValueError):
            given = np.empty(0)
        if not (
            given.shape in [(2,), (self.dim, 2)]
            and np.isfinite(given).all()
            and (np.diff(given) > 0).all()
        ):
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
        outside = (np.abs(self._to_standard(points)) > 1 + ON_BOUNDARY).any(axis=1)
        box = " × ".join(f"[{low:g}, {high:g}]" for low, high in self.bounds)
        refuse_outside(outside, points, f"the cube's bounds, {box}")
        return np.clip(points, *np.transpose(self.bounds))

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        return np.array(self.bounds)

    def laid_on(self, page: Any) -> Any:
        return page.box(self.bounds, "x")

    def map_contains(self, X: np.ndarray) -> np.ndarray:
        return (np.clip(X, *np.transpose(self.bounds)) == X).all(axis=1)

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        return CubeBasis(self, total_degree_orders(self.dim, degree, n_modes))

    def rule(self, degree: float) -> Rule:
        """The Gauss–Legendre product rule: (⌊degree/2⌋ + 1)^dim points, exact up to `degree`."""
        top = rule_degree(degree)
        t, weights = tensor_rule((gauss(top, 0, 0) for _ in range(self.dim)), self.dim, top)
        return Rule(self._from_standard(t), weights, degree, source=GAUSS)

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """`n` uniform points, of shape (n, dim)."""
        n, rng = draws(n, self.dim, random_state)
        return self._from_standard(rng.uniform(-1, 1, (n, self.dim)))


@dataclass(frozen=True, eq=False, repr=False)
class CubeBasis(PolynomialBasis):
    space: Cube

    def _eigenvalues(self) -> np.ndarray:
        return (self.orders * (self.orders + 1.0)).sum(axis=1)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        t = self.space._to_standard(points)

        def factors(axis: int, lifts: int, degree: int) -> np.ndarray:
            legendre = gegenbauer(t[:, axis], 1.0, 0, 0, degree)
            return np.broadcast_to(legendre, (degree + 1, lifts + 1, len(t)))

        return multiply_factors(self.orders, factors)
