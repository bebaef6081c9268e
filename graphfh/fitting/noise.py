"""Noise by place: squared standardised held-out residuals, smoothed over the labels."""

import numpy as np
from scipy import sparse

from graphfh.hashing import hash_rows

# A label's held-out residual shows in its neighbours' too, so fewer steps validate falsely.
_STEPS = (4, 8, 16, 32, 64, 128, 256)
# The weights that the mean over all labels may have, beside the local one.
_SHRINKAGES = np.array([0.02, 0.06, 0.15, 0.3, 0.5])
_FOLDS = 5
# In log score: what the best of so many tries gains by luck.
_LUCK = 5.0


def noise_factors(squares: np.ndarray, walk: sparse.csr_array, seed: int) -> np.ndarray:
    """A factor on the variance for each label and target; 1 where one level serves as well.

    `squares` have means near 1, and `walk` is one step of a random walk between the labels.
    """
    fold = hash_rows(np.arange(len(squares), dtype=float)[:, None], seed) % np.uint64(_FOLDS)
    return np.column_stack([_smoothed(each, walk, fold.astype(int)) for each in squares.T])


def _smoothed(squares: np.ndarray, walk: sparse.csr_array, fold: np.ndarray) -> np.ndarray:
    labels, member = np.arange(len(squares)), fold[:, None] == np.arange(_FOLDS)
    if not squares.mean() > 0:
        return np.ones(len(labels))
    sums, done = np.hstack([member * squares[:, None], member]), 0
    best, least = None, len(labels) * np.log(squares.mean()) - 2 * _LUCK
    for steps in _STEPS:
        for _ in range(steps - done):
            sums = walk @ sums
        done, (total, count) = steps, sums.reshape(-1, 2, _FOLDS).sum(axis=2).T
        others = total - sums[labels, fold] + 1e-3, count - sums[labels, fold + _FOLDS] + 1e-3
        held_out = np.outer(1 - _SHRINKAGES, np.divide(*others)) + _SHRINKAGES[:, None]
        scale = np.mean(squares / held_out, axis=1)
        scores = np.log(held_out * scale[:, None]).sum(axis=1)  # −2 × the log score
        if scores[pick := scores.argmin()] < least:
            shrinkage, least = _SHRINKAGES[pick], scores[pick]
            best = scale[pick] * ((1 - shrinkage) * total / count + shrinkage)
        elif best is not None:
            break
    return np.ones(len(labels)) if best is None else best
