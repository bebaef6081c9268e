"""The stations' departures from their levels and cycles: modes that each fade at their own rate.

With C the covariance between stations, and G half that of their changes over a lag, the modes
solve Gu = g·Cu. Where the rates are slow, the precision is G⁻¹ ⊗ (the Laplacian in time) plus a
matrix ⊗ I. It is applied by its factors, and never formed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import eigh

from graphfh.base.stored import Stored
from graphfh.spacetime.chains import Chains
from graphfh.spacetime.grid import Grid

# A station's variance leans on the network's as if that were so many readings of its own.
_LEANING = 4
# Of a mode's changes, the share that stays signal whatever the noise is said to be.
_LEAST_SIGNAL = 0.02
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Field(Stored):
    """modesᵀ·x are independent processes of variance 1, and a reading is x plus noise."""

    modes: np.ndarray  # (stations, modes)
    rates: np.ndarray
    noise: np.ndarray  # each station's variance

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

    def smooth(self, grid: Grid, y: np.ndarray, start: np.ndarray, tolerance: float) -> np.ndarray:
        """The posterior mean of x plus a free level for each station, given the readings `y`.

        Conjugate gradients, with each station's own chain as the preconditioner.
        """
        chains, weights = Chains.of(self.rates, grid.times), grid.weights / self.noise[:, None]
        own, pull = chains.mixed(self.modes**2, weights), chains.apply(np.ones_like(y))
        share = pull / pull.sum(axis=1, keepdims=True)

        def precision(x: np.ndarray) -> np.ndarray:
            z = self.modes.T @ x
            z -= np.vecdot(share, z)[:, None]
            return self.modes @ chains.apply(z) + weights * x

        x, residual = start.copy(), weights * y - precision(start)
        direction = own.solve(residual)
        energy = np.vdot(residual, direction)
        for _ in range(_MOST_STEPS):
            if energy <= tolerance**2 * x.size:
                break
            image = precision(direction)
            length = energy / np.vdot(direction, image)
            x += length * direction
            residual -= length * image
            nearest, before = own.solve(residual), energy
            energy = np.vdot(residual, nearest)
            direction = nearest + energy / before * direction
        return x


def moments(
    series: np.ndarray, grid: Grid, lag: float, floor: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """C and G of filled series, and the time that the lag stands for.

    A filling is too calm, so it gives only the correlations, and readings give the variances.
    """
    seen, (first, second) = grid.seen, grid.pairs(lag)
    changes, both = series[:, second] - series[:, first], seen[:, second] & seen[:, first]
    variance = _leaning(np.vecdot(series * seen, series), seen.sum(axis=1) - 1, floor)
    sums, counts = np.vecdot(changes * both, changes) / 2, both.sum(axis=1)
    if not counts.any():
        sums, counts = np.vecdot(changes, changes) / 2, counts + len(first)
    change = variance * _leaning(sums / variance, counts, 1e-9)
    time = float(np.mean(grid.times[second] - grid.times[first]))
    return _rescaled(series @ series.T, variance), _rescaled(changes @ changes.T, change), time


def _leaning(sums: np.ndarray, counts: np.ndarray, floor: float) -> np.ndarray:
    """Mean squares, moved toward their median in ratio: stations may differ by any factor."""
    own = sums / np.maximum(counts, 1)
    is_known = (counts > 0) & (own > floor)
    usual = np.median(own[is_known]) if is_known.any() else floor
    logs = counts * np.log(np.maximum(own, 1e-8 * usual)) + _LEANING * np.log(usual)
    return np.exp(logs / (counts + _LEANING))


def _rescaled(products: np.ndarray, variance: np.ndarray) -> np.ndarray:
    scale = np.sqrt(variance / np.maximum(products.diagonal(), 1e-12 * variance))
    result = products * np.outer(scale, scale)
    np.fill_diagonal(result, variance)
    return result
