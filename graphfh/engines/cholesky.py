"""Multifrontal Cholesky with the diagonal of the inverse.

That diagonal gives leave-one-out errors and error bars. SciPy's sparse solvers lack it, and the
libraries that have it need a compiler or are GPL. This form is for small systems, which should
not wait for the compiler that `multifrontal` needs.
"""

from abc import abstractmethod
from functools import cache, cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from graphfh.engines.elimination import Elimination
from graphfh.engines.precision import Precision, SparsePrecision
from graphfh.engines.solver import Factor, Solver, probes

# A step of refinement that is this small beside the solution leaves an error of its square.
_REFINED = 1e-7


class Triangular(Factor):
    """K = LLᵀ, in some order of the unknowns."""

    is_exact = True
    K: Precision
    order: np.ndarray
    rank: np.ndarray

    @abstractmethod
    def _substituted(self, x: np.ndarray, is_forward: bool) -> np.ndarray:
        """L⁻¹x or L⁻ᵀx. It may overwrite x."""

    @abstractmethod
    def _inverse_diagonal(self) -> np.ndarray: ...

    @cached_property
    def _variance(self) -> np.ndarray:
        return self._inverse_diagonal()

    def variance(self, on_average: bool = False) -> np.ndarray:
        return self._variance

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        x = self._backward(self._substituted(right[self.order], True))
        for _ in range(2 * precise):  # iterative refinement
            step = self._backward(self._substituted((right - self.K.apply(x))[self.order], True))
            x += step
            if (np.vecdot(step.T, step.T) <= _REFINED**2 * np.vecdot(x.T, x.T)).all():
                break
        return x

    def sample(self, most: int | None = None) -> np.ndarray:
        return self._backward(probes(len(self.order), most))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._backward(rng.standard_normal((len(self.order), count)))

    def _backward(self, x: np.ndarray) -> np.ndarray:
        return self._substituted(x, False)[self.rank]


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
        self.plan, self.flops, self.bytes = plan, plan.flops, plan.bytes
        self._power = cache(lambda pencil, s: plan.align(pencil.power(s)))

    def factor(self, K: Precision) -> Factor:
        assert isinstance(K, SparsePrecision)
        aligned = self.plan.align(K.gram)
        for s in np.flatnonzero(K.coefficients).tolist():
            aligned += K.coefficients[s] * self._power(K.pencil, s)
        aligned[self.plan.diagonal] += K.pin
        return _Fronts(K, self.plan, aligned)


class _Fronts(Triangular):
    """Each front keeps L₁₁⁻¹ and L₂₁."""

    def __init__(self, K: Precision, plan: Elimination, aligned: np.ndarray) -> None:
        self.K, self.order, self.rank, self.steps = K, plan.order, plan.rank, []
        updates: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for number, front in enumerate(plan.fronts):
            own = front.stop - front.start
            dense = np.zeros((own + len(front.border),) * 2)  # only its lower triangle is right
            dense.ravel()[front.spots] = aligned[front.entries]
            for child, places in zip(front.children, front.places, strict=True):
                _extend_add(dense, places, *updates.pop(child))
            lower, failed = dpotrf(dense[:own, :own], lower=True)
            if failed:
                raise np.linalg.LinAlgError("the system is not positive definite")
            inverse = dtrtri(lower, lower=True, overwrite_c=True)[0]
            below = dense[own:, :own] @ inverse.T
            self.steps.append((front, inverse, below))
            updates[number] = dense, below @ below.T

    def _substituted(self, x: np.ndarray, is_forward: bool) -> np.ndarray:
        for front, inverse, below in self.steps[:: 1 if is_forward else -1]:
            own = slice(front.start, front.stop)
            if is_forward:
                x[own] = inverse @ x[own]
                x[front.border] -= below @ x[own]
            else:
                x[own] = inverse.T @ (x[own] - below.T @ x[front.border])
        return x

    def _inverse_diagonal(self) -> np.ndarray:
        """By Takahashi's recurrence from the root down."""
        diagonal = np.empty(len(self.order))
        waiting: dict[int, np.ndarray] = {}
        for number, (front, inverse, below) in reversed(list(enumerate(self.steps))):
            on_border = waiting.pop(number, np.empty((0, 0)))
            coupling = below @ inverse
            side = on_border @ coupling
            if not front.children:
                own = np.einsum("ij,ij->j", inverse, inverse)
                diagonal[front.start : front.stop] = own + np.einsum("ij,ij->j", coupling, side)
                continue
            split = len(inverse)
            dense = np.empty((split + len(side),) * 2)
            dense[:split, :split] = inverse.T @ inverse + coupling.T @ side
            dense[split:, :split], dense[split:, split:] = -side, on_border
            dense[:split, split:] = dense[split:, :split].T
            diagonal[front.start : front.stop] = dense.diagonal()[:split]
            for child, places in zip(front.children, front.places, strict=True):
                waiting[child] = dense.take(places, axis=0).take(places, axis=1)
        return diagonal[self.rank]
