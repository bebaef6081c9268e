"""Finite families of functions on a space: a basis of modes, or one function a node.

A fit is a member of such a span, and its sums over rows are kept on one. `Space.locate` turns the
user's `X` into the *points* that these methods take.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory, slices
from graphfh.base.stored import Stored, fingerprint
from graphfh.base.team import ALONE, Team
from graphfh.engines import Factor, Precision
from graphfh.filters import FlatTop

# Entries of Φ held at once: 32 MB keeps BLAS busy and memory flat.
BLOCK_ENTRIES = 2**22
# Up to here a dense G is factored in about a second.
DENSE_MODES = 4500
# Frequencies closer than this, relatively, form one group. It is above the eigensolver's error.
SAME_FREQUENCY = 1e-7
# What is known of the sites is a mean over so many, at a point between them.
BLENDED = 8
# Rows that miss a region of the space show it on this many modes.
_QUALITY_MODES = 25
# Up to here error bars are exact. Beyond, they would cost more than the fit, and are sampled.
_EXACT_VARIANCE_MODES, _VARIANCE_SAMPLES = 500, 64


class Span(Stored, ABC):
    """The defaults hold for orthonormal modes. Sums and syntheses may take a fast transform."""

    space: Any

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    def holders(self) -> Team:
        """The members that each hold some of its functions, and so some rows of any coefficients.

        Whatever is summed over the functions must be summed over them too.
        """
        return ALONE

    @property
    def whole_size(self) -> int:
        """The functions of all its holders. `len` counts this member's."""
        return len(self)

    def patches(self, data: Any) -> Any:
        """The `selection.Patches` for some sums, if no one member holds all its sites."""
        return None

    def signs(self, functions: np.ndarray, count: int) -> np.ndarray:
        """So many random signs for each of some functions, the same in every run."""
        return np.random.default_rng(0).choice([-1.0, 1.0], (len(functions), count))

    @abstractmethod
    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """Φ, of shape (rows, functions)."""

    def __call__(self, X: Any) -> np.ndarray:
        """Φ at the user's `X`, of shape (rows, functions)."""
        points = self.space.locate(X)
        what = f"{len(points):,} rows × {len(self):,} functions"
        require_memory(8.0 * len(points) * len(self), what, "pass the rows in blocks")
        return self.evaluate(points)

    def row_blocks(self, points: np.ndarray) -> list[slice]:
        return slices(len(points), BLOCK_ENTRIES // len(self))

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Φc, for c of shape (functions, columns)."""
        values = np.empty((len(points), coef.shape[1]))
        for rows in self.row_blocks(points):
            values[rows] = self.evaluate(points[rows]) @ coef
        return values

    def analyze_at(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Φᵀv, for v of shape (rows, columns)."""
        sums = np.zeros((len(self), values.shape[1]))
        for rows in self.row_blocks(points):
            sums += self.evaluate(points[rows]).T @ values[rows]
        return sums

    def gram_sums(self, points: np.ndarray, weights: np.ndarray) -> Any:
        """An array, linear in the weights (all ≥ 0), from which `gram_matrix` makes G = ΦᵀWΦ."""
        size = len(self)
        require_memory(64.0 * size**2, f"a fit on {size:,} modes", "lower the degree")
        sums = np.zeros((size, size))
        for rows in self.row_blocks(points):
            scaled = self.evaluate(points[rows]) * np.sqrt(weights[rows, None])
            sums += scaled.T @ scaled
        return sums

    def gram_matrix(self, sums: Any, size: int) -> Any:
        """G on the first `size` functions: an array, or above DENSE_MODES any operator with @."""
        return sums[:size, :size]

    def sums_by_fold(
        self, points: np.ndarray, weights: np.ndarray, values: np.ndarray, folds: list[np.ndarray]
    ) -> list[tuple[Any, np.ndarray]]:
        """(Gram sums, ΦᵀWv) for each array of row numbers in `folds`."""
        return [
            (
                self.gram_sums(points[rows], weights[rows]),
                self.analyze_at(points[rows], weights[rows, None] * values[rows]),
            )
            for rows in folds
        ]

    @property
    def constant_coef(self) -> np.ndarray:
        """The coefficients of the function 1."""
        return np.eye(len(self), 1)[:, 0]

    @property
    def outer_span(self) -> Span:
        """The span whose sums are cheapest, among those that give this one's."""
        return self

    def from_outer(self, sums: np.ndarray) -> np.ndarray:
        """Φᵀv from the outer span's."""
        return sums[: len(self)]

    def to_outer(self, coef: np.ndarray) -> np.ndarray:
        """The same functions' leading coefficients in the outer span."""
        return coef

    def from_other(self, span: Span, coef: np.ndarray) -> np.ndarray:
        """From coefficients on another outer span of the same space to those on this one."""
        return coef

    def holding(self, span: Span) -> Span:
        """The functions of `span`, as sums that are kept here can be projected on them."""
        return span

    def most_modes(self, n_labelled: int) -> int:
        """The most modes that a search on sums kept here should try."""
        return len(self)

    def at_sites(self, sites: np.ndarray) -> Any:
        """Φ at some of the outer span's sites."""
        raise NotImplementedError

    def nearest_site(self, points: np.ndarray) -> np.ndarray:
        """Each point's entry in an array that has one for each site."""
        raise NotImplementedError

    def at_nearest(self, points: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
        """Of arrays that have a row for each site, the rows of the points' nearest."""
        sites = self.nearest_site(points)
        return [array[sites] for array in arrays]

    @property
    def links(self) -> Any:
        """The lengths of the edges between its sites, as a sparse matrix; None if it has none."""
        return None

    def region_gaps(self, labelled: np.ndarray) -> np.ndarray:
        """As `Space.region_gaps`."""
        return self.space.region_gaps(labelled)

    def off_site(self, points: np.ndarray) -> np.ndarray:
        """Each point's distance from its nearest site, in the unit of `links`."""
        raise NotImplementedError

    def coordinates(self, points: np.ndarray) -> np.ndarray | None:
        """Where points may lie far from every site: their places, in the unit of `off_site`."""
        return None

    def blend(self, points: np.ndarray, count: int = BLENDED) -> Any:
        """Sparse weights ≥ 0 on up to so many sites near each point; None with no sites.

        Whatever is known of the sites then passes from one to the next without a step.
        """
        return None

    def blended(self, points: np.ndarray, values: np.ndarray, blend: Any) -> np.ndarray:
        """At points that have this `blend`, from values on the nodes. It never overshoots."""
        return blend @ values

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        """As the space's, unless these functions and their variance reach any distance."""
        return self.space.remoteness(points)

    def blind(self, load: Callable[[], np.ndarray]) -> np.ndarray | None:
        """From the rows' Φᵀw, the sites that no row is connected to; None if there are none."""
        return None

    @property
    def integrals(self) -> np.ndarray:
        """∫φ dμ."""
        return self.constant_coef

    def has_modes_of(self, space: Any) -> bool:
        """Whether these are eigenfunctions of that space's own Laplacian."""
        return False

    @abstractmethod
    def laplacian_of(self, coef: np.ndarray) -> np.ndarray:
        """The coefficients of Δf = −Σ λ² c φ."""

    @abstractmethod
    def low_pass(self, coef: np.ndarray, n: float) -> np.ndarray:
        """The coefficients of V_n f, under the paper's filter."""

    @abstractmethod
    def spectrum_of(self, coef: np.ndarray, n_modes: int) -> tuple[Basis, np.ndarray]:
        """The lowest modes, and ⟨f, φ⟩ on them."""

    @property
    @abstractmethod
    def top_frequency(self) -> float: ...

    def rule_quality(self, load: np.ndarray) -> dict[str, float]:
        """How well some rows stand for the whole space, from their Φᵀw."""
        low = load[1:_QUALITY_MODES]
        return {"rule_error": float(abs(low / load[0]).max(initial=0))} if load[0] else {}

    def covariance_root(self, factor: Factor, on_average: bool = False) -> Any:
        """R, where RRᵀ stands for the coefficients' covariance K⁻¹, perhaps only on average."""
        return factor.sample(None if len(self) <= _EXACT_VARIANCE_MODES else _VARIANCE_SAMPLES)

    def variance_table(self, root: Any, load: np.ndarray, K: Precision) -> np.ndarray:
        """The covariance, as the outer span's `variance_at` takes it."""
        return root

    def variance_at(self, points: np.ndarray, table: np.ndarray, blend: Any) -> tuple[Any, Any]:
        """A fit's variance near each point, and what the way from there to the point adds."""
        root = np.pad(table, [(0, len(self) - len(table)), (0, 0)])
        variance = np.zeros(len(points))
        for rows in slices(len(points), BLOCK_ENTRIES // root.shape[1]):
            variance[rows] = np.square(self.synthesize_at(points[rows], root)).sum(axis=1)
        return variance, 0.0


class Basis(Span):
    """The lowest eigenfunctions of a space's Laplacian, orthonormal under its measure.

    They are sorted by frequency, φ₀ = 1, and `basis(X)` is the matrix of rows × modes.
    A subclass is a frozen dataclass that gives `space`, `eigenvalues`, `evaluate` and `head`.

    Attributes
    ----------
    eigenvalues : array of shape (modes,)
    frequencies : array of shape (modes,)
        Their square roots, or the polynomial degrees where the space's literature uses those.

    Examples
    --------
    >>> import networkx as nx, graphfh as fh
    >>> basis = fh.Graph(nx.cycle_graph(4)).basis(n_modes=2)
    >>> basis.eigenvalues.round(6), basis([0, 1]).shape
    (array([0., 2., 2.]), (2, 3))
    """

    eigenvalues: np.ndarray

    @property
    def frequencies(self) -> np.ndarray:
        return np.sqrt(self.eigenvalues)

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def __repr__(self) -> str:
        return f"<basis of {len(self):,} modes on {self.space!r}>"

    @abstractmethod
    def head(self, size: int) -> Basis:
        """The first `size` modes."""

    def strictly_below(self, frequency: float) -> Basis:
        """The modes strictly below a frequency."""
        limit = frequency * (1 - SAME_FREQUENCY)
        return self.head(max(1, int(np.searchsorted(self.frequencies, limit))))

    def cut_after(self, degree: float | None, n_modes: int | None) -> Basis:
        """The modes up to a frequency, or the lowest so many and the rest of their group."""
        frequencies, count = self.frequencies, self.space.mode_count(n_modes or 1)
        top = frequencies[min(count, len(self)) - 1] if degree is None else degree
        size = int(np.searchsorted(frequencies, top * (1 + SAME_FREQUENCY), side="right"))
        return self if size == len(self) else self.head(size)

    def holding(self, span: Span) -> Span:
        if len(span) > len(self):
            raise InputError(f"the fit needs {len(span)} modes, but the moments hold {len(self)}")
        return self.head(len(span))

    def has_modes_of(self, space: Any) -> bool:
        return self.space is space or fingerprint(self.space) == fingerprint(space)

    def laplacian_of(self, coef: np.ndarray) -> np.ndarray:
        return -self.eigenvalues[:, None] * coef

    def low_pass(self, coef: np.ndarray, n: float) -> np.ndarray:
        return FlatTop()(self.frequencies / n)[:, None] * coef

    def spectrum_of(self, coef: np.ndarray, n_modes: int) -> tuple[Basis, np.ndarray]:
        return self.head(min(n_modes, len(self))), coef[:n_modes]

    @property
    def top_frequency(self) -> float:
        return float(self.frequencies[-1])
