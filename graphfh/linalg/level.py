"""A fit's level is never damped, so the constant leaves any penalty that acts on it."""

import numpy as np

from graphfh.linalg.precision import SparsePrecision
from graphfh.linalg.solver import Factor


class FreeLevel(Factor):
    """K⁻¹ + ggᵀ/(gᵀG1). On each node, g = K⁻¹Q1 is the share of the fit that is just the level."""

    def __init__(self, K: SparsePrecision, factor: Factor) -> None:
        self.K, self.factor = K, factor

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        on_constant = self.K.coefficients[0] * self.K.pencil.measure
        solved = self.factor.solve(np.column_stack([right, on_constant]), precise)
        self.residual, self.unreached = self.factor.residual, solved[:, -1]
        level = self._level()
        return solved[:, :-1] + np.outer(level, level @ right)

    def _level(self) -> np.ndarray:
        if self.unreached is None:
            self.solve(np.empty((len(self.K.pin), 0)), precise=False)
        return self.unreached / np.sqrt(max(np.sum(self.K.gram @ self.unreached), 1e-300))

    def variance(self) -> np.ndarray:
        return self.factor.variance() + self._level() ** 2

    def sample(self, most: int | None = None) -> np.ndarray:
        return np.column_stack([self.factor.sample(most and most - 1), self._level()])
