"""The penalised fit from moments alone: (G + Q) c = b, with linear terms beside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from graphfh.base.machine import in_threads
from graphfh.engines import FINAL, RANKING, AutomaticSolver, Factor, Precision
from graphfh.fitting.moments import Moments, add_grams
from graphfh.fitting.rows import ALL, Folds
from graphfh.priors import Prior
from graphfh.spaces import DENSE_MODES, Basis, Span

T = TypeVar("T")

# Up to this many functions, memory can hold the matrices of several folds at once.
SMALL_SPAN = 50_000


class Projection:
    """Moments on one span, and so on any head of it, with the weights scaled to sum to 1."""

    def __init__(self, moments: Moments, span: Span) -> None:
        self.moments, self.span = moments, span
        self._sums = np.array([span.from_outer(sums / moments.weight) for sums in moments._sums])
        self._recent = lru_cache(None if len(span) <= SMALL_SPAN else 2)(self._gram)
        self._dense: dict[Folds, np.ndarray] = {}

    def sums(self, folds: Folds, size: int) -> np.ndarray:
        """ΦᵀWV, for the columns V = [1, covariates, y]."""
        return self._sums[list(folds), :size].sum(axis=0)

    def gram(self, folds: Folds, size: int) -> Any:
        """G = ΦᵀWΦ."""
        if not isinstance(self.span, Basis) or len(self.span) > DENSE_MODES:
            return self._recent(folds, size) if size == len(self.span) else self._gram(folds, size)
        parts = [folds] if folds == ALL else [(fold,) for fold in folds]
        for part in parts:
            if len(self._dense.get(part, ())) < size:  # with room for the next cut-offs tried
                self._dense[part] = self._gram(part, min(len(self.span), 2 * size + 64))
        return reduce(add, [self._dense[part][:size, :size] for part in parts])

    def _gram(self, folds: Folds, size: int) -> Any:
        sums = reduce(add_grams, [self.moments._grams[fold] for fold in folds])
        return self.span.gram_matrix(sums / self.moments.weight, size)

    @cached_property
    def at_seen(self) -> Any:
        """Φ at the sites that bear weight."""
        return self.span.at_sites(self.moments._seen)


@dataclass(frozen=True)
class Solution:
    """A fit to the centred columns V = [1, covariates, y]."""

    span: Span
    projection: Projection
    K: Precision
    factor: Factor
    smoothed: np.ndarray  # K⁻¹ΦᵀWV, (functions, columns)
    contrast: np.ndarray  # V·contrast is y less its linear terms, (columns, targets)
    slope_covariance: np.ndarray  # in units of the noise

    @property
    def coef(self) -> np.ndarray:
        return self.smoothed @ self.contrast

    @property
    def slopes(self) -> np.ndarray:
        return -self.contrast[1 : 1 + len(self.slope_covariance)]

    @cached_property
    def root(self) -> Any:
        """RRᵀ stands for K⁻¹."""
        return self.span.covariance_root(self.factor)

    def squared_error(self, folds: Folds) -> np.ndarray:
        """Σw·r² over the rows of some folds."""
        coef, contrast, held = self.coef, self.contrast, self.projection
        fitted = held.gram(folds, len(coef)) @ coef - 2 * held.sums(folds, len(coef)) @ contrast
        total = np.einsum("kt,kt->t", contrast, held.moments._mean_products(folds) @ contrast)
        # The three terms cancel to rounding when the fit is exact.
        return np.maximum(total + np.einsum("kt,kt->t", coef, fitted), 1e-15 * total)

    def total_variance(self, folds: Folds) -> float:
        """Σw·variance over the rows of some folds: tr(K⁻¹G)."""
        root = self.span.covariance_root(self.factor, on_average=True)
        return float((root * (self.projection.gram(folds, len(self.span)) @ root)).sum())


class LeastSquares:
    """Solves on centred moments, for any prior and folds. Diagonal Gs may share a `solver`."""

    def __init__(self, moments: Moments, solver: AutomaticSolver) -> None:
        self.moments, self.space = moments, moments.basis.space
        self.solver, self.on_sites = solver, False
        if sparse.issparse(moments._grams[0]):
            upper = reduce(add, moments._grams)
            self.on_sites = upper.count_nonzero() == np.count_nonzero(upper.diagonal())
            self.solver = solver if self.on_sites else AutomaticSolver(upper + upper.T)
        self._projections: dict[int, Projection] = {}
        # The last fit of all rows is often asked for again: as a score, by rivals, and in the end.
        # One sparse factor is kept, and one on modes.
        self._last: dict[bool, tuple[tuple[Prior, int], Factor]] = {}

    def flops(self, prior: Prior, worth: float = FINAL) -> float:
        """Of a factorisation; infinite if iteration is the cheaper."""
        span = self.moments.basis.outer_span.holding(prior.span(self.space))[1]
        return self.solver.flops(prior.penalty(span), worth)

    def on_each(
        self, prior: Prior, work: Callable[[int], T], folds: Sequence[int], first: int = 1
    ) -> list[T]:
        """`work` on folds side by side, once the `first` have computed what all share."""
        if len(folds) <= 2 or self._has_large_factor(prior):  # several would fill the memory
            first = len(folds)
        return [*map(work, folds[:first]), *in_threads(work, folds[first:])]

    def _has_large_factor(self, prior: Prior) -> bool:
        if len(span := prior.span(self.space)) <= SMALL_SPAN:
            return False
        projection, span = self.projected(span)
        K = prior.penalty(span).plus(projection.gram(ALL[: len(self.moments._grams)], len(span)))
        return not self.solver.iterates(K, RANKING)

    def projected(self, span: Span) -> tuple[Projection, Span]:
        """The moments that serve a span, and the span as they hold it."""
        widest, span = self.moments.basis.outer_span.holding(span)
        known = self._projections
        if id(widest) not in known:  # the last few: a search keeps returning to its best
            known = dict(list(known.items())[-2:]) | {id(widest): Projection(self.moments, widest)}
            self._projections = known
        return known[id(widest)], span

    def release(self) -> None:
        """Give back the memory of the last factors."""
        self._last.clear()

    def _whole(self, prior: Prior, size: int, K: Precision) -> Factor:
        if prior.is_local and prior.geometry:  # what is done off the nodes leaves K as it is
            prior = replace(prior, geometry=replace(prior.geometry, extension="", is_bridged=False))
        key, kind = (prior, size), prior.is_local
        if kind not in self._last or self._last[kind][0] != key:
            self._last.pop(kind, None)  # before the next takes its memory
            self._last[kind] = key, self.solver.factor(K)
        return self._last[kind][1]

    def solve(
        self, prior: Prior, folds: Folds = ALL, precise: bool = False, span: Span | None = None
    ) -> Solution:
        """Fit the rows of some folds. Slopes come from what smoothing leaves of the covariates."""
        projection, span = self.projected(span or prior.span(self.space))
        K = prior.penalty(span).plus(projection.gram(folds, len(span)))
        factor = (
            self._whole(prior, len(span), K) if folds == ALL else self.solver.factor(K, RANKING)
        )
        sums = projection.sums(folds, len(span))
        smoothed = np.zeros_like(sums)
        smoothed[:, 1:] = factor.solve(sums[:, 1:], precise)
        first = 1 + self.moments._n_covariates
        contrast, covariance = np.eye(sums.shape[1])[:, first:], np.empty((0, 0))
        if first > 1:
            products = self.moments._mean_products(folds)
            of_y = products[first:, first:].trace() - np.vdot(sums[:, first:], smoothed[:, first:])
            products = products[1:first]
            products[:, 1:first] += np.diag(self.moments._penalty(float(of_y)))
            left = products - sums[:, 1:first].T @ smoothed
            unit = np.sqrt(np.outer(*[products[:, 1:first].diagonal() + 1e-300] * 2))
            covariance = np.linalg.pinv(left[:, 1:first] / unit, rcond=1e-12, hermitian=True) / unit
            contrast[1:first] = -covariance @ left[:, first:]
        return Solution(span, projection, K, factor, smoothed, contrast, covariance)
