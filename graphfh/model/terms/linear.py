"""Terms with few coefficients and dense columns: covariates, a trend, features and users' own."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from graphfh.base.stored import Stored
from graphfh.model.terms.term import Parameter, Term, times, two_digits


@dataclass(frozen=True)
class Linear(Term, Stored):
    """The term Aβ, with the penalty Σ λⱼ βᵀSⱼβ beside the fit's mean squared error.

    A subclass is a frozen dataclass that gives `design` and `penalties`. The λⱼ are its `weights`,
    which the evidence tunes unless they are given.

    Examples
    --------
    >>> @dataclass(frozen=True)
    ... class Square(Linear):
    ...     def design(self, X, covariates):
    ...         return covariates[:, :1] ** 2
    ...     def penalties(self):
    ...         return [np.eye(1)]
    >>> Square(weights=(2.0,)).precision
    array([[2.]])
    """

    weights: tuple[float, ...] | None = field(default=None, kw_only=True)
    is_free: bool = field(default=False, kw_only=True, repr=False, compare=False)

    def design(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """A, of shape (rows, coefficients), from the rows' points and their covariates."""
        raise NotImplementedError

    @abstractmethod
    def penalties(self) -> list[np.ndarray]:
        """The Sⱼ. Each is positive semi-definite, and their sum is definite."""

    @property
    def size(self) -> int:
        return len(self.penalties()[0])

    @property
    def precision(self) -> np.ndarray:
        return np.tensordot(self.weights or (), self.penalties(), 1)

    def started(self, rows: float) -> Self:
        """If the weights are open: with those of one row each."""
        if self.weights is not None:
            return self
        return replace(self, weights=(1 / rows,) * len(self.penalties()), is_free=True)

    def parameters(self) -> list[Parameter]:
        weights = enumerate(self.weights or ()) if self.is_free else ()
        return [Parameter.weight(str(number), weight) for number, weight in weights]

    def at(self, values: dict[str, float]) -> Self:
        return replace(self, weights=(*np.exp([*values.values()]).tolist(),))

    def rounded(self) -> Self:
        return (
            replace(self, weights=(*map(two_digits, self.weights or ()),)) if self.is_free else self
        )

    def scaled(self, factor: float) -> Self:
        return replace(self, weights=self.weights and (*(times(w, factor) for w in self.weights),))

    def slopes(self) -> list[np.ndarray]:
        """Q⁻¹(∂Q/∂θ) for each parameter."""
        pairs = zip(self.weights or (), self.penalties(), strict=True)
        return [np.linalg.solve(self.precision, weight * S) for weight, S in pairs]


@dataclass(frozen=True)
class Fixed(Linear):
    """The covariates, which bear no penalty."""

    count: int
    weights: tuple[float, ...] | None = field(default=(0.0,), kw_only=True)

    def penalties(self) -> list[np.ndarray]:
        return [np.eye(self.count)]


@dataclass(frozen=True)
class OnNodes(Linear):
    """A term with one value at each node. The posterior adds it to the field."""

    name: ClassVar[str] = ""  # in the estimators' `laplacian`

    @abstractmethod
    def values(self, span: Any) -> np.ndarray:
        """Its columns on a span of nodes."""


@dataclass(frozen=True)
class Trend(OnNodes):
    """The linear functions of a cloud's coordinates."""

    columns: int
    name = "trend"

    def values(self, span: Any) -> np.ndarray:
        return span.trend

    def penalties(self) -> list[np.ndarray]:
        return [np.eye(self.columns)]


@dataclass(frozen=True, eq=False)
class Features(OnNodes):
    """Columns that were made of a graph's features, each scaled by its prior deviation."""

    columns: np.ndarray  # (nodes, coefficients)
    unseen: np.ndarray  # at each node, the variance of the columns that no label shows
    facts: dict[str, Any]  # for the report

    def values(self, span: Any) -> np.ndarray:
        return self.columns

    def penalties(self) -> list[np.ndarray]:
        return [np.eye(self.columns.shape[1])]
