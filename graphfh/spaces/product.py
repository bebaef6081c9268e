"""The product of two spaces, its modes, and sums over rows that never form them.

A point is a point of the first space, followed by one of the second.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory, slices
from graphfh.inputs import Table, as_table, joined
from graphfh.spaces.columns import accepts, join_columns, take_rows
from graphfh.spaces.differences import Field
from graphfh.spaces.exact import draws, require_table, rule_degree
from graphfh.spaces.rule import Rule
from graphfh.spaces.space import Geometry, Space
from graphfh.spaces.span import BLOCK_ENTRIES, Basis

# The default scale makes the factors reach this many varying modes at the same frequency. The
# first would do on a manifold, but one weak edge can put a graph's first anywhere near 0.
_BALANCED_MODES = 8
# Summing by distinct point costs twice the flops for each, and a Python call: it pays from about
# this many rows to a point.
_REPEATS = 4


@dataclass(frozen=True, repr=False)
class Product(Space):
    """Pairs of a point of `a` and a point of `b`, with the product measure.

    The modes are the products φᵢψⱼ, of eigenvalue μᵢ + scale²·νⱼ. Frequencies add in the same
    way, in squares. `X` is a tuple `(X_a, X_b)`, or a 2-D array or data frame with the columns
    of `a` and then those of `b`. A graph's labels take one column.

    Parameters
    ----------
    a, b : Space
    scale : float, optional
        What a unit of frequency on `b` counts for on `a`. A larger value spends fewer modes on
        `b`, and smooths more along it; 1 gives the Riemannian product. By default the eighth
        non-zero frequencies of the two meet, whatever their units, and a fit that is given no
        `degree` or `n_modes` tunes it from there: see the model's `space_`.

    Examples
    --------
    >>> import networkx as nx, graphfh as fh
    >>> space = fh.Product(fh.Graph(nx.path_graph(["up", "mid", "down"])), fh.Torus(1))
    >>> basis = space.basis(n_modes=1)
    >>> basis([["up", 0.5], ["down", 3.0]]).round(6).tolist()
    [[1.0], [1.0]]
    >>> fh.Product(fh.Torus(1), fh.Torus(1), scale=2).basis(degree=2).eigenvalues
    array([0., 1., 1., 4., 4., 4., 4.])
    """

    a: Space
    b: Space
    scale: float | None = None

    def __post_init__(self) -> None:
        for name, factor in ("a", self.a), ("b", self.b):
            if not isinstance(factor, Space):
                raise InputError(f"{name} must be a space, not a {type(factor).__name__}")
        object.__setattr__(self, "scale_is_free", self.scale is None)
        scale = _balance(self.a, self.b) if self.scale is None else self.scale
        if not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
            raise InputError(f"scale must be a number > 0, not {scale!r}")
        object.__setattr__(self, "scale", float(scale))

    def __repr__(self) -> str:
        return f"Product({self.a!r}, {self.b!r}, scale={self.scale:.4g})"

    @property
    def dim(self) -> int:  # type: ignore[override]
        return self.a.dim + self.b.dim

    def scaled(self, factor: float) -> Geometry:
        assert self.scale is not None
        return Geometry(f"scale({self.scale * factor:.3g})")

    def under(self, geometry: Geometry | None) -> Self:
        if geometry is None:
            return self
        if not (found := re.fullmatch(r"scale\((\d+\.?\d*(?:e[-+]?\d+)?)\)", geometry.laplacian)):
            raise InputError(f"on a product, laplacian is such as 'scale(2.5)', not '{geometry}'")
        known, scale = self.__dict__.setdefault("_scaled", {}), float(found[1])
        return self if scale == self.scale else known.setdefault(scale, replace(self, scale=scale))

    def derived_state(self) -> dict[str, Any]:
        return {"scale_is_free": self.scale_is_free}

    @classmethod
    def from_stored_state(cls, state: dict[str, Any]) -> Self:
        space = cls(state["a"], state["b"], state["scale"])
        object.__setattr__(space, "scale_is_free", state.get("scale_is_free", False))
        return space

    def locate(self, X: Any) -> np.ndarray:
        X_a, X_b = X if _is_pair(X) else self._split(as_table(X))
        on_a, on_b = self.a.locate(X_a), self.b.locate(X_b)
        if len(on_a) != len(on_b):
            raise InputError(f"X pairs {len(on_a):,} points of a with {len(on_b):,} of b")
        # A space does not declare the width of its points, so the last column says where to cut.
        return np.hstack([on_a, on_b, np.full((len(on_a), 1), float(on_a.shape[1]))])

    def gradient(self, field: Field, X: np.ndarray, frequency: float) -> np.ndarray:
        X_a, X_b = self._split(as_table(X))
        points = self.locate(X)
        cut = self.a.locate(X_a[:1]).shape[1]
        if not all(factor.closed_under_products for factor in (self.a, self.b)):
            raise InputError("a product has a gradient only if both its factors are exact spaces")

        def on_a(moved: np.ndarray) -> np.ndarray:
            return field(np.hstack([moved, points[:, cut:]]))

        def on_b(moved: np.ndarray) -> np.ndarray:
            return field(np.hstack([points[:, :cut], moved, points[:, -1:]]))

        first = self.a.gradient(on_a, X_a, frequency)
        return np.hstack([first, self.b.gradient(on_b, X_b, frequency / (self.scale or 1))])

    def _split(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """Each factor's columns."""
        if len(table.shape) != 2:
            raise InputError(
                f"X must be a tuple (X_a, X_b) or have the shape (rows, columns), not {table.shape}"
            )
        order, cut = self.column_order(table.names), self._cut(table.shape[1])
        return np.asarray(table.select(order[:cut])), np.asarray(table.select(order[cut:]))

    def column_order(self, names: Sequence[str | None]) -> list[int]:
        if not any(names):
            return list(range(len(names)))
        cut = self._cut(len(names))
        second = [cut + at for at in self.b.column_order(names[cut:])]
        return self.a.column_order(names[:cut]) + second

    def _cut(self, width: int) -> int:
        """Where the columns of `b` begin. It depends on the width alone, so all ranks agree."""
        cuts = [c for c in range(1, width) if accepts(self.a, c) and accepts(self.b, width - c)]
        if len(cuts) != 1:
            raise InputError(
                f"there is {'more than one' if cuts else 'no'} way to share {width} column(s) "
                f"of X between {self.a!r} and {self.b!r}: pass the tuple (X_a, X_b)"
            )
        return cuts[0]

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        assert self.scale is not None
        if degree is not None:
            first, second = self.a.basis(degree=degree), self.b.basis(degree=degree / self.scale)
            return ProductBasis.of(self, first, second, rule_degree(degree))
        assert n_modes is not None
        require_table(n_modes, 2, f"a basis of {n_modes:,} modes")
        # A graph's modes are dear, so each factor grows only while it may hold a lower pair.
        sizes = np.full(2, int(np.sqrt(n_modes)) + 1)
        while True:
            first, second = self.a.basis(n_modes=sizes[0]), self.b.basis(n_modes=sizes[1])
            basis = ProductBasis.of(self, first, second, np.inf)
            top = basis.frequencies[n_modes - 1] if len(basis) >= n_modes else np.inf
            reach = np.array([first.frequencies[-1], self.scale * second.frequencies[-1]])
            held = np.array([len(first), len(second)])
            short = (reach < top) & (held >= sizes)
            if not short.any():
                return basis
            sizes = np.where(short, 2 * held, sizes)

    def mode_count(self, n_modes: int) -> int:
        # The constants of a graph's further components are free, as they are on the graph.
        return n_modes + self.a.mode_count(1) * self.b.mode_count(1) - 1

    def rule(self, degree: float) -> Rule:
        """Every pair of the factors' rules, as a 2-D array, with the product of the weights."""
        assert self.scale is not None
        rule_degree(degree)
        first, second = self.a.rule(degree), self.b.rule(degree / self.scale)
        shape = len(first.weights), len(second.weights)
        require_table(shape[0] * shape[1], self.dim, f"a rule of degree {degree:g} on {self!r}")
        i, j = np.indices(shape).reshape(2, -1)
        on_a, on_b = take_rows(first.points, i), take_rows(second.points, j)
        points = join_columns((self.a, on_a), (self.b, on_b))
        weights = first.weights[i] * second.weights[j]
        residual = max(first.residual, second.residual)
        return Rule(points, weights, degree, residual, "the product of two rules")

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """`n` independent pairs, as a 2-D array."""
        n, rng = draws(n, self.dim, random_state)
        return join_columns((self.a, self.a.sample(n, rng)), (self.b, self.b.sample(n, rng)))

    @property
    def closed_under_products(self) -> bool:
        return self.a.closed_under_products and self.b.closed_under_products

    @property
    def needs_footprint(self) -> bool:
        return False  # its points are no positions

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        on_a, on_b = np.hsplit(points[:, :-1], [int(points[:1, -1].sum())])
        return (
            np.maximum(self.a.remoteness(on_a), self.b.remoteness(on_b))
            if len(points)
            else points[:, 0]
        )

    def laid_on(self, page: Any) -> Any:
        return page.pair(self.a, self.b)

    def report_facts(self) -> dict[str, Any]:
        facts, first, second = super().report_facts(), self.a.report_facts(), self.b.report_facts()
        lists = {key: [*first.get(key, []), *second.get(key, [])] for key in ("notes", "warnings")}
        return {**facts, "scale": self.scale, **lists}


def by_rows(space: Space, X: Any) -> Any:
    """A checked `X` with one item for each point, which a product's pair is not."""
    if not (isinstance(space, Product) and _is_pair(X)):
        return joined(X)
    return join_columns((space.a, by_rows(space.a, X[0])), (space.b, by_rows(space.b, X[1])))


def _is_pair(X: Any) -> bool:
    return isinstance(X, tuple) and len(X) == 2


def _balance(a: Space, b: Space) -> float:
    """The scale at which both factors hold the same few varying modes."""
    first, second = (space.basis(n_modes=_BALANCED_MODES + 1).frequencies for space in (a, b))
    first, second = first[first > 0], second[second > 0]
    count = min(len(first), len(second), _BALANCED_MODES)
    return first[count - 1] / second[count - 1] if count else 1.0


@dataclass(frozen=True, eq=False, repr=False)
class ProductBasis(Basis):
    """The products φᵢψⱼ for the rows (i, j) of `pairs`.

    It holds the factors' bases, since a graph's eigenvectors cannot be computed again alike.
    """

    space: Any
    first: Basis
    second: Basis
    pairs: np.ndarray

    @classmethod
    def of(cls, space: Any, first: Basis, second: Basis, frequency: float) -> Self:
        """The products up to a frequency: in its order, and then in that of (i, j)."""
        shape = len(first), len(second)
        require_table(shape[0] * shape[1], 2, f"the products of {shape[0]:,} × {shape[1]:,} modes")
        pairs = np.indices(shape).reshape(2, -1).T
        frequencies = cls(space, first, second, pairs).frequencies
        order = np.argsort(frequencies, kind="stable")
        return cls(space, first, second, pairs[order[frequencies[order] <= frequency]])

    def _add(self, on_a: np.ndarray, on_b: np.ndarray) -> np.ndarray:
        return on_a[self.pairs[:, 0]] + self.space.scale**2 * on_b[self.pairs[:, 1]]

    @cached_property
    def eigenvalues(self) -> np.ndarray:  # type: ignore[override]
        return self._add(self.first.eigenvalues, self.second.eigenvalues)

    @cached_property
    def frequencies(self) -> np.ndarray:
        return np.sqrt(self._add(self.first.frequencies**2, self.second.frequencies**2))

    def head(self, size: int) -> "ProductBasis":
        pairs = self.pairs[:size]
        i, j = pairs.max(axis=0).tolist()
        return ProductBasis(self.space, self.first.head(i + 1), self.second.head(j + 1), pairs)

    def most_modes(self, n_labelled: int) -> int:
        return len(self) + 1 - self.space.mode_count(1)  # further components' constants are extra

    def _sides(self, points: np.ndarray) -> list[np.ndarray]:
        return np.hsplit(points[:, :-1], [int(points[0, -1])])

    def _factors(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        on_a, on_b = self._sides(points)
        return self.first.evaluate(on_a), self.second.evaluate(on_b)

    def _factor_blocks(self, points: np.ndarray) -> list[slice]:
        return slices(len(points), BLOCK_ENTRIES // (len(self.first) + len(self.second)))

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        if not len(points):
            return np.empty((0, len(self)))
        A, B = self._factors(points)
        return A[:, self.pairs[:, 0]] * B[:, self.pairs[:, 1]]

    def synthesize_at(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Σ Aᵢ Cᵢⱼ Bⱼ for each row, with the coefficients laid out as a matrix C."""
        values = np.empty((len(points), coef.shape[1]))
        C = np.zeros((len(self.first), len(self.second)))
        for rows in self._factor_blocks(points):
            A, B = self._factors(points[rows])
            for column in range(coef.shape[1]):
                C[*self.pairs.T] = coef[:, column]
                values[rows, column] = np.einsum("rj,rj->r", A @ C, B)
        return values

    def analyze_at(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The entries (i, j) of Aᵀ diag(v) B."""
        sums = np.zeros((len(self), values.shape[1]))
        for rows in self._factor_blocks(points):
            A, B = self._factors(points[rows])
            for column in range(values.shape[1]):
                sums[:, column] += (A.T @ (values[rows, column, None] * B))[*self.pairs.T]
        return sums

    def gram_sums(self, points: np.ndarray, weights: np.ndarray) -> Any:
        """G, by distinct point where a factor has few: sensors, or times of day."""
        if not len(points):
            return super().gram_sums(points, weights)
        sides = self._sides(points)
        distinct = [np.unique(side, axis=0, return_inverse=True) for side in sides]
        few = int(len(distinct[1][0]) < len(distinct[0][0]))
        sites, site_of_row = distinct[few]
        if _REPEATS * len(sites) >= len(points):
            return super().gram_sums(points, weights)
        size = len(self)
        require_memory(64.0 * size**2, f"a fit on {size:,} modes", "lower the degree")
        outer, inner = (self.second, self.first) if few else (self.first, self.second)
        i, j, others = self.pairs[:, few], self.pairs[:, 1 - few], sides[1 - few]
        order = np.argsort(site_of_row.ravel(), kind="stable")
        rows_at = np.split(order, np.cumsum(np.bincount(site_of_row.ravel()))[:-1])
        gram = np.zeros((size, size))
        # G[(i, j), (i′, j′)] = Σ φᵢ(s) φᵢ′(s) S_s[j, j′], where S_s is the other factor's G on
        # the rows at the site s.
        for block in slices(len(sites), BLOCK_ENTRIES // max(len(inner) ** 2, size)):
            phi = outer.evaluate(sites[block])[:, i]
            # The plain sums, since a basis's own may be in any form.
            S = np.array([Basis.gram_sums(inner, others[r], weights[r]) for r in rows_at[block]])
            for mode in range(len(inner)):
                gram[j == mode] += phi[:, j == mode].T @ (phi * S[:, mode, j])
        return (gram + gram.T) / 2
