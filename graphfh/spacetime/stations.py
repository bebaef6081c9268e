"""The model of fixed stations: tuning, calibration, and prediction at any place and time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import optimize
from scipy.linalg import eigh

from graphfh.machine import slices
from graphfh.progress import progress
from graphfh.spaces import Search
from graphfh.spacetime import hiding
from graphfh.spacetime.cycles import Cycles, cycles_of, find_periods
from graphfh.spacetime.grid import Grid
from graphfh.spacetime.places import Extension, Kernels, Positions, patches
from graphfh.spacetime.readings import Readings, place_keys
from graphfh.spacetime.series import Series
from graphfh.spacetime.settings import StationSettings
from graphfh.stored import Stored
from graphfh.team import Team

# The most stations that are fitted together. The cost of a cell grows with their number.
_PATCH = 256
# Tuning looks at about so many cells: a stretch of a large table, or a small one several times.
_TUNING_CELLS, _FEWEST_CELLS, _MOST_MASKS = 500_000, 50_000, 4
# Each setting's values, and the place of the first that is tried.
_LATTICE: dict[str, tuple[tuple[Any, ...], int]] = {
    "pooling": ((0.0, 0.5, 1.0), 1),
    "shrink": ((0.01, 0.03, 0.1, 0.3, 0.6, 0.85, 1.0), 3),
    "noise": ((0.02, 0.2, 0.5, 0.8, 0.95), 2),
    "lag": ((1.0, 2.0, 4.0, 8.0, 16.0), 0),
}
# The relative gain in squared error that counts as one.
_MARGIN = 2e-3
# The factors of the variance's terms before calibration, and their weight in it, in readings.
_PLAIN, _LEANING = np.array([0.7, 0.3, 0.7, 0.3]), 10.0


@dataclass(frozen=True, eq=False)
class Patch(Stored):
    members: np.ndarray
    series: Series
    level: Extension
    varying: Extension


@dataclass(frozen=True, eq=False)
class Stations(Stored):
    keys: np.ndarray
    positions: np.ndarray
    home: np.ndarray  # each station's patch
    patches: list[Patch]

    @cached_property
    def _search(self) -> Search:
        return Search(self.positions)

    def at(
        self, points: np.ndarray, where: Positions, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the variance of a new reading, and the noise's part of it."""
        keys, first, place = np.unique(place_keys(points), return_index=True, return_inverse=True)
        station = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        is_new, positions = self.keys[station] != keys, where(points[first])
        station[is_new] = self._search.query(positions[is_new], 1)[:, 0]
        found, home = np.empty((3, len(points))), self.home[station][place]
        for number in np.unique(home):
            patch, rows = self.patches[number], np.flatnonzero(home == number)
            rows = rows[np.argsort(times[rows], kind="stable")]
            for cut in _blocks(times[rows], is_new[place[rows]], len(patch.members)):
                block, own = rows[cut], place[rows[cut]]
                distinct, column = np.unique(times[block], return_inverse=True)
                mean, variance = patch.series.at(distinct)
                member = np.searchsorted(patch.members, station[own])
                noise = patch.series.field.noise[member]
                found[:, block] = mean[member, column], variance[member, column], noise
                if (new := is_new[own]).any():
                    places, which = np.unique(own[new], return_inverse=True)
                    around = mean.T[column[new]], variance.T[column[new]]
                    found[:, block[new]] = self._extended(patch, positions[places], which, *around)
        return found[0], found[1], found[2]

    def _extended(
        self,
        patch: Patch,
        places: np.ndarray,
        which: np.ndarray,
        mean: np.ndarray,
        variance: np.ndarray,
    ) -> np.ndarray:
        """At places with no readings, from the stations' values at each row's time."""
        stations, level = self.positions[patch.members], patch.series.coef[:, 0]
        (steady, doubt), (weights, more) = (
            e.weights(stations, places) for e in (patch.level, patch.varying)
        )
        shares = weights.clip(0) / weights.clip(0).sum(axis=1, keepdims=True)
        noise = patch.series.field.noise
        # Leaving out a station has counted its noise, but not the stations' own gaps.
        inherited = np.vecdot(shares[which], variance - noise).clip(0)
        values = (steady @ level)[which] + np.vecdot(weights[which], mean - level)
        total = (doubt + more)[which] + inherited
        return np.array([values, total, np.minimum((shares @ noise)[which], total)])


def _blocks(times: np.ndarray, is_new: np.ndarray, stations: int) -> list[slice]:
    """Of sorted rows. Each time, and each row at a new place, costs a value for each station."""
    cost = np.cumsum(is_new | (np.diff(times, prepend=-np.inf) > 0)) // (2**20 // stations)
    cuts = np.r_[0, np.flatnonzero(np.diff(cost)) + 1, len(times)]
    return list(map(slice, cuts[:-1], cuts[1:]))


def fit_stations(
    readings: Readings,
    where: Positions,
    settings: StationSettings,
    is_dated: bool,
    seed: int,
    team: Team,
) -> tuple[Stations, StationSettings, dict[str, Any]]:
    """The model, its settings, and what validation found. Members take the patches in turn."""
    grid, positions = Grid.of(readings), where(readings.points)
    parts = team.share(lambda: patches(_likeness(grid) if where.is_blank else positions, _PATCH))
    middle = max((members for members, _ in parts), key=lambda members: grid.weights[members].sum())
    tuned = partial(_tuned, grid.take(middle), positions[middle], settings, is_dated, seed)
    settings, calibration, facts = team.share(tuned)
    mine = []
    with progress("filling", len(parts) / team.size, "patches") as advance:
        for number in range(team.rank, len(parts), team.size):
            team.poll()
            members = parts[number][0]
            mine.append(
                (
                    number,
                    *_patch(grid.take(members), members, positions[members], settings, calibration),
                )
            )
            advance(1)
    done = sorted((each for theirs in team.gather(mine) for each in theirs), key=lambda e: e[0])
    home, errors = np.zeros(len(positions), dtype=int), np.zeros(len(positions))
    for (members, is_core), (number, _, own) in zip(parts, done, strict=True):
        home[members[is_core]], errors[members[is_core]] = number, own[is_core]
    fitted = [patch for _, patch, _ in done]
    noise = np.mean(np.concatenate([patch.series.field.noise for patch in fitted]))
    notes = ["validation hid readings, outages and whole stations, and did not need the groups"]
    facts |= {"noise_std": float(np.sqrt(noise)), "notes": notes * (readings.groups is not None)}
    if len(positions) > 1:
        facts["gaps"]["unseen stations"] = float(np.sqrt(errors.mean()))
    return Stations(place_keys(readings.points), positions, home, fitted), settings, facts


def _likeness(grid: Grid) -> np.ndarray:
    """Positions for stations that have none: their loadings on the series' main components."""
    from sklearn.utils.extmath import randomized_svd

    y, seen = (each[:, :: 1 + len(grid.times) // 2000] for each in (grid.y, grid.seen))
    y = seen * (y - y.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1))
    y /= np.linalg.norm(y, axis=1, keepdims=True) + 1e-300
    vectors, values, _ = randomized_svd(y, 12, random_state=0)
    return vectors * values


def _patch(
    grid: Grid,
    members: np.ndarray,
    positions: np.ndarray,
    settings: StationSettings,
    calibration: tuple[np.ndarray, float],
) -> tuple[Patch, np.ndarray]:
    """A fitted patch, and each station's squared error when it is predicted from the others."""
    kernels = Kernels(positions)
    cycles = cycles_of(settings.cycles or (), grid.sketch(), grid.times, grid.step)
    series = Series.learnt(grid, kernels, cycles, settings)
    level, noise = series.coef[:, :1], series.field.noise
    fitted = series.coef @ cycles.design(grid.times) + series.departure
    varying = np.where(grid.seen, grid.y, fitted) - level
    series = series.calibrated(*calibration)
    unknown = np.mean(~grid.seen * series.variance, axis=1) * noise
    values, vectors = eigh(varying @ varying.T / len(grid.times) + np.diag(unknown))
    steady, errors = kernels.extension(level)
    changing, more = kernels.extension(vectors * np.sqrt(values.clip(0)))
    return Patch(members, series, steady, changing), errors + more


def _tuned(
    grid: Grid, positions: np.ndarray, given: StationSettings, is_dated: bool, seed: int
) -> tuple[StationSettings, tuple[np.ndarray, float], dict[str, Any]]:
    sketch = grid.sketch()
    if given.cycles is None:
        given = replace(given, cycles=find_periods(sketch, grid.times, grid.step, is_dated))
    cycles = cycles_of(given.cycles or (), sketch, grid.times, grid.step)
    width = _TUNING_CELLS // len(positions)
    stretch = max(slices(len(grid.times), width), key=lambda cut: grid.weights[:, cut].sum())
    kept = np.flatnonzero(grid.seen[:, stretch].any(axis=1))
    validation = Validation(grid.take(kept, stretch), Kernels(positions[kept]), cycles, seed)
    free = [name for name in _LATTICE if getattr(given, name) is None]
    best = replace(given, **{name: _LATTICE[name][0][_LATTICE[name][1]] for name in free})
    with progress("tuning", unit="fits") as advance:

        @cache
        def score(settings: StationSettings) -> float:
            advance(1)
            return validation.score(settings)

        for name in free:
            best = _along(best, name, score)
    calibration, facts = validation.calibration(best)
    return best, calibration, facts


def _along(
    best: StationSettings, name: str, score: Callable[[StationSettings], float]
) -> StationSettings:
    values, start = _LATTICE[name]
    for side in (values[start + 1 :], values[:start][::-1]):
        for value in side:
            if not score(other := replace(best, **{name: value})) < score(best) - _MARGIN:
                break
            best = other
        if getattr(best, name) != values[start]:
            break
    return best


class Validation:
    """Fits without some hidden cells, and their errors on those."""

    def __init__(self, grid: Grid, kernels: Kernels, cycles: Cycles, seed: int) -> None:
        self.grid, self.kernels, self.cycles = grid, kernels, cycles
        rng, count = np.random.default_rng(seed), -(-_FEWEST_CELLS // int(grid.seen.sum()))
        self.masks = [hiding.hide(grid, rng) for _ in range(min(count, _MOST_MASKS))]
        self.masks = [
            m for m in self.masks if np.count_nonzero((grid.seen & (m == 0)).any(axis=0)) > 1
        ]
        self.kinds = np.concatenate([np.empty(0), *(mask[mask > 0] for mask in self.masks)])
        has_outages = len(hiding.outage_lengths(grid)) > 0
        self.shares = {hiding.SINGLE: 0.5, hiding.OUTAGE: 0.5 if has_outages else 0.2}
        self.curve: list[dict[str, Any]] = []
        self._best: tuple[float, StationSettings, list[Series]] | None = None

    def _fits(self, settings: StationSettings) -> list[Series]:
        if self._best and self._best[1] == settings:
            return self._best[2]
        grids = (self.grid.without(mask > 0) for mask in self.masks)
        return [Series.learnt(grid, self.kernels, self.cycles, settings) for grid in grids]

    def _held_out(
        self, fits: list[Series], factors: np.ndarray, between: float = 1.0
    ) -> np.ndarray:
        """Each hidden cell's squared error, and its variance."""
        found = [np.empty((2, 0))]
        for series, mask in zip(fits, self.masks, strict=True):
            mean, variance = series.calibrated(factors, between).at(self.grid.times)
            extra = series.field.noise[:, None] * (1 / np.where(mask, self.grid.weights, 1) - 1)
            variance = np.maximum(variance + extra, 0.1 * variance)
            found.append(np.array([(self.grid.y - mean) ** 2, variance])[:, mask > 0])
        return np.hstack(found)

    def score(self, settings: StationSettings) -> float:
        """The mean of the logarithms of the squared errors in short gaps and in outages."""
        squares = self._held_out(fits := self._fits(settings), _PLAIN)[0] + 1e-200
        kinds = {kind: share for kind, share in self.shares.items() if kind in self.kinds}
        score = sum(share * np.log(squares[self.kinds == k].mean()) for k, share in kinds.items())
        if not self._best or score < self._best[0] - _MARGIN:
            self._best = score, settings, fits
        if len(squares):
            self.curve.append({"filter": str(settings), "rmse": float(np.sqrt(squares.mean()))})
        return score

    def calibration(
        self, settings: StationSettings
    ) -> tuple[tuple[np.ndarray, float], dict[str, Any]]:
        """The likeliest factors of the variance, for `Series.calibrated`; and the errors."""
        fits = self._fits(settings)
        squares = self._held_out(fits, _PLAIN)[0]
        terms = np.array([self._held_out(fits, unit)[1] for unit in np.eye(len(_PLAIN))])
        alone = self.kinds != hiding.BLACKOUT

        def cost(squares: np.ndarray, variance: np.ndarray, departure: np.ndarray) -> float:
            doubt = np.sum(np.log(variance) + squares / variance) + _LEANING * np.sum(departure**2)
            return float(doubt / (len(squares) + 1))

        def of_factors(logs: np.ndarray) -> float:
            sums = np.exp(logs).reshape(2, 2).sum(axis=1)
            return cost(squares[alone], np.exp(logs) @ terms[:, alone], np.log(sums))

        factors = np.exp(
            optimize.minimize(of_factors, np.log(_PLAIN), bounds=[(-4, 4)] * 4).x
        ).round(3)

        def of_between(log: float) -> float:
            variance = self._held_out(fits, factors, np.exp(log))[1]
            return cost(squares[~alone], variance[~alone], np.array(log))

        between = float(np.exp(min(np.arange(-6, 9) / 4, key=of_between)))
        names = {hiding.SINGLE: "single readings", hiding.OUTAGE: "outages"}
        gaps = {
            name: float(np.sqrt(squares[self.kinds == k].mean()))
            for k, name in names.items()
            if k in self.kinds
        }
        rmse = float(np.sqrt(squares.mean())) if len(squares) else None
        return (factors, between), {"validation_rmse": rmse, "gaps": gaps, "curve": self.curve}
