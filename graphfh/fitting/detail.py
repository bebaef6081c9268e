"""How many landmarks pay, as a few patches with all their rows show it."""

from dataclasses import replace
from operator import add

import numpy as np
from scipy.sparse.csgraph import dijkstra

from graphfh.base.hashing import hash_rows
from graphfh.base.machine import memory_bytes
from graphfh.base.team import ALONE, Team
from graphfh.fitting.fit import fit
from graphfh.fitting.labels import linked_rows
from graphfh.model import Batch, Rows, Settings
from graphfh.posterior import Posterior
from graphfh.spaces import Sample, Space

# The patches; and together their rows, and their fewest landmarks.
_PATCHES, _ROWS, _CELLS = 12, 40_000, 200
# Twice the landmarks must take this share off the squared error.
_GAIN = 0.035
# What a fit holds for each landmark, on each member.
_LANDMARK_BYTES = 12_000


def landmarks_for(
    space: Space, rows: Rows, settings: Settings, first: Posterior, team: Team
) -> tuple[int | None, bool]:
    """The number, or None if the space has enough; and whether detail ended before memory did."""
    span, count = space.span_of_sums(space.basis), max(t.rows for t in first.targets)
    cells = int(np.clip(_ROWS * len(span) / count, _CELLS, len(span) / 2))
    keys = hash_rows(np.arange(len(span), dtype=float)[:, None], settings.seed + 7)
    is_inside, kept = np.zeros(len(span), dtype=bool), []
    for distances in dijkstra(span.links, indices=np.argsort(keys)[:_PATCHES]):
        is_inside[np.argsort(distances, kind="stable")[: cells // _PATCHES]] = True
    for batch in map(Batch.counted, linked_rows(rows, settings)()):
        team.poll()
        sites = span.nearest_site((batch := batch.labelled()).located(space).X)
        kept.append(replace(batch.take(is_inside[sites]), where=str))
    kept, room = team.merge(kept, add), min(team.gather(memory_bytes())) / 2
    most = min(room / _LANDMARK_BYTES, 2 * count) / len(span)

    def tried() -> tuple[float, bool]:
        patches = Batch.joined([batch for batch in kept if len(batch)] or kept[:1])
        # A covariate may be constant in the patches, so the whole's linear terms are taken off.
        y, none = patches.y, patches.covariates[:, :0]
        if not any(target.likelihood.knows_noise for target in first.targets):  # as y is linked
            y = y - first.linear_columns(patches) @ first.slopes
        patches = replace(patches, y=y, covariates=none, shards=None)
        return _best_factor(space, patches, settings, is_inside.sum(), most)

    factor, is_enough = team.share(tried)
    has_room_for_all = most * len(span) > count
    return (round(factor * len(span)) if factor > 1 else None), is_enough or has_room_for_all


def _best_factor(
    space: Space, patches: Batch, settings: Settings, cells: int, most: float
) -> tuple[float, bool]:
    if len(patches) < cells or np.isnan(patches.y).all(axis=0).any():
        return 1, False
    plain = replace(settings, n_shards=1, labelled_shards=False, members_are_shards=False)
    plain = replace(plain, filter="matern(smoothness=2, kappa=0)", covariate_names=(), terms=())
    points = space.embedded(patches.X)

    def errors(factor: int) -> np.ndarray:
        sample = Sample.for_more_landmarks(count := factor * cells, settings.seed).including(points)
        moved = space.moved(sample, count, keeps_rest=False)
        own = replace(plain, laplacian=str(moved.geometries[0]))
        targets = fit(moved, lambda: [patches], own, ALONE, None).targets
        return np.array([target.held_out_mse.mean() for target in targets])

    factor, error = 1, errors(1)
    while 2 * factor <= most:
        finer = errors(2 * factor)
        if (gain := np.max(1 - finer / error.clip(1e-300))) < _GAIN:
            return factor, True
        if gain < 2 * _GAIN:  # gains shrink, so half of this step has most of what is left
            return 1.4 * factor, True
        factor, error = 2 * factor, finer
    return factor, False
