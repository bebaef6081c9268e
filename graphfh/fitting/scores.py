"""Held-out scores on the user's scale, by which likelihoods can be compared."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.fitting.labels import check_labels, exposure_of
from graphfh.fitting.last_pass import Measured
from graphfh.fitting.sample import RowSample
from graphfh.model import Likelihood, Rows, Settings, as_likelihood
from graphfh.posterior import BY_BLOCKS, Posterior, TargetFit
from graphfh.spaces import Space

# Each stands before those that assume less of the labels, which must win by more than luck.
_PREFERRED = "binomial", "negbin", "tweedie", "gaussian", "lognormal", "robust"
# The CRPS is twice the mean pinball loss at these levels, of at most so many rows.
_LEVELS, _SCORED_ROWS = np.linspace(0.05, 0.95, 10), 2000


def admitted(rows: Rows, settings: Settings, team: Team) -> list[str]:
    """The likelihoods that can hold one target's labels, and have a use for them."""
    refused, traits = np.zeros(len(_PREFERRED)), np.zeros(2)
    for batch in rows():
        traits += (batch.y == 0).any(), batch.exposure is not None
        for at, name in enumerate(_PREFERRED):
            try:
                check_labels(batch, as_likelihood(name), settings)
            except InputError:
                refused[at] += 1
    zeros, exposed = team.sum(traits)
    names = [name for name, times in zip(_PREFERRED, team.sum(refused), strict=True) if not times]
    if "negbin" in names or not (zeros or exposed):
        names = [name for name in names if name != "tweedie"]
    # With none, the most lenient of those that take an exposure names the row at fault.
    return names or ["tweedie"]


def best_of(fits: list[Posterior], sample: RowSample, space: Space) -> int:
    """The first of one target's fits, unless a later has the lower CRPS by a standard error."""
    rows = sample.rows.take(slice(_SCORED_ROWS)).located(space)
    repeats = sample.repeats[:_SCORED_ROWS]
    total = 1.0 if rows.exposure is None else rows.exposure
    rows = replace(rows, y=rows.y / np.c_[total].clip(1e-300))
    best, least = 0, None
    for number, fit in enumerate(fits):
        likelihood = fit.targets[0].likelihood
        linked = replace(rows, y=likelihood.linked(rows.y))
        seen = Measured(linked, fit, likelihood, repeats)
        parts = seen.held_out, seen.held_out_variance, seen.noise
        scores = total * crps(
            likelihood.at(exposure_of(rows).clip(1e-300)), rows.y[:, 0], *parts, below=seen.below
        )
        if least is None or wins(least - scores, repeats):
            best, least = number, scores
    return best


def crps(
    likelihood: Likelihood, y: np.ndarray, *parts: np.ndarray, below: Any = False
) -> np.ndarray:
    """Of each row. Below a detection limit, all values are as good as the limit."""
    quantiles = np.array([likelihood.quantile(level, *parts) for level in _LEVELS])
    missed = y - np.where(below, np.maximum(quantiles, y), quantiles)
    return 2 * np.mean(missed * (_LEVELS[:, None] - (missed < 0)), axis=0)


def wins(gain: np.ndarray, repeats: Any = 1.0) -> bool:
    """Whether the rows' gains sum to more than their standard error."""
    repeats = repeats + 0 * gain
    mean = np.average(gain, weights=repeats)
    return bool(repeats @ gain > np.sqrt(repeats @ (gain - mean) ** 2))


def errors_of(rows: Measured, target: TargetFit) -> dict[str, Any]:
    """For the report: the held-out RMSE, and that of the labels' mean."""
    likelihood, y = target.likelihood, target.likelihood.unlinked(rows.y)
    total = 1.0 if rows.batch.exposure is None else rows.batch.exposure
    weights = rows.repeats * (1.0 if rows.batch.weights is None else rows.batch.weights)
    usual = likelihood.averaged(np.average(likelihood.summands(y), weights=weights * total))
    held_out = likelihood.mean(rows.held_out, rows.held_out_variance, rows.noise)
    ours, plain = (
        float(np.sqrt(np.average((total * likelihood.residual(y, mean)) ** 2, weights=weights)))
        for mean in (held_out, usual)
    )
    if target.rmse is None:
        return {}
    scheme = (
        "holding out rows next to labels" if target.validation == BY_BLOCKS else target.validation
    )
    return {
        "validation": scheme,
        "validation_rmse": ours,
        "mean_rmse": plain,
        "link_rmse": target.rmse,
    }
