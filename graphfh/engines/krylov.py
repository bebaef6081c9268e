"""Iterative solves and samples, for systems too large to factor. All columns go at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from graphfh.base.progress import progress
from graphfh.engines.precision import Precision
from graphfh.engines.solver import Factor, Solver, probes

# K⁻¹·right, the largest relative residual left, and whether it met the tolerance.
Iterate = tuple[np.ndarray, float, bool]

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
        right, diagonal = self.K.scale * right, self.K.diagonal[:, None]
        x, self.residual, _ = conjugate_gradients(
            self.K, lambda r: r / diagonal, tolerance, None, right
        )
        require_solved(self.residual, precise)
        return self.K.scale * x

    def variance(self, on_average: bool = False) -> np.ndarray:
        return np.square(self.sample()).sum(axis=1)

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


def require_solved(residual: float, precise: bool) -> None:
    """A final fit reports its residual instead."""
    if not precise and not residual <= _UNSOLVED:
        raise np.linalg.LinAlgError("a candidate this stiff cannot be judged")


def conjugate_gradients(
    K: Precision,
    precondition: Callable[[np.ndarray], np.ndarray],
    tol: float,
    most_steps: int | None,
    right: np.ndarray,
) -> Iterate:
    x, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual)
    energy = start = moved = _dots(residual, direction)
    with progress("iterating") as advance:
        for _ in range(most_steps or _MOST_STEPS):
            # Deep in a hole an error has little energy, so the steps must have become short too.
            is_done = (energy <= tol**2 * start).all()
            if is_done := bool(is_done and (moved <= (10 * tol) ** 2 * _dots(x, x)).all()):
                break
            image = K.apply(direction)
            step = _ratio(energy, _dots(direction, image))
            x += step * direction
            moved = step**2 * _dots(direction, direction)
            residual -= step * image
            scaled = precondition(residual)
            previous, energy = energy, _dots(residual, scaled)
            direction = scaled + _ratio(energy, previous) * direction
            advance(1)
    return x, float(np.sqrt(_ratio(abs(energy), start).max(initial=0))), is_done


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
