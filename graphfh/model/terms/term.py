"""What a term gives to a model: a Gaussian prior on some coefficients, and its free parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from graphfh.engines import AutomaticSolver, Precision
from graphfh.filters import Filter
from graphfh.spaces import Geometry, Space, Span, Stretch

# A weight moves by at most this logarithm. Beyond it a system has too few digits left.
_ROOM = 20.0


@dataclass(frozen=True)
class Parameter:
    """A number θ that the evidence tunes, with a weak normal prior about its first value."""

    name: str
    value: float
    low: float
    high: float
    stride: float  # the longest step to take at once
    spread: float  # of the prior

    @classmethod
    def weight(cls, name: str, value: float, stride: float = 3.0, spread: float = 4.0) -> Self:
        """The logarithm of a positive number."""
        log = float(np.log(value))
        return cls(name, log, log - _ROOM, log + _ROOM, stride, spread)


def two_digits(value: float) -> float:
    """To two digits: more than the labels tell, and fewer than the order of a sum can change."""
    return float(f"{value:.2g}")


def times(weight: float, factor: float) -> float:
    """Without the last digits, so that scaling back gives the weight as it was written."""
    return float(f"{weight * factor:.12g}")


def scaled_filter(filter: Any, factor: float) -> Any:
    """With so many times its penalty, if it has a strength."""
    return (
        replace(filter, alpha=times(filter.alpha, factor)) if hasattr(filter, "alpha") else filter
    )


class Term(ABC):
    """A part of the predictor. Its coefficients have the prior covariance (noise)·Q⁻¹."""

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """Those that the user left open."""

    @abstractmethod
    def at(self, values: dict[str, float]) -> Self:
        """The term with these values of its `parameters`."""

    @abstractmethod
    def rounded(self) -> Self:
        """The term as its settings will be written."""

    def scaled(self, factor: float) -> Self:
        """With so many times its penalty."""
        return self


@dataclass(frozen=True)
class Filtered(Term):
    """The term that varies over the space. Its prior is a filter H of a Laplacian: Q = 1/H − 1."""

    filter: Any
    geometry: Geometry | None = None  # by default the space's own
    free: frozenset[str] = field(default=frozenset(), compare=False)  # the names of `parameters`

    @abstractmethod
    def span(self, space: Space) -> Span:
        """The functions that the term is made of."""

    @abstractmethod
    def precision(self, span: Any) -> Precision:
        """Q: the fit minimises its mean squared error plus uᵀQu."""

    @abstractmethod
    def slopes(self, K: Any, span: Any, u: np.ndarray, engine: AutomaticSolver) -> dict[str, Any]:
        """Q⁻¹(∂Q/∂θ)u for each parameter, where u has one column or several."""

    @abstractmethod
    def probe_scale(self, K: Any) -> np.ndarray:
        """A diagonal S for which SK⁻¹GS⁻¹ is about symmetric, so that few probes tell its trace."""

    def parameters(self) -> list[Parameter]:
        # κ and τ enter as squares, and the smoothness as an exponent.
        limits = {"alpha": (4.0, np.inf), "kappa": (1.5, 2.0), "tau": (1.5, 2.0)}
        found = [
            Parameter.weight(name, getattr(self.filter, name), *limits[name])
            for name in limits
            if name in self.free
        ]
        if "smoothness" in self.free:
            order = float(np.log(self.filter.smoothness))
            found.append(Parameter("smoothness", order, 0.0, np.log(8), 0.4, 1.0))
        return found

    def at(self, values: dict[str, float]) -> Self:
        own = {name: float(np.exp(values[name])) for name in self._free_in_filter}
        return replace(self, filter=replace(self.filter, **own))

    def rounded(self) -> Self:
        own = {name: two_digits(getattr(self.filter, name)) for name in self._free_in_filter}
        return replace(self, filter=replace(self.filter, **own)) if own else self

    def scaled(self, factor: float) -> Self:
        return replace(self, filter=scaled_filter(self.filter, factor))

    @property
    def _free_in_filter(self) -> frozenset[str]:
        return self.free.intersection(vars(self.filter))

    @property
    def metric(self) -> Stretch | None:
        """The map of the coordinates under which it is alike in all directions."""
        return self.geometry.stretch if self.geometry else None

    @property
    def laplacian(self) -> str:
        """The start of the estimators' argument of that name."""
        return str(self.geometry or "")

    def settings(self) -> dict[str, Any]:
        """The estimators' other arguments."""
        return {"filter": str(self.filter)}


def open_in(filter: Filter, held: frozenset[str]) -> frozenset[str]:
    """The settings of a filter that evidence can tune, less those that the user named."""
    return frozenset(vars(filter)) - held if hasattr(filter, "penalty") else frozenset()
