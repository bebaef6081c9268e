"""Iteration on K = G + αM(κ² + T)ˢ that never forms the power.

K is near (BM⁻¹)ˢM for B = α^(1/s)L + M·d^(1/s), where d is the rows' density, smoothed, plus ακ²ˢ.
So s rough solves with B, which is as sparse as the graph, precondition it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from graphfh.base.machine import in_threads
from graphfh.engines.halos import unexplained
from graphfh.engines.krylov import Iterate, conjugate_gradients, require_solved
from graphfh.engines.precision import Pencil, Precision, SparsePrecision
from graphfh.engines.solver import Factor, Solver

Inverse = Callable[[np.ndarray], np.ndarray]

# The relative residuals of a sample, of a solve that ranks candidates, and of a fit.
_SAMPLED, _ROUGH, _FINE = 1e-3, 1e-4, 1e-11
# A candidate that needs more steps is too stiff to be worth its time.
_ROUGH_STEPS = 150
# Jacobi's steps for a rough solve, over s and the root of the prior's weight against the rows'.
_PLAIN_STEPS = 10
# NumPy and SciPy are slow on short rows, so up to so many columns are solved one by one.
_NARROW, _NARROW_FOR_CYCLES = 4, 2
# Samples are drawn so many at a time, until a variance with the noise is good to this share; and
# at least until they have so many entries, which cost next to nothing.
_BATCH, _MOST_SAMPLES, _ERROR, _FREE_ENTRIES = 4, 32, 0.1, 1e5


@dataclass(frozen=True)
class Split(Solver):
    first_order: Callable[[Pencil, float, np.ndarray], Inverse]  # near (cL + D)⁻¹, from c and D
    plain_steps: float  # so many of Jacobi's cost as much as a rough solve with the split

    def factor(self, K: Precision) -> Factor:
        assert isinstance(K, SparsePrecision)
        return _Iteration(self, K)


class _Iteration(Factor):
    def __init__(self, solver: Split, K: SparsePrecision) -> None:
        self.solver, self.K, self.load = solver, K, K.gram.sum(axis=1).clip(0) + K.pin
        stiffness = K.penalty_diagonal.sum() / (self.load.sum() + K.coefficients[0])
        self._is_plain = _PLAIN_STEPS * len(K.shifts) * np.sqrt(stiffness) < solver.plain_steps

    @cached_property
    def _inverse(self) -> Inverse:
        K, first_order = self.K, self.solver.first_order
        s, measure = len(K.shifts), K.pencil.measure
        c, density = K.alpha ** (1 / s), self.load / measure
        if s > 1:
            density = first_order(K.pencil, c, measure)(self.load[:, None])[:, 0].clip(0)
        return first_order(K.pencil, c, measure * (density + K.coefficients[0]) ** (1 / s))

    def _precondition(self, inverse: Inverse, right: np.ndarray) -> np.ndarray:
        x = inverse(right)
        for _ in self.K.shifts[1:]:
            x = inverse(self.K.pencil.measure[:, None] * x)
        return x

    def _solved(
        self, right: np.ndarray, tol: float, most: int | None = None
    ) -> tuple[np.ndarray, float]:
        """Under a weak prior Jacobi's steps are as good and far cheaper, unless gaps are large."""
        if self._is_plain:
            steps = int(2 * self.solver.plain_steps * np.log(tol) / np.log(_ROUGH))
            diagonal = self.K.diagonal[:, None]
            jacobi = partial(conjugate_gradients, self.K, lambda r: r / diagonal, tol, steps)
            x, residual, is_done = _by_columns(jacobi, right, _NARROW)
            if is_done:
                return x, residual
            self._is_plain = False
        precondition = partial(self._precondition, self._inverse)
        split = partial(conjugate_gradients, self.K, precondition, tol, most)
        return _by_columns(split, right, _NARROW_FOR_CYCLES)[:2]

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        limits = (_FINE, None) if precise else (_ROUGH, _ROUGH_STEPS)
        x, self.residual = self._solved(right, *limits)
        require_solved(self.residual, precise)
        return x

    @cached_property
    def _edges(self) -> sparse.csr_array:
        """E with EEᵀ = L, but for the sign of any negative weight."""
        upper = sparse.triu(self.K.pencil.stiffness, 1, format="coo")
        root, numbers = np.sqrt(abs(upper.data)), np.arange(upper.nnz)
        entries = np.r_[root, -root], (np.r_[upper.row, upper.col], np.r_[numbers, numbers])
        return sparse.csr_array(entries, (len(self.load), upper.nnz))

    def _forces(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Normal vectors with the covariance K, term by term. Rows between nodes are lumped."""
        stiffness, measure = self.K.pencil.stiffness, self.K.pencil.measure[:, None]
        total = np.sqrt(self.load)[:, None] * rng.standard_normal((len(measure), count))
        for power in np.flatnonzero(self.K.coefficients).tolist():
            root = self._edges if power % 2 else sparse.diags_array(np.sqrt(measure[:, 0]))
            force = root @ rng.standard_normal((root.shape[1], count))
            for _ in range(power // 2):
                force = stiffness @ (force / measure)
            total += np.sqrt(self.K.coefficients[power]) * force
        return total

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._solved(self._forces(rng, count), _SAMPLED)[0]

    def sample(self, most: int | None = None) -> np.ndarray:
        return self.draw(np.random.default_rng(0), count := most or _MOST_SAMPLES) / np.sqrt(count)

    def variance(self, on_average: bool = False) -> np.ndarray:
        """Given the nodes around it a node's variance is known, so only their part is sampled."""
        rng, diagonal = np.random.default_rng(0), self.K.diagonal
        noise = 1 / np.median(self.load[self.load > 0])

        def given_neighbours(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return 1 / diagonal, x - self.K.apply(x) / diagonal[:, None]

        def needed(known: np.ndarray, rest: np.ndarray) -> float:
            sampled = np.square(rest).mean(axis=1)
            share = np.mean((sampled / (known + sampled + noise)) ** 2)
            free = min(_FREE_ENTRIES / len(known), 4 * _MOST_SAMPLES)
            return max(min(2 * share / _ERROR**2, _MOST_SAMPLES), free)

        x = self.draw(rng, 1 if on_average else _BATCH)
        known, rest = given_neighbours(x)
        if not on_average and needed(known, rest) > _BATCH:
            x = np.hstack([x, self.draw(rng, _BATCH)])
            if found := unexplained(self.K, x):
                known, rest = found
            else:
                known, rest = given_neighbours(x)
                while rest.shape[1] < needed(known, rest):
                    rest = np.hstack([rest, given_neighbours(self.draw(rng, _BATCH))[1]])
        return known + np.square(rest).mean(axis=1)


def _by_columns(solve: Callable[[np.ndarray], Iterate], right: np.ndarray, most: int) -> Iterate:
    count = right.shape[1]
    blocks = np.hsplit(right, count) if 1 < count <= most else [right]
    x, residuals, are_done = zip(*in_threads(solve, blocks), strict=True)
    return np.hstack(x), float(np.max(residuals)), all(are_done)
