"""Errors on rows that a fit has not seen, from moments alone."""

from dataclasses import dataclass

import numpy as np

from graphfh.fitting.least_squares import SMALL_SPAN, LeastSquares, Solution
from graphfh.fitting.moments import UNEVEN
from graphfh.fitting.rows import ALL, Folds
from graphfh.priors import Prior

# A node with more leverage than 1 − this is all that its part of the graph knows.
_ALONE = 1e-9
# A site counts in an error as at most so many usual ones.
_MOST_VOTES = 20


@dataclass(frozen=True)
class Validation:
    """What a prior scores, for each target."""

    mse: np.ndarray  # on held-out rows
    score: np.ndarray  # what tuning minimises
    noise: np.ndarray  # τ: a row of weight w has the variance τ/w, and the fit τK⁻¹
    held_out: np.ndarray  # the final fit without each fold: (folds, outer functions, targets)
    held_slopes: np.ndarray  # (folds, covariates, targets)
    surprise: np.ndarray | None = None  # at each seen site, the squared error over its expectation


def capped(weights: np.ndarray) -> np.ndarray:
    """With the same sum. However precise a label is, it shows the error at one place only."""
    votes = np.minimum(weights, _MOST_VOTES * np.median(weights))
    return votes * weights.sum() / votes.sum()


def leave_one_out(solution: Solution, is_final: bool = False) -> Validation:
    """Leave out each site in turn, with all its rows: exactly, as rᵢ/(1 − hᵢ)."""
    moments, contrast = solution.projection.moments, solution.contrast
    seen, rows = moments._seen, moments.count
    sums = moments._sums[:, seen].sum(axis=0) / moments.weight
    weight, at_seen = sums[:, 0], solution.projection.at_seen
    means = sums / weight[:, None]
    left = means - at_seen @ solution.smoothed
    linear = left[:, 1 : 1 + len(solution.slopes)]
    variance = ((at_seen @ solution.root) ** 2).sum(axis=1)
    variance += np.vecdot(linear @ solution.slope_covariance, linear)
    free = (1 - weight * variance)[:, None]
    observed, residual = means @ contrast, left @ contrast
    alone = free < _ALONE * moments._evenness
    others = np.maximum(1 - weight, 1e-300)[:, None]  # the mean of the rest stands in for those
    missed = np.where(alone, observed / others, residual / np.where(alone, 1, free))
    within, repeats = np.zeros(contrast.shape[1]), rows - len(seen)
    if repeats:
        total = np.einsum("kt,kt->t", contrast, moments._mean_products(ALL) @ contrast)
        within = total - weight @ observed**2
        within[within < 1e-12 * total] = 0.0
    votes = capped(weight) if moments._evenness < UNEVEN else weight
    mse = votes @ missed**2 + within
    # Where sites are measured again and again, the next row will often fall on a known one.
    again = np.where(within > 0, min(repeats / rows, 0.5), 0)
    on_known = votes @ residual**2 + within * (1 + 2 * np.sum(1 - free) / max(repeats, 1))
    informative = rows - np.count_nonzero(alone)
    noise = (weight @ np.where(alone, 0, missed * residual) + within) / max(informative, 1)
    held_out = np.empty(0)
    if is_final:
        held_out = solution.span.to_outer(solution.coef)
        held_out[seen] = observed - missed
    score, noise = (1 - again) * mse + again * on_known, noise if informative else mse / rows
    surprise = np.where(alone, noise, weight[:, None] * missed * residual)
    surprise /= np.maximum(surprise.mean(axis=0), 1e-300)
    return Validation(mse, score, noise, held_out[None], solution.slopes[None], surprise)


def cross_validate(
    fits: LeastSquares, prior: Prior, folds: Folds, calibrating: Folds = ()
) -> Validation:
    """Hold out each of `folds`. The noise is set so that the errors match the error bars."""
    moments, span = fits.moments, prior.span(fits.space)
    is_precise = bool(calibrating) and len(span) <= SMALL_SPAN

    def hold_out(fold: int) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
        solution = fits.solve(prior, tuple(f for f in ALL if f != fold), is_precise, span)
        error, expected = solution.squared_error((fold,)), 0.0
        if fold in calibrating:
            expected = moments._counts[fold] + solution.total_variance((fold,))
        held_out = solution.span.to_outer(solution.coef) if calibrating else np.empty(0)
        return error, expected, held_out, solution.slopes

    every = (
        tuple(f for f in ALL if 0 < moments._counts[f] < moments.count) if calibrating else folds
    )
    results = fits.on_each(prior, hold_out, every, first=0 if calibrating else 1)
    errors, expected, held_out, held_slopes = zip(*results, strict=True)
    mse = np.sum([errors[every.index(fold)] for fold in folds], axis=0)
    mse /= moments._mean_products(folds)[0, 0]
    share = moments._mean_products(calibrating)[0, 0] if calibrating else 1 / moments.count
    places = [every.index(fold) if fold in every else 0 for fold in ALL]
    noise = mse * share / (sum(expected) or 1)
    return Validation(mse, mse, noise, np.array(held_out)[places], np.array(held_slopes)[places])


def extension_errors(fits: LeastSquares, prior: Prior, folds: Folds, most: int) -> np.ndarray:
    """For each extension and target, the error at held-out nodes taken out of the space."""
    errors = np.zeros(1)
    for fold in folds:
        solution = fits.solve(prior, tuple(f for f in ALL if f != fold))
        sums = fits.moments._sums[fold] / fits.moments.weight
        held = np.flatnonzero(sums[:, 0])[:: 1 + int(fits.moments._counts[fold]) // most]
        observed = sums[held] @ solution.contrast / sums[held, :1]
        values = fits.space.from_other_nodes(held, solution.span.to_outer(solution.coef))
        errors = errors + sums[held, 0] @ (values - observed) ** 2
    return errors
