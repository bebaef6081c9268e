"""The fit of directions: one model for both components of their unit vectors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from graphfh.base.team import Team
from graphfh.fitting.empty import with_empty
from graphfh.fitting.fit import fit
from graphfh.fitting.labels import of_target
from graphfh.fitting.last_pass import Measured
from graphfh.fitting.sample import sampled
from graphfh.fitting.scores import errors_of
from graphfh.model import Batch, Circular, Rows, Settings
from graphfh.posterior import Directions, Posterior
from graphfh.spaces import Space


def fit_directions(space: Space, rows: Rows, settings: Settings, team: Team) -> Directions:
    """It is tuned on the component that varies most, so where 0° lies does not matter."""
    axis = _principal_axes(rows, team)

    def component(turn: float, columns: list[int], own: Settings) -> Posterior:
        def projected() -> Iterator[Batch]:
            for batch in (each.of_targets(columns) for each in rows()):
                yield own.with_bends(
                    replace(batch, y=np.cos(np.radians(batch.y) - axis[columns] - turn))
                )

        return fit(space, projected, own, team, None)

    along, others = component(0.0, list(range(len(axis))), settings), []
    for target in (each for each in along.targets if each.rows):
        held = replace(settings, **target.refit, target_names=())
        held = held if "bends" in target.facts else replace(held, bends=())
        other = component(np.pi / 2, list(target.columns), held)
        own = replace(other.targets[0], columns=target.columns, inflation=target.inflation)
        others.append(replace(other, targets=[own]))
    found = Directions.of(
        along, Posterior.joined(with_empty(others, settings), along.footprint), axis
    )

    targets = []
    for column, target in enumerate(found.targets):
        if target.rows:
            some = sampled(space, of_target(column, rows, team), settings.seed, team)
            seen = Measured(some.rows.located(space), found, Circular(), some.repeats, column)
            facts = target.facts | errors_of(seen, target)
            target = replace(target, noise=np.median(seen.noise, keepdims=True), facts=facts)
        named = target.settings | {"likelihood": "circular"}
        targets.append(replace(target, settings=named))
    return replace(found, targets=targets)


def _principal_axes(rows: Rows, team: Team) -> np.ndarray:
    """For each target, in radians."""
    sums: np.ndarray = np.zeros((5, 1))
    for batch in rows():
        angles = np.radians(batch.y)
        waves = [wave(k * angles) for k in (1, 2) for wave in (np.cos, np.sin)]
        sums = sums + np.nansum([angles * 0 + 1, *waves], axis=1)
    count, *totals = team.sum(sums)
    x, y, x2, y2 = np.array(totals) / count.clip(1)
    return np.angle(x2 + 1j * y2 - (x + 1j * y) ** 2) / 2
