"""The one path from rows to a fit, for arrays or files, in one process or on many ranks."""

from collections.abc import Iterator
from dataclasses import replace
from operator import add
from typing import Any

import numpy as np

from graphfh.errors import InputError
from graphfh.fitting._averaging import averaged
from graphfh.fitting._fit import Fit
from graphfh.fitting._hyperinterpolation import hyperinterpolate
from graphfh.fitting._least_squares import fit_tally
from graphfh.fitting._modal import basis_for
from graphfh.fitting._rows import Batch, Rows
from graphfh.fitting._settings import Settings
from graphfh.fitting._tally import Tally, common_partition
from graphfh.hashing import hash_rows
from graphfh.spaces.base import Frame, Space
from graphfh.spaces.cloud.landmarks import Sample
from graphfh.spaces.cloud.point_cloud import PointCloud, embed
from graphfh.team import Team


def learn_cloud(rows: Rows, team: Team, **options: Any) -> PointCloud:
    """The cloud of all members' rows, labelled or not. One member builds it from their sample."""
    sample = Sample.for_landmarks(options.get("landmarks"), options["random_state"])
    for batch in map(Batch.counted, rows()):
        team.poll()
        with batch.naming_rows():
            if len(batch):
                sample = sample.including(embed(batch.X, options.get("lonlat", False)))
    sample = team.merge(sample, add)
    if team.share(lambda: sample.points is None):
        raise InputError("there are no rows with a weight above zero")
    return team.share(lambda: PointCloud(sample, **options))


def located(space: Space, rows: Rows, team: Team) -> Iterator[Batch]:
    """The rows that count toward a fit, as points of the space."""
    for batch in rows():
        team.poll()
        yield batch.counted().labelled().located(space)


def frame_for(space: Space, rows: Rows, settings: Settings, team: Team) -> Frame:
    """Where the sums are kept: on the nodes, or on as many modes as the fit may use."""
    if (nodes := settings.space(space)._nodes) is not None:
        return nodes
    if settings.on_modes:
        return team.share(lambda: basis_for(space, settings.degree, settings.n_modes))
    count = sum(len(batch.counted().labelled()) for batch in rows())
    most = space._affordable_modes(int(team.sum(np.array([float(count)]))[0]))
    return team.share(lambda: space.basis(n_modes=most))


def fit_rows(space: Space, rows: Rows, settings: Settings, team: Team) -> Fit:
    """Fit the rows of all the team's members. Each gets the same result."""
    if settings.method == "quadrature":
        batch = Batch.joined(list(located(space, rows, team)))
        return Fit.joined(_by_quadrature(space, batch, settings, team))
    frame = frame_for(space, rows, settings, team)
    if not settings.has_shards:
        return fit_local_tally(
            Tally.of(frame, located(space, rows, team), settings.seed), settings, team
        )
    batch = Batch.joined(list(located(space, rows, team)))
    pooled = Tally.of(frame, [batch], settings.seed)
    shards = (
        Tally.of(frame, [batch.take(mine)], settings.seed) for mine in _shards(batch, settings)
    )
    fits = averaged(fit_tally(pooled, settings), pooled, shards, settings, team)
    return _whole(fits, pooled)


def fit_local_tally(mine: Tally, settings: Settings, team: Team) -> Fit:
    """Add the members' moments and solve once, or else average the members' own fits."""
    first = mine.moments[0]
    team.record(**first.basis._frame._quality(first._sums[..., 0].sum(axis=0)))
    pooled = mine.reduced(team)
    if not settings.members_are_shards:
        return team.share(lambda: _whole([fit for _, fit in fit_tally(pooled, settings)], pooled))
    tuned = team.share(lambda: fit_tally(pooled, settings))
    fits = averaged(tuned, pooled, [mine], settings, team)
    return team.share(lambda: _whole(fits, pooled))


def _whole(fits: list[Fit], pooled: Tally) -> Fit:
    footprint = pooled.footprint.points if pooled.footprint else None
    return replace(Fit.joined(fits), footprint=footprint)


def _by_quadrature(space: Space, batch: Batch, settings: Settings, team: Team) -> list[Fit]:
    fits = []
    for targets in common_partition(team.gather([targets for targets, _ in batch.by_gaps()])):
        rows = (
            batch
            if len(targets) == batch.y.shape[1]
            else replace(batch, y=batch.y[:, targets]).labelled()
        )
        shards = (
            _shards(rows, settings) if settings.has_shards or settings.members_are_shards else None
        )
        fits += hyperinterpolate(space, rows, shards, targets, settings, team)
    return fits


def _shards(batch: Batch, settings: Settings) -> list[np.ndarray]:
    """The row numbers of each shard: the user's, or dealt like cards in the order of a hash."""
    if settings.members_are_shards:
        return [np.arange(len(batch))] if len(batch) else []
    if batch.shards is not None:
        order = np.argsort(batch.shards, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(batch.shards[order])) + 1)
    if settings.n_shards > len(batch):
        raise InputError(
            f"n_shards={settings.n_shards} is more than the {len(batch)} labelled rows"
        )
    order = np.lexsort([*np.nan_to_num(batch.y).T, hash_rows(batch.X, settings.seed + 2)])
    return [np.sort(order[shard :: settings.n_shards]) for shard in range(settings.n_shards)]
