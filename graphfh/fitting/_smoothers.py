"""What the two least-squares solvers have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from graphfh.filters import Filter
from graphfh.fitting._moments import Moments
from graphfh.spaces.base import Frame

Folds = tuple[int, ...]

# Up to this many functions, memory can hold the matrices of several folds at once.
SMALL_FRAME = 50_000


@dataclass(frozen=True)
class Choice:
    """Settings that leave nothing to tune. With neither size given, all modes are used."""

    filter: Filter
    laplacian: str | None = None
    degree: float | None = None
    n_modes: int | None = None

    @property
    def on_modes(self) -> bool:
        return self.degree is not None or self.n_modes is not None

    def settings(self) -> dict[str, Any]:
        """As arguments of an estimator."""
        given = {"laplacian": self.laplacian, "degree": self.degree, "n_modes": self.n_modes}
        return {"filter": str(self.filter)} | {k: v for k, v in given.items() if v is not None}


class Smoother(ABC):
    """The factored system K = G + penalty, for the rows of some folds."""

    basis: Frame
    residual = 0.0  # of the last solve, if it was iterative
    unreached: np.ndarray | None = None  # on each node, the share of the fit that is just the level

    @abstractmethod
    def solve(self, sums: np.ndarray, precise: bool) -> np.ndarray:
        """K⁻¹b. Comparing candidates needs fewer digits than the final fit does."""

    @abstractmethod
    def posterior(self) -> np.ndarray:
        """K⁻¹ as the frame's `_variance` takes it. On nodes, column 0 is each one's variance."""

    @abstractmethod
    def at_seen(self, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On the nodes that bear weight: the values of some functions, and the fit's variance."""

    @abstractmethod
    def mean_variance(self) -> float:
        """The fit's variance over the whole space, with rows or without."""

    @abstractmethod
    def total_variance(self, folds: Folds) -> float:
        """Σ w·variance over the rows of these folds: tr(K⁻¹G)."""


class System(ABC):
    """Moments, with their weights scaled to sum to 1, in the coordinates of one solver."""

    def __init__(self, moments: Moments) -> None:
        self.moments = moments

    @cached_property
    def _frame_sums(self) -> np.ndarray:
        return self.moments._sums / self.moments.weight

    def products(self, folds: Folds) -> np.ndarray:
        """VᵀWV."""
        return self.moments._products[list(folds)].sum(axis=0) / self.moments.weight

    @abstractmethod
    def sums(self, folds: Folds, size: int) -> np.ndarray:
        """ΦᵀWV."""

    @abstractmethod
    def gram(self, folds: Folds, size: int) -> Any:
        """ΦᵀWΦ."""

    @abstractmethod
    def smoother(self, choice: Choice, folds: Folds) -> Smoother: ...
