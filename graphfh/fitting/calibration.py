"""A solution's error bars: the posterior variance, scaled to match the held-out errors."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.fitting.blocks import Blocks
from graphfh.fitting.error_bars import GapErrors
from graphfh.fitting.least_squares import Solution
from graphfh.fitting.noise import noise_factors
from graphfh.fitting.posterior import Posterior, TargetFit
from graphfh.fitting.rims import shared_error
from graphfh.fitting.validation import Validation
from graphfh.priors import Design, Prior
from graphfh.spaces import Footprint, Sample

# With fewer labelled rows than this, a validation error is mostly luck.
_FEW_ROWS = 10
# With a larger relative residual, the coefficients are not those of the model.
_UNSOLVED = 1e-2
# A search is as free as so many parameters: a strength, a range and a smoothness.
_TUNED = 3
# So many of a footprint's points show the range of a fit.
_RANGE_POINTS = 5000


def calibrated(
    solution: Solution, validation: Validation | None, scheme: str, prior: Prior, design: Design
) -> Posterior:
    """The posterior of all the solution's targets."""
    moments, span, factor = solution.projection.moments, solution.span, solution.factor
    rows, load = moments.count, moments._sums[..., 0].sum(axis=0) / moments.weight
    warnings = _warnings(validation is not None, rows, factor.residual) + prior.advice(design)
    scale, unreached = (
        validation.noise if validation else moments._variance / rows,
        factor.unreached,
    )
    means = span.from_outer(moments.basis.outer_span.integrals)
    # A new measurement is like a usual row, which may weigh far less than the mean.
    floor = np.minimum(scale * rows * (1 / moments._evenness - 1), moments._variance)
    is_tuned = any(each.name not in prior.fixed for each in prior.parameters(design))
    if validation and validation.surprise is None and is_tuned:
        # Folds of a few rows cannot tell the noise from the fit's own error.
        floor = np.maximum(floor, min(_FEW_ROWS / rows, 1) * validation.mse - scale * rows)
    target = TargetFit(
        columns=(),
        span=span.outer_span,
        filter=prior.filter,
        settings=prior.settings(),
        rows=rows,
        modes=len(span),
        spread=np.sqrt(moments._variance),
        noise=scale * rows,
        floor=floor,
        inflation=inflation(rows, is_tuned),
        scale=scale,
        variance=span.variance_table(solution.root, load, solution.K) if validation else None,
        integral_variance=scale * abs(means @ factor.solve(means[:, None], False)[:, 0]),
        slope_std=np.sqrt(np.outer(solution.slope_covariance.diagonal(), scale)),
        blind=span.outer_span.blind(lambda: load),
        unreached=unreached,
        validation=scheme if validation else "none",
        mse=validation.mse if validation else None,
        held_out=validation.held_out if validation else None,
        held_slopes=validation.held_slopes if validation else None,
        warnings=warnings,
        is_grouped=moments._grouped,
        **_for_draws(solution),
    )
    centre, level = np.split(moments._shift[1:], [moments._n_covariates])
    centre = np.repeat(centre[:, None], len(level), axis=1)
    return Posterior(span, solution.coef, level, solution.slopes, centre, [target], moments._seed)


def _for_draws(solution: Solution) -> dict[str, Any]:
    """On an exact space the table of variances is a root of K⁻¹ already, and G would be large."""
    moments, terms = solution.projection.moments, len(solution.slope_covariance)
    found = {}
    if sparse.issparse(moments._grams[0]):
        found["gram"] = reduce(add, moments._grams) / moments.weight
    if terms:
        unit = np.sqrt(solution.slope_covariance.diagonal().clip(1e-300))
        values, vectors = np.linalg.eigh(solution.slope_covariance / np.outer(unit, unit))
        found["slope_root"] = unit[:, None] * vectors * np.sqrt(values.clip(0))
        found["smoothed_terms"] = solution.span.to_outer(solution.smoothed[:, 1 : 1 + terms])
    return found


def with_gaps(
    fit: Posterior,
    blocks: Blocks,
    curve: Callable[[Prior, np.ndarray], tuple[np.ndarray, np.ndarray]],
    prior: Prior,
    solution: Solution,
    validation: Validation,
    columns: list[int],
) -> Posterior:
    """With error bars that follow the gap, and in some `columns` the noise from place to place."""
    (target,), gaps, labels = fit.targets, blocks.gaps, blocks.means @ solution.contrast
    local, spacing = np.ones_like(labels), gaps.spacing[gaps.nearest]
    if validation.surprise is not None and gaps.can_hold_out and columns:
        local[:, columns] = noise_factors(validation.surprise[:, columns], gaps.walk, fit.seed)
        target = replace(target, local=None if (local == 1).all() else local[gaps.nearest])
    knots, mse = np.empty(0), labels[:0]
    has_holes = gaps.exceed_left_out or ((gaps.gap > 2 * spacing) & (gaps.gap < np.inf)).any()
    has_holes = has_holes or len(blocks.holes) > 0
    # Any point off the sites may be asked for. Only landmarks are too dear to test for that alone.
    if gaps.can_hold_out and (
        has_holes or (fit.basis.space.dim and validation.surprise is not None)
    ):
        with suppress(np.linalg.LinAlgError):
            knots, mse = curve(prior, local)
    if gaps.exceed_left_out and len(knots):  # then blocks speak for the rim of a hole too
        spacing = np.where(gaps.is_blank, np.minimum(spacing, gaps.usual / 2), spacing)
    if gaps.exceed_left_out and columns:
        with suppress(np.linalg.LinAlgError):
            target = replace(target, shared=shared_error(blocks, prior, target.scale))
    bounds = np.array([labels.min(axis=0), labels.max(axis=0)])
    errors = GapErrors(bounds, knots, mse, gaps.gap, spacing, gaps.usual)
    target = replace(target, gaps=errors, near_mse=validation.mse)
    is_bridged = prior.geometry is not None and prior.geometry.is_bridged
    target = replace(target, bridge=target.span.bridge if is_bridged and len(knots) else None)
    if gaps.exceed_left_out and len(knots):
        at = gaps.nearest[gaps.is_blank]
        expected = errors.expected(gaps.blanks, 0, 0, local[at], target.spread**2)
        target = replace(target, mse=expected.mean(axis=0), validation="blocks like the gaps")
        if untested := np.count_nonzero(errors.beyond(gaps.blanks, 0) > 0.5):
            warning = (
                f"{untested:,} unlabelled sites lie further from any label than validation could "
                "test: their predictions are unsure"
            )
            target = replace(target, warnings=[*target.warnings, warning])
    return replace(fit, targets=[target])


def guarded(fits: list[Posterior], places: Sample | None) -> Posterior:
    """The fits joined. Where no sites tell where the labels are, a sample of their places does."""
    if places is None or places.points is None:
        return Posterior.joined(fits)
    footprint = Footprint(places.points, period=fits[0].basis.space.coordinate_period)
    fit, targets = Posterior.joined(fits, footprint), []
    values = fit.field(places.points[:_RANGE_POINTS])
    for target in fit.targets:
        own, margin = values[:, list(target.columns)], 2 * np.sqrt(target.noise)
        bounds = np.array([own.min(axis=0) - margin, own.max(axis=0) + margin])
        targets.append(replace(target, gaps=GapErrors(bounds, np.empty(0), own[:0])))
    return replace(fit, targets=targets)


def inflation(labels: int, is_tuned: bool) -> float:
    """Akaike's allowance for the settings that the labels chose, times Student's for the noise."""
    n_tuned = _TUNED * is_tuned
    free = max(labels - 1 - n_tuned, 3)
    return (1 + 2 * n_tuned / free) * free / (free - 2)


def _warnings(is_validated: bool, rows: int, residual: float) -> list[str]:
    found = []
    if not is_validated:
        found.append("too few distinct points or groups to validate on: the fit's error is a guess")
    elif rows < _FEW_ROWS:
        found.append(f"only {rows} labelled rows: the fit's error is only roughly known")
    unsolved = (
        f"the iterative solve stopped at a residual of {residual:.0e}: "
        "lower the degree or the smoothness"
    )
    if residual > _UNSOLVED:
        raise InputError(unsolved)
    return found + [unsolved] * (residual > 1e-6)
