"""Real Fourier modes: 1, then √2 cos k·x and √2 sin k·x for one k of each pair ±k."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len
from scipy.sparse.linalg import LinearOperator

from graphfh._machine import require_memory
from graphfh.spaces._base import DENSE_MODES, Basis, Space
from graphfh.spaces._torus_fourier import NUFFT_DIMS, Grid, Scattered, nufft_pays

# The FFT moves points onto the grid, so they may miss it by a few roundings only.
_ON_GRID = 1e-14
# With fewer entries than this, Φ is evaluated sooner than a grid is recognised.
_TINY = 20_000


class _Modes(NamedTuple):
    """0 and one of each pair of waves ±k, sorted by |k|, then lexicographically; their spectrum."""

    waves: np.ndarray
    eigenvalues: np.ndarray
    frequencies: np.ndarray


@lru_cache(maxsize=64)
def _ball(dim: int, bound: int) -> _Modes:
    """The modes with |k|² ≤ bound. Every basis is a view of these, so a head costs nothing."""
    line = np.arange(-isqrt(bound), isqrt(bound) + 1)
    waves, squares = np.zeros((1, 0), dtype=int), np.zeros(1, dtype=int)
    for _ in range(dim):
        require_memory(64.0 * len(waves) * len(line), "these Fourier modes", "lower the degree")
        row, last = np.nonzero(line**2 <= bound - squares[:, None])
        waves, squares = np.column_stack([waves[row], line[last]]), squares[row] + line[last] ** 2
    zero = len(waves) // 2
    order = zero + np.argsort(squares[zero:], kind="stable")
    eigenvalues = squares[order].astype(float).repeat(2)[1:]
    modes = _Modes(np.asfortranarray(waves[order]), eigenvalues, np.sqrt(eigenvalues))
    for array in modes:
        array.flags.writeable = False
    return modes


def _balls(dim: int) -> Iterator[tuple[int, _Modes]]:
    """Balls that about double in size. The same few bounds recur, so the cache serves."""
    bound = 1
    while True:
        yield bound, _ball(dim, bound)
        bound = max(bound + 1, int(bound * 2 ** (2 / dim)))


def count_modes(dim: int, eigenvalue: float) -> int:
    """The number of k with |k|² ≤ eigenvalue."""
    modes = next(modes for bound, modes in _balls(dim) if bound >= int(eigenvalue))
    return int(np.searchsorted(modes.eigenvalues, eigenvalue, side="right"))


@dataclass(frozen=True, eq=False, repr=False)
class TorusBasis(Basis):
    """The first `size` real Fourier modes."""

    space: Space
    size: int
    eigenvalues: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "eigenvalues", self._modes.eigenvalues[: self.size])

    @property
    def _modes(self) -> _Modes:
        balls = (modes for _, modes in _balls(self.space.dim))
        return next(modes for modes in balls if len(modes.eigenvalues) >= self.size)

    @property
    def frequencies(self) -> np.ndarray:
        return self._modes.frequencies[: self.size]

    @property
    def _waves(self) -> np.ndarray:
        return self._modes.waves[: self.size // 2 + 1]

    def head(self, size: int) -> "TorusBasis":
        return self if size >= self.size else TorusBasis(self.space, size)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        phases = points @ self._waves[1:].T
        modes = np.empty((len(points), self.size))
        np.cos(phases, out=modes[:, 1::2])
        np.sin(phases[:, : (self.size - 1) // 2], out=modes[:, 2::2])
        modes[:, 1:] *= np.sqrt(2)
        modes[:, 0] = 1
        return modes

    def _amplitudes(self, coef: np.ndarray) -> np.ndarray:
        """The a for which Σ cφ = Re Σ aₖ exp(i k·x)."""
        amplitudes = np.zeros((self.size // 2 + 1, coef.shape[1]), dtype=complex)
        amplitudes.real[0] = coef[0]
        amplitudes.real[1:] = np.sqrt(2) * coef[1::2]
        amplitudes.imag[1 : (self.size + 1) // 2] = -np.sqrt(2) * coef[2::2]
        return amplitudes

    def _real_sums(self, sums: np.ndarray) -> np.ndarray:
        """Φᵀv from the sums Σ vᵢ exp(−i k·xᵢ): the adjoint of `_amplitudes`."""
        real = np.empty((self.size, sums.shape[1]))
        real[0] = sums.real[0]
        real[1::2] = np.sqrt(2) * sums.real[1:]
        real[2::2] = -np.sqrt(2) * sums.imag[1 : (self.size + 1) // 2]
        return real

    def _transform(self, points: np.ndarray, columns: int) -> Grid | Scattered | None:
        """The fast transform for this job, if one beats evaluating Φ."""
        if len(points) * self.size < _TINY:
            return None
        if grid := Grid.find(points, _ON_GRID):
            return grid
        pays = nufft_pays(len(points), self.size, columns, self.space.dim)
        return Scattered(points) if pays else None

    def _synthesize(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        if transform := self._transform(points, coef.shape[1]):
            return transform.series(self._waves, self._amplitudes(coef))
        return super()._synthesize(points, coef)

    def _analyze(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        if transform := self._transform(points, values.shape[1]):
            return self._real_sums(transform.sums(self._waves, values))
        return super()._analyze(points, values)

    @property
    def _products(self) -> "TorusBasis":
        """The basis that holds every product of two of these modes."""
        return TorusBasis(self.space, count_modes(self.space.dim, 4 * self.eigenvalues[-1]))

    def _gram_sums(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if self.space.dim > NUFFT_DIMS:  # there the products can outnumber the entries of G
            return super()._gram_sums(points, weights)
        return self._products._analyze(points, weights[:, None])[:, 0]

    def _gram(self, sums: np.ndarray, size: int) -> Any:
        if self.space.dim > NUFFT_DIMS:
            return super()._gram(sums, size)
        head = self.head(size)
        products = head._products
        # The weights act on products as the density Re Σ aₖ exp(i k·x) does.
        density = products._waves, products._amplitudes(sums[: len(products), None])
        return head._toeplitz(*density) if size <= DENSE_MODES else head._convolution(*density)

    def _toeplitz(self, waves: np.ndarray, density: np.ndarray) -> np.ndarray:
        """G from S(k) = Σ wᵢ exp(−i k·xᵢ), by 2 cos a cos b = cos(a − b) + cos(a + b) and so on."""
        strides = (2 * np.abs(waves).max() + 1) ** np.arange(self.space.dim)
        places = waves @ strides  # linear in k; a negative place counts from the table's end
        table = np.zeros(2 * np.abs(places).max() + 1, dtype=complex)
        table[places] += density[:, 0] / 2
        table[-places] += density[:, 0].conj() / 2
        k = self._waves @ strides
        minus, plus = table[k[:, None] - k], table[k[:, None] + k]
        gram = np.empty((2 * len(k), 2 * len(k)))
        gram[0::2, 0::2] = minus.real + plus.real
        gram[1::2, 1::2] = minus.real - plus.real
        gram[0::2, 1::2] = minus.imag - plus.imag
        gram[1::2, 0::2] = gram[0::2, 1::2].T
        # The wave 0 has no sine, and its cosine has no factor √2.
        gram[1] = gram[0] / np.sqrt(2)
        gram[:, 1] = gram[:, 0] / np.sqrt(2)
        return gram[1 : self.size + 1, 1 : self.size + 1].copy()

    def _convolution(self, waves: np.ndarray, density: np.ndarray) -> LinearOperator:
        """G as synthesis, times the density, then analysis, on a grid where nothing aliases."""
        dim, own = self.space.dim, self._waves
        side = next_fast_len(int(np.abs(waves).max() + 2 * np.abs(own).max() + 1))
        grid = Grid((side,) * dim, np.zeros(dim))
        weights = grid.series(waves, density) / side**dim

        def times(coef: np.ndarray) -> np.ndarray:
            values = grid.series(own, self._amplitudes(coef.reshape(-1, 1)))
            return self._real_sums(grid.sums(own, weights * values))

        return LinearOperator((self.size, self.size), times, times, dtype=float)
