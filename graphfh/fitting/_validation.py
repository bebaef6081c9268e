"""Errors on rows that a fit has not seen, from moments alone."""

from dataclasses import dataclass

import numpy as np

from graphfh.fitting._rows import FOLDS
from graphfh.fitting._smoothers import SMALL_FRAME, Choice, Folds, Smoother, System
from graphfh.machine import in_threads

ALL = tuple(range(FOLDS))
# A node with more leverage than 1 − this is all that its part of the graph knows.
_ALONE = 1e-9


@dataclass(frozen=True)
class Solution:
    """A fit to the centred columns V = [1, covariates, y]."""

    smoother: Smoother
    smoothed: np.ndarray  # K⁻¹ΦᵀWV, (functions, columns)
    contrast: np.ndarray  # V·contrast is y less its linear terms, (columns, targets)
    slope_covariance: np.ndarray  # in units of the noise

    @property
    def coef(self) -> np.ndarray:
        return self.smoothed @ self.contrast

    @property
    def slopes(self) -> np.ndarray:
        return -self.contrast[1 : 1 + len(self.slope_covariance)]


def solve(system: System, choice: Choice, folds: Folds = ALL, precise: bool = False) -> Solution:
    """Fit the rows of some folds. Slopes come from what smoothing leaves of the covariates."""
    smoother = system.smoother(choice, folds)
    sums = system.sums(folds, len(smoother.basis))
    smoothed = np.zeros_like(sums)
    smoothed[:, 1:] = smoother.solve(sums[:, 1:], precise)
    first = 1 + system.moments._n_covariates
    contrast, covariance = np.eye(sums.shape[1])[:, first:], np.empty((0, 0))
    if first > 1:
        products = system.products(folds)[1:first]
        left = products - sums[:, 1:first].T @ smoothed
        unit = np.sqrt(np.outer(*[products[:, 1:first].diagonal() + 1e-300] * 2))
        covariance = np.linalg.pinv(left[:, 1:first] / unit, rcond=1e-12, hermitian=True) / unit
        contrast[1:first] = -covariance @ left[:, first:]
    return Solution(smoother, smoothed, contrast, covariance)


@dataclass(frozen=True)
class Validation:
    """What a choice scores, for each target."""

    mse: np.ndarray  # on held-out rows
    score: np.ndarray  # what tuning minimises
    noise: np.ndarray  # τ: a row of weight w has the variance τ/w, and the fit τK⁻¹
    held_out: np.ndarray  # the final fit without each fold: (folds, frame's functions, targets)
    held_slopes: np.ndarray  # (folds, covariates, targets)


def _form(contrast: np.ndarray, products: np.ndarray) -> np.ndarray:
    return np.einsum("ct,ct->t", contrast, products @ contrast)


def squared_error(system: System, solution: Solution, folds: Folds) -> np.ndarray:
    """Σw·r² over the rows of some folds."""
    coef, contrast = solution.coef, solution.contrast
    fitted = system.gram(folds, len(coef)) @ coef - 2 * system.sums(folds, len(coef)) @ contrast
    total = _form(contrast, system.products(folds))
    # The three terms cancel to rounding when the fit is exact.
    return np.maximum(total + np.einsum("kt,kt->t", coef, fitted), 1e-15 * total)


def leave_one_out(system: System, solution: Solution, is_final: bool = False) -> Validation:
    """Leave out each node in turn, with all its rows: exactly, as rᵢ/(1 − hᵢ)."""
    smoother, contrast, rows = solution.smoother, solution.contrast, system.moments.count
    seen = system.moments._seen
    sums = system._frame_sums[:, seen].sum(axis=0)
    fitted, variance = smoother.at_seen(solution.smoothed)
    weight = sums[:, 0]
    means = sums / weight[:, None]
    left = means - fitted
    linear = left[:, 1 : 1 + len(solution.slopes)]
    variance = variance + np.vecdot(linear @ solution.slope_covariance, linear)
    free = (1 - weight * variance)[:, None]
    observed, residual = means @ contrast, left @ contrast
    alone = free < _ALONE
    others = np.maximum(1 - weight, 1e-300)[:, None]  # the mean of the rest stands in for those
    missed = np.where(alone, observed / others, residual / np.where(alone, 1, free))
    within, repeats = np.zeros(contrast.shape[1]), rows - len(seen)
    if repeats:
        total = _form(contrast, system.products(ALL))
        within = total - weight @ observed**2
        within[within < 1e-12 * total] = 0.0
    mse = weight @ missed**2 + within
    # Where nodes are measured again and again, the next row will often fall on a known one.
    again = np.where(within > 0, min(repeats / rows, 0.5), 0)
    on_known = weight @ residual**2 + within * (1 + 2 * np.sum(1 - free) / max(repeats, 1))
    informative = rows - np.count_nonzero(alone)
    noise = (weight @ np.where(alone, 0, missed * residual) + within) / max(informative, 1)
    held_out = np.empty(0)
    if is_final:
        held_out = smoother.basis._to_frame(solution.coef)
        held_out[seen] = observed - missed
    score = (1 - again) * mse + again * on_known
    return Validation(
        mse, score, noise if informative else mse / rows, held_out[None], solution.slopes[None]
    )


def cross_validate(
    system: System, choice: Choice, folds: Folds, calibrating: Folds = ()
) -> Validation:
    """Hold out each of `folds`. The noise is set so that the errors match the error bars."""
    moments = system.moments

    def hold_out(fold: int) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
        solution = solve(system, choice, tuple(f for f in ALL if f != fold), bool(calibrating))
        error, expected = squared_error(system, solution, (fold,)), 0.0
        if fold in calibrating:
            expected = moments._counts[fold] + solution.smoother.total_variance((fold,))
        held_out = solution.smoother.basis._to_frame(solution.coef) if calibrating else np.empty(0)
        return error, expected, held_out, solution.slopes

    # By the time of calibration, all that the folds share has been computed.
    together = calibrating and moments._sums.shape[1] <= SMALL_FRAME
    results = in_threads(hold_out, folds) if together else list(map(hold_out, folds))
    errors, expected, held_out, held_slopes = zip(*results, strict=True)
    mse = np.sum(errors, axis=0) / system.products(folds)[0, 0]
    share = system.products(calibrating)[0, 0] if calibrating else 1 / moments.count
    places = [folds.index(fold) if fold in folds else 0 for fold in ALL]
    noise = mse * share / (sum(expected) or 1)
    return Validation(mse, mse, noise, np.array(held_out)[places], np.array(held_slopes)[places])
