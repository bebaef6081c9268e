"""Noise by place: squared standardised held-out residuals, smoothed over the labels."""

from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.hashing import hash_rows
from graphfh.base.team import ALONE, Team
from graphfh.engines import AutomaticSolver, SparsePrecision
from graphfh.selection.gaps import Gaps

# A label's held-out residual shows in its neighbours' too, so fewer steps validate falsely.
_STEPS = (4, 8, 16, 32, 64, 128, 256)
# The weights that the mean over all labels may have, beside the local one.
_SHRINKAGES = np.array([0.02, 0.06, 0.15, 0.3, 0.5])
_FOLDS = 5
# In log score: what the best of so many tries gains by luck.
_LUCK = 5.0
# A label holds its node so many times as firmly as the edges do.
_HOLD = 1e3


def noise_factors(
    squares: np.ndarray, walk: Any, seed: int, team: Team = ALONE, numbers: np.ndarray | None = None
) -> np.ndarray:
    """A factor on the variance for each label and target; 1 where one level serves as well.

    `squares` have means near 1, and `walk` is one step of a random walk between the labels.
    Where a team's members each hold some labels, `numbers` are their places among all.
    """
    numbers = np.arange(len(squares)) if numbers is None else numbers
    fold = hash_rows(numbers[:, None] + 0.0, seed) % np.uint64(_FOLDS)
    return np.column_stack([_smoothed(each, walk, fold.astype(int), team) for each in squares.T])


def on_all_nodes(factors: np.ndarray, gaps: Gaps, span: Any) -> np.ndarray:
    """From the labels' factors. On a map their logarithm is harmonic, which leaves no seams."""
    if not span.space.dim or gaps.holders.sum(len(gaps.labelled)) == span.whole_size:
        return gaps.at_sites(factors)
    edges = span.pencil.diagonals[0] * span.pencil.measure
    hold = np.zeros(len(span))
    hold[gaps.labelled] = _HOLD * edges[gaps.labelled].clip(
        gaps.holders.sum(edges.sum()) / span.whole_size
    )
    pull = np.zeros((len(span), factors.shape[1]))
    pull[gaps.labelled] = hold[gaps.labelled, None] * np.log(factors)
    K = SparsePrecision(span.pencil, 1.0, (0.0,)).plus(sparse.diags_array(hold, format="csr"))
    found = np.exp(AutomaticSolver().factor(K).solve(pull))
    found[gaps.labelled] = factors
    return found


def _smoothed(squares: np.ndarray, walk: Any, fold: np.ndarray, team: Team) -> np.ndarray:
    labels, member = np.arange(len(squares)), fold[:, None] == np.arange(_FOLDS)
    size, whole = team.sum(np.array([len(squares), squares.sum()]))
    if not whole > 0:
        return np.ones(len(labels))
    sums, done = np.hstack([member * squares[:, None], member]), 0
    best, least = None, size * np.log(whole / size) - 2 * _LUCK
    for steps in _STEPS:
        for _ in range(steps - done):
            sums = walk @ sums
        done, (total, count) = steps, sums.reshape(-1, 2, _FOLDS).sum(axis=2).T
        others = total - sums[labels, fold] + 1e-3, count - sums[labels, fold + _FOLDS] + 1e-3
        held_out = np.outer(1 - _SHRINKAGES, np.divide(*others)) + _SHRINKAGES[:, None]
        scale = team.sum(np.sum(squares / held_out, axis=1)) / size
        scores = team.sum(np.log(held_out * scale[:, None]).sum(axis=1))  # −2 × the log score
        if scores[pick := scores.argmin()] < least:
            shrinkage, least = _SHRINKAGES[pick], scores[pick]
            best = scale[pick] * ((1 - shrinkage) * total / count + shrinkage)
        elif best is not None:
            break
    return np.ones(len(labels)) if best is None else best
