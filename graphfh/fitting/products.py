"""What a product of spaces leaves open: its scale, and whether a smooth prior is safe in its gaps.

The scale decides which modes the sums are kept on, so it is chosen before the fit, by small ones.
"""

from dataclasses import replace
from functools import cache, partial
from operator import add

import numpy as np

from graphfh.base.hashing import hash_rows
from graphfh.base.team import ALONE, Team
from graphfh.fitting.fit import Sums, fit
from graphfh.fitting.posterior import Posterior
from graphfh.fitting.reweighting import fit_likelihood, linked_rows
from graphfh.fitting.rows import Batch, Rows
from graphfh.fitting.settings import Settings
from graphfh.spaces import Space

# The rows and modes of a small fit, and the gain in squared error that moves the scale.
_ROWS, _MODES, _MARGIN = 10_000, 400, 0.02
# The scale moves by factors of 4 and then of 2, as far as this power of 2.
_FURTHEST = 12
# A fit swings if, at one of so many points, it leaves the labels' range by this share of that.
_POINTS, _SWING = 20_000, 0.2
# One that does is fitted again with the smoothness 2, then 1, and then ever stiffer by this factor.
_ATTEMPTS, _STIFFER = 5, 6


def fit_product(
    space: Space, rows: Rows, settings: Settings, team: Team, sums: Sums | None
) -> tuple[Space, Posterior]:
    """As `fit_likelihood`, with the space under its scale. Other spaces pass straight through."""
    if not space.scaled(1):
        return space, fit_likelihood(space, rows, settings, team, sums)
    is_open = settings.method == "lstsq" and settings.degree is settings.n_modes is sums is None
    if not is_open:
        space = space.under(team.share(lambda: settings.request(space)).geometry)
        return space, fit_likelihood(space, rows, settings, team, sums)
    sample, bounds = _sampled(space, rows, settings, team)
    if space.scale_is_free and settings.laplacian is None and len(sample):
        settings = replace(settings, laplacian=team.share(lambda: _scale(space, sample, settings)))
    space = space.under(team.share(lambda: settings.request(space)).geometry)
    posterior = fit_likelihood(space, rows, settings, team, None)
    for attempt in range(_ATTEMPTS * (settings.filter == "auto")):
        if not team.share(partial(_swings, posterior, space, sample, bounds)):
            break
        calmer = f"matern(smoothness={max(2 - attempt, 1)})"
        if attempt > 1:
            alpha = max(getattr(target.filter, "alpha", 0.0) for target in posterior.targets)
            calmer = f"matern(smoothness=1, alpha={_STIFFER * alpha:.3g})"
        posterior = fit_likelihood(space, rows, replace(settings, filter=calmer), team, None)
    return space, posterior


def _sampled(space: Space, rows: Rows, settings: Settings, team: Team) -> tuple[Batch, np.ndarray]:
    """The labelled rows with the lowest hashes; and each target's least and greatest label."""

    def lowest(batches: list[Batch]) -> Batch:
        batch = Batch.joined([each for each in batches if len(each)] or batches[:1])
        keys = hash_rows(np.hstack([batch.located(space).X, batch.y]), settings.seed)
        return replace(batch.take(np.argsort(keys)[:_ROWS]), where=str, shards=None)

    kept, ends = list[Batch](), []
    for batch in rows():
        team.poll()
        batch = batch.counted().labelled()
        kept = [lowest([*kept, lowest([batch])])]
        low, high = (
            np.fmin.reduce(batch.y, initial=np.inf),
            np.fmax.reduce(batch.y, initial=-np.inf),
        )
        ends.append([low, high])
    kept, everyone = team.merge(kept, add), np.concatenate(team.gather(ends))
    bounds = np.array([everyone[:, 0].min(axis=0), everyone[:, 1].max(axis=0)])
    return team.share(lambda: lowest(kept)), bounds


def _scale(space: Space, sample: Batch, settings: Settings) -> str:
    """As `laplacian` names it."""
    modes = min(_MODES, space.affordable_modes(len(sample)))
    small = replace(settings, filter="matern", n_modes=modes, correction="off", n_shards=1)
    small = replace(small, labelled_shards=False, members_are_shards=False)
    rows = linked_rows(lambda: [sample], settings)

    @cache
    def score(power: int) -> float:
        targets = fit(space.under(space.scaled(2.0**power)), rows, small, ALONE, None).targets
        errors = [
            np.log(t.mse + 1e-12 * t.spread**2 + 1e-300) for t in targets if t.mse is not None
        ]
        return float(np.concatenate(errors).mean()) if errors else 0.0

    # Far from the best scale the error is level, so the search starts from the best of three.
    best = min((0, -4, 4), key=lambda power: score(power) + _MARGIN * abs(power))
    for step in (2, -2, 1, -1):
        while abs(best + step) <= _FURTHEST and score(best + step) < score(best) - _MARGIN:
            best += step
    return str(space.scaled(2.0**best))


def _swings(fitted: Posterior, space: Space, sample: Batch, bounds: np.ndarray) -> bool:
    covariates = np.tile(sample.covariates.mean(axis=0), (_POINTS, 1))
    points = space.locate(space.sample(_POINTS, 0))
    values = fitted.predict(Batch.unlabelled(points, covariates), False).values
    low, high = bounds[:, is_known := np.isfinite(bounds[0])]
    values, allowed = values[:, is_known], _SWING * (high - low) + 1e-9 * abs(high)
    return bool(((values < low - allowed) | (values > high + allowed)).any())
