"""Iterative solves and samples, for systems too large to factor. All columns go at once."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

Operator = Callable[[np.ndarray], np.ndarray]

# A system that needs more is so ill-conditioned that its answer would not be worth the wait.
_MOST_STEPS = 2000
_SAMPLING_STEPS = 300


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)


def conjugate_gradients(
    apply: Operator, diagonal: np.ndarray, right: np.ndarray, tolerance: float
) -> tuple[np.ndarray, float]:
    """K⁻¹·right with Jacobi's preconditioner, and the largest relative residual left."""
    x, residual = np.zeros_like(right), right.copy()
    direction = residual / diagonal[:, None]
    energy = start = _dots(residual, direction)
    for _ in range(_MOST_STEPS):
        if (energy <= tolerance**2 * start).all():
            break
        image = apply(direction)
        step = _ratio(energy, _dots(direction, image))
        x += step * direction
        residual -= step * image
        scaled = residual / diagonal[:, None]
        previous, energy = energy, _dots(residual, scaled)
        direction = scaled + _ratio(energy, previous) * direction
    return x, float(np.sqrt(_ratio(energy, start).max()))


def inverse_root(apply: Operator, diagonal: np.ndarray, columns: int) -> np.ndarray:
    """S with E[SSᵀ] = K⁻¹: Lanczos's K^−½ on random signs, in two passes to save memory."""
    size, scale = len(diagonal), diagonal[:, None] ** -0.5
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, columns))

    def lanczos(mix: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        before, vector, total = np.zeros_like(signs), signs / np.sqrt(size), np.zeros_like(signs)
        alphas, betas = [], [np.zeros(columns)]
        pivot, left = np.ones(columns), np.ones(columns)  # `left` is the residual of a solve
        for step in range(min(size, _SAMPLING_STEPS) if mix is None else len(mix)):
            if mix is not None:
                total += mix[step] * vector
            image = scale * apply(scale * vector) - betas[-1] * before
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
    return scale * lanczos(mix)[2] * np.sqrt(size / columns)
