"""What every solver offers."""

from abc import ABC, abstractmethod

import numpy as np

from graphfh.engines.precision import Precision


class Factor(ABC):
    """K⁻¹, which is a fit's posterior covariance in units of the noise."""

    residual = 0.0  # of the last solve, if it was iterative

    @property
    def is_exact(self) -> bool:
        """Whether `variance` is, as after a factorisation."""
        return False

    @abstractmethod
    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        """K⁻¹·right, of shape (unknowns, columns). Comparing candidates needs fewer digits."""

    @abstractmethod
    def variance(self, on_average: bool = False) -> np.ndarray:
        """The diagonal of K⁻¹. One that is right `on_average` alone may cost less."""

    @abstractmethod
    def sample(self, most: int | None = None) -> np.ndarray:
        """R with E[RRᵀ] = K⁻¹, in at most so many columns; with None, exact if it can be."""

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """So many independent normal vectors with the covariance K⁻¹, as columns."""
        root = self.sample()
        return root @ rng.standard_normal((root.shape[1], count))


class Solver(ABC):
    @abstractmethod
    def factor(self, K: Precision) -> Factor:
        """Raises LinAlgError if K is not definite to the digits at hand."""


def probes(size: int, columns: int | None) -> np.ndarray:
    """Z with E[ZZᵀ] = I: random signs, the same in every run; or with None, I itself."""
    if columns is None:
        return np.eye(size)
    return np.random.default_rng(0).choice([-1.0, 1.0], (size, columns)) / np.sqrt(columns)
