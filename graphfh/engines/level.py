"""What a penalty on nodes leaves to other terms: the fit's level, and those of its components."""

from functools import cached_property

import numpy as np

from graphfh.engines.precision import SparsePrecision
from graphfh.engines.solver import Factor


class FreeLevel(Factor):
    """K⁻¹ + ggᵀ/(gᵀG1) for g = K⁻¹Q1: the covariance when the constant goes free of the penalty."""

    def __init__(self, K: SparsePrecision, factor: Factor) -> None:
        self.K = K
        self.factor = factor
        self._total = K.pencil.holders.sum

    @property
    def is_exact(self) -> bool:
        return self.factor.is_exact

    @cached_property
    def _root(self) -> tuple[np.ndarray, float]:
        """The column cg and the number c = 1/√(gᵀG1), from a solve for g to a loose tolerance."""
        shares = self.factor.solve(self.K.on_constant[:, None], False)
        scale = max(self._total((self.K.gram @ shares).sum()), 1e-290) ** -0.5
        return scale * shares, scale

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        root, scale = self._root
        along = self._total(root.T @ right)
        if not precise:
            solved = self.factor.solve(right, False)
            self.residual = self.factor.residual
            return solved + root @ along
        # With the rough level taken off first, the root's error counts only squared.
        level = scale * along
        solved = self.factor.solve(right - self.K.gram.sum(axis=1)[:, None] * level, True)
        self.residual = self.factor.residual
        return solved + level + root * scale * self._total(self.K.on_constant @ solved)

    def variance(self, on_average: bool = False) -> np.ndarray:
        return self.factor.variance(on_average) + self._root[0][:, 0] ** 2

    def sample(self, most: int | None = None) -> np.ndarray:
        return np.hstack([self.factor.sample(most and most - 1), self._root[0]])

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        free = self._root[0] @ rng.standard_normal((1, count))
        return self.factor.draw(rng, count) + free


class ComponentLevels(Factor):
    """The covariance when each component's mean has the precision `K.levels`, and not the field's.

    That is an update of rank one in each component, so one solve serves them all.
    """

    def __init__(self, K: SparsePrecision, factor: Factor) -> None:
        assert K.levels is not None
        self.factor = factor
        pencil, self._means = K.pencil, K.pencil.component_means
        direction = factor.solve(pencil.shares[:, None])
        self._before = self._means(direction)  # the variance of each mean
        self._direction = direction / self._before
        own = pencil.by_component(K.coefficients[0] * pencil.measure + K.pin)[:, None]
        self._ratio = 1 / ((1 - own * self._before).clip(0) + K.levels * self._before)

    @property
    def is_exact(self) -> bool:
        return self.factor.is_exact

    def _with_means_scaled(self, x: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return x + self._direction * (factor - 1) * self._means(x)

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        solved = self.factor.solve(right, precise)
        self.residual = self.factor.residual
        return self._with_means_scaled(solved, self._ratio)

    def variance(self, on_average: bool = False) -> np.ndarray:
        change = self._direction**2 * (self._ratio - 1) * self._before
        return (self.factor.variance(on_average) + change[:, 0]).clip(0)

    def sample(self, most: int | None = None) -> np.ndarray:
        return self._with_means_scaled(self.factor.sample(most), np.sqrt(self._ratio))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._with_means_scaled(self.factor.draw(rng, count), np.sqrt(self._ratio))
