"""The paper's distributed estimator: Σ |D_j|/|D| · (shard j's fit)."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.hashing import hash_rows
from graphfh.base.team import Team
from graphfh.engines import AutomaticSolver
from graphfh.model import Batch, FoldSums, Model, Settings, TableMoments, engine_for, solve
from graphfh.posterior import Posterior
from graphfh.spaces import Basis

# Averaging that adds more than this share to the squared error gets a warning.
_TOLERATED = 0.2


def shard_rows(
    batch: Batch, settings: Settings, places: np.ndarray | None = None
) -> list[np.ndarray]:
    """The row numbers of each shard: the user's, or dealt like cards in the order of a hash.

    Dealt in the order of their `places` on a tour of the space, each shard covers it evenly.
    """
    if settings.members_are_shards:
        return [np.arange(len(batch))] if len(batch) else []
    if batch.shards is not None:
        order = np.argsort(batch.shards, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(batch.shards[order])) + 1)
    if (count := settings.n_shards) > len(batch):
        raise InputError(f"{count:,} shards are more than the {len(batch):,} labelled rows")
    y = np.nan_to_num(batch.y)
    if places is None:
        order = np.lexsort([*y.T, hash_rows(batch.X, settings.seed + 2)])
    else:
        order = np.lexsort([hash_rows(np.column_stack([batch.X, y]), settings.seed + 2), places])
    return [np.sort(order[shard::count]) for shard in range(count)]


def shard_moments(
    mine: TableMoments, located: Iterable[Batch], settings: Settings
) -> Iterable[TableMoments]:
    """The moments of each of this member's shards."""
    if settings.members_are_shards:
        return [mine]
    batch, span = Batch.joined(list(located)), mine.moments[0].basis
    shards = shard_rows(batch, settings)
    return (TableMoments.of(span, [batch.take(rows)], settings.seed) for rows in shards)


def averaged(
    tuned: list[tuple[Model, Posterior]],
    pooled: TableMoments,
    shards: Iterable[TableMoments],
    team: Team,
) -> list[Posterior]:
    """Refit each shard by least squares with the model that the pooled rows chose, and average."""
    sums = [np.zeros((len(fit.coef) + len(fit.slopes), len(fit.level))) for _, fit in tuned]
    smallest = np.full(len(tuned), np.inf)
    for shard in shards:
        team.poll()
        for number, (model, exact) in enumerate(tuned):
            if (moments := shard.on(exact.targets[0].columns)).count:
                sums[number] += moments.count * _alone(FoldSums.of(moments), model, exact)
                smallest[number] = min(smallest[number], moments.count)
    fits = []
    for (_, exact), total, rows in zip(tuned, sums, np.min(team.gather(smallest), 0), strict=True):
        moments = pooled.on(exact.targets[0].columns)
        coef, slopes = np.split(team.sum(total) / moments.count, [len(exact.coef)])
        change = coef - exact.coef
        excess = np.einsum(
            "it,it->t", change, FoldSums.of(moments).whole.gram_on(exact.basis) @ change
        )
        fits.append(replace(_charged(exact, excess.clip(0), int(rows)), coef=coef, slopes=slopes))
    return fits


def _alone(shard: FoldSums, model: Model, exact: Posterior) -> np.ndarray:
    """A shard's coefficients and slopes, on the pooled fit's modes and about its level."""
    try:
        solution = solve(
            model, shard.whole, engine_for(shard.whole, AutomaticSolver()), True, span=exact.basis
        )
    except np.linalg.LinAlgError:
        raise InputError("a shard has too few rows to fit alone: use fewer") from None
    centre, level = np.split(shard.means, [len(exact.slopes)])
    level = level - exact.level + np.sum((exact.centre - centre[:, None]) * solution.slopes, axis=0)
    return np.vstack([solution.coef + np.outer(exact.basis.constant_coef, level), solution.slopes])


def _charged(exact: Posterior, excess: np.ndarray, smallest: int) -> Posterior:
    """The pooled fit's errors, raised by the average's mean squared distance from it."""
    (target,), distance = exact.targets, float(np.sqrt(excess.mean()))
    bearable = _TOLERATED * (target.rmse or 0.0) ** 2 + 1e-14 * np.mean(target.spread**2)
    is_harmed = distance**2 > bearable or (
        isinstance(exact.basis, Basis) and smallest < target.modes
    )
    warning = (
        f"the shards are too small for this fit, or do not each cover the space (the smallest "
        f"has {smallest:,} rows): their average lies {distance:.3g} from the fit on all "
        "rows. Use fewer shards, or combine them exactly"
    )
    target = replace(target, floor=target.floor + excess, facts={"averaging_rmse": distance})
    mse = None if target.mse is None else target.mse + excess
    target = replace(target, mse=mse, warnings=target.warnings + [warning] * bool(is_harmed))
    return replace(exact, targets=[target])
