"""Whether a normal fit's held-out residuals call for another likelihood.

No other fit is made. Each other likelihood is scored on the normal fit's held-out predictions,
which puts it at a disadvantage, and is suggested only if its CRPS is still the better.
"""

from dataclasses import replace
from operator import add
from types import SimpleNamespace
from typing import Any

import numpy as np

from graphfh.base.hashing import hash_rows
from graphfh.base.team import ALONE, Team
from graphfh.fitting import Measured, crps, exposure_of, wins
from graphfh.model import Batch, Gaussian, Sizes, Totals, as_likelihood, is_fraction
from graphfh.posterior import Posterior

_FEWEST_ROWS, _SCORED_ROWS = 30, 1500
# One likelihood serves all the targets, so the first few speak for the rest.
_MOST_TARGETS = 8
# Another likelihood must gain so much log score a row, and so many standard errors of that mean.
_WORTH, _SURE = 0.03, 2.5
# An error is gross beyond so many of the others' standard deviations.
_GROSS = 5.0
# Gross errors call for another likelihood when they make this share of the squared error.
_HARMFUL = 0.4
# Zeros are a trait of the labels from this share on.
_MANY_ZEROS = 0.1
REASONS = {
    "poisson": "the values scatter as counts do",
    "tweedie": "the values are amounts with many zeros, and their errors grow with them",
    "lognormal": "the values are positive, and their errors grow with them",
    "robust": "a few of the values are grossly unlike their neighbours",
}


def suggestions(fit: Posterior, sample: Batch, team: Team) -> dict[int, str]:
    """The better likelihood for some columns, from each member's located rows."""
    parts = team.merge([replace(sample, where=str, shards=None)], add)

    def found() -> dict[int, str]:
        rows = Batch.joined([part for part in parts if len(part)] or parts[:1])
        names = {}
        for column in range(min(len(fit.level), _MOST_TARGETS)):
            alone, own = fit.alone(column), rows.of_targets([column])
            held_out = alone.held_out(own)[:, 0]
            is_known = np.isfinite(own.y[:, 0] + held_out)
            if name := _better(alone, own.take(is_known), held_out[is_known]):
                names[column] = name
        return names

    return team.share(found)


def _better(fit: Posterior, rows: Batch, predicted: np.ndarray) -> str | None:
    y = rows.y[:, 0]
    if len(y) < _FEWEST_ROWS or len(np.unique(y)) < 3 or not (y - predicted).any():
        return None
    weights = exposure_of(rows)
    some = np.argsort(hash_rows(np.column_stack([rows.X, y]), 0))[:_SCORED_ROWS]
    seen = Measured(rows.take(some), fit, Gaussian())
    for name in _nominated(y, predicted, weights):
        own = fit.targets[0].likelihood
        ours = crps(own, seen.y, seen.held_out, seen.held_out_variance, seen.noise)
        if wins(ours - _scores(name, seen.y, seen.held_out, seen.weights)):
            return name
    return None


def _nominated(y: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> list[str]:
    """The likelihoods that the labels look like."""
    is_count = y.min() >= 0 and not is_fraction(y * weights).any()
    if y.min() == 0 and np.mean(y == 0) > _MANY_ZEROS:  # whose large values are no gross errors
        return ["poisson" if is_count else "tweedie"]
    names = ["poisson"] * bool(is_count and np.median(y * weights) < 100)
    relative = weights / weights.mean()
    is_gross = _gross(y, predicted, relative)
    if y.min() > 0 and _is_skewed(y[~is_gross], predicted[~is_gross], relative[~is_gross]):
        names.append("lognormal")
    squares = relative * (y - predicted) ** 2
    return names + ["robust"] * bool(squares[is_gross].sum() > _HARMFUL * squares.sum())


def _scores(name: str, y: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A likelihood's CRPS at each row, with its own parameters fitted to those predictions."""
    other: Any = as_likelihood(name)
    none, relative = 0 * y, weights / weights.mean()
    if name == "robust":
        usual = Sizes.of([(y - predicted) * np.sqrt(relative)], ALONE).ordinary_std()
        return crps(other, y, predicted, none, usual**2 / relative)
    field = np.log(predicted.clip(max(np.quantile(y, 0.05), y.mean() / 20)))
    if name == "lognormal":
        missed = np.log(y) - field
        return crps(other, y, field + missed.mean(), none, missed.var() / relative)
    rows = SimpleNamespace(y=y, weights=weights, repeats=none + 1, fitted=field, variance=none)
    rows.held_out, rows.held_out_variance = field, none
    sums = weights @ y, weights @ y**2, float(np.count_nonzero(y))
    other = other.started(Totals(len(y), weights.mean(), 1.0, *sums, 0, 0, True), name)
    other = other.updated(SimpleNamespace(sample=rows, team=ALONE))
    return crps(other.at(weights), y, field, none, none)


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
