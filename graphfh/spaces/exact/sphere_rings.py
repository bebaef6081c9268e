"""The Legendre half of the spherical harmonic transform.

On a ring of colatitude θ a function is Re Σₘ gₘ(θ) exp(imφ), for the orders m = 0, ..., L.
Mode l² is P_l0, and modes l² + 2m − 1 and l² + 2m are P_lm cos mφ and P_lm sin mφ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import roots_legendre

from graphfh.base.machine import slices

# Legendre values held at once: 128 MB. Rings whose values fit keep them; others recompute.
_TABLE_ENTRIES = 2**24


def legendre(top: int, cos: np.ndarray, sin: np.ndarray) -> Iterator[np.ndarray]:
    """P_lm(cos θ) of shape (l + 1, rows), for l = 0, ..., top, scaled for orthonormal modes.

    The recurrence runs on the scaled values, which stay below 2√l. It is stable until sinᵐθ
    underflows where it matters, beyond degree 1,800.
    """
    before, last = np.empty((0, len(cos))), np.ones((1, len(cos)))
    yield last
    for n in range(1, top + 1):
        m = np.arange(n)[:, None]
        a = np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
        b = np.sqrt(((n - 1) ** 2 - m[:-1] ** 2) / (4 * (n - 1) ** 2 - 1))
        new = np.empty((n + 1, len(cos)))
        np.multiply(last, cos, out=new[:n])
        new[: n - 1] -= b * before
        new[:n] *= a
        # From order 1 on, the values carry the √2 of the real modes.
        new[n] = np.sqrt(3 if n == 1 else 1 + 1 / (2 * n)) * sin * last[n - 1]
        before, last = last, new
        yield new


@dataclass(frozen=True, eq=False)
class Rings:
    """Coefficients of degree up to `top` to gₘ(θ) at fixed colatitudes, and the adjoint."""

    top: int
    theta: np.ndarray

    def _table(self, rings: slice) -> list[np.ndarray]:
        """For each order m: P_lm of shape (degrees from m on, rings)."""
        theta = self.theta[rings]
        starts = np.r_[0, np.cumsum(np.arange(self.top + 1, 0, -1))]
        table = np.empty((starts[-1], len(theta)))
        for n, values in enumerate(legendre(self.top, np.cos(theta), np.sin(theta))):
            table[starts[: n + 1] + n - np.arange(n + 1)] = values
        return np.split(table, starts[1:-1])

    @cached_property
    def table(self) -> list[np.ndarray]:
        return self._table(slice(None))

    def _tables(self) -> Iterator[tuple[slice, list[np.ndarray]]]:
        blocks = slices(len(self.theta), 2 * _TABLE_ENTRIES // (self.top + 2) ** 2)
        for rings in blocks:
            yield rings, self.table if len(blocks) == 1 else self._table(rings)

    @cached_property
    def _cosines(self) -> list[np.ndarray]:
        """For each order, the numbers of its cosine modes. Each sine follows its cosine."""
        squares = np.arange(self.top + 1) ** 2
        return [squares[m:] + max(2 * m - 1, 0) for m in range(self.top + 1)]

    def spread(self, coef: np.ndarray) -> np.ndarray:
        """g of shape (orders, rings, columns). Modes beyond `coef` count as 0."""
        coef = np.pad(coef, [(0, (self.top + 1) ** 2 + 1 - len(coef)), (0, 0)])
        pairs = np.ascontiguousarray(coef[:-1] - 1j * coef[1:])
        pairs.imag[self._cosines[0]] = 0
        g = np.empty((self.top + 1, len(self.theta), coef.shape[1]), dtype=complex)
        for rings, table in self._tables():
            for m, modes in enumerate(self._cosines):
                g.view(float)[m, rings] = table[m].T @ pairs[modes].view(float)
        return g

    def collect(self, g: np.ndarray) -> np.ndarray:
        """Φᵀv, from each ring's sums Σ v exp(−imφ) of shape (orders, rings, columns)."""
        parts = np.ascontiguousarray(g).view(float)
        sums = np.zeros(((self.top + 1) ** 2, g.shape[2]))
        for rings, table in self._tables():
            for m, modes in enumerate(self._cosines):
                pairs = table[m] @ parts[m, rings]
                sums[modes] += pairs[:, 0::2]
                if m > 0:
                    sums[modes + 1] -= pairs[:, 1::2]
        return sums


# A fit or a solve alternates between two degrees: its own, and that of the products.
@lru_cache(maxsize=2)
def even_rings(top: int) -> Rings:
    """Evenly spaced rings, enough to determine each gₘ as a trigonometric polynomial in θ."""
    return Rings(top, np.pi * (np.arange(top + 1) + 0.5) / (top + 1))


@lru_cache(maxsize=2)
def gauss_rings(top: int, count: int) -> tuple[Rings, np.ndarray]:
    """The Gauss–Legendre rings, and their weights, which sum to 1."""
    heights, weights = roots_legendre(count)
    return Rings(top, np.arccos(heights)), weights / 2
