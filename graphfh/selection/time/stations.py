"""Tuning the stations' settings and error bars on one patch, and choosing their positions."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import eigh

from graphfh.base.machine import slices
from graphfh.base.progress import progress
from graphfh.model import Grid, StationSettings
from graphfh.selection.time.cycles import cycles_of
from graphfh.selection.time.hiding import Validation
from graphfh.selection.time.kernels import Kernels
from graphfh.selection.time.learning import Calibration
from graphfh.spaces import Positions

# Of a larger patch, tuning looks at a stretch of time that holds so many cells.
_TUNING_CELLS = 500_000
# Each setting's values, and the place of the first that is tried.
_LATTICE: dict[str, tuple[tuple[Any, ...], int]] = {
    "pooling": ((0.0, 0.5, 1.0), 2),
    "shrink": ((0.01, 0.03, 0.1, 0.3, 0.6, 0.85, 1.0), 3),
    "noise": ((0.02, 0.2, 0.5, 0.8, 0.95), 2),
    "lag": ((1.0, 2.0, 4.0, 8.0, 16.0), 0),
}
# The relative gain in squared error that counts as one.
_MARGIN = 2e-3
# And that by which other positions than the first must win.
_OTHER_POSITIONS = 0.05


def best_positions(grid: Grid, points: np.ndarray, offers: list[Positions]) -> Positions:
    """Those under which each station is best predicted from the others."""
    if len(offers) == 1:
        return offers[0]
    filled = grid.sketch()
    level = filled.mean(axis=1, keepdims=True)
    roots = level, root_of((filled - level) @ (filled - level).T / len(grid.times))
    each = (Kernels(where(points)) for where in offers)
    errors = np.array([sum(kernels.between(root)[1] for root in roots) for kernels in each])
    errors[1:] *= 1 + _OTHER_POSITIONS
    return offers[errors.argmin()]


def root_of(moments: np.ndarray) -> np.ndarray:
    """Without the columns that hold only rounding."""
    values, vectors = eigh(moments)
    return (vectors * np.sqrt(values.clip(0)))[:, values >= min(1e-12 * values[-1], values[-1])]


def tuned(
    grid: Grid, positions: np.ndarray, given: StationSettings, seed: int
) -> tuple[StationSettings, Calibration, dict[str, Any]]:
    """The settings, their calibration, and what validation found."""
    cycles = cycles_of(given.cycles or (), grid.sketch(), grid.times, grid.step)
    stretches = slices(len(grid.times), _TUNING_CELLS // len(positions))
    stretch = max(stretches, key=lambda cut: grid.weights[:, cut].sum())
    kept = np.flatnonzero(grid.seen[:, stretch].any(axis=1))
    validation = Validation(grid.take(kept, stretch), Kernels(positions[kept]), cycles, seed)
    free = [name for name in _LATTICE if getattr(given, name) is None]
    best = replace(given, **{name: _LATTICE[name][0][_LATTICE[name][1]] for name in free})
    with progress("tuning", unit="fits") as advance:

        @cache
        def score(settings: StationSettings) -> float:
            advance(1)
            return validation.score(settings)

        # The noise again, since another lag tells it from the field in another way.
        for name in free + ["noise"] * ("noise" in free):
            best = _along(best, name, score)
    return best, *validation.calibration(best)


def _along(
    best: StationSettings, name: str, score: Callable[[StationSettings], float]
) -> StationSettings:
    """Moved up its lattice, or else down, for as long as that gains."""
    values = _LATTICE[name][0]
    start = values.index(getattr(best, name))
    for side in (values[start + 1 :], values[:start][::-1]):
        for value in side:
            if not score(other := replace(best, **{name: value})) < score(best) - _MARGIN:
                break
            best = other
        if getattr(best, name) != values[start]:
            break
    return best
