"""A fit's level and its trend are never damped, so they leave any penalty that acts on them."""

import numpy as np

from graphfh.engines.precision import SparsePrecision
from graphfh.engines.solver import Factor


class FreeLevel(Factor):
    """K⁻¹ + g(gᵀGZ)⁻¹gᵀ, for the free functions Z and g = K⁻¹QZ.

    For the constant, g is the share of the fit at each node that is just the level.
    """

    def __init__(self, K: SparsePrecision, factor: Factor) -> None:
        self.K, self.factor = K, factor
        self._free = np.ones((len(K.pin), int(K.coefficients[0] > 0)))
        self._penalised = K.coefficients[0] * K.pencil.measure[:, None] * self._free
        if K.trend is not None:
            self._free = np.hstack([self._free, K.trend])
            self._penalised = np.hstack([self._penalised, K.penalise(K.trend)])
        self._root: np.ndarray | None = None

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        solved = self.factor.solve(np.column_stack([right, self._penalised]), precise)
        solved, shares = np.split(solved, [right.shape[1]], axis=1)
        self.residual = self.factor.residual
        self.unreached = shares[:, 0] if self.K.coefficients[0] else None
        inner = shares.T @ (self.K.gram @ self._free)
        values, vectors = np.linalg.eigh(inner + inner.T)
        is_known = values > 1e-10 * max(values[-1], 1e-290)  # labels in a line tell one slope only
        self._root = shares @ (vectors[:, is_known] * np.sqrt(2 / values[is_known]))
        return solved + self._root @ (self._root.T @ right)

    @property
    def root(self) -> np.ndarray:
        """Of the second term."""
        if self._root is None:
            self.solve(np.empty((len(self.K.pin), 0)), precise=False)
        assert self._root is not None
        return self._root

    def variance(self, on_average: bool = False) -> np.ndarray:
        return self.factor.variance(on_average) + np.square(self.root).sum(axis=1)

    def sample(self, most: int | None = None) -> np.ndarray:
        return np.column_stack([self.factor.sample(most and most - self.root.shape[1]), self.root])

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        free = self.root @ rng.standard_normal((self.root.shape[1], count))
        return self.factor.draw(rng, count) + free
