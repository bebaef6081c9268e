"""The flat torus, and its modes: 1, then √2 cos k·x and √2 sin k·x for one k of each pair ±k."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.fft import next_fast_len
from scipy.sparse.linalg import LinearOperator

from graphfh.base.machine import require_memory
from graphfh.base.team import Team
from graphfh.inputs import as_coordinates
from graphfh.spaces.exact.torus_fourier import (
    NUFFT_DIMS,
    PERIOD,
    Grid,
    Scattered,
    nufft_advice,
    nufft_pays,
)
from graphfh.spaces.exact.torus_waves import count_modes, lowest
from graphfh.spaces.rule import ROUNDED, Rule, check_count
from graphfh.spaces.space import Space, check_size
from graphfh.spaces.span import DENSE_MODES, SAME_FREQUENCY, Basis

# Where a row costs O(1), an automatic fit is bounded by its hundred or so factorisations of G.
FACTORED_MODES = 2500
# The FFT moves points onto the grid, so they may miss it by a few roundings only.
_ON_GRID = 1e-14
# With fewer entries than this, Φ is evaluated sooner than a grid is recognised.
_TINY = 20_000


@dataclass(frozen=True)
class Torus(Space):
    """The flat torus of period 2π along each axis, with the uniform measure.

    `X` holds angles in radians, of shape (rows, dim). The modes are 1, √2 cos k·x and
    √2 sin k·x, of frequency ‖k‖. Sums over rows take an FFT on a full grid, and a NUFFT at
    scattered points in up to three dimensions.

    Parameters
    ----------
    dim : int
        The number of angles; 1 is the circle.

    Examples
    --------
    >>> torus = Torus(2)
    >>> torus.basis(degree=1.5).eigenvalues
    array([0., 1., 1., 1., 1., 2., 2., 2., 2.])
    >>> torus.rule(3 * 4 - 1).points.shape  # the paper's 3n × 3n grid
    (144, 2)
    """

    dim: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", check_count("dim", self.dim, least=1))

    def locate(self, X: Any) -> np.ndarray:
        points = as_coordinates(X, [self.dim])
        if points.size and (points.min() < 0 or points.max() >= PERIOD):
            points = points - PERIOD * np.floor(points / PERIOD)
            points[(points < 0) | (points >= PERIOD)] = 0  # rounding can land on either side
        return points

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        if degree is None:
            assert n_modes is not None
            degree = lowest(self.dim, int(n_modes)).frequencies[-1]
        return TorusBasis(self, count_modes(self.dim, (degree * (1 + SAME_FREQUENCY)) ** 2))

    def rule(self, degree: float) -> Rule:
        """Equal weights on the grid 2πj/M, with M = ⌊degree⌋ + 1, in lexicographic order."""
        check_size(degree, None)
        side = int(degree) + 1
        what = f"a grid of {side:,} points an axis"
        require_memory(24.0 * self.dim * side**self.dim, what, "lower the degree")
        steps = np.indices((side,) * self.dim).reshape(self.dim, -1).T
        points = np.ascontiguousarray(PERIOD * steps / side)
        return Rule(points, np.full(len(points), 1 / len(points)), degree, source="a uniform grid")

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """`n` uniform points, of shape (n, dim)."""
        shape = (check_count("n", n, least=0), self.dim)
        return np.random.default_rng(random_state).uniform(0, PERIOD, shape)

    def measure_weights(self, points: np.ndarray, team: Team) -> tuple[np.ndarray, float] | None:
        grid = Grid.find(points, ROUNDED) if team.size == 1 else None
        if grid is None:
            return None
        return np.full(len(points), 1 / len(points)), float(min(grid.shape))

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        return np.tile([0, PERIOD], (self.dim, 1))

    @property
    def coordinate_period(self) -> float:
        return PERIOD

    def laid_on(self, page: Any) -> Any:
        return page.box(self.map_box(None), "θ")

    def resolution_facts(self, frequency: float) -> dict[str, Any]:
        return {"resolution": np.pi / frequency, "unit": "radians"}

    def speed_advice(self, rows: int, modes: int) -> list[str]:
        return nufft_advice(rows, modes, self.dim)

    def affordable_modes(self, n_rows: int) -> int:
        if self.dim > NUFFT_DIMS:
            return super().affordable_modes(n_rows)
        return min(2 * n_rows + 16, FACTORED_MODES)


@dataclass(frozen=True, eq=False, repr=False)
class TorusBasis(Basis):
    """The first `size` real Fourier modes."""

    space: Space
    size: int
    eigenvalues: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "eigenvalues", lowest(self.space.dim, self.size).eigenvalues)

    @property
    def frequencies(self) -> np.ndarray:
        return lowest(self.space.dim, self.size).frequencies

    @property
    def _waves(self) -> np.ndarray:
        return lowest(self.space.dim, self.size).waves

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
        np.multiply(coef[1::2], np.sqrt(2), out=amplitudes.real[1:])
        np.multiply(coef[2::2], -np.sqrt(2), out=amplitudes.imag[1 : (self.size + 1) // 2])
        return amplitudes

    def _real_sums(self, sums: np.ndarray) -> np.ndarray:
        """Φᵀv from the sums Σ vᵢ exp(−i k·xᵢ): the adjoint of `_amplitudes`."""
        real = np.empty((self.size, sums.shape[1]))
        real[0] = sums.real[0]
        np.multiply(sums.real[1:], np.sqrt(2), out=real[1::2])
        np.multiply(sums.imag[1 : (self.size + 1) // 2], -np.sqrt(2), out=real[2::2])
        return real

    def _transform(self, points: np.ndarray, columns: int) -> Grid | Scattered | None:
        """The fast transform for this job, if one beats evaluating Φ."""
        if len(points) * self.size < _TINY:
            return None
        if grid := Grid.find(points, _ON_GRID):
            return grid
        pays = nufft_pays(len(points), self.size, columns, self.space.dim)
        return Scattered(points) if pays else None

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        if transform := self._transform(points, coef.shape[1]):
            return transform.series(self._waves, self._amplitudes(coef))
        return super().synthesize_at(points, coef)

    def analyze_at(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        if transform := self._transform(points, values.shape[1]):
            return self._real_sums(transform.sums(self._waves, values))
        return super().analyze_at(points, values)

    @property
    def _products(self) -> "TorusBasis":
        """The basis that holds every product of two of these modes."""
        return TorusBasis(self.space, count_modes(self.space.dim, 4 * self.eigenvalues[-1]))

    def gram_sums(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if self.space.dim > NUFFT_DIMS:  # there the products can outnumber the entries of G
            return super().gram_sums(points, weights)
        return self._products.analyze_at(points, weights[:, None])[:, 0]

    def gram_matrix(self, sums: np.ndarray, size: int) -> Any:
        if self.space.dim > NUFFT_DIMS:
            return super().gram_matrix(sums, size)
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
        side = next_fast_len(int(np.abs(waves).max() + 2 * np.abs(own).max() + 1), real=True)
        grid = Grid((side,) * dim, np.zeros(dim))
        weights = grid.series(waves, density) / side**dim

        def times(coef: np.ndarray) -> np.ndarray:
            values = grid.series(own, self._amplitudes(coef.reshape(-1, 1)))
            return self._real_sums(grid.sums(own, weights * values))

        return LinearOperator((self.size, self.size), times, times, dtype=float)
