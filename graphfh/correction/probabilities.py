"""Class probabilities from fitted indicators, calibrated on held-out predictions."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from graphfh.base.hashing import hash_rows
from graphfh.base.team import ALONE, Team
from graphfh.correction.cells import Cells
from graphfh.model import Batch, FoldSums, Moments
from graphfh.posterior import Posterior, Softmax
from graphfh.selection import capped

# Rows times classes that the calibration looks at.
_ENTRIES = 200_000
# With fewer, the indicators' own word is better than any correction of it.
_FEWEST_ROWS = 10
_FLOORS = (0.003, 0.03, 0.3)


@dataclass(frozen=True)
class _Held:
    """Held-out rows, or the means of those at one site."""

    scores: np.ndarray
    shares: np.ndarray
    weights: np.ndarray


def with_probabilities(
    fit: Posterior, moments: Moments | None, located: Iterable[Batch], team: Team
) -> Posterior:
    """Sums are enough where the rows lie on sites. Elsewhere the rows are read once more."""
    (target, *others), size = fit.targets, _ENTRIES // len(fit.level)
    if not target.can_hold_out or len(fit.level) < 2:
        return fit
    is_diagonal = target.gram is not None and not sparse.triu(target.gram, 1).count_nonzero()
    if moments and is_diagonal and target.span.holders is ALONE:
        cells = Cells.of(FoldSums.of(moments), fit)
        rows = cells.sample(size)
        shares = cells.y[rows] + fit.level
        held = _Held(shares - cells.residual[rows], shares, cells.load[rows])
    else:
        held = _sampled(fit, located, size, team)
    if len(held.weights) < _FEWEST_ROWS:
        return fit
    words = [*filter(None, [target.settings.get("correction")]), "softmax"]
    softmax = team.share(lambda: _likeliest(held))
    error = calibration_error(softmax(held.scores), held.shares, capped(held.weights))
    settings, facts = {"correction": "+".join(words)}, {"calibration_error": error}
    target = replace(target, settings=target.settings | settings, facts=target.facts | facts)
    return replace(fit, targets=[replace(target, softmax=softmax), *others])


def _sampled(fit: Posterior, located: Iterable[Batch], size: int, team: Team) -> _Held:
    """The whole team's rows of the lowest hashes."""
    classes = len(fit.level)

    def lowest(parts: list[np.ndarray]) -> np.ndarray:
        table = np.vstack(parts)
        return table[np.argsort(table[:, 0], kind="stable")[:size]]

    kept = np.empty((0, 2 + 2 * classes))
    for batch in located:
        times = [] if batch.times is None else [batch.times]
        keys = hash_rows(np.column_stack([batch.X, batch.y.argmax(axis=1), *times]), fit.seed + 3)
        batch = batch.take(rows := np.argsort(keys)[:size])
        weights = np.ones(len(batch)) if batch.weights is None else batch.weights
        kept = lowest([kept, np.column_stack([keys[rows], weights, fit.held_out(batch), batch.y])])
    kept = lowest(team.gather(kept))
    return _Held(kept[:, 2 : 2 + classes], kept[:, 2 + classes :], kept[:, 1])


def _likeliest(held: _Held) -> Softmax:
    """As Platt did, add one row of each class: a few held-out successes prove no certainty."""
    count, classes = held.shares.shape
    weights = capped(held.weights) * count / held.weights.sum()
    shares = (count * held.shares + 1 / classes) / (count + 1)
    fits = [_newton(Softmax(0.0, 1.0, floor), held.scores, shares, weights) for floor in _FLOORS]
    return min(fits, key=lambda pair: pair[0])[1]


def _newton(
    start: Softmax, scores: np.ndarray, shares: np.ndarray, weights: np.ndarray
) -> tuple[float, Softmax]:
    """The least loss, and its two slopes. They stay ≥ 0, which keeps the classes' order."""
    terms, prior = start.terms(scores), np.array([start.linear, start.power])
    precision = np.diag([0.01, 0.25])

    def loss(slopes: np.ndarray) -> float:
        logs = special.log_softmax(terms @ slopes, axis=1)
        return (
            -weights @ np.vecdot(shares, logs) + (slopes - prior) @ precision @ (slopes - prior) / 2
        )

    slopes = prior
    for _ in range(30):
        chances = special.softmax(terms @ slopes, axis=1)
        centred = terms - np.einsum("nc,nct->nt", chances, terms)[:, None]
        gradient = precision @ (slopes - prior) - np.einsum("n,nc,nct->t", weights, shares, centred)
        hessian = precision + np.einsum(
            "nc,nct,ncu->tu", weights[:, None] * chances, centred, centred
        )
        free, step = (slopes > 0) | (gradient < 0), np.zeros(2)
        step[free] = np.linalg.solve(hessian[np.ix_(free, free)], -gradient[free])
        if abs(step).max() < 1e-9:
            break
        before = loss(slopes)
        while loss((slopes + step).clip(0)) > before + 1e-9 * abs(before):
            step /= 2
        slopes = (slopes + step).clip(0)
    # A slope above 0 breaks the ties between classes as the indicators do.
    return loss(slopes), replace(start, linear=max(float(slopes[0]), 1e-6), power=float(slopes[1]))


def calibration_error(chances: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> float:
    """In ten bins of the top probability: its mean distance from the share that is right."""
    top, right = chances.max(axis=1), shares[np.arange(len(shares)), chances.argmax(axis=1)]
    bins = np.minimum(10 * top, 9).astype(int)
    return float(abs(np.bincount(bins, weights * (top - right))).sum() / weights.sum())
