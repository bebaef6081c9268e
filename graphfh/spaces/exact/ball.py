"""The unit ball.

The ball of j + 1 dimensions is that of j, scaled by √(1 − t²), at the height t, with the density
(1 − t²)^{j/2}. Both the polynomials and the rules are built up that way.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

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


@dataclass(frozen=True, repr=False)
class Ball(Space):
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

    dim: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", check_count("dim", self.dim, least=1))

    def __repr__(self) -> str:
        return f"Ball({self.dim})"

    def locate(self, X: Any) -> np.ndarray:
        points = as_coordinates(X, [self.dim])
        radius = np.hypot.reduce(np.abs(points), axis=1)
        refuse_outside(radius > 1 + ON_BOUNDARY, points, "the ball of radius 1")
        return points / np.maximum(radius, 1)[:, None]

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        return np.tile([-1.0, 1.0], (self.dim, 1))

    def laid_on(self, page: Any) -> Any:
        angles = np.radians(np.arange(361))
        rim = np.column_stack([np.cos(angles), np.sin(angles)])
        return page.box(self.map_box(None), "x", rim, lambda xy: np.linalg.norm(xy, axis=1))

    def map_contains(self, X: np.ndarray) -> np.ndarray:
        return np.linalg.norm(X, axis=1) <= 1

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        return BallBasis(self, total_degree_orders(self.dim, degree, n_modes))

    def rule(self, degree: float) -> Rule:
        """A Gauss product rule: (⌊degree/2⌋ + 1)^dim points, exact up to `degree`."""
        top = rule_degree(degree)
        rules = (gauss(top, j / 2, j / 2) for j in range(self.dim))
        points, weights = tensor_rule(rules, self.dim, top)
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
class BallBasis(PolynomialBasis):
    def _eigenvalues(self) -> np.ndarray:
        return self.frequencies * (self.frequencies + self.space.dim)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        def factors(axis: int, lifts: int, degree: int) -> np.ndarray:
            radius2 = 1 - (points[:, axis + 1 :] ** 2).sum(axis=1)
            return gegenbauer(points[:, axis], radius2, axis / 2, lifts, degree)

        return multiply_factors(self.orders, factors)
