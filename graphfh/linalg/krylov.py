"""Iterative solves and samples, for systems too large to factor. All columns go at once."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from graphfh.linalg.precision import Precision, SparsePrecision
from graphfh.linalg.solver import Factor, Solver, probes

# A system that needs more is so ill-conditioned that its answer would not be worth the wait.
_MOST_STEPS = 2000
_SAMPLING_STEPS = 300
# An iteration that stops above this residual has not found the fit.
_UNSOLVED = 1e-3


@dataclass(frozen=True)
class Krylov(Solver):
    samples: int  # for a variance
    rough: float  # the relative residual of a solve that only ranks candidates
    fine: float

    def factor(self, K: Precision) -> Factor:
        return _Iteration(self, K)


@dataclass
class _Iteration(Factor):
    solver: Krylov
    K: Precision

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        tolerance = self.solver.fine if precise else self.solver.rough
        x, self.residual = _conjugate_gradients(self.K, self.K.scale * right, tolerance)
        if not precise and self.residual > _UNSOLVED:
            raise np.linalg.LinAlgError("a candidate this stiff cannot be judged")
        return self.K.scale * x

    def variance(self) -> np.ndarray:
        if not isinstance(self.K, SparsePrecision):  # only that knows its diagonal
            return np.square(self.sample()).sum(axis=1)
        # Given its neighbours a node's variance is known, so only their part is sampled.
        root, diagonal = _inverse_root(self.K, self.solver.samples), self.K.diagonal[:, None]
        return 1 / self.K.diagonal + np.square(root - self.K.apply(root) / diagonal).sum(axis=1)

    def sample(self, most: int | None = None) -> np.ndarray:
        columns = min(most or self.solver.samples, self.solver.samples)
        return self.K.scale * _inverse_root(self.K, columns)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        normal = rng.standard_normal((len(self.K.diagonal), count))
        lengths = np.linalg.norm(normal, axis=0)
        return self.K.scale * _half_solved(self.K, normal / lengths) * lengths


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)


def _conjugate_gradients(K: Precision, right: np.ndarray, tol: float) -> tuple[np.ndarray, float]:
    """K⁻¹·right with Jacobi's preconditioner, and the largest relative residual left."""
    x, residual, diagonal = np.zeros_like(right), right.copy(), K.diagonal[:, None]
    direction = residual / diagonal
    energy = start = _dots(residual, direction)
    for _ in range(_MOST_STEPS):
        if (energy <= tol**2 * start).all():
            break
        image = K.apply(direction)
        step = _ratio(energy, _dots(direction, image))
        x += step * direction
        residual -= step * image
        scaled = residual / diagonal
        previous, energy = energy, _dots(residual, scaled)
        direction = scaled + _ratio(energy, previous) * direction
    return x, float(np.sqrt(_ratio(energy, start).max()))


def _inverse_root(K: Precision, columns: int) -> np.ndarray:
    """S with E[SSᵀ] = K⁻¹, from random signs."""
    size = len(K.diagonal)
    return _half_solved(K, np.sign(probes(size, columns)) / np.sqrt(size)) * np.sqrt(size / columns)


def _half_solved(K: Precision, units: np.ndarray) -> np.ndarray:
    """A root of K⁻¹ times unit vectors, by Lanczos's method, in two passes to save memory."""
    (size, columns), scale = units.shape, K.diagonal[:, None] ** -0.5

    def lanczos(mix: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        before, vector, total = np.zeros_like(units), units, np.zeros_like(units)
        alphas, betas = [], [np.zeros(columns)]
        pivot, left = np.ones(columns), np.ones(columns)  # `left` is the residual of a solve
        for step in range(min(size, _SAMPLING_STEPS) if mix is None else len(mix)):
            if mix is not None:
                total += mix[step] * vector
            image = scale * K.apply(scale * vector) - betas[-1] * before
            alphas.append(_dots(vector, image))
            image -= alphas[-1] * vector
            pivot = alphas[-1] - _ratio(betas[-1] ** 2, pivot)
            betas.append(np.sqrt(_dots(image, image)))
            left *= _ratio(betas[-1], pivot)
            if mix is None and left.max() < 1e-3:
                break
            before, vector = vector, image * _ratio(np.ones(columns), betas[-1])
        return np.array(alphas), np.array(betas[1:-1]).reshape(-1, columns), total

    alphas, betas, _ = lanczos(None)
    mix = np.empty_like(alphas)
    for column in range(columns):
        values, vectors = eigh_tridiagonal(alphas[:, column], betas[:, column])
        mix[:, column] = vectors @ (vectors[0] / np.sqrt(np.maximum(values, 1e-13)))
    return scale * lanczos(mix)[2]
