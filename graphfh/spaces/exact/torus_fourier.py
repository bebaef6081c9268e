"""Fourier sums and series at points of the torus: by FFT on a grid, by NUFFT anywhere.

`waves` are integer vectors k, of shape (waves, dim). Both transforms offer

    sums(waves, v)   = Σᵢ vᵢ exp(−i k·xᵢ)        of shape (waves, columns)
    series(waves, a) = Re Σₖ aₖ exp(i k·xᵢ)      of shape (rows, columns)
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from math import prod
from typing import Any, Self

import numpy as np
from scipy import fft

from graphfh.base.machine import openmp_threads, require_memory, thread_count
from graphfh.spaces.exact.torus_waves import lowest

PERIOD = 2 * np.pi
# finufft has no transforms in more dimensions.
NUFFT_DIMS = 3
# The least error that finufft offers.
_NUFFT_ERROR = 1e-14
# Rough costs in nanoseconds. They choose between two routes to the same numbers.
_ENTRY, _PRODUCT, _PLAN, _CALL, _MODE = 10, 0.06, 1e6, 5e4, 100
# At that error the NUFFT spreads each point over this many cells an axis, at 1 ns a cell.
_SPREAD = 15
# Sums that take fewer nanoseconds than this are not worth an installation.
_SLOW = 2e9


def nufft_pays(rows: int, modes: int, columns: int, dim: int) -> bool:
    """Whether one NUFFT a column can be had, and is cheaper than evaluating Φ and multiplying."""
    plain, fast = _costs(rows, modes, columns, dim)
    return fast < plain and _has_finufft()


def nufft_advice(rows: int, modes: int, dim: int) -> list[str]:
    """What finufft would save, if it is absent and the plain sums of a fit are slow."""
    # G needs the sums of the modes' products, which reach twice as far along each axis.
    plain, fast = _costs(rows, 2**dim * modes, 1, dim)
    if plain < max(_SLOW, 2 * fast) or _has_finufft():
        return []
    return [
        f"on scattered points the extra 'nufft' makes these sums about {plain / fast:.0f} times "
        f"as fast, which saves {(plain - fast) / 1e9:,.0f} s or more: install it with "
        "pip install 'graphfh[nufft]' (it brings FFTW, which is under the GPL)"
    ]


def _costs(rows: int, modes: int, columns: int, dim: int) -> tuple[float, float]:
    """The nanoseconds of the plain sums, and of the NUFFT."""
    fast = _PLAN + columns * (_CALL + rows * _SPREAD**dim + modes * _MODE)
    return rows * modes * (_ENTRY + _PRODUCT * columns), fast if dim <= NUFFT_DIMS else np.inf


def _has_finufft() -> bool:
    return find_spec("finufft") is not None


def around_zero(angles: np.ndarray) -> np.ndarray:
    """The same angles in [−π, π]."""
    return angles - PERIOD * np.rint(angles / PERIOD)


@dataclass(frozen=True, eq=False)
class Grid:
    """The points origin + 2πj/shape. `cells` is each row's flat j, unless rows are in order.

    Its transforms take a head of the waves in their fixed order, so that the folding is reused.
    """

    shape: tuple[int, ...]
    origin: np.ndarray
    cells: np.ndarray | None = None

    @classmethod
    def find(cls, points: np.ndarray, tolerance: float) -> Self | None:
        """The full grid that the points form, each within `tolerance`, if they form one."""
        if not len(points):
            return None
        return cls._in_order(points, tolerance) or cls._in_any_order(points, tolerance)

    @classmethod
    def _in_order(cls, points: np.ndarray, tolerance: float) -> Self | None:
        """For rows in lexicographic order: one comparison a coordinate, and no arithmetic."""
        shape: tuple[int, ...] = ()
        for column in points.T[::-1]:
            stride = prod(shape)
            step = (column[stride] - column[0]) % PERIOD if stride < len(points) else PERIOD
            size = round(PERIOD / step) if step > tolerance else 0
            if size == 0 or len(points) % (stride * size):
                return None
            line = column[: stride * size : stride]
            misses = around_zero(line - line[0] - PERIOD * np.arange(size) / size)
            if np.abs(misses).max() > tolerance:
                return None
            if not (column.reshape(-1, size, stride) == line[:, None]).all():
                return None
            shape = (size, *shape)
        return cls(shape, points[0]) if prod(shape) == len(points) else None

    @classmethod
    def _in_any_order(cls, points: np.ndarray, tolerance: float) -> Self | None:
        shape: tuple[int, ...] = ()
        cells = np.zeros(len(points), dtype=np.intp)
        for column in points.T:
            offsets = around_zero(column - column[0])
            size = len(points) // int(np.count_nonzero(np.abs(offsets) <= tolerance))
            shape = (*shape, size)
            steps = np.rint(offsets * (size / PERIOD))
            if len(points) % prod(shape):
                return None
            if np.abs(offsets - steps * (PERIOD / size)).max() > tolerance:
                return None
            cells = cells * size + steps.astype(np.intp) % size
        full = prod(shape) == len(points) and np.bincount(cells).max() == 1
        return cls(shape, points[0], cells) if full else None

    def _shift(self, waves: np.ndarray, terms: np.ndarray, sign: int) -> np.ndarray:
        if not self.origin.any():
            return terms
        phases = sum(k * (sign * x) for k, x in zip(waves.T, self.origin, strict=True))
        return terms * np.exp(1j * phases)[:, None]

    def sums(self, waves: np.ndarray, values: np.ndarray) -> np.ndarray:
        bins, signs, _ = _fold(self.shape, len(waves))
        if self.cells is not None:
            values = values[np.argsort(self.cells)]
        sums = np.empty((values.shape[1], len(waves)), dtype=complex)
        for out, column in zip(sums, values.T, strict=True):
            spectrum = fft.rfftn(column.reshape(self.shape), workers=thread_count())
            spectrum.take(bins, out=out, mode="clip")  # "raise" would buffer the output
            out.imag *= signs
        return self._shift(waves, sums.T, -1)

    def series(self, waves: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        bins, signs, shares = _fold(self.shape, len(waves))
        values = np.empty((amplitudes.shape[1], prod(self.shape)))
        for out, column in zip(values, self._shift(waves, amplitudes, 1).T, strict=True):
            terms = column * shares
            terms.imag *= signs
            box = np.zeros((*self.shape[:-1], self.shape[-1] // 2 + 1), dtype=complex)
            np.add.at(box.ravel(), bins, terms)
            out[:] = fft.irfftn(box, self.shape, norm="forward", workers=thread_count()).ravel()
        return values.T if self.cells is None else values.T[self.cells]


@lru_cache(maxsize=2)
def _fold(shape: tuple[int, ...], count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the lowest waves alias to in a real FFT, which keeps one bin of each pair ±k.

    For each wave: its bin; −1 if that is the bin of −k; and ½ if the inverse adds the partner.
    """
    waves, last = lowest(len(shape), 2 * count - 1).waves, shape[-1]
    signs = np.where(waves[:, -1] % last <= last // 2, 1, -1)
    kept = (signs[:, None] * waves) % shape
    bins = np.ravel_multi_index(tuple(kept.T), (*shape[:-1], last // 2 + 1))
    return bins, signs.astype(float), np.where(2 * kept[:, -1] % last == 0, 1.0, 0.5)


@dataclass(frozen=True, eq=False)
class Scattered:
    """Any points, in up to NUFFT_DIMS dimensions."""

    points: np.ndarray

    @contextmanager
    def _plan(self, kind: int, waves: np.ndarray) -> Iterator[tuple[Any, Any, np.ndarray]]:
        """A plan on the box of waves around 0, the box's shape, and each wave's place in it."""
        import finufft

        reach = np.abs(waves).max(axis=0)
        shape = tuple(int(size) for size in 2 * reach + 1)
        # The NUFFT works on a complex grid that is twice as fine along each axis.
        need = 16.0 * prod(shape) * (1 + 2 ** len(shape))
        require_memory(need, f"a transform of degree {reach.max():,}", "lower the degree")
        # The phases k·x are themselves rounded, and finufft refuses to promise more than they hold.
        error = _NUFFT_ERROR + np.finfo(float).eps * max(shape)
        sign = -1 if kind == 1 else 1
        with openmp_threads() as threads:
            plan = finufft.Plan(kind, shape, eps=error, isign=sign, upsampfac=2.0, nthreads=threads)
            plan.setpts(*np.ascontiguousarray(self.points.T))
            yield plan, shape, np.ravel_multi_index(tuple((waves + reach).T), shape)

    def sums(self, waves: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums = np.empty((values.shape[1], len(waves)), dtype=complex)
        with self._plan(1, waves) as (plan, _, places):
            for out, column in zip(sums, values.T, strict=True):
                out[:] = plan.execute(column.astype(complex)).ravel()[places]
        return sums.T

    def series(self, waves: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        values = np.empty((amplitudes.shape[1], len(self.points)))
        with self._plan(2, waves) as (plan, shape, places):
            box = np.zeros(shape, dtype=complex)
            for out, column in zip(values, amplitudes.T, strict=True):
                box.ravel()[places] = column
                out[:] = plan.execute(box).real
        return values.T
