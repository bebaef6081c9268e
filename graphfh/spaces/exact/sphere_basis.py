"""Real spherical harmonics on the two-sphere, with fast transforms at scattered points.

A harmonic of degree l is a trigonometric polynomial of degree l in colatitude and longitude (the
double Fourier sphere). So Legendre functions are needed on a few rings only, and the torus's
NUFFT reaches the points.
"""

from dataclasses import dataclass, field
from math import isqrt
from typing import Any

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from graphfh.base.machine import slices
from graphfh.spaces.exact.sphere_rings import even_rings, gauss_rings, legendre
from graphfh.spaces.exact.torus_fourier import PERIOD, Scattered, nufft_pays
from graphfh.spaces.space import Space
from graphfh.spaces.span import BLOCK_ENTRIES, DENSE_MODES, Basis

# Rows a pass of the recurrence takes, so that its arrays stay in the processor's cache.
_CACHED_ROWS = 1024


def _angles(points: np.ndarray) -> np.ndarray:
    """Longitude φ and colatitude θ, in radians."""
    x, y, z = points.T
    return np.column_stack([np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)])


def _circular(top: int, longitudes: np.ndarray) -> np.ndarray:
    """The rows 1, cos φ, sin φ, ..., cos Lφ, sin Lφ."""
    phases = np.arange(1, top + 1)[:, None] * longitudes
    rows = np.ones((2 * top + 1, len(longitudes)))
    rows[1::2], rows[2::2] = np.cos(phases), np.sin(phases)
    return rows


@dataclass(frozen=True, eq=False, repr=False)
class SphereBasis(Basis):
    """The first `size` real harmonics. Within a degree: m = 0, then cos mφ and sin mφ in turn."""

    space: Space
    size: int
    eigenvalues: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "eigenvalues", self.frequencies * (self.frequencies + 1))

    @property
    def frequencies(self) -> np.ndarray:
        return np.floor(np.sqrt(np.arange(self.size)))

    @property
    def _top(self) -> int:
        return isqrt(self.size - 1)

    def head(self, size: int) -> "SphereBasis":
        return self if size >= self.size else SphereBasis(self.space, size)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        modes = np.empty(((self._top + 1) ** 2, len(points)))
        for rows in slices(len(points), _CACHED_ROWS):
            x, y, z = np.ascontiguousarray(points[rows].T)
            circular = _circular(self._top, np.arctan2(y, x))
            for n, values in enumerate(legendre(self._top, z, np.hypot(x, y))):
                degree = modes[n**2 : (n + 1) ** 2, rows]
                np.multiply(values, circular[0 : 2 * n + 1 : 2], out=degree[0::2])
                np.multiply(values[1:], circular[1 : 2 * n : 2], out=degree[1::2])
        return modes[: self.size].T

    def _double_fourier(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The waves (m, k), and for even and odd m the matrix from gₘ on rings to its series in θ.

        Past the pole gₘ(−θ) = (−1)ᵐ gₘ(θ), so the series has only cosines or only sines.
        """
        top = self._top
        waves = np.indices((top + 1, 2 * top + 1)).reshape(2, -1).T - [0, top]
        phases = np.arange(-top, top + 1)[:, None] * even_rings(top).theta
        return waves, [np.cos(phases) / (top + 1), -1j * np.sin(phases) / (top + 1)]

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        if not nufft_pays(len(points), self.size, coef.shape[1], dim=2):
            return super().synthesize_at(points, coef)
        waves, to_series = self._double_fourier()
        transform = Scattered(_angles(points))
        values = np.empty((len(points), coef.shape[1]))
        for columns in slices(coef.shape[1], BLOCK_ENTRIES // len(waves)):
            g = even_rings(self._top).spread(coef[:, columns])
            series = np.empty((len(g), 2 * self._top + 1, g.shape[2]), dtype=complex)
            for odd, matrix in enumerate(to_series):
                series[odd::2] = np.einsum("kj,mjc->mkc", matrix, g[odd::2], optimize=True)
            values[:, columns] = transform.series(waves, series.reshape(len(waves), -1))
        return values

    def analyze_at(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        if not nufft_pays(len(points), self.size, values.shape[1], dim=2):
            return super().analyze_at(points, values)
        waves, to_series = self._double_fourier()
        transform, orders = Scattered(_angles(points)), self._top + 1
        sums = np.empty((self.size, values.shape[1]))
        for columns in slices(values.shape[1], BLOCK_ENTRIES // len(waves)):
            series = transform.sums(waves, values[:, columns]).reshape(orders, 2 * orders - 1, -1)
            g = np.empty((orders, orders, series.shape[2]), dtype=complex)
            for odd, matrix in enumerate(to_series):
                g[odd::2] = np.einsum("kj,mkc->mjc", matrix.conj(), series[odd::2], optimize=True)
            sums[:, columns] = even_rings(self._top).collect(g)[: self.size]
        return sums

    def gram_sums(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weights' sums on the harmonics of twice the degree, which hold every product."""
        products = SphereBasis(self.space, (2 * self._top + 1) ** 2)
        return products.analyze_at(points, weights[:, None])[:, 0]

    def gram_matrix(self, sums: np.ndarray, size: int) -> Any:
        # The weights act on products as the density with the coefficients `sums` does, and a
        # Gauss grid of four times the degree integrates density × product exactly.
        head = self.head(size)
        top = head._top
        rings, ring_weights = gauss_rings(2 * top, 2 * top + 1)
        around = fft.next_fast_len(4 * top + 1, real=True)
        density = _on_grid(rings.spread(sums[: (2 * top + 1) ** 2, None]), around)
        weights = density * ring_weights / around
        return head._dense_gram(weights) if size <= DENSE_MODES else head._gram_operator(weights)

    def _dense_gram(self, weights: np.ndarray) -> np.ndarray:
        """G for weights on the Gauss grid, summed over longitudes first and then over rings."""
        top, (around, count) = self._top, weights.shape
        table = gauss_rings(top, count)[0].table
        circular = _circular(top, PERIOD * np.arange(around) / around)
        # Modes that share a circular factor are kept together, and put in order at the end.
        blocks = [table[(row + 1) // 2] for row in range(len(circular))]
        factor = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        degree = np.concatenate([np.arange(top + 1 - len(block), top + 1) for block in blocks])
        values = np.concatenate(blocks)
        gram, start = np.empty((len(values), len(values))), 0
        for row, block in zip(circular, blocks, strict=True):
            on_rings = (circular * row) @ weights
            own = slice(start, start + len(block))
            gram[own, start:] = block @ (on_rings[factor[start:]] * values[start:]).T
            gram[start:, own] = gram[own, start:].T
            start = own.stop
        order = np.argsort(degree**2 + factor)[: self.size]
        return gram[order].take(order, axis=1)

    def _gram_operator(self, weights: np.ndarray) -> LinearOperator:
        """The same G as synthesis on the grid, times the weights, then analysis."""
        rings, _ = gauss_rings(self._top, weights.shape[1])

        def times(coef: np.ndarray) -> np.ndarray:
            values = _on_grid(rings.spread(coef.reshape(-1, 1)), len(weights))
            g = fft.rfft(weights * values, axis=0)[: self._top + 1]
            return rings.collect(g[:, :, None])[: self.size]

        return LinearOperator((self.size, self.size), times, times, dtype=float)


def _on_grid(g: np.ndarray, around: int) -> np.ndarray:
    """Re Σ gₘ exp(imφ) for one column, of shape (longitudes, rings)."""
    halves = g[:, :, 0] / 2  # irfft adds the conjugate of every order but 0
    halves[0] *= 2
    return fft.irfft(halves, around, axis=0, norm="forward")
