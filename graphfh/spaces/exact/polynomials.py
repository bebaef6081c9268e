"""What the cube, ball, simplex and hypersphere share.

On each, an orthonormal polynomial is a product of one factor for each coordinate. The factor has
an *order* k of its own, and depends on m, the sum of the orders of the coordinates before it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from scipy.special import roots_jacobi

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.spaces.rule import check_count
from graphfh.spaces.space import check_size
from graphfh.spaces.span import SAME_FREQUENCY, Basis

GAUSS = "a Gauss product rule"

# (axis, highest m, highest k) -> the factors of that axis, of shape (k, m, rows)
Factors = Callable[[int, int, int], np.ndarray]


def rule_degree(degree: Any) -> float:
    """Check the degree asked of a rule, and allow for its rounding."""
    if degree is None:
        raise InputError("degree must be a number ≥ 0, not None")
    check_size(degree, None)
    return degree * (1 + SAME_FREQUENCY)


def require_table(rows: int, columns: int, what: str) -> None:
    """Refuse a table of points or modes that cannot be built in memory."""
    # Building one holds about four copies. The cap keeps a huge Python int within a float.
    size = 32.0 * min(rows * (columns + 1), 10**24)
    require_memory(size, what, "ask for less")


def graded_orders(limits: list[int], degree: int) -> np.ndarray:
    """Every row of orders within `limits` of sum ≤ `degree`: by sum, then lexicographic."""
    orders = np.zeros((1, 0), dtype=np.int64)
    for limit in limits:
        choices = np.minimum(degree - orders.sum(axis=1), limit) + 1
        last = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        orders = np.column_stack([np.repeat(orders, choices, axis=0), last])
    return orders[np.argsort(orders.sum(axis=1), kind="stable")]


def multiply_factors(orders: np.ndarray, factors: Factors) -> np.ndarray:
    """Φ, of shape (rows, modes): the product over the axes of each mode's factors."""
    before = np.cumsum(orders, axis=1) - orders
    tables = (
        factors(axis, int(m.max()), int(k.max()))[k, m]
        for axis, (k, m) in enumerate(zip(orders.T, before.T, strict=True))
    )
    return reduce(lambda product, table: np.multiply(product, table, out=product), tables).T


def gauss_product(powers: list[tuple[float, float]], degree: Any) -> tuple[np.ndarray, np.ndarray]:
    """Points in (−1, 1)^dim, and positive weights of sum 1, exact up to `degree`.

    Each axis has the density (1 − t)^α (1 + t)^β, for its (α, β) in `powers`.
    """
    degree, dim = rule_degree(degree), len(powers)
    size = int(degree) // 2 + 1
    require_table(size**dim, dim, f"a rule of degree {degree:g} in {dim} dimensions")
    points, weights = np.zeros((1, 0)), np.ones(1)
    for alpha, beta in powers:
        nodes, masses = roots_jacobi(size, alpha, beta)
        points = np.column_stack([np.repeat(points, size, axis=0), np.tile(nodes, len(points))])
        weights = np.outer(weights, masses / masses.sum()).ravel()
    return points, weights


def draws(n: Any, columns: int, random_state: Any) -> tuple[int, np.random.Generator]:
    """The checked size of a sample, and its source of randomness."""
    n = check_count("n", n, least=0)
    require_table(n, columns, f"a sample of {n:,} points")
    return n, np.random.default_rng(random_state)


@dataclass(frozen=True, eq=False, repr=False)
class IndexedBasis(Basis):
    """One mode for each row of `orders`."""

    space: Any
    orders: np.ndarray

    def head(self, size: int) -> Self:
        return replace(self, orders=self.orders[:size])


@dataclass(frozen=True, eq=False, repr=False)
class PolynomialBasis(IndexedBasis):
    """Orthonormal polynomials. The frequency is the total degree."""

    @cached_property
    def frequencies(self) -> np.ndarray:
        return self.orders.sum(axis=1).astype(float)

    @cached_property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        """n(n + dim), as on the ball and the simplex."""
        return self.frequencies * (self.frequencies + self.space.dim)
