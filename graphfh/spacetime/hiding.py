"""Validation for stations: cells hidden in the pattern of the real gaps."""

import numpy as np

from graphfh.spacetime.grid import Grid

SINGLE, OUTAGE, BLACKOUT = 1, 2, 3
# The shares of the readings that are hidden singly, in one station's outages, and at all stations.
_SINGLES, _OUTAGES, _BLACKOUTS = 0.06, 0.07, 0.03
# Between readings more steps apart than this lies an outage. Scattered gaps are seldom so long.
_OUTAGE_STEPS = 8


def outage_lengths(grid: Grid) -> np.ndarray:
    """For each cell in an outage, the outage's length."""
    last, following = grid.around()
    lengths = np.minimum(following, grid.times[-1]) - np.maximum(last, grid.times[0])
    return lengths[lengths > _OUTAGE_STEPS * grid.step]


def hide(grid: Grid, rng: np.random.Generator) -> np.ndarray:
    """For each cell, the kind of gap that hides it, or 0. Each station keeps half its readings."""
    (n, T), times, seen = grid.y.shape, grid.times, grid.seen
    longest = max(np.ptp(times) / 4, grid.step)
    real, usual = outage_lengths(grid), grid.step * 2.0 ** np.arange(3, 7)
    kinds = np.where(rng.random((n, T)) < max(_SINGLES, min(20 / seen.sum(), 0.2)), SINGLE, 0)

    def runs(lengths: np.ndarray, columns: float) -> list[slice]:
        """Of about so many columns in all, of which each is as likely to lie in any length."""
        lengths = np.minimum(rng.choice(lengths, 1000), longest)
        widths = np.maximum(lengths * T / np.ptp(times), 1)
        count = max(round(columns * np.mean(1 / widths)), 1)
        chosen = rng.choice(lengths, count, p=1 / widths / np.sum(1 / widths))
        middles = rng.choice(times, count)
        ends = np.searchsorted(times, [middles - chosen / 2, middles + chosen / 2])
        return list(map(slice, *ends))

    for run in runs(real if len(real) else usual, _OUTAGES * n * T):
        kinds[rng.integers(n), run] = OUTAGE
    for run in runs(grid.step * 2.0 ** np.arange(max(np.log2(T / 100), 1)), _BLACKOUTS * T):
        kinds[:, run] = BLACKOUT
    kinds *= seen
    kinds[2 * np.count_nonzero(kinds, axis=1) > seen.sum(axis=1)] = 0
    return kinds
