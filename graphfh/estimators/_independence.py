"""Coordinates of which none is a function of the earlier ones.

On a long strip the lowest modes are cos x, cos 2x, cos 3x, ..., which all say the same. Local
linear regression on the coordinates kept so far predicts such a mode, and no mode of a new
direction (Dsilva, Talmon, Coifman and Kevrekidis).

The new mode, cos y, has nearly the eigenvalue of some cos kx and of cos x cos y, so a sampled
Laplacian mixes the three. Of their combinations, cos y is the unpredicted one of least kurtosis.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

from graphfh.spaces import Basis, MainParts, Search

# Enough to follow the fiftieth harmonic along a strip.
_POINTS, _NEIGHBOURS = 4000, 24
# A function is new if the earlier ones leave more than this share of its variance unexplained.
_NEW = 0.5
# The search ends after so many modes that add nothing, and starts with a few.
_MOST_SKIPPED, _FIRST_SKIPPED = 96, 12
# A mode is mixed with up to so many on each side, whose eigenvalues are within this factor.
_MIXED, _NEAR = 4, 1.5
# Kurtoses this close are a tie, which the lower eigenvalue wins. cos y has 1.5, cos x cos y 2.25.
_AS_EVEN = 0.15


def independent_modes(parts: MainParts, count: int, seed: int) -> tuple[Basis, np.ndarray]:
    """A basis, and orthonormal coefficients in it: a column for each of up to `count` functions."""
    (points, shares), skipped = parts.points(_POINTS, seed), _FIRST_SKIPPED
    # A mode that changes sign within a neighbourhood would pass for new.
    most = min(_MOST_SKIPPED, max(len(points) // _NEIGHBOURS, _FIRST_SKIPPED))
    while True:
        basis = parts.basis(1 + count + skipped)
        is_last = skipped >= most or len(basis) <= count + skipped
        modes, kept = basis.evaluate(points), np.eye(len(basis), min(len(basis) - 1, 1), -1)
        while 0 < kept.shape[1] < count:
            new = _next(modes, shares, basis.eigenvalues, kept, 0 if is_last else _MIXED)
            if new is None:
                break
            kept = np.column_stack([kept, new])
        if kept.shape[1] == count or is_last:
            return basis, kept
        skipped = min(2 * skipped, most)


def _next(
    modes: np.ndarray, shares: np.ndarray, eigenvalues: np.ndarray, kept: np.ndarray, spare: int
) -> np.ndarray | None:
    """The lowest new mode, unmixed; None if there is none with `spare` modes after it."""
    # Divided by their frequencies, the coordinates have about the proportions of the space.
    squares = np.maximum(eigenvalues @ kept**2, 1e-6 * eigenvalues[-1]) + 1e-300
    rest = _residuals(modes @ kept * np.sqrt(squares.min() / squares), modes)
    is_new = (shares @ rest**2 > _NEW * (shares @ modes**2)) & (np.vecdot(kept, kept) < _NEW)
    if not is_new[: len(is_new) - spare].any():
        return None
    first, numbers = is_new.argmax(), np.arange(len(is_new))
    is_near = (eigenvalues <= _NEAR * eigenvalues[first]) & (abs(numbers - first) <= _MIXED)
    is_near &= (_NEAR * eigenvalues >= eigenvalues[first]) & (numbers > 0)
    # Earlier coordinates barely reach into most of these modes, and then rule out none of them.
    overlap = kept[is_near][:, np.square(kept[is_near]).sum(axis=0) > _NEW**4]
    frame = np.eye(len(is_new))[:, is_near] @ null_space(overlap.T)
    unexplained, turn = np.linalg.eigh((rest @ frame).T * shares @ (rest @ frame))
    frame = frame @ turn[:, unexplained > _NEW]
    if frame.size:
        found = [_most_even(modes @ frame, shares, start) for start in frame[frame.any(axis=1)]]
        least = min(kurtosis for kurtosis, _ in found)
        even = [frame @ weights for kurtosis, weights in found if kurtosis < least + _AS_EVEN]
        new = min(even, key=lambda coef: eigenvalues @ coef**2)
    else:
        new = 1.0 * (numbers == first)
    new -= kept @ (new @ kept)
    return new / np.linalg.norm(new)


def _most_even(
    values: np.ndarray, shares: np.ndarray, start: np.ndarray
) -> tuple[float, np.ndarray]:
    """The least kurtosis downhill from `start`, and the unit combination that has it."""

    def kurtosis(weights: np.ndarray) -> tuple[float, np.ndarray]:
        f = values @ weights
        second, fourth = shares @ f**2, shares @ f**4
        slope = 4 * (shares * (f**3 - f * fourth / second)) @ values / second**2
        return fourth / second**2, slope

    found = minimize(kurtosis, start / np.linalg.norm(start), jac=True)
    return found.fun, found.x / np.linalg.norm(found.x)


def _residuals(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """y less the plane through its values at the other points that are nearest in x."""
    count = min(_NEIGHBOURS + 2 * x.shape[1], max(len(x) // 4, 2))
    near = Search(x).query(x, count)
    is_other = (near != np.arange(len(x))[:, None])[..., None]
    offsets = x[near] - x[:, None]
    # The ridge holds the slopes where the neighbours coincide, or lie along a curve.
    size = np.sqrt(np.square(offsets).sum(axis=(1, 2), keepdims=True)) + 1e-9
    design = is_other * np.concatenate([np.ones_like(offsets[..., :1]), offsets / size], axis=2)
    normal = design.mT @ design + np.diag([0, *[1e-3] * x.shape[1]])
    weights = np.linalg.solve(normal, design.mT)[:, 0]
    return y - sum(weights[:, [j]] * y[near[:, j]] for j in range(count))
