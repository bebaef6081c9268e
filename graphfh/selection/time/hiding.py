"""Validation for stations: cells hidden in the pattern of the real gaps, and the errors on them."""

from typing import Any

import numpy as np
from scipy import optimize

from graphfh.model import SLACK, Cycle, Grid, StationSettings
from graphfh.selection.time.kernels import Kernels
from graphfh.selection.time.learning import Calibration, Learnt, learnt

SINGLE, OUTAGE, BLACKOUT = 1, 2, 3
# The shares of the readings that are hidden singly, in outages, and at all the stations at once.
_SINGLES, _OUTAGES, _BLACKOUTS = 0.06, 0.07, 0.03
# Between readings more steps apart than this lies an outage. Scattered gaps are seldom so long.
_OUTAGE_STEPS = 8
# An outage is a region's as far out as this share of the nearest stations are in it.
_REGION = 0.75
# A small table is hidden in several ways, until about so many of its readings have served.
_ENOUGH_READINGS, _MOST_MASKS = 50_000, 4
# The weight of the uncalibrated variance, in readings.
_LEANING = 10.0


def outages(grid: Grid, nearest: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For random cells in outages: the outage's length, and how many stations are out together."""
    last, following = grid.around()
    lengths = np.minimum(following, grid.times[-1]) - np.maximum(last, grid.times[0])
    is_out = lengths > (_OUTAGE_STEPS + SLACK) * grid.step
    if not is_out.any():
        return np.empty((2, 0))
    station, column = np.unravel_index(rng.choice(np.flatnonzero(is_out), 1000), is_out.shape)
    shared = np.cumsum(is_out[nearest[station], column[:, None]] - _REGION, axis=1)
    return np.array([lengths[station, column], 1 + shared.argmax(axis=1)])


def hide(grid: Grid, nearest: np.ndarray, real: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each cell, the kind of gap that hides it, or 0. Each station keeps half its readings."""
    (n, T), times, seen = grid.y.shape, grid.times, grid.seen
    kinds = np.where(rng.random((n, T)) < max(_SINGLES, min(20 / seen.sum(), 0.2)), SINGLE, 0)

    def runs(lengths: np.ndarray, sizes: Any, cells: float) -> list[tuple[slice, int]]:
        """Of about so many cells in all, each as likely to be in any of the given outages."""
        lengths = np.minimum(lengths, max(np.ptp(times) / 4, grid.step))
        rarity = 1 / (np.maximum(lengths * T / np.ptp(times), 1) * sizes)
        count = max(round(cells * rarity.mean()), 1)
        chosen = rng.choice(len(lengths), count, p=rarity / rarity.sum())
        middles = rng.choice(times, count) - SLACK * grid.step
        ends = np.searchsorted(times, middles + np.outer([-0.5, 0.5], lengths[chosen]))
        return list(zip(map(slice, *ends), (sizes + 0 * lengths)[chosen].astype(int), strict=True))

    lengths, sizes = real if real.size else (grid.step * 2.0 ** np.arange(3, 7), 1)
    for run, size in runs(lengths, sizes, _OUTAGES * n * T):
        kinds[nearest[rng.integers(n), :size], run] = OUTAGE
    for run, _ in runs(grid.step * 2.0 ** np.arange(max(np.log2(T / 100), 1)), 1, _BLACKOUTS * T):
        kinds[:, run] = BLACKOUT
    kinds *= seen
    kinds[2 * np.count_nonzero(kinds, axis=1) > seen.sum(axis=1)] = 0
    return kinds * (np.count_nonzero(np.any(seen & (kinds == 0), axis=0)) > 1)


class Validation:
    """Fits without some hidden cells, and their errors on those."""

    def __init__(self, grid: Grid, kernels: Kernels, cycles: Cycle, seed: int) -> None:
        self.grid, self.kernels, self.cycles = grid, kernels, cycles
        rng, count = np.random.default_rng(seed), -(-_ENOUGH_READINGS // int(grid.seen.sum()))
        real = outages(grid, kernels.nearest, rng)
        self.masks = [
            hide(grid, kernels.nearest, real, rng) for _ in range(min(count, _MOST_MASKS))
        ]
        self.kinds = np.concatenate([mask[mask > 0] for mask in self.masks])
        self.weights = np.concatenate([grid.weights[mask > 0] for mask in self.masks])
        shares = {SINGLE: 0.5, OUTAGE: 0.5 if real.size else 0.2}
        self.shares = {kind: share for kind, share in shares.items() if kind in self.kinds}
        self.curve: list[dict[str, Any]] = []
        self._best: tuple[float, StationSettings, list[Learnt]] | None = None

    def _fits(self, settings: StationSettings) -> list[Learnt]:
        if self._best and self._best[1] == settings:
            return self._best[2]
        grids = (self.grid.without(mask > 0) for mask in self.masks)
        return [learnt(grid, self.kernels, self.cycles, settings) for grid in grids]

    def _held_out(self, fits: list[Learnt], calibration: Calibration) -> np.ndarray:
        """Each hidden cell's squared error, and its variance, which is linear in the factors."""
        found = []
        for fit, mask in zip(fits, self.masks, strict=True):
            mean, variance = fit.series(calibration).at(self.grid.times)
            variance += fit.field.noise[:, None] / np.where(mask, self.grid.weights, 1)
            variance -= fit.new_noise[:, None]
            found.append(np.array([(self.grid.y - mean) ** 2, variance])[:, mask > 0])
        return np.hstack(found)

    def _mean(self, squares: np.ndarray, kind: int | None = None) -> float:
        own = (self.kinds == kind) | (kind is None)
        return float(np.average(squares[own], weights=self.weights[own]))

    def score(self, settings: StationSettings) -> float:
        """The mean of the logarithms of the squared errors in short gaps and in outages."""
        squares = (
            self._held_out(fits := self._fits(settings), Calibration.plain(self.grid))[0] + 1e-200
        )
        logs = (share * np.log(self._mean(squares, k)) for k, share in self.shares.items())
        score = float(sum(logs))
        if not self._best or score < self._best[0]:
            self._best = score, settings, fits
        if len(squares):
            self.curve.append({"filter": str(settings), "rmse": self._mean(squares) ** 0.5})
        return score

    def calibration(self, settings: StationSettings) -> tuple[Calibration, dict[str, Any]]:
        """That with the best intervals for the hidden readings; and the errors, for the report."""
        fits, names = self._fits(settings), {SINGLE: "single readings", OUTAGE: "outages"}
        squares, usual = self._held_out(fits, Calibration.plain(self.grid))
        facts = {
            "mse": self._mean(squares) if len(squares) else None,
            "gaps": {names[kind]: self._mean(squares, kind) ** 0.5 for kind in self.shares},
            "curve": self.curve,
        }
        if not self.grid.least_noise:
            return self._best_bars(fits, squares, usual), facts
        # The simulation knew the covariances, so the field's true error can only be larger.
        field = usual - self._held_out(fits, Calibration((0.0, 1.0)))[1]
        excess = np.sum(field * (squares - usual) / usual**2) / (
            np.sum((field / usual) ** 2) + _LEANING
        )
        return Calibration((float(f"{1 + max(excess, 0):.3g}"), 1.0)), facts

    def _best_bars(self, fits: list[Learnt], squares: np.ndarray, usual: np.ndarray) -> Calibration:
        plain, alone = np.array(Calibration.plain(self.grid).factors), self.kinds != BLACKOUT
        units = map(Calibration, map(tuple, np.eye(len(plain))))
        by_weight = self._held_out(fits, Calibration((0.0,) * len(plain)))[1]
        terms = np.array([self._held_out(fits, unit)[1] for unit in units]) - by_weight

        def under(logs: np.ndarray) -> np.ndarray:
            variance = plain * np.exp(logs) @ terms
            return np.maximum(variance + by_weight, 0.1 * variance)

        def cost(cells: np.ndarray, variance: np.ndarray, departure: Any) -> float:
            """The interval score at 90 %, with its corner rounded, in each cell's own units."""
            reach, errors = np.sqrt([1.645**2 * variance[cells], squares[cells]] / usual[cells])
            misfit = np.sum(reach + np.logaddexp(0, 10 * (errors - reach)))
            return float(misfit + _LEANING * np.sum(np.square(departure))) / (cells.sum() + 1)

        def of_factors(logs: np.ndarray) -> float:
            return cost(alone, under(logs), logs / 2)

        logs, usual = 0 * plain, np.maximum(usual, 0.1 * (usual - by_weight))
        for _ in range(3):  # the units follow, or a far too wide start would blur the corner
            logs = optimize.minimize(of_factors, logs, bounds=[(-6, 4)] * len(plain)).x
            usual[alone] = under(logs)[alone]
        factors = tuple(float(f"{factor:.3g}") for factor in plain * np.exp(logs))

        def of_between(odds: float) -> float:
            variance = self._held_out(fits, Calibration(factors, odds))[1]
            return cost(~alone, np.maximum(variance, 0.1 * (variance - by_weight)), np.log(odds))

        between = min((2 ** (step / 2) for step in range(-4, 7)), key=of_between)
        return Calibration(factors, between)
