"""A solution's error bars: the posterior variance, scaled to match the held-out errors."""

import numpy as np

from graphfh.fitting.least_squares import Solution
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
