"""Whether a normal fit's held-out residuals call for another likelihood.

No other fit is made. A rival takes the normal fit's own predictions, which only handicaps it.
"""

from operator import add

import numpy as np
from scipy.special import gammaln, ndtr

from graphfh.base.team import ALONE, Team
from graphfh.model import Batch, Sizes
from graphfh.posterior import Posterior

_FEWEST_ROWS = 30
# A rival must gain so much log score a row, and so many standard errors of that mean.
_WORTH, _SURE = 0.03, 2.5
# An error is gross beyond so many of the others' standard deviations.
_GROSS = 5.0
# Gross errors call for another likelihood when they make this share of the squared error.
_HARMFUL = 0.4
REASONS = {
    "poisson": "the values scatter as counts do",
    "lognormal": "the values are positive, and their errors grow with them",
    "robust": "a few of the values are grossly unlike their neighbours",
}


def suggestions(fit: Posterior, sample: Batch, team: Team) -> dict[int, str]:
    """The better likelihood for some columns, from each member's located rows."""
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    parts = team.merge([(sample.y, fit.held_out(sample), weights)], add)

    def found() -> dict[int, str]:
        y, predicted, weights = map(np.concatenate, zip(*parts, strict=True))
        names = {}
        for column, rows in enumerate(np.isfinite(y + predicted).T):
            if name := _better(y[rows, column], predicted[rows, column], weights[rows]):
                names[column] = name
        return names

    return team.share(found)


def _better(y: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> str | None:
    if len(y) < _FEWEST_ROWS or len(np.unique(y)) < 3 or not (y - predicted).any():
        return None
    relative = weights / weights.mean()
    std = np.sqrt(np.mean(relative * (y - predicted) ** 2) / relative)
    counts = y * weights
    if y.min() >= 0 and counts.max() < 1e9 and np.allclose(counts, counts.round(), 0, 1e-3):
        expected = weights * predicted.clip(np.average(y, weights=weights) / 20)
        upper, lower = (ndtr((y + side / weights - predicted) / std) for side in (0.5, -0.5))
        as_normal = np.log((upper - lower * (counts > 0.5)).clip(1e-9))
        if _wins(counts * np.log(expected) - expected - gammaln(counts + 1) - as_normal):
            return "poisson"
    is_gross = _gross(y, predicted, relative)
    if y.min() > 0 and _is_skewed(y[~is_gross], predicted[~is_gross], relative[~is_gross]):
        return "lognormal"
    squares = relative * (y - predicted) ** 2
    return "robust" if squares[is_gross].sum() > _HARMFUL * squares.sum() else None


def _is_skewed(y: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> bool:
    missed = np.log(y) - np.log(predicted.clip(np.quantile(y, 0.05)))
    return _wins(_normal(missed, weights) - np.log(y) - _normal(y - predicted, weights))


def _normal(missed: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The log density under the normal that fits best, less a constant."""
    squares = weights * (missed - np.average(missed, weights=weights)) ** 2
    variance = max(squares.mean(), 1e-300)
    return -(np.log(variance) + squares / variance) / 2


def _wins(gain: np.ndarray) -> bool:
    """One wild row must neither win it nor hide it."""
    gain = gain.clip(-3, 3)
    return bool(gain.mean() > max(_WORTH, _SURE * gain.std() / np.sqrt(len(gain))))


def _gross(y: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A step's values are predicted elsewhere, and a peak's neighbours predict a part of it."""
    y, predicted = y - np.median(y), predicted - np.median(predicted)
    missed = abs(y - predicted) * np.sqrt(weights)
    usual = Sizes.of([missed], ALONE).ordinary_std()
    low, high = np.quantile(predicted, [0.05, 0.95])
    is_apart = abs(y - y.clip(low, high)) > (high - low) / 4
    return (missed > _GROSS * usual) & is_apart & (y * predicted < y**2 / 4)
