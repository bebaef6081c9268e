"""When a space on landmarks gives way to all its points.

Rows between landmarks cannot be held out in blocks faithfully, and a few of them inside a large
gap, which say the most about it, are lost among the rest.
"""

from dataclasses import replace

import numpy as np

from graphfh.fitting.gaps import Gaps
from graphfh.fitting.posterior import Posterior
from graphfh.fitting.rows import Rows, located
from graphfh.fitting.settings import Settings
from graphfh.priors import ALL_POINTS_NAME
from graphfh.spaces import Space
from graphfh.team import Team

# With fewer rows to a labelled landmark, all the points would add no detail.
_CROWDED = 2


def resolved(space: Space, rows: Rows, settings: Settings, team: Team) -> Space:
    """The space to fit in: with all its points if the settings say so, or if its gaps are large."""
    given = settings.laplacian, settings.degree, settings.n_modes, settings.filter
    is_automatic = given == (None, None, None, "auto") and settings.method == "lstsq"
    if not space.can_refine or not (is_automatic or ALL_POINTS_NAME in (settings.laplacian or "")):
        return space
    if is_automatic:
        span = space.span_of_sums(space.basis)
        counts = np.zeros(len(span))
        for batch in located(space, rows, team):
            counts += np.bincount(span.nearest_site(batch.X), minlength=len(span))
        labelled = np.flatnonzero(counts := team.sum(counts))
        if counts.sum() <= _CROWDED * len(labelled):
            return space
        if not team.share(lambda: Gaps.of(span.links, labelled).exceed_left_out):
            return space
    return team.share(space.refined)


def named_refined(fit: Posterior) -> Posterior:
    """With settings that say that the space was refined."""

    def named(settings: dict) -> dict:
        return settings | {"laplacian": settings["laplacian"] + ALL_POINTS_NAME} if settings else {}

    targets = [
        replace(target, settings=named(target.settings), curve=[*map(named, target.curve)])
        for target in fit.targets
    ]
    return replace(fit, targets=targets)
