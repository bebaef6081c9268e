"""Which covariates bend, and how much. That follows from the final field, so settings refit it."""

from dataclasses import replace

import numpy as np

from graphfh.base.progress import Advance
from graphfh.model import Bend, Model, Request
from graphfh.selection.candidates import Choice, choose
from graphfh.selection.contest import Contest
from graphfh.selection.folds import Folds
from graphfh.selection.shrinkage import shrinkage

# A trial's penalty, which leaves the coefficients all but free.
_WEAK = 1e-6


def choose_with_bends(
    folds: Folds, request: Request, bends: tuple[Bend, ...], advance: Advance
) -> tuple[Contest, Choice]:
    """The best model with straight effects; or, if its residuals bend, the best with bends."""
    straight = folds
    if bends:
        straight = folds.with_columns(folds.data.without_last_terms(sum(b.size for b in bends)))
    contest = Contest(straight, request, advance)
    choice = choose(contest)
    if not (bends and (kept := _weighed(choice.model, bends, folds))):
        return contest, choice
    other = Contest(folds, replace(request, terms=(*request.terms, *kept)), advance)
    bent = choose(other)
    model = bent.model.without(Bend)
    if not (kept := _weighed(model, bends, folds)):
        return contest, choice
    return other, Choice(replace(model, terms=(*model.terms, *kept)), *bent[1:])


def _weighed(model: Model, bends: tuple[Bend, ...], folds: Folds) -> list[Bend]:
    """At the most evidence beside a model; none, unless that outweighs Akaike's charge."""
    trial = [bend.with_variance(1 / _WEAK) for bend in bends]
    groups = np.repeat(range(len(bends)), [bend.size for bend in bends])
    try:
        solution = folds.solve(replace(model, terms=(*model.terms, *trial)))
        own = slice(solution.n_covariates - len(groups), solution.n_covariates)
        precision = np.linalg.inv(solution.slope_covariance[own, own])
        sums = precision @ solution.slopes[own]
        total = solution.misfit.sum() + np.vdot(solution.slopes[own], sums)
        rows = int(solution.sums.rows) - 1 - own.start
        gram = (precision + precision.T) / 2 - _WEAK * np.eye(len(groups))
        if total <= 1e-12 * folds.data.variance.sum() or rows < 2:
            return []
        found = shrinkage(gram, sums, max(total, rows * folds.data.least_noise), rows, groups)
    except np.linalg.LinAlgError:
        return []
    variances = found.variance[np.searchsorted(groups, range(len(bends)))]
    return list(map(Bend.with_variance, bends, variances)) if found.gain > 0 else []
