"""A model's posterior, with one smooth factor on its variance: by place, and by gap.

Both come from held-out errors over the variances that the model expected of them.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from graphfh.base.errors import InputError
from graphfh.base.machine import serial_blas
from graphfh.base.team import Team
from graphfh.model import Features, Model, Settings, Solution
from graphfh.posterior import (
    BY_BLOCKS,
    FEW_ROWS,
    ErrorBars,
    Posterior,
    SiteLevels,
    TargetFit,
    inward,
)
from graphfh.selection.blocks import GapClasses
from graphfh.selection.folds import Folds
from graphfh.selection.noise import noise_factors, on_all_nodes
from graphfh.selection.patches import Tested
from graphfh.selection.rims import shared_error
from graphfh.selection.validation import Misses, Validation, capped

# With a larger relative residual, the coefficients are not those of the model.
_UNSOLVED = 1e-2
# A tuned model is as free as so many parameters: a strength, a range and a smoothness.
_TUNED = 3
# The factor at one size of gap is shrunk toward 1 as if by so many blocks that call for none.
_PRIOR_BLOCKS = 10
_LEAST_FACTOR = 0.05
# Joint draws keep the correlations of so many directions of the errors of the terms on nodes.
_ROOT_RANK = 16


def calibrated(model: Model, folds: Folds, settings: Settings) -> Posterior:
    """The posterior of all the folds' targets."""
    try:
        solution = folds.solve(model, precise=True)
        validation = folds.validation(solution) if folds.can_validate else None
    except InputError:  # an engine's own advice
        raise
    except np.linalg.LinAlgError:
        problem = f"{model.field.filter} is too stiff to solve here: lower alpha or smoothness"
        raise InputError(problem) from None
    if (residual := solution.factor.residual) > _UNSOLVED:
        raise InputError(
            f"the iterative solve stopped at a residual of {residual:.0e}: "
            "lower the degree or the smoothness"
        )
    if validation:
        validation = replace(validation, noise=validation.noise.clip(folds.data.least_noise))
    with serial_blas():
        fit = _posterior(solution, validation, folds, not settings.is_complete)
    del solution  # the blocks' factors take the room of its own
    (target,) = fit.targets
    if validation and folds.gaps and not settings.is_draft:
        target = _by_place_and_gap(target, model, validation, folds, settings)
    return replace(fit, targets=[target])


def inflation(labels: float, is_tuned: bool) -> float:
    """Akaike's allowance for the settings that the labels chose, times Student's for the noise."""
    n_tuned = _TUNED * is_tuned
    free = max(labels - 1 - n_tuned, 3)
    return (1 + 2 * n_tuned / free) * free / (free - 2)


def _posterior(
    solution: Solution, validation: Validation | None, folds: Folds, is_tuned: bool
) -> Posterior:
    """With one level of noise for all places."""
    data, span, count = folds.data, solution.span, solution.n_covariates
    rows, load = int(data.whole.rows), data.whole.cross[:, 0]
    scale = validation.noise if validation else data.variance / rows
    # A new measurement is like a usual row, which may weigh far less than the mean.
    floor = np.minimum(scale * rows * (1 / data.evenness - 1), data.variance)
    if validation and validation.misses is None and is_tuned:
        # Folds of a few rows cannot tell the noise from the fit's own error.
        floor = np.maximum(floor, min(FEW_ROWS / rows, 1) * validation.mse - scale * rows)
    floor = floor * (not data.least_noise)
    means = span.from_outer(data.whole.span.integrals)
    of_mean = solution.total(means @ solution.factor.solve(means[:, None], False)[:, 0])
    target = TargetFit(
        columns=(),
        span=span.outer_span,
        filter=solution.model.field.filter,
        settings=solution.model.settings(),
        rows=rows,
        modes=span.whole_size,
        spread=np.sqrt(data.variance),
        noise=scale * rows,
        floor=floor,
        inflation=inflation(rows, is_tuned),
        scale=scale,
        variance=span.variance_table(solution.root, load, solution.K) if validation else None,
        integral_variance=scale * abs(of_mean),
        slope_std=np.sqrt(np.outer(solution.slope_covariance.diagonal()[:count], scale)),
        blind=span.outer_span.blind(lambda: load),
        validation=validation.scheme if validation else "none",
        mse=validation.mse if validation else None,
        held_out=validation.held_out if validation else None,
        held_slopes=validation.held_slopes if validation else None,
        warnings=[],
        is_grouped=data.is_grouped,
        is_tuned=is_tuned,
        gram=solution.sums.gram / solution.sums.unit if sparse.issparse(data.whole.gram) else None,
    )
    target = _with_linear_errors(target, solution)
    basis, coef = (
        (span, solution.coef)
        if solution.on_nodes is None
        else (span.outer_span, solution.outer_coef)
    )
    if weight := solution.model.levels("sites"):
        target = replace(target, sites=_site_levels(solution, load, weight))
    centre, level = np.split(data.means, [count])
    centre = np.repeat(centre[:, None], len(level), axis=1)
    fit = Posterior(basis, coef, level, solution.slopes[:count], centre, [target], data.seed)
    return _with_features(fit, solution).with_sites_on_nodes()


def _with_linear_errors(target: TargetFit, solution: Solution) -> TargetFit:
    """With what the linear terms' errors add to the field's. Those on nodes enter its variance."""
    covariance, count = solution.slope_covariance, solution.n_covariates
    if not len(covariance):
        return target
    unit = np.sqrt(covariance.diagonal().clip(1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    # A triangular root parts the errors that come with the covariates' slopes from the others.
    root = np.linalg.qr((unit[:, None] * vectors * np.sqrt(values.clip(0))).T).R.T
    followed = solution.span.to_outer(solution.smoothed[:, 1 : 1 + len(root)])
    if solution.on_nodes is not None and target.variance is not None:
        apart = solution.on_nodes - followed[:, count:]
        followed = followed[:, :count] - apart @ root[count:, :count] @ np.linalg.pinv(
            root[:count, :count]
        )
        apart = apart @ root[count:, count:]
        variance = target.variance.copy()
        variance[:, 0] += np.vecdot(apart, apart)
        leading = np.linalg.eigh(solution.sums.total(apart.T @ apart))[1][:, -_ROOT_RANK:]
        target = replace(target, variance=variance, feature_root=apart @ leading)
    if not count:
        return target
    return replace(target, slope_root=root[:count, :count], smoothed_terms=followed[:, :count])


def _with_features(fit: Posterior, solution: Solution) -> Posterior:
    """A component with no label is predicted from its features, with the spread that they leave."""
    (target,) = fit.targets
    features = [term for term in solution.model.terms if isinstance(term, Features)]
    if not features or target.variance is None:
        return fit
    coef, variance = fit.coef.copy(), target.variance.copy()
    variance[:, 0] += features[0].unseen
    if target.blind is not None:
        offset = features[0].columns @ solution.slopes[-features[0].size :]
        mean, square = (
            solution.sums.total((offset**n).sum(axis=0)) / target.span.whole_size for n in (1, 2)
        )
        left = max(np.sum(target.spread**2 - square + mean**2), target.held_out_mse.sum())
        coef[target.blind] = offset[target.blind]
        variance[target.blind, 0] = left / target.scale.sum()
    facts = target.facts | {"features": features[0].facts}
    return replace(
        fit, coef=coef, targets=[replace(target, variance=variance, blind=None, facts=facts)]
    )


def _site_levels(solution: Solution, load: np.ndarray, weight: float) -> SiteLevels:
    sums = solution.sums
    residuals = sums.means - solution.span.at_sites(sums.seen) @ solution.smoothed
    effects = np.zeros((len(load), solution.contrast.shape[1]))
    effects[sums.seen] = sums.load[:, None] / weight * (residuals @ solution.contrast)
    return SiteLevels(effects, load / (load + weight), 1 / weight)


def _by_place_and_gap(
    target: TargetFit, model: Model, validation: Validation, folds: Folds, settings: Settings
) -> TargetFit:
    assert folds.gaps
    gaps, near = folds.gaps, validation.misses
    has_std = not settings.together  # classes need no error bars
    none = np.empty((0, len(target.noise)))
    bars = ErrorBars(gaps.gap, gaps.at_sites(gaps.spacing), gaps.usual, np.empty(0), none, none)
    local = np.ones((len(gaps.labelled), len(target.noise)))
    # A likelihood that knows the noise has already told how that differs by place.
    if near and gaps.can_hold_out and has_std and not folds.data.least_noise:
        surprise = _surprise(near, gaps.holders)
        local = noise_factors(surprise, gaps.walk, folds.data.seed, gaps.holders, gaps.numbers)
        if gaps.holders.sum((local != 1).any()):
            bars = replace(bars, local=on_all_nodes(local, gaps, target.span))
    # Any point off the sites may be asked for. Only landmarks are too dear to test for that alone.
    is_open = bool(target.span.space.dim and near)
    if gaps.can_hold_out and (gaps.has_holes or is_open) and (has_std or folds.by_blocks):
        with suppress(np.linalg.LinAlgError):
            if not (patches := folds.patches):
                bars = replace(bars, **_by_gap(model, validation, folds, local))
                if has_std and folds.by_blocks and gaps.asks_blanks:
                    target = replace(target, shared=shared_error(model, folds, target.scale))
            elif tested := patches.tested(model, settings):
                bars = _as_tested(bars, tested, validation.mse)
                target = replace(target, shared=tested.shared)
    target = replace(target, bars=bars, near_mse=validation.mse)
    if folds.by_blocks and len(bars.knots):
        # The blocks may have missed the few large errors, which are no smaller in a gap.
        mse = np.maximum(bars.error_at(gaps.asked).mean(axis=0), validation.mse)
        target = replace(target, mse=mse, validation=BY_BLOCKS)
    return target


def _as_tested(bars: ErrorBars, patches: Tested, mse: np.ndarray) -> ErrorBars:
    """The patches' error next to the labels gives way to the whole's. What a gap adds stays."""
    tested, near = patches.bars, patches.held_out_mse.clip(1e-300)
    in_gaps = tested.mse + (mse / near - 1) * np.minimum(tested.mse, near)
    return replace(bars, knots=tested.knots, mse=in_gaps, factors=tested.factors)


def _surprise(misses: Misses, holders: Team) -> np.ndarray:
    """The squared errors over their expectations, scaled to a mean of 1."""
    ratios = misses.errors**2 / misses.variance[:, None]
    is_known = np.isfinite(misses.variance)
    total, count = holders.sum(ratios[is_known].sum(axis=0)), holders.sum(is_known.sum())
    ratios /= total.clip(1e-300) / max(count, 1)
    return np.where(is_known[:, None], ratios, 1.0)


def _by_gap(
    model: Model, validation: Validation, folds: Folds, local: np.ndarray
) -> dict[str, Any]:
    """The gaps that blocks test; and at each the mean squared error, and the variance's factor."""
    blocks = folds.blocks
    assert blocks
    gaps = blocks.gaps
    misses, within = folds.in_blocks(model, blocks.for_calibration)
    classes = GapClasses.of(misses.gap, capped(folds.sites.load)[misses.labels], gaps.usual)
    counts = np.bincount(classes.member)
    mse = classes.means(misses.errors**2 + within)
    mse = np.column_stack([isotonic_regression(each, weights=counts).x for each in mse.T])
    by_place = inward(local[misses.labels], misses.gap, gaps.usual)
    expected = np.outer(misses.variance, validation.noise) * by_place
    ratios = misses.errors**2 / expected.clip(1e-300)
    # The labels within a gap's width err together, and a label may be held out in several sets.
    held = np.minimum(counts, len(gaps.labelled)) / (classes.gaps / gaps.usual).clip(1)
    # A regression of the ratios' excess on the field's share of the variance, shrunk toward none.
    # The ratios allow for the labels' weights already.
    means = replace(classes, shares=1 / counts[classes.member]).means
    share = 1 - 1 / (folds.sites.load[misses.labels] * misses.variance)[:, None]
    excess = means(share * (ratios - 1)) / (means(share**2) + _PRIOR_BLOCKS / held[:, None])
    # Each is averaged with those of like gaps, or chance would draw rings around the labels.
    alike = np.exp(-2 * np.log2(classes.gaps[:, None] / classes.gaps) ** 2)
    excess = alike @ excess / alike.sum(axis=1, keepdims=True)
    return {"knots": classes.gaps, "mse": mse, "factors": (1 + excess).clip(_LEAST_FACTOR)}
