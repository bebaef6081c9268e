"""The matrix K = G + Q of a fit: the rows' Gram matrix, plus a prior's penalty."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha1
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphfh.base.team import ALONE, Team

# Picks the smallest solution where the rows do not determine Π_n; far below any other term.
_RIDGE = 1e-13


@dataclass(frozen=True, eq=False)
class Precision(ABC):
    """A penalty Q, and after `plus` the sum. Solvers work on SKS, for the diagonal S = `scale`."""

    gram: Any = field(default=None, kw_only=True)

    def plus(self, gram: Any) -> Self:
        return replace(self, gram=gram)

    @abstractmethod
    def apply(self, x: np.ndarray) -> np.ndarray:
        """SKS·x, for x of shape (unknowns, columns)."""

    @property
    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """That of SKS, or a preconditioner of its size."""

    @property
    def scale(self) -> Any:
        return 1.0


@dataclass(frozen=True, eq=False)
class ModalPrecision(Precision):
    """Q = (1 − H)/H on modes. With S = H^½ a mode that the filter removes stays finite."""

    H: np.ndarray

    @cached_property
    def scale(self) -> np.ndarray:
        return np.sqrt(self.H)[:, None]

    @cached_property
    def penalty(self) -> np.ndarray:
        return 1 - self.H + _RIDGE * self.H

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.scale * (self.gram @ (self.scale * x)) + self.penalty[:, None] * x

    @property
    def diagonal(self) -> np.ndarray:
        return np.ones(len(self.H))


@dataclass(frozen=True, eq=False)
class Pencil:
    """A Laplacian T = M⁻¹L on nodes, scaled so that ΣM = 1 and its mean eigenvalue is near 1."""

    stiffness: sparse.csr_array
    measure: np.ndarray
    components: np.ndarray

    @property
    def holders(self) -> Team:
        """As `Span.holders`."""
        return ALONE

    @property
    def solver(self) -> Any:
        """The only one that can serve, if no one member holds all the nodes."""
        return None

    @cached_property
    def diagonals(self) -> tuple[np.ndarray, np.ndarray]:
        """Of T and T²."""
        squared = self.stiffness.power(2) @ (1 / self.measure)
        return self.stiffness.diagonal() / self.measure, squared / self.measure

    @cached_property
    def _members(self) -> sparse.csr_array:
        nodes = np.arange(len(self.measure))
        return sparse.csr_array((np.ones(len(nodes)), (self.components, nodes)))

    def by_component(self, values: np.ndarray) -> np.ndarray:
        """For each node, the sum of the values in its component."""
        return (self._members @ values)[self.components]

    @cached_property
    def shares(self) -> np.ndarray:
        """Of each node in the measure of its component."""
        return self.measure / self.by_component(self.measure)

    def component_means(self, x: np.ndarray) -> np.ndarray:
        """For each node, the mean of the columns x over its component."""
        return self.by_component(self.shares[:, None] * x)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """T·x."""
        return self.stiffness @ x / self.measure[:, None]

    @cached_property
    def pattern(self) -> bytes:
        """The same for pencils with the same edges."""
        return sha1(self.stiffness.indptr.tobytes() + self.stiffness.indices.tobytes()).digest()

    @classmethod
    def of_links(cls, links: sparse.csr_array, measure: np.ndarray) -> Self:
        """From the entries off the diagonal."""
        stiffness = sparse.csr_array(links - sparse.diags_array(links.sum(axis=1)))
        return cls(stiffness, measure, connected_components(stiffness, directed=False)[1])

    def power(self, s: int) -> sparse.csr_array:
        """MTˢ."""
        if s < 2:
            return self.stiffness if s else sparse.diags_array(self.measure, format="csr")
        return self.raised(self.power(s - 1))

    def raised(self, power: sparse.csr_array) -> sparse.csr_array:
        """The next power."""
        return power @ (sparse.diags_array(1 / self.measure) @ self.stiffness)


class PencilSlope(NamedTuple):
    """How a pencil changes with a parameter θ of its geometry."""

    stiffness: sparse.csr_array
    log_measure: np.ndarray

    def of_measure(self, x: np.ndarray) -> np.ndarray:
        """M⁻¹(∂M/∂θ)·x."""
        return self.log_measure[:, None] * x

    def of_laplacian(self, pencil: Pencil, x: np.ndarray) -> np.ndarray:
        """(∂T/∂θ)·x."""
        return self.stiffness @ x / pencil.measure[:, None] - self.of_measure(pencil.apply(x))


@dataclass(frozen=True, eq=False)
class SparsePrecision(Precision):
    """Q = αM ∏(shift + T) on nodes, with every shift ≥ 0."""

    pencil: Pencil
    alpha: float
    shifts: tuple[float, ...]
    levels: float | None = None  # the precision of each component's mean: see ComponentLevels

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Of M, MT, MT², ... in Q."""
        return self.alpha * np.polynomial.polynomial.polyfromroots(np.negative(self.shifts))

    @cached_property
    def pin(self) -> np.ndarray:
        """A diagonal term where nothing else fixes the level of a component that has no rows."""
        is_empty = self.pencil.by_component(self.gram.diagonal()) == 0
        return (
            self.alpha * self.pencil.measure * (is_empty & (0 in self.shifts or bool(self.levels)))
        )

    @property
    def on_constant(self) -> np.ndarray:
        """Q·1, with the components' levels."""
        if self.levels:
            return self.levels * self.pencil.shares
        return self.coefficients[0] * self.pencil.measure

    @cached_property
    def is_coupled(self) -> bool:
        """Whether rows lie between the nodes, so that G is not diagonal."""
        return self.gram.count_nonzero() > np.count_nonzero(self.gram.diagonal())

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.gram @ x + self.penalise(x)

    def penalise(self, x: np.ndarray) -> np.ndarray:
        """Q·x."""
        # One factor at a time: the rounding errors then lie where the solve damps them.
        measure, rough = self.pencil.measure[:, None], x
        for shift in self.shifts:
            image = self.pencil.stiffness @ rough
            image /= measure
            rough = image + shift * rough if shift else image
        return self.pin[:, None] * x + self.alpha * measure * rough

    @cached_property
    def penalty_diagonal(self) -> np.ndarray:
        """Exact for up to two factors; beyond, a geometric extrapolation."""
        (once, twice), (first, *others) = self.pencil.diagonals, self.shifts
        diagonal = self.alpha * self.pencil.measure * (first + once)
        for shift in others:
            diagonal *= (twice + first * once) / np.maximum(first + once, 1e-300) + shift
        return diagonal

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.gram.diagonal() + self.pin + self.penalty_diagonal
