"""Fixed stations: their linear terms from a sample, tuning on one patch, and then every patch."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.inputs import year_length
from graphfh.model import Grid, Readings, Settings, StationSettings, place_keys
from graphfh.posterior import Patch, Stations
from graphfh.selection import time as choices
from graphfh.spaces import Positions

# The most stations that are fitted together. The cost of a cell grows with their number.
_PATCH = 256
# At each time, the usual error between stations counts as so many stations beside the real ones.
_LEANING = 15


def fit_stations(
    readings: Readings,
    design: choices.Design,
    offers: list[Positions],
    given: StationSettings,
    settings: Settings,
    team: Team,
) -> tuple[Stations, choices.Slopes, StationSettings, dict[str, Any]]:
    """The term, the slopes, the settings and what validation found. Members share the patches."""
    is_varying = choices.varying(readings)
    where, given, slopes, unfollowed = team.share(
        partial(_linear_terms, readings, is_varying, design, offers, given, settings.clock)
    )
    means = design.at_places(readings)
    grid, positions = _left_by(slopes.values, readings, design), where(readings.points)
    parts = team.share(
        lambda: choices.patches(choices.likeness(grid) if where.is_blank else positions, _PATCH)
    )
    facts: dict[str, Any] = {"mse": None, "gaps": {}}
    calibration = choices.Calibration.plain(grid)
    if not (settings.is_draft and given.is_whole):
        fullest = max((members for members, _ in parts), key=lambda some: grid.weights[some].sum())
        tuned = partial(choices.tuned, grid.take(fullest), positions[fullest], given, settings.seed)
        given, calibration, facts = team.share(tuned)
    # The slope on a covariate that is fixed at each station, such as its height, may change too.
    fixed = np.flatnonzero(~is_varying[: design.n_covariates])
    traits = np.eye(means.shape[1])[:, fixed] / design.spread[fixed]

    mine = {}
    with progress("filling", len(parts) / team.size, "patches") as advance:
        for number in range(team.rank, len(parts), team.size):
            team.poll()
            members = parts[number][0]
            kernels = choices.Kernels(positions[members], where.are_coordinates)
            linear = means[members], traits
            mine[number] = _patch(grid.take(members), members, kernels, *linear, given, calibration)
            advance(1)
    done = {number: each for theirs in team.gather(mine) for number, each in theirs.items()}
    home, (errors, noise) = np.zeros(len(positions), dtype=int), np.zeros((2, len(positions)))
    for number, (members, is_core) in enumerate(parts):
        (patch, error), core = done[number], members[is_core]
        home[core], errors[core], noise[core] = number, error, patch.series.field.noise[is_core]
    facts |= {"noise": float(noise.mean()), "notes": _notes(readings, grid)}
    if len(positions) > 1:
        facts["gaps"]["unseen stations"] = float(np.sqrt(errors.mean()))
    fitted = [done[number][0] for number in range(len(parts))]
    stations = Stations(where, place_keys(readings.points), positions, home, fitted, unfollowed)
    return stations, slopes, given, facts


def _linear_terms(
    readings: Readings,
    is_varying: np.ndarray,
    design: choices.Design,
    offers: list[Positions],
    given: StationSettings,
    clock: str,
) -> tuple[Positions, StationSettings, choices.Slopes, np.ndarray]:
    """Fit the slopes, after choosing the stations' positions and the cycles' periods."""
    some = choices.spread_out(readings, is_varying, design.own.features is not None)
    wider = choices.spread_out(readings, is_varying, is_wide=True)
    grid = Grid.of(replace(wider, y=choices.by_least_squares(wider, is_varying)))
    if given.cycles is None:
        periods = choices.find_periods(grid.sketch(), grid.times, grid.step, year_length(clock))
        given = replace(given, cycles=periods)
    where = choices.best_positions(grid, wider.points, offers)
    slopes, unfollowed = choices.station_slopes(some, is_varying, design, where, given)
    return where, replace(given, trend=float(slopes.has_trend)), slopes, unfollowed


def _left_by(slopes: np.ndarray, readings: Readings, design: choices.Design) -> Grid:
    """The table of the readings less the linear terms."""
    count = readings.covariates.shape[1]
    if count:
        readings = replace(readings, y=readings.y - readings.covariates @ slopes[:count])
    grid = Grid.of(readings)
    at_places = design.own.at_places(readings.points) @ slopes[count:-1]
    at_places += design.level - design.centre @ slopes
    for y, weights, own in zip(grid.y, grid.weights, at_places, strict=True):
        y -= (weights > 0) * (own + slopes[-1] * grid.times)
    return grid


def _patch(
    grid: Grid,
    members: np.ndarray,
    kernels: choices.Kernels,
    means: np.ndarray,
    traits: np.ndarray,
    settings: StationSettings,
    calibration: choices.Calibration,
) -> tuple[Patch, float]:
    """A fitted patch, and the squared error of a station that is predicted from the others."""
    cycles = choices.cycles_of(settings.cycles or (), grid.sketch(), grid.times, grid.step)
    series = choices.learnt(grid, kernels, cycles, settings).series(calibration)
    (mean, variance), level = series.at(grid.times), series.coef[:, :1]
    knows_noise, stations, noise = bool(grid.least_noise), kernels.positions, series.field.noise
    # What a filling lacks of real readings, or where the noise is known, of the field.
    if knows_noise:
        varying, unknown = mean - level, (variance.mean(axis=1) - noise).clip(0)
    else:
        share = grid.weights.clip(max=1)
        varying = mean - level + np.sqrt(share) * (grid.y - mean)
        unknown = np.mean((1 - share) * variance, axis=1)
    root = choices.root_of(varying @ varying.T / len(grid.times) + np.diag(unknown))
    # One station tells nothing of how levels differ, so its own spread stands in.
    steady, error = kernels.between(level if len(level) > 1 else root)
    changing, more = kernels.between(root, means @ traits)
    # At some times stations differ more than at others, as at rush hours and on still nights.
    missed = changing.left_out(stations, means @ traits, varying)
    squares = (steady.left_out(stations, means[:, :0], level) + missed) ** 2
    squares /= squares.mean() + 1e-300
    volatility = np.sum(grid.seen * squares, axis=0) + _LEANING
    volatility /= grid.seen.sum(axis=0) + _LEANING
    patch = Patch(
        members,
        series,
        steady,
        changing,
        variance.mean(axis=1),
        volatility,
        means,
        traits,
        knows_noise,
    )
    if kernels.on_map and (width := pdist(stations).max(initial=0)):
        patch = replace(patch, reach=2 * width, spread=2 * float(np.sum(root**2)) / len(root))
    return patch, error + more


def _notes(readings: Readings, grid: Grid) -> list[str]:
    notes = []
    if repeats := len(readings) - np.count_nonzero(grid.weights):
        averaged = "share a station and a time, or nearly so, with another, and were averaged"
        notes.append(f"{repeats:,} readings {averaged}")
    if readings.groups is not None:
        notes.append("validation hid readings, outages and stations, and needed no groups")
    return notes
