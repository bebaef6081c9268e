"""The Matérn fit on all modes, with no eigenvectors: (PᵀWP + αM(κ² + M⁻¹L/n²)^s) u = PᵀWy."""

from functools import cached_property, lru_cache, reduce
from math import comb
from operator import add
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphfh.filters import Matern
from graphfh.fitting._moments import Moments
from graphfh.fitting._rows import FOLDS
from graphfh.fitting._smoothers import SMALL_FRAME, Choice, Folds, Smoother, System
from graphfh.indices import narrow
from graphfh.linalg.cholesky import Cholesky
from graphfh.linalg.elimination import Elimination
from graphfh.linalg.krylov import conjugate_gradients, inverse_root
from graphfh.machine import memory_bytes
from graphfh.spaces.nodes import NodalSpace

# A factorisation is worth this many flops in all, or this many an edge; otherwise iterate.
_DIRECT_FLOPS = 2e10
_DIRECT_FLOPS_PER_EDGE = 2e5
# A graph this small is factored whatever its shape.
_ALWAYS_DIRECT = 3500
# An iteration that stops above this residual has not found the fit.
_UNSOLVED = 1e-3
_VARIANCE_SAMPLES = 32
# Where rows dominate, a node's variance is a small part of the noise, and is mostly its own.
_FEW_SAMPLES = 4
# The break-even of `_rows_dominate`, as measured; and the share of nodes that may fail its test.
_NODES_PER_STIFFNESS, _LOOSE_SHARE = 1000, 0.01


class NodalSystem(System):
    """Moments on the nodes of a space, under one of its Laplacians."""

    def __init__(self, moments: Moments, space: NodalSpace, gram: "NodalGram") -> None:
        super().__init__(moments)
        self.space, self._gram = space, gram
        self.laplacian = laplacian = space._laplacian
        self.measure = laplacian.measure
        self.stiffness = laplacian.stiffness / (laplacian.scale**2 * laplacian.mass.sum())
        self._aligned = lru_cache(gram.kept)(lambda s, folds: self._align(s, gram.of(folds)))
        self._plans: dict[int, Elimination | None] = {}
        # With the rows on the nodes the pattern is the Laplacian's, so all fits share its analysis.
        self._store = space._shared if gram.is_diagonal else gram.store

    def sums(self, folds: Folds, size: int) -> np.ndarray:
        return self._frame_sums[list(folds)].sum(axis=0)

    def gram(self, folds: Folds, size: int) -> sparse.csr_array:
        return self._gram.of(folds)

    def smoother(self, choice: Choice, folds: Folds) -> Smoother:
        assert isinstance(choice.filter, Matern)
        return _NodalSmoother(self, choice.filter, folds)

    @cached_property
    def squared_diagonal(self) -> np.ndarray:
        """Of (M⁻¹L/n²)²."""
        return self.stiffness.power(2) @ (1 / self.measure) / self.measure

    def power(self, s: int) -> sparse.csr_array:
        """M (M⁻¹L/n²)^s."""
        if s == 0:
            return sparse.diags_array(self.measure, format="csr")
        key = ("power", id(self.laplacian), s)
        if key not in self._store:
            step = sparse.diags_array(1 / self.measure) @ self.stiffness
            self._store[key] = (
                self.stiffness if s == 1 else sparse.csr_array(self.power(s - 1) @ step)
            )
        return self._store[key]

    def plan(self, s: int) -> Elimination | None:
        """How to factor the system of smoothness s; None if iterating is cheaper."""
        if s not in self._plans:
            key = ("plan", self.stiffness.indices.tobytes(), s)
            if key not in self._store:
                self._store[key] = self._analyse(s)
            self._plans[s] = self._store[key]
        return self._plans[s]

    def _analyse(self, s: int) -> Elimination | None:
        size, edges = len(self.measure), self.stiffness.nnz
        budget = min(max(_DIRECT_FLOPS, _DIRECT_FLOPS_PER_EDGE * edges), 1e13)
        if size > _ALWAYS_DIRECT and edges > 4 * size and self._widest_band(s) ** 3 > 10 * budget:
            return None
        links = abs(self.stiffness) + sparse.eye_array(size)
        links.data[:] = 1.0
        pattern = links
        for _ in range(s - 1):
            if (pattern @ np.diff(links.indptr)).sum() > max(1e3 * size, 3e9) or pattern.nnz > 1e8:
                return None
            pattern = pattern @ links
        if size > _ALWAYS_DIRECT and pattern.nnz > 500 * size:
            return None
        plan = Elimination(sparse.csr_array(pattern + abs(self._gram.of(tuple(range(FOLDS))))))
        affordable = plan.flops <= budget and plan.bytes < memory_bytes() / 4
        return plan if affordable or size <= _ALWAYS_DIRECT else None

    def _widest_band(self, s: int) -> float:
        """The most nodes in s consecutive layers of a breadth-first search: a separator's size."""
        components = self.laplacian.components
        start = np.argmax(components == np.bincount(components).argmax())
        hops = dijkstra(narrow(abs(self.stiffness)), indices=start, unweighted=True)
        return float(
            np.convolve(np.bincount(hops[np.isfinite(hops)].astype(int)), np.ones(s)).max()
        )

    def _align(self, s: int, matrix: sparse.csr_array) -> np.ndarray:
        plan = self.plan(s)
        assert plan is not None
        return plan.align(matrix)

    def aligned_power(self, s: int, power: int) -> np.ndarray:
        key = ("aligned", id(self.laplacian), s, power)
        if key not in self._store:
            self._store[key] = self._align(s, self.power(power))
        return self._store[key]


class NodalGram:
    """PᵀWP for any set of folds, with the weights scaled to sum to 1."""

    def __init__(self, moments: Moments) -> None:
        self.moments = moments
        self.kept = None if moments._sums.shape[1] <= SMALL_FRAME else 2
        self.of = lru_cache(self.kept)(self._of)
        self.store: dict[Any, Any] = {}

    def _of(self, folds: Folds) -> sparse.csr_array:
        frame = self.moments.basis._frame
        sums = reduce(add, [self.moments._grams[fold] for fold in folds])
        return frame._gram(sums / self.moments.weight, len(frame))

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether every row sits on a node."""
        total = self.of(tuple(range(FOLDS)))
        return bool(total.count_nonzero() == np.count_nonzero(total.diagonal()))


class _NodalSmoother(Smoother):
    def __init__(self, system: NodalSystem, filter: Matern, folds: Folds) -> None:
        self.system, self.filter, self.basis = system, filter, system.space._nodes
        self.s = s = int(filter.smoothness)
        self.gram = system.gram(folds, 0)
        self.terms = [
            filter.alpha * comb(s, j) * filter.kappa ** (2 * (s - j)) for j in range(s + 1)
        ]
        # With an infinite range nothing fixes the level of a component that has no rows.
        components = system.laplacian.components
        empty = (np.bincount(components, self.gram.diagonal()) == 0)[components]
        self.pin = np.where(empty & (filter.kappa == 0), filter.alpha * system.measure, 0.0)
        self.factor = None
        if not self._rows_dominate and (plan := system.plan(s)):
            aligned = system._aligned(s, folds).copy()
            for power in np.flatnonzero(self.terms).tolist():
                aligned += self.terms[power] * system.aligned_power(s, power)
            aligned[plan.diagonal] += self.pin
            self.factor = Cholesky(plan, aligned)
        self.load = system.sums(folds, 0)[:, 0]
        self._level: np.ndarray | None = None

    @property
    def _rows_dominate(self) -> bool:
        """Whether the rows pin every node so firmly that iterating beats factoring.

        Steps grow as the root of the prior's weight against the rows', and on a surface a
        factorisation costs as much as a number of steps that grows as the root of the nodes.
        """
        if self.system._gram.is_diagonal:
            return False
        limit = len(self.pin) / _NODES_PER_STIFFNESS
        loose = self._prior_diagonal > limit * self.gram.diagonal()
        return bool(limit > 1 and loose.mean() < _LOOSE_SHARE)

    def _apply(self, u: np.ndarray) -> np.ndarray:
        # One factor at a time: the rounding errors then lie where the solve damps them.
        measure, smooth = self.system.measure[:, None], u
        for _ in range(self.s):
            smooth = self.filter.kappa**2 * smooth + (self.system.stiffness @ smooth) / measure
        return self.gram @ u + self.pin[:, None] * u + self.filter.alpha * measure * smooth

    @cached_property
    def _prior_diagonal(self) -> np.ndarray:
        """Exact up to s = 2; beyond, a geometric extrapolation, as only its size matters."""
        system, shift = self.system, self.filter.kappa**2
        once = shift + system.stiffness.diagonal() / system.measure
        twice = system.squared_diagonal + shift * (2 * once - shift)
        growth = np.divide(twice, once, out=np.zeros_like(once), where=once > 0)
        return self.filter.alpha * system.measure * once * growth ** (self.s - 1)

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return self.gram.diagonal() + self.pin + self._prior_diagonal

    def _solve(self, right: np.ndarray, precise: bool) -> np.ndarray:
        if self.factor is None:
            tolerance = 1e-12 if precise else 1e-5
            u, self.residual = conjugate_gradients(self._apply, self._diagonal, right, tolerance)
            if not precise and self.residual > _UNSOLVED:
                raise np.linalg.LinAlgError("a candidate this stiff cannot be judged")
            return u
        u = self.factor.solve(right)
        for _ in range(2 * precise):
            u += self.factor.solve(right - self._apply(u))
        return u

    def solve(self, sums: np.ndarray, precise: bool) -> np.ndarray:
        if self.filter.kappa == 0:
            return self._solve(sums, precise)
        # The level is not damped. g = 1 − K⁻¹Pᵀw is the part of it that the penalty would take.
        solved = self._solve(np.column_stack([sums, self.terms[0] * self.system.measure]), precise)
        self.unreached = g = solved[:, -1]
        self._level = g / np.sqrt(max(g @ self.load, 1e-300))
        return solved[:, :-1] + np.outer(self._level, self._level @ sums)

    @cached_property
    def _variance(self) -> np.ndarray:
        if self.factor is not None:
            variance = self.factor.inverse_diagonal()
        else:
            # Given its neighbours a node's variance is known, so only their part is sampled.
            samples = _FEW_SAMPLES if self._rows_dominate else _VARIANCE_SAMPLES
            root = inverse_root(self._apply, self._diagonal, samples)
            from_neighbours = root - self._apply(root) / self._diagonal[:, None]
            variance = 1 / self._diagonal + np.square(from_neighbours).sum(axis=1)
        return variance if self._level is None else variance + self._level**2

    def posterior(self) -> np.ndarray:
        prior = self._prior_diagonal
        step = np.divide(1, prior, out=np.zeros_like(prior), where=prior > 0)
        power = np.clip(2 * self.s - self.system.space.dim, 1, 2)
        return np.column_stack([self._variance, step, np.full_like(step, power)])

    def at_seen(self, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return coef[self.system.moments._seen], self._variance[self.system.moments._seen]

    def mean_variance(self) -> float:
        return float(self._variance @ self.system.measure)

    def total_variance(self, folds: Folds) -> float:
        return float(self._variance @ self.system.gram(folds, 0).diagonal())
