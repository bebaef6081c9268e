"""The Grassmannians that spheres cover, with their exact modes and rules.

A line is a pair ±v of unit vectors, and so is a hyperplane, through its normal. A plane of R⁴ is a
pair ±(a, b) of imaginary unit quaternions: the reflection 2P − I in it is the map x ↦ a x b. The
modes are the harmonics on the cover that the change of sign leaves alone: those of even degree.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from graphfh.spaces.exact.hypersphere import harmonic_orders, harmonics, hypersphere_rule
from graphfh.spaces.exact.polynomials import IndexedBasis, require_table


def _quaternion_reflections() -> np.ndarray:
    """The matrices of x ↦ eᵢ x eⱼ for the imaginary units, of shape (3, 3, 4, 4)."""
    times = np.zeros((4, 4, 4))  # e_p e_q = Σ times[p, q, r] e_r
    times[0], times[:, 0] = np.eye(4), np.eye(4)
    for p, q, r in (1, 2, 3), (2, 3, 1), (3, 1, 2):
        times[p, p, 0], times[p, q, r], times[q, p, r] = -1, 1, -1
    return np.einsum("ixs,sjr->ijrx", times[1:], times[:, 1:])


_REFLECTIONS = _quaternion_reflections()


def _direction(rank_one: np.ndarray) -> np.ndarray:
    """±u for matrices u vᵀ of unit vectors, read from the longest column."""
    lengths = np.linalg.norm(rank_one, axis=1)
    rows, longest = np.arange(len(rank_one)), lengths.argmax(axis=1)
    return rank_one[rows, :, longest] / lengths[rows, longest, None]


def _top_degree(eigenvalue: float, dim: int) -> int:
    """The highest l with l(l + dim − 1) ≤ `eigenvalue`."""
    half = (dim - 1) / 2
    return int(np.sqrt(eigenvalue + half**2) - half)


@dataclass(frozen=True, eq=False, repr=False)
class LineBasis(IndexedBasis):
    """The modes of Gr(1, n) or Gr(n − 1, n): harmonics of even degree l on S^{n−1}."""

    @classmethod
    def up_to(cls, space: Any, frequency: float) -> Self:
        orders = harmonic_orders(space.dim, _top_degree(frequency**2, space.dim) // 2 * 2)
        return cls(space, orders[orders.sum(axis=1) % 2 == 0])

    @staticmethod
    def rule(space: Any, frequency: float) -> tuple[np.ndarray, np.ndarray]:
        """Projection matrices and weights: half of a rule on the sphere."""
        v, weights = hypersphere_rule(space.dim, _top_degree(frequency**2, space.dim) // 2 * 2)
        half = len(v) // 2
        require_table(half, space.n**2, f"a rule of degree {frequency:g} on {space!r}")
        lines = v[:half, :, None] * v[:half, None, :]
        return lines if space.k == 1 else np.eye(space.n) - lines, 2 * weights[:half]

    @cached_property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        degrees = self.orders.sum(axis=1)
        return degrees * (degrees + self.space.n - 2.0)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        n = self.space.n
        P = points.reshape(-1, n, n)
        return harmonics(_direction(P if self.space.k == 1 else np.eye(n) - P), self.orders)


@dataclass(frozen=True, eq=False, repr=False)
class PlaneBasis(IndexedBasis):
    """The modes of Gr(2, 4): products Y_l(a) Y_m(b) of harmonics on S², with l + m even.

    Each sphere has the radius 1/√2, so the eigenvalue is 2l(l + 1) + 2m(m + 1). `orders` has the
    shape (modes, 2, 3), for the two harmonics.
    """

    @classmethod
    def up_to(cls, space: Any, frequency: float) -> Self:
        single = harmonic_orders(2, _top_degree(frequency**2 / 2, 2))
        require_table(len(single) ** 2, 2, f"a basis of degree {frequency:g} on {space!r}")
        degrees = single.sum(axis=1)
        each = 2 * degrees * (degrees + 1)
        even = (degrees[:, None] + degrees) % 2 == 0
        pairs = np.argwhere(even & (each[:, None] + each <= frequency**2))
        return cls(space, single[pairs[np.argsort(each[pairs].sum(axis=1), kind="stable")]])

    @staticmethod
    def rule(space: Any, frequency: float) -> tuple[np.ndarray, np.ndarray]:
        """Projection matrices and weights: half of a rule on S², times the whole of it."""
        v, weights = hypersphere_rule(2, _top_degree(frequency**2 / 2, 2))
        half = len(v) // 2
        require_table(half * len(v), 16, f"a rule of degree {frequency:g} on {space!r}")
        reflections = np.einsum("pi,qj,ijrx->pqrx", v[:half], v, _REFLECTIONS, optimize=True)
        planes = (np.eye(4) + reflections.reshape(-1, 4, 4)) / 2
        return planes, 2 * np.outer(weights[:half], weights).ravel()

    @cached_property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        degrees = self.orders.sum(axis=2)
        return (2.0 * degrees * (degrees + 1)).sum(axis=1)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        # The nine reflections are orthogonal, traceless and of norm 2, so this is a bᵀ.
        outer = (points @ _REFLECTIONS.reshape(9, 16).T / 2).reshape(-1, 3, 3)
        a = _direction(outer)
        b = np.einsum("ri,rij->rj", a, outer)
        return harmonics(a, self.orders[:, 0]) * harmonics(b, self.orders[:, 1])
