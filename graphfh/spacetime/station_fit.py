"""Fitting the model of fixed stations: tuning on one patch, and then filling them all."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.linalg import eigh
from sklearn.utils.extmath import randomized_svd

from graphfh.base.machine import slices
from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.spacetime.cycles import cycles_of
from graphfh.spacetime.grid import Grid
from graphfh.spacetime.periods import find_periods
from graphfh.spacetime.places import Kernels, Positions, patches
from graphfh.spacetime.readings import Readings, place_keys
from graphfh.spacetime.series import Calibration, Series
from graphfh.spacetime.settings import StationSettings
from graphfh.spacetime.station_validation import Validation
from graphfh.spacetime.stations import Patch, Stations

# The most stations that are fitted together. The cost of a cell grows with their number.
_PATCH = 256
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
# At each time, the usual error between stations counts as so many stations beside the real ones.
_LEANING = 15


def fit_stations(
    readings: Readings,
    where: Positions,
    given: StationSettings,
    year: float | None,
    seed: int,
    team: Team,
) -> tuple[Stations, StationSettings, dict[str, Any]]:
    """The model, its settings, and what validation found. Members take the patches in turn."""
    grid, positions = Grid.of(readings), where(readings.points)
    parts = team.share(lambda: patches(_likeness(grid) if where.is_blank else positions, _PATCH))
    fullest = max((members for members, _ in parts), key=lambda some: grid.weights[some].sum())
    tuned = partial(_tuned, grid.take(fullest), positions[fullest], given, year, seed)
    settings, calibration, facts = team.share(tuned)
    mine = {}
    with progress("filling", len(parts) / team.size, "patches") as advance:
        for number in range(team.rank, len(parts), team.size):
            team.poll()
            mine[number] = _patch(grid, positions, parts[number][0], settings, calibration)
            advance(1)
    done = {number: each for theirs in team.gather(mine) for number, each in theirs.items()}
    home, (errors, noise) = np.zeros(len(positions), dtype=int), np.zeros((2, len(positions)))
    for number, (members, is_core) in enumerate(parts):
        (patch, own), core = done[number], members[is_core]
        home[core], errors[core] = number, own[is_core]
        noise[core] = patch.series.field.noise[is_core]
    facts["noise_std"] = float(np.sqrt(noise.mean()))
    if len(positions) > 1:
        facts["gaps"]["unseen stations"] = float(np.sqrt(errors.mean()))
    facts["notes"] = []
    if repeats := len(readings) - np.count_nonzero(grid.weights):
        averaged = "share a station and a time, or nearly so, with another, and were averaged"
        facts["notes"].append(f"{repeats:,} readings {averaged}")
    if readings.groups is not None:
        facts["notes"].append("validation hid readings, outages and stations, and needed no groups")
    fitted = [done[number][0] for number in range(len(parts))]
    return Stations(place_keys(readings.points), positions, home, fitted), settings, facts


def _likeness(grid: Grid) -> np.ndarray:
    """Positions for stations that have none: their loadings on the series' main components."""
    y, seen = (each[:, :: 1 + len(grid.times) // 2000] for each in (grid.y, grid.seen))
    y = seen * (y - y.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1))
    y /= np.linalg.norm(y, axis=1, keepdims=True) + 1e-300
    vectors, values, _ = randomized_svd(y, 12, random_state=0)
    return vectors * values


def _patch(
    grid: Grid,
    positions: np.ndarray,
    members: np.ndarray,
    settings: StationSettings,
    calibration: Calibration,
) -> tuple[Patch, np.ndarray]:
    """A fitted patch, and each station's squared error when it is predicted from the others."""
    grid, kernels = grid.take(members), Kernels(positions[members])
    cycles = cycles_of(settings.cycles or (), grid.sketch(), grid.times, grid.step)
    series = Series.learnt(grid, kernels, cycles, settings).calibrated(calibration)
    (mean, variance), level = series.at(grid.times), series.coef[:, :1]
    varying = np.where(grid.seen, grid.y, mean) - level
    unknown = np.mean(~grid.seen * variance, axis=1)  # what a filling lacks of real readings
    values, vectors = eigh(varying @ varying.T / len(grid.times) + np.diag(unknown))
    # One station tells nothing of how levels differ, so its own spread stands in.
    steady, errors = kernels.extension(level if len(level) > 1 else np.sqrt(values[None]))
    changing, more = kernels.extension(vectors * np.sqrt(values.clip(0)))
    # At some times stations differ more than at others, as at rush hours and on still nights.
    stations = positions[members]
    squares = (steady.left_out(stations, level) + changing.left_out(stations, varying)) ** 2
    squares = squares / (squares.mean() + 1e-300)
    unrest = (np.sum(grid.seen * squares, axis=0) + _LEANING) / (grid.seen.sum(axis=0) + _LEANING)
    return Patch(members, series, steady, changing, variance.mean(axis=1), unrest), errors + more


def _tuned(
    grid: Grid, positions: np.ndarray, given: StationSettings, year: float | None, seed: int
) -> tuple[StationSettings, Calibration, dict[str, Any]]:
    sketch = grid.sketch()
    if given.cycles is None:
        given = replace(given, cycles=find_periods(sketch, grid.times, grid.step, year))
    cycles = cycles_of(given.cycles or (), sketch, grid.times, grid.step)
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
