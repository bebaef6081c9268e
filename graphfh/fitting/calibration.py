"""A solution's error bars: the posterior variance, scaled to match the held-out errors."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from graphfh.fitting.blocks import Blocks
from graphfh.fitting.error_bars import GapErrors
from graphfh.fitting.least_squares import Solution
from graphfh.fitting.noise import noise_factors
from graphfh.fitting.posterior import Posterior, TargetFit
from graphfh.fitting.validation import Validation
from graphfh.priors import Design, Prior

# With fewer labelled rows than this, a validation error is mostly luck.
_FEW_ROWS = 10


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
    target = TargetFit(
        columns=(),
        span=span.outer_span,
        filter=prior.filter,
        settings=prior.settings(),
        rows=rows,
        modes=len(span),
        spread=np.sqrt(moments._variance),
        noise=scale * rows,
        floor=0 * scale,
        scale=scale,
        variance=span.variance_table(solution.root, load, solution.K) if validation else None,
        integral_variance=scale * abs(means @ factor.solve(means[:, None])[:, 0]),
        slope_std=np.sqrt(np.outer(solution.slope_covariance.diagonal(), scale)),
        blind=span.outer_span.blind(lambda: load),
        unreached=unreached,
        validation=scheme if validation else "none",
        mse=validation.mse if validation else None,
        held_out=validation.held_out if validation else None,
        held_slopes=validation.held_slopes if validation else None,
        warnings=warnings,
        is_grouped=moments._grouped,
    )
    centre, level = np.split(moments._shift[1:], [moments._n_covariates])
    centre = np.repeat(centre[:, None], len(level), axis=1)
    return Posterior(span, solution.coef, level, solution.slopes, centre, [target], moments._seed)


def with_gaps(
    fit: Posterior,
    blocks: Blocks,
    prior: Prior,
    solution: Solution,
    validation: Validation,
    design: Design,
) -> Posterior:
    """With error bars that follow the noise from place to place, and the gap as blocks show it."""
    (target,), gaps, near = fit.targets, blocks.gaps, validation.mse
    labels, spacing = blocks.means @ solution.contrast, gaps.spacing[gaps.nearest]
    errors = GapErrors(
        np.array([labels.min(0), labels.max(0)]), np.empty(0), np.empty((0, len(near)))
    )
    errors = replace(errors, gap=gaps.gap, spacing=spacing)
    has_holes = ((gaps.gap > 2 * spacing) & (gaps.gap < np.inf)).any()
    if gaps.can_hold_out and (
        has_holes or gaps.exceed_left_out or (design.space.dim and design.on_sites)
    ):
        with suppress(np.linalg.LinAlgError):
            knots, mse = blocks.curve(prior)
            errors = replace(errors, knots=knots, mse=mse)
    target = replace(target, gaps=errors, near_mse=near)
    if gaps.exceed_left_out and len(errors.knots):
        gap = gaps.blanks
        beyond = errors.beyond(gap, errors.knots[:1])
        mse = errors.variance(gap, beyond, near, target.spread**2).mean(axis=0)
        target = replace(target, mse=mse, validation="blocks like the gaps")
    if validation.surprise is not None and gaps.can_hold_out:
        found = [noise_factors(each, gaps.walk, fit.seed) for each in validation.surprise.T]
        if any(factors is not None for factors in found):
            ones = np.ones(len(gaps.labelled))
            factors = np.column_stack([ones if each is None else each for each in found])
            target = replace(target, local=factors[gaps.nearest])
    return replace(fit, targets=[target])


def _warnings(is_validated: bool, rows: int, residual: float) -> list[str]:
    found = []
    if not is_validated:
        found.append("too few distinct points or groups to validate on: the error bars are a guess")
    elif rows < _FEW_ROWS:
        found.append(f"only {rows} labelled rows: the validation error and error bars are rough")
    if residual > 1e-6:
        found.append(
            f"the iterative solve stopped at a residual of {residual:.0e}: "
            "lower the degree or the smoothness"
        )
    return found
