"""The scale between the two factors of a product of spaces.

It decides which modes the sums are kept on, so it is chosen before the fit, by small ones.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from graphfh.base.team import ALONE, Team
from graphfh.fitting.fit import Summed, fit
from graphfh.fitting.labels import linked_rows
from graphfh.fitting.likelihoods import fit_likelihood
from graphfh.fitting.sample import sampled
from graphfh.model import Batch, Rows, Settings
from graphfh.posterior import Posterior
from graphfh.spaces import Space

# The rows and modes of a small fit, and the gain in squared error that moves the scale.
_ROWS, _MODES, _MARGIN = 10_000, 400, 0.02
# The scale moves by factors of 4 and then of 2, as far as this power of 2.
_FURTHEST = 12


def fit_product(
    space: Space, rows: Rows, settings: Settings, team: Team, summed: Summed | None
) -> tuple[Space, Posterior]:
    """As `fit_likelihood`, with the space under its scale. Other spaces pass straight through."""
    if settings.clock or not space.scaled(1):
        return space, fit_likelihood(space, rows, settings, team, summed)
    is_open = settings.method == "lstsq" and settings.degree is settings.n_modes is summed is None
    is_open = is_open and space.scale_is_free and settings.laplacian is None
    if is_open and len(sample := sampled(space, rows, settings.seed, team, _ROWS).rows):
        settings = replace(settings, laplacian=team.share(lambda: _scale(space, sample, settings)))
    space = space.under(team.share(lambda: settings.request(space)).geometry)
    return space, fit_likelihood(space, rows, settings, team, summed)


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
