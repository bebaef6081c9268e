"""Where a space on the default landmarks moves its nodes, to suit the labelled rows.

Few labels become nodes themselves. Rows between landmarks cannot be held out in blocks faithfully,
so with large gaps all the points do. And many rows get more landmarks, while detail pays.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import add
from typing import Any

import numpy as np

from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.fitting.detail import landmarks_for
from graphfh.model import ALL_POINTS_NAME, Batch, Rows, Settings, located, nodes_name, read_nodes
from graphfh.posterior import Posterior
from graphfh.selection import Gaps
from graphfh.spaces import Sample, Space

# With fewer rows to a labelled landmark, all the points would add no detail.
_CROWDED = 2
# So many labelled rows are few: a kernel can take them. More are fitted as well between landmarks.
_FEW_ROWS = 10_000

Fit = Callable[[Space], tuple[Space, Posterior]]


def resolved(
    space: Space, rows: Rows, settings: Settings, team: Team, fit: Fit
) -> tuple[Space, Posterior]:
    """`fit` on the nodes that the settings name or, if they are automatic, that suit the rows."""
    given = settings.laplacian, settings.degree, settings.n_modes, settings.filter
    is_automatic = given == (None, None, None, "auto") and settings.method == "lstsq"

    def on_rows(count: int) -> tuple[Space, Posterior]:
        return _named(*fit(_on_rows(space, rows, count, settings.seed, team)), nodes_name(count))

    if space.can_move and (count := read_nodes(settings.laplacian or "")):
        return on_rows(count)
    if space.can_refine and (
        _has_gaps(space, rows, team) if is_automatic else ALL_POINTS_NAME in (given[0] or "")
    ):
        return _named(*fit(team.share(space.refined)), ALL_POINTS_NAME)
    if not (space.can_move and is_automatic):
        return fit(space)
    if _are_few(rows, team):
        return on_rows(_FEW_ROWS)
    first = fit(space)
    if not any(target.is_at_limit for target in first[1].targets):
        return first
    count, is_enough = landmarks_for(space, rows, settings, first[1], team)
    space, posterior = on_rows(count) if count else first
    if is_enough:
        targets = [replace(target, is_at_limit=False) for target in posterior.targets]
        posterior = replace(posterior, targets=targets)
    return space, posterior


def _has_gaps(space: Space, rows: Rows, team: Team) -> bool:
    span = space.span_of_sums(space.basis)
    counts = np.zeros(len(span))
    for batch in located(space, rows, team):
        counts += np.bincount(span.nearest_site(batch.X), minlength=len(span))
    labelled = np.flatnonzero(counts := team.sum(counts))
    if counts.sum() <= _CROWDED * len(labelled):
        return False
    return team.share(
        lambda: Gaps.of(span.links, labelled, lambda: span.region_gaps(labelled)).exceed_left_out
    )


def _are_few(rows: Rows, team: Team) -> bool:
    count = 0
    for batch in rows():
        if (count := count + len(batch.counted().labelled())) > _FEW_ROWS:
            break
    return 0 < sum(team.gather(count)) <= _FEW_ROWS


def _on_rows(space: Space, rows: Rows, count: int, seed: int, team: Team) -> Space:
    sample = Sample.for_more_landmarks(count, seed)
    for batch in map(Batch.counted, rows()):
        team.poll()
        if len(batch := batch.labelled()):
            with batch.naming_rows():
                sample = sample.including(space.embedded(batch.X))
    sample = team.merge(sample, add)
    with progress("moving the landmarks", unit=""):
        return team.share(lambda: space.moved(sample, count, keeps_rest=True))


def _named(space: Space, fit: Posterior, suffix: str) -> tuple[Space, Posterior]:
    """With settings that say where the nodes are."""

    def named(settings: dict[str, Any]) -> dict[str, Any]:
        return settings | {"laplacian": settings["laplacian"] + suffix} if settings else {}

    targets = [
        replace(target, settings=named(target.settings), curve=[*map(named, target.curve)])
        for target in fit.targets
    ]
    return space, replace(fit, targets=targets)
