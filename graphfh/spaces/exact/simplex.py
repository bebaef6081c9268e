"""The unit simplex.

The simplex of j + 1 dimensions is that of j, scaled by 1 − t, at the height t, with the density
(1 − t)^j. Both the polynomials and the rules are built up that way.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfh.spaces.coordinates import as_coordinates
from graphfh.spaces.exact.jacobi import gauss, one_sided_jacobi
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
class Simplex(Space):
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

    dim: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", check_count("dim", self.dim, least=1))

    def __repr__(self) -> str:
        return f"Simplex({self.dim})"

    def locate(self, X: Any) -> np.ndarray:
        points = as_coordinates(X, [self.dim])
        inside = np.clip(points, 0, 1)
        total = inside.sum(axis=1)
        excess = np.maximum(np.abs(points - inside).max(axis=1), total - 1)
        refuse_outside(excess > ON_BOUNDARY, points, "the simplex x ≥ 0, Σx ≤ 1")
        return inside / np.maximum(total, 1)[:, None]

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        return np.tile([0.0, 1.0], (self.dim, 1))

    def laid_on(self, page: Any) -> Any:
        corners = np.array([[0.0, 0], [1, 0], [0, 1], [0, 0]])
        return page.box(self.map_box(None), "x", corners, lambda xy: xy.sum(axis=1))

    def map_contains(self, X: np.ndarray) -> np.ndarray:
        return (X.min(axis=1) >= 0) & (X.sum(axis=1) <= 1)

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        return SimplexBasis(self, total_degree_orders(self.dim, degree, n_modes))

    def rule(self, degree: float) -> Rule:
        """A Gauss product rule: (⌊degree/2⌋ + 1)^dim points, exact up to `degree`."""
        top = rule_degree(degree)
        t, weights = tensor_rule((gauss(top, j, 0) for j in range(self.dim)), self.dim, top)
        points = (t + 1) / 2
        for j in range(1, self.dim):
            points[:, :j] *= 1 - points[:, [j]]
        return Rule(points, weights, degree, source=GAUSS)

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """`n` uniform points, of shape (n, dim)."""
        n, rng = draws(n, self.dim, random_state)
        return rng.dirichlet(np.ones(self.dim + 1), n)[:, 1:]


@dataclass(frozen=True, eq=False, repr=False)
class SimplexBasis(PolynomialBasis):
    def _eigenvalues(self) -> np.ndarray:
        return self.frequencies * (self.frequencies + self.space.dim)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        def factors(axis: int, lifts: int, degree: int) -> np.ndarray:
            length = 1 - points[:, axis + 1 :].sum(axis=1)
            return one_sided_jacobi(points[:, axis], length, axis, lifts, degree)

        return multiply_factors(self.orders, factors)
