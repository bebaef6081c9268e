"""What the cube, ball, simplex and hypersphere share.

On each, an orthonormal polynomial is a product of one factor for each coordinate. The factor has
an *order* k of its own, and depends on m, the sum of the orders of the coordinates before it.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import comb
from typing import Any, Self

import numpy as np

from graphfh.errors import InputError, RowError
from graphfh.machine import require_memory
from graphfh.spaces.exact.jacobi import gauss_size
from graphfh.spaces.rule import check_count
from graphfh.spaces.space import Space, check_size
from graphfh.spaces.span import SAME_FREQUENCY, Basis

# A point this far outside, relative to the space's size, is on the boundary: float32 and tables
# written with six digits miss it by that much.
ON_BOUNDARY = 1e-5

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


def refuse_outside(outside: np.ndarray, points: np.ndarray, where: str) -> None:
    """Name the first row that lies outside a space."""
    if outside.any():
        row = int(outside.argmax())
        point = ", ".join(f"{x:g}" for x in points[row])
        raise RowError(row, f"({point}) is outside {where} ({outside.sum():,} such rows)")


def least_degree(count: Callable[[int], int], n_modes: int) -> int:
    """The least degree at which the increasing `count` of modes reaches `n_modes`."""
    low, high = 0, int(n_modes)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if count(middle) >= n_modes else (middle + 1, high)
    return low


def graded_orders(limits: list[int], degree: int) -> np.ndarray:
    """Every row of orders within `limits` of sum ≤ `degree`: by sum, then lexicographic."""
    orders = np.zeros((1, 0), dtype=np.int64)
    for limit in limits:
        choices = np.minimum(degree - orders.sum(axis=1), limit) + 1
        last = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        orders = np.column_stack([np.repeat(orders, choices, axis=0), last])
    return orders[np.argsort(orders.sum(axis=1), kind="stable")]


def total_degree_orders(dim: int, degree: float | None, n_modes: int | None) -> np.ndarray:
    """The orders of all polynomials in `dim` variables, as far as `compute_basis` is asked."""
    if degree is None:
        assert n_modes is not None
        degree = least_degree(lambda n: comb(n + dim, dim), n_modes)
    top = int(degree * (1 + SAME_FREQUENCY))
    require_table(comb(top + dim, dim), dim, f"a basis of degree {top:,} in {dim} dimensions")
    return graded_orders([top] * dim, top)


def multiply_factors(orders: np.ndarray, factors: Factors) -> np.ndarray:
    """Φ, of shape (rows, modes): the product over the axes of each mode's factors."""
    before = np.cumsum(orders, axis=1) - orders
    tables = (
        factors(axis, int(m.max()), int(k.max()))[k, m]
        for axis, (k, m) in enumerate(zip(orders.T, before.T, strict=True))
    )
    return reduce(lambda product, table: np.multiply(product, table, out=product), tables).T


def tensor_rule(
    rules: Iterable[tuple[np.ndarray, np.ndarray]], dim: int, degree: float
) -> tuple[np.ndarray, np.ndarray]:
    """The product of `dim` Gauss rules, which are not computed unless it fits in memory."""
    what = f"a rule of degree {degree:g} in {dim} dimensions"
    require_table(gauss_size(degree) ** dim, dim, what)
    points, weights = np.zeros((1, 0)), np.ones(1)
    for nodes, masses in rules:
        points = np.column_stack(
            [np.repeat(points, len(nodes), axis=0), np.tile(nodes, len(points))]
        )
        weights = np.outer(weights, masses).ravel()
    return points, weights


def draws(n: Any, columns: int, random_state: Any) -> tuple[int, np.random.Generator]:
    """The checked size of a sample, and its source of randomness."""
    n = check_count("n", n, least=0)
    require_table(n, columns, f"a sample of {n:,} points")
    return n, np.random.default_rng(random_state)


@dataclass(frozen=True, eq=False, repr=False)
class PolynomialBasis(Basis):
    """Orthonormal polynomials, one for each row of `orders`. The frequency is the total degree."""

    space: Space
    orders: np.ndarray

    @cached_property
    def frequencies(self) -> np.ndarray:
        return self.orders.sum(axis=1).astype(float)

    @cached_property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        return self._eigenvalues()

    @abstractmethod
    def _eigenvalues(self) -> np.ndarray: ...

    def head(self, size: int) -> Self:
        return replace(self, orders=self.orders[:size])
