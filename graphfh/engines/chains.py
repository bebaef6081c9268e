"""Ornstein–Uhlenbeck processes at uneven times. Arrays are of shape (series, times).

The precision of one is tridiagonal: the Laplacian in time, plus a mass that sets its memory.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack


@dataclass(frozen=True, eq=False)
class Chains:
    """A tridiagonal matrix for each series. `beside` joins a time to the next, and ends with 0."""

    diagonal: np.ndarray
    beside: np.ndarray

    @classmethod
    def of(cls, rates: np.ndarray, times: np.ndarray) -> Self:
        """The precisions of processes with the covariance exp(−rate·|t − s|)."""
        steps, which = np.unique(np.diff(times, append=np.inf), return_inverse=True)
        decay = np.clip(np.outer(rates, steps), 1e-9, 100)
        extra = (1 / np.expm1(2 * decay))[:, which]
        beside = (-0.5 / np.sinh(decay))[:, which]
        beside[:, -1] = 0
        return cls(np.ascontiguousarray(1 + extra + np.roll(extra, 1, axis=1)), beside.copy())

    def mixed(self, shares: np.ndarray, weights: np.ndarray) -> Self:
        """Sums of these matrices with the given shares, plus a diagonal."""
        return type(self)(shares @ self.diagonal + weights, shares @ self.beside)

    def apply(self, x: np.ndarray) -> np.ndarray:
        flat, beside, result = x.ravel(), self.beside.ravel()[:-1], (self.diagonal * x).ravel()
        result[1:] += beside * flat[:-1]
        result[:-1] += beside * flat[1:]
        return result.reshape(x.shape)

    @cached_property
    def _factor(self) -> tuple[np.ndarray, np.ndarray]:
        return lapack.dpttrf(self.diagonal.ravel(), self.beside.ravel()[:-1])[:2]

    def solve(self, right: np.ndarray) -> np.ndarray:
        return lapack.dpttrs(*self._factor, right.ravel())[0].reshape(right.shape)

    def variance(self) -> np.ndarray:
        """The diagonal of the inverse, from the pivots of an elimination in each direction."""
        diagonal = self.diagonal.ravel()
        backward = lapack.dpttrf(diagonal[::-1], self.beside.ravel()[-2::-1])[0][::-1]
        return 1 / (self._factor[0] + backward - diagonal).reshape(self.diagonal.shape)


def bridge(
    rates: np.ndarray, before: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At so long after one known value and before the next: their weights, and the variance."""
    a, b = (np.exp(-np.outer(rates, distance)) for distance in (before, after))
    joint = np.maximum(1 - (a * b) ** 2, 1e-300)
    return a * (1 - b**2) / joint, b * (1 - a**2) / joint, (1 - a**2) * (1 - b**2) / joint


def drawn(rates: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One process of variance 1 for each rate."""
    series = rng.standard_normal((len(times), len(rates)))
    for column, kept in enumerate(np.exp(-np.outer(np.diff(times), rates)), start=1):
        series[column] = kept * series[column - 1] + np.sqrt(1 - kept**2) * series[column]
    return series.T
