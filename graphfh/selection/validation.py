"""Errors on rows that a fit has not seen, from sums alone."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from graphfh.base.team import ALONE, Team
from graphfh.model import UNEVEN, Field, Solution, Sums

# This many held-out rows rank candidates well enough; more would only cost time.
RANKING_ROWS = 4000
# A node with more leverage than 1 − this is all that its part of the graph knows.
_ALONE = 1e-9
# A site counts in an error as at most so many usual ones.
_MOST_VOTES = 20


@dataclass(frozen=True)
class Misses:
    """Held-out sites, each taken as one label."""

    labels: np.ndarray  # their places among the labelled sites
    gap: np.ndarray
    errors: np.ndarray  # of the sites' means, (labels, targets)
    variance: np.ndarray  # that the model expects of those, in units of the noise; NaN if not asked

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True)
class Validation:
    """A model's errors next to the labels, for each target."""

    scheme: str
    mse: np.ndarray
    noise: np.ndarray  # τ: a row of weight w has the variance τ/w, and the fit τK⁻¹
    held_out: np.ndarray  # the fit without each fold: (folds, outer functions, targets)
    held_slopes: np.ndarray  # (folds, covariates, targets)
    misses: Misses | None = None  # of every site, if each was left out alone


def capped(weights: np.ndarray, holders: Team = ALONE) -> np.ndarray:
    """With the same sum. However precise a label is, it shows the error at one place only."""
    votes = np.minimum(weights, _MOST_VOTES * holders.median(weights))
    return votes * holders.sum(weights.sum()) / holders.sum(votes.sum())


def within_sites(solution: Solution) -> np.ndarray:
    """For each target, the mean square of the rows about their sites' means."""
    return np.einsum("it,it->t", solution.contrast, solution.sums.within @ solution.contrast).clip(
        0
    )


def leave_one_out(solution: Solution, sums: Sums, evenness: float) -> Validation:
    """Leave out each site in turn, with all its rows: exactly, as rᵢ/(1 − hᵢ)."""
    weight, count = solution.sums.load, solution.n_covariates
    left, modes = solution.at_sites(sums)
    free = 1 - weight * solution.variance_at_sites(left, modes)
    observed = sums.means[:, sums.first :] - sums.means[:, 1 : sums.first] @ solution.slopes[:count]
    is_alone = free < _ALONE * evenness
    free[is_alone] = 1.0
    missed = left @ solution.contrast / free[:, None]
    # The mean of the rest stands in for a site that is alone.
    missed[is_alone] = observed[is_alone] / np.maximum(1 - sums.load[is_alone, None], 1e-300)

    within = within_sites(solution)
    votes = capped(sums.load, sums.span.holders) if evenness < UNEVEN else sums.load
    mse = sums.total(votes @ missed**2) + within
    informative = sums.rows - sums.total(np.count_nonzero(is_alone))
    squares = sums.total((weight * free * ~is_alone) @ missed**2) + within
    noise = squares / informative if informative else mse / sums.rows
    held_out = solution.outer_coef.copy()
    held_out[sums.seen] = observed - missed
    variance = np.where(is_alone, np.nan, 1 / (weight * free))
    misses = Misses(np.arange(len(free)), np.zeros(len(free)), missed, variance)
    slopes = solution.slopes[None, :count]
    return Validation("leave-one-out", mse, noise, held_out[None], slopes, misses)


def missed_by(solution: Solution, sums: Sums, gap: np.ndarray, with_variance: bool) -> Misses:
    """The errors at the sites of `sums` that have a gap, from a solution without them."""
    labels = np.flatnonzero((gap > 0) & (gap < np.inf))
    left, modes = solution.at_sites(
        sums.with_load(sums.load * np.isin(np.arange(len(gap)), labels))
    )
    variance = np.full(len(labels), np.nan)
    if with_variance:
        of_sites = 1 / (solution.model.levels("sites") or np.inf)
        # Only means over many labels are taken. An iterative factor's would rest on one draw.
        of_fit = solution.variance_at_sites(left, modes, on_average=solution.factor.is_exact)
        variance = of_fit + 1 / sums.load[labels] + of_sites
    return Misses(labels, gap[labels], left @ solution.contrast, variance)


def without_nodes(misses: Misses, solution: Solution, sums: Sums) -> Misses:
    """The errors if the held-out sites were no nodes of a cloud, like the points in its holes.

    The cloud's own geometry reaches those only through its extension.
    """
    field, sites = solution.model.field, sums.seen[misses.labels]
    if not isinstance(field, Field) or len(solution.span) != len(sums.span) or not len(sites):
        return misses
    some = slice(None, None, 1 + len(sites) // RANKING_ROWS)
    coef = solution.outer_coef
    (carried,) = solution.span.space.from_other_nodes(sites, coef, some, [""])
    errors = misses.errors[some] + coef[sites[some]] - carried
    return Misses(misses.labels[some], misses.gap[some], errors, misses.variance[some])
