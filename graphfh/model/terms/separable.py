"""The stations' departures from their levels and cycles: Σ (a pattern) ⊗ (a chain in time).

With C the covariance between stations, and G half that of their changes over a lag, the modes
solve Gu = g·Cu. Where the rates are slow, the precision is G⁻¹ ⊗ (the Laplacian in time) plus a
matrix ⊗ I.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import eigh

from graphfh.base.stored import Stored
from graphfh.engines import Kronecker

# Of a mode's changes, the share that stays signal whatever the noise is said to be.
_LEAST_SIGNAL = 0.02


@dataclass(frozen=True, eq=False)
class Separable(Stored):
    """modesᵀ·x are independent processes of variance 1, and a reading is x plus noise."""

    modes: np.ndarray  # (stations, modes)
    rates: np.ndarray
    noise: np.ndarray  # at each station, the variance of a reading of weight 1

    @classmethod
    def of(cls, C: np.ndarray, G: np.ndarray, lag: float, noise: np.ndarray) -> Self:
        """From the moments of noisy readings, with changes over the time `lag`."""
        raw, modes = eigh(G, C)
        change = np.maximum(raw - noise @ modes**2, _LEAST_SIGNAL * raw)
        return cls._from(modes, 1 - (raw - change), change, lag, noise)

    @classmethod
    def _from(
        cls,
        modes: np.ndarray,
        variance: np.ndarray,
        change: np.ndarray,
        lag: float,
        noise: np.ndarray,
    ) -> Self:
        variance = np.maximum(variance, 1.01 * change)
        return cls(modes / np.sqrt(variance), -np.log1p(-change / variance) / lag, noise)

    def pooled(self, pooling: float, lag: float, C: np.ndarray) -> Self:
        """With the same changes, but with long-run variances that lean toward a multiple of C.

        A short record makes some modes look slow by chance, and an outage would then follow them.
        """
        change = -np.expm1(-self.rates * lag)
        unit = np.vecdot(self.modes.T, (C @ self.modes).T)
        long_run = -np.log(change * unit)
        long_run += pooling * (long_run.mean() - long_run)
        variance = np.sqrt(np.exp(long_run) * unit * change)
        return self._from(self.modes, variance, change, lag, self.noise)

    @property
    def loadings(self) -> np.ndarray:
        """x from its modes."""
        return np.linalg.inv(self.modes.T)

    def engine(self, times: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> Kronecker:
        """For readings of these weights, beside a level at each station of this precision."""
        return Kronecker(self.modes, self.rates, times, weights / self.noise[:, None], levels)
