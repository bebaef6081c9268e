"""Harmonics and Gauss product rules on the unit sphere S^dim in R^{dim+1}, for any dim ≥ 1.

S^j is S^{j−1} scaled by √(1 − t²), at the height t, with the density (1 − t²)^{(j−2)/2}. Both the
harmonics and the rules are built up that way from S⁰ = {−1, 1}.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from graphfh.spaces.exact.jacobi import gegenbauer
from graphfh.spaces.exact.polynomials import (
    PolynomialBasis,
    gauss_product,
    graded_orders,
    multiply_factors,
    require_table,
)


def harmonic_orders(dim: int, degree: int) -> np.ndarray:
    """The orders of the harmonics on S^dim up to a degree, of shape (modes, dim + 1)."""
    count = comb(degree + dim, dim) + comb(degree + dim - 1, dim)
    require_table(count, dim + 1, f"the harmonics of degree {degree:,} in {dim} dimensions")
    return graded_orders([1] + [degree] * dim, degree)


def harmonics(points: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """The harmonics of the given orders at unit vectors, of shape (rows, modes)."""
    radius2 = np.cumsum(points**2, axis=1)

    def factors(axis: int, lifts: int, degree: int) -> np.ndarray:
        if axis == 0:
            return np.stack([np.ones(len(points)), points[:, 0]])[:, None]
        return gegenbauer(points[:, axis], radius2[:, axis], axis / 2 - 1, lifts, degree)

    return multiply_factors(orders, factors)


@dataclass(frozen=True, eq=False, repr=False)
class HypersphereBasis(PolynomialBasis):
    """Real harmonics, of frequency l and eigenvalue l(l + dim − 1)."""

    @cached_property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        return self.frequencies * (self.frequencies + self.space.dim - 1)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return harmonics(points, self.orders)


def hypersphere_rule(dim: int, degree: float) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors and positive weights, exact up to `degree`.

    The rule is symmetric under x → −x, and x₀ is positive on its first half.
    """
    heights, weights = gauss_product([(j / 2 - 1, j / 2 - 1) for j in range(1, dim + 1)], degree)
    points = np.column_stack([np.ones(len(weights)), heights])
    for j in range(1, dim + 1):
        points[:, :j] *= np.sqrt(1 - points[:, [j]] ** 2)
    return np.vstack([points, -points]), np.r_[weights, weights] / 2
