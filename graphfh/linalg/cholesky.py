"""Multifrontal Cholesky with the diagonal of the inverse.

That diagonal gives leave-one-out errors and error bars. SciPy's sparse solvers lack it, and the
libraries that have it need a compiler or are GPL.
"""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from graphfh.linalg.elimination import Elimination
from graphfh.linalg.precision import Precision, SparsePrecision
from graphfh.linalg.solver import Factor, Solver, probes

# From this many entries in the fronts' updates on, a search repays loading the compiler.
_COMPILED_ENTRIES = 5e6


def _extend_add(
    parent: np.ndarray, places: np.ndarray, child: np.ndarray, product: np.ndarray
) -> None:
    """Add a child's Schur complement to its parent's front."""
    own = len(child) - len(places)
    update = np.subtract(child[own:, own:], product, out=product)
    np.add.at(parent.ravel(), (len(parent) * places[:, None] + places).ravel(), update.ravel())


class Cholesky(Solver):
    """For the systems that fit in one pattern. It keeps the Laplacian's powers in that order."""

    def __init__(self, plan: Elimination) -> None:
        self.plan = plan
        self._power = cache(lambda pencil, s: plan.align(pencil.power(s)))

    def factor(self, K: Precision) -> Factor:
        assert isinstance(K, SparsePrecision)
        aligned = self.plan.align(K.gram)
        for s in np.flatnonzero(K.coefficients).tolist():
            aligned += K.coefficients[s] * self._power(K.pencil, s)
        aligned[self.plan.diagonal] += K.pin
        return _Fronts(K, self.plan, aligned)


class _Fronts(Factor):
    """K = LLᵀ, kept for each front as L₁₁⁻¹ and L₂₁."""

    def __init__(self, K: Precision, plan: Elimination, aligned: np.ndarray) -> None:
        self.K, self.plan, extend_add = K, plan, _extend_add
        if plan.update_entries > _COMPILED_ENTRIES:
            from graphfh.linalg.front_kernel import extend_add
        blocks: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        updates: dict[int, tuple[np.ndarray, np.ndarray]] = {}

        def factor(number: int) -> None:
            front = plan.fronts[number]
            own = front.stop - front.start
            dense = np.zeros((own + len(front.border),) * 2)  # only its lower triangle is right
            dense.ravel()[front.spots] = aligned[front.entries]
            for child, places in zip(front.children, front.places, strict=True):
                extend_add(dense, places, *updates.pop(child))
            lower, failed = dpotrf(dense[:own, :own], lower=True)
            if failed:
                raise np.linalg.LinAlgError("the system is not positive definite")
            inverse = dtrtri(lower, lower=True, overwrite_c=True)[0]
            below = dense[own:, :own] @ inverse.T
            blocks[number] = inverse, below
            updates[number] = dense, below @ below.T

        plan.visit(factor, upward=True)
        self.steps = [(front, *blocks[number]) for number, front in enumerate(plan.fronts)]

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        x = self._backward(self._forward(right))
        for _ in range(2 * precise):  # iterative refinement
            x += self._backward(self._forward(right - self.K.apply(x)))
        return x

    def sample(self, most: int | None = None) -> np.ndarray:
        return self._backward(probes(len(self.plan.order), most))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._backward(rng.standard_normal((len(self.plan.order), count)))

    def _forward(self, right: np.ndarray) -> np.ndarray:
        x = right[self.plan.order]
        for front, inverse, below in self.steps:
            x[front.start : front.stop] = own = inverse @ x[front.start : front.stop]
            x[front.border] -= below @ own
        return x

    def _backward(self, x: np.ndarray) -> np.ndarray:
        for front, inverse, below in reversed(self.steps):
            own = x[front.start : front.stop] - below.T @ x[front.border]
            x[front.start : front.stop] = inverse.T @ own
        return x[self.plan.rank]

    def variance(self) -> np.ndarray:
        """By Takahashi's recurrence from the root down."""
        diagonal = np.empty(len(self.plan.order))
        waiting: dict[int, np.ndarray] = {}

        def invert(number: int) -> None:
            front, inverse, below = self.steps[number]
            on_border = waiting.pop(number, np.empty((0, 0)))
            coupling = below @ inverse
            side = on_border @ coupling
            if not front.children:
                own = np.einsum("ij,ij->j", inverse, inverse)
                diagonal[front.start : front.stop] = own + np.einsum("ij,ij->j", coupling, side)
                return
            split = len(inverse)
            dense = np.empty((split + len(side),) * 2)
            dense[:split, :split] = inverse.T @ inverse + coupling.T @ side
            dense[split:, :split], dense[split:, split:] = -side, on_border
            dense[:split, split:] = dense[split:, :split].T
            diagonal[front.start : front.stop] = dense.diagonal()[:split]
            for child, places in zip(front.children, front.places, strict=True):
                waiting[child] = dense.take(places, axis=0).take(places, axis=1)

        self.plan.visit(invert, upward=False)
        return diagonal[self.plan.rank]
