"""The product of two spaces. A point is a point of the first, followed by one of the second."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from graphfh.errors import InputError
from graphfh.inputs import Table, as_table, joined
from graphfh.spaces.columns import accepts, join_columns, take_rows
from graphfh.spaces.exact import draws, require_table, rule_degree
from graphfh.spaces.product_basis import ProductBasis
from graphfh.spaces.rule import Rule
from graphfh.spaces.space import Space
from graphfh.spaces.span import Basis

# The default scale makes the factors reach this many varying modes at the same frequency. The
# first would do on a manifold, but one weak edge can put a graph's first anywhere near 0.
_BALANCED_MODES = 8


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
        `b`, and smooths more along it. By default the eighth non-zero frequencies of the two
        meet, whatever their units; 1 gives the Riemannian product.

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
        scale = _balance(self.a, self.b) if self.scale is None else self.scale
        if not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
            raise InputError(f"scale must be a number > 0, not {scale!r}")
        object.__setattr__(self, "scale", float(scale))

    def __repr__(self) -> str:
        return f"Product({self.a!r}, {self.b!r}, scale={self.scale:.4g})"

    @property
    def dim(self) -> int:  # type: ignore[override]
        return self.a.dim + self.b.dim

    def locate(self, X: Any) -> np.ndarray:
        X_a, X_b = X if _is_pair(X) else self._split(as_table(X))
        on_a, on_b = self.a.locate(X_a), self.b.locate(X_b)
        if len(on_a) != len(on_b):
            raise InputError(f"X pairs {len(on_a):,} points of a with {len(on_b):,} of b")
        # A space does not declare the width of its points, so the last column says where to cut.
        return np.hstack([on_a, on_b, np.full((len(on_a), 1), float(on_a.shape[1]))])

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
