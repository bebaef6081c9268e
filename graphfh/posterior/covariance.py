"""The covariance of a fit's coefficients, in units of its `scale`, from what a model keeps."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.base.machine import slices
from graphfh.engines import AutomaticSolver, Factor
from graphfh.model import Modes, Settings
from graphfh.posterior.posterior import Posterior
from graphfh.posterior.target import TargetFit
from graphfh.spaces import Basis, Span

# Entries of the coefficients' draws or solves that are held at once.
_ENTRIES = 2**24
# Between sites, so many draws tell a variance from that at the nearest site to within a tenth.
_PROBES = 128
# Up to so many sums get a solve each. More share so many draws, for an error of 4 % in each.
_SOLVES = 320


class Covariance(ABC):
    """Of the coefficients on a target's own span."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Of shape (functions, count)."""

    @abstractmethod
    def of_sums(self, loads: sparse.csr_array) -> np.ndarray:
        """The variance of each row of `loads` times the coefficients."""

    @abstractmethod
    def at(self, points: np.ndarray) -> np.ndarray:
        """The variance of their function at each point."""

    def on(self, span: Span, fetch: Callable[[np.ndarray], np.ndarray]) -> "Covariance":
        """For `at` on an excerpt of a fit in parts."""
        return self


def covariance_of(fit: Posterior, target: TargetFit) -> Covariance:
    span = target.span
    if isinstance(span, Basis) and target.variance is not None:
        return _Root(span, np.pad(target.variance, [(0, len(span) - len(target.variance)), (0, 0)]))
    if target.gram is None and target.variance is not None:
        raise InputError("this model was saved without what joint errors need: fit it again")
    labelled = np.empty(0, int) if target.gram is None else np.flatnonzero(target.gram.diagonal())
    request = Settings(seed=fit.seed, **target.refit).request(span.space)
    model = request.model(span.space, labelled)
    if target.gram is None and target.modes == len(span) and not isinstance(fit.basis, Basis):
        return _Polynomial(span, model.field)
    own: Any = span if len(span) == target.modes and not isinstance(model.field, Modes) else None
    if own is None:
        own = (
            fit.basis.head(target.modes)
            if isinstance(fit.basis, Basis)
            else model.field.span(span.space)
        )
    if target.gram is None:  # c = Hb, and a rule's b has independent errors
        assert isinstance(model.field, Modes)
        return _Filtered(span, own, model.field.damping(own))
    K = model.precision(own).plus(own.gram_matrix(target.gram, len(own)))
    is_diagonal = not sparse.triu(target.gram, 1).count_nonzero()
    solver = AutomaticSolver(None if is_diagonal else target.gram + target.gram.T)
    return _Inverse(span, own, solver.factor(K))


@dataclass
class _Root(Covariance):
    span: Span
    root: np.ndarray

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.root @ rng.standard_normal((self.root.shape[1], count))

    def of_sums(self, loads: sparse.csr_array) -> np.ndarray:
        return np.square(loads @ self.root).sum(axis=1)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.span.variance_at(points, self.root, None)[0]


@dataclass
class _Filtered(Covariance):
    span: Span
    modes: Span
    H: np.ndarray

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        coef = self.modes.to_outer(self.H[:, None] * rng.standard_normal((len(self.H), count)))
        return np.pad(coef, [(0, len(self.span) - len(coef)), (0, 0)])

    def of_sums(self, loads: sparse.csr_array) -> np.ndarray:
        parts = slices(loads.shape[0], max(_ENTRIES // self.span.whole_size, 1))
        on_modes = (self.modes.from_outer(loads[rows].toarray().T) for rows in parts)
        return np.concatenate([self.H**2 @ each**2 for each in on_modes])

    def at(self, points: np.ndarray) -> np.ndarray:
        """Its mean over the space, as in the error bars."""
        return np.full(len(points), self.H @ self.H)


@dataclass
class _Polynomial(Covariance):
    """As `_Filtered`, where H acts on the nodes."""

    span: Any
    term: Any

    def _filtered(self, white: np.ndarray) -> np.ndarray:
        """From and to coefficients in which the measure is 1 at every node."""
        root = np.sqrt(self.span.integrals)[:, None]
        return root * self.span.filtered(white / root, self.term.degree, self.term.filter)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        white = rng.standard_normal((len(self.span), count))
        return self._filtered(white) / np.sqrt(self.span.integrals)[:, None]

    def of_sums(self, loads: sparse.csr_array) -> np.ndarray:
        scaled = sparse.csr_array(loads / np.sqrt(self.span.integrals))
        parts = slices(loads.shape[0], max(_ENTRIES // 4 // len(self.span), 1))
        return np.concatenate(
            [(self._filtered(scaled[at].toarray().T) ** 2).sum(0) for at in parts]
        )

    @cached_property
    def _squares(self) -> float:
        """ΣH²."""
        return float(np.mean(self.span.integrals @ self.draw(np.random.default_rng(0), 8) ** 2))

    def at(self, points: np.ndarray) -> np.ndarray:
        return np.full(len(points), self._squares)


@dataclass
class _Inverse(Covariance):
    span: Span
    own: Span  # the functions that K acts on
    factor: Factor

    def _parts(self, count: int) -> list[slice]:
        return slices(count, max(_ENTRIES // 8 // self.span.whole_size, 4))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        coef = np.empty((len(self.span), count))
        for part in self._parts(count):
            coef[:, part] = self.own.to_outer(self.factor.draw(rng, coef[:, part].shape[1]))
        return coef

    def of_sums(self, loads: sparse.csr_array) -> np.ndarray:
        variance, rng = np.zeros(loads.shape[0]), np.random.default_rng(0)
        if len(variance) <= _SOLVES:
            for rows in self._parts(len(variance)):
                right = self.own.from_outer(loads[rows].toarray().T)
                variance[rows] = np.sum(right * self.factor.solve(right), axis=0)
            return self.own.holders.sum(variance).clip(0)
        for part in self._parts(_SOLVES):
            draws = self.draw(rng, len(range(_SOLVES)[part]))
            variance += np.square(self.span.holders.sum(loads @ draws)).sum(axis=1) / _SOLVES
        return variance

    @cached_property
    def _at_sites(self) -> np.ndarray:
        return (self.own.to_outer(self.own.covariance_root(self.factor)) ** 2).sum(axis=1)

    @cached_property
    def _probes(self) -> np.ndarray:
        count = np.clip(2 * _ENTRIES // self.span.whole_size, 16, _PROBES)
        return self.draw(np.random.default_rng(0), count)

    def on(self, span: Span, fetch: Callable[[np.ndarray], np.ndarray]) -> Covariance:
        excerpt = replace(self, span=span)
        excerpt._at_sites = fetch(self._at_sites)
        if span.space.dim:  # a graph has no points between its nodes
            excerpt._probes = fetch(self._probes)
        return excerpt

    def at(self, points: np.ndarray) -> np.ndarray:
        site, numbers = self.span.nearest_site(points), np.arange(len(self.span), dtype=float)
        variance = self._at_sites[site]
        between = np.flatnonzero(self.span.synthesize_at(points, numbers[:, None])[:, 0] != site)
        for rows in (between[part] for part in slices(len(between), _ENTRIES // _PROBES // 2)):
            here, there = (
                self.span.synthesize_at(points[rows], self._probes),
                self._probes[site[rows]],
            )
            variance[rows] *= np.vecdot(here, here) / np.vecdot(there, there).clip(1e-300)
        return variance
