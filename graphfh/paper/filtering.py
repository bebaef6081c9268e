"""H(λ/n) as an operator: on the modes or, where those are too many, by Chebyshev polynomials."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfh.model import Modes
from graphfh.spaces import ALL_MODES, Basis, NodeSpan, Space, Span

# So many random vectors tell ΣH to within √(ΣH / 2).
_PROBES = 4
# The error in H of the polynomial for those, which mostly cancels in the sums.
_ROUGH = 1e-4


@dataclass(frozen=True, eq=False)
class Filtering(ABC):
    span: Span  # of the coefficients
    n: float
    trace: float  # ΣH
    squares: float  # ΣH²
    probe: np.ndarray  # a random function that an exact rule must integrate against the modes

    @abstractmethod
    def of_sums(self, b: np.ndarray) -> np.ndarray:
        """c = Hb, for b = ΦᵀWy."""

    @abstractmethod
    def exact_sums(self, coef: np.ndarray) -> np.ndarray:
        """The b that an exact rule gives for some functions."""


@dataclass(frozen=True, eq=False)
class _OnModes(Filtering):
    H: np.ndarray

    def of_sums(self, b: np.ndarray) -> np.ndarray:
        return self.H[:, None] * b

    def exact_sums(self, coef: np.ndarray) -> np.ndarray:
        return coef


@dataclass(frozen=True, eq=False)
class _OnNodes(Filtering):
    span: NodeSpan
    filter: Any

    def of_sums(self, b: np.ndarray) -> np.ndarray:
        return self.span.filtered(b / self.span.integrals[:, None], self.n, self.filter)

    def exact_sums(self, coef: np.ndarray) -> np.ndarray:
        return self.span.integrals[:, None] * coef


def is_large(space: Space) -> bool:
    """Whether it stands on so many nodes that its modes cannot all be had at once."""
    return bool(space.geometries) and space.mode_limit > ALL_MODES


def filtering(term: Modes, space: Space) -> Filtering:
    """A degree with more modes than the space affords takes none, if a polynomial can follow H."""
    rng = np.random.default_rng(0)
    if term.degree and is_large(space) and takes_polynomial(term, space):
        span, n = space.nodes_under(None), term.degree
        cheap = space.affordable_modes(len(span))
        # Weyl's law spares the count where the modes are clearly few. A graph may be a path.
        if len(span) * (2 * n / span.top_frequency) ** (1 + (space.dim > 1)) > cheap / 8:
            signs = rng.choice([-1.0, 1.0], (len(span), _PROBES))
            root = np.sqrt(span.integrals)[:, None]
            smooth = root * span.filtered(signs / root, n, term.filter, _ROUGH)
            trace, squares = (float(np.vdot(z, smooth)) / _PROBES for z in (signs, smooth))
            if trace > cheap / 2:
                return _OnNodes(span, n, trace, squares, (smooth / root)[:, 0], term.filter)
    basis: Basis = term.span(space)
    n, H = term.cut_off(basis), term.damping(basis)
    member = rng.standard_normal(len(basis)) * (basis.frequencies <= n)  # of Π_n
    return _OnModes(basis, n, float(H.sum()), float(H @ H), member, H)


def takes_polynomial(term: Modes, space: Space) -> bool:
    """H must be smooth, and reach 0 by 2n, where a fit on modes ends."""
    span = space.nodes_under(None)
    return bool(term.filter(2.0) < 1e-6 and span.can_filter(term.degree, term.filter))
