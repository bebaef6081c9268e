"""The modes of a product, and sums over rows that never form them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from graphfh.machine import require_memory, slices
from graphfh.spaces.exact import require_table
from graphfh.spaces.span import BLOCK_ENTRIES, Basis

# Summing by distinct point costs twice the flops for each, and a Python call: it pays from about
# this many rows to a point.
_REPEATS = 4


@dataclass(frozen=True, eq=False, repr=False)
class ProductBasis(Basis):
    """The products φᵢψⱼ for the rows (i, j) of `pairs`.

    It holds the factors' bases, since a graph's eigenvectors cannot be computed again alike.
    """

    space: Any
    first: Basis
    second: Basis
    pairs: np.ndarray

    @classmethod
    def of(cls, space: Any, first: Basis, second: Basis, frequency: float) -> Self:
        """The products up to a frequency: in its order, and then in that of (i, j)."""
        shape = len(first), len(second)
        require_table(shape[0] * shape[1], 2, f"the products of {shape[0]:,} × {shape[1]:,} modes")
        pairs = np.indices(shape).reshape(2, -1).T
        frequencies = cls(space, first, second, pairs).frequencies
        order = np.argsort(frequencies, kind="stable")
        return cls(space, first, second, pairs[order[frequencies[order] <= frequency]])

    def _add(self, on_a: np.ndarray, on_b: np.ndarray) -> np.ndarray:
        return on_a[self.pairs[:, 0]] + self.space.scale**2 * on_b[self.pairs[:, 1]]

    @cached_property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        return self._add(self.first.eigenvalues, self.second.eigenvalues)

    @cached_property
    def frequencies(self) -> np.ndarray:
        return np.sqrt(self._add(self.first.frequencies**2, self.second.frequencies**2))

    def head(self, size: int) -> "ProductBasis":
        pairs = self.pairs[:size]
        i, j = pairs.max(axis=0).tolist()
        return ProductBasis(self.space, self.first.head(i + 1), self.second.head(j + 1), pairs)

    def _sides(self, points: np.ndarray) -> list[np.ndarray]:
        return np.hsplit(points[:, :-1], [int(points[0, -1])])

    def _factors(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        on_a, on_b = self._sides(points)
        return self.first.evaluate(on_a), self.second.evaluate(on_b)

    def _factor_blocks(self, points: np.ndarray) -> list[slice]:
        return slices(len(points), BLOCK_ENTRIES // (len(self.first) + len(self.second)))

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        if not len(points):
            return np.empty((0, len(self)))
        A, B = self._factors(points)
        return A[:, self.pairs[:, 0]] * B[:, self.pairs[:, 1]]

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Σ Aᵢ Cᵢⱼ Bⱼ for each row, with the coefficients laid out as a matrix C."""
        values = np.empty((len(points), coef.shape[1]))
        C = np.zeros((len(self.first), len(self.second)))
        for rows in self._factor_blocks(points):
            A, B = self._factors(points[rows])
            for column in range(coef.shape[1]):
                C[*self.pairs.T] = coef[:, column]
                values[rows, column] = np.einsum("rj,rj->r", A @ C, B)
        return values

    def analyze_at(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The entries (i, j) of Aᵀ diag(v) B."""
        sums = np.zeros((len(self), values.shape[1]))
        for rows in self._factor_blocks(points):
            A, B = self._factors(points[rows])
            for column in range(values.shape[1]):
                sums[:, column] += (A.T @ (values[rows, column, None] * B))[*self.pairs.T]
        return sums

    def gram_sums(self, points: np.ndarray, weights: np.ndarray) -> Any:
        """G, by distinct point where a factor has few: sensors, or times of day."""
        if not len(points):
            return super().gram_sums(points, weights)
        sides = self._sides(points)
        distinct = [np.unique(side, axis=0, return_inverse=True) for side in sides]
        few = int(len(distinct[1][0]) < len(distinct[0][0]))
        sites, site_of_row = distinct[few]
        if _REPEATS * len(sites) >= len(points):
            return super().gram_sums(points, weights)
        size = len(self)
        require_memory(64.0 * size**2, f"a fit on {size:,} modes", "lower the degree")
        outer, inner = (self.second, self.first) if few else (self.first, self.second)
        i, j, others = self.pairs[:, few], self.pairs[:, 1 - few], sides[1 - few]
        order = np.argsort(site_of_row.ravel(), kind="stable")
        rows_at = np.split(order, np.cumsum(np.bincount(site_of_row.ravel()))[:-1])
        gram = np.zeros((size, size))
        # G[(i, j), (i′, j′)] = Σ φᵢ(s) φᵢ′(s) S_s[j, j′], where S_s is the other factor's G on
        # the rows at the site s.
        for block in slices(len(sites), BLOCK_ENTRIES // max(len(inner) ** 2, size)):
            phi = outer.evaluate(sites[block])[:, i]
            # The plain sums, since a basis's own may be in any form.
            S = np.array([Basis.gram_sums(inner, others[r], weights[r]) for r in rows_at[block]])
            for mode in range(len(inner)):
                gram[j == mode] += phi[:, j == mode].T @ (phi * S[:, mode, j])
        return (gram + gram.T) / 2
