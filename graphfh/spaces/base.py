"""What every space and basis offers.

Users pass `X` in the space's own terms: node labels, degrees of longitude, matrices.
`Space.locate` turns it into *points*, a float array of rows × columns, which is what every
other method here takes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from graphfh.errors import InputError
from graphfh.machine import require_memory, slices
from graphfh.stored import Stored
from graphfh.team import Team

if TYPE_CHECKING:
    from graphfh.spaces.nodes import Nodes
    from graphfh.spaces.rule import Rule

# Entries of Φ held at once: 32 MB keeps BLAS busy and memory flat.
BLOCK_ENTRIES = 2**22
# Up to here a dense G is factored in about a second.
DENSE_MODES = 4500
# Frequencies closer than this, relatively, form one group. It is above the eigensolver's error.
SAME_FREQUENCY = 1e-7
# Rows that miss a region of the space show it on this many modes.
_QUALITY_MODES = 25


class Frame(Stored, ABC):
    """A finite family of functions on a space, on which sums over rows are kept.

    Only `evaluate` is required. The rest may be overridden by a fast transform.
    """

    space: Space

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """Φ, of shape (rows, functions)."""

    def __call__(self, X: Any) -> np.ndarray:
        """Φ at the user's `X`, of shape (rows, functions)."""
        points = self.space.locate(X)
        what = f"{len(points):,} rows × {len(self):,} functions"
        require_memory(8.0 * len(points) * len(self), what, "pass the rows in blocks")
        return self.evaluate(points)

    def _blocks(self, points: np.ndarray) -> list[slice]:
        return slices(len(points), BLOCK_ENTRIES // len(self))

    def _synthesize(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Φc, for c of shape (functions, columns)."""
        values = np.empty((len(points), coef.shape[1]))
        for rows in self._blocks(points):
            values[rows] = self.evaluate(points[rows]) @ coef
        return values

    def _analyze(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Φᵀv, for v of shape (rows, columns)."""
        sums = np.zeros((len(self), values.shape[1]))
        for rows in self._blocks(points):
            sums += self.evaluate(points[rows]).T @ values[rows]
        return sums

    def _gram_sums(self, points: np.ndarray, weights: np.ndarray) -> Any:
        """An array, linear in the weights (all ≥ 0), from which `_gram` makes G = ΦᵀWΦ."""
        size = len(self)
        require_memory(64.0 * size**2, f"a fit on {size:,} modes", "lower the degree")
        sums = np.zeros((size, size))
        for rows in self._blocks(points):
            scaled = self.evaluate(points[rows]) * np.sqrt(weights[rows, None])
            sums += scaled.T @ scaled
        return sums

    def _gram(self, sums: Any, size: int) -> Any:
        """G on the first `size` functions: an array, or above DENSE_MODES any operator with @."""
        return sums[:size, :size]

    def _sums_by_fold(
        self, points: np.ndarray, weights: np.ndarray, values: np.ndarray, folds: list[np.ndarray]
    ) -> list[tuple[Any, np.ndarray]]:
        """(Gram sums, ΦᵀWv) for each array of row numbers in `folds`."""
        return [
            (
                self._gram_sums(points[rows], weights[rows]),
                self._analyze(points[rows], weights[rows, None] * values[rows]),
            )
            for rows in folds
        ]

    @property
    def _constant(self) -> np.ndarray:
        """The coefficients of the function 1."""
        return np.eye(len(self), 1)[:, 0]

    @property
    def _frame(self) -> Frame:
        """The cheapest frame whose sums give this one's."""
        return self

    def _from_frame(self, sums: np.ndarray) -> np.ndarray:
        """Φᵀv from the frame's own."""
        return sums[: len(self)]

    def _to_frame(self, coef: np.ndarray) -> np.ndarray:
        """The same functions' leading coefficients in the frame."""
        return coef

    def _on_frame(self, nodes: np.ndarray) -> np.ndarray:
        """Where the frame is a space's nodes: Φ at some of them."""
        raise NotImplementedError

    def _quality(self, load: np.ndarray) -> dict[str, float]:
        """How well some rows stand for the whole space, from their Φᵀw."""
        low = load[1:_QUALITY_MODES]
        return {"rule_error": float(abs(low / load[0]).max(initial=0))} if load[0] else {}

    def _variance(self, points: np.ndarray, posterior: np.ndarray) -> np.ndarray:
        """At each point, for coefficients with the covariance posterior · posteriorᵀ."""
        root = np.pad(posterior, [(0, len(self) - len(posterior)), (0, 0)])
        variance = np.zeros(len(points))
        for rows in slices(len(points), BLOCK_ENTRIES // root.shape[1]):
            variance[rows] = np.square(self._synthesize(points[rows], root)).sum(axis=1)
        return variance


class Basis(Frame):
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

    def _below(self, frequency: float) -> Basis:
        """The modes strictly below a frequency."""
        limit = frequency * (1 - SAME_FREQUENCY)
        return self.head(max(1, int(np.searchsorted(self.frequencies, limit))))


class Space(Stored, ABC):
    """A set with a measure of mass 1 and a Laplacian. Spaces are immutable.

    A subclass is a frozen dataclass that gives `dim`, `locate` and `compute_basis`, and where it
    can `rule` and `sample`.

    Examples
    --------
    >>> import graphfh as fh
    >>> isinstance(fh.Torus(2), fh.Space), len(fh.Torus(2).basis(degree=1))
    (True, 5)
    """

    dim: int

    @abstractmethod
    def locate(self, X: Any) -> np.ndarray:
        """Check the user's `X` and return its points, as floats of shape (rows, columns)."""

    @abstractmethod
    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        """A basis that holds at least what is asked, and ends with a whole group."""

    def basis(self, *, degree: float | None = None, n_modes: int | None = None) -> Basis:
        """The modes of frequency up to `degree`, or the lowest `n_modes`.

        A basis never ends inside a group of equal eigenvalues, so it may hold more than
        `n_modes`. The space remembers what it has computed.
        """
        check_size(degree, n_modes)
        if degree is None and n_modes is None:
            raise InputError("give degree or n_modes")
        known = self.__dict__.setdefault("_bases", {})
        if (degree, n_modes) not in known:
            basis = self.compute_basis(degree, n_modes)
            frequencies = basis.frequencies
            if degree is None:
                assert n_modes is not None
                top = frequencies[min(self._counted(n_modes), len(basis)) - 1]
            else:
                top = degree
            size = np.searchsorted(frequencies, top * (1 + SAME_FREQUENCY), side="right")
            known[degree, n_modes] = basis.head(int(size))
        return known[degree, n_modes]

    def rule(self, degree: float) -> Rule:
        """Points and weights that integrate every mode of frequency up to `degree` exactly."""
        raise NotImplementedError(f"{self!r} has no rule of its own: use quadrature.solve")

    def sample(self, n: int, random_state: Any = None) -> Any:
        """`n` independent draws from the measure, in the form that `fit` takes."""
        raise NotImplementedError(f"{self!r} cannot draw samples")

    def _counted(self, n_modes: int) -> int:
        """How many modes `n_modes` stands for."""
        return n_modes

    @property
    def _closed_under_products(self) -> bool:
        """Whether Π_a · Π_b lies in Π_{a+b}, so that a rule's degree proves something."""
        return True

    @property
    def _nodes(self) -> Nodes | None:
        """The sparse form of the space, if it has one: sums by node, and a sparse Laplacian."""
        return None

    @property
    def _needs_footprint(self) -> bool:
        """Whether a fit keeps a sample of its points, to tell where a map has no data."""
        return self._nodes is None and self.dim <= 3

    def _box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        """The edges of a map, as (low, high) for each column of `X`; None if there is no map."""
        return None

    def _contains(self, X: np.ndarray) -> np.ndarray:
        """Which cells of a map are points of the space."""
        return np.ones(len(X), dtype=bool)

    def _resolution(self, frequency: float) -> dict[str, Any]:
        """For the report: half the shortest wave of a fit that reaches this frequency."""
        return {}

    def _measure_weights(self, points: np.ndarray, team: Team) -> tuple[np.ndarray, float] | None:
        """For points that cover the space: their weights, exact *below* the frequency given."""
        return None

    def _affordable_modes(self, n_rows: int) -> int:
        """The most modes that an automatic fit of so many rows should try."""
        # A dense G costs rows × modes² flops; 3e11 of them take a few seconds.
        return int(min(2 * n_rows + 16, np.clip(np.sqrt(3e11 / max(n_rows, 1)), 500, 2500)))

    def _describe(self) -> dict[str, Any]:
        """Facts for the report, as plain values. `notes` and `warnings` are lists of sentences."""
        return {"name": repr(self)}

    def __sklearn_clone__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def check_size(degree: Any, n_modes: Any) -> None:
    """Refuse a `degree` or `n_modes` that makes no sense."""
    if degree is not None and n_modes is not None:
        raise InputError("give degree or n_modes, not both")
    number = (int, float, np.integer, np.floating)
    if degree is not None and not (isinstance(degree, number) and 0 <= degree < np.inf):
        raise InputError(f"degree must be a number ≥ 0, not {degree!r}")
    if n_modes is not None and not (isinstance(n_modes, int | np.integer) and n_modes >= 1):
        raise InputError(f"n_modes must be a whole number ≥ 1, not {n_modes!r}")
