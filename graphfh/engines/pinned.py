"""Iteration for systems in which many rows pin every node, so that no coarse level is needed.

Scaled to a unit diagonal, K = I + U + Uᵀ. Symmetric Gauss–Seidel turns it into C⁻¹KC⁻ᵀ for
C = I + Uᵀ, and by Eisenstat's trick a product with that costs no more than one with K.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from graphfh.base.compiled import compiled
from graphfh.engines.krylov import Krylov
from graphfh.engines.precision import Pencil, Precision, SparsePrecision
from graphfh.engines.solver import Factor, Solver

# A node's variance is a small part of the noise, and is mostly its own: few samples do.
_ITERATION = Krylov(samples=4, rough=1e-5, fine=1e-12)


class Pinned(Solver):
    """It keeps the last powers of Laplacians."""

    def __init__(self) -> None:
        self._power = lru_cache(3)(Pencil.power)

    def factor(self, K: Precision) -> Factor:
        assert isinstance(K, SparsePrecision)
        terms = (c * self._power(K.pencil, s) for s, c in enumerate(K.coefficients) if c)
        matrix = K.gram + sum(terms)
        unit = (matrix.diagonal() + K.pin) ** -0.5
        upper = _scaled_upper(matrix.indptr.astype(np.int64), matrix.indices, matrix.data, unit)
        swept = _Swept(upper)
        return _Iteration(K, unit[:, None], swept, _ITERATION.factor(swept))


@dataclass(frozen=True, eq=False)
class _Swept(Precision):
    upper: tuple[np.ndarray, np.ndarray, np.ndarray]

    def solved(self, x: np.ndarray, is_turned: bool) -> np.ndarray:
        """C⁻¹x or C⁻ᵀx."""
        columns = np.array(x.T, order="C")
        for column in columns:
            _substitute(*self.upper, column, is_turned)
        return columns.T

    def apply(self, x: np.ndarray) -> np.ndarray:
        half = self.solved(x, True)
        return half + self.solved(x - half, False)

    @property
    def diagonal(self) -> np.ndarray:
        return np.ones(len(self.upper[0]) - 1)


@dataclass
class _Iteration(Factor):
    K: SparsePrecision
    unit: np.ndarray
    swept: _Swept
    inner: Factor

    def _on_nodes(self, x: np.ndarray) -> np.ndarray:
        return self.unit * self.swept.solved(x, True)

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        x = self.inner.solve(self.swept.solved(self.unit * right, False), precise)
        self.residual = self.inner.residual
        return self._on_nodes(x)

    def sample(self, most: int | None = None) -> np.ndarray:
        return self._on_nodes(self.inner.sample(most))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._on_nodes(self.inner.draw(rng, count))

    def variance(self, on_average: bool = False) -> np.ndarray:
        """Given its neighbours a node's variance is known, so only their part is sampled."""
        root, own = self.sample(1 if on_average else None), self.unit**2
        return own[:, 0] + np.square(root - own * self.K.apply(root)).sum(axis=1)


@compiled
def _scaled_upper(
    pointers: np.ndarray, columns: np.ndarray, values: np.ndarray, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    ends, count = np.zeros(len(pointers), np.uint64), 0
    others, scaled = np.empty(len(values), np.uint32), np.empty(len(values))
    for row in range(len(unit)):
        for entry in range(pointers[row], pointers[row + 1]):
            if columns[entry] > row:
                others[count] = columns[entry]
                scaled[count] = values[entry] * unit[row] * unit[columns[entry]]
                count += 1
        ends[row + 1] = count
    return ends, others, scaled


@compiled
def _substitute(
    ends: np.ndarray, others: np.ndarray, values: np.ndarray, x: np.ndarray, is_turned: bool
) -> None:
    if is_turned:
        for row in range(len(x) - 1, -1, -1):
            total = x[row]
            for entry in range(ends[row], ends[row + 1]):
                total -= values[entry] * x[others[entry]]
            x[row] = total
    else:
        for row in range(len(x)):
            own = x[row]
            for entry in range(ends[row], ends[row + 1]):
                x[others[entry]] -= values[entry] * own
