"""The covariances between stations, and between their changes, as filled series show them."""

import numpy as np

from graphfh.model import Grid

# A station's variance leans on the network's as if that were so many readings of its own.
_LEANING = 4


def moments(
    series: np.ndarray, grid: Grid, lag: float, floor: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """C and G of filled series, and the time that the lag stands for.

    A filling is too calm, so it gives only the correlations, and readings give the variances.
    """
    seen, (first, second) = grid.seen, grid.pairs(lag)
    changes = series.take(second, axis=1) - series.take(first, axis=1)
    both = seen.take(second, axis=1) & seen.take(first, axis=1)
    variance = _leaning(np.vecdot(series * seen, series), seen.sum(axis=1) - 1, floor)
    sums, counts = np.vecdot(changes * both, changes) / 2, both.sum(axis=1)
    if not counts.any():
        sums, counts = np.vecdot(changes, changes) / 2, counts + len(first)
    change = variance * _leaning(sums / variance, counts, 1e-9)
    time = float(np.mean(grid.times[second] - grid.times[first]))
    return _rescaled(series @ series.T, variance), _rescaled(changes @ changes.T, change), time


def _leaning(sums: np.ndarray, counts: np.ndarray, floor: float) -> np.ndarray:
    """Mean squares, moved toward their median in ratio: stations may differ by any factor."""
    own = sums / np.maximum(counts, 1)
    is_known = (counts > 0) & (own > floor)
    usual = np.median(own[is_known]) if is_known.any() else floor
    logs = counts * np.log(np.maximum(own, 1e-8 * usual)) + _LEANING * np.log(usual)
    return np.exp(logs / (counts + _LEANING))


def _rescaled(products: np.ndarray, variance: np.ndarray) -> np.ndarray:
    scale = np.sqrt(variance / np.maximum(products.diagonal(), 1e-12 * variance))
    result = products * np.outer(scale, scale)
    np.fill_diagonal(result, variance)
    return result
