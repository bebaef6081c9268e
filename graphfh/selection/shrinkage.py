"""Penalties for groups of linear terms, at the maximum of the marginal likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

_STEPS = 20
# A group is dropped once it has fewer degrees of freedom than this.
_LEAST_FREEDOM = 0.02
# The share of y that may be left, and the inverse of the largest signal: beyond lies rounding.
_EXACT = 1e-10


@dataclass(frozen=True)
class Shrinkage:
    variance: np.ndarray  # of each term's coefficient over the noise's; 0 for one that is dropped
    coef: np.ndarray  # (terms, targets)
    gain: float  # in log likelihood over a fit with no terms, less Akaike's charge for the groups


def shrinkage(
    gram: np.ndarray, sums: np.ndarray, total: float, rows: int, groups: np.ndarray
) -> Shrinkage:
    """By MacKay's (1992) updates, from ZᵀRZ, ZᵀRy and yᵀRy, where R is the precision of the rest.

    The targets share their penalties and their noise.
    """
    count, targets = groups.max() + 1, sums.shape[1]
    size = np.bincount(groups, gram.diagonal().clip(0), count)
    variance = np.divide(rows / count, size, out=np.zeros(count), where=size > _EXACT * size.max())
    coef, gain = np.zeros_like(sums), 0.0
    for step in range(_STEPS):
        if not len(kept := np.flatnonzero(variance[groups])):
            return Shrinkage(variance[groups], 0 * sums, 0.0)
        root, own = np.sqrt(variance[groups[kept]])[:, None], groups[kept]
        lower = cholesky(root * gram[np.ix_(kept, kept)] * root.T + np.eye(len(kept)), lower=True)
        inverse = solve_triangular(lower, np.eye(len(kept)), lower=True)
        white = inverse @ (root * sums[kept])
        left, unit = max(total - np.sum(white**2), _EXACT * total), inverse.T @ white
        if step == _STEPS - 1:
            coef[kept] = root * unit
            gain = targets * (rows / 2 * np.log(total / left) - np.log(lower.diagonal()).sum())
            break
        freedom = np.bincount(own, 1 - np.square(inverse).sum(axis=0), count)
        signal = np.bincount(own, np.square(unit).sum(axis=1), count) * rows / left
        variance *= signal / np.maximum(freedom, 1e-300)
        variance = np.minimum(variance, 1 / np.maximum(_EXACT * size, 1e-300))
        variance[(freedom < _LEAST_FREEDOM) & (signal <= freedom)] = 0.0
    return Shrinkage(variance[groups], coef, gain - np.count_nonzero(variance))
